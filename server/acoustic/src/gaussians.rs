//! Mixtures of Gaussians with diagonal covariance.

use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, s};

use crate::kernel::{Block, LinearMixture, MixtureBank};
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

pub struct DiagonalGaussians {
    dimension: usize,
    gaussian_count: usize,
    bank: MixtureBank,
}

impl DiagonalGaussians {
    /// `mixtures` holds one entry for each pdf.
    pub fn new(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let dimension = Mixture::check_all(mixtures)?;
        let sizes: Vec<usize> = mixtures.iter().map(|mixture| mixture.weights.len()).collect();
        let bank = MixtureBank::new(&sizes, 2 * dimension, |pdf| mixtures[pdf].linear(), kernel);
        Ok(Self { dimension, gaussian_count: sizes.iter().sum(), bank })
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
        let mut block = Block::zeros(features.nrows(), 2 * self.dimension);
        for (frame, values) in features.rows().into_iter().enumerate() {
            let (terms, place) = block.frame_mut(frame);
            let (plain, squares) = terms.split_at_mut(self.dimension);
            for ((plain, square), &value) in plain.iter_mut().zip(squares).zip(&values) {
                (plain[place], square[place]) = (value, value * value);
            }
        }
        self.bank.score(&block)
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        Arc::new(Self { bank: self.bank.narrowed(pdfs), ..*self })
    }
}
