//! Statistics of one pdf, and the mixture that they estimate.
//!
//! A frame is expanded to [x, x², 1]. A Gaussian's log-likelihood is a dot product with that, and its
//! statistics are a weighted sum of it.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use crate::Mixture;
use crate::kernel::rows::{ROW_LANES, row_dots};

/// A Gaussian this far behind its mixture's best, in log-likelihood, gets no share of a frame.
const NEGLIGIBLE: f32 = 10.0;
/// A Gaussian with fewer frames keeps its mean and variance.
const LEAST_FRAMES: f64 = 5.0;
const LEAST_WEIGHT: f64 = 1e-5;
/// The halves of a split Gaussian start this many deviations from its mean, over all dimensions together.
/// A longer step would part them sooner, but would cost more likelihood than a pass gains.
const SPLIT_STEP: f32 = 0.55;

fn padded(dimension: usize) -> usize {
    (2 * dimension + 1).next_multiple_of(ROW_LANES)
}

/// A row for each row of `features`.
pub fn expand_frames(features: ArrayView2<f32>) -> Array2<f32> {
    let (dimension, mut values) =
        (features.ncols(), Vec::with_capacity(features.nrows() * padded(features.ncols())));
    let features = features.as_standard_layout();
    for frame in features.as_slice().unwrap_or_default().chunks_exact(dimension) {
        values.extend_from_slice(frame);
        values.extend(frame.iter().map(|value| value * value));
        values.push(1.0);
        values.resize(values.len().next_multiple_of(ROW_LANES), 0.0);
    }
    Array2::from_shape_vec((features.nrows(), padded(dimension)), values)
        .expect("each row is padded alike")
}

/// One pdf, laid out to score one expanded frame at a time.
pub struct PdfScorer {
    dimension: usize,
    rows: Vec<f32>,
}

impl PdfScorer {
    pub fn new(mixture: &Mixture) -> Self {
        let (linear, dimension, mut rows) =
            (mixture.linear(), mixture.precisions.ncols(), Vec::new());
        for (coefficients, &constant) in
            linear.coefficients.rows().into_iter().zip(&linear.constants)
        {
            rows.extend(coefficients.iter().chain([&constant]));
            rows.resize(rows.len().next_multiple_of(ROW_LANES), 0.0);
        }
        Self { dimension, rows }
    }

    /// Returns the log-likelihood, and fills `posteriors` with each Gaussian's share of it.
    pub fn score(&self, frame: &[f32], posteriors: &mut Vec<f32>) -> f32 {
        posteriors.clear();
        row_dots(&self.rows, frame, posteriors);
        let (best, mut total) = (posteriors.iter().copied().fold(f32::MIN, f32::max), 0.0);
        for score in posteriors.iter_mut() {
            *score = if *score > best - NEGLIGIBLE { (*score - best).exp() } else { 0.0 };
            total += *score;
        }
        let share = total.recip();
        posteriors.iter_mut().for_each(|posterior| *posterior *= share);
        best + total.ln()
    }
}

/// The weighted sum of some expanded frames.
#[derive(Clone, Debug, PartialEq)]
pub struct Moments(Vec<f64>);

impl Moments {
    pub fn new(dimension: usize) -> Self {
        Self(vec![0.0; 2 * dimension + 1])
    }

    pub fn add_frame(&mut self, frame: &[f32], weight: f32) {
        self.0.iter_mut().zip(frame).for_each(|(sum, value)| *sum += f64::from(weight * value));
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, value)| *sum += weight * value);
    }

    pub fn dimension(&self) -> usize {
        self.0.len() / 2
    }

    pub fn count(&self) -> f64 {
        self.0[self.0.len() - 1]
    }

    fn means_and_variances(&self) -> impl Iterator<Item = (f64, f64)> {
        let (share, (sums, squares)) = (self.count().recip(), self.0.split_at(self.dimension()));
        sums.iter()
            .zip(squares)
            .map(move |(sum, square)| (sum * share, square * share - (sum * share).powi(2)))
    }

    /// The least variances for a model of these frames: a share of their own, and never zero.
    pub fn variance_floors(&self) -> Vec<f64> {
        self.means_and_variances().map(|(_, variance)| (0.005 * variance).max(1e-8)).collect()
    }

    /// Of these frames, under the Gaussian that fits them best.
    pub fn log_likelihood(&self, floors: &[f64]) -> f64 {
        if self.count() <= 0.0 {
            return 0.0;
        }
        // Logarithms are slow, so one serves as many variances as can be multiplied safely.
        let (mut product, mut sum) = (1.0, 0.0);
        for ((_, variance), floor) in self.means_and_variances().zip(floors) {
            product *= variance.max(*floor);
            if !(1e-200..1e200).contains(&product) {
                (product, sum) = (1.0, sum + f64::ln(product));
            }
        }
        -0.5 * self.count() * (sum + product.ln() + self.dimension() as f64 * (1.0 + TAU.ln()))
    }

    /// One Gaussian. There must be some frames.
    pub fn to_mixture(&self, floors: &[f64]) -> Mixture {
        let shape = (1, self.dimension());
        let mut mixture = Mixture {
            weights: Array1::ones(1),
            means_times_precisions: Array2::zeros(shape),
            precisions: Array2::zeros(shape),
        };
        mixture.set_gaussian(0, self.means_and_variances(), floors);
        mixture
    }
}

