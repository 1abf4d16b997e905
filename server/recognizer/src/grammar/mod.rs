//! What may be said, and the way from that to a graph for one model.

mod compile;
mod constraint;
mod folder;
mod hints;
mod phones;
mod pronouncer;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use otolith_lexicon::{NgramModel, SymbolTable, fold, read_text};
use otolith_wfst::files::Machine;
use otolith_wfst::grammar::{Cfg, CfgError, excerpt};

pub use compile::{Hclg, Outline, outline, with_small_grammar};
pub(crate) use constraint::Constraint;
pub use folder::{GraphBuild, read_dictionary};
pub use hints::{Hint, Hinted, with_hints};
pub use phones::PhoneSet;
pub use pronouncer::{Pronouncer, Speller, letters};

use crate::digits::{Automaton, MOST_DIGITS};
use crate::{Digits, Model};

/// The weight of all single words together, against that of all listed phrases, when words may come in any order.
const LOOSE_WORDS: f32 = 0.25;

/// Why a grammar cannot be read, or cannot be used with a model.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct GrammarError {
    message: String,
    position: Option<(usize, usize)>,
    is_over_budget: bool,
}

impl GrammarError {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self { message: message.to_string(), position: None, is_over_budget: false }
    }

    fn in_file(self, file: &Path) -> Self {
        Self { message: format!("{}: {}", file.display(), self.message), ..self }
    }

    /// The line and column of a syntax error, each counted from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.position
    }

    fn of_cfg(error: CfgError) -> Self {
        match error {
            CfgError::Syntax { line, column, .. } => {
                Self { position: Some((line, column)), ..Self::new(error) }
            }
            CfgError::Algorithm(error) => compile::explain(error),
            _ => Self::new(error),
        }
    }
}

/// A grammar, phrase list or language model that has been read. It belongs to no model, and clones share it.
#[derive(Clone)]
pub struct Grammar(Source);

#[derive(Clone)]
enum Source {
    Digits {
        automaton: Arc<Automaton>,
        /// Whether some numbers are not allowed.
        is_narrowed: bool,
        /// Whether the answer is a number, and not words.
        is_dialled: bool,
    },
    Rules(Arc<Cfg>),
    /// As in training, a word with no pronunciation sounds like `<unk>`.
    Transcript(Arc<Cfg>),
    Ngrams(Arc<NgramModel>),
    /// It has input symbols.
    Acceptor(Arc<Machine>),
}

pub fn language_model(model: NgramModel) -> Grammar {
    Grammar(Source::Ngrams(Arc::new(model)))
}

/// The grammar of just these words, whatever characters they hold.
pub fn sentence(words: &str) -> Result<Grammar, GrammarError> {
    let cfg = Cfg::word_loop("sentence", &[words], 1, Some(1)).map_err(GrammarError::of_cfg)?;
    Ok(Grammar(Source::Transcript(Arc::new(cfg))))
}

/// The grammar of any one of these, whatever characters they hold.
pub fn phrases(phrases: &[&str]) -> Result<Grammar, GrammarError> {
    let cfg = Cfg::word_loop("phrases", phrases, 1, Some(1)).map_err(GrammarError::of_cfg)?;
    Ok(Grammar(Source::Rules(Arc::new(cfg))))
}

/// The grammar of one choice from each slot in turn. An empty choice lets its slot be skipped.
pub fn slots(slots: &[Vec<&str>]) -> Result<Grammar, GrammarError> {
    Ok(Grammar(Source::Rules(Arc::new(Cfg::of_slots(slots).map_err(GrammarError::of_cfg)?))))
}

/// The grammar of one or more of these in a row.
pub fn phrase_loop(phrases: &[String]) -> Result<Grammar, GrammarError> {
    let mut seen = HashSet::new();
    let distinct = phrases.iter().filter(|phrase| seen.insert(fold(phrase)));
    let cfg = Cfg::weighted_loop("phrases", distinct.map(|it| (1.0, it.as_str())), 1, None);
    Ok(Grammar(Source::Rules(Arc::new(cfg.map_err(GrammarError::of_cfg)?))))
}

/// The grammar of these phrases' words in any order, in which the phrases themselves are likeliest. A word that the
/// model cannot say is left out, and the number of those is returned too.
pub fn any_order(model: &Model, phrases: &[String]) -> Result<(Grammar, usize), GrammarError> {
    let (pronouncer, mut seen) = (&model.0.acoustics.pronouncer, HashSet::new());
    let all = phrases.iter().flat_map(|phrase| phrase.split_whitespace());
    let (words, unknown): (Vec<_>, Vec<_>) =
        all.filter(|word| seen.insert(fold(word))).partition(|word| pronouncer.can_pronounce(word));
    let left_out = HashSet::<_>::from_iter(unknown.iter().map(|word| fold(word)));
    let is_whole =
        |phrase: &&String| phrase.split_whitespace().all(|word| !left_out.contains(&fold(word)));
    let mut listed = HashSet::new();
    let whole = Vec::from_iter(
        phrases
            .iter()
            .filter(is_whole)
            .filter(|it| !it.trim().is_empty() && listed.insert(fold(it))),
    );
    // With no word left, compiling fails with an error that names the unknown ones.
    let words = if words.is_empty() { &unknown } else { &words };
    let choices = whole.iter().map(|phrase| (1.0 / whole.len() as f32, phrase.as_str()));
    let choices = choices.chain(words.iter().map(|&word| (LOOSE_WORDS / words.len() as f32, word)));
    let cfg = Cfg::weighted_loop("phrases", choices, 1, None).map_err(GrammarError::of_cfg)?;
    Ok((Grammar(Source::Rules(Arc::new(cfg))), unknown.len()))
}

