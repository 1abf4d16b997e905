//! Altered copies of a recording: another speed, noise gate, room, noise, microphone, line and level, in that order.

use std::f32::consts::{PI, SQRT_2};

use otolith_signal::audio::{FULL_SCALE, resample};
use rand::prelude::*;
use realfft::RealFftPlanner;

use super::recipe::{Augment, Span};

const TELEPHONE_BAND: (f32, f32) = (300.0, 3400.0);
/// The energy of a room's echoes against the direct sound.
const ECHO_DB: Span = [-15.0, 0.0];

/// The largest gain or loss of each of a microphone's resonances, and the range of their sharpness.
const RESONANCE_DB: f32 = 10.0;
const RESONANCE_Q: Span = [0.5, 2.0];

const DRIFT_SECONDS: f32 = 0.6;
/// How far under a recording's peak a noise gate begins to close, and the most that it takes off.
const GATE_DB: Span = [10.0, 30.0];
const CLOSED_DB: f32 = 25.0;

pub(super) struct Augmenter<'a> {
    pub(super) recipe: &'a Augment,
    pub(super) rate: u32,
    /// Recordings at `rate`, none empty.
    pub(super) noises: &'a [Vec<f32>],
}

fn between([least, most]: Span, share: f32) -> f32 {
    least + share * (most - least)
}

pub(super) fn amplitude(decibels: f32) -> f32 {
    10f32.powf(decibels / 20.0)
}

pub(super) fn power(samples: &[f32]) -> f32 {
    samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len().max(1) as f32
}

/// Turns the level down by up to `most_db`, and by another amount every `period` samples.
pub(super) fn drift(samples: &mut [f32], period: usize, most_db: f32, rng: &mut StdRng) {
    let mut draw = || amplitude(-most_db * rng.random::<f32>());
    let mut gain = draw();
    for stretch in samples.chunks_mut(period) {
        let step = (draw() / gain).powf(1.0 / period as f32);
        for sample in stretch {
            (*sample, gain) = (*sample * gain, gain * step);
        }
    }
}

/// Turns weak sounds down further, as noise suppression does to fricatives. It judges each `period` of samples.
fn gate(samples: &mut [f32], period: usize, depth_db: f32) {
    let powers = Vec::from_iter(samples.chunks(period).map(power));
    let threshold = powers.iter().copied().fold(1e-3, f32::max) / amplitude(2.0 * depth_db);
    let mut gain = 1.0;
    for (stretch, power) in samples.chunks_mut(period).zip(powers) {
        let step = ((power / threshold).clamp(amplitude(-CLOSED_DB), 1.0) - gain) / period as f32;
        for sample in stretch {
            gain += step;
            *sample *= gain;
        }
    }
}

fn mix(samples: &mut [f32], noise: &[f32], snr_db: f32) {
    let level = (power(samples) / power(noise).max(1e-3)).sqrt() / amplitude(snr_db);
    samples.iter_mut().zip(noise).for_each(|(sample, noise)| *sample += level * noise);
}

/// Steady noise, from white at a `darkness` of 0 to a rumble at 1.
pub(super) fn hiss(length: usize, darkness: f32, rng: &mut StdRng) -> Vec<f32> {
    let (memory, mut last) = (1.0 - 0.02f32.powf(darkness), 0.0);
    let next = |_| {
        last = memory * last + rng.random_range(-100.0..100.0);
        last
    };
    (0..length).map(next).collect()
}

