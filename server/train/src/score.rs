//! Word errors, by Levenshtein alignment.

use otolith_lexicon::{fold, tokens, trim_punctuation};
use otolith_recognizer::authoring::Numerals;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ErrorCounts {
    pub utterances: usize,
    /// Utterances with no error.
    pub strings_right: usize,
    /// Words of the references.
    pub words: usize,
    pub substitutions: usize,
    pub insertions: usize,
    pub deletions: usize,
}

/// The words of a transcript, without their letter case and the punctuation around them. Sphinx's
/// transcripts mark their ends, and those marks are no words. Hanzi digits need no spaces.
pub(crate) fn words(text: &str) -> Vec<String> {
    let [_, hanzi, ..] = Numerals::builtin();
    tokens(text)
        .map(trim_punctuation)
        .filter(|word| !["", "-", "<s>", "</s>", "<S>", "</S>"].contains(word))
        .map(fold)
        .flat_map(|word| match word.contains(|sign: char| sign.is_ascii()) {
            true => vec![word],
            false => hanzi.split(&word),
        })
        .collect()
}

/// Each error as the word said and the word heard. One is empty for an insertion or a deletion.
pub(crate) fn confusions(reference: &str, hypothesis: &str) -> Vec<(String, String)> {
    let mut pairs = pair_up(&words(reference), &words(hypothesis));
    pairs.retain(|(said, heard)| said != heard);
    pairs
}

/// The words as they align, last first. An empty word stands for none.
pub(crate) fn pair_up(said: &[String], heard: &[String]) -> Vec<(String, String)> {
    let mut rows = vec![first_row(heard)];
    for word in said {
        rows.push(next_row(&rows[rows.len() - 1], word, heard));
    }
    let (mut row, mut column, mut pairs) = (said.len(), heard.len(), Vec::new());
    while row + column > 0 {
        let (errors, substitutions) = rows[row][column];
        let after_gap = |before: Cell| (before.0 + 1, before.1) == (errors, substitutions);
        let (up, left) = match () {
            () if row > 0 && after_gap(rows[row - 1][column]) => (1, 0),
            () if column > 0 && after_gap(rows[row][column - 1]) => (0, 1),
            () => (1, 1),
        };
        pairs.push((said[row - up..row].concat(), heard[column - left..column].concat()));
        (row, column) = (row - up, column - left);
    }
    pairs
}

/// The errors, and the substitutions among them, between two prefixes.
type Cell = (usize, usize);

fn first_row(heard: &[String]) -> Vec<Cell> {
    (0..=heard.len()).map(|inserted| (inserted, 0)).collect()
}

fn next_row(above: &[Cell], said: &str, heard: &[String]) -> Vec<Cell> {
    let mut row = vec![(above[0].0 + 1, 0)];
    for (place, word) in heard.iter().enumerate() {
        let (wrong, gap) = (usize::from(said != word), row[place].min(above[place + 1]));
        row.push((above[place].0 + wrong, above[place].1 + wrong).min((gap.0 + 1, gap.1)));
    }
    row
}

impl ErrorCounts {
    /// Scores one utterance. Letter case, punctuation and Unicode form are ignored. Among alignments with
    /// the fewest errors, the one with the most right words is taken.
    pub fn of(reference: &str, hypothesis: &str) -> Self {
        Self::of_tokens(words(reference), words(hypothesis))
    }

    /// The same, with each letter and each space between words as a word.
    pub fn of_letters(reference: &str, hypothesis: &str) -> Self {
        let letters = |text| words(text).join(" ").chars().map(String::from).collect();
        Self::of_tokens(letters(reference), letters(hypothesis))
    }

    fn of_tokens(reference: Vec<String>, hypothesis: Vec<String>) -> Self {
        let row = reference
            .iter()
            .fold(first_row(&hypothesis), |above, said| next_row(&above, said, &hypothesis));
        let (errors, substitutions) = row[hypothesis.len()];
        let insertions = (errors - substitutions + hypothesis.len() - reference.len()) / 2;
        let deletions = errors - substitutions - insertions;
        Self {
            utterances: 1,
            strings_right: usize::from(errors == 0),
            words: reference.len(),
            substitutions,
            insertions,
            deletions,
        }
    }

    pub fn errors(&self) -> usize {
        self.substitutions + self.insertions + self.deletions
    }

    /// In per cent. `None` if the references have no words.
    pub fn word_error_rate(&self) -> Option<f64> {
        (self.words > 0).then(|| 100.0 * self.errors() as f64 / self.words as f64)
    }
}

impl std::iter::Sum for ErrorCounts {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        parts.for_each(|part| total += part);
        total
    }
}

impl std::ops::AddAssign for ErrorCounts {
    fn add_assign(&mut self, other: Self) {
        self.utterances += other.utterances;
        self.strings_right += other.strings_right;
        self.words += other.words;
        self.substitutions += other.substitutions;
        self.insertions += other.insertions;
        self.deletions += other.deletions;
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn kinds(reference: &str, hypothesis: &str) -> (usize, usize, usize) {
        let counts = ErrorCounts::of(reference, hypothesis);
        (counts.substitutions, counts.insertions, counts.deletions)
    }

    #[test]
    fn errors_are_told_apart() {
        assert_eq!(kinds("a b c d", "a x c"), (1, 0, 1));
        assert_eq!(kinds("a b", "b c"), (0, 1, 1));
        assert_eq!(kinds("", "a b"), (0, 2, 0));
        assert_eq!(kinds("a b", ""), (0, 0, 2));
        assert_eq!(kinds("<s> “Well, no!” </s>", "well no"), (0, 0, 0));
        assert_eq!(
            confusions("a b c d", "b x d"),
            [("c".into(), "x".into()), ("a".into(), "".into())]
        );
        assert_eq!(kinds("CAFE\u{301}  Noir", "caf\u{e9} noir"), (0, 0, 0));
    }

    fn distance(a: &[&str], b: &[&str]) -> usize {
        match (a, b) {
            ([x, a_rest @ ..], [y, b_rest @ ..]) => (distance(a_rest, b_rest)
                + usize::from(x != y))
            .min(1 + distance(a_rest, b).min(distance(a, b_rest))),
            _ => a.len() + b.len(),
        }
    }

    #[test]
    fn errors_equal_brute_force() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut sentence = || {
            (0..rng.random_range(0..7))
                .map(|_| ["a", "b", "c"][rng.random_range(0..3)])
                .collect::<Vec<_>>()
        };
        for _ in 0..300 {
            let (reference, hypothesis) = (sentence(), sentence());
            assert_eq!(
                ErrorCounts::of(&reference.join(" "), &hypothesis.join(" ")).errors(),
                distance(&reference, &hypothesis)
            );
        }
    }
}