pub struct MixtureStatistics {
    gaussians: Vec<Moments>,
    log_likelihood: f64,
    posteriors: Vec<f32>,
}

impl MixtureStatistics {
    pub fn new(scorer: &PdfScorer) -> Self {
        Self::of_size(scorer.rows.len() / padded(scorer.dimension), scorer.dimension)
    }

    pub fn for_mixture(mixture: &Mixture) -> Self {
        Self::of_size(mixture.precisions.nrows(), mixture.precisions.ncols())
    }

    fn of_size(count: usize, dimension: usize) -> Self {
        Self {
            gaussians: vec![Moments::new(dimension); count],
            log_likelihood: 0.0,
            posteriors: Vec::new(),
        }
    }

    pub fn add_frame(&mut self, scorer: &PdfScorer, frame: &[f32], weight: f32) {
        self.add_twin(scorer, frame, frame, weight);
    }

    /// Shares out `twin` among the Gaussians as they would share `frame`.
    pub fn add_twin(&mut self, scorer: &PdfScorer, frame: &[f32], twin: &[f32], weight: f32) {
        self.log_likelihood += f64::from(weight * scorer.score(frame, &mut self.posteriors));
        for (gaussian, &posterior) in self.gaussians.iter_mut().zip(&self.posteriors) {
            if posterior > 0.0 {
                gaussian.add_frame(twin, weight * posterior);
            }
        }
    }

    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// Every sum, in a fixed order. Those of two parts of the data add up to those of both.
    pub fn sums_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        self.gaussians.iter_mut().flat_map(|it| &mut it.0).chain([&mut self.log_likelihood])
    }

    pub fn total(&self) -> Moments {
        let mut total = Moments::new(self.gaussians[0].dimension());
        self.gaussians.iter().for_each(|gaussian| total.add(gaussian, 1.0));
        total
    }

    /// The derivative of the weighted log-likelihood by each mean. Frames may have had negative weights.
    pub fn mean_gradient(&self, mixture: &Mixture) -> Array2<f32> {
        let means = mixture.means();
        Array2::from_shape_fn(means.dim(), |(gaussian, value)| {
            let (sums, mean) = (&self.gaussians[gaussian], f64::from(means[[gaussian, value]]));
            (sums.0[value] - sums.count() * mean) as f32 * mixture.precisions[[gaussian, value]]
        })
    }

    /// The MAP estimate (Liu and others, equation 3): each Gaussian of `prior` counts as `tau` more frames. Variances
    /// and weights are treated alike.
    pub fn posterior_mode(&self, prior: &Mixture, tau: f64, floors: &[f64]) -> Mixture {
        let (mut mixture, means) = (prior.clone(), prior.means().mapv(f64::from));
        for (index, gaussian) in self.gaussians.iter().enumerate() {
            let (means, precisions) = (means.row(index), prior.precisions.row(index));
            let squares =
                means.iter().zip(precisions).map(|(mean, &it)| mean * mean + f64::from(it).recip());
            let mut both = gaussian.clone();
            both.add(&Moments(means.iter().copied().chain(squares).chain([1.0]).collect()), tau);
            mixture.set_gaussian(index, both.means_and_variances(), floors);
            mixture.weights[index] +=
                (gaussian.count() / (tau * prior.weights.len() as f64)) as f32;
        }
        mixture.weights /= mixture.weights.sum();
        mixture
    }

    /// With no `smoothing`, this is the maximum-likelihood update. Otherwise each variance also counts
    /// that many frames of its pdf's average variance.
    pub fn update(&self, mixture: &mut Mixture, floors: &[f64], smoothing: f64) {
        let trained = || {
            self.gaussians
                .iter()
                .enumerate()
                .filter(|(_, gaussian)| gaussian.count() >= LEAST_FRAMES)
        };
        let (total, mut average) = (self.total().count(), vec![0.0; floors.len()]);
        if total < LEAST_FRAMES {
            return;
        }
        let trained_frames: f64 = trained().map(|(_, gaussian)| gaussian.count()).sum();
        for (_, gaussian) in trained() {
            let share = gaussian.count() / trained_frames;
            average
                .iter_mut()
                .zip(gaussian.means_and_variances())
                .for_each(|(sum, (_, variance))| *sum += share * variance);
        }
        for (index, gaussian) in trained() {
            let pull = smoothing / (smoothing + gaussian.count());
            let smoothed = gaussian
                .means_and_variances()
                .zip(&average)
                .map(|((mean, own), average)| (mean, own + pull * (average - own)));
            mixture.set_gaussian(index, smoothed, floors);
        }
        mixture.weights = self
            .gaussians
            .iter()
            .map(|gaussian| (gaussian.count() / total).max(LEAST_WEIGHT) as f32)
            .collect();
        mixture.weights /= mixture.weights.sum();
    }
}

