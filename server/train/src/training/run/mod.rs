//! The course of one run: its stages, first without the held-out speakers and then with them.

mod folder;
mod trial;

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::AtomicBool;

use otolith_recognizer::authoring::{Calibrations, Decoding, Definition, Hclg, Parameters};
use otolith_recognizer::{Digits, Grammar};
use otolith_wfst::grammar::listed;
use rand::prelude::*;

use super::checkpoints::Checkpoints;
use super::gather::Data;
use super::inputs::Inputs;
use super::neural::Recordings;
use super::recipe::{Stage, StageKind, UnitKind};
use super::shards::Exchange;
use super::stage::{self, Extras, Record};
use super::{GRAPH_STEPS, Progress, TrainError, Training, hash, seeded};

/// A flat start finds its way best in utterances no longer than this.
const SHORT_SECONDS: f64 = 12.0;
const JUDGING_MINUTES: f64 = 30.0;
/// Against its stage's rate, that of a network's passes over all speech.
const FINAL_RATE: f32 = 0.2;

pub(super) struct Run<'a> {
    training: &'a Training,
    /// Its working files must be gone before the checkpoints are closed.
    inputs: Inputs,
    own: Checkpoints,
    /// If the user has named a folder for them.
    lasting: Option<Checkpoints>,
    progress: &'a dyn Progress,
    /// It stands for the inputs and the stages so far.
    key: u64,
    records: Vec<Record>,
    absent_shards: Vec<AtomicBool>,
}

fn any_number() -> Grammar {
    Grammar::digits(&Digits::default()).expect("the default rules are sound")
}

impl<'a> Run<'a> {
    pub(super) fn start(
        training: &'a Training,
        work: &Path,
        progress: &'a dyn Progress,
    ) -> Result<Self, TrainError> {
        let own = Checkpoints::open(work)?;
        let lasting = training.checkpoints.as_deref().map(Checkpoints::open).transpose()?;
        let inputs = Inputs::read(training, work, progress)?;
        let absent_shards =
            training.shard.iter().flat_map(|it| 0..it.count).map(|_| false.into()).collect();
        Ok(Self {
            training,
            key: inputs.key,
            inputs,
            own,
            lasting,
            progress,
            records: Vec::new(),
            absent_shards,
        })
    }

    fn data<'b>(&'b self, items: &'b [usize]) -> Data<'b> {
        Data {
            store: &self.inputs.store,
            inventory: &self.inputs.inventory,
            items,
            progress: self.progress,
            transforms: &[],
            exchange: None,
        }
    }

    /// In a random order, but with the recordings before their copies: a stage on a subset takes the first.
    fn items(&self, wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let all = &self.inputs.store.items;
        let mut items: Vec<usize> =
            (0..all.len()).filter(|&item| wanted(all[item].utterance)).collect();
        items.shuffle(&mut seeded(self.training.seed, "order"));
        items.sort_by_key(|&item| all[item].copy > 0);
        items
    }

    /// With each speaker's first before anyone's second, so that a few minutes hold many voices.
    fn in_turn(&self, mut items: Vec<usize>) -> Vec<usize> {
        let (Inputs { store, utterances, .. }, mut turns) =
            (&self.inputs, HashMap::<_, u32>::new());
        items.sort_by_cached_key(|&item| {
            let turn = turns.entry(&utterances[store.items[item].utterance].speaker).or_default();
            std::mem::replace(turn, *turn + 1)
        });
        items
    }

    fn stage(
        &mut self,
        stage: &Stage,
        name: String,
        mut items: Vec<usize>,
        held: &[usize],
        previous: Option<Parameters>,
    ) -> Result<Parameters, TrainError> {
        let store = &self.inputs.store;
        if stage.kind == StageKind::Mce {
            items.retain(|&item| self.inputs.inventory.is_number(store.items[item].utterance));
        }
        if stage.kind == StageKind::Neural {
            items.retain(|&item| store.items[item].copy == 0);
        }
        if stage.kind == StageKind::Monophones {
            items.sort_by_key(|&item| {
                (store.items[item].copy > 0, store.minutes(&[item]) * 60.0 > SHORT_SECONDS)
            });
        }
        let items = store.first_minutes(&items, stage.minutes.unwrap_or(f64::INFINITY));
        self.key = hash((self.key, format!("{stage:?}"), items, held));
        let checkpoints = self.lasting.as_ref().unwrap_or(&self.own);
        let (model, record) = match checkpoints.load(self.key, store.front_end.dimension()) {
            Some(finished) => {
                self.progress.note(&format!("{name}: taken from its checkpoint"));
                finished
            }
            None => {
                let rng = &mut seeded(self.training.seed, self.records.len());
                let exchange = self
                    .training
                    .shard
                    .as_ref()
                    .map(|it| Exchange::new(it, self.key, &self.absent_shards));
                let data = Data { exchange: exchange.as_ref(), ..self.data(items) };
                let Inputs { utterances, names: corpora, noises, voice, .. } = &self.inputs;
                let normalization = self.training.recipe.normalize.kind;
                let (recordings, folder) = (
                    Recordings { utterances, corpora, noises, normalization, voice },
                    checkpoints.path(self.key),
                );
                let extras = Extras { held, recordings: Some((recordings, &folder)) };
                let (model, record) = stage::run(data, extras, stage, name, previous, rng)?;
                checkpoints.save(self.key, &model, &record).map(|()| (model, record))?
            }
        };
        self.records.push(record);
        Ok(model)
    }

