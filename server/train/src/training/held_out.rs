//! Speakers that training does not hear. They choose the decoding settings, and measure the model.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::Transform;
use otolith_decoder::{DurationCosts, Graph, Search, SearchOptions};
use otolith_recognizer::authoring::{Decoding, Hclg, Parameters};
use rand::prelude::*;

use super::gather::{Data, Path};
use super::scoring::{BLOCK_FRAMES, Scoring};
use super::{TrainError, sat};
use crate::score::{confusions, words};
use crate::{ErrorCounts, Utterance};

/// With fewer speakers, single utterances are held out.
const LEAST_SPEAKERS: usize = 5;
/// With fewer held-out words, choosing settings would fit noise.
const LEAST_WORDS: usize = 100;
/// A speaker with more clips than this counts as if there were this many, or one voice could decide.
const CLIPS_PER_SPEAKER: f64 = 15.0;
const CANDIDATES: usize = 200;
const CONFUSIONS_LISTED: usize = 20;
const USUAL_INVERSE_SCALE: i32 = 15;

/// The settings of a model that has no held-out speech. Tuning starts from them.
pub(super) const USUAL: Decoding = settings(USUAL_INVERSE_SCALE, 0);

const fn settings(inverse_scale: i32, word_penalty: i32) -> Decoding {
    // A word's start must stay in the beam, though it has paid the penalty and its rivals have not.
    let beam = 13 + if word_penalty > 0 { word_penalty } else { 0 };
    Decoding {
        beam: beam as f32,
        acoustic_scale: 1.0 / inverse_scale as f32,
        word_penalty: word_penalty as f32,
        digit_penalty: 0.0,
    }
}

/// Whether each utterance is held out, and whether whole speakers are. Each corpus gives its share.
pub(super) fn choose(utterances: &[Utterance], share: f64, rng: &mut StdRng) -> (Vec<bool>, bool) {
    let mut sizes = BTreeMap::<(&str, usize), usize>::new();
    utterances.iter().for_each(|one| *sizes.entry((&one.speaker, one.input)).or_default() += 1);
    // An utterance with no speaker label is its own speaker, whose voice may be in the others too.
    sizes.retain(|_, size| *size > 1);
    let by_speaker = sizes.len() >= LEAST_SPEAKERS;
    let key = |index: usize| {
        let Utterance { speaker, id, input, .. } = &utterances[index];
        (if by_speaker { speaker } else { id }.as_str(), *input)
    };
    let mut groups = if by_speaker {
        Vec::from_iter(sizes)
    } else {
        (0..utterances.len()).map(|index| (key(index), 1)).collect()
    };
    groups.shuffle(rng);
    let (mut corpora, mut chosen) = (HashMap::<usize, (usize, f64)>::new(), HashSet::new());
    utterances.iter().for_each(|one| corpora.entry(one.input).or_default().0 += 1);
    for &(name, size) in &groups {
        let (total, held) = corpora.entry(name.1).or_default();
        // A group may overshoot by half, or no speaker of a small corpus would fit.
        if *held + size as f64 / 2.0 <= share * *total as f64
            && 2 * size <= *total
            && chosen.len() + 1 < groups.len()
        {
            *held += size as f64;
            chosen.insert(name);
        }
    }
    ((0..utterances.len()).map(|index| chosen.contains(&key(index))).collect(), by_speaker)
}

/// What each of the chosen utterances weighs.
pub(super) fn speaker_weights(
    all: &[Utterance],
    chosen: impl Iterator<Item = usize>,
) -> impl Fn(usize) -> f64 {
    let mut counts = HashMap::<&str, f64>::new();
    for one in chosen.collect::<HashSet<_>>() {
        *counts.entry(&all[one].speaker).or_default() += 1.0;
    }
    move |one| (CLIPS_PER_SPEAKER / counts[all[one].speaker.as_str()]).min(1.0)
}

pub(super) struct Measurement {
    pub(super) decoding: Decoding,
    pub(super) is_tuned: bool,
    pub(super) errors: ErrorCounts,
    /// How often a word was heard as another. An empty word is an insertion or a deletion.
    pub(super) confusions: Vec<((String, String), usize)>,
}

