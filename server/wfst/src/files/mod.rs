//! OpenFst's binary and text files, and Graphviz drawings.

mod binary;
mod draw;
mod text;
mod write;

use std::collections::HashMap;

use otolith_lexicon::SymbolTable;

pub use binary::{FstError, FstReader};
pub use text::TextOptions;

use crate::{EPSILON, Fst, Label, Semiring};

/// A machine with what a file says about it.
#[derive(Clone, Debug, Default)]
pub struct Machine {
    pub fst: Fst,
    pub semiring: Semiring,
    pub input_symbols: Option<SymbolTable>,
    pub output_symbols: Option<SymbolTable>,
}

/// Numbers names as a table does, and gives new names the numbers after its last.
struct Namer {
    numbers: HashMap<String, Label>,
    next: Label,
}

impl Namer {
    fn new(table: &SymbolTable) -> Self {
        let numbers: HashMap<_, _> =
            table.entries().map(|(id, name)| (name.to_owned(), id)).collect();
        Self { next: numbers.values().max().map_or(1, |last| last.saturating_add(1)), numbers }
    }

    fn number(&mut self, name: &str) -> Label {
        *self.numbers.entry(name.to_owned()).or_insert_with(|| {
            self.next = self.next.saturating_add(1);
            self.next - 1
        })
    }

    fn into_table(self) -> SymbolTable {
        self.numbers.into_iter().map(|(name, id)| (id, name)).collect()
    }
}

impl Machine {
    fn tables(&mut self) -> [&mut Option<SymbolTable>; 2] {
        [&mut self.input_symbols, &mut self.output_symbols]
    }

    /// If the two machines have different symbol tables, renumbers both by one table of all their names.
    /// Unless all four sides have a table, labels are left to match by number.
    pub fn share_symbols(&mut self, other: &mut Self) {
        let tables: Vec<&SymbolTable> = [&*self, &*other]
            .into_iter()
            .flat_map(|machine| machine.input_symbols.iter().chain(&machine.output_symbols))
            .collect();
        let &[own_input, own_output, their_input, their_output] = &tables[..] else { return };
        if own_input == their_input && own_output == their_output && own_output == their_input {
            return;
        }
        let mut namer = Namer::new(own_input);
        for machine in [&mut *self, &mut *other] {
            let [inputs, outputs] = machine.tables().map(|table| table.take().unwrap_or_default());
            let mut renumber = |label: Label, table: &SymbolTable| match label {
                EPSILON => EPSILON,
                _ => namer.number(&text::label_text(label, Some(table))),
            };
            machine.fst = std::mem::take(&mut machine.fst)
                .relabel(|input, output| (renumber(input, &inputs), renumber(output, &outputs)));
        }
        let shared = namer.into_table();
        self.tables()
            .into_iter()
            .chain(other.tables())
            .for_each(|table| *table = Some(shared.clone()));
    }
}
