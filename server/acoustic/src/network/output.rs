//! A network's last layer, as the search's scorer.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};

use super::layer::Layer;
use super::{Affine, Network, Tuning};
use crate::{Kernel, Scorer};

/// A network's log-likelihoods lie about half as far apart as Gaussians'. With this, one range of acoustic scales
/// and one set of thresholds serves both.
pub(super) const GAIN: f32 = 2.0;

/// Scores what the [`Encoder`](super::Encoder) gives: the log-posterior over the prior. Training holds the softmax's
/// denominator near 1, and no search depends on it, so it is not computed.
pub struct OutputLayer {
    affine: Affine,
    layer: Layer,
    kernel: Kernel,
}

impl OutputLayer {
    pub fn new(network: &Network, kernel: Kernel) -> Self {
        let Affine { weights, bias } = &network.output;
        Self::of(
            Affine { weights: weights * GAIN, bias: (bias - &network.log_priors) * GAIN },
            kernel,
        )
    }

    pub(super) fn of(affine: Affine, kernel: Kernel) -> Self {
        Self { layer: Layer::new(&affine, kernel), affine, kernel }
    }

    /// The tuning must [fit](Tuning::fits).
    pub fn tuned(&self, tuning: &Tuning) -> Self {
        let mut affine = self.affine.clone();
        for (&pdf, row) in &tuning.0 {
            affine.weights.column_mut(pdf).scaled_add(GAIN, &row.slice(s![..-2]));
            affine.bias[pdf] += GAIN * row[self.dimension()];
        }
        Self::of(affine, self.kernel)
    }

    /// The most memory that it takes for each pdf.
    pub fn pdf_bytes(&self) -> usize {
        5 * (self.dimension() + 4)
    }
}

impl Scorer for OutputLayer {
    fn pdf_count(&self) -> usize {
        self.affine.bias.len()
    }

    fn dimension(&self) -> usize {
        self.affine.weights.nrows()
    }

    fn score(&self, vectors: ArrayView2<f32>) -> Array2<f32> {
        assert_eq!(vectors.ncols(), self.dimension());
        let (vectors, mut scores) = (vectors.as_standard_layout(), Vec::new());
        let values = vectors.as_slice().expect("they are in row order");
        self.layer.apply(values, vectors.nrows(), vectors.ncols(), &mut scores);
        Array2::from_shape_vec((vectors.nrows(), self.pdf_count()), scores)
            .expect("each row is whole")
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        Arc::new(Self::of(self.affine.select(pdfs), self.kernel))
    }
}