impl Augmenter<'_> {
    /// The factor by which a copy's vocal tract is shorter.
    pub(super) fn warp(&self, conditions: &mut StdRng) -> f32 {
        between(self.recipe.warp, conditions.random())
    }

    /// `copy` counts from 1. Recordings that share a mean must share their `conditions`, as one line's do.
    pub(super) fn alter(
        &self,
        samples: &[f32],
        copy: u32,
        conditions: &mut StdRng,
        chance: &mut StdRng,
    ) -> Vec<f32> {
        let (recipe, rate) = (self.recipe, self.rate);
        // Each copy draws from its own part of the range. Round rates resample quickly.
        let speed = between(
            recipe.speed,
            (copy as f32 - conditions.random::<f32>()) / recipe.copies as f32,
        );
        let mut samples = match (speed * 200.0).round() as u32 {
            200 => samples.to_vec(),
            steps => resample(samples, 80 * steps, 80 * 200),
        };
        if recipe.gate > 0.0 && conditions.random::<f32>() < recipe.gate {
            gate(&mut samples, rate as usize / 100, between(GATE_DB, conditions.random()));
        }
        if recipe.drift_db > 0.0 {
            drift(&mut samples, (DRIFT_SECONDS * rate as f32) as usize, recipe.drift_db, chance);
        }
        if conditions.random::<f32>() < recipe.reverb {
            samples = convolve(&samples, &self.room(conditions));
        }
        if conditions.random::<f32>() < recipe.noise
            && let Some(noise) = self.noises.choose(conditions)
        {
            let noise = noise.iter().cycle().skip(chance.random_range(0..noise.len()));
            let noise: Vec<f32> = noise.take(samples.len()).copied().collect();
            mix(&mut samples, &noise, between(recipe.noise_snr_db, conditions.random()));
        }
        if conditions.random::<f32>() < recipe.hiss {
            let noise = hiss(samples.len(), conditions.random(), chance);
            mix(&mut samples, &noise, between(recipe.noise_snr_db, conditions.random()));
        }
        if conditions.random::<f32>() < recipe.colour {
            for octaves in [0.0, 1.3, 2.6] {
                let hertz = 200.0 * (octaves + 1.5 * conditions.random::<f32>()).exp2();
                let gain = amplitude(conditions.random_range(-RESONANCE_DB..RESONANCE_DB));
                resonate(
                    &mut samples,
                    hertz / rate as f32,
                    between(RESONANCE_Q, conditions.random()),
                    gain,
                );
            }
        }
        if conditions.random::<f32>() < recipe.telephone {
            for (corner, keeps_highs) in
                [(TELEPHONE_BAND.0, true), (TELEPHONE_BAND.1, false)].repeat(2)
            {
                butterworth(&mut samples, corner / rate as f32, keeps_highs);
            }
        }
        let (gain, is_companded) = (
            amplitude(between(recipe.gain_db, conditions.random())),
            conditions.random::<f32>() < recipe.mu_law,
        );
        for sample in &mut samples {
            let clipped = (gain * *sample).clamp(-FULL_SCALE, FULL_SCALE);
            *sample = if is_companded { through_mu_law(clipped) } else { clipped };
        }
        samples
    }

    /// The direct sound, then noise that decays by 60 dB. Its energy is 1.
    fn room(&self, rng: &mut StdRng) -> Vec<f32> {
        let length =
            (between(self.recipe.reverb_seconds, rng.random()) * self.rate as f32) as usize;
        let mut response: Vec<f32> = (0..length)
            .map(|at| rng.random_range(-1.0..1.0) * amplitude(-60.0 * at as f32 / length as f32))
            .collect();
        let echoes = amplitude(between(ECHO_DB, rng.random()));
        let (scale, total) =
            (echoes / (power(&response) * length as f32).sqrt(), (1.0 + echoes * echoes).sqrt());
        response.iter_mut().for_each(|value| *value *= scale / total);
        response[0] = 1.0 / total;
        response
    }
}

/// Keeps the signal's length.
fn convolve(signal: &[f32], response: &[f32]) -> Vec<f32> {
    const SIZED: &str = "the buffers have the plan's sizes";
    let (size, mut planner) =
        ((signal.len() + response.len()).next_power_of_two(), RealFftPlanner::new());
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let [mut product, filter] = [signal, response].map(|samples| {
        let (mut padded, mut spectrum) = (samples.to_vec(), forward.make_output_vec());
        padded.resize(size, 0.0);
        forward.process(&mut padded, &mut spectrum).expect(SIZED);
        spectrum
    });
    product.iter_mut().zip(filter).for_each(|(bin, filter)| *bin *= filter / size as f32);
    let mut output = inverse.make_output_vec();
    inverse.process(&mut product, &mut output).expect(SIZED);
    output.truncate(signal.len());
    output
}

/// A second-order filter by the bilinear transform. `corner` is in cycles per sample.
fn butterworth(samples: &mut [f32], corner: f32, keeps_highs: bool) {
    let k = (PI * corner).tan();
    let scale = 1.0 / (1.0 + SQRT_2 * k + k * k);
    let (outer, inner) =
        if keeps_highs { (scale, -2.0 * scale) } else { (k * k * scale, 2.0 * k * k * scale) };
    let feedback = [2.0 * (k * k - 1.0) * scale, (1.0 - SQRT_2 * k + k * k) * scale];
    biquad(samples, [outer, inner, outer], feedback);
}

/// Multiplies the sound near `centre`, in cycles per sample, by `gain`.
pub(super) fn resonate(samples: &mut [f32], centre: f32, sharpness: f32, gain: f32) {
    let (sine, cosine) = (2.0 * PI * centre).sin_cos();
    let (above, below) =
        (sine / (2.0 * sharpness) * gain.sqrt(), sine / (2.0 * sharpness) / gain.sqrt());
    let forward = [1.0 + above, -2.0 * cosine, 1.0 - above].map(|tap| tap / (1.0 + below));
    biquad(samples, forward, [forward[1], (1.0 - below) / (1.0 + below)]);
}

