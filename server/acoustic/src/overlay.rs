//! A model with some of its pdfs replaced.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use crate::{AcousticError, Gaussians, Kernel, Mixture, Scorer};

/// Up to this share of the Gaussians, the changed ones are scored after the model's. Past it, a copy of the whole
/// model costs less time than that, though more memory.
const MOST_SCORED_TWICE: f64 = 0.12;

struct Overlay {
    base: Arc<dyn Scorer>,
    pdfs: Vec<usize>,
    own: Arc<dyn Scorer>,
}

impl Scorer for Overlay {
    fn pdf_count(&self) -> usize {
        self.base.pdf_count()
    }

    fn dimension(&self) -> usize {
        self.base.dimension()
    }

    fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        let (mut all, own) = (self.base.score(features), self.own.score(features));
        for (mut all, own) in all.rows_mut().into_iter().zip(own.rows()) {
            self.pdfs.iter().zip(own).for_each(|(&pdf, &score)| all[pdf] = score);
        }
        all
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        let places = self.pdfs.iter().enumerate();
        let (changed, places): (Vec<_>, _) =
            places.filter_map(|(own, pdf)| Some((own, pdfs.binary_search(pdf).ok()?))).unzip();
        let own = self.own.narrowed(&changed);
        Arc::new(Self { base: self.base.narrowed(pdfs), pdfs: places, own })
    }
}

/// `base` scores the `mixtures`. Also returns how many Gaussians the result holds of its own.
pub fn overlay(
    base: &Arc<dyn Scorer>,
    mixtures: &[Mixture],
    changed: Vec<(usize, Mixture)>,
) -> Result<(Arc<dyn Scorer>, usize), AcousticError> {
    let (pdfs, own): (Vec<_>, Vec<_>) = changed.into_iter().unzip();
    let [changed, all] =
        [&own[..], mixtures].map(|it| it.iter().map(|one| one.weights.len()).sum::<usize>());
    if changed == 0 {
        return Ok((base.clone(), 0));
    }
    if changed as f64 <= MOST_SCORED_TWICE * all as f64 {
        let own = Arc::new(Gaussians::rounded(&own, Kernel::chosen()?)?);
        return Ok((Arc::new(Overlay { base: base.clone(), pdfs, own }), changed));
    }
    let mut copy = mixtures.to_vec();
    pdfs.into_iter().zip(own).for_each(|(pdf, mixture)| copy[pdf] = mixture);
    Ok((Arc::new(Gaussians::rounded(&copy, Kernel::chosen()?)?), all))
}
