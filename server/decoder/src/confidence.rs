//! Confidence from competing candidates (Li, Liu and Liu, equation 14).

use crate::WordSpan;

/// The paper's α. Costs already carry the acoustic scale.
const SHARPNESS: f64 = 1.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Hypothesis {
    pub cost: f64,
    /// This string's share of the weight of all candidates.
    pub confidence: f64,
    /// Each word with the share of the candidates that hold it at about the same time.
    pub words: Vec<(WordSpan, f64)>,
}

/// Whether `words` has the same word within half its length on either side.
fn holds(words: &[WordSpan], span: &WordSpan) -> bool {
    let margin = (span.end.0 - span.start.0).div_ceil(2);
    let first = words.partition_point(|other| other.start.0 + margin < span.start.0);
    words[first..]
        .iter()
        .take_while(|other| other.end.0 <= span.end.0 + margin)
        .any(|other| other.word == span.word)
}

/// `candidates` are costs with words, best first. All of them compete, however few are taken.
pub fn rank(candidates: &[(f64, Vec<WordSpan>)]) -> impl Iterator<Item = Hypothesis> {
    let weights: Vec<f64> =
        candidates.iter().map(|(cost, _)| (SHARPNESS * (candidates[0].0 - cost)).exp()).collect();
    let total: f64 = weights.iter().sum();
    candidates.iter().enumerate().map(move |(place, (cost, words))| {
        let support = |span: &WordSpan| {
            let holders =
                candidates.iter().zip(&weights).filter(|((_, words), _)| holds(words, span));
            holders.map(|(_, weight)| weight).sum::<f64>() / total
        };
        let words = words.iter().map(|span| (*span, support(span))).collect();
        Hypothesis { cost: *cost, confidence: weights[place] / total, words }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Frame, WordId};

    fn span(word: u32, start: u32, end: u32) -> WordSpan {
        WordSpan { word: WordId(word), start: Frame(start), end: Frame(end) }
    }

    #[test]
    fn a_word_is_supported_by_candidates_that_hold_it_nearby() {
        let cost = |weight: f64| 100.0 - weight.ln() / SHARPNESS;
        let candidates = [
            (cost(5.0), vec![span(1, 0, 20), span(2, 20, 40)]),
            (cost(3.0), vec![span(1, 2, 24), span(3, 24, 40)]),
            (cost(2.0), vec![span(2, 0, 20), span(1, 20, 40)]),
        ];
        let ranked = rank(&candidates).take(2).collect::<Vec<_>>();
        let shares = |hypothesis: &Hypothesis| {
            [hypothesis.confidence, hypothesis.words[0].1, hypothesis.words[1].1]
        };
        let tenths: Vec<_> = ranked
            .iter()
            .map(|hypothesis| shares(hypothesis).map(|share| (share * 1e4).round() / 1e3))
            .collect();
        assert_eq!(tenths, [[5.0, 8.0, 5.0], [3.0, 8.0, 3.0]]);
    }
}
