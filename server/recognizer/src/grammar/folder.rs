//! Builds a graph ahead of time, into a folder like the one that Kaldi's `utils/mkgraph.sh` writes.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use otolith_acoustic::{PhoneId, Tree};
use otolith_decoder::PhonePosition;
use otolith_lexicon::{Dictionary, decode_text, inflate};
use otolith_wfst::files::Machine;

use super::compile::Hclg;
use super::{Grammar, GrammarError, PhoneSet, Pronouncer, Speller};
use crate::{kaldi, locate};

const LARGEST_INFLATED_DICTIONARY: u64 = 512 << 20;

/// What `otolith graph build` does.
pub struct GraphBuild {
    pub model: PathBuf,
    pub grammar: Grammar,
    /// Dictionary files, Kaldi `dict` folders or `lang` folders. Later ones win.
    pub dictionaries: Vec<PathBuf>,
    pub speller: Option<Speller>,
    pub steps: u64,
}

/// A file, gzipped or not, or a Kaldi `dict` folder.
pub fn read_dictionary(path: &Path) -> Result<Dictionary, GrammarError> {
    let mut inside = ["lexiconp.txt", "lexicon.txt"].map(|name| path.join(name)).into_iter();
    let file = inside.find(|file| file.exists()).unwrap_or_else(|| path.to_owned());
    if file.is_dir() {
        return Err(GrammarError::new(
            "it holds neither a lexicon.txt nor phones/align_lexicon.int",
        )
        .in_file(path));
    }
    let read = || {
        Dictionary::parse(&decode_text(&inflate(
            &std::fs::read(&file)?,
            LARGEST_INFLATED_DICTIONARY,
        )?)?)
    };
    read().map_err(|error| GrammarError::new(error).in_file(&file))
}

fn numbers(phones: &[PhoneId], separator: &str) -> String {
    phones.iter().map(|phone| phone.0.to_string()).collect::<Vec<_>>().join(separator)
}

fn tables(hclg: &Hclg, phones: &PhoneSet, pdf_count: usize) -> [(&'static str, String); 7] {
    let (mut lexicon, mut boundaries) = (String::new(), String::new());
    for (word, variants) in (1..).zip(&hclg.lexicon.words) {
        variants.iter().for_each(|variant| {
            _ = writeln!(lexicon, "{word} {word} {}", numbers(&variant.phones, " "))
        });
    }
    phones.pauses.iter().for_each(|pause| _ = writeln!(lexicon, "0 0 {}", pause.0));
    for (phone, position) in &phones.positions {
        _ = writeln!(boundaries, "{} {}", phone.0, PhonePosition::name(*position));
    }
    [
        ("words.txt", hclg.words.to_string()),
        ("phones.txt", phones.names.to_string()),
        ("num_pdfs", format!("{pdf_count}\n")),
        ("phones/align_lexicon.int", lexicon),
        ("phones/word_boundary.int", boundaries),
        ("phones/optional_silence.int", numbers(&phones.pauses, "\n") + "\n"),
        ("phones/silence.csl", numbers(&phones.silences, ":") + "\n"),
    ]
}

impl Hclg {
    pub fn write_folder(
        self,
        pronouncer: &Pronouncer,
        tree: Option<&Tree>,
        out: &Path,
    ) -> std::io::Result<()> {
        std::fs::create_dir_all(out.join("phones"))?;
        let tables = tables(&self, &pronouncer.phones, tree.map_or(0, Tree::pdf_count));
        for (name, text) in tables.iter().filter(|(_, text)| !text.is_empty()) {
            std::fs::write(out.join(name), text)?;
        }
        let mut file = std::io::BufWriter::new(std::fs::File::create(out.join("HCLG.fst"))?);
        Machine { fst: self.fst, ..Machine::default() }.write_binary(&mut file)?;
        file.into_inner()?.sync_all()
    }
}

impl GraphBuild {
    /// Fills the empty folder `out`. Returns the graph's states and arcs, and the warnings about it.
    pub fn write(self, out: &Path) -> Result<(usize, usize, Vec<String>), GrammarError> {
        let is_lang = |path: &&PathBuf| path.join("phones/align_lexicon.int").exists();
        let lang = self.dictionaries.iter().rfind(is_lang).map(PathBuf::as_path);
        let stored = locate::stored(&self.model).map(|(folder, _)| folder.definition());
        let is_kaldi = stored.is_none();
        let (transitions, tree, mut pronouncer) = match stored {
            Some(definition) => {
                definition.map(|it| (it.parameters.transitions, it.parameters.tree, it.pronouncer))
            }
            None => kaldi::load_for_graphs(&self.model, lang),
        }
        .map_err(GrammarError::new)?;
        for path in self.dictionaries.iter().filter(|path| !(is_kaldi && is_lang(path))) {
            pronouncer
                .add_dictionary(&read_dictionary(path)?)
                .map_err(|error| error.in_file(path))?;
        }
        pronouncer.speller = self.speller.or(pronouncer.speller);

        let mut hclg = self.grammar.hclg(&pronouncer, tree.as_ref(), &transitions, self.steps)?;
        if hclg.constraint.as_ref().is_some_and(|constraint| constraint.rules.is_some()) {
            hclg.warnings
                .push("a graph folder keeps no tags, and no check of self-embedding rules".into());
        }
        let size = (hclg.fst.states().len(), hclg.fst.all_arcs().len());
        let warnings = std::mem::take(&mut hclg.warnings);
        let written = hclg.write_folder(&pronouncer, tree.as_ref(), out);
        written.map_err(|error| GrammarError::new(error).in_file(out))?;
        Ok((size.0, size.1, warnings))
    }
}
