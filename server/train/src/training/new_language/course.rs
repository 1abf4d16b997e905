//! The steps from the seed to the language's own model. Each leaves a checkpoint, and needs only those before it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::folder::{OWN_DECODING, SEED_DECODING};
use otolith_lexicon::Dictionary;
use otolith_recognizer::authoring::{Decoding, Definition, Hclg, Normalize, Numerals, Parameters};
use otolith_signal::features::{FeatureOptions, FrontEnd};
use rayon::prelude::*;

use super::super::augment::Augmenter;
use super::super::checkpoints::Checkpoints;
use super::super::extraction::Extraction;
use super::super::gather::Data;
use super::super::inputs::{TELEPHONE_RATE, is_mostly_wideband};
use super::super::neural::Recordings;
use super::super::recipe::{Augment, Stage, StageKind, UnitKind, Units};
use super::super::stage::{self, Extras, Record};
use super::super::store::Store;
use super::super::units::{Guide, Inventory};
use super::super::{Progress, TrainError, hash, seeded};
use super::inputs::Account;
use super::{Course, Prepared, borrow, listening, map};
use crate::CorpusError;
use crate::pt::{Channel, Lesson, Pt, Transcriber};

/// A transcript's log-probability counts this many times against the frames', which are far from independent.
const LISTENERS_WEIGHT: f32 = 8.0;
const MAP_PASSES: usize = 3;
const SELF_TRAINING_PASSES: usize = 4;
/// How often the language's own model is trained again on the words that it recognises.
const ROUNDS: usize = 3;
const NETWORK_STEP: usize = 2 + ROUNDS;
/// With less speech, the adapted seed is better than a model of the language's own.
const LEAST_MINUTES: f64 = 7.0;

/// The recordings as one front end hears them.
pub(super) struct Hearing {
    pub(super) store: Store,
    pub(super) features: FeatureOptions,
    pub(super) normalize: Normalize,
    pub(super) voice: Vec<f32>,
}

pub(super) struct Run<'a> {
    pub(super) inputs: &'a Prepared,
    pub(super) progress: &'a dyn Progress,
    pub(super) inventory: Inventory,
    pub(super) hearing: Hearing,
    pub(super) course: Course,
    checkpoints: &'a Checkpoints,
    channel: Channel,
}

impl Prepared {
    /// With no `voice`, the recordings' own is measured.
    fn hear(
        &self,
        (features, normalize, voice): (FeatureOptions, Normalize, Option<Vec<f32>>),
        augment: &Augment,
        work: &Path,
        progress: &dyn Progress,
    ) -> Result<Hearing, TrainError> {
        let extraction = Extraction {
            utterances: &self.utterances,
            front_end: Arc::new(FrontEnd::new(features.clone()).map_err(TrainError::new)?),
            normalize,
            augmenter: Augmenter { recipe: augment, rate: features.sample_frequency, noises: &[] },
            seed: 0,
            check_length: &|seconds| self.check_length(seconds),
        };
        let voice = voice.unwrap_or_else(|| extraction.usual_voice());
        let (store, problems) = extraction.run(work, &voice, progress)?;
        CorpusError::check(&problems).map_err(TrainError::new)?;
        Ok(Hearing { store, features, normalize, voice })
    }

    fn inventory(&self) -> Result<Inventory, TrainError> {
        let (recipe, names) =
            (&self.settings.recipe, self.vocabulary.phones.iter().cloned().collect());
        let units = Units { kind: UnitKind::Ipa, ..recipe.units.clone() };
        let transcripts = vec![Vec::new(); self.utterances.len()];
        let mut inventory = Inventory::with_units(
            &names,
            &Dictionary::default(),
            &units,
            Numerals::builtin()[0].clone(),
            transcripts,
        )?;
        inventory.guides = vec![None; self.utterances.len()];
        (inventory.pronouncer.speller, inventory.pronouncer.own_numerals) =
            (Some(self.speller.clone()), recipe.numerals.clone());
        Ok(inventory)
    }

