//! What a session reports. Times are in seconds from the start of the audio.

use serde::Serialize;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The best guess at the utterance in progress. It replaces the last one.
    Partial(Partial),
    /// An utterance of a live stream, or the whole of a file.
    Final(Recognition),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Partial {
    pub text: String,
    /// How far the audio has been searched.
    pub end: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Recognition {
    /// The best words, accepted or not. Empty if there are none.
    pub text: String,
    /// From 0 to 1: the share of all candidates' weight that this very string has. 0 with no words.
    pub confidence: f32,
    /// Whether there are words, the graph lets them end there, and the confidence reaches the threshold.
    pub accepted: bool,
    pub words: Vec<Word>,
    /// The grammar's tags that the words pass, in order.
    pub tags: Vec<String>,
    /// Distinct word strings, best first. The first is the result itself. Empty with no words.
    pub alternatives: Vec<Alternative>,
    /// Where the audio that was searched begins.
    pub start: f64,
    /// Where it ends.
    pub end: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Alternative {
    pub text: String,
    /// The scaled acoustic log-likelihood plus the graph's log-probability. Higher is better.
    pub score: f64,
    pub confidence: f32,
    pub words: Vec<Word>,
    pub tags: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Word {
    pub word: String,
    pub start: f64,
    pub end: f64,
    /// From 0 to 1: the share of the candidates that hold this word at about this time.
    pub confidence: f32,
    /// Empty unless [`Options::phones`](crate::Options::phones) asks for them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub phones: Vec<Phone>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Phone {
    pub phone: String,
    pub start: f64,
    pub end: f64,
}

pub(crate) fn text_of(words: &[Word]) -> String {
    words.iter().map(|word| word.word.as_str()).collect::<Vec<_>>().join(" ")
}

/// Keeps times such as 0.07 from printing as 0.07000000000000001.
pub(crate) fn to_millisecond(seconds: f64) -> f64 {
    (seconds * 1000.0).round() / 1000.0
}

/// The candidates for one stretch of audio, before a verdict on them.
pub(crate) struct Candidates {
    /// Best first. Empty if the best has no words.
    pub(crate) alternatives: Vec<Alternative>,
    /// Whether the best one ends where the graph allows.
    pub(crate) complete: bool,
}

impl Candidates {
    pub(crate) fn judge(self, threshold: f32, start: f64, end: f64) -> Recognition {
        let Alternative { text, confidence, words, tags, .. } =
            self.alternatives.first().cloned().unwrap_or_default();
        let accepted = self.complete && !words.is_empty() && confidence >= threshold;
        let (start, end) = (to_millisecond(start), to_millisecond(end));
        Recognition {
            text,
            confidence,
            accepted,
            words,
            tags,
            alternatives: self.alternatives,
            start,
            end,
        }
    }

    /// The `count` best ways to take one alternative from each of consecutive stretches.
    pub(crate) fn join(stretches: &[Self], count: usize) -> Self {
        let lists: Vec<&[Alternative]> = stretches
            .iter()
            .map(|stretch| &stretch.alternatives[..])
            .filter(|list| !list.is_empty())
            .collect();
        let mut best: Vec<(f64, Vec<&Alternative>)> =
            if lists.is_empty() { vec![] } else { vec![(0.0, vec![])] };
        for list in lists {
            let pairs = best.iter().flat_map(|(score, chosen)| {
                list.iter().map(move |next| (score + next.score, chosen, next))
            });
            let mut pairs: Vec<_> = pairs.collect();
            pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
            best = pairs
                .into_iter()
                .take(count)
                .map(|(score, chosen, next)| (score, [chosen, &[next][..]].concat()))
                .collect();
        }
        let mut alternatives: Vec<Alternative> = Vec::new();
        for (score, chosen) in best {
            let words: Vec<Word> =
                chosen.iter().flat_map(|part| part.words.iter().cloned()).collect();
            let tags = chosen.iter().flat_map(|part| part.tags.iter().cloned()).collect();
            // A product would fall with length, until no long file could be accepted.
            let total: f32 = chosen.iter().map(|part| part.confidence).sum();
            let (text, confidence) = (text_of(&words), total / chosen.len() as f32);
            if alternatives.iter().all(|earlier| earlier.text != text) {
                alternatives.push(Alternative { text, score, confidence, words, tags });
            }
        }
        Self {
            alternatives,
            complete: stretches
                .iter()
                .all(|stretch| stretch.complete || stretch.alternatives.is_empty()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stretch(alternatives: &[(&str, f64, f32)]) -> Candidates {
        let alternative = |&(text, score, confidence): &(&str, f64, f32)| {
            let words = text.split(' ').map(|word| Word {
                word: word.into(),
                start: 0.0,
                end: 0.0,
                phones: Vec::new(),
                confidence,
            });
            Alternative {
                text: text.into(),
                score,
                confidence,
                words: words.collect(),
                tags: Vec::new(),
            }
        };
        Candidates { alternatives: alternatives.iter().map(alternative).collect(), complete: true }
    }

    #[test]
    fn joined_alternatives_are_the_best_distinct_combinations() {
        let first = stretch(&[("a b", -1.0, 0.5), ("a", -2.0, 0.25)]);
        let second = stretch(&[("c", -10.0, 0.5), ("b c", -10.5, 0.25), ("d", -20.0, 0.125)]);
        let joined = Candidates::join(&[first, stretch(&[]), second], 5);
        let found: Vec<_> = joined
            .alternatives
            .iter()
            .map(|one| (one.text.as_str(), one.score, one.confidence))
            .collect();
        assert_eq!(
            found,
            [
                ("a b c", -11.0, 0.5),
                ("a b b c", -11.5, 0.375),
                ("a c", -12.0, 0.375),
                ("a b d", -21.0, 0.3125)
            ]
        );
    }
}
