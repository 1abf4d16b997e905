//! The rival of every grammar: a loop of all the model's phones, which can say anything.
//!
//! A state of the loop takes the best of the pdfs that any context gives it. That makes the loop a few
//! hundred states, so it costs far less than the search that it is compared with.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use otolith_acoustic::{PhoneId, Transitions};

/// In log-likelihood. Without it, the loop would change phone at every chance.
const PHONE_COST: f32 = 8.0;

pub struct PhoneLoop {
    pdfs: Vec<u32>,
    /// The pdfs of each state, and the states of each phone.
    states: Vec<Range<usize>>,
    phones: Vec<Range<usize>>,
}

impl PhoneLoop {
    pub fn new(transitions: &Transitions, is_silence: impl Fn(PhoneId) -> bool) -> Self {
        let mut by_phone = BTreeMap::<PhoneId, BTreeMap<u32, BTreeSet<u32>>>::new();
        for step in transitions.all() {
            // The states of silence come in any order, so they are one.
            let state = if is_silence(step.phone) { 0 } else { step.from };
            by_phone.entry(step.phone).or_default().entry(state).or_default().insert(step.pdf.0);
        }
        // A phone's forms for its places in a word share pdfs, and are one phone here.
        let (mut merged, mut owners) = (Vec::<BTreeMap<_, BTreeSet<u32>>>::new(), BTreeMap::new());
        for states in by_phone.into_values() {
            let known = states.values().flatten().find_map(|pdf| owners.get(pdf).copied());
            let owner = known.unwrap_or(merged.len());
            merged.resize_with(merged.len().max(owner + 1), BTreeMap::new);
            for (state, pdfs) in states {
                owners.extend(pdfs.iter().map(|&pdf| (pdf, owner)));
                merged[owner].entry(state).or_default().extend(pdfs);
            }
        }
        let mut all = Self { pdfs: Vec::new(), states: Vec::new(), phones: Vec::new() };
        for states in merged {
            all.phones.push(all.states.len()..all.states.len() + states.len());
            for pdfs in states.into_values() {
                all.states.push(all.pdfs.len()..all.pdfs.len() + pdfs.len());
                all.pdfs.extend(pdfs);
            }
        }
        all
    }
}

/// A Viterbi search of a [`PhoneLoop`] that keeps no history.
pub struct Filler {
    phone_loop: Arc<PhoneLoop>,
    /// The best path into each state, against the best of all.
    scores: Vec<f32>,
    emissions: Vec<f32>,
    between_phones: f32,
}

fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

impl Filler {
    pub fn new(phone_loop: Arc<PhoneLoop>) -> Self {
        let scores = vec![f32::MIN; phone_loop.states.len()];
        Self { emissions: scores.clone(), scores, between_phones: 0.0, phone_loop }
    }

    /// Hears a frame, without moving on. Gives the best pdf's log-likelihood.
    pub fn listen(&mut self, log_likelihoods: &[f32]) -> f32 {
        let PhoneLoop { pdfs, states, .. } = &*self.phone_loop;
        for (emission, own) in self.emissions.iter_mut().zip(states) {
            let scores = pdfs[own.clone()].iter().map(|&pdf| log_likelihoods[pdf as usize]);
            *emission = scores.fold(f32::MIN, larger);
        }
        self.emissions.iter().copied().fold(f32::MIN, larger)
    }

    /// Moves on by a frame like the one last heard. Gives what that adds to the best path's log-likelihood.
    pub fn advance(&mut self) -> f32 {
        let (mut best, mut best_end) = (f32::MIN, f32::MIN);
        for phone in &self.phone_loop.phones {
            let mut entering = self.between_phones;
            for (score, emission) in
                self.scores[phone.clone()].iter_mut().zip(&self.emissions[phone.clone()])
            {
                (*score, entering) = (larger(*score, entering) + emission, *score);
                best = larger(best, *score);
            }
            best_end = larger(best_end, self.scores[phone.end - 1]);
        }
        self.scores.iter_mut().for_each(|score| *score = larger(*score - best, f32::MIN / 2.0));
        self.between_phones = best_end - best - PHONE_COST;
        best
    }
}
