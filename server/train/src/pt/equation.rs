//! Equation 1: Pr(π | T) ≈ max over λ of Pr(λ | π) Pr(π) Pr(λ | T) / Pr(λ).
//!
//! The composition of the four is dense, so it is never built. Its nodes are numbered, costs are swept through them
//! both ways, and only the arcs near the best path are made.

use std::collections::HashMap;

use otolith_wfst::{Fst, FstBuilder, Label, NEVER, StdArc};

use super::channel::Row;
use super::letters::COUNT;
use super::merge::Slot;
use super::{Channel, LONGEST_RUN, Merged, Phonotactics, Pt, PtError, ptgen};

const RUNS: usize = LONGEST_RUN + 1;

/// For one language.
pub struct Transcriber {
    phones: Vec<String>,
    /// As in [`Phonotactics`].
    bigram: Vec<Vec<f32>>,
    /// Pr(letter | phone) / Pr(letter) for each phone, and last for an insertion.
    ratios: Vec<Row>,
    deletions: Vec<f32>,
}

struct Composition<'a> {
    language: &'a Transcriber,
    /// For each slot: the least cost of each row of ratios, and last that of having no letter.
    slots: Vec<Vec<f32>>,
    behind: Vec<f32>,
    ahead: Vec<f32>,
}

impl Transcriber {
    pub fn new(channel: &Channel, language: Phonotactics) -> Self {
        let spellings = language.phones.iter().map(|phone| channel.spellings(phone)).collect();
        Self::of_rows(language, spellings, channel.insertions(), &channel.letter_prior())
    }

    fn of_rows(language: Phonotactics, mut rows: Vec<Row>, insertions: Row, prior: &Row) -> Self {
        rows.iter_mut().flatten().for_each(|share| *share *= insertions[COUNT]);
        let deletions = rows.iter().map(|row| -row[COUNT].ln() as f32).collect();
        rows.push(insertions);
        rows.iter_mut()
            .for_each(|row| row.iter_mut().zip(prior).for_each(|(it, prior)| *it /= prior));
        Self { phones: language.phones, bigram: language.costs, ratios: rows, deletions }
    }

    /// Pruned to at most so many bits for each phone.
    pub fn transcribe(&self, merged: &Merged, entropy: f64) -> Result<Pt, PtError> {
        let composition = Composition::new(self, &merged.0);
        Pt::widest(|beam| Ok(composition.within(beam)), &ptgen::symbols(&self.phones), entropy)
    }
}

impl<'a> Composition<'a> {
    fn new(language: &'a Transcriber, slots: &[Slot]) -> Self {
        let costs = |slot: &Slot| {
            let best =
                |row: &Row| (0..COUNT).map(|it| row[it] * f64::from(slot[it])).fold(0.0, f64::max);
            language
                .ratios
                .iter()
                .map(|row| -best(row).ln() as f32)
                .chain([-slot[COUNT].ln()])
                .collect()
        };
        let slots = slots.iter().map(costs).collect();
        let this = Self { language, slots, behind: Vec::new(), ahead: Vec::new() };
        let nodes = 0..this.node(this.slots.len() + 1, 0, 0);
        let (mut behind, mut ahead) = (vec![NEVER; nodes.end], vec![NEVER; nodes.end]);
        behind[this.start()] = 0.0;
        for node in nodes.clone() {
            let here = behind[node];
            this.arcs(node, |_, to, cost| behind[to] = behind[to].min(here + cost));
        }
        for node in nodes.rev() {
            let mut least = this.final_cost(node);
            this.arcs(node, |_, to, cost| least = least.min(cost + ahead[to]));
            ahead[node] = least;
        }
        Self { behind, ahead, ..this }
    }

    /// After so many slots and a run of insertions and deletions. Every arc leads to a higher number.
    fn node(&self, slot: usize, run: usize, last_phone: usize) -> usize {
        (slot * RUNS + run) * self.language.bigram.len() + last_phone
    }

    fn start(&self) -> usize {
        self.node(0, 0, self.language.phones.len())
    }

    fn final_cost(&self, node: usize) -> f32 {
        let (bigram, is_last) = (&self.language.bigram, node >= self.node(self.slots.len(), 0, 0));
        if is_last { bigram[node % bigram.len()][bigram.len() - 1] } else { NEVER }
    }

    /// Each with its label, where it leads, and its cost.
    #[inline]
    fn arcs(&self, node: usize, mut take: impl FnMut(Label, usize, f32)) {
        let Transcriber { bigram, deletions, .. } = self.language;
        let (last, place) = (node % bigram.len(), node / bigram.len());
        let (slot, run, phones) = (place / RUNS, place % RUNS, deletions.len());
        let mut each_phone = |first: usize, costs: &[f32]| {
            for (phone, (following, own)) in bigram[last].iter().zip(&costs[..phones]).enumerate() {
                take(phone as Label + 1, first + phone, following + own);
            }
        };
        if run < LONGEST_RUN {
            each_phone(self.node(slot, run + 1, 0), deletions);
        }
        let Some(costs) = self.slots.get(slot) else { return };
        each_phone(self.node(slot + 1, 0, 0), costs);
        if run < LONGEST_RUN {
            take(0, self.node(slot + 1, run + 1, last), costs[phones]);
        }
        take(0, self.node(slot + 1, run, last), costs[phones + 1]);
    }

