//! How likely an answer is to be right: evidence from the search, the filler and the signal, weighed by
//! logistic regressions that training fits on held-out speakers.

mod evidence;

use serde::{Deserialize, Serialize};

pub use evidence::Evidence;
pub(crate) use evidence::Track;
use evidence::{STRING_SIGNS, WORD_SIGNS};

use crate::Reason;

/// With no calibration, a word loses half its share at this mismatch, and the odds change this much for each unit.
const ROUGH_FIT: (f32, f32) = (5.0, 1.0);
/// Sound that is nowhere this many dB over its floor is no speech.
const LEAST_RISE_DB: f32 = 9.0;
/// A pause with this much mismatch holds speech.
const SPEECH_IN_PAUSE: f32 = 150.0;

pub(crate) fn logistic(odds: f32) -> f32 {
    (1.0 + (-odds).exp()).recip()
}

/// The weights for one kind of graph. Each list starts with its constant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    pub word: [f32; WORD_SIGNS],
    pub string: [f32; STRING_SIGNS],
    /// Few right answers fit worse than this.
    pub most_mismatch: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GraphKind {
    Digits,
    Grammar,
    LanguageModel,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Calibrations {
    pub digits: Option<Calibration>,
    pub grammar: Option<Calibration>,
    pub language_model: Option<Calibration>,
}

impl Calibrations {
    pub(crate) fn of(&self, kind: GraphKind) -> Option<&Calibration> {
        match kind {
            GraphKind::Digits => self.digits.as_ref().or(self.grammar.as_ref()),
            GraphKind::Grammar => self.grammar.as_ref().or(self.digits.as_ref()),
            GraphKind::LanguageModel => self.language_model.as_ref(),
        }
    }

    pub(crate) fn is_sound(&self) -> bool {
        let all = [&self.digits, &self.grammar, &self.language_model].into_iter().flatten();
        all.flat_map(|it| it.word.iter().chain(&it.string).chain([&it.most_mismatch]))
            .all(|value| value.abs() < 1e6)
    }
}

fn weigh(weights: &[f32], signs: &[f32]) -> f32 {
    logistic(weights.iter().zip(signs).map(|(weight, sign)| weight * sign).sum())
}

impl Calibration {
    pub fn of_words(&self, evidence: &Evidence) -> Vec<f32> {
        evidence.word_signs().map(|signs| weigh(&self.word, &signs)).collect()
    }

    pub fn of_string(&self, evidence: &Evidence) -> f32 {
        weigh(&self.string, &evidence.string_signs(&self.of_words(evidence)))
    }
}

/// The confidence of a string and of each of its words.
pub(crate) fn assess(evidence: &Evidence, calibration: Option<&Calibration>) -> (f32, Vec<f32>) {
    if let Some(calibration) = calibration {
        return (calibration.of_string(evidence), calibration.of_words(evidence));
    }
    let fit = |mismatch: f32| logistic(ROUGH_FIT.1 * (ROUGH_FIT.0 - mismatch));
    let words = evidence.words.iter().map(|word| word.support * fit(word.mismatch));
    (evidence.share * fit(evidence.mismatch()), words.collect())
}

/// What to say if the answer is refused.
pub(crate) fn doubt(evidence: &Evidence, calibration: Option<&Calibration>) -> Reason {
    let most = calibration.map_or(ROUGH_FIT.0, |it| it.most_mismatch);
    match evidence.words.is_empty() {
        _ if evidence.rise < LEAST_RISE_DB => Reason::NoSpeech,
        true if evidence.pause_mismatch < SPEECH_IN_PAUSE => Reason::NoSpeech,
        false if evidence.mismatch() <= most => Reason::LowConfidence,
        _ => Reason::NotInGrammar,
    }
}
