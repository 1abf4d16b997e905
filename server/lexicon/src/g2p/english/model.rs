//! The joint-sequence model (Bisani and Ney, 2008) that guesses at words outside the dictionary.

use super::arpabet::without_stress;
use super::trie::{EDGE, History, ORDER, Trie};

// Costs are minus base-10 logarithms.
const BEAM: f32 = 4.0;
const MOST_HYPOTHESES: usize = 24;
/// For each main stress too many or too few: a word has one, which no n-gram can see.
const STRESS_COST: f32 = 1.5;
/// The model is too sure of itself, so its costs are scaled down before paths are summed.
const COST_SCALE: f32 = 0.7;

pub(super) struct Model<'a> {
    /// By label, and sorted by letter.
    graphones: Vec<Graphone<'a>>,
    forwards: Trie<'a>,
    backwards: Trie<'a>,
}

struct Graphone<'a> {
    letter: Option<u8>,
    phones: Vec<&'a str>,
    main_stresses: usize,
}

#[derive(Clone, Copy)]
struct Hypothesis {
    cost: f32,
    history: History,
    main_stresses: usize,
    label: u16,
    /// Its place in the beam of the letter before.
    parent: usize,
}

impl<'a> Model<'a> {
    /// Reads what [`super::train::train`] wrote.
    pub(super) fn read(file: &'a [u8]) -> Option<Self> {
        let (header, mut rest) = file.split_at(file.iter().position(|&byte| byte == b'\n')? + 1);
        let graphones = str::from_utf8(header).ok()?.trim_end().split(',').map(|text| Graphone {
            letter: text.bytes().next(),
            phones: text.get(1..).unwrap_or_default().split_whitespace().collect(),
            main_stresses: text.matches('1').count(),
        });
        let mut trie = || {
            let count = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            Some(Trie::new(rest.split_off(..3 * count as usize)?.as_chunks().0))
        };
        Some(Self { graphones: graphones.collect(), forwards: trie()?, backwards: trie()? })
    }

    /// Pronunciations of a word of `a` to `z` and apostrophes, each with its share of the
    /// probability, best first. Those that differ only in stress count as one.
    pub(super) fn guess(&self, word: &str) -> Vec<(Vec<&'a str>, f64)> {
        let mut paths = self.search(&self.forwards, word.bytes());
        for mut path in self.search(&self.backwards, word.bytes().rev()) {
            path.reverse();
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
        let mut scored: Vec<_> = paths.iter().map(|path| (self.cost(path), path)).collect();
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut guesses: Vec<(Vec<&str>, f64)> = Vec::new();
        for &(cost, path) in &scored {
            let phones: Vec<_> = self.along(path).flat_map(|g| g.phones.iter().copied()).collect();
            let weight = 10f64.powf(((scored[0].0 - cost) * COST_SCALE).into());
            match guesses.iter_mut().find(|guess| alike_but_for_stress(&guess.0, &phones)) {
                Some(guess) => guess.1 += weight,
                None if phones.is_empty() => {}
                None => guesses.push((phones, weight)),
            }
        }
        let total: f64 = guesses.iter().map(|guess| guess.1).sum();
        guesses.iter_mut().for_each(|guess| guess.1 /= total);
        guesses.sort_by(|a, b| b.1.total_cmp(&a.1));
        guesses
    }

    fn along(&self, path: &[u16]) -> impl Iterator<Item = &Graphone<'a>> {
        path.iter().map(|&label| &self.graphones[usize::from(label)])
    }

    /// The two directions make different mistakes, so both judge every path.
    fn cost(&self, path: &[u16]) -> f32 {
        let main_stresses: usize = self.along(path).map(|graphone| graphone.main_stresses).sum();
        let forwards = self.forwards.cost(path.iter().copied());
        let backwards = self.backwards.cost(path.iter().rev().copied());
        (forwards + backwards) / 2.0 + main_stresses.abs_diff(1) as f32 * STRESS_COST
    }

    /// The paths that are in the beam after the last letter.
    fn search(&self, trie: &Trie, letters: impl Iterator<Item = u8>) -> Vec<Vec<u16>> {
        let start = Hypothesis {
            cost: 0.0,
            history: trie.start(),
            main_stresses: 0,
            label: EDGE,
            parent: 0,
        };
        let mut beams = vec![vec![start]];
        for letter in letters {
            beams.push(self.advance(trie, &beams[beams.len() - 1], letter));
        }
        let trace = |mut index: usize| {
            let mut path = vec![EDGE; beams.len() - 1];
            for (label, beam) in path.iter_mut().zip(&beams[1..]).rev() {
                (*label, index) = (beam[index].label, beam[index].parent);
            }
            path
        };
        (0..beams[beams.len() - 1].len()).map(trace).collect()
    }

    fn advance(&self, trie: &Trie, beam: &[Hypothesis], letter: u8) -> Vec<Hypothesis> {
        let first = self.graphones.partition_point(|graphone| graphone.letter < Some(letter));
        let end = self.graphones.partition_point(|graphone| graphone.letter <= Some(letter));
        let mut steps = vec![(0.0, [0; ORDER]); end - first];
        let (mut next, mut best) = (Vec::new(), f32::INFINITY);
        for (parent, from) in beam.iter().enumerate() {
            trie.expand(&from.history, first as u16, &mut steps);
            for (label, &(step_cost, history)) in (first..).zip(&steps) {
                let main_stresses = from.main_stresses + self.graphones[label].main_stresses;
                let surplus = main_stresses.saturating_sub(from.main_stresses.max(1));
                let cost = from.cost + step_cost + surplus as f32 * STRESS_COST;
                best = best.min(cost);
                if cost < best + BEAM {
                    let label = label as u16;
                    next.push(Hypothesis { cost, history, main_stresses, label, parent });
                }
            }
        }
        next.retain(|hypothesis| hypothesis.cost < best + BEAM);
        next.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        next.truncate(MOST_HYPOTHESES);
        next
    }
}

pub(super) fn alike_but_for_stress(a: &[&str], b: &[&str]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| without_stress(a) == without_stress(b))
}
