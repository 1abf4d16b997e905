//! Statistics of one pdf, and the mixture that they estimate.
//!
//! A Gaussian's log-likelihood is a dot product with an [expanded](Form::expand_frames) frame, and its statistics are a
//! weighted sum of such frames.

use ndarray::{Array1, Array2};

use crate::fitting::{Estimate, Spread};
use crate::kernel::rows::row_dots;
use crate::moments::floor_of;
use crate::{Form, Mixture, Moments};

/// A Gaussian this far behind its mixture's best, in log-likelihood, gets no share of a frame.
const NEGLIGIBLE: f32 = 10.0;
/// A Gaussian with fewer frames keeps its mean and variance.
pub(crate) const LEAST_FRAMES: f64 = 5.0;
const LEAST_WEIGHT: f64 = 1e-5;

pub(crate) fn weights_of(counts: &[f64]) -> Array1<f32> {
    let total: f64 = counts.iter().sum();
    let weights = Array1::from_iter(counts.iter().map(|it| (it / total).max(LEAST_WEIGHT) as f32));
    &weights / weights.sum()
}

/// The least variance for each coefficient, in a model of all these frames. There must be some.
pub fn variance_floors(pdfs: &[MixtureStatistics]) -> Vec<f64> {
    let (form, mut all) = (&pdfs[0].form, Moments::of_form(&pdfs[0].form));
    pdfs.iter().for_each(|pdf| all.add(&pdf.total(), 1.0));
    all.spread(form).variances.into_iter().map(floor_of).collect()
}

/// One pdf, laid out to score one expanded frame at a time.
pub struct PdfScorer {
    dimension: usize,
    width: usize,
    rows: Vec<f32>,
}

impl PdfScorer {
    pub fn new(mixture: &Mixture) -> Self {
        let (linear, form, mut rows) = (mixture.linear(), mixture.form(), Vec::new());
        for (coefficients, &constant) in
            linear.coefficients.rows().into_iter().zip(&linear.constants)
        {
            rows.extend(coefficients.iter().take(form.terms()).chain([&constant]));
            rows.resize(rows.len().next_multiple_of(form.padded()), 0.0);
        }
        Self { dimension: form.dimension, width: form.padded(), rows }
    }

    pub(crate) fn dimension(&self) -> usize {
        self.dimension
    }

    /// Returns the log-likelihood, and fills `posteriors` with each Gaussian's share of it.
    pub fn score(&self, frame: &[f32], posteriors: &mut Vec<f32>) -> f32 {
        debug_assert_eq!(frame.len(), self.width, "it was expanded for another form");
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

pub struct MixtureStatistics {
    form: Form,
    pub(crate) gaussians: Vec<Moments>,
    log_likelihood: f64,
    posteriors: Vec<f32>,
}

impl MixtureStatistics {
    pub fn new(mixture: &Mixture) -> Self {
        let form = mixture.form();
        Self {
            gaussians: vec![Moments::of_form(&form); mixture.weights.len()],
            form,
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

    fn total(&self) -> Moments {
        let mut total = Moments::of_form(&self.form);
        self.gaussians.iter().for_each(|gaussian| total.add(gaussian, 1.0));
        total
    }

    pub(crate) fn counts(&self) -> Vec<f64> {
        self.gaussians.iter().map(Moments::count).collect()
    }

    pub fn frames(&self) -> f64 {
        self.counts().iter().sum()
    }

    /// The sum of the frames' distances from each mean. Times the precision, it is the derivative of the weighted
    /// log-likelihood by that mean. Frames may have had negative weights.
    pub fn pulls(&self, mixture: &Mixture) -> Array2<f32> {
        let means = mixture.means();
        Array2::from_shape_fn(means.dim(), |(gaussian, value)| {
            let (sums, mean) = (&self.gaussians[gaussian], f64::from(means[[gaussian, value]]));
            (sums.0[value] - sums.count() * mean) as f32
        })
    }

    /// The MAP estimate (Liu and others, equation 3): each Gaussian of `prior` counts as `tau` more frames. Variances
    /// and weights are treated alike.
    pub fn posterior_mode(&self, prior: &Mixture, tau: f64) -> Estimate {
        let gaussian = |(at, own): (usize, &Moments)| {
            let (mut both, variances) = (own.clone(), prior.variances(at)?);
            both.add(
                &Spread { frames: tau, mean: prior.mean(at), variances }.moments(&self.form),
                tau,
            );
            Some(both.spread(&self.form))
        };
        let share = |count: f64| (count / (tau * prior.weights.len() as f64)) as f32;
        let weights = Array1::from(self.counts()).mapv(share) + &prior.weights;
        Estimate {
            weights: &weights / weights.sum(),
            gaussians: self.gaussians.iter().enumerate().map(gaussian).collect(),
        }
    }

    /// With no `smoothing`, this is the maximum-likelihood estimate. Otherwise each variance also counts that many
    /// frames of its pdf's average variance.
    pub fn likeliest(&self, mixture: &Mixture, smoothing: f64) -> Estimate {
        let gaussian = |it: &Moments| (it.count() >= LEAST_FRAMES).then(|| it.spread(&self.form));
        let mut estimate = Estimate {
            weights: match self.frames() < LEAST_FRAMES {
                true => mixture.weights.clone(),
                false => weights_of(&self.counts()),
            },
            gaussians: self.gaussians.iter().map(gaussian).collect(),
        };
        let average =
            estimate.pooled(&Vec::from_iter(0..self.gaussians.len())).unwrap_or_default().1;
        for members in mixture.covariance_groups() {
            let frames: f64 =
                members.iter().flat_map(|&at| &estimate.gaussians[at]).map(|it| it.frames).sum();
            let pull = smoothing / (smoothing + frames);
            for member in members {
                let variances =
                    estimate.gaussians[member].iter_mut().flat_map(|it| &mut it.variances);
                variances.zip(&average).for_each(|(own, average)| *own += pull * (average - *own));
            }
        }
        estimate
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::{expand_frames, fit};

    #[test]
    fn the_posterior_mode_counts_the_prior_as_tau_frames() {
        let mut mode =
            Mixture::diagonal(array![0.5, 0.5], array![[1.0], [100.0]], array![[1.0], [1.0]]);
        let (scorer, mut statistics) = (PdfScorer::new(&mode), MixtureStatistics::new(&mode));
        statistics.add_frame(&scorer, expand_frames(array![[5.0]].view()).as_slice().unwrap(), 1.0);
        let estimate = statistics.posterior_mode(&mode, 3.0);
        fit(std::slice::from_mut(&mut mode), &[estimate], &[1e-3]);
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
