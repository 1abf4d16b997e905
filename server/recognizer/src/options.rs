use std::fmt::Display;

use otolith_decoder::SearchOptions;

use crate::definition::Decoding;
use crate::endpoint::Timers;
use crate::{Channel, Model, RawFormat, RecognizeError};

/// The most alternatives that can be asked for. This many always compete for the confidence.
pub const MAX_NBEST: usize = 100;

const THRESHOLD: f32 = 0.5;
/// The least default for numbers with an adapted network, because a digit profile also raises the scores of similar words.
const ADAPTED_THRESHOLD: f32 = 0.65;

/// How to recognise. A field left at `None` takes its default.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The most alternatives in a result, the best included. Default 1.
    pub nbest: Option<usize>,
    /// The least confidence of an accepted result. A calibrated model has its own defaults for numbers and for grammars.
    /// Otherwise it is 0.5.
    pub threshold: Option<f32>,
    /// Paths that fall this far behind the best are dropped. By default the model's own, and 13 for Kaldi's.
    pub beam: Option<f32>,
    /// About the most graph states kept on a frame. Default 7000.
    pub max_active: Option<usize>,
    /// Alternatives this far behind the best are dropped. Default 8.
    pub lattice_beam: Option<f32>,
    /// The weight of the acoustic model against the graph. By default the model's own, and 0.083333 for Kaldi's.
    pub acoustic_scale: Option<f32>,
    /// The seconds of silence that end an utterance on a live stream. Default 0.8, but 2 after a number that
    /// could go on.
    pub endpoint_silence: Option<f32>,
    /// Live only: the same, in the middle of a grammar's sentence or a number. Default five times 0.8 or
    /// `endpoint_silence`.
    pub incomplete_silence: Option<f32>,
    /// Live only: the seconds without speech or a key after which an empty final is sent. By default none is.
    pub no_input_timeout: Option<f32>,
    /// Live only: the seconds from the start of speech at which an utterance is cut off. For a number, default 60.
    pub max_speech: Option<f32>,
    /// Live only: whether to send [`Event::SpeechStarted`](crate::Event::SpeechStarted). By default, for numbers.
    pub speech_events: Option<bool>,
    /// What the audio is if it has no header. By default it must have one.
    pub raw_format: Option<RawFormat>,
    /// By default, the channel that has the voice. Different speech in two channels is then an error.
    pub channel: Option<Channel>,
    /// Audio that decodes to more than this is refused. By default there is no limit.
    pub max_seconds: Option<f64>,
    /// Whether each word lists its phones. Default false.
    pub phones: Option<bool>,
    /// Whether the search uses the model's state durations, if it has any. Default true.
    pub durations: Option<bool>,
    /// With 2, a file is searched again after its features have been adapted to its speaker, and a stream adapts
    /// after each utterance. Default 2 for a speaker-adaptive model, and otherwise 1. With a profile there is one.
    pub passes: Option<u32>,
}

/// Options that have been checked and completed.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) search: SearchOptions,
    pub(crate) nbest: usize,
    pub(crate) threshold: f32,
    pub(crate) timers: Timers,
    pub(crate) speech_events: bool,
    pub(crate) has_grammar: bool,
    pub(crate) is_dialled: bool,
    pub(crate) is_calibrated: bool,
    pub(crate) max_seconds: f64,
    pub(crate) phones: bool,
    pub(crate) durations: bool,
    /// Whether candidates say which pdfs hold each frame, so that the speaker can be learned from them.
    pub(crate) adapts: bool,
    /// Whether a small grammar scores only its own pdfs. It blurs the confidence a little, so only streams do.
    pub(crate) is_focused: bool,
}

fn within<T: PartialOrd + Display>(
    name: &'static str,
    value: T,
    least: T,
    most: T,
) -> Result<T, RecognizeError> {
    if value >= least && value <= most {
        return Ok(value);
    }
    Err(RecognizeError::OptionOutOfRange {
        name,
        value: value.to_string(),
        least: least.to_string(),
        most: most.to_string(),
    })
}

impl Options {
    /// Fails if a value is out of range, as starting a session would.
    pub fn validate(&self) -> Result<(), RecognizeError> {
        self.completed(Decoding::default(), false).map(drop)
    }

    pub(crate) fn settings(&self, model: &Model) -> Result<Settings, RecognizeError> {
        let settings = self.completed(model.0.acoustics.decoding, model.dialled().is_some())?;
        let calibration = model.calibration();
        let own = calibration.and_then(|it| it.threshold).unwrap_or(THRESHOLD);
        let least = match model.1 {
            Some(_) if settings.is_dialled && model.0.acoustics.neural.is_some() => {
                ADAPTED_THRESHOLD
            }
            Some(_) => THRESHOLD,
            None => 0.0,
        };
        let threshold = self.threshold.unwrap_or(own.max(least));
        let has_grammar = model.0.language.constraint.is_some();
        let adapts = model.1.is_none()
            && self.passes.map_or(model.info().speaker_adaptive, |_| settings.adapts);
        Ok(Settings {
            is_calibrated: calibration.is_some(),
            threshold,
            adapts,
            has_grammar,
            ..settings
        })
    }

    fn completed(&self, model: Decoding, is_dialled: bool) -> Result<Settings, RecognizeError> {
        let seconds = |name, value: Option<f32>, most| {
            value.map(|value| within(name, value, 0.1, most).map(f64::from)).transpose()
        };
        let defaults = SearchOptions::default();
        let search = SearchOptions {
            beam: within("beam", self.beam.unwrap_or(model.beam), 0.1, 1e10)?,
            max_active: within(
                "max_active",
                self.max_active.unwrap_or(defaults.max_active),
                1,
                u32::MAX as usize,
            )?,
            lattice_beam: within(
                "lattice_beam",
                self.lattice_beam.unwrap_or(defaults.lattice_beam),
                0.0,
                1000.0,
            )?,
            acoustic_scale: within(
                "acoustic_scale",
                self.acoustic_scale.unwrap_or(model.acoustic_scale),
                0.001,
                10.0,
            )?,
        };
        Ok(Settings {
            search,
            phones: self.phones.unwrap_or(false),
            durations: self.durations.unwrap_or(true),
            adapts: within("passes", self.passes.unwrap_or(1), 1, 2)? == 2,
            nbest: within("nbest", self.nbest.unwrap_or(1), 1, MAX_NBEST)?,
            threshold: within("threshold", self.threshold.unwrap_or(THRESHOLD), 0.0, 1.0)?,
            timers: Timers {
                pause: seconds("endpoint_silence", self.endpoint_silence, 10.0)?,
                incomplete: seconds("incomplete_silence", self.incomplete_silence, 60.0)?,
                no_input: seconds("no_input_timeout", self.no_input_timeout, 3600.0)?,
                max_speech: seconds("max_speech", self.max_speech, 300.0)?,
            },
            speech_events: self.speech_events.unwrap_or(is_dialled),
            is_dialled,
            has_grammar: false,
            is_calibrated: false,
            is_focused: false,
            max_seconds: within(
                "max_seconds",
                self.max_seconds.unwrap_or(f64::INFINITY),
                0.0,
                f64::INFINITY,
            )?,
        })
    }
}
