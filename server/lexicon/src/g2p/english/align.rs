//! Finds which phones each letter spells, by expectation-maximisation.

use rustc_hash::FxHashMap;

use super::arpabet::without_stress;
use super::cmudict::Entry;

/// A letter spells nothing, one phone, or two as `x` does.
const MOST_PHONES: usize = 2;
const PASSES: usize = 8;

/// A step from one (letters read, phones read) to a later one.
struct Step {
    from: u16,
    to: u16,
    graphone: u32,
}

/// Each entry as graphones: a letter and then its phones, such as `xK S`. Entries with too many
/// phones for their letters are left out.
pub(super) fn align(entries: &[Entry]) -> Vec<Vec<String>> {
    let mut ids = FxHashMap::default();
    let entries = entries.iter().filter(|(word, phones)| phones.len() <= MOST_PHONES * word.len());
    let lattices: Vec<_> = entries.map(|entry| (entry, lattice(entry, &mut ids))).collect();
    let mut probabilities = vec![1.0; ids.len()];
    for _ in 0..PASSES {
        let mut counts = vec![f64::MIN_POSITIVE.sqrt(); ids.len()];
        lattices.iter().for_each(|(_, steps)| accumulate(steps, &probabilities, &mut counts));
        let total: f64 = counts.iter().sum();
        probabilities = counts.iter().map(|count| count / total).collect();
    }
    // Whole numbers add exactly, so a doubled letter always gives its phone to the same half.
    let costs: Vec<_> = probabilities.iter().map(|p| (-1000.0 * p.ln()) as u64).collect();
    lattices.iter().map(|(entry, steps)| best_path(entry, steps, &costs)).collect()
}

/// Every step that lies on a whole path, in order. Stress plays no part.
fn lattice((word, phones): &Entry, ids: &mut FxHashMap<(u8, [&str; 2]), u32>) -> Vec<Step> {
    let node = |letters: usize, read: usize| (letters * (phones.len() + 1) + read) as u16;
    let mut steps = Vec::new();
    for (index, letter) in word.bytes().enumerate() {
        let least = phones.len().saturating_sub(MOST_PHONES * (word.len() - index - 1));
        for start in 0..=phones.len().min(MOST_PHONES * index) {
            for end in start.max(least)..=phones.len().min(start + MOST_PHONES) {
                let spelled = [0, 1].map(|n| phones[start..end].get(n).copied().unwrap_or(""));
                let next = ids.len() as u32;
                let graphone = *ids.entry((letter, spelled.map(without_stress))).or_insert(next);
                steps.push(Step { from: node(index, start), to: node(index + 1, end), graphone });
            }
        }
    }
    steps
}

fn last_node(steps: &[Step]) -> usize {
    steps.last().map_or(0, |step| step.to.into())
}

fn accumulate(steps: &[Step], probabilities: &[f64], counts: &mut [f64]) {
    let last = last_node(steps);
    let (mut forward, mut backward) = (vec![0.0; last + 1], vec![0.0; last + 1]);
    (forward[0], backward[last]) = (1.0, 1.0);
    for &Step { from, to, graphone } in steps {
        forward[to as usize] += forward[from as usize] * probabilities[graphone as usize];
    }
    let total = forward[last].max(f64::MIN_POSITIVE);
    for &Step { from, to, graphone } in steps.iter().rev() {
        let onward = backward[to as usize] * probabilities[graphone as usize];
        backward[from as usize] += onward;
        counts[graphone as usize] += forward[from as usize] * onward / total;
    }
}

fn best_path((word, phones): &Entry, steps: &[Step], costs: &[u64]) -> Vec<String> {
    let mut node = last_node(steps);
    let mut best = vec![(u64::MAX, 0); node + 1];
    best[0].0 = 0;
    for &Step { from, to, graphone } in steps {
        let cost = best[from as usize].0.saturating_add(costs[graphone as usize]);
        if cost <= best[to as usize].0 {
            best[to as usize] = (cost, from.into());
        }
    }
    let mut graphones = Vec::new();
    for letter in word.chars().rev() {
        let [start, end] = [best[node].1, node].map(|node| node % (phones.len() + 1));
        graphones.push(format!("{letter}{}", phones[start..end].join(" ")));
        node = best[node].1;
    }
    graphones.reverse();
    graphones
}
