//! Mixtures of Gaussians with diagonal covariance.

use std::cmp::Reverse;
use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

use crate::kernel::{LinearMixture, MixtureBank};
use crate::{AcousticError, Kernel, Scorer};

/// One pdf in natural parameters, with a row for each Gaussian.
#[derive(Clone, Debug)]
pub struct Mixture {
    pub weights: Array1<f32>,
    pub means_times_precisions: Array2<f32>,
    pub precisions: Array2<f32>,
}

impl Mixture {
    /// Returns their dimension, if they are sound.
    pub fn check_all(mixtures: &[Self]) -> Result<usize, AcousticError> {
        let dimension = mixtures.first().map_or(0, |mixture| mixture.precisions.ncols());
        if dimension == 0 {
            return Err(AcousticError("it has no Gaussians".into()));
        }
        for (pdf, mixture) in mixtures.iter().enumerate() {
            mixture
                .check(dimension)
                .map_err(|cause| AcousticError(format!("pdf {pdf} is damaged: {cause}")))?;
        }
        Ok(dimension)
    }

    fn check(&self, dimension: usize) -> Result<(), String> {
        let shape = (self.weights.len(), dimension);
        if self.precisions.dim() != shape || self.means_times_precisions.dim() != shape {
            Err(format!("its parameters are not all {} by {dimension}", shape.0))
        } else if !self.weights.iter().all(|weight| (0.0..=1.01).contains(weight))
            || self.weights.sum() == 0.0
        {
            Err("its weights are not probabilities".into())
        } else if !self.precisions.iter().all(|precision| (1e-20..1e20).contains(precision)) {
            Err("a variance is not a positive number".into())
        } else if !self.means().iter().all(|mean| mean.abs() < 1e8) {
            Err("a mean is not a number in range".into())
        } else {
            Ok(())
        }
    }

    /// log N(x) = constant + (mean · precision) · x − ½ precision · x²
    pub(crate) fn linear(&self) -> LinearMixture {
        let (count, dimension) = self.precisions.dim();
        let constant = |gaussian: usize| {
            let terms = self
                .precisions
                .row(gaussian)
                .into_iter()
                .zip(self.means_times_precisions.row(gaussian));
            let terms = terms.map(|(&precision, &scaled_mean)| {
                (f64::from(precision) / TAU).ln()
                    - f64::from(scaled_mean).powi(2) / f64::from(precision)
            });
            (f64::from(self.weights[gaussian]).ln() + terms.sum::<f64>() / 2.0) as f32
        };
        let mut coefficients = Array2::zeros((count, 2 * dimension));
        coefficients.slice_mut(s![.., ..dimension]).assign(&self.means_times_precisions);
        coefficients.slice_mut(s![.., dimension..]).scaled_add(-0.5, &self.precisions);
        LinearMixture { constants: (0..count).map(constant).collect(), coefficients }
    }
}

/// The terms that [`Mixture::linear`] has coefficients for.
pub(crate) fn expand(frame: ArrayView1<f32>, terms: &mut [f32]) {
    let (plain, squares) = terms.split_at_mut(frame.len());
    frame.assign_to(&mut *plain);
    squares.iter_mut().zip(plain).for_each(|(square, value)| *square = *value * *value);
}

/// The root mean square of each of those terms, judging by each pdf's first Gaussian.
pub(crate) fn term_sizes(mixtures: &[Mixture]) -> Vec<f32> {
    let mut sums = vec![0.0; 2 * mixtures[0].precisions.ncols()];
    let (second, fourth) = sums.split_at_mut(mixtures[0].precisions.ncols());
    for Mixture { means_times_precisions, precisions, .. } in mixtures {
        let own = means_times_precisions.row(0).into_iter().zip(precisions.row(0));
        for (at, (scaled, precision)) in own.enumerate() {
            let (square, variance) = ((scaled / precision).powi(2), precision.recip());
            second[at] += square + variance;
            fourth[at] += square * square + 6.0 * square * variance + 3.0 * variance * variance;
        }
    }
    sums.iter().map(|sum| (sum / mixtures.len() as f32).sqrt()).collect()
}

pub struct DiagonalGaussians {
    dimension: usize,
    gaussian_count: usize,
    bank: MixtureBank,
}

impl DiagonalGaussians {
    /// `mixtures` holds one entry for each pdf.
    pub fn new(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let dimension = Mixture::check_all(mixtures)?;
        let size = |&pdf: &usize| mixtures[pdf].weights.len();
        let mut order = Vec::from_iter(0..mixtures.len());
        order.sort_by_key(|pdf| Reverse(size(pdf)));
        let bank = MixtureBank::new(&order, 2 * dimension, |pdf| mixtures[pdf].linear(), kernel);
        Ok(Self { dimension, gaussian_count: order.iter().map(size).sum(), bank })
    }

    /// Quicker where the kernel has 16-bit arithmetic, and mostly within 0.01 of the exact scores.
    pub fn rounded(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let exact = Self::new(mixtures, kernel)?;
        Ok(Self { bank: exact.bank.rounded(&term_sizes(mixtures), kernel), ..exact })
    }

    pub fn gaussian_count(&self) -> usize {
        self.gaussian_count
    }
}

impl Scorer for DiagonalGaussians {
    fn pdf_count(&self) -> usize {
        self.bank.pdf_count()
    }

    fn dimension(&self) -> usize {
        self.dimension
    }

    fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        assert_eq!(features.ncols(), self.dimension);
        self.bank.score(features.nrows(), |frame, terms| expand(features.row(frame), terms))
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        Arc::new(Self { bank: self.bank.narrowed(pdfs), ..*self })
    }
}
