//! The extended Baum-Welch update, for MPE and MMI (Sim and Gales, equations 13 to 16).

use ndarray::Array1;

use crate::estimation::weights_of;
use crate::fitting::{Estimate, Spread};
use crate::precision::add_scaled;
use crate::{Mixture, MixtureStatistics};

/// The constant for a precision grows by this factor, until each variance keeps the second figure's share of its size.
const GROWTH: f64 = 1.5;
const LEAST_SHARE: f64 = 0.25;
const MOST_GROWTHS: usize = 60;
const WEIGHT_ROUNDS: usize = 50;

#[derive(Clone, Copy)]
pub struct Damping {
    /// I-smoothing: the frames that the maximum-likelihood estimate counts as.
    pub tau: f64,
    /// The paper's E: the present Gaussian counts at least this many times its frames of the denominator.
    pub factor: f64,
}

/// The statistics of one pdf.
pub struct Contrast {
    pub numerator: MixtureStatistics,
    pub denominator: MixtureStatistics,
}

impl Contrast {
    pub fn new(mixture: &Mixture) -> Self {
        let [numerator, denominator] = [(); 2].map(|()| MixtureStatistics::new(mixture));
        Self { numerator, denominator }
    }

    /// A Gaussian stays as it is if the `likeliest` estimate has none for it.
    pub fn estimate(&self, mixture: &Mixture, likeliest: &Estimate, damping: Damping) -> Estimate {
        let gaussian = |(at, prior): (usize, &Option<Spread>)| {
            self.spread(mixture, at, prior.as_ref()?, damping)
        };
        Estimate {
            weights: self.weights(mixture, likeliest, damping.tau),
            gaussians: likeliest.gaussians.iter().enumerate().map(gaussian).collect(),
        }
    }

    fn spread(
        &self,
        mixture: &Mixture,
        at: usize,
        prior: &Spread,
        damping: Damping,
    ) -> Option<Spread> {
        let (form, old, present) = (mixture.form(), mixture.mean(at), mixture.variances(at)?);
        let mut sums = self.numerator.gaussians[at].clone();
        sums.add(&self.denominator.gaussians[at], -1.0);
        sums.add(&prior.moments(&form), damping.tau);
        // From here on, frames are measured from the old mean.
        let (frames, (first, squares)) = (sums.count(), sums.parts(form.dimension));
        let (mut pull, mut squares) = (first.to_vec(), squares.to_vec());
        add_scaled(&mut pull, -frames, &old);
        add_scaled(&mut squares, -1.0, &form.products(first, &old));
        add_scaled(&mut squares, -1.0, &form.products(&pull, &old));
        let pulls = form.products(&pull, &pull);
        let terms = || squares.iter().zip(&present).zip(&pulls).map(|((&a, &b), &c)| (a, b, c));

        // With a constant D, a variance is (square + D · present) / (frames + D) − pull / (frames + D)².
        let zero_of = |(square, present, pull): (f64, f64, f64)| {
            let root = ((square - frames * present).powi(2) + 4.0 * present * pull).sqrt();
            (root - square - frames * present) / (2.0 * present)
        };
        let least = damping.factor * self.denominator.gaussians[at].count();
        let for_mean = terms().map(|term| 2.0 * zero_of(term)).fold(least.max(1e-3), f64::max);
        let (mut mean, length) = (old.clone(), (frames + for_mean).recip());
        add_scaled(&mut mean, length, &pull);
        let spread = |constant: f64| {
            let variance = |(square, present, pull): (f64, f64, f64)| {
                (square + constant * present - 2.0 * length * pull) / (frames + constant)
                    + length * length * pull
            };
            Spread {
                frames: frames + constant,
                mean: mean.clone(),
                variances: terms().map(variance).collect(),
            }
        };
        let is_safe = |it: &Spread| {
            it.variances.iter().zip(&present).all(|(new, old)| *new >= LEAST_SHARE * old)
        };
        let constants = std::iter::successors(Some(for_mean), |it| Some(it * GROWTH));
        constants.take(MOST_GROWTHS).map(spread).find(is_safe)
    }

    /// Povey's iteration, which needs no constant.
    fn weights(&self, mixture: &Mixture, likeliest: &Estimate, tau: f64) -> Array1<f32> {
        let [more, less] = [&self.numerator, &self.denominator].map(|it| Array1::from(it.counts()));
        let (more, old) =
            (more + likeliest.weights.mapv(f64::from) * tau, mixture.weights.mapv(f64::from));
        if more.sum() <= 0.0 {
            return mixture.weights.clone();
        }
        let drags = less / old.mapv(|weight| weight.max(1e-10));
        let (slacks, mut weights) = (drags.fold(0.0, |most, &it| it.max(most)) - drags, old);
        for _ in 0..WEIGHT_ROUNDS {
            weights = &more + &slacks * weights;
            weights /= weights.sum();
        }
        weights_of(&weights.to_vec())
    }
}
