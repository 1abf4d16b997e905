//! Word errors, by Levenshtein alignment.

use serde::Serialize;
use unicode_normalization::UnicodeNormalization;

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

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(|word| word.to_lowercase().nfc().collect()).collect()
}

impl ErrorCounts {
    /// Scores one utterance. Letter case and Unicode normalisation form are ignored. Among alignments with
    /// the fewest errors, the one with the most right words is taken.
    pub fn of(reference: &str, hypothesis: &str) -> Self {
        let (reference, hypothesis) = (words(reference), words(hypothesis));
        // Each cell is the errors and the substitutions among them, for the prefixes so far.
        let mut row: Vec<(usize, usize)> =
            (0..=hypothesis.len()).map(|inserted| (inserted, 0)).collect();
        for spoken in &reference {
            let mut diagonal = row[0];
            row[0].0 += 1;
            for (place, heard) in hypothesis.iter().enumerate() {
                let wrong = usize::from(spoken != heard);
                let gap = row[place].min(row[place + 1]);
                let best = (diagonal.0 + wrong, diagonal.1 + wrong).min((gap.0 + 1, gap.1));
                diagonal = std::mem::replace(&mut row[place + 1], best);
            }
        }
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
