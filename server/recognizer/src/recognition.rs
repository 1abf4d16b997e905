//! What a session reports. Times are in seconds from the start of the audio.

use serde::Serialize;

use crate::adapt::Paths;
use crate::confidence::Evidence;
use crate::digits::digits_of;
use crate::options::Settings;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a box would change the public type")]
pub enum Event {
    /// The best guess at the utterance in progress. It replaces the last one.
    Partial(Partial),
    /// An utterance of a live stream, or the whole of a file.
    Final(Recognition),
    /// A caller began to speak, or pressed a key, at this time: a prompt may be stopped. It comes once for each
    /// utterance, if [`Options::speech_events`](crate::Options::speech_events) asks for it.
    SpeechStarted(f64),
    /// An event of this channel, counted from 1. Only [`Channel::Each`](crate::Channel::Each) gives these.
    OfChannel(u32, Box<Event>),
}

impl Event {
    /// The channel that it names, if any, and the event itself.
    pub fn split(self) -> (Option<u32>, Self) {
        match self {
            Self::OfChannel(channel, event) => (Some(channel), *event),
            event => (None, event),
        }
    }

    /// Its result, if it is a final of any channel.
    pub fn as_final(&self) -> Option<&Recognition> {
        match self {
            Self::Final(recognition) => Some(recognition),
            Self::OfChannel(_, event) => event.as_final(),
            _ => None,
        }
    }
}

/// Why an answer is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Reason {
    NoSpeech,
    /// Something else was said, or digits that fail the pattern or the check digit.
    NotInGrammar,
    LowConfidence,
    /// There were too few digits or too many, or the caller was cut off.
    WrongLength,
}

/// What ended an utterance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Ending {
    #[default]
    EndOfAudio,
    Silence,
    NoInput,
    MaxSpeech,
    /// The `#` key, or the last key that the number has room for.
    Keypad,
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
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Recognition {
    /// The best words, accepted or not. Empty if there are none.
    pub text: String,
    /// Where a number is asked for, the number, accepted or not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digits: Option<String>,
    /// From 0 to 1, and 0 with no words. If it is `calibrated`, the chance that the whole answer is right.
    pub confidence: f32,
    /// Whether the model's confidences were fitted on held-out speakers, for this kind of graph.
    pub calibrated: bool,
    /// Whether there are words, the graph lets them end there, and the confidence reaches the threshold.
    pub accepted: bool,
    /// None if it is accepted.
    pub reason: Option<Reason>,
    pub words: Vec<Word>,
    /// The grammar's tags that the words pass, in order.
    pub tags: Vec<String>,
    /// Distinct word strings, best first. The first is the result itself. Empty with no words.
    pub alternatives: Vec<Alternative>,
    /// Where the audio that was searched begins.
    pub start: f64,
    /// Where it ends.
    pub end: f64,
    pub ended_by: Ending,
    /// Where each channel is recognised on its own, this result's, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<u32>,
    #[serde(skip)]
    pub(crate) evidence: Option<Box<Evidence>>,
    /// Whether it was recognised under a grammar, and not a language model.
    #[serde(skip)]
    pub(crate) has_grammar: bool,
    /// Whether only its confidence decides if it is accepted. Otherwise it is refused at any threshold.
    #[serde(skip)]
    pub(crate) depends_on_threshold: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Alternative {
    pub text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digits: Option<String>,
    /// The scaled acoustic log-likelihood plus the graph's log-probability. Higher is better.
    pub score: f64,
    pub confidence: f32,
    pub words: Vec<Word>,
    pub tags: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Word {
    pub word: String,
    /// Where a number is asked for, the digit or the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digit: Option<char>,
    /// Whether it was a keypad's tone.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub keypad: bool,
    pub start: f64,
    pub end: f64,
    /// From 0 to 1. If the result is calibrated, the chance that this word is right.
    pub confidence: f32,
    /// Empty unless the option `phones` asks for them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub phones: Vec<Phone>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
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
    /// Why the best one is refused at any threshold, if it is.
    pub(crate) refusal: Option<Reason>,
    /// The reason to give if there are no words, or the confidence is too low.
    pub(crate) doubt: Reason,
    /// Of the best one.
    pub(crate) evidence: Option<Box<Evidence>>,
    /// Empty unless the settings adapt.
    pub(crate) paths: Paths,
}

impl From<Recognition> for Candidates {
    fn from(Recognition { alternatives, reason, evidence, .. }: Recognition) -> Self {
        let doubt = reason.unwrap_or(Reason::LowConfidence);
        Self { alternatives, refusal: reason, doubt, evidence, paths: Paths::default() }
    }
}

impl Candidates {
    pub(crate) fn none(doubt: Reason) -> Self {
        Self {
            alternatives: Vec::new(),
            refusal: None,
            doubt,
            evidence: None,
            paths: Paths::default(),
        }
    }

    pub(crate) fn judge(self, settings: &Settings, start: f64, end: f64) -> Recognition {
        let Alternative { text, digits, confidence, words, tags, .. } =
            self.alternatives.first().cloned().unwrap_or_default();
        let is_doubted = words.is_empty() || confidence < settings.threshold;
        let reason = self.refusal.or(is_doubted.then_some(self.doubt));
        Recognition {
            text,
            digits: settings.is_dialled.then(|| digits.unwrap_or_default()),
            confidence,
            calibrated: settings.is_calibrated,
            accepted: reason.is_none(),
            reason,
            has_grammar: settings.has_grammar,
            depends_on_threshold: self.refusal.is_none() && !words.is_empty(),
            words,
            tags,
            alternatives: self.alternatives,
            start: to_millisecond(start),
            end: to_millisecond(end),
            ended_by: Ending::EndOfAudio,
            channel: None,
            evidence: self.evidence,
        }
    }

    /// The `count` best ways to take one alternative from each of consecutive stretches.
    pub(crate) fn join(stretches: &[Self], count: usize) -> Self {
        // Words that were found in mere noise must not spoil those of the speech around it.
        let is_speech = |stretch: &Self| stretch.doubt != Reason::NoSpeech;
        let has_speech = stretches.iter().any(is_speech);
        let stretches = Vec::from_iter(stretches.iter().filter(|it| is_speech(it) || !has_speech));
        let spoken = || stretches.iter().filter(|stretch| !stretch.alternatives.is_empty());
        let lists = Vec::from_iter(spoken().map(|stretch| &stretch.alternatives));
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
                let digits = chosen[0].digits.is_some().then(|| digits_of(&words));
                alternatives.push(Alternative { text, digits, score, confidence, words, tags });
            }
        }
        let first = spoken().next().or(stretches.first());
        Self {
            alternatives,
            refusal: spoken().find_map(|stretch| stretch.refusal),
            doubt: first.map_or(Reason::NoSpeech, |stretch| stretch.doubt),
            evidence: first.filter(|_| spoken().count() == 1).and_then(|it| it.evidence.clone()),
            paths: Paths::default(),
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
                digit: None,
                keypad: false,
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
                ..Alternative::default()
            }
        };
        let alternatives = alternatives.iter().map(alternative).collect();
        Candidates { alternatives, ..Candidates::none(Reason::LowConfidence) }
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
