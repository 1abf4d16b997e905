//! Band energies to cepstra: MFCC (Davis and Mermelstein) or PLP (Hermansky).

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};
use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{Array1, Array2};

use super::linear::LinearMap;
use super::{CepstrumKind, FeatureOptions, dot};

enum Analysis {
    Mfcc,
    Plp { equal_loudness: Vec<f32>, compression: f32 },
}

pub(super) struct Cepstrum {
    analysis: Analysis,
    /// Rows of cosines: a DCT for MFCC, and for PLP the inverse DFT that gives the autocorrelation.
    cosines: LinearMap<2>,
    lifter: Vec<f32>,
    /// The floor of the energy that stands in for C0, when it does.
    energy_floor: Option<f32>,
    /// The scale of C0 when it is moved last, as HTK has it.
    htk_scale: Option<f32>,
}

fn dct_row(order: usize, bands: usize) -> Vec<f32> {
    let scale = (if order == 0 { 1.0 } else { 2.0 } / bands as f64).sqrt();
    (0..bands)
        .map(|band| (scale * (PI * order as f64 * (band as f64 + 0.5) / bands as f64).cos()) as f32)
        .collect()
}

/// The spectrum is even, and its first and last bands also stand for 0 Hz and the Nyquist frequency.
fn inverse_dft_row(lag: usize, bands: usize) -> Vec<f32> {
    let term =
        |point: usize| (PI * (lag * point) as f64 / (bands + 1) as f64).cos() / (bands + 1) as f64;
    let mut row: Vec<f64> = (1..=bands).map(term).collect();
    row[0] += term(0) / 2.0;
    row[bands - 1] += term(bands + 1) / 2.0;
    row.into_iter().map(|value| value as f32).collect()
}

/// Of a positive, normal number, as n ln 2 + 2 artanh((m − 1) / (m + 1)) with m within √2 of 1. Unlike the library's, it
/// becomes vector instructions.
#[inline(always)]
fn ln(value: f32) -> f32 {
    let exponent = (value.to_bits() as i32 - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((value.to_bits() as i32 - (exponent << 23)) as u32);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = 2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0)));
    exponent as f32 * LN_2 + ratio * series
}

fn equal_loudness(hertz: f32) -> f32 {
    let square = hertz * hertz;
    (square / (square + 1.6e5)).powi(2) * (square + 1.44e6) / (square + 9.61e6)
}

/// Levinson-Durbin recursion. Fills `predictor` and returns the energy of the residual.
fn linear_prediction(autocorrelation: &[f32], predictor: &mut [f32]) -> f32 {
    let mut residual = autocorrelation[0];
    for order in 0..predictor.len() {
        let predicted: f32 =
            (0..order).map(|lag| predictor[lag] * autocorrelation[order - lag]).sum();
        // Rounding can push a pure tone's reflection past 1, where the recursion would diverge.
        let reflection = ((autocorrelation[order + 1] + predicted) / residual).clamp(-1.0, 1.0);
        residual = (residual * (1.0 - reflection * reflection).max(1e-5)).max(f32::MIN_POSITIVE);
        for low in 0..order.div_ceil(2) {
            let high = order - 1 - low;
            let (a, b) = (predictor[low], predictor[high]);
            (predictor[low], predictor[high]) = (a - reflection * b, b - reflection * a);
        }
        predictor[order] = -reflection;
    }
    residual
}

fn lifter(options: &FeatureOptions, order: usize) -> f32 {
    let length = options.cepstral_lifter;
    if length > 0.0 { 1.0 + length / 2.0 * (PI as f32 * order as f32 / length).sin() } else { 1.0 }
}

impl FeatureOptions {
    /// A row of normalised values times this loses what these mel `bands` put into it. That is exact for as many
    /// MFCCs as bands, with C0 first and unscaled variances, and otherwise a like distortion.
    pub fn band_mask(&self, bands: Range<usize>) -> Array2<f32> {
        let cosines =
            Vec::from_iter((0..self.num_ceps).map(|order| dct_row(order, self.num_mel_bins)));
        let mut mask = Array2::eye(self.dimension());
        for (from, to) in
            (0..self.num_ceps).flat_map(|from| (0..self.num_ceps).map(move |to| (from, to)))
        {
            let shared = dot(&cosines[from][bands.clone()], &cosines[to][bands.clone()]);
            mask[[from, to]] -= shared * lifter(self, to) / lifter(self, from).max(1.0);
        }
        mask
    }

