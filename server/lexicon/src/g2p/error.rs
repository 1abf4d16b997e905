use std::path::PathBuf;

use unicode_normalization::char::is_combining_mark;

use super::{G2p, LONGEST_WORD};
use crate::TextError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LanguageError {
    #[error("there is no language {0:?}; the codes are {codes}", codes = codes())]
    UnknownCode(String),
    #[error("{0:?} is neither a rule file nor a language; the codes are {codes}", codes = codes())]
    NotFound(String),
    #[error("{}: {problem}", .path.display())]
    Rules { path: PathBuf, problem: TextError },
}

fn codes() -> String {
    G2p::codes().collect::<Vec<_>>().join(", ")
}

/// A word that has no pronunciation.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot pronounce {}: {fault}", quoted(.word))]
pub struct WordError {
    pub(super) word: String,
    pub(super) fault: Fault,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("the numeral {0:?} must be written out in words")]
    Numeral(String),
    #[error("{} is not in this language's alphabet", quoted(.0))]
    Foreign(String),
    #[error("{0:?} fits no syllable")]
    Syllable(String),
    #[error("no rule reads {} in this place", quoted(.0))]
    NoRule(String),
    #[error("the tone at {0:?} has no vowel of its own")]
    StrayTone(String),
    #[error("the rules give it more than {0} phones")]
    TooManyPhones(usize),
    #[error("none of it is sounded")]
    Silent,
    #[error("it is longer than {LONGEST_WORD} characters")]
    TooLong,
}

/// `{:?}` would turn tone marks into escapes.
fn quoted(text: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
    format!("\"{}\"", text.chars().map(shown).collect::<String>())
}

impl Fault {
    /// Blames the numeral, or the letter with its marks, that `rest` starts with.
    pub(super) fn at(rest: &str) -> Self {
        if rest.starts_with(char::is_numeric) {
            return Self::Numeral(rest.chars().take_while(|c| c.is_numeric()).collect());
        }
        let marks = rest.chars().skip(1).take_while(|&c| is_combining_mark(c));
        Self::Foreign(crate::fold(&rest.chars().take(1).chain(marks).collect::<String>()))
    }
}
