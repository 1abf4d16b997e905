//! Training examples for the voice activity detector: speech and noise, mixed anew each time, with a label for each step.
//!
//! The labels come from the level of the speech before any noise is added, so no transcript is needed and any language
//! will do. Steps whose level leaves it in doubt, such as breaths and the edges of words, get no label.

use otolith_signal::vad::STEP_SECONDS;
use rand::prelude::*;

use crate::training::augment::{Augmenter, amplitude, hiss, power};
use crate::training::noises::{NoiseMaker, add_at, at_speed, log_uniform, peak_level};
use crate::training::recipe::Augment;

pub(super) const RATE: u32 = 8000;
const STEP_SAMPLES: usize = (STEP_SECONDS * RATE as f64) as usize;
const SCENE_STEPS: usize = 300;
const SCENE_SAMPLES: usize = SCENE_STEPS * STEP_SAMPLES;

/// A step is speech if it is within this many dB of its clip's peak, and this many over its floor.
const SPEECH_DB: (f32, f32) = (24.0, 12.0);
/// It may be speech if it is within this many dB of the peak, and this many over the floor.
const DOUBTFUL_DB: (f32, f32) = (38.0, 6.0);
/// A loud stretch of fewer steps is a click.
const SHORTEST_SPEECH: usize = 4;
/// A gap of up to this many steps, such as the closure of a stop, is part of the speech around it.
const LONGEST_GAP: usize = 7;
/// The steps before and after speech that get no label.
const MARGINS: (usize, usize) = (2, 4);

/// What the room, the microphone and the line do to the whole mix.
const CHANNEL: Augment = Augment {
    copies: 1,
    colour: 0.5,
    reverb: 0.25,
    reverb_seconds: [0.1, 0.7],
    telephone: 0.25,
    gate: 0.08,
    mu_law: 0.2,
    ..Augment::NONE
};

pub(super) struct Scene {
    pub(super) samples: Vec<f32>,
    /// For each step, whether it is speech, or `None` if that is in doubt.
    pub(super) labels: Vec<Option<bool>>,
}

/// Labels the steps of a clean recording by their levels.
pub(super) fn label(samples: &[f32]) -> Vec<Option<bool>> {
    let decibels = |step: &[f32]| {
        let offset = step.iter().sum::<f32>() / step.len() as f32;
        10.0 * (power(step) - offset * offset).max(1.0).log10()
    };
    let levels = Vec::from_iter(samples.chunks_exact(STEP_SAMPLES).map(decibels));
    let mut sorted = levels.clone();
    sorted.sort_by(f32::total_cmp);
    let (Some(&peak), Some(&floor)) = (sorted.iter().nth_back(2), sorted.get(sorted.len() / 12))
    else {
        return Vec::new();
    };
    let exceeds =
        |level: f32, (depth, height): (f32, f32)| level > (peak - depth).max(floor + height);
    let mut labels =
        Vec::from_iter(levels.iter().map(|&it| (!exceeds(it, DOUBTFUL_DB)).then_some(false)));
    let loud = Vec::from_iter((0..levels.len()).filter(|&step| exceeds(levels[step], SPEECH_DB)));
    for run in
        loud.chunk_by(|a, b| b - a <= LONGEST_GAP + 1).filter(|it| it.len() >= SHORTEST_SPEECH)
    {
        let (start, end) = (run[0], run[run.len() - 1] + 1);
        labels[start.saturating_sub(MARGINS.0)..levels.len().min(end + MARGINS.1)].fill(None);
        labels[start..end].fill(Some(true));
    }
    labels
}

pub(super) struct SceneMaker<'a> {
    /// The clips of each corpus. Every corpus is drawn from equally often.
    pub(super) speech: &'a [Vec<Vec<f32>>],
    pub(super) noise: NoiseMaker<'a>,
}

