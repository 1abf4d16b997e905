//! Reads and checks all that a run is given, the quick things first.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use otolith_lexicon::{NgramModel, TextError};
use otolith_recognizer::authoring::{Parameters, Speller, read_dictionary};
use otolith_signal::features::{FeatureOptions, FrontEnd};
use otolith_signal::vad::Method;

use super::augment::Augmenter;
use super::base::Base;
use super::extraction::Extraction;
use super::recipe::StageKind;
use super::recipe::UnitKind;
use super::splice::Splicer;
use super::store::Store;
use super::units::{Inventory, UNKNOWN};
use super::{Progress, TrainError, Training, hash, held_out, numbers, seeded, universal, vad};
use crate::reading::{probe_rate, read_opening};
use crate::score::words;
use crate::{Corpus, CorpusError, Source, Utterance};

pub(super) const TELEPHONE_RATE: u32 = 8000;
/// The recordings whose rate is looked at, and the share of them that makes a corpus a telephone one.
const RATE_SAMPLE: (usize, f64) = (100, 0.25);
/// Noise is held in memory, and no more than this is read.
const MOST_NOISE_SECONDS: f64 = 3600.0;

pub(super) struct Inputs {
    /// Those of the corpora, and then the strings that were spliced from them.
    pub(super) utterances: Vec<Utterance>,
    pub(super) recorded: usize,
    pub(super) is_held: Vec<bool>,
    /// Whether whole speakers are held out.
    pub(super) by_speaker: bool,
    pub(super) noises: Vec<Vec<f32>>,
    pub(super) voice: Vec<f32>,
    pub(super) vad: Method,
    pub(super) inventory: Inventory,
    pub(super) lm: Option<NgramModel>,
    pub(super) features: FeatureOptions,
    pub(super) store: Store,
    /// The model that a network is added to.
    pub(super) base: Option<Parameters>,
    /// It changes whenever something does that the stages depend on.
    pub(super) key: u64,
    pub(super) names: Vec<String>,
    _strings: tempfile::TempDir,
}

pub(super) fn is_mostly_wideband(utterances: &[Utterance]) -> bool {
    let sample = utterances.iter().step_by(utterances.len().div_ceil(RATE_SAMPLE.0).max(1));
    let rates: Vec<u32> = sample.filter_map(|one| probe_rate(&one.source).ok()).collect();
    (rates.iter().filter(|&&rate| rate < 16_000).count() as f64)
        <= RATE_SAMPLE.1 * rates.len() as f64
}

pub(super) fn read_noises(path: &Path, rate: u32) -> Result<Vec<Vec<f32>>, TrainError> {
    let recordings = Corpus::open(&[path.to_owned()]).map_err(TrainError::new)?.utterances;
    let seconds = MOST_NOISE_SECONDS / recordings.len() as f64;
    let read = |one: &Utterance| {
        read_opening(&one.source, rate, seconds)
            .map(|(samples, _)| samples)
            .map_err(|error| TrainError::new(format!("the noise {}: {error}", one.id)))
    };
    let noises: Vec<Vec<f32>> = recordings.iter().map(read).collect::<Result<_, _>>()?;
    Ok(noises.into_iter().filter(|noise| !noise.is_empty()).collect())
}

/// The last two parts of a path, which say what a corpus is without saying where it was kept.
pub(super) fn short_name(path: &Path) -> String {
    let parts: Vec<_> = path
        .iter()
        .map(|part| part.to_string_lossy())
        .filter(|part| !["/", ".", ".."].contains(&&**part))
        .collect();
    parts[parts.len().saturating_sub(2)..].join("/")
}

fn audio_version(source: &Source) -> impl std::hash::Hash {
    let Source::File(file) = source else { return None };
    file.metadata().ok().map(|metadata| (metadata.len(), metadata.modified().ok()))
}

