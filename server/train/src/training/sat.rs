//! Speaker-adaptive training: Gaussians for features that each speaker's own transform has moved, and their twins
//! for the first pass, which has no transform yet.

use ndarray::Array2;
use otolith_acoustic::{
    FmllrStatistics, Mixture, MixtureStatistics, PdfScorer, PdfScorers, SILENCE_WEIGHT, Share,
    Transform, TransformPrior, fit, variance_floors,
};
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::TrainError;
use super::gather::{Data, Path, row};
use crate::corpus::group_by;

/// A speaker's transform is estimated on at most this many frames, and a warp on this many.
const MOST_FRAMES: [f32; 2] = [30_000.0, 3000.0];
/// A transform changes which Gaussians hold the frames, so one that starts from nothing is estimated this often.
const ROUNDS: usize = 3;

/// By voice, and what they add to a frame's log-likelihood on average.
pub(super) type Transforms = (Vec<Option<Transform>>, f64);

pub(super) fn settled_transforms(
    data: Data,
    model: &Parameters,
    mixtures: &[Mixture],
    paths: &[Path],
) -> Result<Transforms, TrainError> {
    (0..ROUNDS).try_fold(Transforms::default(), |last, _| {
        transforms(Data { transforms: &last.0, ..data }, model, mixtures, paths)
    })
}

/// A better transform for each voice in the data: one of the model's warps, if it has any.
pub(super) fn transforms(
    data: Data,
    model: &Parameters,
    mixtures: &[Mixture],
    paths: &[Path],
) -> Result<Transforms, TrainError> {
    let (mut is_speech, form) = (vec![false; mixtures.len()], model.form());
    let speech = data.inventory.speech_phones();
    model
        .transitions
        .all()
        .iter()
        .for_each(|step| is_speech[step.pdf.0 as usize] |= speech.contains(&step.phone));
    let spoken = mixtures.iter().zip(&is_speech).filter(|(_, is_speech)| **is_speech);
    let prior = TransformPrior::new(&form, spoken.map(|(mixture, _)| mixture));
    let (scorers, unmoved) = (PdfScorers::new(mixtures, &[]), Data { transforms: &[], ..data });
    let voice_of = |place: usize| data.store.items[data.items[place]].voice;
    let estimate = |places: Vec<usize>| {
        let mut statistics = FmllrStatistics::new(&form);
        for &place in &places {
            if statistics.frames >= MOST_FRAMES[usize::from(!model.warps.is_empty())] {
                break;
            }
            let share = |(frame, &id): (usize, &_)| {
                let pdf = model.transitions[id].pdf;
                Share {
                    frame,
                    pdf,
                    weight: if is_speech[pdf.0 as usize] { 1.0 } else { SILENCE_WEIGHT },
                }
            };
            let shares = Vec::from_iter(paths[place].iter().enumerate().map(share));
            let posteriors = scorers
                .split(&scorers.expand(data.features(place, &model.context)?.view()), &shares);
            statistics.add_frames(
                unmoved.features(place, &model.context)?.view(),
                &posteriors,
                mixtures,
            );
        }
        let frames: usize = places.iter().map(|&place| paths[place].len()).sum();
        let transform = match &model.warps[..] {
            [] => statistics.estimate(&prior, 0.0),
            warps => warps[statistics.choose(&prior, warps)].clone(),
        };
        Ok((voice_of(places[0]), transform, frames as f64))
    };
    let voices = group_by((0..paths.len()).map(|place| (voice_of(place), place)));
    let found: Vec<_> = voices.into_par_iter().map(estimate).collect::<std::io::Result<_>>()?;
    let (mut all, mut gain, mut total) = (Vec::new(), 0.0, 0.0);
    for (voice, transform, frames) in found {
        (gain, total) = (gain + frames * transform.log_determinant(), total + frames);
        all.resize(all.len().max(voice + 1), None);
        all[voice] = Some(transform);
    }
    Ok((all, gain / total))
}

/// Each Gaussian keeps the frames that it has after their transforms, and is fitted to them as they were before.
pub(super) fn first_pass(
    data: Data,
    model: &Parameters,
    paths: &[Path],
    smoothing: f64,
) -> Result<Vec<Mixture>, TrainError> {
    let scorers = Vec::from_iter(model.mixtures.iter().map(PdfScorer::new));
    let mut sums = Vec::from_iter(model.mixtures.iter().map(MixtureStatistics::new));
    let work = |place: usize, features: Array2<f32>| {
        let transform = data.transforms[data.store.items[data.items[place]].voice].as_ref();
        let moved =
            transform.expect("each voice of the data has a transform").apply(features.view());
        [moved, features].map(|it| model.form().expand_frames(it.view()))
    };
    Data { transforms: &[], progress: &(), ..data }.for_batches(&model.context, work, |batch| {
        for (place, [moved, unmoved]) in batch {
            for (frame, &id) in paths[place].iter().enumerate() {
                let pdf = model.transitions[id].pdf.0 as usize;
                sums[pdf].add_twin(&scorers[pdf], row(&moved, frame), row(&unmoved, frame), 1.0);
            }
        }
    })?;
    let mut mixtures = model.mixtures.clone();
    let estimates =
        Vec::from_iter(sums.iter().zip(&mixtures).map(|(sums, it)| sums.likeliest(it, smoothing)));
    // Twice, since coefficients on a basis take only a few sweeps at a time.
    (0..2).for_each(|_| fit(&mut mixtures, &estimates, &variance_floors(&sums)));
    Ok(mixtures)
}
