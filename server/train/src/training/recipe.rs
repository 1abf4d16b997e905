//! The TOML file that says how to train. `docs/training.md` explains each key.

use std::path::Path;

use otolith_decoder::Method;
use otolith_lexicon::read_text;
use otolith_recognizer::authoring::{Normalize, Numerals};
use otolith_signal::features::{FeatureOptions, FrontEnd};
use serde::Deserialize;

use super::TrainError;

/// The most values of a frame that full covariances are gathered for.
const WIDEST_PRECISION: usize = 128;

/// The least and the most.
pub(super) type Span = [f32; 2];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum UnitKind {
    #[default]
    Phones,
    Words,
    /// Whole words, of which the graph has only the digits.
    Digits,
    /// The phones of several languages, which are also the words of the graph.
    Ipa,
}

impl UnitKind {
    pub(super) fn is_whole_words(self) -> bool {
        matches!(self, Self::Words | Self::Digits)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Units {
    pub(super) kind: UnitKind,
    pub(super) states: u32,
    pub(super) skips: bool,
    pub(super) silence_states: u32,
    pub(super) own_digits: bool,
    pub(super) lang: Option<String>,
    pub(super) phones_per_language: Option<std::num::NonZeroUsize>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Augment {
    pub(super) copies: u32,
    pub(super) strings: f32,
    pub(super) speed: Span,
    pub(super) warp: Span,
    pub(super) gain_db: Span,
    pub(super) drift_db: f32,
    /// This and the other single numbers are the chance that a copy gets the effect.
    pub(super) noise: f32,
    pub(super) hiss: f32,
    pub(super) noise_snr_db: Span,
    pub(super) colour: f32,
    pub(super) reverb: f32,
    pub(super) reverb_seconds: Span,
    pub(super) telephone: f32,
    pub(super) mu_law: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum StageKind {
    Monophones,
    Triphones,
    LdaMllt,
    Refine,
    Vtln,
    Sat,
    Precision,
    Durations,
    Mce,
    Mpe,
    BoostedMmi,
}

impl StageKind {
    pub(super) fn name(self) -> &'static str {
        [
            "monophones",
            "triphones",
            "lda-mllt",
            "refine",
            "vtln",
            "sat",
            "precision",
            "durations",
            "mce",
            "mpe",
            "boosted-mmi",
        ][self as usize]
    }

    /// Whether it estimates the Gaussians by maximum likelihood, which would undo any other kind.
    pub(super) fn is_generative(self) -> bool {
        !matches!(self, Self::Durations | Self::Mce) && !self.uses_lattices()
    }

    /// Whether it starts again from a new tree, with one Gaussian at each leaf.
    pub(super) fn grows_tree(self) -> bool {
        matches!(self, Self::Triphones | Self::LdaMllt | Self::Vtln | Self::Sat)
    }

    pub(super) fn uses_lattices(self) -> bool {
        matches!(self, Self::Mpe | Self::BoostedMmi)
    }

    /// Whether it begins to transform each speaker's features.
    pub(super) fn adapts(self) -> bool {
        matches!(self, Self::Vtln | Self::Sat)
    }
}

#[derive(Deserialize)]
#[serde(remote = "Method", rename_all = "kebab-case")]
enum MethodName {
    Viterbi,
    BaumWelch,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Stage {
    pub(super) kind: StageKind,
    #[serde(with = "MethodName")]
    pub(super) method: Method,
    pub(super) passes: usize,
    pub(super) align_every: usize,
    pub(super) minutes: Option<f64>,
    pub(super) leaves: Option<usize>,
    pub(super) gaussians: Option<usize>,
    pub(super) gaussians_per_pdf: Option<usize>,
    pub(super) smoothing: f64,
    pub(super) tie: bool,
    pub(super) deltas: usize,
    pub(super) splice: usize,
    pub(super) dimension: usize,
    pub(super) weight: f32,
    pub(super) candidates: usize,
    /// For wrong answers, and for right ones.
    pub(super) slopes: [f64; 2],
    pub(super) step: f32,
    pub(super) tie_covariances: bool,
    pub(super) project: Option<usize>,
    pub(super) shared: usize,
    pub(super) axes: usize,
    pub(super) bases: Option<usize>,
    pub(super) coefficients: Option<usize>,
    pub(super) update_vectors: bool,
    pub(super) scale: f32,
    pub(super) beam: f32,
    pub(super) tau: f64,
    pub(super) damping: f64,
    pub(super) boost: f32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct HeldOut {
    pub(super) share: f64,
    pub(super) minutes: f64,
    pub(super) final_passes: usize,
    pub(super) calibrate: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct GraphRecipe {
    pub(super) order: usize,
    pub(super) most_ngrams: Option<usize>,
    pub(super) compress: bool,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Card {
    pub(super) summary: Option<String>,
    pub(super) licence: Option<String>,
    pub(super) credits: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recipe {
    #[serde(skip)]
    pub(super) text: String,
    pub(super) features: FeatureOptions,
    /// Otherwise the rate follows the corpus.
    #[serde(skip)]
    pub(super) sets_rate: bool,
    /// Otherwise a recipe for digits has pitch if they are Mandarin's.
    #[serde(skip)]
    pub(super) sets_pitch: bool,
    pub(super) normalize: Normalize,
    pub(super) units: Units,
    pub(super) numerals: Option<Numerals>,
    pub(super) augment: Augment,
    #[serde(rename = "stage")]
    pub(super) stages: Vec<Stage>,
    pub(super) held_out: HeldOut,
    pub(super) graph: GraphRecipe,
    pub(super) card: Card,
}

impl Default for Units {
    fn default() -> Self {
        Self {
            kind: UnitKind::Phones,
            states: 3,
            skips: false,
            silence_states: 5,
            own_digits: false,
            lang: None,
            phones_per_language: None,
        }
    }
}

impl Default for Augment {
    fn default() -> Self {
        Self {
            copies: 0,
            strings: 0.0,
            speed: [1.0; 2],
            warp: [1.0; 2],
            hiss: 0.0,
            colour: 0.0,
            gain_db: [0.0; 2],
            drift_db: 0.0,
            noise: 0.0,
            noise_snr_db: [5.0, 25.0],
            reverb: 0.0,
            reverb_seconds: [0.1, 0.6],
            telephone: 0.0,
            mu_law: 0.0,
        }
    }
}

impl Default for Stage {
    fn default() -> Self {
        Self {
            kind: StageKind::Refine,
            method: Method::Viterbi,
            passes: 10,
            align_every: 7,
            minutes: None,
            leaves: None,
            gaussians: None,
            smoothing: 20.0,
            tie: true,
            deltas: 2,
            splice: 3,
            dimension: 40,
            gaussians_per_pdf: None,
            weight: 0.2,
            candidates: 5,
            slopes: [0.01, 0.03],
            step: 10.0,
            tie_covariances: false,
            project: None,
            shared: 0,
            axes: 0,
            bases: None,
            coefficients: None,
            update_vectors: false,
            scale: 0.07,
            beam: 6.0,
            tau: 50.0,
            damping: 2.0,
            boost: 0.5,
        }
    }
}

impl Default for HeldOut {
    fn default() -> Self {
        Self { share: 0.1, minutes: 8.0, final_passes: 3, calibrate: true }
    }
}

impl Default for GraphRecipe {
    fn default() -> Self {
        Self { order: 3, most_ngrams: None, compress: false }
    }
}

fn within(
    name: &str,
    values: &[impl Into<f64> + Copy],
    least: f64,
    most: f64,
) -> Result<(), String> {
    let values: Vec<f64> = values.iter().map(|&value| value.into()).collect();
    if !values.iter().all(|value| (least..=most).contains(value)) {
        return Err(format!("{name} must be from {least} to {most}"));
    }
    if values.is_sorted() { Ok(()) } else { Err(format!("{name} must give its lower end first")) }
}

impl Recipe {
    /// The built-in recipes' names and texts. The first is the default.
    pub fn builtin() -> &'static [(&'static str, &'static str)] {
        otolith_models::RECIPES
    }

    pub fn open(name_or_file: &Path) -> Result<Self, TrainError> {
        let builtin = Self::builtin()
            .iter()
            .find(|(name, _)| name_or_file == Path::new(name) && !name_or_file.is_file());
        let text =
            builtin.map_or_else(|| read_text(name_or_file), |(_, text)| Ok((*text).to_owned()));
        let names: Vec<_> = Self::builtin().iter().map(|(name, _)| *name).collect();
        let text =
            text.map_err(|error| format!("{error}; the built-in recipes are {}", names.join(", ")));
        text.and_then(Self::parse).map_err(|cause| {
            TrainError::new(format!("{}: {}", name_or_file.display(), cause.trim_end()))
        })
    }

    pub(super) fn parse(text: String) -> Result<Self, String> {
        let recipe: Self = toml::from_str(&text).map_err(|error| error.to_string())?;
        let table: toml::Table = toml::from_str(&text).map_err(|error| error.to_string())?;
        let [sets_rate, sets_pitch] = ["sample_frequency", "pitch"]
            .map(|key| table.get("features").is_some_and(|features| features.get(key).is_some()));
        recipe.check().map(|()| Self { text, sets_rate, sets_pitch, ..recipe })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Some stages need transcripts in words, or many speakers.
    pub(super) fn check_for_new_language(&self) -> Result<(), TrainError> {
        let unfit =
            self.stages.iter().find(|it| it.kind.uses_lattices() || it.kind == StageKind::Vtln);
        unfit.map_or(Ok(()), |it| {
            Err(TrainError::new(format!(
                "a recipe for a new language cannot have a stage of kind {:?}",
                it.kind.name()
            )))
        })
    }

    pub fn without_augmentation(self) -> Self {
        let text =
            format!("# Trained with --no-augment, so [augment] had no effect.\n{}", self.text);
        Self { augment: Augment::default(), text, ..self }
    }

    fn check(&self) -> Result<(), String> {
        FrontEnd::new(self.features.clone())
            .map_err(|error| error.to_string().replace('-', "_"))?;
        let Augment {
            copies,
            speed,
            gain_db,
            noise,
            noise_snr_db,
            reverb,
            reverb_seconds,
            telephone,
            mu_law,
            strings,
            warp,
            hiss,
            colour,
            drift_db,
        } = self.augment;
        if ![1, 5].contains(&self.units.silence_states) {
            return Err("silence_states must be 1 or 5".into());
        }
        within("drift_db", &[drift_db], 0.0, 60.0)?;
        within("strings", &[strings], 0.0, 100.0)?;
        within("warp", &warp, 0.7, 1.4)?;
        within("states", &[self.units.states], 1.0, 100.0)?;
        within("copies", &[copies], 0.0, 100.0)?;
        within("speed", &speed, 0.5, 2.0)?;
        within("gain_db", &gain_db, -60.0, 60.0)?;
        within("noise_snr_db", &noise_snr_db, -20.0, 100.0)?;
        within("reverb_seconds", &reverb_seconds, 0.01, 3.0)?;
        for (name, chance) in [
            ("noise", noise),
            ("reverb", reverb),
            ("telephone", telephone),
            ("mu_law", mu_law),
            ("hiss", hiss),
            ("colour", colour),
        ] {
            within(name, &[chance], 0.0, 1.0)?;
        }
        within("share", &[self.held_out.share], 0.0, 0.5)?;
        within("minutes", &[self.held_out.minutes], 0.1, 1e9)?;
        within("final_passes", &[self.held_out.final_passes as f64], 0.0, 1000.0)?;
        within("order", &[self.graph.order as f64], 1.0, 16.0)?;
        let starts: Vec<bool> =
            self.stages.iter().map(|stage| stage.kind == StageKind::Monophones).collect();
        if starts.first() != Some(&true) || starts[1..].contains(&true) {
            return Err("the first [[stage]], and no other, must be of kind \"monophones\"".into());
        }
        if !self.stages.is_sorted_by_key(|stage| !stage.kind.is_generative()) {
            return Err(
                "stages of kind \"durations\", \"mce\", \"mpe\" and \"boosted-mmi\" must come after all others".into()
            );
        }
        let mut adaptive =
            self.stages.iter().map(|stage| stage.kind).skip_while(|kind| !kind.adapts());
        if let Some(first) = adaptive.next()
            && let Some(late) = adaptive.find(|kind| {
                matches!(kind, StageKind::Triphones | StageKind::LdaMllt | StageKind::Vtln)
            })
        {
            return Err(format!(
                "a stage of kind {:?} must come after any of kind {:?}",
                first.name(),
                late.name()
            ));
        }
        let cepstra = self.features.dimension();
        let first =
            Shape { dimension: cepstra * (self.stages[0].deltas.min(4) + 1), has_basis: false };
        let follow = |shape, (number, stage): (usize, &Stage)| {
            stage
                .check(cepstra)
                .and_then(|()| stage.reshape(shape))
                .map_err(|cause| format!("stage {number}: {cause}"))
        };
        (1..).zip(&self.stages).try_fold(first, follow).map(drop)
    }
}

/// Of the Gaussians that a stage leaves.
struct Shape {
    dimension: usize,
    has_basis: bool,
}

impl Stage {
    /// Checks the keys that depend on the stage before.
    fn reshape(&self, before: Shape) -> Result<Shape, String> {
        let Self { project, shared, axes, bases, coefficients, update_vectors, .. } = *self;
        let is_extended = shared.max(axes) > 0 || bases.or(coefficients).is_some();
        if self.kind != StageKind::Precision {
            let keeps_basis = before.has_basis && self.kind == StageKind::Refine;
            return if is_extended || project.is_some() {
                Err("project, shared, axes, bases and coefficients are for a stage of kind \"precision\"".into())
            } else if update_vectors && !keeps_basis {
                Err("update_vectors is for a stage of kind \"precision\", or one that refines its basis".into())
            } else {
                let dimension =
                    if self.kind == StageKind::LdaMllt { self.dimension } else { before.dimension };
                Ok(Shape { dimension, has_basis: keeps_basis })
            };
        }
        let count = |name, value: Option<usize>, least: usize, most: usize| {
            within(name, value.map(|it| it as f64).as_slice(), least as f64, most as f64)
        };
        count("the dimension of the features", Some(before.dimension), 1, WIDEST_PRECISION)?;
        count("project", project, 1, before.dimension)?;
        if project.is_some() && shared.max(axes) > 0 {
            return Err(
                "project drops the values that shared and axes are about, so set it or them".into(),
            );
        }
        let dimension = project.unwrap_or(before.dimension);
        count("shared", Some(shared), 0, dimension - 1)?;
        count("axes", Some(axes), 0, dimension)?;
        count("bases", bases, dimension + axes, 4 * dimension)?;
        let vectors = bases.unwrap_or(dimension + axes);
        count("coefficients", coefficients, 1, vectors - shared)?;
        let has_basis =
            vectors > dimension || shared > 0 || coefficients.is_some() || update_vectors;
        Ok(Shape { dimension, has_basis })
    }

    fn check(&self, cepstra: usize) -> Result<(), String> {
        within("passes", &[self.passes as f64], 1.0, 1000.0)?;
        within("align_every", &[self.align_every as f64], 1.0, 1000.0)?;
        within("minutes", self.minutes.as_slice(), 0.1, 1e9)?;
        within("leaves", self.leaves.map(|count| count as f64).as_slice(), 1.0, 1e5)?;
        within("gaussians", self.gaussians.map(|count| count as f64).as_slice(), 1.0, 2e6)?;
        within(
            "gaussians_per_pdf",
            self.gaussians_per_pdf.map(|count| count as f64).as_slice(),
            1.0,
            1024.0,
        )?;
        if self.gaussians.and(self.gaussians_per_pdf).is_some() {
            return Err("set gaussians or gaussians_per_pdf, and not both".into());
        }
        within("weight", &[self.weight], 0.0, 10.0)?;
        within("candidates", &[self.candidates as f64], 2.0, 100.0)?;
        self.slopes.iter().try_for_each(|&slope| within("slopes", &[slope], 1e-4, 10.0))?;
        within("step", &[self.step], 0.0, 1000.0)?;
        within("scale", &[self.scale], 0.005, 1.0)?;
        within("beam", &[self.beam], 1.0, 20.0)?;
        within("tau", &[self.tau], 0.0, 1e4)?;
        within("damping", &[self.damping], 0.1, 100.0)?;
        within("boost", &[self.boost], 0.0, 10.0)?;
        within("smoothing", &[self.smoothing], 0.0, 1e4)?;
        within("deltas", &[self.deltas as f64], 0.0, 4.0)?;
        if self.kind != StageKind::Monophones && self.deltas != Self::default().deltas {
            return Err("deltas can be set only on the first stage".into());
        }
        within("splice", &[self.splice as f64], 0.0, 15.0)?;
        let spliced = (2 * self.splice + 1) * cepstra;
        if self.kind == StageKind::LdaMllt {
            within("dimension", &[self.dimension as f64], 1.0, spliced.min(128) as f64)
        } else {
            Ok(())
        }
    }
}
