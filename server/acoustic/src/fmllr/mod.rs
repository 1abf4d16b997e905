//! Feature-space MLLR: the affine map of a speaker's features that a model finds likeliest (Gales, 1998).
//!
//! A few seconds cannot determine a full matrix. So the statistics also count frames of the model's own, for which
//! no change is best, and fewer of them as speech comes in. A scale and a shift for each value are found first, with
//! a smaller share of such frames, and the full matrix starts from there.

mod objective;

use nalgebra::DMatrix;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

use crate::precision::triangle;
use crate::{Basis, Form, Mixture, Posterior};
use objective::Objective;

/// What a frame of silence should count, since it tells of the line and not of the voice.
pub const SILENCE_WEIGHT: f32 = 0.01;
/// The model's own frames: with no speech, and with any amount. They halve at this many frames of speech.
const PRIOR_FRAMES: (f64, f64) = (1200.0, 30.0);
const HALVING_FRAMES: f64 = 500.0;
/// The diagonal's share of those frames, and of those that caution adds.
const DIAGONAL_SHARES: (f64, f64) = (0.1, 0.3);
/// The most pdfs that the prior of a model on a basis is made from.
const PRIOR_SAMPLE: usize = 400;
/// The frames whose products are summed at once.
const BLOCK: usize = 128;

/// A row for each value, with its offset last.
#[derive(Clone, Debug, PartialEq)]
pub struct Transform(Array2<f32>);

impl Transform {
    pub fn identity(dimension: usize) -> Self {
        Self(Array2::from_shape_fn((dimension, dimension + 1), |(row, column)| {
            f32::from(row == column)
        }))
    }

    /// None unless it has that shape, and numbers in range.
    pub fn new(matrix: Array2<f32>) -> Option<Self> {
        let is_sound =
            matrix.ncols() == matrix.nrows() + 1 && matrix.iter().all(|value| value.abs() < 1e4);
        is_sound.then_some(Self(matrix))
    }

    pub fn matrix(&self) -> &Array2<f32> {
        &self.0
    }

    /// Takes and gives a row for each frame.
    pub fn apply(&self, features: ArrayView2<f32>) -> Array2<f32> {
        features.dot(&self.0.slice(s![.., ..-1]).t()) + self.0.slice(s![.., -1])
    }

    /// For the sum of some frames, which ends in their count.
    pub(crate) fn apply_to_sum(&self, sum: ArrayView1<f32>) -> Array1<f32> {
        self.0.dot(&sum)
    }

    /// What it adds to the log-likelihood of each frame.
    pub fn log_determinant(&self) -> f64 {
        DMatrix::from_fn(self.0.nrows(), self.0.nrows(), |row, column| {
            f64::from(self.0[[row, column]])
        })
        .determinant()
        .abs()
        .ln()
    }
}

/// Sums over frames ξ = [x, 1].
#[derive(Clone, Debug, PartialEq)]
pub struct FmllrStatistics {
    pub frames: f32,
    /// Of ξ, weighted by each value of the precision times the mean.
    pub linear: Array2<f32>,
    /// Of the lower triangle of ξξᵀ, weighted by each coefficient of the precision.
    pub quadratic: Array2<f32>,
}

/// What one frame that a model drew itself would give on average.
pub struct TransformPrior(Objective);

impl TransformPrior {
    pub fn new<'a>(form: &Form, mixtures: impl Iterator<Item = &'a Mixture>) -> Self {
        let mut all = FmllrStatistics::new(form);
        match &form.basis {
            None => mixtures.for_each(|mixture| all.add_diagonal(mixture)),
            Some(basis) => {
                // Each covariance takes an inversion, so a sample stands for them all.
                let mixtures = Vec::from_iter(mixtures);
                for mixture in mixtures.iter().step_by(mixtures.len() / PRIOR_SAMPLE + 1) {
                    all.add_heaviest(basis, mixture);
                }
            }
        }
        Self(Objective::of(&all, form.basis.clone()))
    }
}

impl FmllrStatistics {
    pub fn new(form: &Form) -> Self {
        let dimension = form.dimension;
        Self {
            frames: 0.0,
            linear: Array2::zeros((dimension, dimension + 1)),
            quadratic: Array2::zeros((form.coefficients(), triangle(dimension, dimension) + 1)),
        }
    }