    /// Works on the current rayon pool, and returns a model folder inside `work`, with the seconds of audio that it
    /// heard. Checkpoints are kept there too, where a later run finds them.
    pub fn run(&self, work: &Path, progress: &dyn Progress) -> Result<(PathBuf, f64), TrainError> {
        let (checkpoints, Definition { features, normalize, voice, .. }) =
            (&Checkpoints::open(work)?, &self.seed);
        let hearing = self.hear(
            (features.clone(), *normalize, Some(voice.clone())),
            &Augment::default(),
            work,
            progress,
        )?;
        let (inventory, channel) = (self.inventory()?, self.settings.channel.clone());
        let minutes = hearing.store.minutes(&Vec::from_iter(0..hearing.store.items.len()));
        let course = self.settings.course.unwrap_or_else(|| {
            if minutes >= LEAST_MINUTES {
                return Course::Full;
            }
            progress.warn(&format!(
                "there are {minutes:.1} minutes of speech, so the seed is only adapted: a model \
                 of the language's own needs {LEAST_MINUTES}"
            ));
            Course::Map
        });
        let mut run =
            Run { inputs: self, progress, inventory, hearing, course, checkpoints, channel };
        let mut model = borrow::borrow(&self.seed, &run.inventory, &self.vocabulary.phones)?;
        let stage = self.settings.recipe.network_stage();
        let seeds_network =
            model.network.take().filter(|_| stage.is_some() && course != Course::Full);
        if course != Course::Seed {
            model = run.step(0, |run| run.adapt_seed(&model))?;
        }
        if course == Course::Full {
            model = run.train_own(model, work)?;
        }
        model.network = seeds_network;
        let is_too_little =
            self.settings.course.is_none() && course == Course::Map && model.network.is_none();
        if let Some(stage) = stage.filter(|_| course != Course::Seed && !is_too_little) {
            model = run.step(NETWORK_STEP, |run| run.train_network(stage, model))?;
        }
        let out = work.join("model");
        run.write(model, &out)?;
        Ok((out, 60.0 * minutes))
    }
}