impl Mixture {
    pub fn means(&self) -> Array2<f32> {
        &self.means_times_precisions / &self.precisions
    }

    fn set_gaussian(
        &mut self,
        index: usize,
        means_and_variances: impl Iterator<Item = (f64, f64)>,
        floors: &[f64],
    ) {
        for (value, ((mean, variance), floor)) in means_and_variances.zip(floors).enumerate() {
            let precision = variance.max(*floor).recip();
            self.precisions[[index, value]] = precision as f32;
            self.means_times_precisions[[index, value]] = (mean * precision) as f32;
        }
    }

    /// Halves the heaviest Gaussian until there are `count`. `coin` says which way each value of a half moves.
    pub fn split_to(&mut self, count: usize, mut coin: impl FnMut() -> bool) {
        const SHAPED: &str = "a row has the width of its matrix";
        let length = SPLIT_STEP / (self.precisions.ncols() as f32).sqrt();
        while self.weights.len() < count {
            let (heaviest, &weight) = self
                .weights
                .iter()
                .enumerate()
                .max_by(|a, b| a.1.total_cmp(b.1))
                .expect("a mixture is not empty");
            let precisions = self.precisions.row(heaviest).to_owned();
            let step = precisions
                .mapv(|precision| precision.sqrt() * if coin() { length } else { -length });
            let other = &self.means_times_precisions.row(heaviest) - &step;
            self.means_times_precisions.slice_mut(s![heaviest, ..]).scaled_add(1.0, &step);
            self.means_times_precisions
                .push_row(other.view())
                .and(self.precisions.push_row(precisions.view()))
                .expect(SHAPED);
            self.weights[heaviest] = weight / 2.0;
            self.weights.push(Axis(0), ndarray::aview0(&(weight / 2.0))).expect(SHAPED);
        }
    }

    /// For features that are now multiplied by `matrix`. The variances stay as they are.
    pub fn transform_means(&mut self, matrix: &Array2<f32>) {
        self.means_times_precisions = self.means().dot(&matrix.t()) * &self.precisions;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_posterior_mode_counts_the_prior_as_tau_frames() {
        let prior = Mixture {
            weights: array![0.5, 0.5],
            means_times_precisions: array![[1.0], [100.0]],
            precisions: array![[1.0], [1.0]],
        };
        let (scorer, mut statistics) =
            (PdfScorer::new(&prior), MixtureStatistics::for_mixture(&prior));
        statistics.add_frame(&scorer, expand_frames(array![[5.0]].view()).as_slice().unwrap(), 1.0);
        let mode = statistics.posterior_mode(&prior, 3.0, &[1e-3]);
        // (3·1 + 5) / 4, and (3·2 + 25) / 4 − 2².
        let found = [
            mode.means()[[0, 0]],
            mode.precisions[[0, 0]].recip(),
            mode.means()[[1, 0]],
            mode.weights[0],
        ];
        assert!(
            found.iter().zip([2.0, 3.75, 100.0, 4.0 / 7.0]).all(|(a, b)| (a - b).abs() < 1e-4),
            "{found:?}"
        );
    }
}
