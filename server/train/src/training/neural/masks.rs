//! Alters cepstra, so that a network relies on no one band, moment (Park and others, 2019) or voice.

use ndarray::{Array1, Array2, Axis, s};
use otolith_signal::features::FeatureOptions;
use rand::prelude::*;

/// Each stretch of so many frames has its own masks.
const STRETCH_FRAMES: usize = 100;
/// The most that one mask hides: a share of the mel bands, and frames.
const WIDEST: (f32, f32) = (0.2, 10.0);
/// A mean that rests on a word or two is off by up to this many of each value's standard deviations.
const MEAN_ERROR: f32 = 0.4;

/// `values` are normalised cepstra, with a row for each frame, and `spreads` their standard deviations.
/// At a `strength` of 0 they stay as they are.
pub(super) fn hide(
    values: &mut Array2<f32>,
    spreads: Array1<f32>,
    options: &FeatureOptions,
    strength: f32,
    rng: &mut StdRng,
) {
    let span = |most: f32, of: usize, rng: &mut StdRng| {
        let width = of.min(rng.random_range(0..=(strength * most).round() as usize));
        let start = rng.random_range(0..=of - width);
        start..start + width
    };
    let errors = spreads.mapv(|it| it * strength * rng.random_range(-MEAN_ERROR..MEAN_ERROR));
    for mut stretch in values.axis_chunks_iter_mut(Axis(0), STRETCH_FRAMES) {
        let bands = span(WIDEST.0 * options.num_mel_bins as f32, options.num_mel_bins, rng);
        let (masked, length) = (stretch.dot(&options.band_mask(bands)) + &errors, stretch.nrows());
        stretch.assign(&masked);
        stretch
            .slice_mut(s![span(WIDEST.1 * length as f32 / STRETCH_FRAMES as f32, length, rng), ..])
            .fill(0.0);
    }
}

/// Mixes the values at random, as the inverse of a speaker's transform would. Each gains on average up to `strength`
/// times its own spread.
pub(super) fn distort(
    values: &mut Array2<f32>,
    spreads: &Array1<f32>,
    strength: f32,
    rng: &mut StdRng,
) {
    if strength > 0.0 {
        let (size, most) = (spreads.len(), strength * rng.random::<f32>());
        let mut draw = || most * (3.0 / size as f32).sqrt() * rng.random_range(-1.0..1.0);
        let entry = |(from, to): (usize, usize)| {
            f32::from(from == to) + draw() * spreads[to] / spreads[from].max(1e-3)
        };
        let mixed = values.dot(&Array2::from_shape_fn((size, size), entry));
        values.assign(&mixed);
    }
}
