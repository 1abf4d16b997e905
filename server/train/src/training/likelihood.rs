//! The passes of a stage that trains by maximum likelihood.

use otolith_acoustic::{MixtureStatistics, Transitions, fit, variance_floors};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use rand::prelude::*;
use rayon::prelude::*;

use super::gather::{Alignments, Data, Sums};
use super::recipe::{Stage, StageKind};
use super::sizes::{self, gaussian_count};
use super::stage::Record;
use super::start::Start;
use super::{TrainError, precision, sat, transforms, vtln};

/// Mixtures grow during this share of a stage's passes, and settle during the rest.
const GROWING_SHARE: f64 = 0.7;
const LEAST_TRANSITION_PROBABILITY: f64 = 0.01;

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

pub(super) fn maximise(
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
        _ => usize::from(is_adaptive || stage.update_vectors),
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
    let usual = stage.gaussians.unwrap_or_else(|| sizes::gaussians_for(data));
    let Start { mut model, mut paths, mut transforms, mut of_speakers, mut of_features } =
        match previous {
            Some(previous) => Start::after(previous, data, stage, is_adaptive, usual)?,
            None => Start::flat(data, stage.deltas)?,
        };
    let (first_count, target) = (gaussian_count(&model), sizes::target(stage, &model, usual));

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
            (_, kind) if kind.grows_tree() && pass == 0 => Alignments::Keep,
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
            sizes::split(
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
