//! Corpora, passes over them, and the scoring of what a pass recognised.

mod audio_files;
mod corpus;
mod pass;
mod score;

pub use corpus::{Corpus, CorpusError, Source, Utterance};
pub use pass::{Normalize, Outcome, PassError, recognize_corpus};
pub use score::ErrorCounts;
