//! The channel by EM, summing over every alignment of a clip's phones with its merged letters.

use std::collections::{BTreeMap, BTreeSet};

use otolith_lexicon::{G2p, Sound};
use rayon::prelude::*;

use super::{Channel, Row, VERSION, shares};
use crate::Corpus;
use crate::pt::letters::{COUNT, LETTERS, is_vowel};
use crate::pt::merge::Slot;
use crate::pt::{Answers, LONGEST_RUN, Merged, PtError, phones_of, some_of};

const PASSES: usize = 20;
const RUNS: usize = LONGEST_RUN + 1;

/// Clips of one language whose phones are known.
pub struct Lesson {
    language: String,
    clips: Vec<(Vec<String>, Merged)>,
    pub warning: Option<String>,
}

impl Lesson {
    pub(crate) fn of_clips(language: &str, clips: Vec<(Vec<String>, Merged)>) -> Self {
        Self { language: language.into(), clips, warning: None }
    }

    pub fn new(
        language: &str,
        g2p: &G2p,
        corpus: &Corpus,
        answers: &Answers,
    ) -> Result<Self, PtError> {
        let texts = BTreeMap::from_iter(
            corpus.utterances.iter().filter_map(|it| Some((&it.id, it.text.as_ref()?))),
        );
        let merged = answers.merge();
        let unknown = Vec::from_iter(merged.keys().filter(|id| !texts.contains_key(id)));
        if !unknown.is_empty() {
            return Err(PtError(format!("the corpus has no transcript for {}", some_of(&unknown))));
        }
        let (mut clips, mut unreadable) = (Vec::new(), Vec::new());
        for (id, merged) in merged {
            match phones_of(g2p, texts[&id]) {
                // No alignment has more, and the check bounds the work.
                Ok(phones) if phones.len() > RUNS * merged.0.len() + LONGEST_RUN => {}
                Ok(phones) => clips.push((phones, merged)),
                Err(word) => unreadable.push(word),
            }
        }
        let warning = (!unreadable.is_empty()).then(|| {
            format!("clips with words that cannot be read are left out: {}", some_of(&unreadable))
        });
        Ok(Self { language: language.into(), clips, warning })
    }
}

/// Probabilities, or their expected counts: a row for each phone, and last that of insertions.
type Rows = Vec<Row>;

/// The chance of each move over one slot: for each phone to give its letter, and last for that to be inserted.
fn chances(rows: &Rows, slot: &Slot) -> Vec<f64> {
    rows.iter().map(|row| (0..COUNT).map(|it| row[it] * f64::from(slot[it])).sum()).collect()
}

#[derive(Clone, Copy)]
enum Move {
    /// A row gives the slot's letter.
    Spell(usize),
    Delete(usize),
    /// The slot has none.
    Pass,
}

struct Clip<'a> {
    phones: &'a [usize],
    slots: &'a [Slot],
    rows: &'a Rows,
    chances: Vec<Vec<f64>>,
}