    fn is_for_digits(&self) -> bool {
        self.training.recipe.units.kind == UnitKind::Digits
    }

    fn graph(&self, model: &Parameters, grammar: &Grammar) -> Result<Hclg, TrainError> {
        let hclg = grammar.hclg(
            &self.inputs.inventory.pronouncer,
            model.tree.as_ref(),
            &model.transitions,
            GRAPH_STEPS,
        );
        hclg.map_err(|error| TrainError::new(format!("the language model cannot be used: {error}")))
    }

    fn transcripts(&self, wanted: impl Fn(usize) -> bool) -> Vec<&[String]> {
        (0..self.inputs.recorded)
            .filter(|&one| wanted(one))
            .map(|one| &self.inputs.inventory.transcripts[one][..])
            .collect()
    }

    fn definition(
        &self,
        parameters: Parameters,
        decoding: Decoding,
        calibrations: Calibrations,
    ) -> Definition {
        Definition {
            features: self.inputs.features.clone(),
            normalize: self.training.recipe.normalize,
            parameters,
            pronouncer: self.inputs.inventory.pronouncer.clone(),
            decoding,
            voice: self.inputs.voice.clone(),
            vad: self.inputs.vad,
            calibrations,
        }
    }

    /// The held-out recordings that tell a stage when to stop.
    fn judging_items(&self) -> Vec<usize> {
        let mut items = self.items(|one| self.inputs.is_held[one]);
        items.retain(|&item| self.inputs.is_recording(item));
        self.inputs.store.first_minutes(&items, JUDGING_MINUTES).into()
    }

    /// The recipe's stages, without the held-out speech. Also returns the last model of a generative one, with its
    /// smoothing.
    fn first_round(&mut self) -> Result<(Parameters, Option<(Parameters, f64)>), TrainError> {
        let (mut model, mut likeliest) = (self.inputs.base.take(), None);
        let is_added = model.is_some();
        for (number, stage) in (1..).zip(&self.training.recipe.stages) {
            let is_neural = stage.kind == StageKind::Neural;
            // Shards share only the Gaussians' passes.
            if if is_neural { !self.training.writes_model() } else { is_added } {
                continue;
            }
            let items = self.items(|utterance| !self.inputs.is_held[utterance]);
            let held = if stage.kind.uses_lattices() || is_neural {
                self.judging_items()
            } else {
                Vec::new()
            };
            model = Some(self.stage(
                stage,
                format!("{number}. {}", stage.kind.name()),
                items,
                &held,
                model,
            )?);
            if stage.kind.is_generative() {
                likeliest = model.clone().map(|model| (model, stage.smoothing));
            }
        }
        Ok((model.ok_or_else(|| TrainError::new("the recipe has no stage"))?, likeliest))
    }

    /// Trains on the held-out speech too. A network goes on from where it is, and its Gaussians stay as they are.
    fn second_round(
        &mut self,
        model: Parameters,
        likeliest: Option<(Parameters, f64)>,
    ) -> Result<Parameters, TrainError> {
        let recipe = &self.training.recipe;
        let (passes, all) = (recipe.held_out.final_passes, self.items(|_| true));
        let (mut model, smoothing) = match (recipe.network_stage(), likeliest) {
            (Some(stage), _) if self.training.writes_model() => {
                let stage = &Stage { passes, rate: FINAL_RATE * stage.rate, ..stage.clone() };
                return self.stage(stage, "all speech".into(), all, &[], Some(model));
            }
            (None, Some(likeliest)) => likeliest,
            _ => return Ok(model),
        };
        let stage = &Stage { passes, smoothing, ..Stage::default() };
        model = self.stage(stage, "all speech".into(), all.clone(), &[], Some(model))?;
        for (number, stage) in recipe.stages.iter().enumerate() {
            let passes = self.records[number].chosen_passes.unwrap_or(stage.passes);
            if !stage.kind.is_generative() && passes > 0 {
                let (name, stage) = (
                    format!("all speech, {}", stage.kind.name()),
                    &Stage { passes, ..stage.clone() },
                );
                model = self.stage(stage, name, all.clone(), &[], Some(model))?;
            }
        }
        Ok(model)
    }

    pub(super) fn finish(mut self, out: &Path) -> Result<(), TrainError> {
        let had_network = self.inputs.base.as_ref().is_some_and(|it| it.network.is_some());
        let (tried, likeliest) = self.first_round()?;
        let is_retrained =
            self.training.recipe.held_out.final_passes > 0 && !self.trial_items().is_empty();
        let model =
            if is_retrained { self.second_round(tried.clone(), likeliest)? } else { tried.clone() };
        if !self.training.writes_model() {
            return Ok(());
        }
        let mut findings = self.try_on_held_out(&tried)?;
        if let Some((_, method)) = &mut findings.measurement {
            *method += if had_network {
                " The network that it started from may have heard them."
            } else {
                ""
            };
            *method +=
                if is_retrained { " Afterwards the model was trained on them too." } else { "" };
        }
        if let Some(Record { unaligned, .. }) = self
            .records
            .iter()
            .rfind(|record| record.has_aligned())
            .filter(|it| !it.unaligned.is_empty())
        {
            let ids =
                listed(unaligned.iter().map(|&utterance| &self.inputs.utterances[utterance].id));
            self.progress
                .warn(&format!("skipped as they did not align, {} in all: {ids}", unaligned.len()));
        }
        self.write(model, findings, out)
    }
}
