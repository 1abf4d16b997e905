//! Tries a model on the held-out speakers, who also choose its decoding settings and calibrate it.

use otolith_recognizer::Grammar;
use otolith_recognizer::authoring::{Calibrations, Decoding, Parameters, language_model};

use super::{Run, any_number};
use crate::training::calibration::{Calibrator, Candidate};
use crate::training::held_out::{self, Measurement};
use crate::training::inputs::Inputs;
use crate::training::{GRAPH_STEPS, TrainError, language};

/// What the held-out speakers tell.
pub(super) struct Findings {
    /// With a sentence on how it was made.
    pub(super) measurement: Option<(Measurement, String)>,
    pub(super) decoding: Decoding,
    pub(super) calibrations: Calibrations,
}

impl Run<'_> {
    /// A graph that has not seen the held-out transcripts, and what the card calls it.
    fn fair_grammar(&self) -> Result<(Grammar, &'static str), TrainError> {
        let [held, trained] =
            [true, false].map(|wanted| self.transcripts(|one| self.inputs.is_held[one] == wanted));
        Ok(match self.inputs.lm.as_ref().filter(|lm| !language::has_seen(lm, &held, &trained)) {
            _ if self.is_for_digits() => (any_number(), "a loop of digits"),
            Some(lm) => (language_model(lm.clone()), "the given language model"),
            None => (
                language_model(language::without(&held, &trained, &self.training.recipe.graph)?),
                "a language model of the other transcripts that knows their words",
            ),
        })
    }

    fn references(&self, items: &[usize]) -> Vec<String> {
        let Inputs { store, inventory, utterances, .. } = &self.inputs;
        let reference = |&item: &usize| match store.items[item].utterance {
            one if self.is_for_digits() => inventory.transcripts[one].join(" "),
            one => utterances[one].text.clone().unwrap_or_default(),
        };
        items.iter().map(reference).collect()
    }

    /// The held-out recordings that the trial decodes.
    pub(super) fn trial_items(&self) -> Vec<usize> {
        let Inputs { store, inventory, is_held, .. } = &self.inputs;
        let mut items = self.items(|one| is_held[one]);
        items.retain(|&item| {
            self.inputs.is_recording(item)
                && (inventory.is_number(store.items[item].utterance) || !self.is_for_digits())
        });
        store.first_minutes(&items, self.training.recipe.held_out.minutes).into()
    }

    /// `items` are the held-out recordings and spliced strings, and `grammar` stands in for the model's own graph.
    fn calibrate(
        &self,
        parameters: &Parameters,
        decoding: Decoding,
        grammar: &Grammar,
        items: &[usize],
    ) -> Result<Calibrations, TrainError> {
        let Inputs { store, inventory, utterances, noises, recorded, .. } = &self.inputs;
        let candidate = |&item: &usize| {
            let index = store.items[item].utterance;
            let (words, seconds) = (&inventory.transcripts[index], 60.0 * store.minutes(&[item]));
            Candidate { index, words, seconds, is_spliced: index >= *recorded }
        };
        let definition = self.definition(parameters.clone(), decoding, Calibrations::placeholder());
        let calibrator = Calibrator {
            model: &definition.with_grammar(grammar, GRAPH_STEPS).map_err(TrainError::new)?,
            utterances,
            candidates: items.iter().map(candidate).collect(),
            noises,
            minutes: self.training.recipe.held_out.minutes,
            seed: self.training.seed,
            progress: self.progress,
        };
        if !self.is_for_digits() {
            return Ok(calibrator.run());
        }
        // The model's own graph is a loop of digits.
        let digits = calibrator.for_digits();
        Ok(Calibrations { language_model: digits.clone(), digits, grammar: None })
    }

    pub(super) fn try_on_held_out(&self, model: &Parameters) -> Result<Findings, TrainError> {
        let (Inputs { store, inventory, is_held, .. }, recipe) =
            (&self.inputs, &self.training.recipe);
        let (held, minutes) = (self.items(|one| is_held[one]), recipe.held_out.minutes);
        let is_number = |item: usize| inventory.is_number(store.items[item].utterance);
        let some = |wanted: &dyn Fn(usize) -> bool| {
            Vec::from_iter(held.iter().copied().filter(|&item| wanted(item)))
        };
        let items = &self.trial_items();
        if items.is_empty() {
            return Ok(Findings {
                measurement: None,
                decoding: held_out::USUAL,
                calibrations: Calibrations::default(),
            });
        }
        let (grammar, source) = self.fair_grammar()?;
        let measurement = held_out::measure(
            self.data(items),
            model,
            &self.graph(model, &grammar)?,
            &self.references(items),
        )?;
        let mut decoding = measurement.decoding;
        if !self.is_for_digits()
            && let Ok(hclg) = self.graph(model, &any_number())
        {
            // Only strings as people say them show how readily digits run together.
            let is_string =
                |one: usize| one < self.inputs.recorded && inventory.transcripts[one].len() > 1;
            let strings = some(&|item| is_number(item) && is_string(store.items[item].utterance));
            let has_enough = held_out::can_tune(&self.references(&strings));
            let numbers = self.in_turn(if has_enough { strings } else { some(&is_number) });
            let items = store.first_minutes(&numbers, 3.0 * minutes);
            decoding = held_out::tune_digits(
                self.data(items),
                model,
                &hclg,
                &self.references(items),
                &self.inputs.utterances,
                decoding,
            )?;
        }
        let calibrations = match recipe.held_out.calibrate {
            true => self.calibrate(
                model,
                decoding,
                &grammar,
                &some(&|item| store.items[item].copy == 0),
            )?,
            false => Calibrations::default(),
        };
        let tuned = match measurement.is_tuned {
            true => ", and also chose the decoding settings",
            false => ", and are too few to tell much",
        };
        let who = match self.inputs.by_speaker {
            true => "Their speakers were left out of training",
            false => "They were left out of training, but their speakers may not have been",
        };
        let passes = if model.adapted.is_some() { "in two passes, " } else { "" };
        let method = format!("{who}. They were decoded {passes}with {source}{tuned}.");
        Ok(Findings { measurement: Some((measurement, method)), decoding, calibrations })
    }
}
