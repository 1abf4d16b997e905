//! Triangular filters, evenly spaced on the mel scale.

use std::array::from_fn;

use super::options::require;
use super::{FeatureError, FeatureOptions};

/// The share of the band that a warp scales evenly.
const WARP_KNEE: f32 = 0.8;

fn to_mel(hertz: f32) -> f32 {
    1127.0 * (hertz / 700.0).ln_1p()
}

fn to_hertz(mel: f32) -> f32 {
    700.0 * (mel / 1127.0).exp_m1()
}

struct Filter {
    first_bin: usize,
    /// Four at a time, and padded with zeros.
    weights: Vec<[f32; 4]>,
}

pub(super) struct MelBank {
    filters: Vec<Filter>,
    centres: Vec<f32>,
}

impl MelBank {
    /// Frequencies are heard as `warp` times what they are, tapering off so that the top one stays.
    pub(super) fn new(options: &FeatureOptions, warp: f32) -> Result<Self, FeatureError> {
        let (top, knee) = (options.nyquist(), WARP_KNEE * options.nyquist() / warp.max(1.0));
        let warped = |hertz: f32| match hertz <= knee || warp == 1.0 {
            true => warp * hertz,
            false => top - (top - hertz) * (top - warp * knee) / (top - knee),
        };
        let bin_width = options.sample_frequency as f32 / options.fft_size() as f32;
        let bin_mels: Vec<f32> =
            (0..options.fft_size() / 2).map(|bin| to_mel(warped(bin as f32 * bin_width))).collect();
        let lowest = to_mel(options.low_freq);
        let spacing =
            (to_mel(options.top_frequency()) - lowest) / (options.num_mel_bins + 1) as f32;
        let centre_mels = (1..=options.num_mel_bins).map(|band| lowest + band as f32 * spacing);
        let filter = |centre: f32| {
            let first_bin = bin_mels.partition_point(|&mel| mel <= centre - spacing);
            let inside = bin_mels[first_bin..].partition_point(|&mel| mel < centre + spacing);
            let height = |mel: &f32| (1.0 - (mel - centre).abs() / spacing).max(0.0);
            let four = |mels: &[f32]| from_fn(|at| mels.get(at).map_or(0.0, height));
            let weights = bin_mels[first_bin..][..inside].chunks(4).map(four).collect();
            Filter { first_bin, weights }
        };
        let filters: Vec<Filter> = centre_mels.clone().map(filter).collect();
        require(filters.iter().all(|filter| !filter.weights.is_empty()), || {
            format!("num-mel-bins is {}, too many for a frame of this length", options.num_mel_bins)
        })?;
        Ok(Self { filters, centres: centre_mels.map(to_hertz).collect() })
    }

    /// The middle frequency of each band, in Hz.
    pub(super) fn centres(&self) -> &[f32] {
        &self.centres
    }

    /// `power` must be finite, and go on for three bins past the last that a filter has.
    #[inline(always)]
    pub(super) fn apply(&self, power: &[f32], bands: &mut [f32]) {
        for (band, filter) in bands.iter_mut().zip(&self.filters) {
            let fours = power[filter.first_bin..].as_chunks::<4>().0.iter().zip(&filter.weights);
            let [a, b, c, d] = fours.fold([0.0; 4], |sums, (power, weights)| {
                from_fn(|at| sums[at] + power[at] * weights[at])
            });
            *band = (a + c) + (b + d);
        }
    }
}
