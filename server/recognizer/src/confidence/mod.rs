//! How likely an answer is to be right: evidence from the search, the filler, the signal and the voice activity
//! detector, weighed by logistic regressions that are fitted on speakers whom the model was not trained on.

mod evidence;
mod predictors;
mod track;

use serde::{Deserialize, Serialize};

pub use evidence::Evidence;
use predictors::{GRAMMAR_PREDICTORS, STRING_PREDICTORS, WORD_PREDICTORS};
pub(crate) use track::Track;

use crate::Reason;

/// With no calibration, a word loses half its share at this mismatch, and the odds change this much for each unit.
const ROUGH_FIT: (f32, f32) = (5.0, 1.0);

/// The most confidence of a path that passes over speech. Such paths are too rare to get a fitted weight, and about this
/// share of them was right.
const WITH_SPEECH_IN_PAUSE: f32 = 0.25;

pub(crate) fn logistic(odds: f32) -> f32 {
    (1.0 + (-odds).exp()).recip()
}

/// The weights for one kind of graph. Each list starts with its constant, and may lack the newest predictors' weights.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    /// For the chance that what was said is in the grammar. For a language model, that it is speech.
    pub in_grammar: Option<Vec<f32>>,
    /// For the chances of being right if it is.
    pub word: Vec<f32>,
    pub string: Vec<f32>,
    /// The default threshold, if one was fitted.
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
    /// Sessions gather evidence under a language model only if there is a calibration for it. This one has no other use.
    pub fn placeholder() -> Self {
        Self {
            language_model: Some(Calibration {
                word: vec![0.0],
                string: vec![0.0],
                ..Calibration::default()
            }),
            ..Self::default()
        }
    }

    /// The kinds of graph that are calibrated, as a phrase for a model card.
    pub fn describe(&self) -> String {
        let kinds = [
            (&self.digits, "digits"),
            (&self.grammar, "grammars"),
            (&self.language_model, "its own graph"),
        ];
        Vec::from_iter(kinds.iter().filter(|kind| kind.0.is_some()).map(|kind| kind.1))
            .join(" and for ")
    }

    pub(crate) fn of(&self, kind: GraphKind) -> Option<&Calibration> {
        match kind {
            GraphKind::Digits => self.digits.as_ref().or(self.grammar.as_ref()),
            GraphKind::Grammar => self.grammar.as_ref().or(self.digits.as_ref()),
            GraphKind::LanguageModel => self.language_model.as_ref(),
        }
    }

    pub(crate) fn is_sound(&self) -> bool {
        let all = [&self.digits, &self.grammar, &self.language_model].into_iter().flatten();
        let has_size = |weights: &Vec<f32>, most: usize| (1..=most).contains(&weights.len());
        all.clone().all(|it| {
            has_size(&it.word, WORD_PREDICTORS)
                && has_size(&it.string, STRING_PREDICTORS)
                && it.in_grammar.iter().all(|weights| has_size(weights, GRAMMAR_PREDICTORS))
        }) && all.clone().flat_map(|it| it.threshold).all(|it| (0.0..=1.0).contains(&it))
            && all
                .flat_map(|it| {
                    it.word.iter().chain(&it.string).chain(it.in_grammar.iter().flatten())
                })
                .all(|value| value.abs() < 1e6)
    }
}

fn weigh(weights: &[f32], predictors: &[f32]) -> f32 {
    logistic(weights.iter().zip(predictors).map(|(weight, value)| weight * value).sum())
}

impl Calibration {
    pub fn of_words(&self, evidence: &Evidence) -> Vec<f32> {
        evidence.word_predictors().map(|predictors| weigh(&self.word, &predictors)).collect()
    }

    pub fn of_answer(&self, evidence: &Evidence) -> f32 {
        assess(evidence, Some(self)).0
    }

    fn of_grammar(&self, evidence: &Evidence) -> f32 {
        let most = if evidence.has_speech_in_pause { WITH_SPEECH_IN_PAUSE } else { 1.0 };
        self.in_grammar
            .as_ref()
            .map_or(1.0, |weights| weigh(weights, &evidence.grammar_predictors()).min(most))
    }
}

fn rough_fit(mismatch: f32) -> f32 {
    logistic(ROUGH_FIT.1 * (ROUGH_FIT.0 - mismatch))
}

/// The confidence of a string and of each of its words.
pub(crate) fn assess(evidence: &Evidence, calibration: Option<&Calibration>) -> (f32, Vec<f32>) {
    let Some(calibration) = calibration else {
        let words = evidence.words.iter().map(|word| word.support * rough_fit(word.mismatch));
        return (evidence.share * rough_fit(evidence.mismatch()), words.collect());
    };
    let (in_grammar, words) = (calibration.of_grammar(evidence), calibration.of_words(evidence));
    let content = evidence.without_carriers();
    let content_words = calibration.of_words(&content);
    let string = weigh(&calibration.string, &content.string_predictors(&content_words));
    // An answer is right only if every word that bears on it is, so one doubtful word makes all of it doubtful.
    let string = content_words.iter().copied().fold(string, f32::min);
    (in_grammar * string, words.iter().map(|word| in_grammar * word.max(string)).collect())
}

/// What to say if the answer is refused.
pub(crate) fn doubt(evidence: &Evidence, calibration: Option<&Calibration>) -> Reason {
    let in_grammar =
        calibration.map_or(rough_fit(evidence.mismatch()), |it| it.of_grammar(evidence));
    if in_grammar >= 0.5 { Reason::LowConfidence } else { Reason::NotInGrammar }
}
