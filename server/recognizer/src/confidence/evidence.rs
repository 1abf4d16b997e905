//! What speaks for and against one path. A mismatch is the log-likelihood by which the filler beats it.

use std::ops::Range;

use otolith_acoustic::Transitions;
use otolith_decoder::{Hypothesis, Path};

use super::track::{Heard, Track};

/// The order and meaning of the signs are part of the model format.
pub(super) const WORD_SIGNS: usize = 13;
pub(super) const STRING_SIGNS: usize = 10;
pub(super) const GRAMMAR_SIGNS: usize = 15;

/// A word's worst stretch is this many frames long.
const STRETCH: usize = 8;
/// Shares count up to these odds, as a logarithm: the lattice holds no rival that is much further off.
const MOST_LOG_ODDS: f32 = 8.0;
/// Levels count down to this far under the peak.
const DEEPEST_DB: f32 = 35.0;
/// Each frame of a pause is forgiven this much, so that long noise does not add up to speech.
const PAUSE_SLACK: f32 = 2.0;
/// A frame counts as loud by degrees, between these depths under its word's loudest.
const LOUD_DB: (f32, f32) = (25.0, 10.0);
/// A pause is loud within this many dB of the peak, if that is this many over the floor.
const LOUD_PAUSE_DB: (f32, f32) = (8.0, 20.0);
/// Sound that rises less than these dB over so many frames is a hum or a tone, however well it fits a vowel.
const STEADY: (f32, usize) = (4.0, 30);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct WordEvidence {
    /// The share of the candidates that hold it.
    pub(super) support: f32,
    /// For each frame: against the filler, against the best pdf, and in the worst stretch.
    pub(super) mismatch: f32,
    shortfall: f32,
    worst_stretch: f32,
    /// The mismatch of its loud frames, which noise does not hide.
    loud_mismatch: f32,
    /// The best pdf's log-likelihood. It is low for a strange voice, in which any word fits less well.
    familiarity: f32,
    frames: f32,
    states: f32,
    /// The share of its states that get a single frame.
    rushed: f32,
    /// Its peak, in dB under the utterance's.
    depth: f32,
    /// The worst run of frames in the pauses on either side.
    beside: f32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Evidence {
    pub(super) words: Vec<WordEvidence>,
    /// The string's share of all candidates.
    pub(super) share: f32,
    /// The peak over the floor, in dB.
    pub(super) rise: f32,
    pub(super) is_steady: bool,
    /// The worst run of frames in any pause, and how far under the peak the loudest pause is.
    pub(super) pause_mismatch: f32,
    pause_depth: f32,
}

fn log_odds(share: f32) -> f32 {
    (share / (1.0 - share).max(0.0)).ln().clamp(-MOST_LOG_ODDS, MOST_LOG_ODDS)
}

/// Like the value near zero, and like its logarithm far off, so that no outlier decides alone.
fn soft(value: f32) -> f32 {
    (value / 2.0).asinh()
}

/// Of values with their weights. 0 if there are none.
fn weighted_mean(values: impl Iterator<Item = (f32, f32)>) -> f32 {
    let add = |(sum, total), (value, weight)| (sum + weight * value, total + weight);
    let (sum, total) = values.fold((0.0, 0.0), add);
    sum / f32::max(total, f32::MIN_POSITIVE)
}

impl WordEvidence {
    fn slowness(&self) -> f32 {
        (self.frames / self.states / 5.0).ln().max(0.0)
    }
}

impl Track {
    pub(crate) fn evidence(
        &self,
        hypothesis: &Hypothesis,
        path: &Path,
        transitions: &Transitions,
        acoustic_scale: f32,
    ) -> Evidence {
        let (length, peak) = (path.frame_costs.len(), self.peak(0..self.frames.len()));
        let behind = |frames: Range<usize>, rival: fn(&Heard) -> f32| -> Vec<f32> {
            let both = self.frames[frames.clone()].iter().zip(&path.frame_costs[frames]);
            both.map(|(heard, cost)| heard.as_ref().map_or(0.0, rival) + cost / acoustic_scale)
                .collect()
        };
        let depth = |frames| (peak - self.peak(frames)).clamp(0.0, DEEPEST_DB);
        let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len().max(1) as f32;
        let spans =
            hypothesis.words.iter().map(|(span, _)| span.start.0 as usize..span.end.0 as usize);
        let ends = [0].into_iter().chain(spans.clone().map(|span| span.end));
        let pauses: Vec<Range<usize>> = ends
            .zip(spans.clone().map(|span| span.start).chain([length]))
            .map(|(from, to)| from.min(to)..to)
            .collect();
        let worst_run = |pause: &Range<usize>| {
            let runs =
                behind(pause.clone(), |it| it.filler).into_iter().scan(0.0, |run, mismatch| {
                    *run = f32::max(*run + mismatch - PAUSE_SLACK, 0.0);
                    Some(*run)
                });
            runs.fold(0.0, f32::max)
        };
        let runs: Vec<f32> = pauses.iter().map(worst_run).collect();
        let word = |(place, frames): (usize, Range<usize>)| {
            let (own, steps) =
                (behind(frames.clone(), |it| it.filler), &path.transitions[frames.clone()]);
            let stays = steps.chunk_by(|_, &next| transitions[next].is_self_loop());
            let states = stays.clone().count().max(1) as f32;
            let stretches = own.windows(STRETCH.min(own.len()).max(1)).map(mean);
            let heard = || {
                self.frames[frames.clone()]
                    .iter()
                    .zip(&own)
                    .filter_map(|(it, own)| Some(((*it)?, own)))
            };
            let loudest = heard().map(|(it, _)| it.level).fold(f32::MIN, f32::max);
            let loudness = |it: Heard| {
                ((LOUD_DB.0 + it.level - loudest) / (LOUD_DB.0 - LOUD_DB.1)).clamp(0.0, 1.0)
            };
            WordEvidence {
                loud_mismatch: weighted_mean(heard().map(|(it, &own)| (own, loudness(it)))),
                familiarity: weighted_mean(heard().map(|(it, _)| (it.best_pdf, 1.0))),
                support: hypothesis.words[place].1 as f32,
                mismatch: mean(&own),
                shortfall: mean(&behind(frames.clone(), |it| it.best_pdf)),
                worst_stretch: stretches.fold(0.0, f32::max),
                frames: own.len().max(1) as f32,
                states,
                rushed: stays.filter(|stay| stay.len() == 1).count() as f32 / states,
                depth: depth(frames),
                beside: runs[place].max(runs[place + 1]),
            }
        };
        let rise = self.rise();
        Evidence {
            words: spans.enumerate().map(word).collect(),
            share: hypothesis.confidence as f32,
            rise,
            is_steady: rise < STEADY.0 && self.frames.iter().flatten().count() >= STEADY.1,
            pause_mismatch: runs.iter().copied().fold(0.0, f32::max),
            pause_depth: pauses.into_iter().map(depth).fold(DEEPEST_DB, f32::min),
        }
    }
}

impl Evidence {
    fn per_frame(&self, of: fn(&WordEvidence) -> f32) -> f32 {
        weighted_mean(self.words.iter().map(|word| (of(word), word.frames)))
    }

    pub(super) fn mismatch(&self) -> f32 {
        self.per_frame(|word| word.mismatch)
    }

    /// Whether something as loud as the words was passed over.
    pub(super) fn has_loud_pause(&self) -> bool {
        self.pause_depth < LOUD_PAUSE_DB.0 && self.rise > LOUD_PAUSE_DB.1
    }

    fn faintness(&self) -> f32 {
        (1.0 - self.rise / 25.0).max(0.0).powi(2)
    }

    pub fn word_signs(&self) -> impl Iterator<Item = [f32; WORD_SIGNS]> {
        let overall = self.mismatch();
        self.words.iter().map(move |word| {
            [
                1.0,
                log_odds(word.support),
                soft(word.mismatch),
                soft(word.shortfall),
                soft(word.worst_stretch),
                soft(overall),
                word.states.ln(),
                (word.frames / word.states).ln(),
                word.slowness(),
                word.rushed,
                word.depth,
                soft(word.beside / 10.0),
                self.faintness(),
            ]
        })
    }

    /// Of whether what was said is in the grammar at all.
    pub fn grammar_signs(&self) -> [f32; GRAMMAR_SIGNS] {
        let (mismatch, length) = (soft(self.mismatch()), (self.words.len().max(1) as f32).ln());
        let per_word =
            |of: fn(&WordEvidence) -> f32| weighted_mean(self.words.iter().map(|it| (of(it), 1.0)));
        [
            1.0,
            mismatch,
            soft(self.per_frame(|word| word.loud_mismatch)),
            soft(self.per_frame(|word| word.shortfall)),
            self.per_frame(|word| word.familiarity) / 10.0,
            soft(self.words.iter().map(|word| word.mismatch).fold(0.0, f32::max)),
            length,
            length * mismatch,
            f32::from(self.words.len() == 1),
            per_word(|word| log_odds(word.support)),
            per_word(|word| word.rushed),
            per_word(WordEvidence::slowness),
            soft(self.pause_mismatch / 10.0),
            self.faintness(),
            self.rise.min(50.0) / 10.0,
        ]
    }

    /// `words` has each word's confidence.
    pub fn string_signs(&self, words: &[f32]) -> [f32; STRING_SIGNS] {
        let worst = self.words.iter().map(|word| word.worst_stretch).fold(0.0, f32::max);
        [
            1.0,
            log_odds(words.iter().product()),
            log_odds(words.iter().copied().fold(1.0, f32::min)),
            log_odds(self.share),
            (words.len().max(1) as f32).ln(),
            soft(self.mismatch()),
            soft(worst),
            soft(self.pause_mismatch / 10.0),
            self.pause_depth,
            self.faintness(),
        ]
    }
}