impl Measurement {
    fn of(
        decoding: Decoding,
        is_tuned: bool,
        lists: &[Vec<Candidate>],
        references: &[String],
    ) -> Self {
        let (mut errors, mut counts) = (ErrorCounts::default(), HashMap::<_, usize>::new());
        for (list, said) in lists.iter().zip(references) {
            let heard = list.first().map_or("", |best| &best.text);
            errors += ErrorCounts::of(said, heard);
            confusions(said, heard)
                .into_iter()
                .for_each(|pair| *counts.entry(pair).or_default() += 1);
        }
        let mut confusions = Vec::from_iter(counts);
        confusions.sort_by(|a, b| (b.1, &a.0).cmp(&(a.1, &b.0)));
        confusions.truncate(CONFUSIONS_LISTED);
        Self { decoding, is_tuned, errors, confusions }
    }
}

struct Candidate {
    text: String,
    words: usize,
    /// Only the best has one.
    path: Path,
    /// Costs, without the scale and the penalty.
    acoustic: f64,
    graph: f64,
}

struct Decoder<'a> {
    data: Data<'a>,
    model: &'a Parameters,
    scoring: Scoring,
    /// By voice, for a second pass.
    transforms: Vec<Option<Transform>>,
    hclg: &'a Hclg,
}

impl<'a> Decoder<'a> {
    /// For a speaker-adaptive model, this makes the first pass.
    fn new(data: Data<'a>, model: &'a Parameters, hclg: &'a Hclg) -> Result<Self, TrainError> {
        let quiet = Data { progress: &(), ..data };
        let first = Self {
            data: quiet,
            model,
            scoring: Scoring::new(model)?,
            transforms: Vec::new(),
            hclg,
        };
        let Some(adapted) = &model.adapted else { return Ok(Self { data, ..first }) };
        let best =
            |list: Vec<Candidate>| list.into_iter().next().map(|it| it.path).unwrap_or_default();
        let paths = Vec::from_iter(first.candidates(USUAL, 1)?.into_iter().map(best));
        let transforms = sat::settled_transforms(quiet, model, adapted, &paths)?.0;
        Ok(Self { data, scoring: Scoring::of_gaussians(adapted)?, transforms, ..first })
    }

    fn candidates(
        &self,
        decoding: Decoding,
        count: usize,
    ) -> Result<Vec<Vec<Candidate>>, TrainError> {
        let Decoding { beam, acoustic_scale, word_penalty, .. } = decoding;
        let transitions = &self.model.transitions;
        let graph = Arc::new(
            Graph::new(&self.hclg.fst, transitions, word_penalty).map_err(TrainError::new)?,
        );
        let durations =
            self.model.durations.as_ref().map(|it| Arc::new(DurationCosts::new(it, transitions)));
        let work = |_, features: Array2<f32>| {
            let (mut search, mut scores) = (
                Search::with_durations(
                    graph.clone(),
                    SearchOptions { beam, acoustic_scale, ..SearchOptions::default() },
                    durations.clone(),
                ),
                Vec::new(),
            );
            for block in self.scoring.blocks(features) {
                block
                    .rows()
                    .into_iter()
                    .filter_map(|row| row.to_slice())
                    .for_each(|row| search.advance(row));
                scores.push(block);
            }
            let candidate = |(rank, path): (usize, otolith_decoder::Path)| {
                let score = |(frame, id): (usize, &_)| {
                    scores[frame / BLOCK_FRAMES]
                        [[frame % BLOCK_FRAMES, transitions[*id].pdf.0 as usize]]
                };
                let acoustic =
                    -path.transitions.iter().enumerate().map(score).map(f64::from).sum::<f64>();
                let words: Vec<&str> = path
                    .words
                    .iter()
                    .filter_map(|(word, _)| self.hclg.words.name(word.0))
                    .collect();
                let graph = path.cost
                    - f64::from(acoustic_scale) * acoustic
                    - f64::from(word_penalty) * words.len() as f64;
                let path = if rank == 0 { path.transitions } else { Path::new() };
                Candidate { text: words.join(" "), words: words.len(), path, acoustic, graph }
            };
            search.finish().best_paths(count).into_iter().enumerate().map(candidate).collect()
        };
        let mut all = Vec::new();
        Data { transforms: &self.transforms, ..self.data }.for_batches(
            &self.model.context,
            work,
            |batch| all.extend(batch.into_iter().map(|(_, list)| list)),
        )?;
        Ok(all)
    }
}

