//! Linear transforms of the features: LDA, and MLLT by Gales's row-by-row update for semi-tied covariances.

use nalgebra::DMatrix;
use ndarray::{Array2, Axis};
use otolith_acoustic::{Mixture, PdfScorer, Transitions, expand_frames};
use otolith_recognizer::authoring::Parameters;
use otolith_signal::features::Context;

use super::TrainError;
use super::gather::{Data, Path, row};

/// This share of the mean variance is added to each, so that a constant feature does no harm.
const RIDGE: f64 = 1e-6;
const MLLT_SWEEPS: usize = 20;
/// MLLT has few parameters and dear statistics, so it is estimated on this much speech.
const MLLT_MINUTES: f64 = 30.0;
/// A Gaussian with less of a frame is left out of MLLT's statistics.
const LEAST_POSTERIOR: f32 = 0.05;

pub(super) fn degenerate() -> TrainError {
    TrainError::new(
        "the features hardly vary, so no transform can be estimated: is there speech in the audio?",
    )
}

pub(super) fn to_dense(matrix: &Array2<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[[row, column]])
}

pub(super) fn from_dense(matrix: &DMatrix<f64>) -> Array2<f32> {
    Array2::from_shape_fn(matrix.shape(), |place| matrix[place] as f32)
}

pub(super) fn with_ridge(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.nrows();
    DMatrix::identity(size, size) * (RIDGE * matrix.trace() / size as f64) + matrix
}

/// The projection of spliced frames that best tells pdfs apart. Within a pdf, its output has unit variance.
pub(super) fn lda(
    data: Data,
    transitions: &Transitions,
    pdfs: usize,
    paths: &[Path],
    splice: usize,
    dimension: usize,
) -> Result<Context, TrainError> {
    let (cepstra, span) = (data.store.front_end.dimension(), 2 * splice + 1);
    let projection = |matrix: &Array2<f32>| {
        Context::projection(cepstra, splice, splice, matrix).map_err(TrainError::new)
    };
    let width = cepstra * span;
    let (mut scatter, mut sums, mut counts) = (
        Array2::<f64>::zeros((width, width)),
        Array2::<f64>::zeros((pdfs, width)),
        vec![0.0; pdfs],
    );
    let work = |_, frames: Array2<f32>| (frames.t().dot(&frames), frames);
    data.for_batches(&projection(&Array2::eye(width))?, work, |batch| {
        for (place, (own, frames)) in
            batch.into_iter().filter(|(place, _)| !paths[*place].is_empty())
        {
            scatter.zip_mut_with(&own, |sum, &value| *sum += f64::from(value));
            for (frame, &id) in frames.rows().into_iter().zip(&paths[place]) {
                let pdf = transitions[id].pdf.0 as usize;
                sums.row_mut(pdf).zip_mut_with(&frame, |sum, &value| *sum += f64::from(value));
                counts[pdf] += 1.0;
            }
        }
    })?;
    let total: f64 = counts.iter().sum();
    let mean = sums.sum_axis(Axis(0)).insert_axis(Axis(1)) / total;
    let class_means =
        &sums / &ndarray::aview1(&counts).mapv(|count| f64::max(count, 1.0)).insert_axis(Axis(1));
    let explained = sums.t().dot(&class_means) / total;
    let (within, between) =
        (to_dense(&(scatter / total - &explained)), to_dense(&(explained - mean.dot(&mean.t()))));

    let whitener = with_ridge(within)
        .cholesky()
        .and_then(|factor| factor.l().try_inverse())
        .ok_or_else(degenerate)?;
    let eigen = (&whitener * between * whitener.transpose())
        .try_symmetric_eigen(1e-12, 100_000)
        .ok_or_else(degenerate)?;
    let mut order: Vec<usize> = (0..width).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    projection(&from_dense(
        &(eigen.eigenvectors.select_columns(&order[..dimension]).transpose() * whitener),
    ))
}

/// The square transform under which the model's diagonal Gaussians fit best, and its log-determinant.
pub(super) fn mllt(
    data: Data,
    model: &Parameters,
    paths: &[Path],
) -> Result<(Array2<f32>, f64), TrainError> {
    let (dimension, scorers) =
        (model.context.dimension(), Vec::from_iter(model.mixtures.iter().map(PdfScorer::new)));
    let (means, pairs) = (
        Vec::from_iter(model.mixtures.iter().map(Mixture::means)),
        dimension * (dimension + 1) / 2,
    );
    // For each dimension, the scatter about the means weighted by that dimension's precisions: one triangle a row.
    let work = |place: usize, features: Array2<f32>| {
        let (frames, mut posteriors, mut residual) =
            (expand_frames(features.view()), Vec::new(), Vec::new());
        let (mut products, mut precisions, mut count) = (Vec::new(), Vec::new(), 0.0);
        for (frame, &id) in paths[place].iter().enumerate() {
            let (pdf, frame) = (model.transitions[id].pdf.0 as usize, row(&frames, frame));
            scorers[pdf].score(frame, &mut posteriors);
            for (gaussian, &posterior) in
                posteriors.iter().enumerate().filter(|(_, posterior)| **posterior > LEAST_POSTERIOR)
            {
                residual.clear();
                residual.extend(
                    means[pdf].row(gaussian).iter().zip(frame).map(|(mean, value)| value - mean),
                );
                (0..dimension).for_each(|late| {
                    products.extend(residual[..=late].iter().map(|early| early * residual[late]))
                });
                precisions.extend(
                    model.mixtures[pdf]
                        .precisions
                        .row(gaussian)
                        .iter()
                        .map(|precision| posterior * precision),
                );
                count += f64::from(posterior);
            }
        }
        let matrix = |values: Vec<f32>, columns| {
            Array2::from_shape_vec((values.len() / columns, columns), values)
                .expect("the rows are whole")
        };
        (matrix(precisions, dimension).t().dot(&matrix(products, pairs)), count)
    };
    let (mut triangles, mut count) = (Array2::<f64>::zeros((dimension, pairs)), 0.0);
    let quiet =
        Data { items: data.store.first_minutes(data.items, MLLT_MINUTES), progress: &(), ..data };
    quiet.for_batches(&model.context, work, |batch| {
        for (_, (own, frames)) in batch {
            triangles.zip_mut_with(&own, |sum, &value| *sum += f64::from(value));
            count += frames;
        }
    })?;

    let inverse = |triangle: ndarray::ArrayView1<f64>| {
        let scatter = DMatrix::from_fn(dimension, dimension, |a, b| {
            triangle[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)]
        });
        with_ridge(scatter).try_inverse()
    };
    let inverses = triangles
        .rows()
        .into_iter()
        .map(inverse)
        .collect::<Option<Vec<_>>>()
        .ok_or_else(degenerate)?;
    let mut transform = DMatrix::<f64>::identity(dimension, dimension);
    for (index, inverse) in (0..MLLT_SWEEPS).flat_map(|_| inverses.iter().enumerate()) {
        let cofactors =
            transform.clone().try_inverse().ok_or_else(degenerate)?.column(index).into_owned();
        let direction = inverse * &cofactors;
        transform
            .set_row(index, &(&direction * (count / direction.dot(&cofactors)).sqrt()).transpose());
    }
    let log_determinant =
        Some(transform.determinant().abs().ln()).filter(|value| value.is_finite());
    Ok((from_dense(&transform), log_determinant.ok_or_else(degenerate)?))
}
