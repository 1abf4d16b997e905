//! The text form: a line `from to input output [weight]` for an arc, and `state [weight]` for a final
//! state. The first line names the start.

use std::io::Write;

use otolith_lexicon::{SymbolTable, TextError};

use super::{Machine, Namer};
use crate::lazy::Numbering;
use crate::{EPSILON, FstBuilder, Label, NEVER, Semiring, StateId, StdArc};

/// OpenFst's labels are signed.
const LARGEST_LABEL: Label = i32::MAX as Label;

#[derive(Clone, Default)]
pub struct TextOptions {
    pub semiring: Semiring,
    /// Arcs have one label.
    pub acceptor: bool,
    pub input_symbols: Option<SymbolTable>,
    pub output_symbols: Option<SymbolTable>,
}

/// How one side's labels are written.
enum Labels {
    Numbers,
    Table(Namer),
    /// Names, and no table was given.
    Free(Namer),
}

impl Labels {
    fn new<'a>(table: Option<&SymbolTable>, mut fields: impl Iterator<Item = &'a str>) -> Self {
        match table {
            Some(table) => Self::Table(Namer::new(table)),
            None if fields.all(|field| field.is_empty() || field.parse::<i128>().is_ok()) => {
                Self::Numbers
            }
            None => Self::Free(Namer::new(&[(EPSILON, "<eps>".to_owned())].into_iter().collect())),
        }
    }

    fn read(&mut self, field: &str) -> Result<Label, String> {
        let label = match self {
            _ if field.is_empty() => Some(EPSILON),
            Self::Numbers => field.parse().ok(),
            Self::Free(_) if ["ε", "<epsilon>"].contains(&field) => Some(EPSILON),
            Self::Free(namer) => Some(namer.number(field)),
            Self::Table(namer) => Some(
                *namer
                    .numbers
                    .get(field)
                    .ok_or_else(|| format!("{field:?} is not in the symbol table"))?,
            ),
        };
        label
            .filter(|&label| label <= LARGEST_LABEL)
            .ok_or_else(|| format!("the label {field} is out of range"))
    }

    fn into_table(self) -> Option<SymbolTable> {
        match self {
            Self::Numbers => None,
            Self::Table(namer) | Self::Free(namer) => Some(namer.into_table()),
        }
    }
}

/// Any run of spaces and tabs parts two fields, but an arc's label that is empty between two tabs is kept, as an epsilon.
/// `width` is the number of an arc's fields before its weight.
fn fields_of(row: &str, width: usize) -> Result<Vec<&str>, String> {
    let (words, mut cells) =
        (Vec::from_iter(row.split_whitespace()), Vec::from_iter(row.split('\t').map(str::trim)));
    while cells.len() > width && cells.pop_if(|cell| cell.is_empty()).is_some() {}
    let is_arc = |fields: &[&str]| {
        (width..=width + 1).contains(&fields.len())
            && fields.iter().enumerate().all(|(at, it)| {
                !it.contains(' ') && ((2..width).contains(&at) || it.parse::<f64>().is_ok())
            })
    };
    if !is_arc(&cells) || !cells.contains(&"") || words.len() <= 2 {
        return Ok(words);
    }
    match is_arc(&words) && words.iter().all(|it| it.parse::<u64>().is_ok()) {
        true => {
            Err("an empty field may be an epsilon or a spare tab: write 0, or take the tab out"
                .into())
        }
        false => Ok(cells),
    }
}

pub(super) fn label_text(label: Label, table: Option<&SymbolTable>) -> String {
    table.and_then(|table| table.name(label)).map_or_else(|| label.to_string(), str::to_owned)
}

