//! `manifest.toml`.

use otolith_signal::features::{FeatureOptions, FrontEnd};
use otolith_signal::vad::Method;
use serde::{Deserialize, Serialize};

use crate::confidence::Calibrations;
use crate::definition::{Decoding, Normalize, Parameters};
use crate::digits::Numerals;

/// The format that is written, and the newest that can be read.
pub(super) const VERSION: u32 = 6;

/// How frames are scored. Each kind names the tensors that it needs.
#[derive(PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(super) enum Acoustic {
    DiagonalGaussians,
    SuperposedGaussians,
    /// Beside Gaussians of either kind.
    FactoredTdnn,
}

impl Acoustic {
    pub(super) fn of(parameters: &Parameters) -> Self {
        match (&parameters.network, parameters.form().basis()) {
            (Some(_), _) => Self::FactoredTdnn,
            (None, Some(_)) => Self::SuperposedGaussians,
            (None, None) => Self::DiagonalGaussians,
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Phones {
    /// Whether their names end in their place in a word.
    pub(super) positional: bool,
    pub(super) silences: Vec<u32>,
    pub(super) pauses: Vec<u32>,
    /// For words that the dictionary lacks: a language's code, `rules` or `letters`.
    pub(super) spelling: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Manifest {
    pub(super) version: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) voice: Vec<f32>,
    /// Folders before version 6 do not name one, and were calibrated with the detector of energy.
    #[serde(default = "energy")]
    pub(super) vad: Method,
    pub(super) features: FeatureOptions,
    pub(super) normalize: Normalize,
    pub(super) decoding: Decoding,
    pub(super) phones: Phones,
    pub(super) numerals: Option<Numerals>,
    #[serde(default)]
    pub(super) calibration: Calibrations,
    /// It is written last and cannot be left out, so a file that is cut off at any line is refused.
    pub(super) acoustic: Acoustic,
}

fn energy() -> Method {
    Method::Energy
}

impl Manifest {
    /// The version is read first, since nothing else in a newer manifest need make sense.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: std::num::NonZeroU32,
        }
        let Versioned { version } = toml::from_str(text).map_err(|error| error.to_string())?;
        if version.get() > VERSION {
            return Err(format!(
                "it is in format version {version}, and this Otolith reads up to version {VERSION}: upgrade Otolith"
            ));
        }
        let manifest: Self =
            toml::from_str(text).map_err(|error: toml::de::Error| match error.message() {
                missing if missing.starts_with("missing field") => {
                    format!("it is cut off or incomplete: {missing}")
                }
                _ => error.to_string(),
            })?;
        FrontEnd::new(manifest.features.clone()).map_err(|error| error.to_string())?;
        let Decoding { beam, acoustic_scale, word_penalty, digit_penalty } = manifest.decoding;
        if !((0.1..=1000.0).contains(&beam)
            && (0.001..=10.0).contains(&acoustic_scale)
            && word_penalty.abs() + digit_penalty.abs() <= 1000.0)
        {
            return Err("a value under [decoding] is out of range".into());
        }
        if !manifest.calibration.is_sound() {
            return Err("a value under [calibration] is out of range".into());
        }
        let has_size = [0, manifest.features.dimension()].contains(&manifest.voice.len());
        if !(has_size && manifest.voice.iter().all(|value| value.abs() < 1e6)) {
            return Err("voice must have one number in range for each value of a frame".into());
        }
        Ok(manifest)
    }
}