impl Inputs {
    pub(super) fn read(
        training: &Training,
        work: &Path,
        progress: &dyn Progress,
    ) -> Result<Self, TrainError> {
        let Training { recipe, corpora, seed, .. } = training;
        let (languages, corpora) = &match recipe.units.kind {
            UnitKind::Ipa => universal::split_names(training)?,
            _ => (Vec::new(), corpora.clone()),
        };
        let settle = |problems: &[CorpusError], sound: usize| {
            if training.skip_bad && sound > 0 {
                problems.iter().for_each(|problem| progress.warn(&problem.to_string()));
                return Ok(());
            }
            let advice = if sound > 0 {
                "\nMend the corpus, or pass --skip-bad to train on the rest."
            } else {
                ""
            };
            CorpusError::check(problems)
                .map_err(|error| TrainError::new(format!("{error}{advice}")))
        };
        let base = Base::read(training)?;
        let (mut utterances, mut problems) =
            Corpus::for_training(corpora, &training.corpus_options).map_err(TrainError::new)?;
        if !problems.is_empty() && !training.skip_bad {
            // The run is over anyway, so look into the audio too and list everything at once.
            for Utterance { id, source, .. } in &utterances {
                if let (Source::File(file), Err(error)) = (source, probe_rate(source)) {
                    problems.push(CorpusError::new(file, format!("{id}: {error}")));
                }
            }
        }
        settle(&problems, utterances.len())?;

        let read_lm = |file: &std::path::PathBuf| {
            let model = std::fs::read(file)
                .map_err(TextError::from)
                .and_then(|bytes| NgramModel::parse_arpa(&bytes));
            model.map_err(|error| TrainError::new(format!("{}: {error}", file.display())))
        };
        if training.lm.is_some() && recipe.units.kind == UnitKind::Digits {
            return Err(TrainError::new(
                "the graph of a recipe for digits has only digits, so it takes no --lm",
            ));
        }
        let lm = training.lm.as_ref().map(read_lm).transpose()?;
        let mut dictionary = training
            .lexicon
            .as_deref()
            .map(read_dictionary)
            .transpose()
            .map_err(TrainError::new)?;
        if recipe.units.kind == UnitKind::Ipa {
            dictionary =
                Some(universal::rewrite(&mut utterances, languages, &recipe.units, progress)?);
        }
        let speller =
            training.spelling().map(Speller::open).transpose().map_err(TrainError::new)?;
        let transcript = |one: &Utterance| words(one.text.as_deref().unwrap_or_default());
        let mut inventory = Inventory::new(
            &recipe.units,
            recipe.numerals.as_ref(),
            &base.as_ref().map(|it| it.definition.pronouncer.phones.units()).unwrap_or_default(),
            utterances.iter().map(transcript).collect(),
            dictionary,
            speller,
            progress,
        )?;
        let can_say = |word: &String| word != UNKNOWN && inventory.pronouncer.can_pronounce(word);
        if lm.as_ref().is_some_and(|lm| !lm.words().iter().any(can_say)) {
            return Err(TrainError::new("no word of the language model has a pronunciation"));
        }

        let mut features = recipe.features.clone();
        if !recipe.sets_rate && !is_mostly_wideband(&utterances) {
            progress.note("much of the audio is narrowband, so the model works at 8 kHz");
            features.sample_frequency = TELEPHONE_RATE;
        }
        if !recipe.sets_pitch
            && recipe.units.kind == UnitKind::Digits
            && numbers::is_mandarin(&inventory.numerals)
        {
            progress.note("the digits are Mandarin's, so the features include pitch");
            features.pitch = true;
        }
        let mut augment = recipe.augment.clone();
        if let Some(base) = &base {
            base.check(recipe, &inventory)?;
            // Only Gaussians learn from stored copies.
            (features, augment.copies) = (base.definition.features.clone(), 0);
        }
        let front_end = Arc::new(FrontEnd::new(features.clone()).map_err(TrainError::new)?);
        let noises = match (&training.noise, recipe.adds_noise()) {
            (Some(path), true) => read_noises(path, features.sample_frequency)?,
            (None, true) => {
                return Err(TrainError::new(
                    "the recipe adds noise: name a folder of recordings with --noise",
                ));
            }
            (Some(_), false) => {
                return Err(TrainError::new(
                    "--noise needs a recipe that sets copies and noise under [augment]",
                ));
            }
            (None, false) => Vec::new(),
        };
        let (mut is_held, by_speaker) =
            held_out::choose(&utterances, recipe.held_out.share, &mut seeded(*seed, "held out"));
        let (recorded, strings) = (utterances.len(), tempfile::tempdir_in(work)?);
        let splicer = Splicer {
            utterances: &utterances,
            uses: recipe.augment.strings,
            rate: features.sample_frequency,
            seed: *seed,
        };
        let singles = (0..recorded).filter(|&one| inventory.transcripts[one].len() == 1);
        for (string, words) in
            splicer.run(singles, |one| (is_held[one], inventory.is_number(one)), strings.path())?
        {
            inventory
                .transcripts
                .push(words.iter().map(|&word| inventory.transcripts[word][0].clone()).collect());
            is_held.push(is_held[words[0]]);
            utterances.push(string);
        }
        let augmenter =
            Augmenter { recipe: &augment, rate: features.sample_frequency, noises: &noises };
        let extraction = Extraction {
            check_length: &|_| Ok(()),
            utterances: &utterances,
            front_end,
            normalize: recipe.normalize,
            augmenter,
            seed: *seed,
        };
        let voice = base
            .as_ref()
            .map_or_else(|| extraction.usual_voice(), |it| it.definition.voice.clone());
        let warped = match recipe.stages.iter().any(|stage| stage.kind == StageKind::Vtln) {
            true => {
                extraction.warped(&Vec::from_iter((0..recorded).filter(|&it| !is_held[it])), &voice)
            }
            false => Vec::new(),
        };
        let (store, problems) = extraction.run(work, &voice, progress)?;
        let store = Store { warped, ..store };
        settle(&problems, store.items.len())?;

        let settings = format!(
            "{} {features:?} {:?} {:?} {:?}",
            env!("CARGO_PKG_VERSION"),
            recipe.normalize,
            recipe.augment,
            recipe.units
        );
        let mut key = hash((
            seed,
            settings,
            noises.iter().flatten().fold(0, |sum: u32, sample| sum.wrapping_add(sample.to_bits())),
        ));
        base.iter().for_each(|it| key = hash((key, it.key)));
        for (index, Utterance { id, speaker, source, span, channel, .. }) in
            utterances[..recorded].iter().enumerate()
        {
            key = hash((
                key,
                id,
                speaker,
                source,
                audio_version(source),
                format!("{span:?} {channel:?} {:?}", inventory.transcript(index)),
            ));
        }
        Ok(Self {
            vad: vad::choose_method(&utterances[..recorded], progress),
            utterances,
            recorded,
            is_held,
            by_speaker,
            noises,
            voice,
            _strings: strings,
            inventory,
            lm,
            features,
            store,
            base: base.map(|it| it.definition.parameters),
            key,
            names: corpora.iter().map(|path| short_name(path)).collect(),
        })
    }

    /// Whether an item is neither altered nor spliced.
    pub(super) fn is_recording(&self, item: usize) -> bool {
        self.store.items[item].copy == 0 && self.store.items[item].utterance < self.recorded
    }

    /// Each corpus's name, utterances, speakers and minutes.
    pub(super) fn corpora(&self) -> Vec<(String, usize, usize, f64)> {
        let describe = |(number, name): (usize, &String)| {
            let utterance = |item: usize| &self.utterances[self.store.items[item].utterance];
            let items: Vec<usize> = (0..self.store.items.len())
                .filter(|&item| self.is_recording(item) && utterance(item).input == number)
                .collect();
            let speakers: HashSet<&str> =
                items.iter().map(|&item| utterance(item).speaker.as_str()).collect();
            (name.clone(), items.len(), speakers.len(), self.store.minutes(&items))
        };
        self.names.iter().enumerate().map(describe).collect()
    }
}
