//! Joins the probabilities of speech into segments, with hysteresis.
//!
//! The log-odds of likely steps are added up as evidence. A segment begins once a run of such steps has gathered a
//! little, and then dates from the start of that run. It goes on across short pauses, and its [`Certainty`] grows with
//! more evidence. A weak segment may be a very short word, or a sound like one, so the recogniser searches it but does not
//! announce it.

use std::collections::VecDeque;
use std::ops::Range;

use super::Vad;

/// A step is likely speech from this probability on.
const LIKELY: f32 = 0.5;
/// The evidence that begins a segment, and the evidence that makes it probable.
const TO_BEGIN: f32 = 6.0;
const TO_BE_PROBABLE: f32 = 15.0;
/// Noise often reaches fair odds, but seldom the high ones that a voice does. So only the part of a step's log-odds that
/// is over this value helps to make a segment clear.
const CLEAR_LOG_ODDS: f32 = 3.0;
/// The evidence of that kind that makes a segment clear.
const TO_BE_CLEAR: f32 = 8.0;
/// No step adds more evidence than this.
const MOST_LOG_ODDS: f32 = 4.0;
/// A run is followed for at most this many steps, which bounds how long a stream waits for a decision.
const LONGEST_RUN: usize = 15;
/// A pause of this many steps ends a segment.
const SHORTEST_PAUSE: usize = 10;

/// How sure the detector is that a segment is speech.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// It is worth searching.
    Possible,
    /// If no words are accepted, the reason is not a lack of speech.
    Probable,
    /// A prompt may be stopped for it. That takes a voice about a tenth of a second.
    Clear,
}

/// A stretch of speech, in seconds from the start of the stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub start: f64,
    pub end: f64,
    pub certainty: Certainty,
}

impl Segment {
    pub fn is_probable(&self) -> bool {
        self.certainty >= Certainty::Probable
    }
}

/// What is known of the speech in one stream. All times are in seconds from its start.
#[derive(Clone, Debug)]
pub struct Activity {
    /// A step is a whole number of samples, so at some rates this is not exactly 20 ms.
    step_seconds: f64,
    /// The step that `probabilities` begins at.
    first: usize,
    probabilities: VecDeque<f32>,
    /// The steps of each segment, and its certainty. The last may still grow.
    segments: VecDeque<(Range<usize>, Certainty)>,
    /// The number of likely steps at the end that are in no segment yet.
    run: usize,
    is_finished: bool,
}

impl Activity {
    pub fn new(vad: &Vad) -> Self {
        Self {
            step_seconds: vad.front_end.frame_period(),
            first: 0,
            probabilities: VecDeque::new(),
            segments: VecDeque::new(),
            run: 0,
            is_finished: false,
        }
    }

    fn seconds(&self, steps: usize) -> f64 {
        steps as f64 * self.step_seconds
    }

    fn steps(&self) -> usize {
        self.first + self.probabilities.len()
    }

    /// The sum over the latest `count` steps of how far each one's log-odds are over the `floor`.
    fn evidence(&self, count: usize, floor: f32) -> f32 {
        let latest = self.probabilities.iter().rev().take(count.min(LONGEST_RUN));
        latest.map(|it| ((it / (1.0 - it)).ln() - floor).clamp(0.0, MOST_LOG_ODDS)).sum()
    }

    fn certainty(&self, count: usize) -> Certainty {
        if self.evidence(count, CLEAR_LOG_ODDS) >= TO_BE_CLEAR {
            Certainty::Clear
        } else if self.evidence(count, 0.0) >= TO_BE_PROBABLE {
            Certainty::Probable
        } else {
            Certainty::Possible
        }
    }

