//! The time-domain work on one frame.

use std::f64::consts::TAU;

use super::{FeatureOptions, WindowKind, dot};

pub(super) struct Window {
    weights: Vec<f32>,
    ones: Vec<f32>,
    preemphasis: f32,
    remove_dc_offset: bool,
}

/// Sums of squares, before pre-emphasis and windowing.
pub(super) struct FrameEnergy {
    pub(super) raw: f32,
    pub(super) about_mean: f32,
}

impl Window {
    pub(super) fn new(options: &FeatureOptions) -> Self {
        let length = options.window_samples();
        let blackman = f64::from(options.blackman_coeff);
        let weight = |index: usize| {
            let angle = TAU * index as f64 / (length - 1) as f64;
            let hanning = 0.5 - 0.5 * angle.cos();
            (match options.window_type {
                WindowKind::Povey => hanning.powf(0.85),
                WindowKind::Hamming => 0.54 - 0.46 * angle.cos(),
                WindowKind::Hanning => hanning,
                WindowKind::Sine => (angle / 2.0).sin(),
                WindowKind::Blackman => {
                    blackman - 0.5 * angle.cos() + (0.5 - blackman) * (2.0 * angle).cos()
                }
                WindowKind::Rectangular => 1.0,
            }) as f32
        };
        Self {
            weights: (0..length).map(weight).collect(),
            ones: vec![1.0; length],
            preemphasis: options.preemphasis_coefficient,
            remove_dc_offset: options.remove_dc_offset,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.weights.len()
    }

    /// Removes the offset, pre-emphasises and tapers `samples` into `frame`, which is padded with zeros.
    #[inline(always)]
    pub(super) fn apply(&self, samples: &[f32], frame: &mut [f32]) -> FrameEnergy {
        let (frame, padding) = frame.split_at_mut(self.len());
        padding.fill(0.0);
        let mean = dot(samples, &self.ones) / self.len() as f32;
        frame.iter_mut().zip(samples).for_each(|(centred, sample)| *centred = sample - mean);
        let about_mean = dot(frame, frame);
        let (offset, raw) =
            if self.remove_dc_offset { (mean, about_mean) } else { (0.0, dot(samples, samples)) };

        let emphasise =
            |sample: f32, previous: f32| (sample - offset) - self.preemphasis * (previous - offset);
        frame[0] = emphasise(samples[0], samples[0]) * self.weights[0];
        let pairs = samples[1..].iter().zip(samples);
        for ((value, weight), (&sample, &previous)) in
            frame[1..].iter_mut().zip(&self.weights[1..]).zip(pairs)
        {
            *value = emphasise(sample, previous) * weight;
        }
        FrameEnergy { raw, about_mean }
    }

    /// The expected power at a frequency, in cycles per sample, of white noise of variance 1.
    pub(super) fn noise_power(&self, frequency: f32) -> f32 {
        let emphasis = 1.0 + self.preemphasis.powi(2)
            - 2.0 * self.preemphasis * (TAU as f32 * frequency).cos();
        emphasis * dot(&self.weights, &self.weights)
    }

    /// The expected energy of a finished frame of white noise of variance 1.
    pub(super) fn noise_energy(&self) -> f32 {
        self.noise_power(0.25)
    }
}
