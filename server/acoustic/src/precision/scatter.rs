//! Full covariance statistics, which only the estimation of a basis needs.

use std::sync::Arc;

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, aview1};
use rayon::prelude::*;

use super::{Basis, degenerate, triangle};
use crate::estimation::{LEAST_FRAMES, weights_of};
use crate::fitting::{Estimate, Spread, fit_superposed};
use crate::moments::floor_of;
use crate::{AcousticError, Mixture, PdfScorer};

/// A Gaussian with less of a frame gets none.
const LEAST_POSTERIOR: f32 = 0.02;
/// This share of its floor is added to each variance, since a floored diagonal does not make a matrix definite.
const RIDGE: f64 = 0.01;

/// Of one pdf. Each Gaussian has a row: the lower triangle of Σ ξξᵀ, where ξ is a frame followed by 1.
pub struct FullStatistics(Array2<f64>);

impl FullStatistics {
    pub fn new(mixture: &Mixture) -> Self {
        let dimension = mixture.dimension();
        Self(Array2::zeros((mixture.weights.len(), triangle(dimension, dimension) + 1)))
    }

    /// The frames are expanded.
    pub fn add_frames<'a>(&mut self, scorer: &PdfScorer, frames: impl Iterator<Item = &'a [f32]>) {
        let (mut posteriors, mut extended) = (Vec::new(), Vec::new());
        for frame in frames {
            scorer.score(frame, &mut posteriors);
            extended.clear();
            extended.extend(frame[..scorer.dimension()].iter().copied().map(f64::from));
            extended.push(1.0);
            for (mut sums, &posterior) in self.0.rows_mut().into_iter().zip(&posteriors) {
                let Some(sums) = sums.as_slice_mut().filter(|_| posterior > LEAST_POSTERIOR) else {
                    continue;
                };
                for (late, value) in extended.iter().enumerate() {
                    let (sums, factor) =
                        (&mut sums[triangle(late, 0)..], f64::from(posterior) * value);
                    super::add_scaled(sums, factor, &extended[..=late]);
                }
            }
        }
    }
}

/// Some frames, and the lower triangle of the sum of their products about their means.
#[derive(Clone)]
struct Centred {
    frames: f64,
    sums: Array1<f64>,
}

impl Centred {
    fn of(row: ArrayView1<f64>, dimension: usize) -> (Self, Vec<f64>) {
        let (frames, size) = (row[row.len() - 1], triangle(dimension, 0));
        let mean = Vec::from_iter((0..dimension).map(|at| row[size + at] / frames.max(1e-10)));
        let pairs = (0..dimension).flat_map(|late| (0..=late).map(move |early| (late, early)));
        let sums =
            pairs.zip(row).map(|((late, early), sum)| sum - frames * mean[late] * mean[early]);
        (Self { frames, sums: sums.collect() }, mean)
    }

    fn pooled<'a>(parts: impl IntoIterator<Item = &'a Self>, dimension: usize) -> Self {
        let none = Self { frames: 0.0, sums: Array1::zeros(triangle(dimension, 0)) };
        let add = |all: Self, it: &Self| Self {
            frames: all.frames + it.frames,
            sums: all.sums + &it.sums,
        };
        parts.into_iter().fold(none, add)
    }

    /// With so many frames of a wider `average`, which stands alone if there are too few.
    fn covariance(&self, average: &Array1<f64>, smoothing: f64) -> Array1<f64> {
        match self.frames < LEAST_FRAMES {
            true => average.clone(),
            false => (&self.sums + average * smoothing) / (self.frames + smoothing),
        }
    }
}

pub(super) fn unpack(packed: ArrayView1<f64>, dimension: usize) -> DMatrix<f64> {
    DMatrix::from_fn(dimension, dimension, |row, column| packed[triangle(row, column)])
}

/// The variance of each row of `covariances` along each of the columns.
pub(super) fn variances_along(covariances: ArrayView2<f64>, columns: &DMatrix<f64>) -> Array2<f64> {
    let mut products = Array2::zeros((columns.ncols(), covariances.ncols()));
    for (mut products, vector) in products.rows_mut().into_iter().zip(columns.column_iter()) {
        for (late, early) in (0..vector.len()).flat_map(|late| (0..=late).map(move |it| (late, it)))
        {
            let times = if late == early { 1.0 } else { 2.0 };
            products[triangle(late, early)] = times * vector[late] * vector[early];
        }
    }
    covariances.dot(&products.t())
}

/// The covariances that a model's Gaussians would have if they were free: the paper's W, smoothed and floored.
pub struct Scatters {
    /// The model, with its likeliest weights and means.
    pub(super) mixtures: Vec<Mixture>,
    /// For each covariance, in order: its pdf, and the Gaussians that have it.
    pub(super) holders: Vec<(usize, Vec<usize>)>,
    pub(super) frames: Array1<f64>,
    /// A lower triangle in each row.
    pub(super) covariances: Array2<f64>,
    /// Of all frames about their one mean.
    pub(super) total: DMatrix<f64>,
}