fn biquad(samples: &mut [f32], forward: [f32; 3], feedback: [f32; 2]) {
    let mut memory = [0.0; 2];
    for sample in samples {
        // The offset keeps digital silence from decaying into subnormal numbers, which are slow.
        let input = *sample + 1e-6;
        *sample = forward[0] * input + memory[0];
        memory = [
            forward[1] * input - feedback[0] * *sample + memory[1],
            forward[2] * input - feedback[1] * *sample,
        ];
    }
}

/// What G.711 makes of a sample: the biased magnitude keeps five bits, and a sixth marks their middle.
fn through_mu_law(sample: f32) -> f32 {
    const BIAS: u32 = 132;
    let biased = (sample.abs() as u32 + BIAS).min(0x7fff);
    let dropped = biased.ilog2() - 4;
    (((biased >> dropped << dropped | 1 << (dropped - 1)) - BIAS) as f32).copysign(sample)
}

#[cfg(test)]
mod tests {
    use otolith_signal::audio::{Encoding, RawFormat, decode};

    use super::*;

    fn tone(hertz: f32) -> Vec<f32> {
        (0..16_000).map(|at| 1000.0 * (2.0 * PI * hertz * at as f32 / 16_000.0).sin()).collect()
    }

    fn altered(samples: &[f32], change: fn(&mut Augment)) -> Vec<f32> {
        let (mut recipe, noises) = (Augment { copies: 1, ..Augment::default() }, [tone(3000.0)]);
        change(&mut recipe);
        let [conditions, chance] = &mut [1, 2].map(StdRng::seed_from_u64);
        Augmenter { recipe: &recipe, rate: 16_000, noises: &noises }
            .alter(samples, 1, conditions, chance)
    }

    #[test]
    fn each_effect_does_what_its_setting_says() {
        let (speech, decibels) =
            (tone(1000.0), |a: &[f32], b: &[f32]| 10.0 * (power(a) / power(b)).log10());
        assert_eq!(altered(&speech, |_| {}), speech);
        assert_eq!(altered(&speech, |it| it.speed = [1.25; 2]).len(), 12_800);
        assert!(
            (decibels(&altered(&speech, |it| it.gain_db = [-6.0; 2]), &speech) + 6.0).abs() < 0.01
        );
        let noisy = altered(&speech, |it| (it.noise, it.noise_snr_db) = (1.0, [10.0; 2]));
        let noise: Vec<f32> = noisy.iter().zip(&speech).map(|(a, b)| a - b).collect();
        assert!((decibels(&speech, &noise) - 10.0).abs() < 0.01);
        let passed =
            |hertz| decibels(&altered(&tone(hertz), |it| it.telephone = 1.0), &tone(hertz));
        assert!(passed(1000.0) > -0.5 && passed(100.0) < -30.0 && passed(6000.0) < -30.0);

        let hissing = altered(&speech, |it| (it.hiss, it.noise_snr_db) = (1.0, [20.0; 2]));
        let noise: Vec<f32> = hissing.iter().zip(&speech).map(|(a, b)| a - b).collect();
        assert!((decibels(&speech, &noise) - 20.0).abs() < 0.01);
        let [near, far] = [1000.0, 7000.0].map(|hertz| {
            let mut samples = tone(hertz);
            resonate(&mut samples, 1000.0 / 16_000.0, 2.0, amplitude(6.0));
            decibels(&samples, &tone(hertz))
        });
        assert!((near - 6.0).abs() < 0.1 && far.abs() < 0.1);

        let fading = Vec::from_iter(
            speech.iter().copied().chain(speech.iter().map(|it| it * amplitude(-45.0))),
        );
        let gated = altered(&fading, |it| it.gate = 1.0);
        assert!(decibels(&gated[..16_000], &speech).abs() < 0.01);
        assert!((decibels(&gated[17_000..], &fading[17_000..]) + CLOSED_DB).abs() < 0.1);

        let click = [&[1000.0], &[0.0; 15_999][..]].concat();
        let echo = altered(&click, |it| (it.reverb, it.reverb_seconds) = (1.0, [0.5; 2]));
        assert!(
            decibels(&echo, &click).abs() < 0.1
                && (decibels(&echo[1..1001], &echo[4001..5001]) - 30.0).abs() < 2.0
        );
    }

    #[test]
    fn mu_law_gives_the_nearest_levels_of_the_standard() {
        let levels =
            decode(&Vec::from_iter(0..=255), 8000, RawFormat::new(Encoding::MuLaw, 8000, 1).ok())
                .unwrap();
        assert!(
            levels.iter().all(
                |&level| through_mu_law(level) == level && through_mu_law(level + 2.0) == level
            )
        );
    }
}
