//! Trial grammars, made up around each transcript, in the shapes that users write.
//!
//! A grammar's other choices are often the words that are spelled most like the spoken ones. So the trials show how
//! often the model confuses similar words, and what a near miss looks like when the spoken word is left out.

use std::collections::{BTreeSet, HashMap};

use otolith_recognizer::Grammar;
use otolith_recognizer::authoring::{phrase_loop, phrases, slots};
use rand::prelude::*;

use crate::ErrorCounts;

/// A word's neighbours are the nearest few among a sample of this many words.
const NEIGHBOURS: (usize, usize) = (25, 1500);
/// In a sequence of slots, the chance that a slot has other choices, may be skipped, or is followed by an optional one.
const SLOT_CHANCES: (f64, f64, f64) = (0.5, 0.15, 0.15);

pub(super) struct GrammarMaker<'a> {
    transcripts: Vec<&'a [String]>,
    vocabulary: Vec<&'a str>,
}

impl<'a> GrammarMaker<'a> {
    /// The other choices come from these transcripts, all of whose words the model must be able to say.
    pub(super) fn new(transcripts: Vec<&'a [String]>) -> Self {
        let mut counts = HashMap::<&str, usize>::new();
        transcripts
            .iter()
            .copied()
            .flatten()
            .for_each(|word| *counts.entry(word).or_default() += 1);
        let mut vocabulary = Vec::from_iter(counts.keys().copied());
        vocabulary.sort_by_key(|word| (std::cmp::Reverse(counts[word]), *word));
        vocabulary.truncate(NEIGHBOURS.1);
        Self { transcripts, vocabulary }
    }

    /// So many words that are not `word`. If they are to be `similar`, they are among those spelled most like it.
    fn others(&self, word: &str, count: usize, similar: bool, rng: &mut StdRng) -> Vec<&'a str> {
        let mut others = Vec::from_iter(self.vocabulary.iter().copied().filter(|it| *it != word));
        if similar {
            let length = |text: &str| text.chars().count();
            others.retain(|other| length(other).abs_diff(length(word)) <= length(word) / 2);
            others.shuffle(rng);
            others.sort_by_cached_key(|other| ErrorCounts::of_letters(word, other).errors());
            others.truncate(NEIGHBOURS.0);
        }
        others.choose_multiple(rng, count).copied().collect()
    }

    /// A grammar of a random shape, which allows the sentence `said` only if it is to be `answerable`.
    pub(super) fn make(
        &self,
        said: &[String],
        answerable: bool,
        rng: &mut StdRng,
    ) -> Option<Grammar> {
        match rng.random_range(0..if answerable { 5 } else { 3 }) {
            0 | 1 if said.len() <= 3 || !answerable => self.phrase_list(said, answerable, rng),
            0..3 => self.slot_sequence(said, answerable, rng),
            _ => self.word_loop(said, rng),
        }
    }

    /// A menu of from two to about fifty phrases.
    fn phrase_list(&self, said: &[String], answerable: bool, rng: &mut StdRng) -> Option<Grammar> {
        let is_alike = |other: &&&[String]| other.len().abs_diff(said.len()) <= 1 + said.len() / 2;
        let alike = Vec::from_iter(self.transcripts.iter().filter(is_alike));
        let count = rng.random_range(0.0..4.0f32).exp() as usize;
        let mut listed =
            BTreeSet::from_iter(alike.choose_multiple(rng, count).map(|it| it.join(" ")));
        if let [word] = said {
            listed.extend(
                self.others(word, count.min(8), rng.random(), rng).into_iter().map(String::from),
            );
        }
        if answerable {
            listed.insert(said.join(" "));
        } else {
            listed.remove(&said.join(" "));
        }
        phrases(&Vec::from_iter(listed.iter().map(String::as_str))).ok()
    }

    /// A sentence with choices and optional words, like an order. If it is not answerable, some spoken words are missing.
    fn slot_sequence(
        &self,
        said: &[String],
        answerable: bool,
        rng: &mut StdRng,
    ) -> Option<Grammar> {
        let count = if answerable { 0 } else { rng.random_range(1..=said.len().div_ceil(2)) };
        let (missing, mut sequence) = ((0..said.len()).choose_multiple(rng, count), Vec::new());
        for (place, word) in said.iter().enumerate() {
            let is_missing = missing.contains(&place);
            let has_choices = is_missing || rng.random_bool(SLOT_CHANCES.0);
            let count = if has_choices { rng.random_range(1..5) } else { 0 };
            let mut choices = self.others(word, count, count > 0 && rng.random_bool(0.3), rng);
            choices.extend((!is_missing).then_some(word.as_str()));
            choices.extend((said.len() > 1 && rng.random_bool(SLOT_CHANCES.1)).then_some(""));
            sequence.push(choices);
            if rng.random_bool(SLOT_CHANCES.2) {
                sequence.push(
                    [self.others(word, rng.random_range(1..4), false, rng), vec![""]].concat(),
                );
            }
        }
        slots(&sequence).ok()
    }

    /// The spoken words and some like them, in any order, as when a name is spelled.
    fn word_loop(&self, said: &[String], rng: &mut StdRng) -> Option<Grammar> {
        let (mut words, each) = (said.to_vec(), rng.random_range(4..80) / said.len() + 1);
        for word in said {
            words.extend(self.others(word, each, true, rng).into_iter().map(String::from));
        }
        phrase_loop(&words).ok()
    }
}
