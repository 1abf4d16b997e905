//! Voice activity detection (VAD): where in a stream someone is speaking.
//!
//! A [`Detector`] has a front end of its own, which reads only the telephone band, so it depends on no acoustic model.
//! Every 20 ms it computes a probability of speech. [`Activity`] joins those into segments, which everything else
//! consults: the search, the cepstral mean, the timers and the confidence.

mod activity;
mod energy;
pub mod network;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use activity::{Activity, Certainty, Segment};
use energy::EnergyDetector;
use network::{BUILT_IN, DELAY_STEPS, INPUTS, InputFeatures, Memory};

use crate::features::{Extractor, FeatureError, FeatureOptions, Frames, FrontEnd};

/// The time from one probability to the next.
pub const STEP_SECONDS: f64 = 0.02;
/// The audio that one step analyses.
const WINDOW_SECONDS: f64 = 0.032;
/// The number of mel bands, all of whose cepstral coefficients are kept.
const BANDS: usize = 40;

/// How speech is told from other sound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// A small network that was trained on speech in noise.
    #[default]
    Neural,
    /// Any sound that rises clear of the background. It suits audio that is unlike ordinary speech, such as whistling.
    Energy,
}

/// A method and its tables for one sample rate. Clones share them.
#[derive(Clone)]
pub struct Vad {
    method: Method,
    front_end: Arc<FrontEnd>,
    /// A higher rate puts more samples in a window, which raises the first cepstral coefficient by this much.
    c0_excess: f32,
}

impl Vad {
    /// Fails if the sample rate is not supported.
    pub fn new(method: Method, sample_rate: u32) -> Result<Self, FeatureError> {
        let options = FeatureOptions {
            sample_frequency: sample_rate,
            frame_length: (1000.0 * WINDOW_SECONDS) as f32,
            frame_shift: (1000.0 * STEP_SECONDS) as f32,
            preemphasis_coefficient: 0.0,
            num_mel_bins: BANDS,
            num_ceps: BANDS,
            low_freq: 100.0,
            high_freq: 3700.0,
            use_energy: false,
            cepstral_lifter: 0.0,
            ..FeatureOptions::default()
        };
        // At 8 kHz, which the network was trained on, the window and the FFT both have 256 samples.
        let gain = options.window_samples() as f32 * options.fft_size() as f32 / (256.0 * 256.0);
        let c0_excess = (BANDS as f32).sqrt() * gain.ln();
        Ok(Self { method, front_end: Arc::new(FrontEnd::new(options)?), c0_excess })
    }

    pub fn method(&self) -> Method {
        self.method
    }

    /// Finds the speech in a whole recording.
    pub fn detect(&self, samples: &[f32]) -> Activity {
        let (mut detector, mut activity) = (Detector::new(self), Activity::new(self));
        detector.push(samples);
        detector.finish(&mut activity);
        activity
    }

    /// What the network is given for each step of a whole recording.
    pub fn network_inputs(&self, samples: &[f32]) -> Vec<[f32; INPUTS]> {
        let mut detector = Detector::new(self);
        detector.push(samples);
        detector.frames.range().map(|step| detector.network_input(step)).collect()
    }
}

/// The state of detection on one stream.
pub struct Detector {
    vad: Vad,
    extractor: Extractor,
    frames: Frames,
    /// The first of those frames that has not been classified.
    next: usize,
    features: InputFeatures,
    memory: Memory,
    energy: EnergyDetector,
}

impl Detector {
    pub fn new(vad: &Vad) -> Self {
        Self {
            vad: vad.clone(),
            extractor: Extractor::new(vad.front_end.clone()),
            frames: Frames::new(BANDS),
            next: 0,
            features: InputFeatures::default(),
            memory: Memory::default(),
            energy: EnergyDetector::default(),
        }
    }

    /// Makes digital silence of each step that touches these samples, which are yet to be pushed.
    pub fn mute(&mut self, samples: std::ops::Range<usize>) {
        self.extractor.mute(samples);
    }

    /// Takes more samples. They are not classified until [`Self::advance`] is called.
    pub fn push(&mut self, samples: &[f32]) {
        self.extractor.push(samples, &mut self.frames);
    }

    /// Classifies the audio that has come, but none past `seconds`. A caller that stops at fixed times gets results
    /// that do not depend on how far ahead the samples were pushed.
    pub fn advance(&mut self, seconds: f64, activity: &mut Activity) {
        let options = self.vad.front_end.options();
        let last_start =
            seconds * f64::from(options.sample_frequency) - options.window_samples() as f64;
        let steps = (last_start / options.shift_samples() as f64 + 1.0) as usize;
        while self.next < steps.min(self.frames.range().end) {
            match self.vad.method {
                Method::Neural => {
                    let input = self.network_input(self.next);
                    self.run_network(&input, activity);
                }
                Method::Energy => {
                    activity.push(self.energy.probability(self.frames.level(self.next)));
                    self.next += 1;
                }
            }
        }
        self.frames.release_before(self.next);
    }

    /// Classifies all the rest, once the audio has ended.
    pub fn finish(&mut self, activity: &mut Activity) {
        self.advance(f64::INFINITY, activity);
        if self.vad.method == Method::Neural {
            (0..DELAY_STEPS).for_each(|_| self.run_network(&[0.0; INPUTS], activity));
        }
        activity.finish();
    }

    fn network_input(&mut self, step: usize) -> [f32; INPUTS] {
        let cepstra = (!self.frames.is_silent(step)).then(|| {
            let mut cepstra: [f32; BANDS] =
                std::array::from_fn(|order| self.frames.cepstra(step)[order]);
            cepstra[0] -= self.vad.c0_excess;
            cepstra
        });
        self.features.next(cepstra.as_ref())
    }

    fn run_network(&mut self, input: &[f32; INPUTS], activity: &mut Activity) {
        let log_odds = BUILT_IN.step(&mut self.memory, input);
        if self.next >= DELAY_STEPS {
            activity.push((1.0 + (-log_odds).exp()).recip());
        }
        self.next += 1;
    }
}