impl Machine {
    /// States are numbered in the order in which they appear. With no table, labels that are not all
    /// numbers get one.
    pub fn parse_text(text: &str, options: &TextOptions) -> Result<Self, TextError> {
        let (width, mut rows) = (if options.acceptor { 3 } else { 4 }, Vec::new());
        for (line, row) in (1..).zip(text.lines()).filter(|(_, row)| !row.trim().is_empty()) {
            rows.push((
                line,
                fields_of(row, width).map_err(|problem| TextError::Line { line, problem })?,
            ));
        }
        let fields =
            || rows.iter().flat_map(|(_, row)| row.get(2..width).unwrap_or_default()).copied();
        let column = |at: usize| rows.iter().filter_map(move |(_, row)| row.get(at).copied());
        let (mut inputs, mut outputs) = match (&options.input_symbols, &options.output_symbols) {
            (None, None) => (Labels::new(None, fields()), None),
            (table, _) if options.acceptor => (Labels::new(table.as_ref(), fields()), None),
            (inputs, outputs) => (
                Labels::new(inputs.as_ref(), column(2)),
                Some(Labels::new(outputs.as_ref(), column(3))),
            ),
        };

        let (mut builder, mut states, semiring) =
            (FstBuilder::default(), Numbering::<u64>::default(), options.semiring);
        let mut read_row = |row: &[&str]| {
            let mut state = |field: &str| {
                let (state, is_new) = states.insert_full(
                    field.parse().map_err(|_| format!("the state {field:?} is not a number"))?,
                );
                Ok::<_, String>(if is_new { builder.add_state() } else { state as StateId })
            };
            let cost = |at: usize| {
                row.get(at).map_or(Ok(0.0), |field| {
                    let cost = field.parse().ok().and_then(|weight| semiring.cost_of(weight));
                    cost.ok_or_else(|| {
                        format!("{field:?} is not a weight of the {} semiring", semiring.name())
                    })
                })
            };
            let from = state(row[0])?;
            if row.len() <= 2 {
                builder.set_final(from, cost(1)?);
            } else if (width..=width + 1).contains(&row.len()) {
                let (next, ilabel) = (state(row[1])?, inputs.read(row[2])?);
                let olabel = outputs.as_mut().unwrap_or(&mut inputs).read(row[width - 1])?;
                builder.add_arc(from, StdArc::new(ilabel, olabel, cost(width)?, next));
            } else {
                let hint = if row.len() == 3 { ": is this an acceptor?" } else { "" };
                return Err(format!(
                    "an arc has {width} fields and a weight, but this has {}{hint}",
                    row.len()
                ));
            }
            Ok(())
        };
        for (line, row) in &rows {
            read_row(row).map_err(|problem| TextError::Line { line: *line, problem })?;
        }
        let input_symbols = inputs.into_table();
        let output_symbols = outputs.map_or_else(|| input_symbols.clone(), Labels::into_table);
        Ok(Self {
            fst: builder.finish(rows.first().map(|_| 0)),
            semiring,
            input_symbols,
            output_symbols,
        })
    }

    /// A weight as files write it, to about six digits.
    pub fn weight_text(&self, cost: f32) -> String {
        match self.semiring.weight_of(cost) {
            f64::INFINITY => "Infinity".to_owned(),
            _ if matches!(self.semiring, Semiring::Tropical | Semiring::Log) => {
                (cost + 0.0).to_string()
            }
            weight if weight > 0.0 && !(1e-6..1e9).contains(&weight) => format!("{weight:.5e}"),
            weight => format!("{weight:.5e}").parse().unwrap_or(weight).to_string(),
        }
    }

    /// With `acceptor`, arcs have only their input label.
    pub fn write_text(&self, acceptor: bool, out: &mut impl Write) -> std::io::Result<()> {
        let (fst, Some(start)) = (&self.fst, self.fst.start()) else { return Ok(()) };
        let weight = |cost: f32| {
            if cost == 0.0 { String::new() } else { format!("\t{}", self.weight_text(cost)) }
        };
        for state in [start].into_iter().chain(fst.states().filter(|&state| state != start)) {
            for arc in fst.arcs(state) {
                write!(
                    out,
                    "{state}\t{}\t{}",
                    arc.next,
                    label_text(arc.ilabel, self.input_symbols.as_ref())
                )?;
                if !acceptor {
                    write!(out, "\t{}", label_text(arc.olabel, self.output_symbols.as_ref()))?;
                }
                writeln!(out, "{}", weight(arc.weight))?;
            }
            if fst.final_weight(state) < NEVER || fst.arcs(state).is_empty() {
                writeln!(out, "{state}{}", weight(fst.final_weight(state)))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_label_between_tabs_is_an_epsilon() {
        let read = |text: &str| {
            let mut printed = Vec::new();
            Machine::parse_text(text, &TextOptions::default())?.write_text(false, &mut printed)?;
            Ok::<_, TextError>(String::from_utf8(printed).unwrap())
        };
        let clean = read("0 1 <eps> b 0.5\n1 2 a <eps>\n2 3 a b\n3").unwrap();
        assert_eq!(read("0\t1\t\tb\t0.5\n1\t2\ta\t\n2\t3\t\ta\tb\n3\t\t\t").unwrap(), clean);
        assert!(read("0\t1\t\t3\t4\n1").unwrap_err().to_string().contains("spare tab"));
    }
}
