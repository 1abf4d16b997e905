//! Finds where the words of a path begin and end.
//!
//! Determinising HCLG moves a word's label away from its sounds, so times come from the path's phones.

use otolith_acoustic::{PhoneId, Transition, TransitionId, Transitions};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Frame, Path, WordId};

/// The place in a word that a position-dependent phone stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhonePosition {
    Begin,
    Internal,
    End,
    Singleton,
    Nonword,
}

impl PhonePosition {
    pub const ALL: [Self; 5] =
        [Self::Begin, Self::Internal, Self::End, Self::Singleton, Self::Nonword];

    /// Of the phone at `place` in a word of `length` phones.
    pub fn of(place: usize, length: usize) -> Self {
        match (place == 0, place + 1 == length) {
            (true, true) => Self::Singleton,
            (true, false) => Self::Begin,
            (false, true) => Self::End,
            (false, false) => Self::Internal,
        }
    }

    /// As Kaldi's `word_boundary.int` has it.
    pub fn name(self) -> &'static str {
        ["begin", "internal", "end", "singleton", "nonword"][self as usize]
    }

    /// The ending of a phone's name.
    pub fn suffix(self) -> &'static str {
        ["_B", "_I", "_E", "_S", ""][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WordSpan {
    pub word: WordId,
    pub start: Frame,
    /// The first frame after the word.
    pub end: Frame,
}

#[derive(Clone, Copy)]
pub struct PhoneSpan {
    pub phone: PhoneId,
    pub start: Frame,
    /// The first frame after the phone.
    pub end: Frame,
}

/// Uses phone positions if it has them, then pronunciations, and failing both the labels' own frames.
#[derive(Clone, Default)]
pub struct WordAligner {
    positions: FxHashMap<PhoneId, PhonePosition>,
    pronunciations: FxHashMap<WordId, Vec<Vec<PhoneId>>>,
    silences: Vec<PhoneId>,
}

/// `steps` has one transition for each frame.
pub fn split_into_phones(steps: &[TransitionId], transitions: &Transitions) -> Vec<PhoneSpan> {
    let mut phones: Vec<PhoneSpan> = Vec::new();
    let mut exit: Option<&Transition> = None;
    for (frame, &id) in (0..).zip(steps) {
        let step = &transitions[id];
        // Kaldi's graphs put a state's self-loop after the arc that leaves it.
        let goes_on = exit.is_none_or(|exit| {
            step.is_self_loop() && (step.phone, step.from) == (exit.phone, exit.from)
        });
        match phones.last_mut() {
            Some(phone) if goes_on && phone.phone == step.phone => phone.end = Frame(frame + 1),
            _ => {
                phones.push(PhoneSpan {
                    phone: step.phone,
                    start: Frame(frame),
                    end: Frame(frame + 1),
                });
                exit = None;
            }
        }
        exit = exit.or(step.ends_phone.then_some(step));
    }
    phones
}

impl WordAligner {
    /// `silences` are the phones that may stand between words.
    pub fn new(silences: Vec<PhoneId>, positions: &[(PhoneId, PhonePosition)]) -> Self {
        Self { silences, positions: positions.iter().copied().collect(), ..Self::default() }
    }

    pub fn add_pronunciation(&mut self, word: WordId, phones: Vec<PhoneId>) {
        self.pronunciations.entry(word).or_default().push(phones);
    }

    /// How many words of an unfinished path have begun to sound. A graph may give a label before that.
    pub fn words_begun(&self, path: &Path, transitions: &Transitions) -> usize {
        let phones = split_into_phones(&path.transitions, transitions);
        let mut sounds = phones.iter().filter(|span| !self.silences.contains(&span.phone));
        if sounds.clone().next().is_none() {
            return 0;
        }
        if !self.positions.is_empty() {
            let begins = |span: &&PhoneSpan| {
                matches!(
                    self.positions.get(&span.phone),
                    Some(PhonePosition::Begin | PhonePosition::Singleton)
                )
            };
            return phones.iter().filter(begins).count().min(path.words.len());
        }
        let shortest = |word: &WordId| {
            self.pronunciations.get(word).into_iter().flatten().map(Vec::len).min().unwrap_or(1)
        };
        path.words
            .iter()
            .take_while(|(word, _)| sounds.by_ref().take(shortest(word)).count() > 0)
            .count()
    }

    /// One span for each word of the path, in order and without overlap.
    pub fn align(&self, path: &Path, transitions: &Transitions) -> Vec<WordSpan> {
        let phones = split_into_phones(&path.transitions, transitions);
        let spans = self
            .by_positions(path, &phones)
            .or_else(|| self.by_pronunciations(path, &phones))
            .unwrap_or_else(|| self.by_labels(path, &phones));
        path.words
            .iter()
            .zip(spans)
            .map(|(&(word, _), (start, end))| WordSpan { word, start, end })
            .collect()
    }

    fn by_positions(&self, path: &Path, phones: &[PhoneSpan]) -> Option<Vec<(Frame, Frame)>> {
        let mut spans: Vec<(Frame, Frame)> = Vec::new();
        for phone in phones {
            match self.positions.get(&phone.phone)? {
                PhonePosition::Begin | PhonePosition::Singleton => {
                    spans.push((phone.start, phone.end))
                }
                PhonePosition::Internal | PhonePosition::End => spans.last_mut()?.1 = phone.end,
                PhonePosition::Nonword => {}
            }
        }
        // A path that stops early may have begun a word whose label is yet to come.
        (spans.len() == path.words.len() || spans.len() == path.words.len() + 1).then_some(spans)
    }

    /// A search over how many words and phones have been matched.
    fn by_pronunciations(&self, path: &Path, phones: &[PhoneSpan]) -> Option<Vec<(Frame, Frame)>> {
        let (mut stack, mut seen) = (vec![(0usize, 0, None)], FxHashSet::default());
        let mut spans = Vec::new();
        while let Some((words, at, matched)) = stack.pop() {
            if !seen.insert((words, at)) {
                continue;
            }
            spans.truncate(words - usize::from(Option::is_some(&matched)));
            spans.extend(matched);
            let rest = &phones[at..];
            if rest.first().is_some_and(|phone| self.silences.contains(&phone.phone)) {
                stack.push((words, at + 1, None));
            }
            let Some((word, _)) = path.words.get(words) else {
                if rest.is_empty() {
                    return Some(spans);
                }
                continue;
            };
            for pronunciation in self.pronunciations.get(word)? {
                if let Some(spoken @ [first, ..]) = rest.get(..pronunciation.len())
                    && spoken.iter().map(|phone| &phone.phone).eq(pronunciation)
                {
                    stack.push((
                        words + 1,
                        at + spoken.len(),
                        Some((first.start, spoken[spoken.len() - 1].end)),
                    ));
                }
            }
        }
        None
    }

    /// A word takes the phones from the one that carries its label up to the next word's, less silence.
    fn by_labels(&self, path: &Path, phones: &[PhoneSpan]) -> Vec<(Frame, Frame)> {
        let carrier = |word: usize| {
            path.words
                .get(word)
                .map_or(phones.len(), |&(_, at)| phones.partition_point(|phone| phone.end <= at))
        };
        let span = |word: usize| {
            let own = &phones[carrier(word)..carrier(word + 1)];
            let mut sounds = own.iter().filter(|phone| !self.silences.contains(&phone.phone));
            let at = phones
                .get(carrier(word))
                .map_or(Frame(path.transitions.len() as u32), |phone| phone.start);
            match (sounds.next(), sounds.next_back()) {
                (Some(first), last) => (first.start, last.unwrap_or(first).end),
                (None, _) => (at, own.last().map_or(at, |phone| phone.end)),
            }
        };
        (0..path.words.len()).map(span).collect()
    }
}
