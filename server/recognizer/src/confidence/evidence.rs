//! What speaks for and against one path. A mismatch is the log-likelihood by which the filler beats it.

use std::ops::Range;

use otolith_acoustic::Transitions;
use otolith_decoder::{Hypothesis, Path};

use super::track::{Heard, PEAK_FRAMES, Track};

/// A word's worst stretch is this many frames long.
const STRETCH: usize = 8;
/// Levels count down to this far under the peak.
const DEEPEST_DB: f32 = 35.0;
/// Each frame of a pause is forgiven this much, so that long noise does not add up to speech.
const PAUSE_SLACK: f32 = 2.0;
/// A frame counts as loud by degrees, between these depths under its word's loudest.
const LOUD_DB: (f32, f32) = (25.0, 10.0);
/// A pause holds speech if the detector says so of frames that are within this many dB of the peak, and the peak is
/// this many dB over the floor.
const SPEECH_IN_PAUSE_DB: (f32, f32) = (8.0, 20.0);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct WordEvidence {
    /// The share of the candidates that hold it.
    pub(super) support: f32,
    /// For each frame: against the filler, against the best pdf, and in the worst stretch.
    pub(super) mismatch: f32,
    pub(super) shortfall: f32,
    pub(super) worst_stretch: f32,
    /// The mismatch of its loud frames, which noise does not hide.
    pub(super) loud_mismatch: f32,
    /// The best pdf's log-likelihood. It is low for a strange voice, in which any word fits less well.
    pub(super) familiarity: f32,
    pub(super) frames: f32,
    pub(super) states: f32,
    /// The share of its states that get a single frame.
    pub(super) rushed: f32,
    /// Its peak, in dB under the utterance's.
    pub(super) depth: f32,
    /// The worst run of frames in the pauses on either side.
    pub(super) beside: f32,
    /// The mean log-likelihood of the phone that fits worst.
    pub(super) weakest_phone: f32,
    /// The mean probability of speech, by the voice activity detector.
    pub(super) speech: f32,
    /// Whether it has no bearing on the meaning of its sentence.
    pub(super) is_carrier: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Evidence {
    pub(super) words: Vec<WordEvidence>,
    /// The string's share of all candidates.
    pub(super) share: f32,
    /// The peak over the floor, in dB.
    pub(super) rise: f32,
    /// The worst run of frames in any pause, and how far under the peak the loudest pause is.
    pub(super) pause_mismatch: f32,
    pub(super) pause_depth: f32,
    /// Whether the path passes over speech that is as loud as its words.
    pub(super) has_speech_in_pause: bool,
    /// The logarithm of the grammar's branching factor. It is zero under a language model.
    pub(crate) branching: f32,
}

/// Of values with their weights. 0 if there are none.
pub(super) fn weighted_mean(values: impl Iterator<Item = (f32, f32)>) -> f32 {
    let add = |(sum, total), (value, weight)| (sum + weight * value, total + weight);
    let (sum, total) = values.fold((0.0, 0.0), add);
    sum / f32::max(total, f32::MIN_POSITIVE)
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
            let audible =
                Vec::from_iter(frames.clone().filter(|&frame| self.frames[frame].is_some()));
            let phone_at = |frame: usize| transitions[path.transitions[frame]].phone;
            let phone_scores = audible.chunk_by(|&a, &b| phone_at(a) == phone_at(b)).map(|phone| {
                weighted_mean(
                    phone.iter().map(|&frame| (-path.frame_costs[frame] / acoustic_scale, 1.0)),
                )
            });
            WordEvidence {
                is_carrier: false,
                weakest_phone: phone_scores.reduce(f32::min).unwrap_or(0.0),
                speech: heard().map(|(it, _)| it.speech).sum::<f32>() / own.len().max(1) as f32,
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
        let holds_speech = |pause: &Range<usize>| {
            let is_speech =
                |it: &&Heard| it.speech >= 0.5 && peak - it.level < SPEECH_IN_PAUSE_DB.0;
            self.frames[pause.clone()].iter().flatten().filter(is_speech).count() >= PEAK_FRAMES
        };
        Evidence {
            words: spans.enumerate().map(word).collect(),
            share: hypothesis.confidence as f32,
            rise,
            branching: 0.0,
            has_speech_in_pause: rise > SPEECH_IN_PAUSE_DB.1 && pauses.iter().any(holds_speech),
            pause_mismatch: runs.iter().copied().fold(0.0, f32::max),
            pause_depth: pauses.into_iter().map(depth).fold(DEEPEST_DB, f32::min),
        }
    }
}

impl Evidence {
    /// `carriers` has a flag for each word. If all are set, the words are judged as they are.
    pub(crate) fn set_carriers(&mut self, carriers: &[bool]) {
        if carriers.contains(&false) {
            self.words.iter_mut().zip(carriers).for_each(|(word, &it)| word.is_carrier = it);
        }
    }

    pub(super) fn without_carriers(&self) -> Self {
        Self {
            words: self.words.iter().filter(|word| !word.is_carrier).cloned().collect(),
            ..*self
        }
    }

    pub(super) fn per_frame(&self, of: fn(&WordEvidence) -> f32) -> f32 {
        weighted_mean(self.words.iter().map(|word| (of(word), word.frames)))
    }

    pub(super) fn mismatch(&self) -> f32 {
        self.per_frame(|word| word.mismatch)
    }
}
