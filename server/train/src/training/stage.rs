//! One stage of a recipe: a new start from the last model's alignments, then passes of re-estimation.

use std::collections::{BinaryHeap, HashSet};

use ndarray::Array2;
use otolith_acoustic::{
    Durations, Mixture, MixtureStatistics, Moments, Transitions, expand_frames, fit,
    variance_floors,
};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use otolith_signal::features::Context;
use rand::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::gather::{Alignments, Data, Path, Sums, row};
use super::recipe::{Stage, StageKind};
use super::tying::{self, Contexts, sum};
use super::{TrainError, mce, precision, sat, sequence, transforms, vtln};

/// A flat start gives silence this share of each utterance's frames, the quietest.
const QUIET_SHARE: f64 = 0.1;
const TWIN_QUIETNESS: f64 = 0.3;
/// Mixtures grow during this share of a stage's passes, and settle during the rest.
const GROWING_SHARE: f64 = 0.7;
/// A pdf's share of the Gaussians goes with this power of its frames.
const SHARE_POWER: f64 = 0.25;
const LEAST_GAUSSIAN_FRAMES: f64 = 20.0;
const LEAST_TRANSITION_PROBABILITY: f64 = 0.01;
/// An altered copy of a frame is worth this much of a new one, when sizes follow the data.
const COPY_WORTH: f64 = 0.25;
const GAUSSIANS_PER_LEAF: usize = 8;
const WORST_LISTED: usize = 20;

/// What the report says of a stage.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) name: String,
    pub(super) minutes: f64,
    pub(super) pdfs: usize,
    pub(super) gaussians: usize,
    /// For each frame, before each pass's update.
    pub(super) log_likelihoods: Vec<f64>,
    /// In each pass: for MCE the mean loss of an utterance, and over lattices the phone errors.
    pub(super) losses: Vec<f64>,
    /// Of a stage that held-out speech may stop.
    pub(super) chosen_passes: Option<usize>,
    /// The utterances that did not align, and those that fit worst with their log-likelihoods.
    pub(super) unaligned: Vec<usize>,
    pub(super) worst: Vec<(usize, f64)>,
}

/// Every speech state starts as the Gaussian of all frames.
fn flat_start(data: Data, deltas: usize) -> Result<Parameters, TrainError> {
    let context =
        Context::deltas(data.store.front_end.dimension(), deltas, 2).map_err(TrainError::new)?;
    let work = |_, features: Array2<f32>| {
        let (frames, mut order) =
            (expand_frames(features.view()), Vec::from_iter(0..features.nrows()));
        order.sort_by(|&a, &b| features[[a, 0]].total_cmp(&features[[b, 0]]));
        [&order[..], &order[..(QUIET_SHARE * order.len() as f64).ceil() as usize]].map(|chosen| {
            let mut moments = Moments::new(context.dimension());
            chosen.iter().for_each(|&frame| moments.add_frame(row(&frames, frame), 1.0));
            moments
        })
    };
    let mut totals = [(); 2].map(|()| Moments::new(context.dimension()));
    data.for_batches(&context, work, |batch| {
        batch.iter().for_each(|(_, own)| {
            totals.iter_mut().zip(own).for_each(|(total, own)| total.add(own, 1.0))
        })
    })?;
    let [all, quiet] = totals;
    if all.count() == 0.0 {
        return Err(TrainError::new("the audio is all digital silence"));
    }
    let floors = all.variance_floors();
    let (tree, transitions, leaves) = tying::grow(data.inventory, &Contexts::new(), 0, &floors);
    // A word's two models would stay alike for ever, so the second starts a little quieter.
    let mut subdued = all.clone();
    subdued.add(&quiet, TWIN_QUIETNESS);
    let mut mixtures = vec![all.to_mixture(&floors); leaves.len()];
    for (number, unit) in data
        .inventory
        .units
        .iter()
        .enumerate()
        .filter(|(number, unit)| *number == 0 || unit.is_twin)
    {
        let start = if number == 0 { &quiet } else { &subdued }.to_mixture(&floors);
        let own = transitions.states().iter().filter(|state| state.phone == unit.phones[0]);
        own.for_each(|state| mixtures[state.forward_pdf.0 as usize] = start.clone());
    }
    Ok(Parameters {
        context,
        transitions,
        tree: Some(tree),
        mixtures,
        adapted: None,
        warps: Vec::new(),
        durations: None,
    })
}

