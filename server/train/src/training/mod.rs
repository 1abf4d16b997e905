//! From corpora to a model folder. The same inputs and seed give the same bytes at any number of threads.

mod augment;
mod checkpoints;
mod extraction;
mod gather;
mod held_out;
mod inputs;
mod language;
mod questions;
mod recipe;
mod report;
mod stage;
mod store;
mod transforms;
mod trellis;
mod tying;
mod units;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use otolith_lexicon::NgramModel;
use otolith_recognizer::authoring::{Definition, Hclg, Parameters, language_model};
use otolith_wfst::files::Machine;
use otolith_wfst::grammar::listed;
use rand::prelude::*;

pub use recipe::Recipe;

use checkpoints::Checkpoints;
use gather::Data;
use held_out::Measurement;
use inputs::Inputs;
use recipe::{Stage, StageKind, UnitKind};
use report::Report;
use stage::Record;

/// A flat start finds its way best in utterances no longer than this.
const SHORT_SECONDS: f64 = 12.0;
const GRAPH_STEPS: u64 = 4_000_000_000;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TrainError(String);

impl TrainError {
    fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

impl From<std::io::Error> for TrainError {
    fn from(error: std::io::Error) -> Self {
        Self(format!("the model or its working files cannot be written: {error}"))
    }
}

/// Hears how a run goes. `()` ignores it all.
pub trait Progress: Sync {
    /// A task of so many steps begins, and the one before it is over.
    fn begin(&self, _task: &str, _steps: u64) {}
    fn advance(&self, _steps: u64) {}
    fn note(&self, _line: &str) {}
    fn warn(&self, _line: &str) {}
}

impl Progress for () {}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Each purpose has a generator of its own, so that no draw depends on what was done before it.
fn seeded(seed: u64, purpose: impl Hash) -> StdRng {
    StdRng::seed_from_u64(hash((seed, purpose)))
}

pub struct Training {
    pub recipe: Recipe,
    pub corpora: Vec<PathBuf>,
    pub lexicon: Option<PathBuf>,
    /// An ARPA file.
    pub lm: Option<PathBuf>,
    /// A language's code or rule file.
    pub lang: Option<String>,
    /// Recordings of noise.
    pub noise: Option<PathBuf>,
    /// Whether a corpus's problems are warnings, and not the end.
    pub skip_bad: bool,
    pub seed: u64,
}

struct Run<'a> {
    training: &'a Training,
    inputs: Inputs,
    checkpoints: Checkpoints,
    progress: &'a dyn Progress,
    /// It stands for the inputs and the stages so far.
    key: u64,
    records: Vec<Record>,
}

impl Training {
    /// The language that was asked for, or else the recipe's.
    fn spelling(&self) -> Option<&str> {
        self.lang.as_deref().or(self.recipe.units.lang.as_deref())
    }

    fn describe_pronunciations(&self) -> String {
        let name = |path: &Path| path.file_name().unwrap_or_default().display().to_string();
        let lang = self.spelling().map(|lang| name(lang.as_ref()));
        match (self.lexicon.as_deref().map(name), lang) {
            _ if self.recipe.units.kind == UnitKind::Words => {
                "Each word has an HMM of its own.".into()
            }
            (Some(lexicon), _) => format!(
                "Its pronunciations are from {lexicon}, and for other words from their spelling."
            ),
            (None, Some(lang)) => format!("Its pronunciations are from the spelling of `{lang}`."),
            (None, None) => "Each letter is a phone.".into(),
        }
    }

    /// Trains on the current rayon pool, and returns a model folder inside `work`. Finished stages are kept
    /// there too, where a later run finds them. The caller moves the model out, and removes `work`.
    pub fn run(&self, work: &Path, progress: &dyn Progress) -> Result<PathBuf, TrainError> {
        let checkpoints = Checkpoints::open(work)?;
        let inputs = Inputs::read(self, work, progress)?;
        let out = work.join("model");
        Run { training: self, key: inputs.key, inputs, checkpoints, progress, records: Vec::new() }
            .finish(&out)
            .map(|()| out)
    }
}

