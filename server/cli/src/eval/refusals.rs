//! What the threshold lets through, and whether the confidences mean what they say.

use std::fmt;

use otolith_train::{Scored, Verdict};
use serde::Serialize;

/// The thresholds that the report and the plot compare.
const THRESHOLDS: [f32; 9] = [0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99];

/// The answers that a threshold accepts.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Acceptance {
    accepted: usize,
    /// Of those. An answer to other speech or to noise is wrong too.
    wrong: usize,
    /// The share of all utterances that is accepted, from 0 to 1.
    pub(super) acceptance_rate: f64,
    /// The share of accepted answers that is wrong. None if none is accepted.
    pub(super) error_rate: Option<f64>,
}

impl Acceptance {
    pub(super) fn of(verdicts: &[Verdict], is_accepted: impl Fn(&Verdict) -> bool) -> Self {
        let answers = || verdicts.iter().filter(|it| is_accepted(it));
        let (accepted, wrong) =
            (answers().count(), answers().filter(|it| !it.string.is_right).count());
        Self {
            accepted,
            wrong,
            acceptance_rate: accepted as f64 / verdicts.len().max(1) as f64,
            error_rate: (accepted > 0).then(|| wrong as f64 / accepted as f64),
        }
    }
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct ThresholdRow {
    pub(super) threshold: f32,
    #[serde(flatten)]
    pub(super) acceptance: Acceptance,
}

pub(super) fn by_threshold(verdicts: &[Verdict]) -> [ThresholdRow; THRESHOLDS.len()] {
    THRESHOLDS.map(|threshold| ThresholdRow {
        threshold,
        acceptance: Acceptance::of(verdicts, |it| it.is_accepted_at(threshold)),
    })
}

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
    /// At the threshold in use.
    in_use: Acceptance,
    thresholds: [ThresholdRow; THRESHOLDS.len()],
    calibrated: bool,
    mean_confidence: f64,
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
            in_use: Acceptance::of(verdicts, |it| it.is_accepted),
            thresholds: by_threshold(verdicts),
            calibrated,
            mean_confidence: verdicts.iter().map(|it| f64::from(it.string.confidence)).sum::<f64>()
                / verdicts.len().max(1) as f64,
            calibration_error: Scored::calibration_error(&Vec::from_iter(
                verdicts.iter().map(|it| it.string),
            )),
        }
    }
}

impl fmt::Display for Refusals {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (name, count, all) in [
            ("accepted answers that are wrong", self.in_use.wrong, self.in_use.accepted),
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
        writeln!(out, "mean confidence {:.3}", self.mean_confidence)?;
        writeln!(out, "expected calibration error {:.3}{caveat}", self.calibration_error)?;
        writeln!(out, "\nthreshold  accepted %  wrong among accepted %")?;
        let rows = self.thresholds.iter().map(|it| (format!("{:.2}", it.threshold), it.acceptance));
        for (name, acceptance) in rows.chain([("in use".to_owned(), self.in_use)]) {
            let wrong =
                acceptance.error_rate.map_or("-".to_owned(), |it| format!("{:.1}", 100.0 * it));
            writeln!(out, "{name:>9}  {:10.1}  {wrong:>22}", 100.0 * acceptance.acceptance_rate)?;
        }
        Ok(())
    }
}
