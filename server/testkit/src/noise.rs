//! Synthesised speech that the built-in models understand, and noises to set it in. All are at [`SAMPLE_RATE`].

use std::f32::consts::TAU;

use rand::prelude::*;

use crate::SAMPLE_RATE;

const RATE: f32 = SAMPLE_RATE as f32;

/// "Four one five nine two six", which begins a tenth of a second in.
pub fn spoken_digits() -> Vec<f32> {
    let reader =
        hound::WavReader::new(&include_bytes!("../../../models/samples/digits.wav")[..]).unwrap();
    assert_eq!(reader.spec().sample_rate, SAMPLE_RATE);
    reader.into_samples::<i16>().map(|sample| f32::from(sample.unwrap())).collect()
}

/// A fan, with something struck about twice a second. The knocks come within 10 dB of [`spoken_digits`].
pub fn clatter(seconds: usize, seed: u64) -> Vec<f32> {
    let (rng, mut rumble) = (&mut StdRng::seed_from_u64(seed), 0.0);
    let mut sound = Vec::from_iter((0..seconds * SAMPLE_RATE as usize).map(|_| {
        rumble = 0.9 * rumble + rng.random_range(-120.0..120.0);
        rumble
    }));
    for _ in 0..2 * seconds {
        let (start, ringing) = (rng.random_range(0..sound.len()), rng.random_range(0.02..0.08));
        for _ in 0..3 {
            let hertz = rng.random_range(200.0..3000.0);
            for (index, sample) in
                sound[start..].iter_mut().take(SAMPLE_RATE as usize / 2).enumerate()
            {
                let time = index as f32 / RATE;
                *sample += 2000.0 * (-time / ringing).exp() * (TAU * hertz * time).sin();
            }
        }
    }
    sound
}

/// Ten seconds of [`clatter`], with [`spoken_digits`] from four seconds on.
pub fn digits_in_clatter(seed: u64) -> Vec<f32> {
    let mut sound = clatter(10, seed);
    sound[4 * SAMPLE_RATE as usize..]
        .iter_mut()
        .zip(spoken_digits())
        .for_each(|(sum, speech)| *sum += speech);
    sound
}
