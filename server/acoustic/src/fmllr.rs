//! Feature-space MLLR: the affine map of a speaker's features that a model finds likeliest (Gales, 1998).
//!
//! A few seconds cannot determine a full matrix. So the statistics also count frames of the model's own, for which
//! no change is best, and fewer of them as speech comes in. A scale and a shift for each value are found first, with
//! a smaller share of such frames, and the full matrix starts from there.

use nalgebra::{DMatrix, DVector};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

use crate::{Mixture, Posterior};

/// What a frame of silence should count, since it tells of the line and not of the voice.
pub const SILENCE_WEIGHT: f32 = 0.01;
/// The model's own frames: with no speech, and with any amount. They halve at this many frames of speech.
const PRIOR_FRAMES: (f64, f64) = (1200.0, 30.0);
const HALVING_FRAMES: f64 = 500.0;
/// The diagonal's share of those frames, and of those that caution adds.
const DIAGONAL_SHARES: (f64, f64) = (0.1, 0.3);
const SWEEPS: usize = 20;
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

/// Sums over frames ξ = [x, 1]. Each has a row for each value i.
#[derive(Clone, Debug, PartialEq)]
pub struct FmllrStatistics {
    pub frames: f32,
    /// Of ξ, weighted by μᵢ/σᵢ².
    pub linear: Array2<f32>,
    /// Of the lower triangle of ξξᵀ, weighted by 1/σᵢ².
    pub quadratic: Array2<f32>,
}

