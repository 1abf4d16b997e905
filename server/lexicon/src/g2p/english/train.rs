//! Builds the file that [`super::model::Model`] reads.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::align::align;
use super::cmudict::Entry;
use super::trie::{EDGE, LABEL_BITS, Node, ORDER};
use crate::{EstimateError, NgramModel, Smoothing};

/// Rarer graphones come from abbreviations and slips, and their words are left out.
const LEAST_COUNT: usize = 3;
/// In each direction.
const MOST_NGRAMS: usize = 660_000;

/// The graphones on one line, then a trie that reads words forwards and one that reads them
/// backwards, each after its number of nodes.
pub(super) fn train(entries: impl Iterator<Item = Entry>) -> Result<Vec<u8>, EstimateError> {
    let entries: Vec<_> = entries.filter(|(word, _)| !word.contains(['.', '-'])).collect();
    let aligned = align(&entries);
    let mut counts = BTreeMap::<&str, usize>::new();
    aligned.iter().flatten().for_each(|graphone| *counts.entry(graphone).or_default() += 1);
    counts.retain(|_, count| *count >= LEAST_COUNT);
    let graphones: Vec<_> = [""].into_iter().chain(counts.into_keys()).collect();
    assert!(graphones.len() <= 1 << LABEL_BITS, "the labels must fit their bits");
    let label = |graphone: &String| graphones.binary_search(&graphone.as_str()).ok();
    let mut words: Vec<Vec<_>> =
        aligned.iter().filter_map(|word| word.iter().map(label).collect()).collect();

    let mut file = format!("{}\n", graphones.join(",")).into_bytes();
    for _ in ["forwards", "backwards"] {
        let mut orders = estimate(&words)?;
        prune(&mut orders);
        let nodes = pack(&orders);
        file.extend((nodes.len() as u32).to_le_bytes());
        file.extend(nodes.as_flattened());
        words.iter_mut().for_each(|word| word.reverse());
    }
    Ok(file)
}

/// An n-gram's labels side by side, the newest lowest.
type Key = u128;

struct Gram {
    key: Key,
    probability: f64,
    /// The probability that the next order down gives it.
    shorter_probability: f64,
    /// The log likelihood of the training words that would be lost without it.
    worth: f64,
}

fn newest(key: Key, labels: usize) -> Key {
    key & ((1 << (LABEL_BITS * labels as u32)) - 1)
}

fn position(grams: &[Gram], key: Key) -> usize {
    grams.partition_point(|gram| gram.key < key)
}

/// Each order's n-grams, sorted.
fn estimate(words: &[Vec<usize>]) -> Result<Vec<Vec<Gram>>, EstimateError> {
    let sentences = words.iter().map(|word| word.iter().map(usize::to_string));
    let model = NgramModel::estimate(sentences, ORDER, Smoothing::KneserNey)?;
    let labels: Vec<Key> = model.words().iter().map(|w| w.parse().unwrap_or(EDGE.into())).collect();
    let mut orders: Vec<Vec<Gram>> = Vec::new();
    for n in 1..=model.order() {
        let counts = count(words, n);
        let mut grams = Vec::with_capacity(counts.len());
        // The unigram `<s>` comes first, and shares its label with `</s>`.
        for ngram in model.ngrams(n).skip(usize::from(n == 1)) {
            let key = ngram.words.iter().fold(0, |key, &w| key << LABEL_BITS | labels[w as usize]);
            let probability = 10f64.powf(ngram.log10_probability.into());
            let shorter_probability = orders
                .last()
                .map_or(0.0, |shorter| shorter[position(shorter, newest(key, n - 1))].probability);
            let worth = f64::from(counts[&key]) * (probability / shorter_probability).ln().abs();
            grams.push(Gram { key, probability, shorter_probability, worth });
        }
        grams.sort_unstable_by_key(|gram| gram.key);
        orders.push(grams);
    }
    Ok(orders)
}

fn count(words: &[Vec<usize>], n: usize) -> FxHashMap<Key, u32> {
    let mut counts = FxHashMap::default();
    for word in words {
        let mut key = EDGE.into();
        for (length, &label) in (2..).zip(word.iter().chain(&[EDGE.into()])) {
            key = newest(key << LABEL_BITS | label as Key, n);
            if length >= n {
                *counts.entry(key).or_default() += 1;
            }
        }
    }
    counts
}

/// Keeps the n-grams of most worth (Seymore and Rosenfeld, 1996), with their histories and suffixes.
fn prune(orders: &mut [Vec<Gram>]) {
    for n in (1..orders.len()).rev() {
        let (shorter, longer) = orders.split_at_mut(n);
        let shorter = &mut shorter[n - 1];
        for gram in &longer[0] {
            for part in [gram.key >> LABEL_BITS, newest(gram.key, n)] {
                let index = position(shorter, part);
                shorter[index].worth = shorter[index].worth.max(gram.worth);
            }
        }
    }
    let mut worths: Vec<_> = orders.iter().flatten().map(|gram| gram.worth).collect();
    if worths.len() > MOST_NGRAMS {
        let bar = *worths.select_nth_unstable_by(MOST_NGRAMS, |a, b| b.total_cmp(a)).1;
        orders.iter_mut().for_each(|grams| grams.retain(|gram| gram.worth > bar));
    }
}

/// Back-off weights are worked out afresh, so that each pruned history sums to 1.
fn pack(orders: &[Vec<Gram>]) -> Vec<[u8; 3]> {
    let siblings = |a: &Gram, b: &Gram| a.key >> LABEL_BITS == b.key >> LABEL_BITS;
    let backoff_cost = |family: &[Gram]| {
        let left = |part: fn(&Gram) -> f64| (1.0 - family.iter().map(part).sum::<f64>()).max(1e-9);
        (left(|gram| gram.shorter_probability) / left(|gram| gram.probability)).log10() as f32
    };
    let mut nodes = vec![Node::pack(EDGE, 0.0, Some(0.0), true)];
    for (index, grams) in orders.iter().enumerate() {
        let longer = orders.get(index + 1).map_or(&[][..], Vec::as_slice);
        let mut families = longer.chunk_by(siblings).peekable();
        for (index, gram) in grams.iter().enumerate() {
            let children = families.next_if(|family| family[0].key >> LABEL_BITS == gram.key);
            let is_last = grams.get(index + 1).is_none_or(|next| !siblings(gram, next));
            let (label, cost) = (newest(gram.key, 1) as u16, -gram.probability.log10() as f32);
            nodes.push(Node::pack(label, cost, children.map(backoff_cost), is_last));
        }
    }
    nodes
}
