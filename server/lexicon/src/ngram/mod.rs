//! Back-off n-gram models, of words or of phones.

mod arpa;
mod estimate;
mod prune;

use std::ops::Range;

pub use estimate::{EstimateError, Smoothing};

pub(crate) const START: &str = "<s>";
pub(crate) const END: &str = "</s>";
/// What ARPA files write for a probability of zero.
const LOG10_ZERO: f32 = -99.0;
const HIGHEST_ORDER: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ngram<'a> {
    /// Indices into [`NgramModel::words`]: the history, then the word.
    pub words: &'a [u32],
    /// Always finite: zero is -99.
    pub log10_probability: f32,
    pub log10_backoff: f32,
}

/// Every word is a unigram, and every n-gram's history is an n-gram too.
#[derive(Clone, Debug, PartialEq)]
pub struct NgramModel {
    words: Vec<String>,
    tables: Vec<Table>,
}

impl NgramModel {
    pub fn order(&self) -> usize {
        self.tables.len()
    }

    /// Includes `<s>` and `</s>`.
    pub fn words(&self) -> &[String] {
        &self.words
    }

    /// The n-grams of `n` words, sorted by their indices. There are none beyond the order.
    pub fn ngrams(&self, n: usize) -> impl Iterator<Item = Ngram<'_>> {
        self.tables.get(n.wrapping_sub(1)).into_iter().flat_map(Table::iter)
    }

    /// The history's newest word is its last. A word outside the model gets minus infinity.
    pub fn log10_probability(&self, history: &[u32], word: u32) -> f32 {
        let recent = &history[history.len().saturating_sub(self.order() - 1)..];
        let longest = [recent, &[word]].concat();
        let mut backoff = 0.0;
        for dropped in 0..longest.len() {
            if let Some(ngram) = self.find(&longest[dropped..]) {
                return backoff + ngram.log10_probability;
            }
            backoff += self.find(&recent[dropped..]).map_or(0.0, |ngram| ngram.log10_backoff);
        }
        f32::NEG_INFINITY
    }

    fn find(&self, words: &[u32]) -> Option<Ngram<'_>> {
        let table = self.tables.get(words.len().checked_sub(1)?)?;
        let index = partition_point(0..table.len(), |index| table.words(index) < words);
        (index < table.len() && table.words(index) == words).then(|| table.get(index))
    }
}

/// The first index in `range` that is not `before` the one sought.
pub(crate) fn partition_point(mut range: Range<usize>, before: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start + range.len() / 2;
        if before(middle) { range.start = middle + 1 } else { range.end = middle }
    }
    range.start
}

/// The n-grams of one length.
#[derive(Clone, Debug, PartialEq)]
struct Table {
    n: usize,
    words: Vec<u32>,
    log10_probabilities: Vec<f32>,
    log10_backoffs: Vec<f32>,
}

impl Table {
    fn new(n: usize) -> Self {
        Self { n, words: Vec::new(), log10_probabilities: Vec::new(), log10_backoffs: Vec::new() }
    }

    fn len(&self) -> usize {
        self.log10_probabilities.len()
    }

    fn words(&self, index: usize) -> &[u32] {
        &self.words[index * self.n..][..self.n]
    }

    fn get(&self, index: usize) -> Ngram<'_> {
        Ngram {
            words: self.words(index),
            log10_probability: self.log10_probabilities[index],
            log10_backoff: self.log10_backoffs[index],
        }
    }

    fn iter(&self) -> impl Iterator<Item = Ngram<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    fn push(&mut self, ngram: Ngram) {
        self.words.extend(ngram.words);
        self.log10_probabilities.push(ngram.log10_probability);
        self.log10_backoffs.push(ngram.log10_backoff);
    }

    /// Of n-grams with the same words, the first stays.
    fn sort(&mut self) {
        let mut indices: Vec<_> = (0..self.len()).collect();
        indices.sort_by_key(|&index| self.words(index));
        indices.dedup_by_key(|index| self.words(*index));
        let mut sorted = Self::new(self.n);
        indices.into_iter().for_each(|index| sorted.push(self.get(index)));
        *self = sorted;
    }
}