    /// Whether the shapes agree, and all are numbers in range.
    pub fn is_sound(&self, form: &Form) -> bool {
        let dimension = form.dimension;
        self.linear.dim() == (dimension, dimension + 1)
            && self.quadratic.dim() == (form.coefficients(), triangle(dimension, dimension) + 1)
            && (0.0..1e20).contains(&self.frames)
            && self.linear.iter().chain(&self.quadratic).all(|value| value.abs() < 1e30)
    }

    /// Each Gaussian's mean, as a frame of its weight.
    fn add_means(&mut self, mixture: &Mixture) {
        let own = mixture.weights.iter().enumerate();
        let own =
            own.map(|(gaussian, &weight)| Posterior { frame: gaussian, pdf: 0, gaussian, weight });
        self.add_frames(
            mixture.means().view(),
            &Vec::from_iter(own),
            std::slice::from_ref(mixture),
        );
    }

    fn add_diagonal(&mut self, mixture: &Mixture) {
        self.add_means(mixture);
        let variances =
            (&mixture.precisions.t() * &mixture.weights).dot(&mixture.precisions.mapv(f32::recip));
        for ((row, value), variance) in variances.indexed_iter() {
            self.quadratic[[row, triangle(value, value)]] += variance;
        }
    }

    fn add_heaviest(&mut self, basis: &Basis, mixture: &Mixture) {
        let mut one = mixture.select(&[mixture.heaviest()]);
        let Some(covariance) = basis.covariance(&one.coefficients(0)) else { return };
        one.weights.fill(1.0);
        self.add_means(&one);
        let pairs =
            (0..covariance.nrows()).flat_map(|late| (0..=late).map(move |early| (late, early)));
        let packed = Array1::from_iter(pairs.map(|pair| covariance[pair] as f32));
        for (mut sums, &coefficient) in self.quadratic.rows_mut().into_iter().zip(&one.precisions) {
            sums.slice_mut(s![..packed.len()]).scaled_add(coefficient, &packed);
        }
    }

