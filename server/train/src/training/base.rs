//! The model that `--from` names.

use otolith_recognizer::Model;
use otolith_recognizer::authoring::{Definition, definition};

use super::units::Inventory;
use super::{Recipe, TrainError, Training};

pub(super) struct Base {
    pub(super) definition: Definition,
    pub(super) fingerprint: String,
}

impl Base {
    pub(super) fn read(training: &Training) -> Result<Option<Self>, TrainError> {
        let Some(name) = &training.from else {
            let advice = "the recipe has only a network: name the model to add it to with --from";
            return if training.recipe.has_gaussians() {
                Ok(None)
            } else {
                Err(TrainError::new(advice))
            };
        };
        if training.recipe.network_stage().is_none() {
            return Err(TrainError::new("--from needs a recipe with a stage of kind \"neural\""));
        }
        let fingerprint = Model::load(name).map_err(TrainError::new)?.fingerprint().to_owned();
        let definition = definition(name).map_err(TrainError::new)?;
        if definition.parameters.adapted.is_some() {
            return Err(TrainError::new("a network cannot be added to a speaker-adaptive model"));
        }
        Ok(Some(Self { definition, fingerprint }))
    }

    pub(super) fn check(&self, recipe: &Recipe, inventory: &Inventory) -> Result<(), TrainError> {
        let Definition { pronouncer, normalize, .. } = &self.definition;
        if !pronouncer.phones.is_numbered_like(&inventory.pronouncer.phones) {
            Err(TrainError::new(
                "the model of --from has other phones: give the [units], --lexicon and --lang that it was trained with",
            ))
        } else if *normalize != recipe.normalize {
            Err(TrainError::new(
                "the model of --from has another [normalize] than the recipe: copy it from its manifest.toml",
            ))
        } else {
            Ok(())
        }
    }
}