    /// The arcs that are on a path within `beam` of the best. Costs are relative to that path's.
    fn within(&self, beam: f32) -> Fst {
        /// For rounding in sums of hundreds of costs.
        const MARGIN: f32 = 0.02;
        let limit = (self.ahead[self.start()] + beam + MARGIN).min(f32::MAX);
        let kept =
            (0..self.ahead.len()).filter(|&node| self.behind[node] + self.ahead[node] <= limit);
        let states: HashMap<usize, u32> = kept.clone().zip(0..).collect();
        let mut fst = FstBuilder::with_states(states.len());
        for (state, node) in (0..).zip(kept) {
            let (behind, ahead) = (self.behind[node], self.ahead[node]);
            self.arcs(node, |label, to, cost| {
                if behind + cost + self.ahead[to] <= limit
                    && let Some(&next) = states.get(&to)
                {
                    fst.add_arc(
                        state,
                        StdArc::new(label, label, cost + self.ahead[to] - ahead, next),
                    );
                }
            });
            if behind + self.final_cost(node) <= limit {
                fst.set_final(state, self.final_cost(node) - ahead);
            }
        }
        fst.finish(states.get(&self.start()).copied())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use otolith_wfst::algorithms::{determinize, remove_epsilons};
    use otolith_wfst::{Budget, Semiring};
    use rand::prelude::*;

    use super::*;
    use crate::pt::lattice::tests::strings;
    use crate::pt::merge::tests::{random_slots, strings_of};

    /// Pr(λ | π) by its best alignment. The last row is that of insertions.
    fn spelling(rows: &[Row], phones: &[usize], letters: &[usize], run: usize) -> f64 {
        let (insertions, mut best) = (rows[2], f64::from(phones.is_empty() && letters.is_empty()));
        if let ([phone, phones @ ..], [letter, letters @ ..]) = (phones, letters) {
            best = insertions[COUNT] * rows[*phone][*letter] * spelling(rows, phones, letters, 0);
        }
        if let ([phone, phones @ ..], 0..3) = (phones, run) {
            best = best.max(
                insertions[COUNT] * rows[*phone][COUNT] * spelling(rows, phones, letters, run + 1),
            );
        }
        if let ([letter, letters @ ..], 0..3) = (letters, run) {
            best = best.max(insertions[*letter] * spelling(rows, phones, letters, run + 1));
        }
        best
    }

    #[test]
    fn every_string_has_the_probability_that_brute_force_gives() {
        for seed in 0..12 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let rows = [(); 4].map(|()| [(); COUNT + 1].map(|()| rng.random_range(0.01..0.5)));
            let costs = [(); 3]
                .iter()
                .map(|()| (0..3).map(|_| rng.random_range(0.2..2.0)).collect())
                .collect();
            let two = Phonotactics::of_phones(&[vec!["a".into(), "b".into()]]).unwrap();
            let language = Phonotactics { costs, ..two };
            let (bigram, slots) = (language.costs.clone(), random_slots(seed as usize % 3, rng));
            let transcriber = Transcriber::of_rows(language, rows[..2].into(), rows[2], &rows[3]);

            let mut expected = BTreeMap::new();
            // Two letters and the runs around them explain eleven phones at most.
            for code in 1..1usize << 13 {
                let phones = Vec::from_iter((0..code.ilog2()).map(|place| code >> place & 1));
                let edges = [&[2], &phones[..], &[2]].concat();
                let prior =
                    edges.windows(2).map(|it| f64::from(-bigram[it[0]][it[1]])).sum::<f64>().exp();
                let term = |(letters, share): (Vec<usize>, f64)| {
                    let letter_prior: f64 = letters.iter().map(|&it| rows[3][it]).product();
                    spelling(&rows, &phones, &letters, 0) / letter_prior * prior * share
                };
                let best = strings_of(&slots).into_iter().map(term).fold(0.0, f64::max);
                let name = String::from_iter(phones.iter().map(|&it| ['a', 'b'][it]));
                expected.extend((best > 0.0).then_some((name, best)));
            }
            let (total, whole) = (
                expected.values().sum::<f64>(),
                Composition::new(&transcriber, &slots).within(NEVER),
            );
            let budget = Budget::new(u64::MAX);
            let whole = remove_epsilons(&whole, Semiring::Tropical, &budget).unwrap();
            let whole = determinize(&whole, Semiring::Tropical, &budget).unwrap();
            let found = strings(&Pt::new(&whole, ptgen::symbols(["a", "b"])).unwrap());
            assert!(found.keys().eq(expected.keys()), "seed {seed}");
            for (found, expected) in found.values().zip(expected.values()) {
                assert!((found * total / expected).ln().abs() < 0.01, "seed {seed}");
            }
        }
    }

    #[test]
    fn unanimous_listeners_give_the_word_and_entropy_keeps_to_its_limit() {
        let swahili = otolith_lexicon::G2p::builtin("sw").unwrap();
        let language =
            Phonotactics::of_text(&swahili, "mama anasoma kitabu\nsimba na punda").unwrap();
        let (transcriber, mut answers) =
            (Transcriber::new(&Channel::builtin(), language), crate::pt::Answers::default());
        answers.add("id,listener,text\nu,1,keetaboo na seemba\nu,2,kitabu na simba").unwrap();
        for limit in [0.0, 0.1, 0.2] {
            let pt = transcriber.transcribe(&answers.merge()["u"], limit).unwrap();
            assert_eq!(pt.best().concat(), "kitabunasimba");
            assert!(
                (0.6 * limit - 1e-6..=limit + 1e-6).contains(&pt.entropy()),
                "{limit}: {}",
                pt.entropy()
            );
        }
    }
}