/// The settings with the fewest expected errors when the candidates are scored again. An expectation
/// changes smoothly with the settings, where the count of the best candidates' errors is mostly luck.
fn tune(
    lists: &[Vec<Candidate>],
    references: &[String],
    weight: impl Fn(usize) -> f64,
    inverse_scales: RangeInclusive<i32>,
) -> Decoding {
    let errors: Vec<Vec<f64>> = lists
        .iter()
        .zip(references)
        .enumerate()
        .map(|(place, (list, said))| {
            let errors = |it: &Candidate| ErrorCounts::of(said, &it.text).errors() as f64;
            list.iter().map(|it| weight(place) * errors(it)).collect()
        })
        .collect();
    let risk = |decoding: &Decoding| {
        // Costs are compared on one acoustic scale, or a larger scale would win merely by being sharper.
        let sharpness = f64::from(USUAL.acoustic_scale / decoding.acoustic_scale);
        let cost = |it: &Candidate| {
            sharpness
                * (f64::from(decoding.acoustic_scale) * it.acoustic
                    + it.graph
                    + f64::from(decoding.word_penalty) * it.words as f64)
        };
        let expected = |(list, errors): (&Vec<Candidate>, &Vec<f64>)| {
            let least = list.iter().map(cost).fold(f64::MAX, f64::min);
            let weights = || list.iter().map(|it| (least - cost(it)).exp());
            weights().zip(errors).map(|(weight, errors)| weight * errors).sum::<f64>()
                / weights().sum::<f64>().max(1.0)
        };
        lists.iter().zip(&errors).map(expected).sum::<f64>()
    };
    // A step away from the usual settings must gain this many errors, so that thin evidence moves them little.
    const STEP_COST: f64 = 0.1;
    let grid = inverse_scales
        .flat_map(|inverse_scale| (-2..=8).map(move |penalty| (inverse_scale, penalty)));
    let judged = grid.map(|(scale, penalty): (i32, i32)| {
        (
            risk(&settings(scale, penalty))
                + STEP_COST * f64::from((scale - USUAL_INVERSE_SCALE).abs() + penalty.abs()),
            settings(scale, penalty),
        )
    });
    judged.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(USUAL, |best| best.1)
}

pub(super) fn can_tune(references: &[String]) -> bool {
    references.iter().map(|said| words(said).len()).sum::<usize>() >= LEAST_WORDS
}

/// The settings with the penalty that suits digit strings, whose graph is `hclg`.
pub(super) fn tune_digits(
    data: Data,
    model: &Parameters,
    hclg: &Hclg,
    references: &[String],
    utterances: &[Utterance],
    decoding: Decoding,
) -> Result<Decoding, TrainError> {
    if !can_tune(references) {
        return Ok(decoding);
    }
    data.progress.begin("held-out digits", data.store.frames(data.items) as u64);
    let inverse_scale = decoding.acoustic_scale.recip().round() as i32;
    let lists =
        Decoder::new(data, model, hclg)?.candidates(settings(inverse_scale, 0), CANDIDATES)?;
    let utterance = |place: usize| data.store.items[data.items[place]].utterance;
    let weights = speaker_weights(utterances, (0..lists.len()).map(utterance));
    let best =
        tune(&lists, references, |place| weights(utterance(place)), inverse_scale..=inverse_scale);
    Ok(Decoding { digit_penalty: best.word_penalty - decoding.word_penalty, ..decoding })
}

/// `references` has the words of each of the data's items.
pub(super) fn measure(
    data: Data,
    model: &Parameters,
    hclg: &Hclg,
    references: &[String],
) -> Result<Measurement, TrainError> {
    let (decoder, can_tune) = (Decoder::new(data, model, hclg)?, can_tune(references));
    data.progress.begin(
        "held-out speech",
        (data.store.frames(data.items) * (1 + usize::from(can_tune))) as u64,
    );
    let lists = decoder.candidates(USUAL, if can_tune { CANDIDATES } else { 1 })?;
    let usual = Measurement::of(USUAL, can_tune, &lists, references);
    if !can_tune {
        return Ok(usual);
    }
    // Scoring again does not show what the beam would lose, so the choice must also hold in a real search.
    let decoding = tune(&lists, references, |_| 1.0, 9..=22);
    let tuned = Measurement::of(decoding, true, &decoder.candidates(decoding, 1)?, references);
    Ok(if tuned.errors.errors() <= usual.errors.errors() { tuned } else { usual })
}
