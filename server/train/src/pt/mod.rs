//! Probabilistic transcripts (Liu and others, section 3): from what listeners typed in English letters to a
//! distribution over the phones of a language that they do not know.

mod answers;
mod channel;
mod cutting;
mod equation;
mod lattice;
mod letters;
mod merge;
mod phonotactics;
mod ptgen;
mod rescore;
mod sounds;

pub use answers::Answers;
pub use channel::{Channel, Lesson};
pub use cutting::Cutting;
pub use equation::Transcriber;
pub use lattice::Pt;
pub use merge::Merged;
pub use phonotactics::{Phonotactics, phones_of};
pub use ptgen::{ENDING, SYMBOLS};
pub(crate) use rescore::WordPrior;
pub use sounds::{Kind, Sounds};

/// So many insertions and deletions may come in a row.
const LONGEST_RUN: usize = 3;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PtError(String);

impl PtError {
    fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

/// The first few, and how many more there are.
pub(crate) fn some_of(names: &[impl AsRef<str>]) -> String {
    const MOST: usize = 5;
    let named = Vec::from_iter(names.iter().take(MOST).map(|name| format!("{:?}", name.as_ref())));
    match names.len().saturating_sub(MOST) {
        0 => named.join(", "),
        rest => format!("{} and {rest} more", named.join(", ")),
    }
}