impl SceneMaker<'_> {
    /// A random clip at a random speed, with a [`peak_level`] of 1, and its labels.
    fn clip(&self, rng: &mut StdRng) -> Scene {
        let corpus = self.speech.choose(rng).expect("there is a corpus");
        let clip = corpus.choose(rng).expect("no corpus is empty");
        let mut samples = Vec::from_iter(at_speed(clip, log_uniform(0.8, 1.35, rng)));
        let (labels, level) = (label(&samples), peak_level(&samples, RATE));
        samples.iter_mut().for_each(|sample| *sample /= level);
        Scene { samples, labels }
    }

    /// Clips with pauses between them. Half of the scenes begin with speech or soon before it, as files do.
    fn talk(&self, rng: &mut StdRng) -> Scene {
        let mut scene = Scene::silence();
        let mut step = if rng.random() { 0 } else { rng.random_range(0..SCENE_STEPS * 2 / 3) };
        while step < SCENE_STEPS {
            let Scene { samples, labels } = self.clip(rng);
            let first =
                labels.iter().position(|&it| it != Some(false)).filter(|_| rng.random_bool(0.3));
            let (first, gain) = (first.unwrap_or(0), amplitude(rng.random_range(-8.0..0.0)));
            add_at(&mut scene.samples, step * STEP_SAMPLES, &samples[first * STEP_SAMPLES..], gain);
            scene.labels[step..]
                .iter_mut()
                .zip(&labels[first..])
                .for_each(|(own, new)| *own = *new);
            step += labels.len() - first + rng.random_range(1..SCENE_STEPS / 2);
        }
        scene
    }

    /// So many people talking at once that none of them is the caller.
    pub(super) fn babble(&self, rng: &mut StdRng) -> Vec<f32> {
        let mut crowd = vec![0.0; SCENE_SAMPLES];
        for _ in 0..rng.random_range(4..12) {
            let (mut start, gain) = (0, amplitude(rng.random_range(-6.0..0.0)));
            while start < SCENE_SAMPLES {
                let clip = self.clip(rng).samples;
                let part =
                    &clip[if start == 0 { rng.random_range(0..=clip.len() / 2) } else { 0 }..];
                add_at(&mut crowd, start, part, gain);
                start += part.len().max(STEP_SAMPLES);
            }
        }
        crowd
    }

    pub(super) fn make(&self, rng: &mut StdRng) -> Scene {
        let has_speech = rng.random_bool(0.7);
        let Scene { mut samples, mut labels } =
            if has_speech { self.talk(rng) } else { Scene::silence() };
        if !has_speech || rng.random_bool(0.85) {
            let noise = self.noise.make(SCENE_SAMPLES, rng);
            let snr_db = if has_speech { 2.0 + 28.0 * rng.random::<f32>().powf(1.5) } else { 0.0 };
            // A line may carry nothing at all until the microphone opens.
            let start =
                if rng.random_bool(0.15) { rng.random_range(0..SCENE_SAMPLES / 2) } else { 0 };
            add_at(&mut samples, start, &noise, amplitude(-snr_db));
        }
        if rng.random_bool(0.5) {
            let floor = hiss(SCENE_SAMPLES, rng.random(), rng);
            let gain = amplitude(rng.random_range(-60.0..-25.0)) / peak_level(&floor, RATE);
            add_at(&mut samples, 0, &floor, gain);
        }
        let gain_db = [rng.random_range(40.0..84.0); 2];
        let channel =
            Augmenter { recipe: &Augment { gain_db, ..CHANNEL }, rate: RATE, noises: &[] };
        let mut samples = channel.alter(&samples, 1, &mut StdRng::from_rng(rng), rng);
        if rng.random_bool(0.15) {
            // A file ends at any moment, and a line may drop out for a while.
            let start = rng.random_range(SCENE_STEPS / 10..SCENE_STEPS);
            let end = SCENE_STEPS.min(start + rng.random_range(5..40));
            samples[start * STEP_SAMPLES..end * STEP_SAMPLES].fill(0.0);
            labels[start..end].fill(Some(false));
        }
        Scene { samples, labels }
    }
}

impl Scene {
    fn silence() -> Self {
        Self { samples: vec![0.0; SCENE_SAMPLES], labels: vec![Some(false); SCENE_STEPS] }
    }
}
