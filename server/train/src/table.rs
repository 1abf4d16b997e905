//! CSV and TSV files with a header, however a spreadsheet saved them.

/// A title or notes may come before the header.
const LAST_HEADER_LINE: usize = 20;

pub(crate) struct Table {
    pub(crate) header_line: usize,
    /// In lower case, with `_` for spaces and hyphens.
    pub(crate) names: Vec<String>,
    separator: u8,
    body: String,
}

pub(crate) struct Row {
    pub(crate) line: usize,
    cells: csv::StringRecord,
    width: usize,
    has_open_quote: bool,
}

impl Table {
    /// The header is the first line that names one of these columns.
    pub(crate) fn find(text: &str, wanted: &[&str]) -> Option<Self> {
        let table = |(header_line, row): (usize, &str)| {
            let count = |separator: &&u8| row.bytes().filter(|byte| byte == *separator).count();
            let separator = *b",;|\t".iter().max_by_key(count)?;
            let name = |name: &str| {
                name.trim().trim_matches('"').trim().to_lowercase().replace([' ', '-'], "_")
            };
            let names = row.split(char::from(separator)).map(name).collect();
            let table = Self { header_line, names, separator, body: String::new() };
            table.column(wanted).map(|_| table)
        };
        let table = (1..=LAST_HEADER_LINE).zip(text.lines()).find_map(table)?;
        Some(Self { body: text.split_inclusive('\n').skip(table.header_line).collect(), ..table })
    }

    /// By the first of its names that the header has.
    pub(crate) fn column(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|known| self.names.iter().position(|name| name == known))
    }

    /// Those that are not blank.
    pub(crate) fn rows(&self) -> impl Iterator<Item = csv::Result<Row>> {
        // Common Voice's sentences hold bare quotation marks, which may never be closed.
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .quoting(self.separator != b'\t')
            .from_reader(self.body.as_bytes());
        let row = |cells: csv::StringRecord| {
            let line = self.header_line + cells.position().map_or(0, |it| it.line() as usize);
            // The reader lets a quote that is never closed take in the rows after it.
            let raw = &self.body[cells.position().map_or(0, |it| it.byte() as usize)..];
            let is_open = |cell: &str| {
                cell.trim_end().contains('\n')
                    && !raw.contains(&format!("\"{}\"", cell.replace('"', "\"\"")))
            };
            Row { line, has_open_quote: cells.iter().any(is_open), cells, width: self.names.len() }
        };
        let rows = reader.into_records().map(move |cells| cells.map(row));
        rows.filter(|row| row.as_ref().map_or(true, |row| row.is_filled_from(0)))
    }
}

impl Row {
    pub(crate) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim().trim_matches('"')
    }

    fn is_filled_from(&self, column: usize) -> bool {
        (column..self.cells.len()).any(|column| !self.cell(column).is_empty())
    }

    /// Some if it is not one row, or does not fit the header.
    pub(crate) fn problem(&self) -> Option<String> {
        if self.has_open_quote {
            return Some("a quotation mark is not closed".into());
        }
        self.is_filled_from(self.width).then(|| {
            format!(
                "it has more than the header's {} columns: quote text that holds the separator",
                self.width
            )
        })
    }
}
