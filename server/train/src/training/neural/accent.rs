//! Alters how each sound is said, as an accent would: where its formants lie, and how long it lasts.

use std::f32::consts::PI;
use std::ops::Range;

use ndarray::{Array2, Axis};
use otolith_signal::features::FeatureOptions;
use rand::prelude::*;

/// The formants glide to new places over so many frames, which is about a syllable.
const GLIDE_FRAMES: usize = 25;
/// A shift is a sum of so many sines over the bands, so that each formant can move its own way.
const SINES: usize = 4;
/// A pace holds for so many frames, which is about a phone.
const PACE_FRAMES: Range<usize> = 4..16;
/// Against the change of each pace, that of the whole utterance's.
const OVERALL_PACE: f32 = 0.6;

/// `values` are normalised cepstra, with a row for each frame. An utterance's usual shift is up to so many `bands`.
pub(super) fn move_formants(
    values: &mut Array2<f32>,
    options: &FeatureOptions,
    bands: f32,
    rng: &mut StdRng,
) {
    if bands == 0.0 {
        return;
    }
    let spread = bands * rng.random::<f32>();
    let mut draw = || {
        // The sum of three is nearly normal, with a variance of 1.
        let bell = |_| spread * (0..3).map(|_| rng.random_range(-1.0f32..1.0)).sum::<f32>();
        let heights = [(); SINES].map(bell);
        options.band_shift(|place| {
            let sine = |(order, height): (u8, f32)| {
                height * (PI * f32::from(order) * place).sin() / f32::from(order).sqrt()
            };
            (1..).zip(heights).map(sine).sum()
        })
    };
    let mut earlier = draw();
    for mut glide in values.axis_chunks_iter_mut(Axis(0), GLIDE_FRAMES) {
        let later = draw();
        let (from, to) = (glide.dot(&earlier), glide.dot(&later));
        for (at @ (frame, _), value) in glide.indexed_iter_mut() {
            *value = from[at] + (to[at] - from[at]) * frame as f32 / GLIDE_FRAMES as f32;
        }
        earlier = later;
    }
}

/// For each frame at an uneven pace, which of so many `frames` it is. A pace is off by a factor of up to e^`tempo`.
pub(super) fn uneven_frames(frames: usize, tempo: f32, rng: &mut StdRng) -> Vec<usize> {
    let (mut sources, mut at) = (Vec::new(), 0.0f64);
    let overall = OVERALL_PACE * rng.random_range(-1.0..1.0);
    while (at as usize) < frames {
        let pace = f64::from((tempo * (overall + rng.random_range(-1.0f32..1.0))).exp());
        for _ in 0..rng.random_range(PACE_FRAMES) {
            sources.extend(Some(at as usize).filter(|&source| source < frames));
            at += pace;
        }
    }
    sources
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::*;

    #[test]
    fn an_uneven_pace_keeps_the_order_and_reaches_both_ends() {
        let rng = &mut StdRng::seed_from_u64(0);
        for frames in 0..200 {
            assert_eq!(uneven_frames(frames, 0.0, rng), Vec::from_iter(0..frames));
            let sources = uneven_frames(frames, 0.4, rng);
            let bounded = [&[0], &sources[..], &[frames]].concat();
            assert!(bounded.is_sorted() && bounded.windows(2).all(|it| it[1] - it[0] <= 2));
            assert!(frames < 100 || sources != Vec::from_iter(0..frames));
        }
    }

    #[test]
    fn no_shift_leaves_even_cepstra_whose_lifter_is_negative() {
        let mut options = FeatureOptions::default();
        (options.num_ceps, options.num_mel_bins) = (32, 40);
        let errors = options.band_shift(|_| 0.0) - Array2::<f32>::eye(32);
        assert!(errors.iter().all(|it| it.abs() < 1e-3), "{errors}");
    }

    #[test]
    fn a_formant_wanders_both_ways_by_about_as_much_as_is_asked() {
        let mut options = FeatureOptions::default();
        options.cepstral_lifter = 0.0;
        let (count, rng) = (options.num_mel_bins, &mut StdRng::seed_from_u64(0));
        let cosines = Array2::from_shape_fn((count, options.num_ceps), |(band, order)| {
            (PI * order as f32 * (band as f32 + 0.5) / count as f32).cos()
        });
        let formant =
            Array1::from_shape_fn(count, |band| (-(band as f32 - 9.0).powi(2) / 8.0).exp());
        let vowel = formant.dot(&cosines).broadcast((100, options.num_ceps)).unwrap().to_owned();
        let mut shifts = |bands: f32| {
            let mut values = vowel.clone();
            move_formants(&mut values, &options, bands, rng);
            let spectra = values.dot(&cosines.t());
            let peak = |frame: usize| {
                (0..count).max_by(|&a, &b| spectra[[frame, a]].total_cmp(&spectra[[frame, b]]))
            };
            [0, 99].map(|frame| peak(frame).unwrap() as f32 - 9.0)
        };
        assert_eq!([shifts(0.0), shifts(0.01)], [[0.0; 2]; 2]);
        let all = Vec::from_iter((0..100).map(|_| shifts(2.0)));
        let each = ndarray::aview1(all.as_flattened());
        assert!(each.mean().unwrap().abs() < 0.3 && (0.8..1.6).contains(&each.std(0.0)), "{each}");
        assert!(all.iter().any(|[first, last]| first * last < 0.0));
    }
}
