//! Word ranks and frequencies, as in table 2 of Ìyàndá and Ọdẹ́jọbí.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::{G2p, tokens};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Frequency {
    /// From 1. Words with the same count are ranked by spelling.
    pub rank: usize,
    pub word: String,
    pub count: usize,
    /// Of all the words in the text.
    pub percent: f64,
}

impl G2p {
    /// Commonest first. Every way of typing a word counts as one, whether or not it can be read.
    pub fn frequencies(&self, text: &str) -> Vec<Frequency> {
        let mut counts = BTreeMap::<String, usize>::new();
        tokens::words(text).for_each(|word| *counts.entry(self.spelling(word)).or_default() += 1);
        let total = counts.values().sum::<usize>() as f64;
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_by_key(|&(_, count)| Reverse(count));
        let frequency = |(rank, (word, count))| {
            let percent = 100.0 * count as f64 / total;
            Frequency { rank, word, count, percent }
        };
        (1..).zip(counts).map(frequency).collect()
    }
}