impl Clip<'_> {
    /// A node is how many slots and phones are behind it, and how long its run is. A deletion comes at the start or
    /// straight after a letter, and so an alignment of one string has one path.
    fn node(&self, slot: usize, phone: usize, run: usize, has_passed: bool) -> usize {
        ((slot * (self.phones.len() + 1) + phone) * RUNS + run) * 2 + usize::from(has_passed)
    }

    /// Each with where it leads and its probability.
    #[inline]
    fn moves(&self, node: usize, mut take: impl FnMut(Move, usize, f64)) {
        let (has_passed, run, place) = (node % 2 == 1, node / 2 % RUNS, node / 2 / RUNS);
        let (slot, phone) = (place / (self.phones.len() + 1), place % (self.phones.len() + 1));
        let (inserting, next) = (self.rows.len() - 1, self.phones.get(phone));
        let going_on = self.rows[inserting][COUNT];
        if let Some(&next) = next.filter(|_| run < LONGEST_RUN && !has_passed) {
            take(
                Move::Delete(next),
                self.node(slot, phone + 1, run + 1, false),
                going_on * self.rows[next][COUNT],
            );
        }
        let Some(chances) = self.chances.get(slot) else { return };
        take(Move::Pass, self.node(slot + 1, phone, run, true), self.slots[slot][COUNT].into());
        if run < LONGEST_RUN {
            take(
                Move::Spell(inserting),
                self.node(slot + 1, phone, run + 1, false),
                chances[inserting],
            );
        }
        if let Some(&next) = next {
            take(
                Move::Spell(next),
                self.node(slot + 1, phone + 1, 0, false),
                going_on * chances[next],
            );
        }
    }

    /// The expected counts, and the log-likelihood. None if no alignment keeps to the limit on runs.
    fn count(&self) -> Option<(Rows, f64)> {
        let (width, last) = (self.node(1, 0, 0, false), self.slots.len());
        let (mut behind, mut scales) = (vec![0.0; (last + 1) * width], vec![1.0; last + 1]);
        behind[0] = 1.0;
        for (slot, scale) in scales.iter_mut().enumerate() {
            // Each slot's nodes are scaled to sum to 1, or long clips would underflow.
            let own = slot * width..(slot + 1) * width;
            *scale = Some(behind[own.clone()].iter().sum()).filter(|&sum: &f64| sum > 1e-200)?;
            behind[own.clone()].iter_mut().for_each(|it| *it /= *scale);
            for node in own {
                let here = behind[node];
                if here > 1e-100 {
                    self.moves(node, |_, to, chance| behind[to] += here * chance);
                }
            }
        }
        let ends = self.node(last, self.phones.len(), 0, false)..behind.len();
        let total = Some(behind[ends.clone()].iter().sum()).filter(|&sum: &f64| sum > 1e-100)?;
        let (mut ahead, mut counts) =
            (vec![0.0; behind.len()], vec![[0.0; COUNT + 1]; self.rows.len()]);
        ahead[ends].fill(total.recip());
        for slot in (0..=last).rev() {
            let mut spelled = vec![0.0; self.rows.len()];
            let per_scale = scales.get(slot + 1).map_or(0.0, |it| it.recip());
            for node in (slot * width..(slot + 1) * width).rev().filter(|&it| behind[it] > 1e-100) {
                self.moves(node, |kind, to, chance| {
                    let rest = chance
                        * ahead[to]
                        * if let Move::Delete(_) = kind { 1.0 } else { per_scale };
                    ahead[node] += rest;
                    match kind {
                        Move::Spell(row) => spelled[row] += behind[node] * rest,
                        Move::Delete(row) => counts[row][COUNT] += behind[node] * rest,
                        Move::Pass => {}
                    }
                });
            }
            for (row, &share) in spelled.iter().enumerate().filter(|(_, share)| **share > 0.0) {
                for (letter, count) in counts[row][..COUNT].iter_mut().enumerate() {
                    let own = self.rows[row][letter] * f64::from(self.slots[slot][letter]);
                    *count += share * own / self.chances[slot][row];
                }
            }
        }
        counts[self.rows.len() - 1][COUNT] = self.phones.len() as f64 + 1.0;
        let ending = self.rows[self.rows.len() - 1][COUNT];
        Some((counts, scales.iter().map(|it| it.ln()).sum::<f64>() + (total * ending).ln()))
    }
}

fn count(rows: &Rows, phones: &[usize], slots: &[Slot]) -> Option<(Rows, f64)> {
    Clip { phones, slots, rows, chances: slots.iter().map(|slot| chances(rows, slot)).collect() }
        .count()
}

/// Vowels are likelier to be spelled with vowels, which is enough to start from.
fn first_counts(phones: &[&String]) -> Rows {
    let row = |phone: &&String| {
        let vowel = Sound::of(phone).map(Sound::is_vowel);
        std::array::from_fn(|place| match place {
            COUNT => 8.0,
            _ => 1.0 + 4.0 * f64::from(vowel == Some(is_vowel(place as u8))),
        })
    };
    let insertions = std::array::from_fn(|place| if place == COUNT { 300.0 } else { 1.0 });
    phones.iter().map(row).chain([insertions]).collect()
}

impl Channel {
    /// `report` gets each pass's log-likelihood for a phone.
    pub fn train(lessons: &[Lesson], report: impl FnMut(f64)) -> Result<Self, PtError> {
        Self::estimate(lessons, first_counts, PASSES, report)
    }

    /// A channel for the lesson's language alone, starting from this one.
    pub(crate) fn retrained(&self, lesson: Lesson) -> Result<Self, PtError> {
        let counts = |phones: &[&String]| {
            let rows = phones.iter().map(|phone| self.spellings(phone)).chain([self.insertions()]);
            rows.map(|row| row.map(|share| 1e4 * share)).collect()
        };
        Self::estimate(&[lesson], counts, 2, drop)
    }

