//! The model that `--from` names.

use otolith_recognizer::Model;
use otolith_recognizer::authoring::{Definition, Parameters, definition};

use super::units::Inventory;
use super::{Recipe, TrainError, Training, hash};

pub(super) struct Base {
    pub(super) definition: Definition,
    /// It stands for all its parameters.
    pub(super) key: u64,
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
        let Parameters { context, transitions, durations, .. } = &definition.parameters;
        let numbers =
            context.matrix().into_iter().chain(transitions.all().iter().map(|it| it.cost));
        let numbers = numbers
            .chain(durations.iter().flat_map(|it| it.staying.iter().copied().chain([it.weight])));
        let key = hash((fingerprint, Vec::from_iter(numbers.map(f32::to_bits))));
        Ok(Some(Self { definition, key }))
    }

    pub(super) fn check(&self, recipe: &Recipe, inventory: &Inventory) -> Result<(), TrainError> {
        let Definition { pronouncer, normalize, .. } = &self.definition;
        if !pronouncer.phones.is_numbered_like(&inventory.pronouncer.phones) {
            Err(TrainError::new(
                "the transcripts need other phones than the model of --from has: give the [units], --lexicon and --lang that it was trained with",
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
