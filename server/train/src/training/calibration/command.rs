//! Calibrates a model that is already trained, on new corpora.

use std::path::{Path, PathBuf};

use otolith_recognizer::Model;
use otolith_recognizer::authoring::{Calibrations, copy_model, set_calibrations};

use super::{Calibrator, Candidate};
use crate::clips::map_clips;
use crate::score::words;
use crate::training::inputs::{read_noises, short_name};
use crate::training::{Progress, TrainError, vad};
use crate::{Corpus, CorpusError, CorpusOptions};

pub struct Recalibration {
    /// A built-in name, or a folder that Otolith wrote.
    pub model: PathBuf,
    /// Transcribed speech that the model was not trained on.
    pub corpora: Vec<PathBuf>,
    pub corpus_options: CorpusOptions,
    /// Recordings of noise, which are used beside generated noise.
    pub noise: Option<PathBuf>,
    /// The most speech for each kind of graph.
    pub minutes: f64,
    pub seed: u64,
}

impl Recalibration {
    /// Fills the empty folder `out` with a copy of the model that has the new calibration. A kind of graph for which the
    /// corpora have too few examples keeps the calibration that it had.
    pub fn run(&self, out: &Path, progress: &dyn Progress) -> Result<(), TrainError> {
        let old = copy_model(&self.model, out).map_err(TrainError::new)?;
        let (utterances, mut problems) =
            Corpus::for_training(&self.corpora, &self.corpus_options).map_err(TrainError::new)?;
        let method = vad::choose_method(&utterances, progress);
        let set =
            |calibrations| set_calibrations(out, method, calibrations).map_err(TrainError::new);
        set(Calibrations::placeholder())?;
        let model = &Model::load(out).map_err(TrainError::new)?;
        let rate = model.info().sample_rate;
        let noises = self.noise.as_ref().map(|path| read_noises(path, rate)).transpose()?;

        let transcripts = Vec::from_iter(
            utterances.iter().map(|it| words(it.text.as_deref().unwrap_or_default())),
        );
        let mut candidates =
            map_clips(&utterances, &Vec::from_iter(0..utterances.len()), rate, |index, samples| {
                let seconds = samples.len() as f64 / f64::from(rate);
                Candidate { index, words: &transcripts[index], seconds, is_spliced: false }
            });
        if candidates.len() < utterances.len() {
            let count = utterances.len() - candidates.len();
            problems.push(CorpusError::new(
                &self.corpora[0],
                format!("{count} recordings cannot be read, or are too long"),
            ));
        }
        problems.iter().for_each(|problem| progress.warn(&problem.to_string()));
        candidates.retain(|it| !it.words.is_empty());
        let (noises, &Self { minutes, seed, .. }) = (&noises.unwrap_or_default(), self);
        let new = Calibrator {
            model,
            utterances: &utterances,
            candidates,
            noises,
            minutes,
            seed,
            progress,
        }
        .run();
        if new == Calibrations::default() {
            return Err(TrainError::new(
                "the corpora are too small to calibrate on: the model must get at least 15 answers right and 15 wrong",
            ));
        }
        let names = Vec::from_iter(self.corpora.iter().map(|it| short_name(it))).join(", ");
        let summary =
            format!("Its confidences were calibrated again on {names}, for {}.", new.describe());
        progress.note(&summary);
        let card = std::fs::read_to_string(out.join("README.md")).unwrap_or_default();
        let note = "This takes the place of anything said above about them.";
        std::fs::write(
            out.join("README.md"),
            format!("{card}\n## Calibration\n\n{summary} {note}\n"),
        )?;
        set(Calibrations {
            digits: new.digits.or(old.digits),
            grammar: new.grammar.or(old.grammar),
            language_model: new.language_model.or(old.language_model),
        })
    }
}
