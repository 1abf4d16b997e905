//! Scores all mixtures of a model at once.

use std::cmp::Reverse;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use crate::kernel::MixtureBank;
use crate::{AcousticError, Form, Kernel, Mixture, Scorer};

/// About the root mean square of each term of an expanded frame, judging by each pdf's first Gaussian.
pub(crate) fn term_sizes(mixtures: &[Mixture]) -> Vec<f32> {
    let form = mixtures[0].form();
    let mut sums = vec![0.0; form.even_terms()];
    let (second, fourth) = sums.split_at_mut(form.dimension);
    for mixture in mixtures {
        let mean = mixture.mean(0);
        let variances =
            Vec::from_iter(mixture.sharpness(0).iter().map(|&it| f64::from(it).recip()));
        for ((sum, mean), variance) in second.iter_mut().zip(&mean).zip(&variances) {
            *sum += mean * mean + variance;
        }
        let terms = form.products(&mean, &mean).into_iter().zip(form.spread(&variances));
        for (sum, (square, variance)) in fourth.iter_mut().zip(terms) {
            *sum += square * square + 6.0 * square * variance + 3.0 * variance * variance;
        }
    }
    let size =
        |&sum: &f64| if sum > 0.0 { (sum / mixtures.len() as f64).sqrt() as f32 } else { 1.0 };
    sums.iter().map(size).collect()
}

pub struct Gaussians {
    form: Form,
    gaussian_count: usize,
    bank: MixtureBank,
}

impl Gaussians {
    /// `mixtures` holds one entry for each pdf.
    pub fn new(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let form = Mixture::check_all(mixtures)?;
        let size = |&pdf: &usize| mixtures[pdf].weights.len();
        let mut order = Vec::from_iter(0..mixtures.len());
        order.sort_by_key(|pdf| Reverse(size(pdf)));
        let bank =
            MixtureBank::new(&order, form.even_terms(), |pdf| mixtures[pdf].linear(), kernel);
        Ok(Self { form, gaussian_count: order.iter().map(size).sum(), bank })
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

impl Scorer for Gaussians {
    fn pdf_count(&self) -> usize {
        self.bank.pdf_count()
    }

    fn dimension(&self) -> usize {
        self.form.dimension
    }

    fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        assert_eq!(features.ncols(), self.form.dimension);
        self.bank
            .score(features.nrows(), |frame, terms| self.form.expand(features.row(frame), terms))
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        Arc::new(Self { bank: self.bank.narrowed(pdfs), form: self.form.clone(), ..*self })
    }
}
