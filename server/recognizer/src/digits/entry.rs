//! From a network's words, and from keys, to the digits of an answer.

use std::sync::Arc;

use otolith_decoder::{Frame, WordId, WordSpan};
use otolith_signal::keypad::Key;

use super::{Automaton, Meaning, Standing};
use crate::recognition::{Candidates, Reason, text_of, to_millisecond};
use crate::{Alternative, Word};

/// It ends an entry, and is no part of the number.
pub(crate) const END_KEY: char = '#';
/// The confidence of a key that was only just heard, and the most that a number with one has.
const UNCLEAR_KEY: f32 = 0.25;

/// What a graph of digits knows of its words.
pub(crate) struct Dialling {
    pub(crate) automaton: Arc<Automaton>,
    /// Of the word whose label is the place here plus one.
    pub(crate) meanings: Vec<Meaning>,
    /// Whether answers are numbers, which may be keyed. Otherwise they are the words as they were said.
    pub(crate) is_dialled: bool,
}

pub(crate) fn digits_of(words: &[Word]) -> String {
    let digits: String = words.iter().filter_map(|word| word.digit).collect();
    digits.trim_end_matches(END_KEY).to_owned()
}

impl Dialling {
    fn meaning(&self, word: WordId) -> Meaning {
        self.meanings[word.0 as usize - 1]
    }

    pub(crate) fn digit(&self, word: WordId) -> Option<char> {
        if let Meaning::Digit(digit) = self.meaning(word) {
            Some((b'0' + digit).into())
        } else {
            None
        }
    }

    /// The first word for the same digit.
    pub(crate) fn usual(&self, word: WordId) -> WordId {
        let first = self.meanings.iter().position(|&other| other == self.meaning(word));
        first.map_or(word, |place| WordId(place as u32 + 1))
    }

    /// One span for each digit. Those of "double five" share its time.
    pub(crate) fn spell_out(&self, spans: &[WordSpan]) -> Vec<WordSpan> {
        let (mut digits, mut repeat) = (Vec::new(), None);
        for span in spans {
            if let Meaning::Repeat(count) = self.meaning(span.word) {
                repeat = Some((u32::from(count), span.start));
                continue;
            }
            let (count, start) = repeat.take().unwrap_or((1, span.start));
            let edge = |part: u32| Frame(start.0 + (span.end.0 - start.0) * part / count);
            digits.extend((0..count).map(|part| WordSpan {
                start: edge(part),
                end: edge(part + 1),
                ..*span
            }));
        }
        digits
    }

    pub(crate) fn digits(&self, words: &[(WordId, Frame)]) -> String {
        let spans: Vec<_> =
            words.iter().map(|&(word, at)| WordSpan { word, start: at, end: at }).collect();
        self.spell_out(&spans).iter().filter_map(|span| self.digit(span.word)).collect()
    }

    /// Why these digits are no answer, if they are not.
    pub(crate) fn objection(&self, digits: &str) -> Option<Reason> {
        (!self.automaton.allows(digits)).then(|| match self.automaton.allows_length(digits.len()) {
            true => Reason::NotInGrammar,
            false => Reason::WrongLength,
        })
    }

    /// Whether the keys alone are a number that can have no more digits.
    fn is_full(&self, keys: &[Key]) -> bool {
        let keyed = String::from_iter(keys.iter().map(|key| key.key));
        self.automaton.standing(keyed.trim_end_matches(END_KEY)) == Standing::Full
    }

    pub(crate) fn is_ended(&self, keys: &[Key]) -> bool {
        keys.iter().any(|key| key.key == END_KEY) || self.is_full(keys)
    }

    /// Puts the keys among the digits that were said, which no rule has narrowed yet.
    pub(crate) fn with_keys(&self, mut said: Candidates, keys: &[Key]) -> Candidates {
        if said.alternatives.is_empty() || said.doubt == Reason::NoSpeech || self.is_full(keys) {
            let certain = Alternative { confidence: 1.0, ..Alternative::default() };
            said = Candidates {
                alternatives: vec![certain],
                ..Candidates::none(Reason::LowConfidence)
            };
        }
        for alternative in &mut said.alternatives {
            let words = &mut alternative.words;
            words.extend(keys.iter().map(|&Key { key, start, end, is_clear }| Word {
                word: key.into(),
                digit: Some(key),
                keypad: true,
                start: to_millisecond(start),
                end: to_millisecond(end),
                confidence: if is_clear { 1.0 } else { UNCLEAR_KEY },
                phones: Vec::new(),
            }));
            words.sort_by(|a, b| a.start.total_cmp(&b.start));
            (alternative.text, alternative.digits) = (text_of(words), Some(digits_of(words)));
            if self.objection(alternative.digits.as_deref().unwrap_or_default()).is_some() {
                alternative.confidence = 0.0;
            } else if !keys.iter().all(|key| key.is_clear) {
                alternative.confidence *= UNCLEAR_KEY;
            }
        }
        let objection = |it: &Alternative| self.objection(it.digits.as_deref()?);
        let mut place = 0;
        said.alternatives.retain(|it| (place == 0 || objection(it).is_none(), place += 1).0);
        Candidates { refusal: objection(&said.alternatives[0]).or(said.refusal), ..said }
    }
}
