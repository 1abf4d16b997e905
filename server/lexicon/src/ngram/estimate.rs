//! Interpolated models from text, as Chen and Goodman (1998) define them.

use rustc_hash::FxHashMap;

use super::{END, HIGHEST_ORDER, LOG10_ZERO, Ngram, NgramModel, START, Table};
use crate::text::excerpt;

const START_ID: u32 = 0;
const END_ID: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Smoothing {
    /// Modified Kneser-Ney: three discounts for each order.
    KneserNey,
    WittenBell,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EstimateError {
    #[error("the order is {0}, but must be from 1 to {HIGHEST_ORDER}")]
    Order(usize),
    #[error("the text has no words")]
    NoWords,
    #[error("the word {0:?} holds a space")]
    Space(String),
}

impl NgramModel {
    /// Keeps every n-gram of the text. `<s>` and `</s>` in a sentence count as breaks in it, and
    /// empty sentences are passed over. The same text gives the same model.
    pub fn estimate(
        sentences: impl Iterator<Item = impl IntoIterator<Item = impl AsRef<str>>>,
        order: usize,
        smoothing: Smoothing,
    ) -> Result<Self, EstimateError> {
        if !(1..=HIGHEST_ORDER).contains(&order) {
            return Err(EstimateError::Order(order));
        }
        let (words, text) = number_words(sentences)?;
        let mut counts = count(&text, order);
        if smoothing == Smoothing::KneserNey {
            count_left_neighbours(&mut counts);
        }
        counts[0][START_ID as usize].count = 0;

        let mut tables: Vec<Table> = Vec::new();
        let mut lower = vec![1.0 / (words.len() - 1) as f64];
        for (n, counts) in (1..).zip(&counts) {
            let discounts = (smoothing == Smoothing::KneserNey).then(|| discounts(counts));
            let discount = |count: usize| discounts.map_or(0.0, |all| all[count.min(3)]);
            let (mut table, mut probabilities) = (Table::new(n), Vec::with_capacity(counts.len()));
            for siblings in counts.chunk_by(|a, b| a.history == b.history) {
                let mut total = siblings.iter().map(|one| one.count as f64).sum::<f64>();
                let mut reserved = siblings.iter().map(|one| discount(one.count)).sum::<f64>();
                if smoothing == Smoothing::WittenBell {
                    reserved = siblings.iter().filter(|one| one.count > 0).count() as f64;
                    total += reserved;
                }
                if let Some(shorter) = tables.last_mut() {
                    shorter.log10_backoffs[siblings[0].history] = (reserved / total).log10() as f32;
                }
                for &Counted { words, count, suffix, .. } in siblings {
                    let probability =
                        (count as f64 - discount(count) + reserved * lower[suffix]) / total;
                    let log10_probability =
                        if count == 0 { LOG10_ZERO } else { probability.log10() as f32 };
                    table.push(Ngram { words, log10_probability, log10_backoff: 0.0 });
                    probabilities.push(probability);
                }
            }
            tables.push(table);
            lower = probabilities;
        }
        Ok(Self { words, tables })
    }
}

/// The vocabulary, and the sentences end to end, each between `<s>` and `</s>`.
fn number_words(
    sentences: impl Iterator<Item = impl IntoIterator<Item = impl AsRef<str>>>,
) -> Result<(Vec<String>, Vec<u32>), EstimateError> {
    let mut words = vec![START.to_owned(), END.to_owned()];
    let (mut ids, mut text) = (FxHashMap::<String, u32>::default(), vec![START_ID]);
    let end_sentence = |text: &mut Vec<u32>| {
        if text.last() != Some(&START_ID) {
            text.extend([END_ID, START_ID]);
        }
    };
    for sentence in sentences {
        for word in sentence {
            match word.as_ref() {
                "" => {}
                START | END => end_sentence(&mut text),
                word if ids.contains_key(word) => text.push(ids[word]),
                word if word.contains(|c: char| c.is_ascii_whitespace()) => {
                    return Err(EstimateError::Space(excerpt(word)));
                }
                word => {
                    text.push(words.len() as u32);
                    ids.insert(word.to_owned(), words.len() as u32);
                    words.push(word.to_owned());
                }
            }
        }
        end_sentence(&mut text);
    }
    text.pop();
    if text.is_empty() { Err(EstimateError::NoWords) } else { Ok((words, text)) }
}

struct Counted<'a> {
    words: &'a [u32],
    count: usize,
    /// Where the order below has these words less the last, and less the first.
    history: usize,
    suffix: usize,
}

/// Each order's n-grams, sorted. One sort of the text's positions serves all orders.
fn count(text: &[u32], order: usize) -> Vec<Vec<Counted<'_>>> {
    let mut windows = Vec::with_capacity(text.len());
    for sentence in text.split_inclusive(|&word| word == END_ID) {
        for start in 0..sentence.len() {
            windows.push((&sentence[start..sentence.len().min(start + order)], windows.len()));
        }
    }
    windows.sort_unstable();
    let mut shorter_at = vec![0; text.len() + 1];
    let mut index_at = shorter_at.clone();
    let count_order = |n| {
        windows.retain(|(window, _)| window.len() >= n);
        let mut counts = Vec::new();
        for same in windows.chunk_by(|a, b| a.0[..n] == b.0[..n]) {
            same.iter().for_each(|&(_, position)| index_at[position] = counts.len());
            let (window, position) = same[0];
            let (history, suffix) = (shorter_at[position], shorter_at[position + 1]);
            counts.push(Counted { words: &window[..n], count: same.len(), history, suffix });
        }
        std::mem::swap(&mut shorter_at, &mut index_at);
        counts
    };
    (1..=order).map(count_order).collect()
}

/// Below the top order, Kneser-Ney counts the different words that precede an n-gram. Nothing
/// precedes `<s>`, so n-grams that start with it keep their counts.
fn count_left_neighbours(counts: &mut [Vec<Counted>]) {
    for n in 1..counts.len() {
        let (shorter, longer) = counts.split_at_mut(n);
        let shorter = &mut shorter[n - 1];
        shorter.iter_mut().filter(|one| one.words[0] != START_ID).for_each(|one| one.count = 0);
        longer[0].iter().for_each(|one| shorter[one.suffix].count += 1);
    }
}

/// The discounts for counts of 0, 1, 2 and more (equation 26). A small text or a phone set may lack
/// the rare n-grams to estimate them from; then each is half its count.
fn discounts(counts: &[Counted]) -> [f64; 4] {
    let seen = |times| counts.iter().filter(|one| one.count == times).count() as f64;
    let [n1, n2, n3, n4] = [1, 2, 3, 4].map(seen);
    let y = n1 / (n1 + 2.0 * n2);
    let estimated =
        [0.0, 1.0 - 2.0 * y * n2 / n1, 2.0 - 3.0 * y * n3 / n2, 3.0 - 4.0 * y * n4 / n3];
    let is_sound = (1..4).all(|count| estimated[count] > 0.0 && estimated[count] < count as f64);
    if is_sound { estimated } else { [0.0, 0.5, 1.0, 1.5] }
}
