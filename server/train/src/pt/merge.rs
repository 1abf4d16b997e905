//! Pr(λ | T): a clip's answers, aligned into slots that each hold a distribution over letters.

use std::collections::{BTreeMap, HashMap};

use otolith_wfst::{Fst, NEVER, StdArc};
use rayon::prelude::*;

use super::answers::{Answer, Answers};
use super::letters::{COUNT, LETTERS, Letter, is_vowel};
use super::{Pt, PtError};

/// An answer's weight is its agreement with the others, against the best answer's, to the first power. It is also its
/// listener's mean of that over all clips, to the second.
const TRUST_POWERS: (i32, i32) = (4, 2);
/// What a letter counts as a match for another of its kind, vowel or consonant, in aligning.
const KINSHIP: f32 = 0.35;

/// The probability of each letter, and last of none.
pub(super) type Slot = [f32; COUNT + 1];

#[derive(Clone, Debug, Default)]
pub struct Merged(pub(super) Vec<Slot>);

/// From 0 to 1, by their edit distance.
fn likeness(a: &[Letter], b: &[Letter]) -> f32 {
    let mut row = Vec::from_iter(0..=b.len());
    for (done, letter) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], done + 1);
        for (place, other) in b.iter().enumerate() {
            let best =
                (diagonal + usize::from(letter != other)).min(1 + row[place].min(row[place + 1]));
            diagonal = std::mem::replace(&mut row[place + 1], best);
        }
    }
    1.0 - row[b.len()] as f32 / a.len().max(b.len()).max(1) as f32
}

/// Each answer's, as a share of the best one's. An empty answer has none.
fn agreements(answers: &[Answer]) -> Vec<f32> {
    let mut sums =
        Vec::from_iter(answers.iter().map(|it| if it.letters.is_empty() { 0.0 } else { 0.01 }));
    for (place, one) in answers.iter().enumerate().filter(|(_, it)| !it.letters.is_empty()) {
        for (earlier, other) in answers[..place].iter().enumerate() {
            let shared = likeness(&one.letters, &other.letters);
            (sums[place], sums[earlier]) = (sums[place] + shared, sums[earlier] + shared);
        }
    }
    let best = sums.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
    sums.into_iter().map(|sum| sum / best).collect()
}

impl Merged {
    /// While it is being built, each slot sums to `total`.
    fn align(&mut self, total: f32, letters: &[Letter], weight: f32) {
        let width = letters.len() + 1;
        let mut costs = Vec::from_iter((0..width).map(|added| added as f32));
        let mut moves = vec![(0, 1); width];
        for (row, slot) in self.0.iter().enumerate() {
            let kind = |vowel| {
                (0..).zip(&slot[..COUNT]).filter(|it| is_vowel(it.0) == vowel).map(|it| it.1).sum()
            };
            let (kinds, passing): ([f32; 2], _) =
                ([kind(false), kind(true)], 1.0 - slot[COUNT] / total);
            for column in 0..width {
                let above = row * width + column;
                let mut best = (costs[above] + passing, (1u8, 0u8));
                if let Some(&letter) = letters[..column].last() {
                    let (own, kin) =
                        (slot[usize::from(letter)], kinds[usize::from(is_vowel(letter))]);
                    let joining = costs[above - 1] + 1.0 - (own + KINSHIP * (kin - own)) / total;
                    for other in [(costs[above + width - 1] + 1.0, (0, 1)), (joining, (1, 1))] {
                        best = if other.0 <= best.0 { other } else { best };
                    }
                }
                costs.push(best.0);
                moves.push(best.1);
            }
        }
        let (mut row, mut column, mut slots) = (self.0.len(), letters.len(), Vec::new());
        while row + column > 0 {
            let (up, left) = moves[row * width + column];
            (row, column) = (row - usize::from(up), column - usize::from(left));
            let fresh = || std::array::from_fn(|place| if place == COUNT { total } else { 0.0 });
            let mut slot = if up == 1 { self.0[row] } else { fresh() };
            slot[if left == 1 { letters[column].into() } else { COUNT }] += weight;
            slots.push(slot);
        }
        self.0 = slots.into_iter().rev().collect();
    }

    /// The most trusted go first, and the others are aligned to them.
    fn of(mut answers: Vec<(f32, &[Letter])>) -> Self {
        answers.retain(|&(weight, _)| weight > 0.0);
        answers.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut merged, mut total) = (Self::default(), 0.0);
        for (weight, letters) in answers {
            merged.align(total, letters, weight);
            total += weight;
        }
        merged.0.iter_mut().flatten().for_each(|share| *share /= total);
        merged
    }

    /// As a lattice of letters.
    pub fn to_lattice(&self) -> Result<Pt, PtError> {
        let mut fst = Fst::starting_at(Some(0));
        for (next, slot) in (1..).zip(&self.0) {
            let labels = (1..=COUNT as u32).chain([0]);
            fst.push_state(
                NEVER,
                labels.zip(slot).map(|(it, share)| StdArc::new(it, it, -share.ln(), next)),
            );
        }
        fst.push_state(0.0, []);
        Pt::new(&fst, super::ptgen::symbols(LETTERS))
    }
}

