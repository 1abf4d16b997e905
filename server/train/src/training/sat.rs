//! Speaker-adaptive training: Gaussians for features that each speaker's own transform has moved, and their twins
//! for the first pass, which has no transform yet.

use ndarray::Array2;
use otolith_acoustic::{
    FmllrStatistics, Mixture, MixtureStatistics, Moments, PdfScorer, PdfScorers, SILENCE_WEIGHT,
    Share, Transform, expand_frames,
};
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::TrainError;
use super::gather::{Data, Path, row};
use super::tying::sum;
use crate::corpus::group_by;

/// A speaker's transform is estimated on at most this many frames.
const MOST_FRAMES: f32 = 30_000.0;

/// A better transform for each voice in the data, and what they add to a frame's log-likelihood on average.
pub(super) fn transforms(
    data: Data,
    model: &Parameters,
    mixtures: &[Mixture],
    paths: &[Path],
) -> Result<(Vec<Option<Transform>>, f64), TrainError> {
    let (mut is_speech, dimension) = (vec![false; mixtures.len()], model.context.dimension());
    let speech = data.inventory.speech_phones();
    model
        .transitions
        .all()
        .iter()
        .for_each(|step| is_speech[step.pdf.0 as usize] |= speech.contains(&step.phone));
    let spoken = mixtures.iter().zip(&is_speech).filter(|(_, is_speech)| **is_speech);
    let prior = FmllrStatistics::expected(dimension, spoken.map(|(mixture, _)| mixture));
    let (scorers, unmoved) = (PdfScorers::new(mixtures, &[]), Data { transforms: &[], ..data });
    let voice_of = |place: usize| data.store.items[data.items[place]].voice;
    let estimate = |places: Vec<usize>| {
        let mut statistics = FmllrStatistics::new(dimension);
        for &place in &places {
            if statistics.frames >= MOST_FRAMES {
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
                .split(&expand_frames(data.features(place, &model.context)?.view()), &shares);
            statistics.add_frames(
                unmoved.features(place, &model.context)?.view(),
                &posteriors,
                mixtures,
            );
        }
        let frames: usize = places.iter().map(|&place| paths[place].len()).sum();
        Ok((voice_of(places[0]), statistics.estimate(&prior, 0.0), frames as f64))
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
    let mut sums = Vec::from_iter(scorers.iter().map(MixtureStatistics::new));
    let work = |place: usize, features: Array2<f32>| {
        let transform = data.transforms[data.store.items[data.items[place]].voice].as_ref();
        let moved =
            transform.expect("each voice of the data has a transform").apply(features.view());
        [moved, features].map(|it| expand_frames(it.view()))
    };
    Data { transforms: &[], progress: &(), ..data }.for_batches(&model.context, work, |batch| {
        for (place, [moved, unmoved]) in batch {
            for (frame, &id) in paths[place].iter().enumerate() {
                let pdf = model.transitions[id].pdf.0 as usize;
                sums[pdf].add_twin(&scorers[pdf], row(&moved, frame), row(&unmoved, frame), 1.0);
            }
        }
    })?;
    let totals: Vec<Moments> = sums.iter().map(MixtureStatistics::total).collect();
    let (floors, mut mixtures) =
        (sum(model.context.dimension(), &totals).variance_floors(), model.mixtures.clone());
    mixtures
        .iter_mut()
        .zip(sums)
        .for_each(|(mixture, sums)| sums.update(mixture, &floors, smoothing));
    Ok(mixtures)
}
