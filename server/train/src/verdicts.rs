//! Answers set against what was said, and how well their confidences tell right from wrong.

use otolith_recognizer::Recognition;
use otolith_recognizer::authoring::{Numerals, depends_on_threshold};
use serde::Serialize;

use crate::ErrorCounts;
use crate::score::{pair_up, words};

const BINS: usize = 10;

/// A string or a word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scored {
    pub confidence: f32,
    pub is_right: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// False if the answer should have been a refusal: nothing was said, or no number where one was asked for.
    pub is_answerable: bool,
    pub counts: ErrorCounts,
    /// The place of the right answer among the alternatives, from 0.
    pub rank: Option<usize>,
    pub is_accepted: bool,
    /// False if it would be refused at any threshold, as an answer with no words or of the wrong length is.
    pub depends_on_threshold: bool,
    pub string: Scored,
    pub words: Vec<Scored>,
}

impl Verdict {
    /// The number that a transcript says, if it says nothing else.
    pub fn number_in(transcript: &str, numerals: &Numerals) -> Option<String> {
        numerals.read(&words(transcript))
    }

    pub fn is_accepted_at(&self, threshold: f32) -> bool {
        self.depends_on_threshold && self.string.confidence >= threshold
    }

    /// With `numerals`, digits are compared and not words.
    pub fn of(transcript: &str, recognition: &Recognition, numerals: Option<&Numerals>) -> Self {
        let figures = |number: &str| number.chars().map(String::from).collect::<Vec<_>>();
        let number = numerals.and_then(|numerals| Self::number_in(transcript, numerals));
        let figure = |word: String| {
            numerals.and_then(|it| it.digit(&word)).map_or(word, |it| it.to_string())
        };
        let said = number
            .as_deref()
            .map_or_else(|| words(transcript).into_iter().map(figure).collect(), figures);
        let tokens = |text: &str, digits: Option<&str>| digits.map_or_else(|| words(text), figures);
        let heard = tokens(&recognition.text, recognition.digits.as_deref());
        let is_answerable = !said.is_empty() && numerals.is_some() == number.is_some();
        let rank = (recognition.alternatives.iter())
            .position(|it| is_answerable && tokens(&it.text, it.digits.as_deref()) == said);
        let pairs = pair_up(&said, &heard).into_iter().rev().filter(|(_, heard)| !heard.is_empty());
        let scored = pairs.zip(&recognition.words).map(|((said, heard), word)| Scored {
            confidence: word.confidence,
            is_right: said == heard,
        });
        Self {
            is_answerable,
            counts: ErrorCounts::of(&said.join(" "), &heard.join(" ")),
            rank,
            is_accepted: recognition.accepted,
            depends_on_threshold: depends_on_threshold(recognition),
            string: Scored { confidence: recognition.confidence, is_right: rank == Some(0) },
            words: scored.collect(),
        }
    }
}

/// The answers whose confidences fall in one tenth of the range.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bin {
    pub count: usize,
    pub confidence: f64,
    pub share_right: f64,
}

/// What one threshold accepts. The shares are from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct OperatingPoint {
    pub threshold: f32,
    pub right_accepted: f64,
    pub wrong_accepted: f64,
    /// Of what is accepted.
    pub accuracy: f64,
}

impl Scored {
    /// Those that hold any answer.
    pub fn bins(all: &[Self]) -> Vec<Bin> {
        let bin = |number: usize| {
            let own = all
                .iter()
                .filter(|it| ((it.confidence * BINS as f32) as usize).min(BINS - 1) == number);
            let count = own.clone().count();
            (count > 0).then(|| Bin {
                count,
                confidence: own.clone().map(|it| f64::from(it.confidence)).sum::<f64>()
                    / count as f64,
                share_right: own.filter(|it| it.is_right).count() as f64 / count as f64,
            })
        };
        (0..BINS).filter_map(bin).collect()
    }

    /// The mean gap between a bin's confidence and its share of right answers.
    pub fn calibration_error(all: &[Self]) -> f64 {
        let gap = |bin: &Bin| bin.count as f64 * (bin.confidence - bin.share_right).abs();
        Self::bins(all).iter().map(gap).sum::<f64>() / all.len().max(1) as f64
    }

