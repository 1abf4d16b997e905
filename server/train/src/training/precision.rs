//! The start of a `precision` stage (Sim and Gales). A square basis becomes part of the features, which leaves diagonal
//! Gaussians. Any other basis is then built on those.

use nalgebra::DMatrix;
use ndarray::{Array2, s};
use otolith_acoustic::{FullStatistics, PdfScorer, Scatters, Structure};
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::TrainError;
use super::gather::{Data, Path, row};
use super::recipe::Stage;
use super::transforms::{degenerate, from_dense, to_dense};

/// A square basis changes which Gaussians hold the frames, so it is estimated this many times over.
pub(super) const ROUNDS: usize = 3;

/// One pass over the paths, for full covariances.
pub(super) fn scatters(
    data: Data,
    model: &Parameters,
    paths: &[Path],
    smoothing: f64,
) -> Result<Scatters, TrainError> {
    let (form, scorers) = (model.form(), Vec::from_iter(model.mixtures.iter().map(PdfScorer::new)));
    let mut sums = Vec::from_iter(model.mixtures.iter().map(FullStatistics::new));
    let expand = |_, features: Array2<f32>| form.expand_frames(features.view());
    data.for_batches(&model.context, expand, |batch| {
        let mut by_pdf = vec![Vec::new(); scorers.len()];
        for (place, frames) in &batch {
            for (frame, &id) in paths[*place].iter().enumerate() {
                by_pdf[model.transitions[id].pdf.0 as usize].push(row(frames, frame));
            }
        }
        (&mut sums, &scorers, by_pdf)
            .into_par_iter()
            .for_each(|(sums, scorer, frames)| sums.add_frames(scorer, frames.into_iter()));
    })?;
    Scatters::new(sums, &model.mixtures, smoothing).map_err(TrainError::new)
}

/// What a square basis has done to the features.
pub(super) struct Rotation {
    /// What it adds to a frame's log-likelihood. Zero for a projection, whose likelihoods do not compare.
    pub(super) log_determinant: f64,
    /// The old axes in the new features, unless some were projected away.
    old_axes: Option<DMatrix<f64>>,
}

/// STC or HLDA.
pub(super) fn rotate(
    data: Data,
    stage: &Stage,
    model: &mut Parameters,
    paths: &[Path],
) -> Result<Rotation, TrainError> {
    let (dimension, mut basis) = (model.context.dimension(), None);
    let kept = stage.project.unwrap_or(dimension);
    for _ in 0..ROUNDS {
        let scatters = scatters(data, model, paths, stage.smoothing)?;
        model.mixtures =
            scatters.square(kept - stage.shared, basis.as_deref()).map_err(TrainError::new)?;
        basis = model.form().basis().cloned();
    }
    let matrix = basis.as_ref().ok_or_else(degenerate)?.vectors().slice(s![..kept, ..]).to_owned();
    let projected = model.mixtures.iter().map(|mixture| mixture.projected(kept));
    model.mixtures = projected.collect::<Option<_>>().ok_or_else(degenerate)?;
    model.context = model.context.followed_by(&matrix);
    let square = Some(to_dense(&matrix.mapv(f64::from))).filter(|_| kept == dimension);
    Ok(Rotation {
        log_determinant: square.as_ref().map_or(0.0, |it| it.determinant().abs().ln()),
        old_axes: square.and_then(DMatrix::try_inverse),
    })
}

/// EMLLT, SPAM, and the forms of HLDA that keep every value of a mean. It does nothing if the stage asks for none.
pub(super) fn extend(
    data: Data,
    stage: &Stage,
    model: &mut Parameters,
    paths: &[Path],
    rotation: &Rotation,
) -> Result<(), TrainError> {
    let least = model.context.dimension() + stage.axes;
    let structure = Structure {
        given: match &rotation.old_axes {
            Some(axes) => from_dense(&axes.rows(0, stage.axes).into_owned()),
            None => Array2::default((0, 0)),
        },
        stacked: stage.bases.map_or(0, |bases| bases - least),
        shared: stage.shared,
        runs: stage.coefficients,
    };
    if stage.axes + structure.stacked + stage.shared > 0
        || structure.runs.is_some()
        || stage.update_vectors
    {
        let scatters = scatters(data, model, paths, stage.smoothing)?;
        model.mixtures = scatters.extend(&structure).map_err(TrainError::new)?;
    }
    Ok(())
}