/// A new tree in a new feature space, with one Gaussian at each leaf. The paths, which are of the previous
/// model, are carried over to it.
fn retie(
    data: Data,
    stage: &Stage,
    previous: Parameters,
    leaves: usize,
    paths: &mut [Path],
) -> Result<Parameters, TrainError> {
    let context = match stage.kind {
        StageKind::LdaMllt => transforms::lda(
            data,
            &previous.transitions,
            previous.mixtures.len(),
            paths,
            stage.splice,
            stage.dimension,
        )?,
        _ => previous.context,
    };
    let contexts = tying::gather_contexts(data, &context, &previous.transitions, paths)?;
    let all = sum(context.dimension(), contexts.values());
    let floors = all.variance_floors();
    let (tree, transitions, frames) =
        tying::grow(data.inventory, &contexts, if stage.tie { leaves } else { 0 }, &floors);
    paths
        .par_iter_mut()
        .for_each(|path| tying::convert(path, &previous.transitions, &tree, &transitions));
    let mixtures = frames
        .iter()
        .map(|own| if own.count() < LEAST_GAUSSIAN_FRAMES { &all } else { own }.to_mixture(&floors))
        .collect();
    Ok(Parameters {
        context,
        transitions,
        tree: Some(tree),
        mixtures,
        adapted: None,
        warps: previous.warps,
        durations: None,
    })
}

/// A phone's forms share their probabilities, as they share their pdfs.
pub(super) fn update_transitions(old: &Transitions, counts: &[f64], pdfs: usize) -> Transitions {
    let mut by_pdf = vec![std::collections::BTreeMap::<u32, f64>::new(); pdfs];
    old.all().iter().zip(counts).for_each(|(step, count)| {
        *by_pdf[step.pdf.0 as usize].entry(step.to).or_default() += count
    });
    let log_probability = |step: &otolith_acoustic::Transition| {
        let ways = &by_pdf[step.pdf.0 as usize];
        let total: f64 = ways.values().sum();
        let floored = |count: &f64| count.max(LEAST_TRANSITION_PROBABILITY * total);
        if total < 1.0 {
            -step.cost
        } else {
            (floored(&ways[&step.to]) / ways.values().map(floored).sum::<f64>()).ln() as f32
        }
    };
    let log_probabilities: Vec<f32> = old.all().iter().map(log_probability).collect();
    Transitions::new(old.topology().clone(), old.states(), &log_probabilities, pdfs)
        .expect("only the probabilities changed")
}

/// Adds Gaussians, up to `target` in all, each to the pdf that is furthest below its share.
fn split(mixtures: &mut [Mixture], frames: &[f64], target: usize, stage: &Stage, rng: &mut StdRng) {
    let most_each = stage.gaussians_per_pdf.unwrap_or(usize::MAX);
    let mut counts: Vec<usize> = mixtures.iter().map(|mixture| mixture.weights.len()).collect();
    let claim = |pdf: usize, count: usize| {
        let has_room =
            count < most_each && frames[pdf] >= LEAST_GAUSSIAN_FRAMES * (count + 1) as f64;
        has_room.then(|| ((frames[pdf].powf(SHARE_POWER) / count as f64).to_bits(), pdf))
    };
    let mut queue: BinaryHeap<_> =
        counts.iter().enumerate().filter_map(|(pdf, &count)| claim(pdf, count)).collect();
    for _ in counts.iter().sum()..target {
        let Some((_, pdf)) = queue.pop() else { break };
        counts[pdf] += 1;
        queue.extend(claim(pdf, counts[pdf]));
    }
    mixtures.iter_mut().zip(counts).for_each(|(mixture, count)| {
        mixture.split_to(count, stage.tie_covariances, || rng.random())
    });
}

