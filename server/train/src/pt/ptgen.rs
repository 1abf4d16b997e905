//! Lattices as PTgen keeps them: an OpenFst acceptor for each utterance, and one table of symbols.

use otolith_lexicon::SymbolTable;
use otolith_wfst::EPSILON;
use otolith_wfst::files::Machine;

use super::{Pt, PtError};

/// Of a lattice's file, after the utterance's id.
pub const ENDING: &str = ".lat.fst";
/// The table's file, beside the lattices.
pub const SYMBOLS: &str = "phones.txt";
/// PTgen marks a deletion and an insertion. In ours an insertion is an epsilon, and a deletion has no mark.
const MARKS: [&str; 2] = ["#2", "#3"];

/// The phones are numbered from 1.
pub(super) fn symbols(phones: impl IntoIterator<Item = impl AsRef<str>>) -> SymbolTable {
    let phones = phones.into_iter().map(|phone| phone.as_ref().to_owned());
    (0..)
        .zip(["<eps>".to_owned()].into_iter().chain(phones).chain(MARKS.map(String::from)))
        .collect()
}

impl Pt {
    /// The file's own symbols serve if none are given. Those that begin with `#` are marks, and no phones.
    pub fn parse(bytes: &[u8], symbols: Option<&SymbolTable>) -> Result<Self, PtError> {
        let Machine { fst, input_symbols, .. } =
            Machine::parse_binary(bytes).map_err(PtError::new)?;
        let symbols = symbols.cloned().or(input_symbols);
        let symbols = symbols
            .ok_or_else(|| PtError(format!("it has no symbols: put a {SYMBOLS} beside it")))?;
        let mut labels = fst.all_arcs().iter().map(|arc| arc.ilabel);
        if let Some(label) = labels.find(|&it| it != EPSILON && symbols.name(it).is_none()) {
            return Err(PtError(format!("its label {label} is not among the symbols")));
        }
        let phone = |label| {
            if symbols.name(label).is_none_or(|it| it.starts_with('#')) { EPSILON } else { label }
        };
        Self::new(&fst.relabel(|label, _| (phone(label), phone(label))), symbols)
    }

    pub fn symbols(&self) -> &SymbolTable {
        &self.symbols
    }

    /// With its symbols, to be written or drawn.
    pub fn to_machine(&self) -> Machine {
        let [input_symbols, output_symbols] = [(); 2].map(|()| Some(self.symbols.clone()));
        Machine { fst: self.fst.clone(), input_symbols, output_symbols, ..Machine::default() }
    }
}

#[cfg(test)]
mod tests {
    use otolith_wfst::files::TextOptions;

    use super::*;
    use crate::pt::lattice::tests::strings;

    fn parse(text: &str, symbols: Option<&SymbolTable>) -> Result<Pt, PtError> {
        let (options, mut bytes) =
            (TextOptions { acceptor: true, ..TextOptions::default() }, Vec::new());
        Machine::parse_text(text, &options).unwrap().write_binary(&mut bytes).unwrap();
        Pt::parse(&bytes, symbols)
    }

    #[test]
    fn marks_are_no_phones_and_what_is_written_is_read() {
        let pt =
            parse("0 1 3 2\n1 2 1\n0 2 2 2\n2 3 4 7\n3\n", Some(&symbols(["a", "b"]))).unwrap();
        let mut bytes = Vec::new();
        pt.to_machine().write_binary(&mut bytes).unwrap();
        for pt in [Pt::parse(&bytes, None).unwrap(), pt] {
            assert!(strings(&pt).keys().eq(["a", "b"]) && (pt.entropy() - 1.0).abs() < 1e-5);
        }
    }

    #[test]
    fn what_is_no_transcript_is_refused() {
        let refusal = |text| parse(text, Some(&symbols(["a"]))).unwrap_err().0;
        assert!(refusal("0 1 1\n1 0 1\n1\n").contains("cycle"));
        assert!(refusal("0 1 1\n").contains("no path"));
        assert!(refusal("0 1 9\n1\n").contains("label 9"));
        assert!(parse("0 1 1\n1\n", None).unwrap_err().0.contains("phones.txt"));
    }
}