    pub(super) fn push(&mut self, probability: f32) {
        self.probabilities.push_back(probability);
        if probability < LIKELY {
            self.run = 0;
            return;
        }
        let end = self.steps();
        let is_open = self.segments.back().is_some_and(|last| end - last.0.end <= SHORTEST_PAUSE);
        let (start, certainty) = match is_open.then(|| self.segments.pop_back()).flatten() {
            Some((steps, certainty)) => (steps.start, certainty),
            None => {
                self.run = LONGEST_RUN.min(self.run + 1);
                if self.evidence(self.run, 0.0) < TO_BEGIN {
                    return;
                }
                (end - std::mem::take(&mut self.run), Certainty::Possible)
            }
        };
        let certainty = certainty.max(self.certainty(end - start));
        self.segments.push_back((start..end, certainty));
    }

    pub(super) fn finish(&mut self) {
        self.is_finished = true;
    }

    /// If a segment is probably speech, takes all later audio for speech too and returns true. That saves the work of
    /// detection where it only matters whether there is any speech.
    pub fn finish_if_spoken(&mut self) -> bool {
        if let Some(place) = self.segments.iter().position(|it| it.1 >= Certainty::Probable) {
            self.segments.truncate(place + 1);
            self.segments[place].0.end = usize::MAX;
            self.finish();
        }
        self.is_finished
    }

    /// The segments that end after `time`, in order.
    pub fn segments_after(&self, time: f64) -> impl Iterator<Item = Segment> {
        let first = self.segments.partition_point(|it| self.seconds(it.0.end) <= time);
        self.segments.range(first..).map(|&(ref steps, certainty)| Segment {
            start: self.seconds(steps.start),
            end: self.seconds(steps.end),
            certainty,
        })
    }

    /// The probability of speech at `time`, or at the nearest time for which one is held.
    pub fn probability(&self, time: f64) -> f32 {
        let place = ((time / self.step_seconds) as usize).saturating_sub(self.first);
        self.probabilities.get(place).or(self.probabilities.back()).copied().unwrap_or(0.0)
    }

    /// No segment that is yet to be found can begin before this time. It is infinite once the stream has ended.
    pub fn earliest_onset(&self) -> f64 {
        if self.is_finished { f64::INFINITY } else { self.seconds(self.steps() - self.run) }
    }

    /// Forgets what came before `time`, so that memory does not grow with the length of a stream.
    pub fn release_before(&mut self, time: f64) {
        let needed = self.steps().saturating_sub(LONGEST_RUN.max(SHORTEST_PAUSE));
        let step = needed.min((time / self.step_seconds) as usize).max(self.first);
        self.probabilities.drain(..step - std::mem::replace(&mut self.first, step));
        self.segments.drain(..self.segments.partition_point(|it| it.0.end < step));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vad::Method;

    /// The first step, the end and the certainty of each segment, for runs of steps with one probability each.
    fn segments(runs: &[(usize, f32)]) -> Vec<(usize, usize, Certainty)> {
        let mut activity = Activity::new(&Vad::new(Method::Neural, 8000).unwrap());
        runs.iter().flat_map(|&(steps, it)| vec![it; steps]).for_each(|it| activity.push(it));
        activity
            .segments
            .iter()
            .map(|(steps, certainty)| (steps.start, steps.end, *certainty))
            .collect()
    }

    #[test]
    fn speech_is_joined_across_short_pauses() {
        let runs = [(5, 0.0), (4, 1.0), (9, 0.1), (1, 0.6), (10, 0.1), (20, 0.99)];
        assert_eq!(segments(&runs), [(5, 19, Certainty::Clear), (29, 49, Certainty::Clear)]);
    }

    #[test]
    fn a_click_or_a_long_doubt_is_never_clear() {
        assert_eq!(segments(&[(5, 0.0), (1, 1.0), (5, 0.0), (500, 0.55)]), []);
        assert_eq!(segments(&[(5, 0.0), (500, 0.7)]), [(5, 505, Certainty::Possible)]);
        assert_eq!(segments(&[(5, 0.0), (500, 0.9)]), [(5, 505, Certainty::Probable)]);
    }
}