fn is_arpa(bytes: &[u8]) -> bool {
    let head: Vec<u8> = bytes.iter().take(1 << 16).copied().filter(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&head).to_lowercase().contains("\\data\\")
}

impl Grammar {
    /// Reads JSGF, SRGS, a phrase list, the rule format or an ARPA model, told apart by content. Nothing in
    /// it can make another file be read.
    pub fn parse(text: impl AsRef<[u8]>) -> Result<Self, GrammarError> {
        match text.as_ref() {
            [0x1f, 0x8b, ..] => Err(GrammarError::new("it is compressed: run gunzip on it")),
            [0xd6, 0xfd, 0xb2, 0x7e, ..] => {
                Err(GrammarError::new("it is an OpenFst file, which only the command line reads"))
            }
            bytes if is_arpa(bytes) => Self::parse_arpa(bytes),
            bytes => {
                Ok(Self(Source::Rules(Arc::new(Cfg::parse(bytes).map_err(GrammarError::of_cfg)?))))
            }
        }
    }

    fn parse_arpa(bytes: &[u8]) -> Result<Self, GrammarError> {
        NgramModel::parse_arpa(bytes).map(language_model).map_err(GrammarError::new)
    }

    /// `digits` or `digits:N`. None for any other name.
    pub fn builtin(name: &str) -> Result<Option<Self>, GrammarError> {
        let (kind, length) =
            name.split_once(':').map_or((name, None), |(kind, length)| (kind, Some(length)));
        if !kind.eq_ignore_ascii_case("digits") {
            return Ok(None);
        }
        let count = |text: &str| {
            let count = text.parse().ok().filter(|count| (1..=MOST_DIGITS).contains(count));
            count.ok_or_else(|| {
                GrammarError::new(format!(
                    "in {:?}, the length must be from 1 to {MOST_DIGITS}",
                    excerpt(name)
                ))
            })
        };
        let length = length.map(count).transpose()?;
        Self::of_digits(
            &Digits { min_length: length, max_length: length, ..Digits::default() },
            false,
        )
        .map(Some)
    }

    /// A number, said digit by digit or keyed. Results have [`digits`](crate::Recognition::digits).
    pub fn digits(rules: &Digits) -> Result<Self, GrammarError> {
        Self::of_digits(rules, true)
    }

    fn of_digits(rules: &Digits, is_dialled: bool) -> Result<Self, GrammarError> {
        let (automaton, is_narrowed) =
            (Arc::new(Automaton::new(rules)?), *rules != Digits::default());
        Ok(Self(Source::Digits { automaton, is_narrowed, is_dialled }))
    }

    /// A built-in name, or a file: anything that [`Self::parse`] reads, a gzipped ARPA model, or an
    /// OpenFst acceptor with its own symbols or a `words.txt` beside it.
    pub fn open(name_or_file: impl AsRef<Path>) -> Result<Self, GrammarError> {
        let file = name_or_file.as_ref();
        if let Some(builtin) = Self::builtin(file.to_str().unwrap_or_default())? {
            return Ok(builtin);
        }
        let read = |bytes: Vec<u8>| match bytes[..] {
            [0x1f, 0x8b, ..] => Self::parse_arpa(&bytes),
            [0xd6, 0xfd, 0xb2, 0x7e, ..] => {
                Self::parse_acceptor(&bytes, &file.with_file_name("words.txt"))
            }
            _ => Self::parse(bytes),
        };
        std::fs::read(file)
            .map_err(GrammarError::new)
            .and_then(read)
            .map_err(|error| error.in_file(file))
    }

    fn parse_acceptor(bytes: &[u8], words: &Path) -> Result<Self, GrammarError> {
        let mut machine = Machine::parse_binary(bytes).map_err(GrammarError::new)?;
        if machine.input_symbols.is_none() {
            let table = read_text(words).and_then(|text| SymbolTable::parse(&text));
            let missing = |error| {
                GrammarError::new(format!(
                    "it has no symbols, and words.txt beside it cannot be read: {error}"
                ))
            };
            machine.input_symbols = Some(table.map_err(missing)?);
        }
        Ok(Self(Source::Acceptor(Arc::new(machine))))
    }

    /// The same grammar with these rules active, in place of its root or its public rules.
    /// With no names, nothing changes.
    pub fn with_rules(&self, names: &[impl AsRef<str>]) -> Result<Self, GrammarError> {
        match &self.0 {
            _ if names.is_empty() => Ok(self.clone()),
            Source::Rules(cfg) => {
                let mut cfg = Cfg::clone(cfg);
                cfg.activate(names).map_err(GrammarError::of_cfg)?;
                Ok(Self(Source::Rules(Arc::new(cfg))))
            }
            _ => Err(GrammarError::new("rules were named, but this kind of grammar has none")),
        }
    }

    /// The strongly regular grammar that is compiled in place of this one, in the rule format, and the
    /// warnings about it.
    pub fn approximate(&self) -> Result<(String, Vec<String>), GrammarError> {
        let Source::Rules(cfg) = &self.0 else {
            return Err(GrammarError::new("this kind of grammar has no rules to rewrite"));
        };
        let (regular, warnings) = cfg.approximate().map_err(GrammarError::of_cfg)?;
        Ok((regular.to_string(), warnings))
    }
}

impl std::fmt::Debug for Grammar {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Grammar").finish_non_exhaustive()
    }
}
