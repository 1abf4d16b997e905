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
    between_phones: f32,
}

impl Filler {
    pub fn new(phone_loop: Arc<PhoneLoop>) -> Self {
        Self { scores: vec![f32::MIN; phone_loop.states.len()], between_phones: 0.0, phone_loop }
    }

    /// Takes a frame. Gives what it adds to the best path's log-likelihood, and the best pdf's own.
    pub fn advance(&mut self, log_likelihoods: &[f32]) -> (f32, f32) {
        let PhoneLoop { pdfs, states, phones } = &*self.phone_loop;
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        let (mut best, mut best_pdf, mut best_end) = (f32::MIN, f32::MIN, f32::MIN);
        for phone in phones {
            let mut entering = self.between_phones;
            for (score, own) in self.scores[phone.clone()].iter_mut().zip(&states[phone.clone()]) {
                let scores = pdfs[own.clone()].iter().map(|&pdf| log_likelihoods[pdf as usize]);
                let emission = scores.fold(f32::MIN, larger);
                (*score, entering) = (larger(*score, entering) + emission, *score);
                (best, best_pdf) = (larger(best, *score), larger(best_pdf, emission));
            }
            best_end = larger(best_end, self.scores[phone.end - 1]);
        }
        self.scores.iter_mut().for_each(|score| *score = larger(*score - best, f32::MIN / 2.0));
        self.between_phones = best_end - best - PHONE_COST;
        (best, best_pdf)
    }
}
