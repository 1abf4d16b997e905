//! Whether one recogniser is better than another, or only luckier.

use std::fmt;

use otolith_train::{Bootstrap, ErrorCounts};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Comparison {
    /// The other's.
    wer: f64,
    /// This model's less the other's, in points.
    difference: f64,
    interval: [f64; 2],
    p_value: f64,
    /// Whether the interval leaves out zero.
    significant: bool,
}

pub(super) fn interval(own: &[ErrorCounts]) -> Option<[f64; 2]> {
    Some(
        Bootstrap::of(&Vec::from_iter(own.iter().map(|it| (it.errors() as i64, it.words))))?
            .interval(),
    )
}

impl Comparison {
    /// Both have the same utterances. None if there are too few.
    pub(super) fn of(own: &[ErrorCounts], other: &[ErrorCounts]) -> Option<Self> {
        let pair =
            |(a, b): (&ErrorCounts, &ErrorCounts)| (a.errors() as i64 - b.errors() as i64, a.words);
        let bootstrap = Bootstrap::of(&Vec::from_iter(own.iter().zip(other).map(pair)))?;
        let rate = |all: &[ErrorCounts]| all.iter().copied().sum::<ErrorCounts>().word_error_rate();
        let (wer, interval) = (rate(other)?, bootstrap.interval());
        Some(Self {
            wer,
            difference: rate(own)? - wer,
            interval,
            p_value: bootstrap.p_value(),
            significant: interval[0] > 0.0 || interval[1] < 0.0,
        })
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { wer, difference, interval: [low, high], p_value, significant } = self;
        let verdict = match (significant, *difference < 0.0) {
            (false, _) => "not significant",
            (true, true) => "significantly better",
            (true, false) => "significantly worse",
        };
        write!(
            out,
            "against {wer:.2} %: {difference:+.2} points, 95 % interval {low:+.2} to {high:+.2}, p = {p_value:.4}, {verdict}"
        )
    }
}
