//! Hides bands and moments from a network (Park and others, 2019), so that it relies on none of them.

use ndarray::{Array2, Axis, s};
use otolith_signal::features::FeatureOptions;
use rand::prelude::*;

/// Each stretch of so many frames has its own masks.
const STRETCH_FRAMES: usize = 100;
/// The most that one mask hides: a share of the mel bands, and frames.
const WIDEST: (f32, f32) = (0.2, 10.0);
/// A mean that rests on a word or two is off by up to this many of each value's standard deviations.
const MEAN_ERROR: f32 = 0.4;

/// `values` are normalised cepstra, with a row for each frame. At a `strength` of 0 they stay as they are.
pub(super) fn hide(
    values: &mut Array2<f32>,
    options: &FeatureOptions,
    strength: f32,
    rng: &mut StdRng,
) {
    if values.is_empty() {
        return;
    }
    let span = |most: f32, of: usize, rng: &mut StdRng| {
        let width = of.min(rng.random_range(0..=(strength * most).round() as usize));
        let start = rng.random_range(0..=of - width);
        start..start + width
    };
    let errors = values
        .std_axis(Axis(0), 0.0)
        .mapv(|it| it * strength * rng.random_range(-MEAN_ERROR..MEAN_ERROR));
    for mut stretch in values.axis_chunks_iter_mut(Axis(0), STRETCH_FRAMES) {
        let bands = span(WIDEST.0 * options.num_mel_bins as f32, options.num_mel_bins, rng);
        let (masked, length) = (stretch.dot(&options.band_mask(bands)) + &errors, stretch.nrows());
        stretch.assign(&masked);
        stretch
            .slice_mut(s![span(WIDEST.1 * length as f32 / STRETCH_FRAMES as f32, length, rng), ..])
            .fill(0.0);
    }
}
