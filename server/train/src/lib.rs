//! Corpora, passes over them, the scoring of what a pass recognised, and training.

mod corpus;
mod pass;
mod reading;
mod score;
mod training;

pub use corpus::{Corpus, CorpusError, Source, Utterance};
pub use pass::{Normalize, Outcome, PassError, Task, recognize_corpus};
pub use score::ErrorCounts;
pub use training::{Progress, Recipe, TrainError, Training};
