//! What the threshold lets through, and whether the confidences mean what they say.

use std::fmt;

use otolith_train::{Scored, Verdict};
use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
struct Tally {
    utterances: usize,
    accepted: usize,
}

#[derive(Serialize)]
pub(super) struct Refusals {
    right: Tally,
    wrong: Tally,
    /// With no words, or no number where one was asked for.
    unanswerable: Tally,
    calibrated: bool,
    calibration_error: f64,
}

impl Refusals {
    pub(super) fn of(verdicts: &[Verdict], calibrated: bool) -> Self {
        let tally = |is_answerable: bool, is_right: bool| {
            let own = verdicts
                .iter()
                .filter(|it| (it.is_answerable, it.string.is_right) == (is_answerable, is_right));
            Tally {
                utterances: own.clone().count(),
                accepted: own.filter(|it| it.is_accepted).count(),
            }
        };
        Self {
            right: tally(true, true),
            wrong: tally(true, false),
            unanswerable: tally(false, false),
            calibrated,
            calibration_error: Scored::calibration_error(&Vec::from_iter(
                verdicts.iter().map(|it| it.string),
            )),
        }
    }
}

impl fmt::Display for Refusals {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (name, count, all) in [
            (
                "right answers refused",
                self.right.utterances - self.right.accepted,
                self.right.utterances,
            ),
            ("wrong answers accepted", self.wrong.accepted, self.wrong.utterances),
            (
                "other speech or noise accepted",
                self.unanswerable.accepted,
                self.unanswerable.utterances,
            ),
        ] {
            if all > 0 {
                writeln!(
                    out,
                    "{name} {:.1} % ({count} of {all})",
                    100.0 * count as f64 / all as f64
                )?;
            }
        }
        let caveat =
            if self.calibrated { "" } else { " (the model is not calibrated for this graph)" };
        writeln!(out, "expected calibration error {:.3}{caveat}", self.calibration_error)
    }
}
