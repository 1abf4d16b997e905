//! A voice whose formants have each moved its own way, as those of another accent do. Pitch and timing stay.

use std::f32::consts::TAU;

use rand::prelude::*;
use realfft::RealFftPlanner;

/// About where the first three formants lie, and from where nothing moves.
const KNOTS_HZ: [f32; 4] = [500.0, 1500.0, 2500.0, 4000.0];
/// Of the logarithm of a frequency.
const MOST_SHIFT: f32 = 0.4;
const WINDOW_SECONDS: f32 = 0.032;
/// To either side. It is enough to hide the harmonics.
const SMOOTHING_HZ: f32 = 180.0;
const MOST_GAIN: f32 = 20.0;

/// The frequency whose strength this one takes.
fn source(hertz: f32, shifts: [f32; 4]) -> f32 {
    let above = KNOTS_HZ.partition_point(|&knot| knot < hertz).clamp(1, 3);
    let share = ((hertz - KNOTS_HZ[above - 1]) / (KNOTS_HZ[above] - KNOTS_HZ[above - 1])).clamp(0.0, 1.0);
    hertz * (shifts[above - 1] + share * (shifts[above] - shifts[above - 1])).exp()
}

fn envelope(powers: &[f32], reach: usize) -> Vec<f32> {
    let around = |bin: usize| {
        let near = bin.saturating_sub(reach)..powers.len().min(bin + reach + 1);
        near.map(|at| powers[at] * (reach + 1 - at.abs_diff(bin)) as f32).sum::<f32>() + 1.0
    };
    (0..powers.len()).map(around).collect()
}

fn shift_formants(samples: &[f32], rate: u32, shifts: [f32; 4]) -> Vec<f32> {
    const SIZED: &str = "the buffers have the plan's sizes";
    let (hop, mut planner) = ((WINDOW_SECONDS * rate as f32) as usize / 4, RealFftPlanner::new());
    let (size, bin_hz) = (4 * hop, rate as f32 / (4 * hop) as f32);
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let window = Vec::from_iter((0..size).map(|at| 0.5 - 0.5 * (TAU * at as f32 / size as f32).cos()));
    let source = |bin| ((source(bin as f32 * bin_hz, shifts) / bin_hz).round() as usize).min(size / 2);
    let sources = Vec::from_iter((0..=size / 2).map(source));
    let padded = [&vec![0.0; size], samples, &vec![0.0; size]].concat();
    let (mut output, mut spectrum) = (vec![0.0; padded.len()], forward.make_output_vec());
    for start in (0..=padded.len() - size).step_by(hop) {
        let mut frame = Vec::from_iter(padded[start..].iter().zip(&window).map(|(a, b)| a * b));
        forward.process(&mut frame, &mut spectrum).expect(SIZED);
        let powers = Vec::from_iter(spectrum.iter().map(|it| it.norm_sqr()));
        let envelope = envelope(&powers, (SMOOTHING_HZ / bin_hz) as usize);
        for ((bin, own), &source) in spectrum.iter_mut().zip(&envelope).zip(&sources) {
            *bin *= (envelope[source] / own).sqrt().min(MOST_GAIN);
        }
        inverse.process(&mut spectrum, &mut frame).expect(SIZED);
        // The squares of the overlapping windows add up to 1.5.
        let sums = output[start..].iter_mut().zip(frame).zip(&window);
        sums.for_each(|((sum, value), weight)| *sum += value * weight / (1.5 * size as f32));
    }
    output[size..][..samples.len()].to_vec()
}

pub(super) fn with_accent(samples: &[f32], rate: u32, rng: &mut StdRng) -> Vec<f32> {
    let mut draw = || rng.random_range(-MOST_SHIFT..MOST_SHIFT);
    shift_formants(samples, rate, [draw(), draw(), draw(), 0.0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formant_moves_to_another_harmonic_and_no_shift_changes_nothing() {
        let wave = |hertz: f32, at: usize| (TAU * hertz * at as f32 / 8000.0).sin();
        let harmonics = || (1..30).map(|number| 100.0 * number as f32);
        let height = |hertz: f32| 100.0 + 900.0 / (1.0 + ((hertz - 1500.0) / 150.0).powi(2));
        let vowel = Vec::from_iter((0..4000).map(|at| harmonics().map(|it| height(it) * wave(it, at)).sum()));
        let loudest = |samples: &[f32]| {
            let size = |&hertz: &f32| (0..4000).map(|at| samples[at] * wave(hertz, at)).sum::<f32>() as i64;
            harmonics().max_by_key(size)
        };
        assert_eq!(loudest(&shift_formants(&vowel, 8000, [1.25f32.ln(); 4])), Some(1200.0));
        let same = shift_formants(&vowel, 8000, [0.0; 4]);
        assert!(same.len() == 4000 && same.iter().zip(&vowel).all(|(a, b)| (a - b).abs() < 0.5));
    }
}
