use serde::{Deserialize, Serialize};

use crate::audio::SAMPLE_RATES;

/// Options that cannot give features.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FeatureError(pub(super) String);

pub(super) fn require(holds: bool, message: impl FnOnce() -> String) -> Result<(), FeatureError> {
    if holds { Ok(()) } else { Err(FeatureError(message())) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CepstrumKind {
    Mfcc,
    Plp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WindowKind {
    Povey,
    Hamming,
    Hanning,
    Sine,
    Blackman,
    Rectangular,
}

/// The options of Kaldi's `compute-mfcc-feats` and `compute-plp-feats`, under the same names.
/// Model manifests and recipes hold them by these names too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FeatureOptions {
    pub kind: CepstrumKind,
    pub sample_frequency: u32,
    /// In milliseconds.
    pub frame_length: f32,
    /// In milliseconds.
    pub frame_shift: f32,
    /// No noise is added. Each band gets the power that noise of this deviation would add on average.
    pub dither: f32,
    pub preemphasis_coefficient: f32,
    pub remove_dc_offset: bool,
    pub window_type: WindowKind,
    pub blackman_coeff: f32,
    pub round_to_power_of_two: bool,
    pub snip_edges: bool,
    pub num_mel_bins: usize,
    pub low_freq: f32,
    /// Zero or less counts down from half the sample rate.
    pub high_freq: f32,
    pub num_ceps: usize,
    pub use_energy: bool,
    pub energy_floor: f32,
    pub raw_energy: bool,
    pub cepstral_lifter: f32,
    pub htk_compat: bool,
    /// PLP only.
    pub lpc_order: usize,
    /// PLP only.
    pub compress_factor: f32,
    /// PLP only.
    pub cepstral_scale: f32,
    /// Not Kaldi's. Whether voicing and pitch follow the cepstra.
    pub pitch: bool,
    /// The channel to take from audio that has several, counted from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<u16>,
}

impl Default for FeatureOptions {
    fn default() -> Self {
        Self::new(CepstrumKind::Mfcc)
    }
}

impl FeatureOptions {
    /// Kaldi's defaults.
    pub fn new(kind: CepstrumKind) -> Self {
        Self {
            kind,
            sample_frequency: 16_000,
            frame_length: 25.0,
            frame_shift: 10.0,
            dither: 1.0,
            preemphasis_coefficient: 0.97,
            remove_dc_offset: true,
            window_type: WindowKind::Povey,
            blackman_coeff: 0.42,
            round_to_power_of_two: true,
            snip_edges: true,
            num_mel_bins: 23,
            low_freq: 20.0,
            high_freq: 0.0,
            num_ceps: 13,
            use_energy: true,
            energy_floor: 0.0,
            raw_energy: true,
            cepstral_lifter: 22.0,
            htk_compat: false,
            lpc_order: 12,
            compress_factor: 0.33333,
            cepstral_scale: 1.0,
            pitch: false,
            channel: None,
        }
    }

    /// The values in a frame.
    pub fn dimension(&self) -> usize {
        self.num_ceps + usize::from(self.pitch) * super::pitch::PITCH_VALUES
    }

    fn samples_in(&self, milliseconds: f32) -> usize {
        (f64::from(self.sample_frequency) * 0.001 * f64::from(milliseconds)) as usize
    }

    pub(crate) fn window_samples(&self) -> usize {
        self.samples_in(self.frame_length)
    }

    pub(crate) fn shift_samples(&self) -> usize {
        self.samples_in(self.frame_shift)
    }

    pub(crate) fn fft_size(&self) -> usize {
        if self.round_to_power_of_two {
            self.window_samples().next_power_of_two()
        } else {
            self.window_samples()
        }
    }

    pub(super) fn nyquist(&self) -> f32 {
        self.sample_frequency as f32 / 2.0
    }

    pub(super) fn top_frequency(&self) -> f32 {
        if self.high_freq > 0.0 { self.high_freq } else { self.nyquist() + self.high_freq }
    }

    pub(super) fn validate(&self) -> Result<(), FeatureError> {
        let within = |name: &str, value: f32, least: f32, most: f32| {
            require((least..=most).contains(&value), || {
                format!("{name} is {value}, but must be from {least} to {most}")
            })
        };
        within(
            "sample-frequency",
            self.sample_frequency as f32,
            *SAMPLE_RATES.start() as f32,
            *SAMPLE_RATES.end() as f32,
        )?;
        within("frame-length", self.frame_length, 1.0, 500.0)?;
        within("frame-shift", self.frame_shift, 1.0, 100.0)?;
        within("dither", self.dither, 0.0, 1000.0)?;
        within("preemphasis-coefficient", self.preemphasis_coefficient, 0.0, 1.0)?;
        within("blackman-coeff", self.blackman_coeff, 0.0, 1.0)?;
        within("num-mel-bins", self.num_mel_bins as f32, 3.0, 512.0)?;
        within("low-freq", self.low_freq, 0.0, self.nyquist() - 1.0)?;
        within("high-freq", self.top_frequency(), self.low_freq + 1.0, self.nyquist())?;
        within("energy-floor", self.energy_floor, 0.0, f32::MAX)?;
        within("cepstral-lifter", self.cepstral_lifter, 0.0, 1000.0)?;
        match self.kind {
            CepstrumKind::Mfcc => {
                within("num-ceps", self.num_ceps as f32, 1.0, self.num_mel_bins as f32)
            }
            CepstrumKind::Plp => {
                within("lpc-order", self.lpc_order as f32, 1.0, 128.0)?;
                within("compress-factor", self.compress_factor, 0.01, 1.0)?;
                within("cepstral-scale", self.cepstral_scale, 0.001, 1000.0)?;
                within("num-ceps", self.num_ceps as f32, 1.0, self.lpc_order as f32 + 1.0)
            }
        }
    }
}
