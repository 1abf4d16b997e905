//! Sums of expanded frames. Those of diagonal Gaussians are enough to grow a tree.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, array};

use crate::fitting::{Estimate, Spread, fit_diagonal};
use crate::precision::add_scaled;
use crate::{Form, Mixture};

/// The least variance in a model of frames that have this one: a share of it, and never zero.
pub(crate) fn floor_of(variance: f64) -> f64 {
    (0.005 * variance).max(1e-8)
}

/// The weighted sum of some expanded frames.
#[derive(Clone, Debug, PartialEq)]
pub struct Moments(pub(crate) Vec<f64>);

impl Moments {
    pub fn new(dimension: usize) -> Self {
        Self::of_form(&Form::diagonal(dimension))
    }

    pub(crate) fn of_form(form: &Form) -> Self {
        Self(vec![0.0; form.terms() + 1])
    }

    pub fn add_frame(&mut self, frame: &[f32], weight: f32) {
        self.0.iter_mut().zip(frame).for_each(|(sum, value)| *sum += f64::from(weight * value));
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, value)| *sum += weight * value);
    }

    pub fn count(&self) -> f64 {
        self.0[self.0.len() - 1]
    }

    /// The sums of the values, and of the squares.
    pub(crate) fn parts(&self, dimension: usize) -> (&[f64], &[f64]) {
        self.0[..self.0.len() - 1].split_at(dimension)
    }

    /// There must be some frames.
    pub(crate) fn spread(&self, form: &Form) -> Spread {
        let (share, (sums, squares)) = (self.count().recip(), self.parts(form.dimension));
        let mean = Vec::from_iter(sums.iter().map(|sum| sum * share));
        let variances =
            squares.iter().zip(form.products(&mean, &mean)).map(|(it, own)| it * share - own);
        Spread { frames: self.count(), variances: variances.collect(), mean }
    }

    /// This and all that follow are for diagonal Gaussians alone.
    fn dimension(&self) -> usize {
        self.0.len() / 2
    }

    fn variances(&self) -> impl Iterator<Item = f64> {
        let (share, (sums, squares)) = (self.count().recip(), self.parts(self.dimension()));
        sums.iter().zip(squares).map(move |(sum, square)| square * share - (sum * share).powi(2))
    }

    /// The least variances for a model of these frames.
    pub fn variance_floors(&self) -> Vec<f64> {
        self.variances().map(floor_of).collect()
    }

    /// Of these frames, under the Gaussian that fits them best.
    pub fn log_likelihood(&self, floors: &[f64]) -> f64 {
        if self.count() <= 0.0 {
            return 0.0;
        }
        // Logarithms are slow, so one serves as many variances as can be multiplied safely.
        let (mut product, mut sum) = (1.0, 0.0);
        for (variance, floor) in self.variances().zip(floors) {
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
        let mut mixture =
            Mixture::diagonal(Array1::ones(1), Array2::zeros(shape), Array2::zeros(shape));
        let gaussians = vec![Some(self.spread(&mixture.form()))];
        fit_diagonal(&mut mixture, &Estimate { weights: array![1.0], gaussians }, floors);
        mixture
    }
}

impl Spread {
    /// Of one frame that has this mean and these variances.
    pub(crate) fn moments(&self, form: &Form) -> Moments {
        let mut squares = form.products(&self.mean, &self.mean);
        add_scaled(&mut squares, 1.0, &self.variances);
        Moments([&self.mean[..], &squares, &[1.0]].concat())
    }
}
