//! Files of `--name=value` options: `conf/*.conf` and `*_opts`.

use std::path::Path;
use std::str::FromStr;

use otolith_lexicon::lines;
use otolith_signal::features::{CepstrumKind, FeatureOptions, Normalization, WindowKind};
use otolith_signal::vad::Method;

use super::read_optional_text;
use crate::ModelError;

/// The text after the `=`, if there is one.
#[derive(Clone, Copy)]
struct Value<'a>(Option<&'a str>);

impl Value<'_> {
    fn number<T: FromStr>(self) -> Result<T, &'static str> {
        // Kaldi reads some whole numbers as reals, so `8000.0` is found in the wild.
        let text = self.0.unwrap_or_default();
        let whole = text
            .split_once('.')
            .filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'));
        whole
            .map_or(text, |(whole, _)| whole)
            .parse()
            .or_else(|_| text.parse())
            .map_err(|_| "it needs a number of the right kind")
    }

    fn boolean(self) -> Result<bool, &'static str> {
        match self.0 {
            None | Some("true" | "t" | "1") => Ok(true),
            Some("false" | "f" | "0") => Ok(false),
            Some(_) => Err("it needs true or false"),
        }
    }
}

/// Hands each option to `set`. A missing file has none.
fn read(
    file: &Path,
    mut set: impl FnMut(&str, Value) -> Result<(), &'static str>,
) -> Result<(), ModelError> {
    let text = read_optional_text(file)?.unwrap_or_default().to_lowercase();
    for (number, line) in lines(&text) {
        let words: Vec<&str> =
            line.split('#').next().unwrap_or_default().split_whitespace().collect();
        let line = words.join(" ").replace(" =", "=").replace("= ", "=");
        for flag in line.split_whitespace() {
            let (name, value) = flag.split_once('=').map_or((flag, None), |(name, value)| {
                (name, Some(value.trim_matches(['"', '\''])))
            });
            let outcome = match name.strip_prefix("--") {
                Some("verbose" | "print-args") => Ok(()),
                Some(name) => set(&name.replace('_', "-"), Value(value)),
                None => Err("expected --name=value"),
            };
            outcome.map_err(|problem| {
                ModelError::new(file, format!("line {number}, {flag:.60}: {problem}"))
            })?;
        }
    }
    Ok(())
}

const UNKNOWN: &str = "this option is not known here";
const UNSUPPORTED: &str = "this setting is not supported";

pub(super) fn feature_options(
    file: &Path,
    kind: CepstrumKind,
) -> Result<FeatureOptions, ModelError> {
    let mut options = FeatureOptions::new(kind);
    read(file, |name, value| {
        match name {
            "sample-frequency" => options.sample_frequency = value.number()?,
            "frame-length" => options.frame_length = value.number()?,
            "frame-shift" => options.frame_shift = value.number()?,
            "dither" => options.dither = value.number()?,
            "preemphasis-coefficient" => options.preemphasis_coefficient = value.number()?,
            "remove-dc-offset" => options.remove_dc_offset = value.boolean()?,
            "window-type" => options.window_type = window_kind(value)?,
            "blackman-coeff" => options.blackman_coeff = value.number()?,
            "round-to-power-of-two" => options.round_to_power_of_two = value.boolean()?,
            "snip-edges" => options.snip_edges = value.boolean()?,
            "num-mel-bins" => options.num_mel_bins = value.number()?,
            "low-freq" => options.low_freq = value.number()?,
            "high-freq" => options.high_freq = value.number()?,
            "num-ceps" => options.num_ceps = value.number()?,
            "use-energy" => options.use_energy = value.boolean()?,
            "energy-floor" => options.energy_floor = value.number()?,
            "raw-energy" => options.raw_energy = value.boolean()?,
            "cepstral-lifter" => options.cepstral_lifter = value.number()?,
            "htk-compat" => options.htk_compat = value.boolean()?,
            "lpc-order" => options.lpc_order = value.number()?,
            "compress-factor" => options.compress_factor = value.number()?,
            "cepstral-scale" => options.cepstral_scale = value.number()?,
            // With -1, Kaldi expects one channel.
            "channel" => options.channel = value.number::<i64>()?.try_into().ok(),
            "subtract-mean" if value.boolean()? => return Err(UNSUPPORTED),
            "vtln-warp" if value.number::<f32>()? != 1.0 => return Err(UNSUPPORTED),
            // These steer Kaldi's programs, or matter only with a warp.
            "subtract-mean"
            | "vtln-warp"
            | "vtln-low"
            | "vtln-high"
            | "allow-downsample"
            | "allow-upsample"
            | "min-duration"
            | "output-format"
            | "max-feature-vectors"
            | "debug-mel" => {}
            _ => return Err(UNKNOWN),
        }
        Ok(())
    })?;
    Ok(options)
}

/// Kaldi has no file `vad_opts`. A user adds one to choose another voice activity detector.
pub(super) fn vad(model: &Path) -> Result<Method, ModelError> {
    let mut method = Method::default();
    read(&model.join("vad_opts"), |name, value| {
        method = match (name, value.0) {
            ("method", Some("neural")) => Method::Neural,
            ("method", Some("energy")) => Method::Energy,
            ("method", _) => return Err("it needs neural or energy"),
            _ => return Err(UNKNOWN),
        };
        Ok(())
    })?;
    Ok(method)
}

fn window_kind(value: Value) -> Result<WindowKind, &'static str> {
    Ok(match value.0.unwrap_or_default() {
        "povey" => WindowKind::Povey,
        "hamming" => WindowKind::Hamming,
        "hanning" => WindowKind::Hanning,
        "sine" => WindowKind::Sine,
        "blackman" => WindowKind::Blackman,
        "rectangular" => WindowKind::Rectangular,
        _ => return Err("it needs povey, hamming, hanning, sine, blackman or rectangular"),
    })
}

pub(super) fn normalization(model: &Path) -> Result<Normalization, ModelError> {
    // Recipes older than `cmvn_opts` kept this one setting in a file of its own.
    let mut variances =
        read_optional_text(&model.join("norm_vars"))?.is_some_and(|text| text.trim() == "true");
    let (mut means, file) = (true, model.join("cmvn_opts"));
    read(&file, |name, value| {
        match name {
            "norm-means" => means = value.boolean()?,
            "norm-vars" => variances = value.boolean()?,
            "skip-dims" | "reverse" => return Err(UNSUPPORTED),
            _ => return Err(UNKNOWN),
        }
        Ok(())
    })?;
    match (means, variances) {
        (false, false) => Ok(Normalization::None),
        (true, false) => Ok(Normalization::Means),
        (true, true) => Ok(Normalization::MeansAndVariances),
        (false, true) => {
            Err(ModelError::new(&file, "variances cannot be normalised without means"))
        }
    }
}

/// The values of a file's only two options, which are counts.
fn two_counts(
    file: &Path,
    names: [&str; 2],
    mut counts: [usize; 2],
) -> Result<[usize; 2], ModelError> {
    read(file, |name, value| {
        counts[names.iter().position(|&known| known == name).ok_or(UNKNOWN)?] = value.number()?;
        Ok(())
    })?;
    Ok(counts)
}

/// The frames spliced to the left and to the right.
pub(super) fn splicing(file: &Path) -> Result<[usize; 2], ModelError> {
    two_counts(file, ["left-context", "right-context"], [4, 4])
}

/// The order of the deltas and their window.
pub(super) fn deltas(file: &Path) -> Result<[usize; 2], ModelError> {
    two_counts(file, ["delta-order", "delta-window"], [2, 2])
}
