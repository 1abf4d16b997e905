//! Detects speech by level alone: any sound that rises clear of the recent background counts.

use std::collections::VecDeque;

/// Speech rises at least this many dB over the background.
const LEAST_RISE_DB: f32 = 12.0;
/// The background is the quietest of this many audible steps, which is three seconds.
const BACKGROUND_STEPS: usize = 150;
/// The present level is the loudest of this many. So a stream that begins inside a word has speech when that word ends.
const RECENT_STEPS: usize = 4;

#[derive(Default)]
pub(super) struct EnergyDetector {
    /// The latest audible levels, newest first.
    levels: VecDeque<f32>,
}

impl EnergyDetector {
    /// Takes a step's level in dB, or `None` for digital silence, and returns 0 or 1.
    pub(super) fn probability(&mut self, level: Option<f32>) -> f32 {
        let Some(level) = level else { return 0.0 };
        self.levels.truncate(BACKGROUND_STEPS - 1);
        self.levels.push_front(level);
        let recent = self.levels.iter().take(RECENT_STEPS).copied().fold(level, f32::max);
        let background = self.levels.iter().copied().fold(level, f32::min);
        f32::from(recent - background >= LEAST_RISE_DB)
    }
}
