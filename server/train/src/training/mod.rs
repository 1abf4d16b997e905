//! From corpora to a model folder. The same inputs and seed give the same bytes at any number of threads.

mod augment;
mod base;
mod calibration;
mod checkpoints;
mod extraction;
mod gather;
mod held_out;
mod inputs;
mod language;
mod likelihood;
mod mce;
mod neural;
mod new_language;
mod noises;
mod numbers;
mod precision;
mod questions;
mod recipe;
mod report;
mod run;
mod sat;
mod scoring;
mod sequence;
mod shards;
mod sizes;
mod splice;
mod stage;
mod start;
mod store;
mod transforms;
mod tying;
mod units;
mod universal;
mod vad;
mod vtln;

use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};

use rand::prelude::*;
use siphasher::sip::SipHasher13;

pub use calibration::Recalibration;
pub use new_language::{Course, LanguageAdaptation, Prepared};
pub use recipe::Recipe;
pub use shards::Shard;
pub use vad::VadTraining;

use recipe::UnitKind;

const GRAPH_STEPS: u64 = 4_000_000_000;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TrainError(String);

impl TrainError {
    pub fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

impl From<std::io::Error> for TrainError {
    fn from(error: std::io::Error) -> Self {
        Self(format!("the model or its working files cannot be written: {error}"))
    }
}

/// Hears how a run goes. `()` ignores it all.
pub trait Progress: Sync {
    /// A task of so many steps begins, and the one before it is over.
    fn begin(&self, _task: &str, _steps: u64) {}
    fn advance(&self, _steps: u64) {}
    fn note(&self, _line: &str) {}
    fn warn(&self, _line: &str) {}
    /// So much of a whole adaptation is done, from 0 to 1.
    fn reached(&self, _share: f32) {}
    /// An adaptation has left a checkpoint in this folder. Another run takes it up if its own work has a copy.
    fn saved(&self, _folder: &Path) {}
    /// An error stops the run.
    fn check(&self) -> Result<(), TrainError> {
        Ok(())
    }
}

impl Progress for () {}

/// The standard hasher may change with Rust, and every model would change with it.
fn hash(value: impl Hash) -> u64 {
    let mut hasher = SipHasher13::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Each purpose has a generator of its own, so that no draw depends on what was done before it.
fn seeded(seed: u64, purpose: impl Hash) -> StdRng {
    StdRng::seed_from_u64(hash((seed, purpose)))
}

pub struct Training {
    pub recipe: Recipe,
    pub corpora: Vec<PathBuf>,
    pub corpus_options: crate::CorpusOptions,
    pub lexicon: Option<PathBuf>,
    /// An ARPA file.
    pub lm: Option<PathBuf>,
    /// A language's code or rule file.
    pub lang: Option<String>,
    /// A model that takes the place of the recipe's Gaussian stages.
    pub from: Option<PathBuf>,
    /// Recordings of noise.
    pub noise: Option<PathBuf>,
    /// Whether a corpus's problems are warnings, and not the end.
    pub skip_bad: bool,
    pub seed: u64,
    /// Where finished stages are kept for good, if not in the working folder for this run alone.
    pub checkpoints: Option<PathBuf>,
    /// Some if other processes share the work.
    pub shard: Option<Shard>,
}

impl Training {
    /// Of several shards, only the first does.
    pub fn writes_model(&self) -> bool {
        self.shard.as_ref().is_none_or(|shard| shard.number == 0)
    }

    /// The language that was asked for, or else the recipe's.
    fn spelling(&self) -> Option<&str> {
        self.lang.as_deref().or(self.recipe.units.lang.as_deref())
    }

    fn describe_pronunciations(&self) -> String {
        let name = |path: &Path| path.file_name().unwrap_or_default().display().to_string();
        let lang = self.spelling().map(|lang| name(lang.as_ref()));
        match (self.lexicon.as_deref().map(name), lang) {
            _ if self.recipe.units.kind == UnitKind::Ipa => "They are phones, in IPA.".into(),
            _ if self.recipe.units.kind.is_whole_words() => {
                "Each word has an HMM of its own.".into()
            }
            (Some(lexicon), _) => format!(
                "Its pronunciations are from {lexicon}, and for other words from their spelling."
            ),
            (None, Some(lang)) => format!("Its pronunciations are from the spelling of `{lang}`."),
            (None, None) => "Each letter is a phone.".into(),
        }
    }

    /// Trains on the current rayon pool, and returns a model folder inside `work`. Finished stages are kept
    /// there too, where a later run finds them. The caller moves the model out, and removes `work`.
    pub fn run(&self, work: &Path, progress: &dyn Progress) -> Result<PathBuf, TrainError> {
        self.recipe.warnings.iter().for_each(|line| progress.warn(line));
        let out = work.join("model");
        run::Run::start(self, work, progress)?.finish(&out).map(|()| out)
    }
}
