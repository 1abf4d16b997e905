//! A network and its Gaussians heard together. They err on different voices, and only the Gaussians can tell that a
//! voice is strange.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis, s};

use crate::{Leaders, Scorer};

/// A weighted mean of two scorers. Its features are the network's vector and then those of the Gaussians.
struct Blend {
    network: Arc<dyn Scorer>,
    gaussians: Arc<dyn Scorer>,
    share: f32,
}

impl Blend {
    fn mix(
        &self,
        both: ArrayView2<f32>,
        gaussians: impl Fn(ArrayView2<f32>) -> Array2<f32>,
    ) -> Array2<f32> {
        let (vectors, features) = both.split_at(Axis(1), self.network.dimension());
        let mut scores = self.network.score(vectors);
        scores.zip_mut_with(&gaussians(features), |own, other| *own += self.share * (other - *own));
        scores
    }
}

impl Scorer for Blend {
    fn pdf_count(&self) -> usize {
        self.network.pdf_count()
    }

    fn dimension(&self) -> usize {
        self.network.dimension() + self.gaussians.dimension()
    }

    fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        self.mix(features, |own| self.gaussians.score(own))
    }

    fn score_leaders(&self, features: ArrayView2<f32>) -> Leaders<'_> {
        self.mix(features, |own| self.gaussians.score_leaders(own).by_pdf()).into()
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        blend(self.network.narrowed(pdfs), &self.gaussians.narrowed(pdfs), self.share)
    }
}

/// Gives the Gaussians this `share` of each score. With none, the features are only the network's vector.
pub fn blend(network: Arc<dyn Scorer>, gaussians: &Arc<dyn Scorer>, share: f32) -> Arc<dyn Scorer> {
    if share > 0.0 {
        Arc::new(Blend { network, gaussians: gaussians.clone(), share })
    } else {
        network
    }
}

/// The features of a blend, in row order.
pub fn beside(vectors: Array2<f32>, features: Array2<f32>) -> Array2<f32> {
    let mut both = Array2::zeros((vectors.nrows(), vectors.ncols() + features.ncols()));
    both.slice_mut(s![.., ..vectors.ncols()]).assign(&vectors);
    both.slice_mut(s![.., vectors.ncols()..]).assign(&features);
    both
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, array};

    use super::*;
    use crate::{Affine, Kernel, OutputLayer};

    #[test]
    fn each_scorer_hears_its_own_columns_and_has_its_share() {
        let scorer = |weights| -> Arc<dyn Scorer> {
            Arc::new(OutputLayer::of(Affine { weights, bias: Array1::zeros(3) }, Kernel::PORTABLE))
        };
        let network = scorer(array![[4.0, 0.0, 8.0], [0.0, 4.0, 0.0]]);
        let both = blend(network, &scorer(array![[4.0, 8.0, -4.0]]), 0.25);
        let features = beside(array![[1.0, 2.0], [0.0, 0.0]], array![[10.0], [1.0]]);
        assert_eq!(both.score(features.view()), array![[13.0, 26.0, -4.0], [1.0, 2.0, -1.0]]);
        assert_eq!(
            both.narrowed(&[0, 2]).score(features.view()),
            array![[13.0, -4.0], [1.0, -1.0]]
        );
    }
}