fn triangle(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

/// The function to maximise: frames · log|A| + Σᵢ (wᵢ·kᵢ − ½ wᵢGᵢwᵢᵀ).
struct Objective {
    frames: f64,
    rows: Vec<(DVector<f64>, DMatrix<f64>)>,
}

/// The best row, given its cofactors and the inverse of its G. It keeps the determinant positive.
fn best_row(
    frames: f64,
    linear: &DVector<f64>,
    inverse: &DMatrix<f64>,
    cofactors: &DVector<f64>,
) -> DVector<f64> {
    let direction = inverse * cofactors;
    let (a, b) = (direction.dot(cofactors), direction.dot(linear));
    direction * (((b * b + 4.0 * a * frames).sqrt() - b) / (2.0 * a)) + inverse * linear
}

impl Objective {
    fn of(statistics: &FmllrStatistics) -> Self {
        let width = statistics.linear.ncols();
        let row = |(linear, quadratic): (ArrayView1<f32>, ArrayView1<f32>)| {
            (
                DVector::from_fn(width, |place, _| linear[place].into()),
                DMatrix::from_fn(width, width, |a, b| quadratic[triangle(a, b)].into()),
            )
        };
        let rows = statistics.linear.rows().into_iter().zip(statistics.quadratic.rows());
        Self { frames: statistics.frames.into(), rows: rows.map(row).collect() }
    }

    fn with(&self, prior: &Self, frames: f64) -> Self {
        let (weight, both) = (frames / prior.frames, self.rows.iter().zip(&prior.rows));
        let rows =
            both.map(|(own, other)| (&own.0 + &other.0 * weight, &own.1 + &other.1 * weight));
        Self { frames: self.frames + frames, rows: rows.collect() }
    }

    /// As if ξ had been multiplied by `map`.
    fn after(&self, map: &DMatrix<f64>) -> Self {
        let rows = self
            .rows
            .iter()
            .map(|(linear, quadratic)| (map * linear, map * quadratic * map.transpose()));
        Self { frames: self.frames, rows: rows.collect() }
    }

    /// This and the next give a square map of ξ, whose last row keeps the 1.
    fn best_diagonal(&self) -> Option<DMatrix<f64>> {
        let last = self.rows.len();
        let mut map = DMatrix::identity(last + 1, last + 1);
        for (value, (linear, quadratic)) in self.rows.iter().enumerate() {
            let own = &[value, last];
            let inverse = quadratic.select_rows(own).select_columns(own).try_inverse()?;
            let row = best_row(
                self.frames,
                &linear.select_rows(own),
                &inverse,
                &DVector::from_vec(vec![1.0, 0.0]),
            );
            (map[(value, value)], map[(value, last)]) = (row[0], row[1]);
        }
        Some(map)
    }

    fn best_full(&self) -> Option<DMatrix<f64>> {
        let size = self.rows.len() + 1;
        let inverses = self.rows.iter().map(|row| Some(row.1.clone().cholesky()?.inverse()));
        let inverses: Vec<_> = inverses.collect::<Option<_>>()?;
        let (mut map, mut unmap) = (DMatrix::identity(size, size), DMatrix::identity(size, size));
        for (value, inverse) in (0..SWEEPS).flat_map(|_| inverses.iter().enumerate()) {
            let cofactors = unmap.column(value).into_owned();
            let row = best_row(self.frames, &self.rows[value].0, inverse, &cofactors);
            // One row changes, so the inverse follows by Sherman and Morrison's formula.
            let change = unmap.tr_mul(&(&row - map.row(value).transpose()));
            unmap.ger(-1.0 / (1.0 + change[value]), &cofactors, &change, 1.0);
            map.set_row(value, &row.transpose());
        }
        Some(map)
    }
}

impl FmllrStatistics {
    pub fn new(dimension: usize) -> Self {
        Self {
            frames: 0.0,
            linear: Array2::zeros((dimension, dimension + 1)),
            quadratic: Array2::zeros((dimension, triangle(dimension, dimension) + 1)),
        }
    }

    /// Whether the shapes agree, and all are numbers in range.
    pub fn is_sound(&self, dimension: usize) -> bool {
        self.linear.dim() == (dimension, dimension + 1)
            && self.quadratic.dim() == (dimension, triangle(dimension, dimension) + 1)
            && (0.0..1e20).contains(&self.frames)
            && self.linear.iter().chain(&self.quadratic).all(|value| value.abs() < 1e30)
    }

    /// What one frame that is drawn from each of these mixtures would give on average.
    pub fn expected<'a>(dimension: usize, mixtures: impl Iterator<Item = &'a Mixture>) -> Self {
        let mut all = Self::new(dimension);
        let mut variances = Array2::<f32>::zeros((dimension, dimension));
        for mixture in mixtures {
            let own = mixture.weights.iter().enumerate();
            let own = own.map(|(gaussian, &weight)| Posterior {
                frame: gaussian,
                pdf: 0,
                gaussian,
                weight,
            });
            all.add_frames(
                mixture.means().view(),
                &Vec::from_iter(own),
                std::slice::from_ref(mixture),
            );
            let weighted = &mixture.precisions.t() * &mixture.weights;
            general_mat_mul(
                1.0,
                &weighted,
                &mixture.precisions.mapv(f32::recip),
                1.0,
                &mut variances,
            );
        }
        for ((row, value), variance) in variances.indexed_iter() {
            all.quadratic[[row, triangle(value, value)]] += variance;
        }
        all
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
                [(); 2].map(|()| Array2::zeros((block.len(), dimension)));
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

    /// `prior` is [`Self::expected`] of the model. A transform bends around the sounds that it was estimated on,
    /// which can harm the others. With a `caution` of 1, the model's own frames weigh at least as much as the speech.
    pub fn estimate(&self, prior: &Self, caution: f64) -> Transform {
        let (own, prior) = (Objective::of(self), Objective::of(prior));
        let usual = PRIOR_FRAMES.0 / (1.0 + (own.frames / HALVING_FRAMES).powi(2)) + PRIOR_FRAMES.1;
        let added = caution * own.frames;
        let (diagonal, full) =
            (DIAGONAL_SHARES.0 * usual + DIAGONAL_SHARES.1 * added, usual + added);
        let best = || {
            let first = own.with(&prior, diagonal).best_diagonal()?;
            let map = own.after(&first).with(&prior, full).best_full()? * first;
            Transform::new(Array2::from_shape_fn(self.linear.dim(), |place| map[place] as f32))
        };
        best().unwrap_or_else(|| Transform::identity(self.linear.nrows()))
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
    ) -> (FmllrStatistics, FmllrStatistics, Array2<f32>) {
        let (means, precisions) = (
            array![[2.0, 0.0], [-2.0, 1.0], [0.0, -3.0]],
            array![[1.0, 4.0], [2.0, 1.0], [0.5, 2.0]],
        );
        let mixtures = [Mixture {
            weights: Array1::from_elem(3, 1.0 / 3.0),
            means_times_precisions: &means * &precisions,
            precisions,
        }];
        let rng = &mut StdRng::seed_from_u64(1);
        let usual = Array2::from_shape_fn((count, 2), |(frame, value)| {
            let noise = (0..12).map(|_| rng.random::<f32>()).sum::<f32>() - 6.0;
            means[[frame % 3, value]]
                + noise / f32::sqrt(mixtures[0].precisions[[frame % 3, value]])
        });
        let posteriors =
            (0..count).map(|frame| Posterior { frame, pdf: 0, gaussian: frame % 3, weight: 1.0 });
        let (mut own, heard) = (FmllrStatistics::new(2), speaker.apply(usual.view()));
        own.add_frames(heard.view(), &Vec::from_iter(posteriors), &mixtures);
        (own, FmllrStatistics::expected(2, mixtures.iter()), heard)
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
        let unmoved = FmllrStatistics::new(2).estimate(&prior, 0.0);
        assert!(distance(unmoved.matrix(), Transform::identity(2).matrix()) < 1e-5, "{unmoved:?}");
        let moved = distance(&own.estimate(&prior, 0.0).apply(heard.view()), &heard);
        assert!((0.01..0.3).contains(&moved), "{moved}");
    }
}
