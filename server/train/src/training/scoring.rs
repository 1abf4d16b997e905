//! Scores whole utterances as recognition does: with a model's network if it has one, and otherwise its Gaussians.

use std::sync::Arc;

use ndarray::{Array2, s};
use otolith_acoustic::{Encoder, Kernel, Mixture, OutputLayer, Scorer, beside, blend};
use otolith_recognizer::authoring::Parameters;

use super::TrainError;
use super::gather::block_scorer;

pub(super) const BLOCK_FRAMES: usize = 24;

pub(super) struct Scoring {
    encoder: Option<Encoder>,
    scorer: Arc<dyn Scorer>,
}

impl Scoring {
    pub(super) fn of_gaussians(mixtures: &[Mixture]) -> Result<Self, TrainError> {
        Ok(Self { encoder: None, scorer: Arc::new(block_scorer(mixtures)?) })
    }

    pub(super) fn new(model: &Parameters) -> Result<Self, TrainError> {
        let Some(network) = &model.network else { return Self::of_gaussians(&model.mixtures) };
        let kernel = Kernel::chosen().map_err(TrainError::new)?;
        let gaussians = Self::of_gaussians(&model.mixtures)?.scorer;
        Ok(Self {
            encoder: Some(Encoder::new(network, kernel)),
            scorer: blend(Arc::new(OutputLayer::new(network, kernel)), &gaussians, network.blend),
        })
    }

    /// The scores of [`BLOCK_FRAMES`] frames at a time.
    pub(super) fn blocks(&self, features: Array2<f32>) -> impl Iterator<Item = Array2<f32>> {
        let vectors = match self.encoder.as_ref().map(|it| it.encode(features.view(), |_| true)) {
            Some(vectors) if vectors.ncols() < self.scorer.dimension() => beside(vectors, features),
            vectors => vectors.unwrap_or(features),
        };
        (0..vectors.nrows()).step_by(BLOCK_FRAMES).map(move |first| {
            self.scorer
                .score(vectors.slice(s![first..vectors.nrows().min(first + BLOCK_FRAMES), ..]))
        })
    }
}
