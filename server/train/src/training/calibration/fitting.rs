//! From trials to the weights of the three regressions, and to a default threshold.

use std::collections::BTreeMap;

use otolith_recognizer::authoring::Calibration;

use super::regression::{self, Example};
use super::trials::{Role, Trial};

/// With fewer right answers, or fewer wrong ones, a kind of graph is left uncalibrated.
pub(super) const LEAST_EXAMPLES: usize = 15;
/// A corpus with fewer accepted answers has no error rate of its own.
const LEAST_OF_A_CORPUS: usize = 100;
/// The total weight of the out-of-grammar and noise trials, as a share of that of the in-grammar trials.
const UNANSWERABLE_WEIGHT: f64 = 0.2;

/// What a default threshold is chosen for.
#[derive(Clone, Copy)]
pub(super) struct Target {
    /// The share of accepted answers that may be wrong.
    pub(super) error_rate: f64,
    /// The same within any one corpus, since a server's callers may all be like the hardest.
    pub(super) corpus_error_rate: f64,
    /// The least and the most that the threshold may be.
    pub(super) thresholds: (f32, f32),
}

fn is_answerable(trial: &&Trial) -> bool {
    trial.role == Role::Answerable
}

/// Makes each corpus count the same, so that a large and easy one does not speak for all callers.
fn balance(trials: &mut [Trial]) {
    let mut totals = BTreeMap::<usize, f64>::new();
    trials
        .iter()
        .filter(is_answerable)
        .for_each(|it| *totals.entry(it.corpus).or_default() += it.weight);
    let answerable: f64 = totals.values().sum();
    let others: f64 = trials.iter().filter(|it| !is_answerable(it)).map(|it| it.weight).sum();
    for trial in trials {
        trial.weight *= match trial.role {
            Role::Answerable => answerable / totals.len() as f64 / totals[&trial.corpus],
            _ => (UNANSWERABLE_WEIGHT * answerable / others).min(3.0),
        };
    }
}

fn error_rate(accepted: &[&Trial]) -> f64 {
    let wrong: f64 =
        accepted.iter().filter(|it| !it.verdict.string.is_right).map(|it| it.weight).sum();
    wrong / accepted.iter().map(|it| it.weight).sum::<f64>().max(f64::MIN_POSITIVE)
}

/// The lowest threshold that meets the target on the altered recordings, which stand for hard conditions.
fn threshold(calibration: &Calibration, trials: &[Trial], target: Target) -> f32 {
    let altered = trials.iter().filter(|it| it.is_altered && it.verdict.depends_on_threshold);
    let answers = Vec::from_iter(altered.map(|it| (calibration.of_answer(&it.evidence), it)));
    let is_enough = |&threshold: &f32| {
        let accepted = Vec::from_iter(answers.iter().filter(|it| it.0 >= threshold).map(|it| it.1));
        let mut by_corpus = BTreeMap::<usize, Vec<&Trial>>::new();
        accepted
            .iter()
            .copied()
            .filter(is_answerable)
            .for_each(|it| by_corpus.entry(it.corpus).or_default().push(it));
        by_corpus.retain(|_, own| own.len() >= LEAST_OF_A_CORPUS);
        error_rate(&accepted) <= target.error_rate
            && by_corpus.values().all(|own| error_rate(own) <= target.corpus_error_rate)
    };
    let (least, most) = target.thresholds;
    let mut steps =
        (0..100u8).map(|step| f32::from(step) / 100.0).filter(|it| (least..most).contains(it));
    steps.find(is_enough).unwrap_or(most)
}

/// None if the trials are too few, or nearly all right or all wrong.
pub(super) fn fit(mut trials: Vec<Trial>, target: Option<Target>) -> Option<Calibration> {
    balance(&mut trials);
    let answerable = || trials.iter().filter(is_answerable);
    let right = answerable().filter(|trial| trial.verdict.string.is_right).count();
    if right.min(answerable().count() - right) < LEAST_EXAMPLES {
        return None;
    }
    let words = answerable().flat_map(|Trial { evidence, verdict, weight, .. }| {
        let weight = weight / (verdict.words.len() as f64).sqrt();
        let labelled = evidence.word_predictors().zip(&verdict.words);
        labelled.map(move |(predictors, word)| Example {
            predictors,
            is_right: word.is_right,
            weight,
        })
    });
    let word = regression::fit(&Vec::from_iter(words))?;
    let mut calibration = Calibration { word, ..Calibration::default() };
    let strings = answerable().map(|Trial { evidence, verdict, weight, .. }| Example {
        predictors: evidence.string_predictors(&calibration.of_words(evidence)),
        is_right: verdict.string.is_right,
        weight: *weight,
    });
    calibration.string = regression::fit(&Vec::from_iter(strings))?;
    if trials.len() - answerable().count() >= LEAST_EXAMPLES {
        let roles = trials.iter().map(|trial| Example {
            predictors: trial.evidence.grammar_predictors(),
            is_right: is_answerable(&trial),
            weight: trial.weight,
        });
        calibration.in_grammar = Some(regression::fit(&Vec::from_iter(roles))?);
    }
    calibration.threshold = target.map(|target| threshold(&calibration, &trials, target));
    Some(calibration)
}