    /// A row of values times this has in each mel band what lay so many bands higher: `shift` gives that for a band's
    /// place from 0 to 1. It is as exact as [`Self::band_mask`].
    pub fn band_shift(&self, shift: impl Fn(f32) -> f32) -> Array2<f32> {
        let (bands, mut moved) = (self.num_mel_bins as f32, Array2::eye(self.dimension()));
        let places = (0..self.num_mel_bins).map(|band| (band as f32 + 0.5) / bands);
        let sources = Vec::from_iter(places.map(|place| place + shift(place) / bands));
        let cosines =
            Vec::from_iter((0..self.num_ceps).map(|order| dct_row(order, self.num_mel_bins)));
        for from in 0..self.num_ceps {
            let scale = (if from == 0 { 1.0 } else { 2.0 } / bands).sqrt();
            let gain = |(source, old): (&f32, &f32)| {
                scale * (PI as f32 * from as f32 * source).cos() - old
            };
            let gains = Vec::from_iter(sources.iter().zip(&cosines[from]).map(gain));
            let own = lifter(self, from).max(1.0);
            for (to, cosines) in cosines.iter().enumerate() {
                moved[[from, to]] += dot(&gains, cosines) * lifter(self, to) / own;
            }
        }
        moved
    }
}

impl Cepstrum {
    pub(super) fn new(options: &FeatureOptions, band_centres: &[f32]) -> Self {
        let bands = band_centres.len();
        let (analysis, cosines, scale): (_, Vec<Vec<f32>>, _) = match options.kind {
            CepstrumKind::Mfcc => (
                Analysis::Mfcc,
                (0..options.num_ceps).map(|order| dct_row(order, bands)).collect(),
                1.0,
            ),
            CepstrumKind::Plp => (
                Analysis::Plp {
                    equal_loudness: band_centres.iter().copied().map(equal_loudness).collect(),
                    compression: options.compress_factor,
                },
                (0..=options.lpc_order).map(|lag| inverse_dft_row(lag, bands)).collect(),
                options.cepstral_scale,
            ),
        };
        let cosines =
            Array2::from_shape_fn((bands, cosines.len()), |(band, row)| cosines[row][band]);
        let keeps_dct_c0 = options.kind == CepstrumKind::Mfcc && !options.use_energy;
        Self {
            analysis,
            cosines: LinearMap::new(&cosines, &Array1::zeros(cosines.ncols())),
            lifter: (0..options.num_ceps).map(|order| scale * lifter(options, order)).collect(),
            energy_floor: options.use_energy.then_some(options.energy_floor.max(f32::EPSILON)),
            htk_scale: options.htk_compat.then_some(if keeps_dct_c0 {
                std::f32::consts::SQRT_2
            } else {
                1.0
            }),
        }
    }

    /// Fills `cepstra` from `bands`, which it overwrites, and from the frame's `energy`.
    #[inline(always)]
    pub(super) fn compute(
        &self,
        bands: &mut [f32],
        energy: f32,
        scratch: &mut Vec<f32>,
        cepstra: &mut [f32],
    ) {
        match &self.analysis {
            Analysis::Mfcc => {
                bands.iter_mut().for_each(|band| *band = ln(band.max(f32::EPSILON)));
                self.cosines.apply(bands, cepstra);
            }
            Analysis::Plp { equal_loudness, compression } => {
                for (band, loudness) in bands.iter_mut().zip(equal_loudness) {
                    *band = (band.max(f32::EPSILON) * loudness).powf(*compression);
                }
                scratch.clear();
                scratch.resize(2 * self.cosines.outputs() - 1, 0.0);
                let (autocorrelation, predictor) = scratch.split_at_mut(self.cosines.outputs());
                self.cosines.apply(bands, autocorrelation);
                // Kaldi floors the logarithm at zero, and its models were trained so.
                cepstra[0] = linear_prediction(autocorrelation, predictor).ln().max(0.0);
                for order in 1..cepstra.len() {
                    let earlier: f32 = (1..order)
                        .map(|lower| lower as f32 * cepstra[lower] * predictor[order - lower - 1])
                        .sum();
                    cepstra[order] = -predictor[order - 1] - earlier / order as f32;
                }
            }
        }
        cepstra.iter_mut().zip(&self.lifter).for_each(|(value, lift)| *value *= lift);
        if let Some(floor) = self.energy_floor {
            cepstra[0] = energy.max(floor).ln();
        }
        if let Some(scale) = self.htk_scale {
            cepstra[0] *= scale;
            cepstra.rotate_left(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_is_as_close_as_a_float_can_be() {
        for value in (f32::EPSILON.to_bits()..=f32::MAX.to_bits()).step_by(9973).map(f32::from_bits)
        {
            let exact = f64::from(value).ln();
            assert!((f64::from(ln(value)) - exact).abs() < 2e-7 * (1.0 + exact.abs()), "{value}");
        }
    }
}