fn gaussian_count(model: &Parameters) -> usize {
    model.mixtures.iter().map(|mixture| mixture.weights.len()).sum()
}

/// The Gaussians that this much data can train.
fn gaussians_for(data: Data) -> usize {
    let items = data.items.iter().map(|&item| &data.store.items[item]);
    let frames: f64 =
        items.map(|item| item.frames as f64 * if item.copy == 0 { 1.0 } else { COPY_WORTH }).sum();
    (0.66 * frames.powf(0.7)) as usize
}

/// A small vocabulary has few contexts. A larger tree would split them by speaker and by chance.
fn most_leaves(data: Data) -> usize {
    if !data.inventory.knows_words {
        return usize::MAX;
    }
    let words: HashSet<&String> = data.inventory.transcripts.iter().flatten().collect();
    3 * data.inventory.units.len() + 2 * words.len()
}

impl Record {
    fn note_fits(&mut self, data: Data, fits: &[Option<f64>]) {
        let items = data
            .items
            .iter()
            .map(|&item| &data.store.items[item])
            .zip(fits)
            .filter(|(item, _)| item.copy == 0);
        self.unaligned = items
            .clone()
            .filter(|(_, fit)| fit.is_none())
            .map(|(item, _)| item.utterance)
            .collect();
        self.unaligned.sort_unstable();
        self.worst = items.filter_map(|(item, fit)| Some((item.utterance, (*fit)?))).collect();
        self.worst.sort_by(|a, b| a.1.total_cmp(&b.1));
        self.worst.truncate(WORST_LISTED);
    }
}

/// The `held` items are for a stage that needs to know when to stop.
pub(super) fn run(
    data: Data,
    held: &[usize],
    stage: &Stage,
    name: String,
    previous: Option<Parameters>,
    rng: &mut StdRng,
) -> Result<(Parameters, Record), TrainError> {
    let mut record = Record { name, minutes: data.store.minutes(data.items), ..Record::default() };
    let model = match (stage.kind, previous) {
        (StageKind::Durations, Some(model)) => with_durations(data, stage, model, &record)?,
        (StageKind::Mce, Some(model)) => with_mce(data, stage, model, &mut record, rng)?,
        (StageKind::Mpe | StageKind::BoostedMmi, Some(model)) => {
            sequence::train(data, held, stage, model, &mut record)?
        }
        (_, previous) => maximise_likelihood(data, stage, previous, &mut record, rng)?,
    };
    for mixtures in [&model.mixtures].into_iter().chain(&model.adapted) {
        Mixture::check_all(mixtures).map_err(TrainError::new)?;
    }
    (record.pdfs, record.gaussians) = (model.mixtures.len(), gaussian_count(&model));
    Ok((model, record))
}

/// A speaker-adaptive model's two sets of Gaussians are trained apart.
fn with_mce(
    data: Data,
    stage: &Stage,
    mut model: Parameters,
    record: &mut Record,
    rng: &mut StdRng,
) -> Result<Parameters, TrainError> {
    if let Some(mixtures) = model.adapted.take() {
        let (quiet, mut paths) =
            (Data { progress: &(), ..data }, vec![Path::new(); data.items.len()]);
        quiet.gather(&model, Alignments::Find(Method::Viterbi), &mut paths)?;
        let transforms = &sat::transforms(data, &model, &mixtures, &paths)?.0;
        let (second, name) =
            (Parameters { mixtures, ..model.clone() }, format!("{}, adapted", record.name));
        let record = &mut Record { name, ..Record::default() };
        model.adapted =
            Some(mce::train(Data { transforms, ..data }, stage, second, record, rng)?.mixtures);
    }
    mce::train(data, stage, model, record, rng)
}

