//! What the filler and the signal say of each frame of an utterance.
//!
//! The filler needs every pdf, and a focused search scores few. There, the filler hears one frame in a few,
//! and is taken to lead the search's best pdf by as much on the frames beside it.

use std::mem::take;
use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2};
use otolith_acoustic::Leaders;
use otolith_decoder::{Filler, greatest};

use crate::Model;

/// A sound must last this many frames to be a peak.
pub(super) const PEAK_FRAMES: usize = 6;
/// Against hearing every frame, this moves a confidence by 0.05 in the root mean square.
const STRIDE: usize = 5;
/// So many frames are caught up with together.
const BATCH: usize = 128 * STRIDE;

#[derive(Clone, Copy)]
pub(super) struct Heard {
    pub(super) filler: f32,
    pub(super) best_pdf: f32,
    pub(super) level: f32,
    /// The voice activity detector's probability of speech.
    pub(super) speech: f32,
}

pub(crate) struct Track {
    filler: Filler,
    /// None stands for a frame that is silent or muted.
    pub(super) frames: Vec<Option<Heard>>,
    /// The audible frames that the filler has yet to hear, whose scores are still the search's best.
    pending: Vec<usize>,
    /// The features of one frame for each stride of those.
    samples: Vec<f32>,
}

impl Track {
    pub(crate) fn new(model: &Model) -> Self {
        let acoustics = &model.0.acoustics;
        Self {
            filler: Filler::new(acoustics.phone_loop.clone()),
            frames: Vec::new(),
            pending: Vec::new(),
            samples: Vec::new(),
        }
    }

    pub(crate) fn skip(&mut self) {
        self.frames.push(None);
    }

    /// Takes an audible frame, with the scores of all pdfs.
    pub(crate) fn hear(&mut self, scores: &[f32], level: f32, speech: f32) {
        let best_pdf = self.filler.listen(scores);
        self.frames.push(Some(Heard { filler: self.filler.advance(), best_pdf, level, speech }));
    }

    /// Takes one with the scores of a focus.
    pub(crate) fn hear_later(
        &mut self,
        model: &Model,
        features: ArrayView1<f32>,
        scores: &[f32],
        level: f32,
        speech: f32,
    ) {
        if self.pending.len().is_multiple_of(STRIDE) {
            self.samples.extend(features);
        }
        let best = greatest(scores);
        self.pending.push(self.frames.len());
        self.frames.push(Some(Heard { filler: best, best_pdf: best, level, speech }));
        if self.pending.len() == BATCH {
            self.catch_up(model);
        }
    }

    /// It must come before any evidence is drawn.
    pub(crate) fn caught_up(mut self, model: &Model) -> Self {
        self.catch_up(model);
        self
    }

    fn catch_up(&mut self, model: &Model) {
        if self.pending.is_empty() {
            return;
        }
        let (samples, pending) = (take(&mut self.samples), take(&mut self.pending));
        let shape = (pending.len().div_ceil(STRIDE), model.0.acoustics.scorer.dimension());
        let samples = ArrayView2::from_shape(shape, &samples).expect("each stride has a sample");
        let Leaders { scores, columns } = model.score_leaders(samples);
        self.filler.set_columns(columns);
        for (scores, stride) in scores.rows().into_iter().zip(pending.chunks(STRIDE)) {
            let best_pdf = self.filler.listen(scores.as_slice().expect("scores are in row order"));
            let sampled = self.frames[stride[0]].map_or(0.0, |it| it.best_pdf);
            for heard in self.frames[stride[0]..=stride[stride.len() - 1]].iter_mut().flatten() {
                heard.filler += self.filler.advance() - sampled;
                heard.best_pdf += best_pdf - sampled;
            }
        }
    }

    /// The audible level that has `place(count)` louder ones.
    fn level(&self, frames: Range<usize>, place: impl Fn(usize) -> usize) -> Option<f32> {
        let mut levels = Vec::from_iter(self.frames[frames].iter().flatten().map(|it| it.level));
        let place = Some(place(levels.len())).filter(|&place| place < levels.len())?;
        Some(*levels.select_nth_unstable_by(place, |a, b| b.total_cmp(a)).1)
    }

    pub(super) fn peak(&self, frames: Range<usize>) -> f32 {
        self.level(frames, |_| PEAK_FRAMES - 1).unwrap_or(0.0)
    }

    /// The peak over the floor, in dB.
    pub(super) fn rise(&self) -> f32 {
        let all = 0..self.frames.len();
        let levels = self
            .level(all.clone(), |_| PEAK_FRAMES - 1)
            .zip(self.level(all, |count| count * 9 / 10));
        levels.map_or(0.0, |(peak, floor)| peak - floor)
    }
}
