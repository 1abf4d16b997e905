//! A network's last layer, as the search's scorer.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis};

use super::layer::Layer;
use super::{Affine, Network};
use crate::{Kernel, Scorer};

/// A network's log-likelihoods lie about half as far apart as Gaussians'. With this, one range of acoustic scales
/// and one set of thresholds serves both.
const GAIN: f32 = 2.0;

struct Output {
    affine: Affine,
    layer: Layer,
    kernel: Kernel,
}

impl Output {
    fn scorer(affine: Affine, kernel: Kernel) -> Arc<dyn Scorer> {
        Arc::new(Self { layer: Layer::new(&affine, kernel), affine, kernel })
    }
}

impl Scorer for Output {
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
        let Affine { weights, bias } = &self.affine;
        let kept =
            Affine { weights: weights.select(Axis(1), pdfs), bias: bias.select(Axis(0), pdfs) };
        Self::scorer(kept, self.kernel)
    }
}

impl Network {
    /// Scores what the [`Encoder`](super::Encoder) gives: the log-posterior over the prior. Training holds the
    /// softmax's denominator near 1, and no search depends on it, so it is not computed.
    pub fn scorer(&self, kernel: Kernel) -> Arc<dyn Scorer> {
        let Affine { weights, bias } = &self.output;
        Output::scorer(
            Affine { weights: weights * GAIN, bias: (bias - &self.log_priors) * GAIN },
            kernel,
        )
    }
}