/// Silence is left to its transitions, since a pause may last any time.
fn with_durations(
    data: Data,
    stage: &Stage,
    model: Parameters,
    record: &Record,
) -> Result<Parameters, TrainError> {
    data.progress.begin(&record.name, data.store.frames(data.items) as u64);
    let (mut paths, mut stays) =
        (vec![Path::new(); data.items.len()], vec![Vec::new(); model.mixtures.len()]);
    data.gather(&model, Alignments::Find(Method::Viterbi), &mut paths)?;
    let speech = data.inventory.speech_phones();
    for stay in paths
        .iter()
        .flat_map(|path| path.chunk_by(|_, &next| model.transitions[next].is_self_loop()))
    {
        let step = &model.transitions[stay[0]];
        stays[step.pdf.0 as usize]
            .extend(speech.contains(&step.phone).then_some(stay.len() as u32));
    }
    Ok(Parameters { durations: Some(Durations::estimate(&stays, stage.weight)), ..model })
}

fn maximise_likelihood(
    data: Data,
    stage: &Stage,
    previous: Option<Parameters>,
    record: &mut Record,
    rng: &mut StdRng,
) -> Result<Parameters, TrainError> {
    let is_adaptive =
        stage.kind.adapts() || previous.as_ref().is_some_and(|it| it.adapted.is_some());
    let preparing_passes = match stage.kind {
        StageKind::Monophones => 1,
        StageKind::Triphones | StageKind::Vtln | StageKind::Sat => 2,
        StageKind::LdaMllt => 3,
        StageKind::Precision => precision::ROUNDS + 2,
        _ => usize::from(is_adaptive),
    };
    let growing = (GROWING_SHARE * stage.passes as f64) as usize;
    let moves_basis =
        |pass: usize| pass.is_multiple_of(3) && pass <= growing && pass + 1 < stage.passes;
    let basis_passes =
        (0..stage.passes).filter(|&pass| stage.update_vectors && moves_basis(pass)).count();
    data.progress.begin(
        &record.name,
        (data.store.frames(data.items) * (preparing_passes + stage.passes + basis_passes)) as u64,
    );
    let (mut paths, usual) = (
        vec![Path::new(); data.items.len()],
        stage.gaussians.unwrap_or_else(|| gaussians_for(data)),
    );
    // What the speakers' transforms, and those of all features, add to a frame's log-likelihood.
    let (mut previous, mut transforms, mut of_speakers, mut of_features) =
        (previous, Vec::new(), 0.0, 0.0);
    if let Some(previous) =
        previous.as_mut().filter(|_| is_adaptive || stage.kind != StageKind::Refine)
    {
        data.gather(previous, Alignments::Find(Method::Viterbi), &mut paths)?;
        if let Some(adapted) = previous.adapted.take() {
            previous.mixtures = adapted;
        }
        match stage.kind {
            StageKind::Vtln => previous.warps = vtln::maps(data.store, &previous.context)?,
            // A full transform can do whatever a warp does.
            StageKind::Sat => previous.warps.clear(),
            _ => {}
        }
        if is_adaptive {
            let estimate =
                if stage.kind.adapts() { sat::transforms } else { sat::settled_transforms };
            (transforms, of_speakers) = estimate(data, previous, &previous.mixtures, &paths)?;
        }
    }
    let mut model = match previous {
        None => flat_start(data, stage.deltas)?,
        Some(previous) if stage.kind == StageKind::Refine => previous,
        Some(mut model) if stage.kind == StageKind::Precision => {
            let rotation = precision::rotate(
                Data { transforms: &transforms, ..data },
                stage,
                &mut model,
                &paths,
            )?;
            if !model.warps.is_empty() {
                model.warps = vtln::maps(data.store, &model.context)?;
            }
            if is_adaptive {
                (transforms, of_speakers) =
                    sat::settled_transforms(data, &model, &model.mixtures, &paths)?;
            }
            precision::extend(
                Data { transforms: &transforms, ..data },
                stage,
                &mut model,
                &paths,
                &rotation,
            )?;
            of_features = rotation.log_determinant;
            model
        }
        Some(previous) => retie(
            Data { transforms: &transforms, ..data },
            stage,
            previous,
            stage.leaves.unwrap_or_else(|| (usual / GAUSSIANS_PER_LEAF).min(most_leaves(data))),
            &mut paths,
        )?,
    };
    let first_count = gaussian_count(&model);
    let stated =
        stage.gaussians_per_pdf.map(|each| each * model.mixtures.len()).or(stage.gaussians);
    let target = stated.unwrap_or(match stage.kind {
        StageKind::Refine | StageKind::Precision => first_count,
        // A tree that stays small leaves more data for each of its mixtures.
        kind if kind.grows_tree() && stage.tie => {
            GAUSSIANS_PER_LEAF * (usual / GAUSSIANS_PER_LEAF).min(2 * first_count)
        }
        _ => usual.min(GAUSSIANS_PER_LEAF * first_count),
    });

    for pass in 0..stage.passes {
        if is_adaptive && pass % 3 == 1 && pass <= growing {
            (transforms, of_speakers) = sat::transforms(
                Data { transforms: &transforms, ..data },
                &model,
                &model.mixtures,
                &paths,
            )?;
        }
        let data = Data { transforms: &transforms, ..data };
        let alignments = match (stage.method, stage.kind) {
            (Method::BaumWelch, _) | (_, StageKind::Monophones) => Alignments::Find(stage.method),
            (_, kind) if kind.grows_tree() && pass == 0 => {
                Alignments::Keep
            }
            _ if pass % stage.align_every == 0 => Alignments::Find(Method::Viterbi),
            _ => Alignments::Keep,
        };
        // With all states alike, no path is the best one.
        let is_flat = stage.kind == StageKind::Monophones && pass == 0;
        let alignments = if is_flat { Alignments::Find(Method::BaumWelch) } else { alignments };
        let Sums { pdfs, transitions, frames, log_likelihood, fits } =
            data.gather(&model, alignments, &mut paths)?;
        if alignments != Alignments::Keep {
            record.note_fits(data, &fits);
        }
        let per_frame = log_likelihood / frames as f64 + of_speakers + of_features;
        record.log_likelihoods.push(per_frame);
        let count = gaussian_count(&model);
        data.progress.note(&format!(
            "{}, pass {} of {}: log-likelihood {per_frame:.3}, {count} Gaussians",
            record.name,
            pass + 1,
            stage.passes
        ));

        // Smoothing trades likelihood for robustness, so it waits for the last update.
        let smoothing = if pass + 1 == stage.passes { stage.smoothing } else { 0.0 };
        let estimates: Vec<_> = (&pdfs, &model.mixtures)
            .into_par_iter()
            .map(|(own, it)| own.likeliest(it, smoothing))
            .collect();
        fit(&mut model.mixtures, &estimates, &variance_floors(&pdfs));
        model.transitions = update_transitions(&model.transitions, &transitions, pdfs.len());
        if stage.update_vectors && moves_basis(pass) {
            let better =
                precision::scatters(data, &model, &paths, stage.smoothing)?.with_better_vectors();
            model.mixtures = better.unwrap_or(model.mixtures);
        }
        if stage.kind == StageKind::LdaMllt && moves_basis(pass) {
            let (transform, gain) = transforms::mllt(data, &model, &paths)?;
            model.mixtures.iter_mut().for_each(|mixture| mixture.transform_means(&transform));
            (model.context, of_features) =
                (model.context.followed_by(&transform), of_features + gain);
        }
        // A flat start must find its states before it can split them.
        let waiting = if stage.kind == StageKind::Monophones { growing / 3 } else { 0 };
        if (waiting..growing).contains(&pass) {
            let step =
                target.saturating_sub(first_count) * (pass + 1 - waiting) / (growing - waiting);
            split(
                &mut model.mixtures,
                &Vec::from_iter(pdfs.iter().map(MixtureStatistics::frames)),
                first_count + step,
                stage,
                rng,
            );
        }
    }
    if stage.kind == StageKind::Vtln {
        data.progress.note(&format!(
            "{}: {}",
            record.name,
            vtln::describe(&model.warps, &transforms)
        ));
    }
    if is_adaptive {
        let first = sat::first_pass(
            Data { transforms: &transforms, ..data },
            &model,
            &paths,
            stage.smoothing,
        )?;
        model.adapted = Some(std::mem::replace(&mut model.mixtures, first));
    }
    Ok(model)
}

