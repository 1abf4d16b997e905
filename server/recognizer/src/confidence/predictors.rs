//! Turns evidence into the inputs of the three logistic regressions.
//!
//! The order and meaning of the predictors are part of the model format. New ones go at the end of their list, where an
//! older model, which has no weights for them, ignores them.

use super::evidence::{Evidence, WordEvidence, weighted_mean};

pub(super) const WORD_PREDICTORS: usize = 25;
pub(super) const STRING_PREDICTORS: usize = 16;
pub(super) const GRAMMAR_PREDICTORS: usize = 22;

/// Posteriors count up to these log-odds, because the lattice holds no competitor that is much further behind.
const MOST_LOG_ODDS: f32 = 8.0;

fn log_odds(probability: f32) -> f32 {
    (probability / (1.0 - probability).max(0.0)).ln().clamp(-MOST_LOG_ODDS, MOST_LOG_ODDS)
}

/// Like the value near zero, and like its logarithm far off, so that no outlier decides alone.
fn soft(value: f32) -> f32 {
    (value / 2.0).asinh()
}

impl WordEvidence {
    fn log_frames_per_state(&self) -> f32 {
        (self.frames / self.states).ln()
    }

    /// Zero unless the word is drawn out to more than five frames a state.
    fn slowness(&self) -> f32 {
        (self.frames / self.states / 5.0).ln().max(0.0)
    }
}

impl Evidence {
    fn per_word(&self, of: fn(&WordEvidence) -> f32) -> f32 {
        weighted_mean(self.words.iter().map(|word| (of(word), 1.0)))
    }

    fn least(&self, of: fn(&WordEvidence) -> f32) -> f32 {
        self.words.iter().map(of).reduce(f32::min).unwrap_or(0.0)
    }

    /// Never less than zero.
    fn most(&self, of: fn(&WordEvidence) -> f32) -> f32 {
        self.words.iter().map(of).fold(0.0, f32::max)
    }

    /// Zero for speech that rises 25 dB over its background, and one for speech that does not rise at all.
    fn faintness(&self) -> f32 {
        (1.0 - self.rise / 25.0).max(0.0).powi(2)
    }

    /// For the chance that each word is right, given that what was said is in the grammar.
    pub fn word_predictors(&self) -> impl Iterator<Item = [f32; WORD_PREDICTORS]> {
        let (mismatch, familiarity) = (self.mismatch(), self.per_frame(|word| word.familiarity));
        self.words.iter().map(move |word| {
            [
                1.0,
                log_odds(word.support),
                soft(word.mismatch),
                soft(word.shortfall),
                soft(word.worst_stretch),
                soft(mismatch),
                word.states.ln(),
                word.log_frames_per_state(),
                word.slowness(),
                word.rushed,
                word.depth,
                soft(word.beside / 10.0),
                self.faintness(),
                familiarity / 10.0,
                word.weakest_phone / 10.0,
                word.speech,
                (log_odds(word.support) - MOST_LOG_ODDS / 2.0).max(0.0),
                f32::from(self.words.len() == 1),
                self.rise.min(50.0) / 10.0,
                self.branching,
                self.branching * log_odds(word.support) / 4.0,
                self.branching * word.states.ln(),
                // A posterior deserves more trust in some conditions than in others.
                log_odds(word.support) * familiarity / 40.0,
                log_odds(word.support) * soft(mismatch) / 4.0,
                log_odds(word.support) * self.rise.min(50.0) / 160.0,
            ]
        })
    }

    /// For the chance that all the words are right. `words` has that chance for each.
    pub fn string_predictors(&self, words: &[f32]) -> [f32; STRING_PREDICTORS] {
        [
            1.0,
            log_odds(words.iter().product()),
            log_odds(words.iter().copied().fold(1.0, f32::min)),
            log_odds(self.share),
            (words.len().max(1) as f32).ln(),
            soft(self.mismatch()),
            soft(self.most(|word| word.worst_stretch)),
            soft(self.pause_mismatch / 10.0),
            self.pause_depth,
            self.faintness(),
            self.least(|word| word.familiarity - word.shortfall) / 10.0,
            self.most(|word| word.rushed),
            self.per_word(|word| word.speech),
            self.least(|word| word.states.ln()),
            self.branching,
            self.branching * (words.len().max(1) as f32).ln(),
        ]
    }

    /// For the chance that what was said is in the grammar at all.
    pub fn grammar_predictors(&self) -> [f32; GRAMMAR_PREDICTORS] {
        let (mismatch, length) = (soft(self.mismatch()), (self.words.len().max(1) as f32).ln());
        [
            1.0,
            mismatch,
            soft(self.per_frame(|word| word.loud_mismatch)),
            soft(self.per_frame(|word| word.shortfall)),
            self.per_frame(|word| word.familiarity) / 10.0,
            soft(self.most(|word| word.mismatch)),
            length,
            length * mismatch,
            f32::from(self.words.len() == 1),
            self.per_word(|word| log_odds(word.support)),
            self.per_word(|word| word.rushed),
            self.per_word(WordEvidence::slowness),
            soft(self.pause_mismatch / 10.0),
            self.faintness(),
            self.rise.min(50.0) / 10.0,
            self.least(|word| word.states.ln()),
            self.words.iter().map(|word| word.states).sum::<f32>().max(1.0).ln(),
            self.least(|word| word.weakest_phone) / 10.0,
            log_odds(self.share),
            self.per_word(|word| word.speech),
            soft(self.most(|word| word.worst_stretch)),
            self.per_word(WordEvidence::log_frames_per_state),
        ]
    }
}
