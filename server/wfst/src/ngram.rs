//! An n-gram model as an acceptor, with epsilon arcs for backing off.

use std::f32::consts::LN_10;

use otolith_lexicon::NgramModel;
use rustc_hash::FxHashMap;

use crate::algorithms::connect;
use crate::{EPSILON, Fst, FstBuilder, StateId, StdArc};

/// ARPA files write a probability of 0 as this logarithm.
const IMPOSSIBLE: f32 = -99.0;

/// A word's label is its place in the model's list plus one.
pub fn ngram_acceptor(model: &NgramModel) -> Fst {
    let place = |name: &str| {
        model.words().iter().position(|word| word.eq_ignore_ascii_case(name)).map(|at| at as u32)
    };
    let (opening, closing) = (place("<s>"), place("</s>"));
    let cost = |log10: f32| if log10 <= IMPOSSIBLE { f32::INFINITY } else { -LN_10 * log10 };
    let all = || (1..=model.order()).flat_map(|order| model.ngrams(order));

    // Only a history that some n-gram extends needs a state. Others back off at once.
    let mut states = FxHashMap::<&[u32], StateId>::from_iter([(&[][..], 0)]);
    for ngram in all() {
        let fresh = states.len() as StateId;
        states.entry(&ngram.words[..ngram.words.len() - 1]).or_insert(fresh);
    }
    let backoffs: FxHashMap<&[u32], f32> = (1..model.order())
        .flat_map(|order| model.ngrams(order))
        .map(|it| (it.words, cost(it.log10_backoff)))
        .collect();
    let backoff = |history: &[u32]| backoffs.get(history).copied().unwrap_or(0.0);
    let settle = |mut history: &[u32], mut cost: f32| loop {
        match states.get(history) {
            Some(&state) => return (state, cost),
            None => (history, cost) = (&history[1..], cost + backoff(history)),
        }
    };

    let mut builder = FstBuilder::with_states(states.len());
    for ngram in all() {
        let Some((&word, history)) = ngram.words.split_last() else { continue };
        if Some(word) == closing {
            builder.set_final(states[history], cost(ngram.log10_probability));
        } else if Some(word) != opening {
            let (next, cost) = settle(ngram.words, cost(ngram.log10_probability));
            builder.add_arc(states[history], StdArc::new(word + 1, word + 1, cost, next));
        }
    }
    for (&history, &state) in states.iter().filter(|(history, _)| !history.is_empty()) {
        let (next, cost) = settle(&history[1..], backoff(history));
        builder.add_arc(state, StdArc::new(EPSILON, EPSILON, cost, next));
    }
    if closing.is_none() {
        builder.set_final(0, 0.0);
    }
    connect(&builder.finish(Some(settle(opening.as_slice(), 0.0).0)))
}
