//! The TOML file that says how to train. `docs/training.md` explains each key.

mod augment;
mod stages;

use std::path::Path;

use otolith_lexicon::read_text;
use otolith_recognizer::authoring::{Normalize, Numerals};
use otolith_signal::features::{FeatureOptions, FrontEnd};
use serde::Deserialize;

use super::TrainError;
pub(super) use augment::{Augment, Span};
pub(super) use stages::{Stage, StageKind};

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
    /// Of what is allowed, but is unlikely to be meant.
    #[serde(skip)]
    pub(super) warnings: Vec<String>,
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
        let mut warnings = recipe.check()?;
        let written = table.get("stage").and_then(toml::Value::as_array);
        warnings.extend(stages::idle_keys(&recipe.stages, written.map_or(&[], Vec::as_slice)));
        Ok(Self { text, warnings, sets_rate, sets_pitch, ..recipe })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Some stages need transcripts in words, or many speakers.
    pub(super) fn check_for_new_language(&self) -> Result<(), TrainError> {
        let networks = self.stages.iter().filter(|it| it.kind == StageKind::Neural).count();
        if !self.has_gaussians() || networks > 1 {
            return Err(TrainError::new(
                "a recipe for a new language needs Gaussians, and then at most one stage of kind \"neural\"",
            ));
        }
        let unfit =
            self.stages.iter().find(|it| it.kind.uses_lattices() || it.kind == StageKind::Vtln);
        unfit.map_or(Ok(()), |it| {
            Err(TrainError::new(format!(
                "a recipe for a new language cannot have a stage of kind {:?}",
                it.kind.name()
            )))
        })
    }

    pub(super) fn network_stage(&self) -> Option<&Stage> {
        self.stages.last().filter(|stage| stage.kind == StageKind::Neural)
    }

    pub(super) fn has_gaussians(&self) -> bool {
        self.stages.iter().any(|stage| stage.kind.is_generative())
    }

    pub(super) fn adds_noise(&self) -> bool {
        self.augment.noise > 0.0 && self.augment.copies > 0
            || self.stages.iter().any(|it| it.kind == StageKind::Neural && it.augment.noise > 0.0)
    }

    pub fn without_augmentation(mut self) -> Self {
        self.stages.iter_mut().for_each(|stage| stage.augment = Augment::default());
        let text =
            format!("# Trained with --no-augment, so [augment] had no effect.\n{}", self.text);
        Self { augment: Augment::default(), text, ..self }
    }

    /// Returns warnings.
    fn check(&self) -> Result<Vec<String>, String> {
        FrontEnd::new(self.features.clone())
            .map_err(|error| error.to_string().replace('-', "_"))?;
        if ![1, 5].contains(&self.units.silence_states) {
            return Err("silence_states must be 1 or 5".into());
        }
        within("states", &[self.units.states], 1.0, 100.0)?;
        self.augment.check()?;
        within("share", &[self.held_out.share], 0.0, 0.5)?;
        within("minutes", &[self.held_out.minutes], 0.1, 1e9)?;
        within("final_passes", &[self.held_out.final_passes as f64], 0.0, 1000.0)?;
        within("order", &[self.graph.order as f64], 1.0, 16.0)?;
        stages::check(&self.stages, self.features.dimension())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_recipe_with_idle_parts_is_warned_of() {
        for (name, text) in Recipe::builtin() {
            assert_eq!(Recipe::parse((*text).into()).unwrap().warnings, [""; 0], "{name}");
        }
        let text = r#"stage = [
            { kind = "monophones" },
            { kind = "precision", bases = 60 },
            { kind = "sat", leaves = 50 },
            { kind = "mpe", boost = 0.5, tau = 9 },
        ]"#;
        assert_eq!(
            Recipe::parse(text.into()).unwrap().warnings,
            [
                "stage 3: its new tree drops the basis, so put the \"precision\" stage after it",
                "stage 4: boost has no effect on a stage of kind \"mpe\""
            ]
        );
    }
}
