//! The rival of every grammar: a loop of all the model's phones, which can say anything.
//!
//! A state of the loop takes the best of the pdfs that any context gives it. That makes the loop a few
//! hundred states, so it costs far less than the search that it is compared with.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use itertools::izip;
use multiversion::multiversion;
use otolith_acoustic::{PhoneId, Transitions};

use crate::extremes::{greater, greatest};

/// A log-likelihood that stays finite when two are added.
const NEVER: f32 = f32::MIN / 4.0;
/// In log-likelihood. Without it, the loop would change phone at every chance.
const PHONE_COST: f32 = 8.0;

type Member = (u32, [u32; 4]);

pub struct PhoneLoop {
    /// States and their pdfs, four at a time: each state's first, then its second, and so on. So one seldom waits for
    /// the one before.
    members: Vec<Member>,
    /// For each state, 0 if it begins a phone, and `NEVER` if not. Likewise for ending one.
    begins: Vec<f32>,
    ends: Vec<f32>,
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
        let (mut members, mut begins, mut ends) = (Vec::new(), Vec::new(), Vec::new());
        for states in merged {
            for (place, pdfs) in states.values().enumerate() {
                let four = |few: &[u32]| std::array::from_fn(|at| few[at % few.len()]);
                let (state, pdfs) = (begins.len() as u32, Vec::from_iter(pdfs.iter().copied()));
                members.extend(pdfs.chunks(4).map(|few| (state, four(few))).enumerate());
                begins.push(if place == 0 { 0.0 } else { NEVER });
                ends.push(if place + 1 == states.len() { 0.0 } else { NEVER });
            }
        }
        members.sort_unstable();
        Self { members: members.into_iter().map(|(_, member)| member).collect(), begins, ends }
    }
}

/// A Viterbi search of a [`PhoneLoop`] that keeps no history.
pub struct Filler {
    phone_loop: Arc<PhoneLoop>,
    /// The loop's members with columns for pdfs, if those differ.
    members: Option<Vec<Member>>,
    /// The best path into each state, against the best of all.
    scores: Vec<f32>,
    emissions: Vec<f32>,
    between_phones: f32,
    scratch: Vec<f32>,
}

impl Filler {
    pub fn new(phone_loop: Arc<PhoneLoop>) -> Self {
        let [scores, emissions, scratch] = [(); 3].map(|()| vec![NEVER; phone_loop.begins.len()]);
        Self { scores, emissions, scratch, between_phones: 0.0, members: None, phone_loop }
    }

    /// Says where later frames have each pdf's score. None is at the pdf's own number.
    pub fn set_columns(&mut self, columns: Option<&[u32]>) {
        self.members = columns.map(|columns| {
            let moved = |&(state, pdfs): &Member| (state, pdfs.map(|pdf| columns[pdf as usize]));
            self.phone_loop.members.iter().map(moved).collect()
        });
    }

    /// Hears a frame, without moving on. Gives the best pdf's log-likelihood.
    pub fn listen(&mut self, log_likelihoods: &[f32]) -> f32 {
        let emissions = &mut self.emissions[..];
        emissions.fill(NEVER);
        for (state, pdfs) in self.members.as_ref().unwrap_or(&self.phone_loop.members) {
            let emission = &mut emissions[*state as usize];
            *emission =
                pdfs.iter().map(|&pdf| log_likelihoods[pdf as usize]).fold(*emission, greater);
        }
        greatest(emissions)
    }

    /// Moves on by a frame like the one last heard. Gives what that adds to the best path's log-likelihood.
    pub fn advance(&mut self) -> f32 {
        step(self)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn step(filler: &mut Filler) -> f32 {
    let Filler { phone_loop, scores, emissions, between_phones, scratch, .. } = filler;
    let (Some(&first), between) = (scores.first(), *between_phones) else { return 0.0 };
    scratch[0] = greater(first, between) + emissions[0];
    for (next, &score, &before, &begins, emission) in
        izip!(&mut scratch[1..], &scores[1..], &*scores, &phone_loop.begins[1..], &emissions[1..])
    {
        *next = greater(score, if begins == 0.0 { between } else { before }) + emission;
    }
    let best = greatest(scratch);
    for (score, next, ends) in izip!(&mut *scores, &mut *scratch, &phone_loop.ends) {
        *score = greater(*next - best, NEVER);
        *next = *score + ends;
    }
    *between_phones = greatest(scratch) - PHONE_COST;
    best
}