#[cfg(test)]
mod tests {
    use super::super::recipe::{UnitKind, Units};
    use super::super::store::Store;
    use super::super::units::Inventory;
    use super::*;

    /// Each state of two words: its mean, its deviation and the probability of staying in it.
    const STATES: [([f32; 2], f32, f64); 4] = [
        ([0.0, 4.0], 1.0, 0.8),
        ([3.0, 0.0], 0.7, 0.6),
        ([0.0, -4.0], 1.3, 0.7),
        ([6.0, -5.0], 1.0, 0.9),
    ];

    #[test]
    fn training_recovers_an_hmm_from_its_own_samples_and_never_loses_likelihood() {
        let rng = &mut StdRng::seed_from_u64(1);
        let (mut transcripts, mut recordings) = (Vec::new(), Vec::new());
        for _ in 0..300 {
            let words: Vec<usize> = (0..3).map(|_| rng.random_range(0..2)).collect();
            let pause = [([-8.0, 0.0], 1.0, 0.5); 4];
            let spoken = words.iter().flat_map(|word| &STATES[2 * word..][..2]);
            let mut frames = Vec::new();
            for &(mean, deviation, staying) in pause.iter().chain(spoken).chain(&pause) {
                for _ in 0..=(0..).take_while(|_| rng.random_bool(staying)).count() {
                    frames.extend(mean.map(|mean| {
                        mean + deviation * ((0..12).map(|_| rng.random::<f32>()).sum::<f32>() - 6.0)
                    }));
                }
            }
            transcripts.push(words.iter().map(|&word| ["a", "b"][word].to_owned()).collect());
            recordings.push(frames);
        }
        let inventory = &Inventory::new(
            &Units { kind: UnitKind::Words, states: 2, ..Units::default() },
            None,
            transcripts,
            None,
            None,
            &(),
        )
        .unwrap();
        let data = Data {
            store: &Store::of_frames(2, &recordings),
            inventory,
            items: &Vec::from_iter(0..300),
            progress: &(),
            transforms: &[],
            exchange: None,
        };
        for method in [Method::BaumWelch, Method::Viterbi] {
            let stage = Stage {
                kind: StageKind::Monophones,
                method,
                passes: 15,
                deltas: 0,
                gaussians: Some(1),
                smoothing: 0.0,
                ..Stage::default()
            };
            let (model, record) = run(data, &[], &stage, String::new(), None, rng).unwrap();
            assert!(
                record.log_likelihoods.is_sorted_by(|a, b| *a <= b + 1e-6),
                "{:?}",
                record.log_likelihoods
            );
            let first = model.mixtures.len() - STATES.len();
            for (pdf, (mean, deviation, staying)) in (first..).zip(STATES) {
                let (found, steps) = (&model.mixtures[pdf], model.transitions.all());
                let self_loop = steps
                    .iter()
                    .find(|step| step.pdf.0 as usize == pdf && step.is_self_loop())
                    .unwrap();
                assert!(
                    found.means().iter().zip(mean).all(|(found, mean)| (found - mean).abs() < 0.1),
                    "{found:?}"
                );
                assert!(
                    found
                        .precisions
                        .iter()
                        .all(|precision| (precision.powf(-0.5) - deviation).abs() < 0.07),
                    "{found:?}"
                );
                assert!((f64::from(-self_loop.cost).exp() - staying).abs() < 0.04, "{self_loop:?}");
            }
        }
    }
}