impl Answers {
    /// By utterance, with its parts end to end. One is left out if a part has no answers, or if no answer has letters.
    pub fn merge(&self) -> BTreeMap<String, Merged> {
        let clips = Vec::from_iter(
            self.heard().flat_map(|(id, parts)| parts.into_iter().map(move |it| (id, it))),
        );
        let agreements: Vec<Vec<f32>> =
            clips.par_iter().map(|(_, clip)| agreements(clip)).collect();
        let mut records = HashMap::<&str, (f32, f32)>::new();
        let answers = clips.iter().flat_map(|(_, clip)| *clip).zip(agreements.iter().flatten());
        for (answer, agreement) in answers.filter(|(answer, _)| !answer.letters.is_empty()) {
            let (sum, count) = records.entry(&answer.listener).or_default();
            (*sum, *count) = (*sum + agreement, *count + 1.0);
        }
        let weight = |answer: &Answer, agreement: f32| {
            let record = records.get(&*answer.listener).map_or(0.0, |(sum, count)| sum / count);
            agreement.powi(TRUST_POWERS.0) * record.powi(TRUST_POWERS.1)
        };
        let merged = clips.par_iter().zip(&agreements).map(|((_, clip), agreements)| {
            Merged::of(
                clip.iter()
                    .zip(agreements)
                    .map(|(it, &own)| (weight(it, own), &*it.letters))
                    .collect(),
            )
        });
        let mut all = BTreeMap::<String, Merged>::new();
        for (part, (id, _)) in merged.collect::<Vec<_>>().into_iter().zip(&clips) {
            all.entry((*id).clone()).or_default().0.extend(part.0);
        }
        all.retain(|_, merged| !merged.0.is_empty());
        all
    }
}

#[cfg(test)]
pub(super) mod tests {
    use rand::prelude::*;

    use super::*;

    /// Each has two letters, and may have none.
    pub(in crate::pt) fn random_slots(count: usize, rng: &mut StdRng) -> Vec<Slot> {
        let slot = |_| {
            let mut slot = [0.0; COUNT + 1];
            let third = if rng.random() { COUNT } else { 0 };
            for (place, share) in
                [(rng.random_range(0..COUNT), 0.5), (rng.random_range(0..COUNT), 0.2), (third, 0.3)]
            {
                slot[place] += share;
            }
            slot
        };
        (0..count).map(slot).collect()
    }

    /// Each way through the slots, with its probability.
    pub(in crate::pt) fn strings_of(slots: &[Slot]) -> Vec<(Vec<usize>, f64)> {
        let Some((slot, earlier)) = slots.split_last() else { return vec![(Vec::new(), 1.0)] };
        let mut all = Vec::new();
        for (letters, share) in strings_of(earlier) {
            for place in (0..=COUNT).filter(|&place| slot[place] > 0.0) {
                let longer = letters.iter().copied().chain((place < COUNT).then_some(place));
                all.push((longer.collect(), share * f64::from(slot[place])));
            }
        }
        all
    }

    fn merged(rows: &str) -> BTreeMap<String, Merged> {
        let mut answers = Answers::default();
        answers.add(&format!("utterance,listener,text\n{}", rows.replace('|', "\n"))).unwrap();
        answers.merge()
    }

    fn best(merged: &Merged) -> String {
        merged.to_lattice().unwrap().best().concat()
    }

    #[test]
    fn the_majority_gives_a_string_that_nobody_typed() {
        let all = merged(
            "u,1,tabana kulo|u,2,sabana ulo|u,3,sabina kulo|u,4,sabana kulos|u,5,sabana kumo",
        );
        assert_eq!(best(&all["u"]), "sabanakulo");
        assert!(all["u"].0.iter().all(|slot| (slot.iter().sum::<f32>() - 1.0).abs() < 1e-5));
    }

    #[test]
    fn careless_and_empty_answers_count_for_little() {
        let all = merged("u,1,sabana|u,2,sabana|u,3,|u,4,none|u,5,|u,6,fjdkslwpfjd|v,1,|v,2,music");
        assert!(all["u"].0.iter().all(|slot| slot.iter().any(|&share| share > 0.99)));
        assert_eq!((&*best(&all["u"]), all.len()), ("sabana", 1));
    }

    #[test]
    fn between_two_answers_the_listener_who_agrees_elsewhere_wins() {
        let all = merged("u,lazy,dfgh|u,1,moto|v,lazy,dfgh|v,1,paka|v,2,paka");
        assert_eq!(best(&all["u"]), "moto");
    }
}
