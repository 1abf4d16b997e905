//! How likely an answer is to be right: evidence from the search, the filler and the signal, weighed by
//! logistic regressions that training fits on held-out speakers.

mod evidence;
mod track;

use serde::{Deserialize, Serialize};

pub use evidence::Evidence;
use evidence::{GRAMMAR_SIGNS, STRING_SIGNS, WORD_SIGNS};
pub(crate) use track::Track;

use crate::Reason;

/// With no calibration, a word loses half its share at this mismatch, and the odds change this much for each unit.
const ROUGH_FIT: (f32, f32) = (5.0, 1.0);
/// Sound that is nowhere this many dB over its floor is no speech.
const LEAST_RISE_DB: f32 = 9.0;
/// A pause with this much mismatch holds speech.
const SPEECH_IN_PAUSE: f32 = 150.0;

/// Loud pauses are too rare in held-out speech to get their weight there, and about this share was right.
const WITH_LOUD_PAUSE: f32 = 0.25;

pub(crate) fn logistic(odds: f32) -> f32 {
    (1.0 + (-odds).exp()).recip()
}

/// The weights for one kind of graph. Each list starts with its constant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    /// For the chance that what was said is in the grammar. A language model has none.
    pub in_grammar: Option<[f32; GRAMMAR_SIGNS]>,
    /// For the chances of being right if it is.
    pub word: [f32; WORD_SIGNS],
    pub string: [f32; STRING_SIGNS],
    /// The default for numbers, if it is not the usual one.
    pub threshold: Option<f32>,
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
        all.clone().flat_map(|it| it.threshold).all(|it| (0.0..=1.0).contains(&it))
            && all
                .flat_map(|it| {
                    it.word.iter().chain(&it.string).chain(it.in_grammar.iter().flatten())
                })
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

    pub fn of_answer(&self, evidence: &Evidence) -> f32 {
        assess(evidence, Some(self)).0
    }

    fn of_grammar(&self, evidence: &Evidence) -> f32 {
        let most = if evidence.has_loud_pause() { WITH_LOUD_PAUSE } else { 1.0 };
        self.in_grammar.map_or(1.0, |weights| weigh(&weights, &evidence.grammar_signs()).min(most))
    }
}

fn rough_fit(mismatch: f32) -> f32 {
    logistic(ROUGH_FIT.1 * (ROUGH_FIT.0 - mismatch))
}

/// The confidence of a string and of each of its words.
pub(crate) fn assess(evidence: &Evidence, calibration: Option<&Calibration>) -> (f32, Vec<f32>) {
    if evidence.is_steady {
        return (0.0, vec![0.0; evidence.words.len()]);
    }
    let Some(calibration) = calibration else {
        let words = evidence.words.iter().map(|word| word.support * rough_fit(word.mismatch));
        return (evidence.share * rough_fit(evidence.mismatch()), words.collect());
    };
    let (in_grammar, words) = (calibration.of_grammar(evidence), calibration.of_words(evidence));
    let string = weigh(&calibration.string, &evidence.string_signs(&words));
    // A word is right whenever its string is.
    (in_grammar * string, words.iter().map(|word| in_grammar * word.max(string)).collect())
}

/// What to say if the answer is refused.
pub(crate) fn doubt(evidence: &Evidence, calibration: Option<&Calibration>) -> Reason {
    let in_grammar =
        calibration.map_or(rough_fit(evidence.mismatch()), |it| it.of_grammar(evidence));
    match evidence.words.is_empty() {
        _ if evidence.rise < LEAST_RISE_DB => Reason::NoSpeech,
        true if evidence.pause_mismatch < SPEECH_IN_PAUSE => Reason::NoSpeech,
        false if in_grammar >= 0.5 => Reason::LowConfidence,
        _ => Reason::NotInGrammar,
    }
}