    /// A point for each distinct confidence, from the strictest threshold down.
    pub fn trade_off(all: &[Self]) -> Vec<OperatingPoint> {
        let mut sorted = all.to_vec();
        sorted.sort_by(|a, b| b.confidence.total_cmp(&a.confidence));
        let rights = |some: &[Self]| some.iter().filter(|it| it.is_right).count();
        let (all_right, mut right, mut taken) = (rights(all), 0, 0);
        let point = |equals: &[Self]| {
            (right, taken) = (right + rights(equals), taken + equals.len());
            OperatingPoint {
                threshold: equals[0].confidence,
                right_accepted: right as f64 / all_right.max(1) as f64,
                wrong_accepted: (taken - right) as f64 / (all.len() - all_right).max(1) as f64,
                accuracy: right as f64 / taken as f64,
            }
        };
        sorted.chunk_by(|a, b| a.confidence == b.confidence).map(point).collect()
    }

    /// The strictest threshold that accepts this share of the right answers. At 1, nothing is refused.
    pub fn accepting(all: &[Self], share: f64) -> Option<OperatingPoint> {
        let points = Self::trade_off(all);
        points
            .iter()
            .find(|point| share < 1.0 && point.right_accepted >= share)
            .or(points.last())
            .copied()
    }
}

/// What Li, Liu and Liu report of a recogniser, in per cent.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DigitFigures {
    /// The strings that are among the best one, two, three and four.
    pub among_best: [f64; 4],
    /// Of substitutions, insertions and deletions.
    pub error_shares: [f64; 3],
    /// With 100, 95 and 90 % of right answers accepted: the wrong ones accepted, and the accuracy of what is.
    pub string_rejection: [[f64; 2]; 3],
    pub digit_rejection: [[f64; 2]; 3],
}

impl DigitFigures {
    pub fn of(verdicts: &[Verdict]) -> Self {
        let (share, mut counts) = (
            |part: usize, all: usize| 100.0 * part as f64 / all.max(1) as f64,
            ErrorCounts::default(),
        );
        verdicts.iter().for_each(|verdict| counts += verdict.counts);
        let among =
            |best| verdicts.iter().filter(|it| it.rank.is_some_and(|rank| rank < best)).count();
        let rejection = |all: Vec<Scored>| {
            let point = |share| Scored::accepting(&all, share);
            [1.0, 0.95, 0.9].map(|share| {
                point(share).map_or([0.0; 2], |it| [100.0 * it.wrong_accepted, 100.0 * it.accuracy])
            })
        };
        Self {
            among_best: [1, 2, 3, 4].map(|best| share(among(best), verdicts.len())),
            error_shares: [counts.substitutions, counts.insertions, counts.deletions]
                .map(|own| share(own, counts.errors())),
            string_rejection: rejection(verdicts.iter().map(|it| it.string).collect()),
            digit_rejection: rejection(verdicts.iter().flat_map(|it| it.words.clone()).collect()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answers(groups: &[(f32, usize, usize)]) -> Vec<Scored> {
        let group = |&(confidence, right, wrong): &(f32, usize, usize)| {
            (0..right + wrong).map(move |at| Scored { confidence, is_right: at < right })
        };
        groups.iter().flat_map(group).collect()
    }

    #[test]
    fn the_calibration_error_is_the_mean_gap_of_the_bins() {
        assert!(
            Scored::calibration_error(&answers(&[(0.9, 9, 1), (0.25, 1, 3), (1.0, 0, 0)])) < 1e-6
        );
        let error = Scored::calibration_error(&answers(&[(1.0, 5, 5), (0.0, 3, 27)]));
        assert!((error - (10.0 * 0.5 + 30.0 * 0.1) / 40.0).abs() < 1e-6);
    }

    #[test]
    fn a_threshold_is_found_for_a_share_of_right_answers() {
        let all = answers(&[(0.3, 1, 2), (0.9, 18, 1), (0.6, 1, 1), (0.1, 0, 4)]);
        let at = |share| {
            Scored::accepting(&all, share).map(|it| (it.threshold, it.wrong_accepted, it.accuracy))
        };
        assert_eq!(at(0.9), Some((0.9, 0.125, 18.0 / 19.0)));
        assert_eq!(at(0.95), Some((0.6, 0.25, 19.0 / 21.0)));
        assert_eq!(at(1.0), Some((0.1, 1.0, 20.0 / 28.0)));
    }
}
