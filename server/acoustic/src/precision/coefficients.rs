//! Updates of the coefficients, with the basis fixed. They need only the variances along its vectors.
//!
//! The auxiliary function of one covariance is ½ · frames · (log|P| − Σᵢ λᵢtᵢ), where tᵢ is such a variance.

use std::ops::Range;

use nalgebra::DMatrix;

use super::{Basis, add_outer};

const MOST_HALVINGS: usize = 30;
/// A covariance's own sweeps end when one gains less than this for each frame.
const SETTLED: f64 = 2e-3;
const SHARED_SWEEPS: usize = 3;

/// One covariance, while its coefficients change. It is positive definite after every step.
pub(crate) struct Draft {
    pub(crate) coefficients: Vec<f64>,
    frames: f64,
    variances: Vec<f64>,
    /// aᵢᵀΣaⱼ, of the vectors from `first` on.
    products: DMatrix<f64>,
    first: usize,
}

impl Draft {
    /// With no `heard` frames and variances, it stands for one frame of its own. None unless it is positive definite.
    pub(crate) fn new(
        basis: &Basis,
        coefficients: Vec<f64>,
        heard: Option<(f64, Vec<f64>)>,
    ) -> Option<Self> {
        let whitened = basis.whitened(&coefficients)?;
        let products = whitened.transpose() * whitened;
        let (frames, variances) =
            heard.unwrap_or_else(|| (1.0, basis.sum_runs(|at| products[(at, at)])));
        Some(Self { coefficients, frames, variances, products, first: 0 })
    }

    fn block(&self, run: &Range<usize>) -> nalgebra::DMatrixView<'_, f64> {
        let corner = run.start - self.first;
        self.products.view((corner, corner), (run.len(), run.len()))
    }

    /// The first derivative of the auxiliary function by a coefficient, and minus the second.
    pub(super) fn derivatives(&self, at: usize, run: &Range<usize>) -> (f64, f64) {
        let (block, half) = (self.block(run), self.frames / 2.0);
        (half * (block.trace() - self.variances[at]), half * block.norm_squared())
    }

    /// What a step would add to that function. None if the precision would not stay positive definite.
    fn gain(&self, at: usize, run: &Range<usize>, step: f64) -> Option<f64> {
        let log_ratio = match run.len() {
            1 => (step * self.block(run)[(0, 0)]).ln_1p(),
            rank => (DMatrix::identity(rank, rank) + self.block(run) * step)
                .cholesky()?
                .ln_determinant(),
        };
        Some(self.frames / 2.0 * (log_ratio - step * self.variances[at]))
            .filter(|it| it.is_finite())
    }

    /// The inverse follows by Sherman and Morrison's formula.
    fn take(&mut self, at: usize, run: &Range<usize>, step: f64) {
        self.coefficients[at] += step;
        for vector in run.clone().map(|vector| vector - self.first) {
            let column = self.products.column(vector).into_owned();
            let factor = -step / (1.0 + step * column[vector]);
            add_outer(&mut self.products, factor, column.as_slice(), column.as_slice());
        }
    }

    /// Equation 11, which is exact for one vector. The coefficient may become negative. Returns the gain.
    fn additive_step(&mut self, at: usize, run: &Range<usize>) -> f64 {
        let step = self.variances[at].recip() - self.block(run)[(0, 0)].recip();
        self.gain(at, run, step).inspect(|_| self.take(at, run, step)).unwrap_or(0.0)
    }

    /// Updates all but the shared coefficients, and then forgets what only they need.
    pub(crate) fn update_own(mut self, basis: &Basis, sweeps: usize) -> Self {
        let own = basis.ranks().len() - basis.shared();
        for _ in 0..sweeps {
            let step = |(at, run): (usize, Range<usize>)| match run.len() {
                1 => self.additive_step(at, &run),
                _ => newton_step(&mut [&mut self], at, &run),
            };
            if basis.runs().take(own).enumerate().map(step).sum::<f64>() < SETTLED * self.frames {
                break;
            }
        }
        let first = basis.ranks()[..own].iter().sum();
        let products = self.block(&(first..self.products.nrows())).into_owned();
        Self { products, first, ..self }
    }
}

/// The second-order update of a coefficient that all these share, halved until it gains. Returns the gain.
fn newton_step(drafts: &mut [&mut Draft], at: usize, run: &Range<usize>) -> f64 {
    let (slope, curvature) = drafts
        .iter()
        .map(|draft| draft.derivatives(at, run))
        .fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1));
    let steps = std::iter::successors(Some(slope / curvature), |step| Some(step / 2.0));
    for step in steps.take(MOST_HALVINGS) {
        let gain: Option<f64> = drafts.iter().map(|draft| draft.gain(at, run, step)).sum();
        if let Some(gain) = gain.filter(|&gain| gain >= 0.0) {
            drafts.iter_mut().for_each(|draft| draft.take(at, run, step));
            return gain;
        }
    }
    0.0
}

pub(crate) fn update_shared(basis: &Basis, drafts: &mut [&mut Draft]) {
    for _ in 0..SHARED_SWEEPS {
        for (at, run) in basis.runs().enumerate().skip(basis.ranks().len() - basis.shared()) {
            newton_step(drafts, at, &run);
        }
    }
}