impl Run<'_> {
    pub(super) fn data<'b>(&'b self, items: &'b [usize]) -> Data<'b> {
        Data {
            store: &self.hearing.store,
            inventory: &self.inventory,
            items,
            progress: self.progress,
            transforms: &[],
            exchange: None,
        }
    }

    /// The items that are no copies.
    pub(super) fn recordings(&self, wanted: impl Fn(&Account) -> bool) -> Vec<usize> {
        let items = self.hearing.store.items.iter().enumerate();
        let chosen = items.filter(|(_, it)| {
            it.copy == 0 && it.frames > 0 && wanted(&self.inputs.accounts[it.utterance])
        });
        chosen.map(|(item, _)| item).collect()
    }

    fn utterance(&self, item: usize) -> usize {
        self.hearing.store.items[item].utterance
    }

    fn step(
        &mut self,
        number: usize,
        make: impl FnOnce(&mut Self) -> Result<Parameters, TrainError>,
    ) -> Result<Parameters, TrainError> {
        let store = &self.hearing.store;
        let key =
            hash((self.inputs.key, number, Vec::from_iter(store.items.iter().map(|it| it.frames))));
        let model = match self.checkpoints.load(key, store.front_end.dimension()) {
            Some((model, _)) => {
                let name = match number {
                    0 => "MAP".into(),
                    1 => "the language's own model".into(),
                    NETWORK_STEP => "the network".into(),
                    _ => format!("round {} of self-training", number - 1),
                };
                self.progress.note(&format!("{name}: taken from its checkpoint"));
                model
            }
            None => {
                let model = make(self)?;
                self.checkpoints.save(key, &model, &Record::default())?;
                self.progress.saved(&self.checkpoints.path(key));
                model
            }
        };
        self.progress.reached(if number == 0 {
            0.25
        } else {
            0.4 + 0.14 * number.min(NETWORK_STEP - 1) as f32
        });
        Ok(model)
    }

    /// Gives each utterance that has an account all that this allows. Returns their items.
    fn follow_accounts(&mut self) -> Result<Vec<usize>, TrainError> {
        let Prepared { accounts, vocabulary, phonotactics, word_prior, settings, .. } = self.inputs;
        let transcriber = Transcriber::new(&self.channel, phonotactics.clone());
        let of_pt = |pt: Pt| {
            let pt = match word_prior.as_ref().filter(|_| settings.entropy > 0.0) {
                Some(prior) => prior.rescore(&pt)?.pruned(settings.entropy)?,
                None => pt,
            };
            let phones =
                pt.to_acceptor(|phone| vocabulary.label(phone).unwrap_or(1), LISTENERS_WEIGHT)?;
            Ok(Some(Guide::of_acceptor(phones)))
        };
        self.progress.begin("transcripts", accounts.len() as u64);
        let guide = |account: &Account| {
            self.progress.check()?;
            self.progress.advance(1);
            match account {
                Account::Native(labels) => Ok(Some(Guide::of_string(labels))),
                Account::Listeners(merged) => {
                    transcriber.transcribe(merged, settings.entropy).and_then(of_pt)
                }
                Account::Lattice(pt) => pt.pruned(settings.entropy).and_then(of_pt),
                Account::None => Ok(None),
            }
            .map_err(TrainError::new)
        };
        self.inventory.guides = accounts.par_iter().map(guide).collect::<Result<_, _>>()?;
        Ok(self.recordings(|account| !matches!(account, Account::None)))
    }

    /// Guides some utterances by what the model recognises with this graph.
    fn guess(
        &mut self,
        model: &Parameters,
        hclg: &Hclg,
        decoding: Decoding,
        wanted: fn(&Account) -> bool,
    ) -> Result<(), TrainError> {
        let items = self.recordings(wanted);
        for (&item, guide) in
            items.iter().zip(listening::recognise(self.data(&items), model, hclg, decoding)?)
        {
            let utterance = self.utterance(item);
            self.inventory.guides[utterance] = Some(guide);
        }
        Ok(())
    }

    fn is_mostly_unaccounted(&self) -> bool {
        let frames = |has_none| {
            self.hearing
                .store
                .frames(&self.recordings(|it| matches!(it, Account::None) == has_none))
        };
        frames(true) > 2 * frames(false)
    }

    fn adapt_seed(&mut self, seed: &Parameters) -> Result<Parameters, TrainError> {
        let (items, mut model) = (self.follow_accounts()?, seed.clone());
        for pass in 1..=if items.is_empty() { 0 } else { MAP_PASSES } {
            model = map::pass(self.data(&items), model, seed)?;
            self.progress.reached(0.07 * pass as f32);
        }
        for _ in 0..if self.is_mostly_unaccounted() { SELF_TRAINING_PASSES } else { 0 } {
            self.guess(&model, &self.phone_graph(&model)?.0, SEED_DECODING, |it| {
                matches!(it, Account::None)
            })?;
            model = map::pass(self.data(&self.recordings(|_| true)), model, seed)?;
        }
        Ok(model)
    }

    /// Narrows each account to the one string that the model likes best.
    fn choose(&mut self, model: &Parameters) -> Result<Vec<(usize, Vec<u32>)>, TrainError> {
        let items = self.follow_accounts()?;
        let strings = if items.is_empty() {
            Vec::new()
        } else {
            listening::choose(self.data(&items), model)?
        };
        let chosen = items
            .iter()
            .zip(strings)
            .filter_map(|(&item, labels)| Some((self.utterance(item), labels?)));
        let chosen = Vec::from_iter(chosen);
        self.inventory.guides.fill(None);
        chosen
            .iter()
            .for_each(|(one, labels)| self.inventory.guides[*one] = Some(Guide::of_string(labels)));
        Ok(chosen)
    }

    /// Gives utterances one string of phones each, after learning from the first choices how the listeners spell.
    fn settle(&mut self, adapted: &Parameters) -> Result<(), TrainError> {
        let inputs = self.inputs;
        let clips =
            Vec::from_iter(self.choose(adapted)?.into_iter().filter_map(|(one, labels)| {
                match &inputs.accounts[one] {
                    Account::Listeners(merged) => Some((
                        labels.into_iter().map(|it| inputs.vocabulary.name(it).clone()).collect(),
                        merged.clone(),
                    )),
                    _ => None,
                }
            }));
        self.progress.reached(0.33);
        if let Ok(channel) = self.channel.retrained(Lesson::of_clips("", clips)) {
            self.channel = channel;
            self.choose(adapted)?;
        }
        self.progress.reached(0.4);
        if self.is_mostly_unaccounted() {
            self.guess(adapted, &self.word_graph(adapted)?.0, SEED_DECODING, |it| {
                matches!(it, Account::None)
            })?;
        }
        Ok(())
    }

    /// The recipe's stages from the one at `first`, on all that has a guide.
    fn stages(
        &self,
        first: usize,
        mut model: Option<Parameters>,
    ) -> Result<Parameters, TrainError> {
        use rand::prelude::*;
        let (store, rng) = (&self.hearing.store, &mut seeded(0, "order"));
        let mut items = Vec::from_iter(
            (0..store.items.len())
                .filter(|&item| self.inventory.guide(self.utterance(item)).is_some()),
        );
        items.shuffle(rng);
        items.sort_by_key(|&item| store.items[item].copy > 0);
        for stage in &self.inputs.settings.recipe.stages[first..] {
            if stage.kind == StageKind::Neural {
                break;
            }
            let data =
                self.data(store.first_minutes(&items, stage.minutes.unwrap_or(f64::INFINITY)));
            model = Some(
                stage::run(data, Extras::default(), stage, stage.kind.name().into(), model, rng)?.0,
            );
        }
        model.ok_or_else(|| TrainError::new("the recipe has no stage"))
    }

    /// Accounts give their occupancies as targets, and other speech what the model is sure of.
    fn train_network(
        &mut self,
        stage: &Stage,
        model: Parameters,
    ) -> Result<Parameters, TrainError> {
        // A run that is taken up has only this channel.
        self.channel = self.inputs.settings.channel.clone();
        self.follow_accounts()?;
        let (graph, decoding) = match self.course {
            Course::Full => (self.word_graph(&model)?.0, OWN_DECODING),
            _ => (self.phone_graph(&model)?.0, SEED_DECODING),
        };
        self.guess(&model, &graph, decoding, |it| matches!(it, Account::None))?;
        let Hearing { normalize, voice, .. } = &self.hearing;
        let recordings = Recordings {
            utterances: &self.inputs.utterances,
            corpora: &self.inputs.corpus_names(),
            noises: &[],
            normalization: normalize.kind,
            voice,
        };
        let (items, folder) =
            (self.recordings(|_| true), self.checkpoints.path(hash((self.inputs.key, "passes"))));
        let extras = Extras { held: &[], recordings: Some((recordings, &folder)) };
        Ok(stage::run(
            self.data(
                self.hearing.store.first_minutes(&items, stage.minutes.unwrap_or(f64::INFINITY)),
            ),
            extras,
            stage,
            "neural".into(),
            Some(model),
            &mut seeded(0, "network"),
        )?
        .0)
    }

    fn train_own(&mut self, adapted: Parameters, work: &Path) -> Result<Parameters, TrainError> {
        let (Prepared { utterances, .. }, recipe) = (self.inputs, &self.inputs.settings.recipe);
        let mut features = recipe.features.clone();
        if !recipe.sets_rate && !is_mostly_wideband(utterances) {
            features.sample_frequency = TELEPHONE_RATE;
        }
        let mut other = self.inputs.hear(
            (features, recipe.normalize, None),
            &recipe.augment,
            work,
            self.progress,
        )?;
        std::mem::swap(&mut self.hearing, &mut other);
        let mut model = self.step(1, |run| {
            // The adapted seed needs its own features.
            std::mem::swap(&mut run.hearing, &mut other);
            run.settle(&adapted)?;
            std::mem::swap(&mut run.hearing, &mut other);
            run.stages(0, None)
        })?;
        let ties = |kind| {
            matches!(kind, StageKind::Triphones | StageKind::LdaMllt | StageKind::Monophones)
        };
        let first = recipe.stages.iter().rposition(|stage| ties(stage.kind)).unwrap_or(0);
        for round in 0..ROUNDS {
            model = self.step(2 + round, |run| {
                for (guide, account) in run.inventory.guides.iter_mut().zip(&run.inputs.accounts) {
                    *guide = if let Account::Native(labels) = account {
                        Some(Guide::of_string(labels))
                    } else {
                        None
                    };
                }
                run.guess(&model, &run.word_graph(&model)?.0, OWN_DECODING, |it| {
                    !matches!(it, Account::Native(_))
                })?;
                run.stages(
                    first,
                    (first > 0).then(|| Parameters { adapted: None, ..model.clone() }),
                )
            })?;
        }
        Ok(model)
    }
}