impl Scatters {
    /// Each covariance also counts `smoothing` frames of its pdf's average.
    pub fn new(
        pdfs: Vec<FullStatistics>,
        mixtures: &[Mixture],
        smoothing: f64,
    ) -> Result<Self, AcousticError> {
        let (dimension, mut mixtures) = (mixtures[0].dimension(), mixtures.to_vec());
        let sums = pdfs.iter().map(|pdf| pdf.0.sum_axis(Axis(0))).reduce(|a, b| a + b);
        let all = Centred::of(sums.ok_or_else(degenerate)?.view(), dimension).0;
        if all.frames < LEAST_FRAMES {
            return Err(degenerate());
        }
        let total = &all.sums / all.frames;
        let floors = Vec::from_iter((0..dimension).map(|at| floor_of(total[triangle(at, at)])));
        let floored = |mut covariance: Array1<f64>| {
            for (at, floor) in floors.iter().enumerate() {
                let variance = &mut covariance[triangle(at, at)];
                *variance = variance.max(*floor) + RIDGE * floor;
            }
            covariance
        };
        let centre = |(pdf, mixture): (FullStatistics, &mut Mixture)| {
            let (own, means): (Vec<_>, Vec<_>) =
                pdf.0.rows().into_iter().map(|row| Centred::of(row, dimension)).unzip();
            let (mut moved, counts) =
                (mixture.means(), Vec::from_iter(own.iter().map(|it| it.frames)));
            for (gaussian, mean) in
                means.iter().enumerate().filter(|it| counts[it.0] >= LEAST_FRAMES)
            {
                moved.row_mut(gaussian).assign(&aview1(mean).mapv(|it| it as f32));
            }
            mixture.set_means(moved);
            if counts.iter().sum::<f64>() >= LEAST_FRAMES {
                mixture.weights = weights_of(&counts);
            }
            let pool = |members: Vec<usize>| {
                (Centred::pooled(members.iter().map(|&it| &own[it]), dimension), members)
            };
            Vec::from_iter(mixture.covariance_groups().into_iter().map(pool))
        };
        let centred: Vec<_> = (pdfs, &mut mixtures).into_par_iter().map(centre).collect();
        let usual = Centred::pooled(centred.iter().flatten().map(|it| &it.0), dimension)
            .covariance(&total, 0.0);
        let mut covariances = Array2::zeros((centred.iter().map(Vec::len).sum(), usual.len()));
        let (mut holders, mut frames) = (Vec::new(), Vec::new());
        for (pdf, groups) in centred.into_iter().enumerate() {
            let average = Centred::pooled(groups.iter().map(|it| &it.0), dimension)
                .covariance(&usual, smoothing);
            for (own, members) in groups {
                covariances
                    .row_mut(frames.len())
                    .assign(&floored(own.covariance(&average, smoothing)));
                frames.push(own.frames.max(1.0));
                holders.push((pdf, members));
            }
        }
        let total = unpack(floored(total).view(), dimension);
        Ok(Self { mixtures, holders, frames: frames.into(), covariances, total })
    }

    pub(super) fn dimension(&self) -> usize {
        self.total.nrows()
    }

    /// Of the covariances, weighted by their frames.
    pub(super) fn average(&self) -> DMatrix<f64> {
        unpack((self.frames.dot(&self.covariances) / self.frames.sum()).view(), self.dimension())
    }

    /// The model on another basis. `start` gives positive definite coefficients, from a covariance's place and its
    /// variance for each coefficient. They then take up to so many sweeps.
    pub(super) fn fit(
        &self,
        basis: &Arc<Basis>,
        start: impl Fn(usize, &[f64]) -> Vec<f64>,
        sweeps: usize,
    ) -> Result<Vec<Mixture>, AcousticError> {
        let along = variances_along(self.covariances.view(), basis.columns());
        let blank = |old: &Mixture| {
            let (count, weights) = (old.weights.len(), old.weights.clone());
            let coefficients = Array2::zeros((count, basis.ranks().len()));
            let mut new = Mixture::superposed(
                basis,
                weights.clone(),
                old.means(),
                coefficients,
                Array1::zeros(count),
            );
            new.owners.clone_from(&old.owners);
            (new, Estimate { weights, gaussians: vec![None; count] })
        };
        let (mut mixtures, mut estimates): (Vec<_>, Vec<_>) =
            self.mixtures.iter().map(blank).unzip();
        for (place, (pdf, members)) in self.holders.iter().enumerate() {
            let variances = basis.sum_runs(|vector| along[[place, vector]]);
            let coefficients = aview1(&start(place, &variances)).mapv(|it| it as f32);
            members
                .iter()
                .for_each(|&it| mixtures[*pdf].precisions.row_mut(it).assign(&coefficients));
            let mean = mixtures[*pdf].mean(members[0]);
            estimates[*pdf].gaussians[members[0]] =
                Some(Spread { frames: self.frames[place], mean, variances });
        }
        let floors = vec![1e-12; basis.ranks().len()];
        fit_superposed(basis, &mut mixtures, &estimates, &floors, sweeps)
            .then_some(mixtures)
            .ok_or_else(degenerate)
    }
}
