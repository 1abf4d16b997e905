//! A session's events as Vosk's replies, of which each audio frame gets exactly one.

use std::collections::VecDeque;
use std::ops::Range;

use otolith_recognizer::{Alternative, Ending, Event, Recognition, Word};
use serde::Serialize;
use serde_json::json;

use crate::error::Problem;
use crate::refusal::{is_speech, must_withhold};

/// What Vosk calls speech that is in no phrase.
pub(super) const UNKNOWN: &str = "[unk]";

#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    pub(super) has_words: bool,
    pub(super) has_alternatives: bool,
    /// Whether the client set a threshold.
    pub(super) has_threshold: bool,
}

#[derive(Clone, Serialize)]
struct Timed {
    conf: f32,
    end: f64,
    start: f64,
    word: String,
}

#[derive(Default)]
struct Guess {
    confidence: f32,
    words: Vec<Timed>,
}

#[derive(Serialize)]
struct Written {
    #[serde(skip_serializing_if = "Option::is_none")]
    confidence: Option<f32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    result: Vec<Timed>,
    text: String,
}

#[derive(Serialize)]
struct Listed {
    alternatives: Vec<Written>,
}

struct Final {
    /// Best first, and never empty.
    guesses: Vec<Guess>,
    ends_call: bool,
}

#[derive(Default)]
pub(super) struct Replies {
    pub(super) style: Style,
    /// The seconds of the socket's earlier calls.
    pub(super) clock: f64,
    partial: String,
    finals: VecDeque<Final>,
}

/// FreeSWITCH searches a reply for `""` and for `"partial"`, so no word may put those there.
fn encode(reply: &impl Serialize) -> String {
    let text = serde_json::to_string(reply).expect("it is plain data");
    let text = text.replace(r"\\", r"\u005c").replace(r#"\""#, r"\u0022");
    text.replace(r#":"partial""#, r#":"\u0070artial""#)
}

/// Jigasi fails on a reply that has no text.
pub(super) fn failure(problem: Problem) -> String {
    encode(&json!({"text": "", "error": problem}))
}

impl Replies {
    fn timed(&self, word: String, time: Range<f64>, conf: f32) -> Timed {
        let [start, end] = [time.start, time.end].map(|it| ((self.clock + it) * 1e3).round() / 1e3);
        Timed { conf, end, start, word }
    }

    /// Refused speech gives `[unk]` and not an empty text, because Asterisk goes on listening until it gets a word.
    fn guesses(&self, recognition: Recognition) -> Vec<Guess> {
        if !is_speech(&recognition) {
            return vec![Guess::default()];
        }
        if must_withhold(&recognition, self.style.has_threshold) || recognition.words.is_empty() {
            let Recognition { words, start, end, confidence, .. } = recognition;
            let (start, end) =
                (words.first().map_or(start, |it| it.start), words.last().map_or(end, |it| it.end));
            let confidence = 1.0 - confidence;
            return vec![Guess {
                confidence,
                words: vec![self.timed(UNKNOWN.into(), start..end, confidence)],
            }];
        }
        let timed = |it: Word| self.timed(it.word, it.start..it.end, it.confidence);
        let guess = |Alternative { confidence, words, .. }| Guess {
            confidence,
            words: words.into_iter().map(timed).collect(),
        };
        recognition.alternatives.into_iter().map(guess).collect()
    }

    pub(super) fn note(&mut self, event: Event) {
        match event {
            Event::Partial(partial) => self.partial = partial.text,
            Event::Final(recognition) => {
                let ends_call = recognition.ended_by == Ending::EndOfAudio;
                self.partial.clear();
                self.finals.push_back(Final { guesses: self.guesses(recognition), ends_call });
            }
            _ => {}
        }
    }

    /// The next `count` finals as one. Only the last with words keeps its alternatives.
    fn joined(&mut self, count: usize) -> String {
        let mut finals = Vec::from_iter(self.finals.drain(..count).map(|it| it.guesses));
        finals.retain(|guesses| !guesses[0].words.is_empty());
        let last = finals.pop().unwrap_or_else(|| vec![Guess::default()]);
        let Style { has_words, has_alternatives, .. } = self.style;
        let write = |guess: &Guess| {
            let parts = || finals.iter().map(|guesses| &guesses[0]).chain([guess]);
            let words = || parts().flat_map(|part| &part.words);
            Written {
                confidence: has_alternatives.then(|| parts().map(|it| it.confidence).product()),
                result: words().filter(|_| has_words).cloned().collect(),
                text: Vec::from_iter(words().map(|it| it.word.as_str())).join(" "),
            }
        };
        match has_alternatives {
            true => encode(&Listed { alternatives: last.iter().map(write).collect() }),
            false => encode(&write(&last[0])),
        }
    }

    /// One for each of the frames, and then one more if the client `wants_final`.
    pub(super) fn take(&mut self, frames: usize, wants_final: bool) -> Vec<String> {
        let kept = usize::from(wants_final && self.finals.back().is_some_and(|it| it.ends_call));
        let mut replies = Vec::from_iter((0..frames).rev().map(|later| {
            match (self.finals.len() - kept).min(if later == 0 { usize::MAX } else { 1 }) {
                0 => encode(&json!({"partial": self.partial})),
                count => self.joined(count),
            }
        }));
        replies.extend(wants_final.then(|| self.joined(self.finals.len())));
        replies
    }

    /// What was heard of a call that the server has had to end.
    pub(super) fn leftover(&mut self) -> Vec<String> {
        self.take(0, !self.finals.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_word_makes_a_final_look_empty_or_partial() {
        for word in ["partial", "5\"", "\"partial\"", "\\", "\\\"", "\"\"", "a\\\":\"partial"] {
            let reply = json!({"text": word, "result": [{"word": word}]});
            let text = encode(&reply);
            assert!(!text.contains(r#""""#) && !text.contains(r#""partial""#), "{text}");
            assert_eq!(serde_json::from_str::<serde_json::Value>(&text).unwrap(), reply);
        }
    }
}