    /// The `features` are as they were before any transform. The posteriors are in order of frame.
    pub fn add_frames(
        &mut self,
        features: ArrayView2<f32>,
        posteriors: &[Posterior],
        mixtures: &[Mixture],
    ) {
        let (dimension, width) = self.linear.dim();
        let frames = Vec::from_iter(posteriors.chunk_by(|a, b| a.frame == b.frame));
        for block in frames.chunks(BLOCK) {
            let [mut means, mut precisions] =
                [dimension, self.quadratic.nrows()].map(|it| Array2::zeros((block.len(), it)));
            let (mut extended, mut products) =
                (Vec::new(), Vec::with_capacity(block.len() * self.quadratic.ncols()));
            for (row, own) in block.iter().enumerate() {
                for &Posterior { pdf, gaussian, weight, .. } in *own {
                    means
                        .row_mut(row)
                        .scaled_add(weight, &mixtures[pdf].means_times_precisions.row(gaussian));
                    precisions
                        .row_mut(row)
                        .scaled_add(weight, &mixtures[pdf].precisions.row(gaussian));
                    self.frames += weight;
                }
                extended.extend(features.row(own[0].frame).iter().chain([&1.0]));
                let frame: &[f32] = &extended[row * width..];
                for (late, value) in frame.iter().enumerate() {
                    products.extend(frame[..=late].iter().map(|early| early * value));
                }
            }
            for (weights, values, sums) in
                [(means, extended, &mut self.linear), (precisions, products, &mut self.quadratic)]
            {
                let values = ArrayView2::from_shape((block.len(), sums.ncols()), &values);
                general_mat_mul(1.0, &weights.t(), &values.expect("the rows are whole"), 1.0, sums);
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.frames += other.frames;
        self.linear += &other.linear;
        self.quadratic += &other.quadratic;
    }

    /// Makes all that has been heard weigh no more than so many frames.
    pub fn fade_to(&mut self, frames: f32) {
        let kept = (frames / self.frames).min(1.0);
        self.frames *= kept;
        self.linear *= kept;
        self.quadratic *= kept;
    }

    /// A transform bends around the sounds that it was estimated on, which can harm the others. With a `caution` of 1,
    /// the model's own frames weigh at least as much as the speech.
    pub fn estimate(&self, TransformPrior(prior): &TransformPrior, caution: f64) -> Transform {
        let own = Objective::of(self, prior.basis.clone());
        let usual = PRIOR_FRAMES.0 / (1.0 + (own.frames / HALVING_FRAMES).powi(2)) + PRIOR_FRAMES.1;
        let added = caution * own.frames;
        let (diagonal, full) =
            (DIAGONAL_SHARES.0 * usual + DIAGONAL_SHARES.1 * added, usual + added);
        let best = || {
            let first = own.with(prior, diagonal).best_diagonal()?;
            let map = own.after(&first).with(prior, full).best_full()? * first;
            Transform::new(Array2::from_shape_fn(self.linear.dim(), |place| map[place] as f32))
        };
        best().unwrap_or_else(|| Transform::identity(self.linear.nrows()))
    }

    /// The place of the likeliest of some transforms.
    pub fn choose(&self, TransformPrior(prior): &TransformPrior, choices: &[Transform]) -> usize {
        let objective = Objective::of(self, prior.basis.clone()).with(prior, PRIOR_FRAMES.1);
        let values = choices.iter().map(|choice| objective.value(choice)).enumerate();
        values.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use rand::prelude::*;

    use super::*;

    /// Frames that are drawn from three Gaussians, and then moved by `speaker`.
    fn statistics(
        speaker: &Transform,
        count: usize,
    ) -> (FmllrStatistics, TransformPrior, Array2<f32>) {
        let (means, precisions) = (
            array![[2.0, 0.0], [-2.0, 1.0], [0.0, -3.0]],
            array![[1.0, 4.0], [2.0, 1.0], [0.5, 2.0]],
        );
        let mixtures =
            [Mixture::diagonal(Array1::from_elem(3, 1.0 / 3.0), &means * &precisions, precisions)];
        let rng = &mut StdRng::seed_from_u64(1);
        let usual = Array2::from_shape_fn((count, 2), |(frame, value)| {
            let noise = (0..12).map(|_| rng.random::<f32>()).sum::<f32>() - 6.0;
            means[[frame % 3, value]]
                + noise / f32::sqrt(mixtures[0].precisions[[frame % 3, value]])
        });
        let posteriors =
            (0..count).map(|frame| Posterior { frame, pdf: 0, gaussian: frame % 3, weight: 1.0 });
        let (mut own, heard) =
            (FmllrStatistics::new(&Form::diagonal(2)), speaker.apply(usual.view()));
        own.add_frames(heard.view(), &Vec::from_iter(posteriors), &mixtures);
        (own, TransformPrior::new(&Form::diagonal(2), mixtures.iter()), heard)
    }

    fn distance(a: &Array2<f32>, b: &Array2<f32>) -> f32 {
        (a - b).iter().fold(0.0, |most, value| value.abs().max(most))
    }

    #[test]
    fn a_planted_transform_is_undone() {
        let (own, prior, _) =
            statistics(&Transform(array![[2.0, 1.0, 3.0], [0.0, 0.5, -1.0]]), 30_000);
        let found = own.estimate(&prior, 0.0);
        assert!(
            distance(found.matrix(), &array![[0.5, -1.0, -2.5], [0.0, 2.0, 2.0]]) < 0.03,
            "{found:?}"
        );
        assert!(found.log_determinant().abs() < 0.02);
    }

    #[test]
    fn no_speech_changes_nothing_and_little_speech_changes_little() {
        let (own, prior, heard) =
            statistics(&Transform(array![[1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]), 3);
        let unmoved = FmllrStatistics::new(&Form::diagonal(2)).estimate(&prior, 0.0);
        assert!(distance(unmoved.matrix(), Transform::identity(2).matrix()) < 1e-5, "{unmoved:?}");
        let moved = distance(&own.estimate(&prior, 0.0).apply(heard.view()), &heard);
        assert!((0.01..0.3).contains(&moved), "{moved}");
    }
}
