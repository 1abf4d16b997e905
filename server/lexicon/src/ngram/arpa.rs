//! The ARPA text format.

use std::io::{self, BufWriter, Write};

use rustc_hash::FxHashMap;

use super::{END, HIGHEST_ORDER, LOG10_ZERO, Ngram, NgramModel, START, Table};
use crate::inflate;
use crate::text::excerpt;
use crate::{TextError, decode_text, lines};

const MOST_INFLATED_BYTES: u64 = 1 << 29;

impl NgramModel {
    /// Reads an ARPA file, plain or gzipped. A gzipped one may hold up to 512 MiB of text.
    ///
    /// Histories that pruning removed are put back, at the probability that backing off gives them.
    pub fn parse_arpa(bytes: &[u8]) -> Result<Self, TextError> {
        let text = decode_text(&inflate(bytes, MOST_INFLATED_BYTES)?)?;
        let mut content = lines(&text).skip_while(|(_, line)| !is_keyword(line, "\\data\\"));
        let Some((mut last_line, _)) = content.next() else {
            let problem = "this is not an ARPA model: it has no \\data\\ line".to_owned();
            return Err(TextError::Line { line: 1, problem });
        };
        let mut reader = Reader::default();
        for (line, content) in content {
            let at_line = |problem| TextError::Line { line, problem };
            if is_keyword(content, "\\end\\") {
                return reader.finish().map_err(at_line);
            }
            reader.read(content).map_err(at_line)?;
            last_line = line;
        }
        let problem = "the model is cut off: it has no \\end\\ line".to_owned();
        Err(TextError::Line { line: last_line, problem })
    }

    pub fn write_arpa(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        writeln!(out, "\\data\\")?;
        for table in &self.tables {
            writeln!(out, "ngram {}={}", table.n, table.len())?;
        }
        for table in &self.tables {
            writeln!(out, "\n\\{}-grams:", table.n)?;
            for ngram in table.iter() {
                let words: Vec<_> = ngram.words.iter().map(|&w| &*self.words[w as usize]).collect();
                write!(out, "{}\t{}", ngram.log10_probability, words.join(" "))?;
                if ngram.log10_backoff != 0.0 {
                    write!(out, "\t{}", ngram.log10_backoff)?;
                }
                writeln!(out)?;
            }
        }
        writeln!(out, "\n\\end\\")?;
        out.flush()
    }

    fn restore_histories(&mut self) {
        for n in (2..self.order()).rev() {
            let mut missing = Table::new(n);
            for longer in self.ngrams(n + 1) {
                let words = &longer.words[..n];
                if self.find(words).is_none() {
                    let log10_probability = self.log10_probability(&words[..n - 1], words[n - 1]);
                    missing.push(Ngram { words, log10_probability, log10_backoff: 0.0 });
                }
            }
            if missing.len() > 0 {
                missing.iter().for_each(|ngram| self.tables[n - 1].push(ngram));
                self.tables[n - 1].sort();
            }
        }
    }
}

fn is_keyword(line: &str, keyword: &str) -> bool {
    line.trim().eq_ignore_ascii_case(keyword)
}

#[derive(Default)]
struct Reader<'a> {
    /// The header's count for each order. Recipes filter lines out of a model without correcting
    /// it, so only a section that is wholly missing is an error.
    promised: Vec<usize>,
    words: Vec<String>,
    ids: FxHashMap<&'a str, u32>,
    tables: Vec<Table>,
}

impl<'a> Reader<'a> {
    fn read(&mut self, line: &'a str) -> Result<(), String> {
        if line.starts_with('\\') {
            let n = self.tables.len() + 1;
            if n > self.promised.len() {
                return Err(format!("the header has no line \"ngram {n}=COUNT\" for this section"));
            }
            if !is_keyword(line, &format!("\\{n}-grams:")) {
                return Err(format!("expected \\{n}-grams:"));
            }
            self.tables.push(Table::new(n));
            Ok(())
        } else if self.tables.is_empty() {
            self.read_count(line)
        } else {
            self.read_ngram(line)
        }
    }

    fn read_count(&mut self, line: &str) -> Result<(), String> {
        let n = self.promised.len() + 1;
        if n > HIGHEST_ORDER {
            return Err(format!("the order may be at most {HIGHEST_ORDER}"));
        }
        let packed = line.split_whitespace().collect::<String>().to_ascii_lowercase();
        let count = packed.strip_prefix(&format!("ngram{n}=")).and_then(|count| count.parse().ok());
        self.promised.push(count.ok_or(format!("expected \"ngram {n}=COUNT\" or \\1-grams:"))?);
        Ok(())
    }

    fn read_ngram(&mut self, line: &'a str) -> Result<(), String> {
        let n = self.tables.len();
        let fields: Vec<_> = line.split_ascii_whitespace().collect();
        if !(n + 1..=n + 2).contains(&fields.len()) {
            return Err(format!("expected a log probability, a {n}-gram and perhaps a back-off"));
        }
        let log10_probability = logarithm(fields[0])?;
        // Some tools round a probability of 1 upwards.
        if log10_probability > 1e-3 {
            return Err(format!("{log10_probability} is above 0, so it is no log probability"));
        }
        let log10_backoff = fields.get(n + 1).map_or(Ok(0.0), |field| logarithm(field))?;
        if n == 1 && !self.ids.contains_key(fields[1]) {
            self.ids.insert(fields[1], self.words.len() as u32);
            self.words.push(fields[1].to_owned());
        }
        let mut words = [0; HIGHEST_ORDER];
        for (id, word) in words.iter_mut().zip(&fields[1..=n]) {
            let unknown = || format!("{:?} is not among the 1-grams", excerpt(word));
            *id = *self.ids.get(word).ok_or_else(unknown)?;
        }
        self.tables[n - 1].push(Ngram { words: &words[..n], log10_probability, log10_backoff });
        Ok(())
    }

    fn finish(mut self) -> Result<NgramModel, String> {
        for (index, &count) in self.promised.iter().enumerate() {
            if count > 0 && self.tables.get(index).is_none_or(|table| table.len() == 0) {
                return Err(format!(
                    "the header counts {count} {}-grams; there are none",
                    index + 1
                ));
            }
        }
        if !self.ids.contains_key(END) {
            return Err(format!("{END} is not among the 1-grams, so no sentence could end"));
        }
        if !self.ids.contains_key(START) {
            let words = &[self.words.len() as u32];
            self.tables[0].push(Ngram { words, log10_probability: LOG10_ZERO, log10_backoff: 0.0 });
            self.words.push(START.to_owned());
        }
        self.tables.iter_mut().for_each(Table::sort);
        let mut model = NgramModel { words: self.words, tables: self.tables };
        model.restore_histories();
        Ok(model)
    }
}

fn logarithm(field: &str) -> Result<f32, String> {
    match field.parse::<f32>() {
        Ok(value) if value < -LOG10_ZERO + 1.0 => Ok(value.max(LOG10_ZERO)),
        _ => Err(format!("expected a logarithm such as -1.5, not {:?}", excerpt(field))),
    }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::GzEncoder;
    use std::io::Read;

    use super::*;

    #[test]
    fn inflating_stops_at_the_limit() {
        let mut packed = Vec::new();
        GzEncoder::new(&[b' '; 5000][..], Compression::fast()).read_to_end(&mut packed).unwrap();
        assert_eq!(inflate(&packed, 5000).unwrap().len(), 5000);
        assert!(inflate(&packed, 4999).unwrap_err().to_string().contains("more than 4999 bytes"));
    }
}