impl Run<'_> {
    fn data<'a>(&'a self, items: &'a [usize]) -> Data<'a> {
        Data {
            store: &self.inputs.store,
            inventory: &self.inputs.inventory,
            items,
            progress: self.progress,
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

    fn stage(
        &mut self,
        stage: &Stage,
        name: String,
        mut items: Vec<usize>,
        previous: Option<Parameters>,
    ) -> Result<Parameters, TrainError> {
        let store = &self.inputs.store;
        if stage.kind == StageKind::Monophones {
            items.sort_by_key(|&item| {
                (store.items[item].copy > 0, store.minutes(&[item]) * 60.0 > SHORT_SECONDS)
            });
        }
        let items = store.first_minutes(&items, stage.minutes.unwrap_or(f64::INFINITY));
        self.key = hash((self.key, format!("{stage:?}"), items));
        let (model, record) = match self.checkpoints.load(self.key, store.front_end.dimension()) {
            Some(finished) => {
                self.progress.note(&format!("{name}: taken from its checkpoint"));
                finished
            }
            None => {
                let rng = &mut seeded(self.training.seed, self.records.len());
                let (model, record) = stage::run(self.data(items), stage, name, previous, rng)?;
                self.checkpoints.save(self.key, &model, &record).map(|()| (model, record))?
            }
        };
        self.records.push(record);
        Ok(model)
    }

    fn graph(&self, model: &Parameters, words: NgramModel) -> Result<Hclg, TrainError> {
        let hclg = language_model(words).hclg(
            &self.inputs.inventory.pronouncer,
            model.tree.as_ref(),
            &model.transitions,
            GRAPH_STEPS,
        );
        hclg.map_err(|error| TrainError::new(format!("the language model cannot be used: {error}")))
    }

    /// Also says how it was measured.
    fn measure(
        &self,
        model: &Parameters,
        is_held: &[bool],
        by_speaker: bool,
    ) -> Result<Option<(Measurement, String)>, TrainError> {
        let (Inputs { store, inventory, utterances, lm, .. }, recipe) =
            (&self.inputs, &self.training.recipe);
        let mut items = self.items(|utterance| is_held[utterance]);
        items.retain(|&item| store.items[item].copy == 0);
        let items = store.first_minutes(&items, recipe.held_out.minutes);
        if items.is_empty() {
            return Ok(None);
        }
        let [held, trained] = [true, false].map(|wanted| {
            inventory
                .transcripts
                .iter()
                .zip(is_held)
                .filter(|(_, held)| **held == wanted)
                .map(|(words, _)| &words[..])
                .collect::<Vec<_>>()
        });
        let (words, source) =
            match lm.as_ref().filter(|lm| !language::has_seen(lm, &held, &trained)) {
                Some(lm) => (lm.clone(), "the given language model"),
                None => (
                    language::without(&held, &trained, &recipe.graph)?,
                    "a language model of the other transcripts that knows their words",
                ),
            };
        let references: Vec<&str> = items
            .iter()
            .map(|&item| {
                utterances[store.items[item].utterance].text.as_deref().unwrap_or_default()
            })
            .collect();
        let measurement =
            held_out::measure(self.data(items), model, &self.graph(model, words)?, &references)?;
        let tuned = if measurement.is_tuned {
            ", and also chose the decoding settings"
        } else {
            ", and are too few to tell much"
        };
        let who = if by_speaker {
            "Their speakers were left out of training"
        } else {
            "They were left out of training, but their speakers may not have been"
        };
        Ok(Some((measurement, format!("{who}. They were decoded with {source}{tuned}."))))
    }

    fn finish(mut self, out: &Path) -> Result<(), TrainError> {
        let Training { recipe, seed, .. } = self.training;
        let (is_held, by_speaker) = held_out::choose(
            &self.inputs.utterances,
            recipe.held_out.share,
            &mut seeded(*seed, "held out"),
        );
        let mut model = None;
        for (number, stage) in (1..).zip(&recipe.stages) {
            let items = self.items(|utterance| !is_held[utterance]);
            model = Some(self.stage(
                stage,
                format!("{number}. {}", stage.kind.name()),
                items,
                model,
            )?);
        }
        let mut model = model.ok_or_else(|| TrainError::new("the recipe has no stage"))?;
        let mut measurement = self.measure(&model, &is_held, by_speaker)?;
        if let (Some((_, method)), Some(last), passes @ 1..) =
            (&mut measurement, recipe.stages.last(), recipe.held_out.final_passes)
        {
            let stage = Stage { passes, smoothing: last.smoothing, ..Stage::default() };
            model = self.stage(&stage, "all speech".into(), self.items(|_| true), Some(model))?;
            *method += " Afterwards the model was trained on them too.";
        }
        if let Some(Record { unaligned, .. }) = self
            .records
            .iter()
            .rfind(|record| !record.worst.is_empty())
            .filter(|it| !it.unaligned.is_empty())
        {
            let ids =
                listed(unaligned.iter().map(|&utterance| &self.inputs.utterances[utterance].id));
            self.progress
                .warn(&format!("skipped as they did not align, {} in all: {ids}", unaligned.len()));
        }
        self.write(model, measurement, out)
    }

    fn write(
        self,
        parameters: Parameters,
        measurement: Option<(Measurement, String)>,
        out: &Path,
    ) -> Result<(), TrainError> {
        self.progress.begin("graph", 1);
        let (Inputs { inventory, utterances, features, lm, .. }, recipe) =
            (&self.inputs, &self.training.recipe);
        let words = lm.clone().map_or_else(
            || language::estimate(inventory.transcripts.iter().map(Vec::as_slice), &recipe.graph),
            Ok,
        )?;
        let Hclg { fst, words, warnings, .. } = self.graph(&parameters, words)?;
        warnings.iter().for_each(|warning| self.progress.warn(warning));
        let used: std::collections::HashSet<u32> =
            fst.all_arcs().iter().map(|arc| arc.olabel).filter(|&word| word != 0).collect();
        let mut graph = Vec::new();
        Machine { fst, ..Machine::default() }.write_binary(&mut graph)?;

        let decoding =
            measurement.as_ref().map_or(held_out::USUAL, |(measurement, _)| measurement.decoding);
        let definition = Definition {
            features: features.clone(),
            normalize: recipe.normalize,
            parameters,
            pronouncer: inventory.pronouncer.clone(),
            decoding,
            voice: Vec::new(),
            calibrations: Default::default(),
        };
        drop(std::fs::remove_dir_all(out));
        std::fs::create_dir(out)?;
        definition.write(&graph, &words, recipe.graph.compress, out)?;
        let report = Report {
            recipe,
            utterances,
            corpora: self.inputs.corpora(),
            sample_rate: features.sample_frequency,
            words: used.len(),
            pronunciations: self.training.describe_pronunciations(),
            stages: self.records,
            measurement,
        };
        for (name, text) in [
            ("README.md", report.card()),
            ("report.html", report.page()),
            ("recipe.toml", recipe.text.clone()),
        ] {
            std::fs::write(out.join(name), text)?;
        }
        self.progress.note(&report.accuracy());
        Ok(())
    }
}
