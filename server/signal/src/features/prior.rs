//! What the cepstra of speech look like before any has been heard.
//!
//! A Kaldi folder keeps no such statistics, so they are derived: spectra with the average slope and
//! spread of speech are put through the model's own front end.

use std::f32::consts::PI;

use super::FrontEnd;
use super::normalize::Moments;

/// The long-term spectrum of speech is flat up to this frequency.
const KNEE_HZ: f32 = 500.0;
/// Above the knee, the mean of its logarithm falls by this much.
const SLOPE_DB_PER_OCTAVE: f32 = 5.0;
/// The deviation over time of the whole spectrum's level.
const LEVEL_SPREAD_DB: f32 = 12.0;
/// The deviation of the broadest ripple across the bands. The n-th has 1/n of it.
const RIPPLE_SPREAD_DB: f32 = 8.0;
/// The ripples' signs follow the rows of a Hadamard matrix of this order, which makes them independent.
const SPECTRA: u32 = 64;
/// The level at which the spectra are made, and the step by which the effect of gain is measured.
const REFERENCE_DB: (f32, f32) = (60.0, 10.0);

/// The level at which a learned mean frame is stated.
pub(super) const VOICE_DB: f32 = 60.0;

#[derive(Clone, Debug)]
pub struct Prior {
    typical: Moments,
    /// How each coefficient moves with a dB of gain.
    pub(super) per_decibel: Vec<f64>,
}

fn synthesize(front_end: &FrontEnd, decibels: f32) -> Moments {
    let centres = front_end.mel.centres();
    let (mut moments, mut scratch, mut cepstra) =
        (Moments::default(), Vec::new(), vec![0.0; front_end.dimension()]);
    for spectrum in 0..SPECTRA {
        let sign = |order: u32| {
            if (spectrum & (order + 1)).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
        };
        let density = |band: usize| {
            let place = PI * (band as f32 + 0.5) / centres.len() as f32;
            let orders = 1..(centres.len() as u32).min(SPECTRA - 1);
            let ripple: f32 =
                orders.map(|order| sign(order) * (order as f32 * place).cos() / order as f32).sum();
            let slope = SLOPE_DB_PER_OCTAVE * (centres[band] / KNEE_HZ).log2().max(0.0);
            10f32.powf(
                (decibels + sign(0) * LEVEL_SPREAD_DB + RIPPLE_SPREAD_DB * ripple - slope) / 10.0,
            )
        };
        let densities: Vec<f32> = (0..centres.len()).map(density).collect();
        let mut bands: Vec<f32> = densities
            .iter()
            .zip(&front_end.noise_bands)
            .map(|(density, noise)| density * noise)
            .collect();
        let level = front_end.level(&bands);
        let energy = if front_end.options.raw_energy {
            // A band's width in Hz grows with its frequency, as the mel scale has it.
            let widths = centres.iter().map(|centre| centre + 700.0);
            let power =
                widths.clone().zip(&densities).map(|(width, density)| width * density).sum::<f32>()
                    / widths.sum::<f32>();
            power * front_end.window.len() as f32
        } else {
            10f32.powf(level / 10.0) * front_end.window.noise_energy()
        };
        let own = &mut cepstra[..front_end.options.num_ceps];
        front_end.cepstrum.compute(&mut bands, energy, &mut scratch, own);
        moments.add_frame(&cepstra, level);
    }
    moments
}

impl Prior {
    pub fn derive(front_end: &FrontEnd) -> Self {
        let (level, step) = REFERENCE_DB;
        let (typical, louder) = (synthesize(front_end, level), synthesize(front_end, level + step));
        let shifts =
            typical.sums.iter().zip(&louder.sums).map(|(typical, louder)| louder.0 - typical.0);
        Self {
            per_decibel: shifts.map(|shift| shift / typical.count / f64::from(step)).collect(),
            typical,
        }
    }

    /// With the mean frame of some real speech, as [`super::Statistics::voice`] gives it, if there is one.
    pub fn learned(front_end: &FrontEnd, voice: &[f32]) -> Self {
        let mut prior = Self::derive(front_end);
        if voice.len() == front_end.dimension() {
            prior.typical = Moments::default();
            prior.typical.add_frame(voice, VOICE_DB);
        }
        prior
    }

    /// The moments of one average frame, when frames have this mean level.
    pub(super) fn at_level(&self, level: f64) -> Moments {
        let (count, gain) = (self.typical.count, level - self.typical.mean_level());
        let shifted = |(&(sum, squares), per_decibel): (&(f64, f64), &f64)| {
            let variance = squares / count - (sum / count).powi(2);
            let mean = sum / count + gain * per_decibel;
            (mean, variance + mean * mean)
        };
        Moments {
            count: 1.0,
            level,
            sums: self.typical.sums.iter().zip(&self.per_decibel).map(shifted).collect(),
        }
    }
}