    fn estimate(
        lessons: &[Lesson],
        first_counts: impl Fn(&[&String]) -> Rows,
        passes: usize,
        mut report: impl FnMut(f64),
    ) -> Result<Self, PtError> {
        let clips = lessons.iter().flat_map(|lesson| &lesson.clips);
        let phones = Vec::from_iter(BTreeSet::from_iter(clips.clone().flat_map(|clip| &clip.0)));
        let numbers = |own: &[String]| {
            Vec::from_iter(own.iter().filter_map(|it| phones.binary_search(&it).ok()))
        };
        let clips = Vec::from_iter(clips.map(|(own, merged)| (numbers(own), &merged.0)));
        let mut counts = first_counts(&phones);
        for _ in 0..passes {
            let rows = Vec::from_iter(
                counts.iter_mut().map(|row| shares(&std::mem::replace(row, [0.0; _]))),
            );
            let mut likelihood = 0.0;
            for batch in clips.chunks(64) {
                let each: Vec<_> =
                    batch.par_iter().map(|(phones, slots)| count(&rows, phones, slots)).collect();
                for (own, own_likelihood) in each.into_iter().flatten() {
                    counts
                        .iter_mut()
                        .flatten()
                        .zip(own.iter().flatten())
                        .for_each(|(sum, it)| *sum += it);
                    likelihood += own_likelihood;
                }
            }
            let heard: f64 = counts[..phones.len()].iter().flatten().sum();
            if heard == 0.0 {
                return Err(PtError::new("no clip's answers can be aligned with its transcript"));
            }
            report(likelihood / heard);
        }
        let mut rows =
            counts.iter().map(|row| row.iter().map(|it| (100.0 * it).round() / 100.0).collect());
        Ok(Self {
            version: VERSION,
            languages: Vec::from_iter(BTreeSet::from_iter(
                lessons.iter().map(|it| it.language.clone()),
            )),
            letters: LETTERS.map(String::from).into(),
            phones: phones.into_iter().cloned().zip(&mut rows).collect(),
            insertions: rows.next().unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::pt::merge::tests::{random_slots, strings_of};

    /// Gives `take` each alignment's probability, and the row and column of each of its events.
    fn alignments(
        rows: &Rows,
        (phones, letters): (&[usize], &[usize]),
        (run, chance, events): (usize, f64, Vec<(usize, usize)>),
        take: &mut impl FnMut(f64, &[(usize, usize)]),
    ) {
        let no_insertion = (rows.len() - 1, COUNT);
        if phones.is_empty() && letters.is_empty() {
            take(chance * rows[no_insertion.0][COUNT], &[&events[..], &[no_insertion]].concat());
        }
        for (used, spelled) in [(1, 1), (1, 0), (0, 1)] {
            let run = if used == spelled { 0 } else { run + 1 };
            if used <= phones.len() && spelled <= letters.len() && run <= LONGEST_RUN {
                let event = (
                    *phones[..used].first().unwrap_or(&no_insertion.0),
                    *letters[..spelled].first().unwrap_or(&COUNT),
                );
                let own = &[event, no_insertion][..=used];
                let chance =
                    own.iter().fold(chance, |chance, &(row, column)| chance * rows[row][column]);
                alignments(
                    rows,
                    (&phones[used..], &letters[spelled..]),
                    (run, chance, [&events, own].concat()),
                    take,
                );
            }
        }
    }

    #[test]
    fn expected_counts_equal_brute_force() {
        let mut impossible = 0;
        for seed in 0..150 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let rows =
                Vec::from_iter((0..3).map(|_| shares(&[(); COUNT + 1].map(|()| rng.random()))));
            let phones =
                Vec::from_iter((0..rng.random_range(0..6)).map(|_| rng.random_range(0..2)));
            let slots = random_slots(rng.random_range(0..5), rng);
            let (mut total, mut expected) = (0.0, vec![[0.0; COUNT + 1]; 3]);
            for (letters, share) in strings_of(&slots) {
                alignments(
                    &rows,
                    (&phones, &letters),
                    (0, share, Vec::new()),
                    &mut |chance, events| {
                        total += chance;
                        events.iter().for_each(|&(row, column)| expected[row][column] += chance);
                    },
                );
            }
            let Some((counts, likelihood)) = count(&rows, &phones, &slots) else {
                impossible += 1;
                assert_eq!(total, 0.0, "seed {seed}");
                continue;
            };
            assert!((likelihood - total.ln()).abs() < 1e-6, "seed {seed}");
            let mut both = counts.iter().flatten().zip(expected.iter().flatten());
            assert!(both.all(|(count, sum)| (count - sum / total).abs() < 1e-6), "seed {seed}");
        }
        assert!((1..40).contains(&impossible));
    }

    #[test]
    fn a_planted_spelling_is_learned_and_each_pass_gains() {
        let rng = &mut StdRng::seed_from_u64(1);
        let pairs = [("a", "a"), ("u", "oo"), ("ʃ", "sh"), ("k", "k"), ("m", "m"), ("ʔ", "")];
        let mut clip = |_| {
            let said = Vec::from_iter((0..12).map(|_| *pairs.choose(rng).unwrap()));
            let (mut answers, typed) =
                (Answers::default(), Vec::from_iter(said.iter().map(|it| it.1)));
            answers.add(&format!("id,listener,text\nu,1,{}", typed.join(" "))).unwrap();
            (said.iter().map(|it| it.0.into()).collect(), answers.merge().remove("u").unwrap())
        };
        let lesson = Lesson {
            language: "xx".into(),
            clips: (0..60).map(&mut clip).collect(),
            warning: None,
        };
        let mut likelihoods = Vec::new();
        let channel = Channel::train(&[lesson], |it| likelihoods.push(it)).unwrap();
        assert!(
            likelihoods.is_sorted_by(|a, b| *a < b + 1e-3)
                && likelihoods[0] + 1.0 < likelihoods[PASSES - 1]
        );
        for (phone, letter) in pairs {
            let place = LETTERS.iter().position(|it| *it == letter).unwrap_or(COUNT);
            assert!(channel.spellings(phone)[place] > 0.9, "{}", channel.describe());
        }
    }
}
