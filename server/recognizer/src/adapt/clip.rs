//! One recording to adapt on, and the ways to find which pdfs hold its frames.

use ndarray::{Array2, Axis};
use otolith_acoustic::{PdfScorers, Share};
use otolith_decoder::{Filler, Method, Occupancy, TranscriptGraph};
use otolith_signal::audio::Flow;
use otolith_signal::features::Normalizer;

use super::transcript;
use crate::intake::{Delivery, Intake};
use crate::options::Settings;
use crate::utterance::BLOCK_FRAMES;
use crate::whole::{Whole, statistics_of};
use crate::{Model, RawFormat, Reason, RecognizeError};

/// The least confidence of a word that is learned from without a transcript.
const SURE: f32 = 0.5;
/// That of a recording's other words. A network that was taught only the sure ones would come to hear them for the rest.
const SURE_FOR_NETWORKS: f32 = 0.3;
/// The log-likelihood that each frame of a word, and of a pause, may fall behind the filler for nothing.
const SLACK: [f32; 2] = [6.0, 4.0];

/// Why a recording cannot be adapted on, whatever is said in it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Audio(#[from] RecognizeError),
    #[error("its transcript cannot be used: {0}")]
    Transcript(String),
}

/// Features before any adaptation, and the pdfs that hold them, in order of frame.
pub(super) type Aligned = (Array2<f32>, Vec<Share>);

/// A recording as one model's front end hears it, with its transcript if it has one.
pub struct Clip {
    intake: Intake,
    transcript: Option<TranscriptGraph>,
}

impl Clip {
    /// The longest recording.
    pub const MOST_SECONDS: f64 = 120.0;

    /// The longest transcript, which is far more than can be said in the longest recording.
    pub const MOST_TEXT_BYTES: usize = 100_000;

    /// Fails for a transcript that is too long to be worth reading.
    pub fn check_text_length(bytes: usize) -> Result<(), Fault> {
        let too_long =
            || Fault::Transcript(format!("it is longer than {} bytes", Self::MOST_TEXT_BYTES));
        (bytes <= Self::MOST_TEXT_BYTES).then_some(()).ok_or_else(too_long)
    }

    /// A text with no words counts as none.
    pub fn read(
        model: &Model,
        audio: &[u8],
        raw: Option<RawFormat>,
        channel: Option<u32>,
        text: &str,
    ) -> Result<Self, Fault> {
        Self::check_text_length(text.len())?;
        let mut intake = Intake::new(model, raw, channel, Self::MOST_SECONDS, Delivery::File);
        intake.push(audio);
        intake.end();
        while intake.read()? != Flow::Ended {}
        Ok(Self { intake, transcript: transcript::graph(model, text).map_err(Fault::Transcript)? })
    }

    pub fn seconds(&self) -> f64 {
        self.intake.seconds()
    }

    pub(super) fn has_transcript(&self) -> bool {
        self.transcript.is_some()
    }

    pub(super) fn has_speech(&self) -> bool {
        self.intake.has_speech(self.intake.frames().range())
    }

    fn normalizer(&self, model: &Model) -> Normalizer {
        let features = &model.0.acoustics.features;
        statistics_of(&self.intake).whole(features.normalization, &features.prior)
    }

    /// The rows of its frames that are not digital silence.
    fn audible(&self, all: Array2<f32>) -> Array2<f32> {
        let frames = self.intake.frames();
        all.select(
            Axis(0),
            &Vec::from_iter(frames.range().filter(|&frame| !frames.is_silent(frame))),
        )
    }

    /// Normalised as a file is. Digital silence is left out.
    pub(super) fn features(&self, model: &Model) -> Array2<f32> {
        let (context, frames) = (&model.0.acoustics.features.context, self.intake.frames());
        self.audible(context.features(frames, frames.range(), &self.normalizer(model)))
    }

    /// What the model scores, in the rows that this recording's [`Aligned`] has.
    pub(super) fn vectors(&self, model: &Model) -> Array2<f32> {
        let frames = self.intake.frames();
        let all = model.vectors((&mut None, 0), frames, frames.range(), &self.normalizer(model));
        if self.has_transcript() { self.audible(all) } else { all }
    }

    /// Follows the transcript through the expanded `frames`. None if they are too few, or nothing like it.
    pub(super) fn align(
        &self,
        model: &Model,
        scorers: &PdfScorers,
        frames: &Array2<f32>,
        method: Method,
    ) -> Option<Vec<Share>> {
        let (transitions, mut scratch) = (&model.0.acoustics.transitions, Vec::new());
        let score = |frame, pdf| scorers.score(frames, frame, pdf, &mut scratch);
        let alignment =
            self.transcript.as_ref()?.align(transitions, frames.nrows(), score, method)?;
        let share = |it: Occupancy| Share {
            frame: it.frame as usize,
            pdf: transitions[it.transition].pdf,
            weight: it.weight,
        };
        Some(alignment.occupancies.into_iter().map(share).collect())
    }

    /// The most by which the filler beats any stretch of a best path.
    pub(super) fn mismatch(&self, model: &Model, path: &[Share]) -> f32 {
        let vectors = self.vectors(model);
        let (mut filler, mut run, mut worst) =
            (Filler::new(model.0.acoustics.phone_loop.clone()), 0.0, 0.0);
        for (block, path) in
            vectors.axis_chunks_iter(Axis(0), BLOCK_FRAMES).zip(path.chunks(BLOCK_FRAMES))
        {
            for (scores, share) in model.score(block).rows().into_iter().zip(path) {
                let (scores, pdf) =
                    (scores.to_slice().expect("scores are in row order"), share.pdf.0 as usize);
                let slack = SLACK[usize::from(model.0.acoustics.target.is_silence[pdf])];
                filler.listen(scores);
                run = f32::max(run + filler.advance() - scores[pdf] - slack, 0.0);
                worst = f32::max(worst, run);
            }
        }
        worst
    }

    /// The frames to learn from if the model is sure enough of some word, and any reason to refuse the answer.
    pub(super) fn recognize(
        &mut self,
        model: &Model,
        settings: Settings,
    ) -> (Option<Aligned>, Option<Reason>) {
        let Some((candidates, guess)) =
            Whole::new(model.clone(), Settings { adapts: true, ..settings })
                .first_pass(&mut self.intake)
        else {
            return (None, Some(Reason::NoSpeech));
        };
        let (answer, period) = (
            candidates.judge(&settings, 0.0, 0.0),
            model.0.acoustics.features.front_end.frame_period(),
        );
        let is_sure = answer.words.iter().any(|word| word.confidence >= SURE);
        let least = if model.0.acoustics.neural.is_some() { SURE_FOR_NETWORKS } else { SURE };
        let used = Vec::from_iter(answer.words.iter().filter(|word| word.confidence >= least));
        let guess = guess.filter(|_| is_sure).map(|guess| {
            let (mut shares, time) =
                (guess.shares(), |share: &Share| (share.frame as f64 + 0.5) * period);
            shares.retain(|share| {
                used.iter().any(|word| (word.start..word.end).contains(&time(share)))
            });
            (guess.features, shares)
        });
        (guess, answer.reason)
    }
}
