//! Corpora, passes over them, the scoring of what a pass recognised, and training.

mod bootstrap;
mod clips;
mod corpus;
mod enrol;
mod pass;
pub mod pt;
mod reading;
mod replace;
mod score;
mod table;
mod training;
mod verdicts;

pub use bootstrap::Bootstrap;
pub use corpus::{Corpus, CorpusError, CorpusOptions, Source, Utterance};
pub use enrol::read_clips;
pub use pass::{Normalize, Outcome, PassError, Task, recognize_corpus};
pub use reading::probe_channels;
#[doc(hidden)]
pub use replace::replace_file;
pub use score::ErrorCounts;
pub use training::{
    Course, LanguageAdaptation, Prepared, Progress, Recalibration, Recipe, Shard, TrainError,
    Training, VadTraining,
};
pub use verdicts::{Bin, DigitFigures, OperatingPoint, Scored, Verdict};
