//! From the frames that pdfs hold to the frames that their Gaussians hold.

use std::sync::OnceLock;

use ndarray::{Array2, ArrayView2};

use crate::{Mixture, PdfId, PdfScorer};

/// A Gaussian with less of a frame than this gets none.
const NEGLIGIBLE: f32 = 0.005;

/// The part of a frame that one pdf holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    pub frame: usize,
    pub pdf: PdfId,
    pub weight: f32,
}

/// The part of a frame that one Gaussian holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Posterior {
    pub frame: usize,
    pub pdf: usize,
    pub gaussian: usize,
    pub weight: f32,
}

/// Scores single pdfs, and prepares only those that are asked for.
pub struct PdfScorers<'a> {
    mixtures: Vec<&'a Mixture>,
    prepared: Vec<OnceLock<PdfScorer>>,
}

impl<'a> PdfScorers<'a> {
    /// Each of the `changed` takes the place of the pdf that it names.
    pub fn new(mixtures: &'a [Mixture], changed: &'a [(usize, Mixture)]) -> Self {
        let mut mixtures = Vec::from_iter(mixtures);
        changed.iter().for_each(|(pdf, mixture)| mixtures[*pdf] = mixture);
        Self { prepared: mixtures.iter().map(|_| OnceLock::new()).collect(), mixtures }
    }

    /// What the other methods take as `frames`.
    pub fn expand(&self, features: ArrayView2<f32>) -> Array2<f32> {
        self.mixtures[0].form().expand_frames(features)
    }

    /// As [`PdfScorer::score`], on one row of the expanded `frames`.
    pub fn score(
        &self,
        frames: &Array2<f32>,
        frame: usize,
        pdf: PdfId,
        posteriors: &mut Vec<f32>,
    ) -> f32 {
        let pdf = pdf.0 as usize;
        let scorer = self.prepared[pdf].get_or_init(|| PdfScorer::new(self.mixtures[pdf]));
        scorer.score(frames.row(frame).to_slice().expect("frames are in row order"), posteriors)
    }

    /// `frames` are expanded. The order of the shares is kept.
    pub fn split(&self, frames: &Array2<f32>, shares: &[Share]) -> Vec<Posterior> {
        let (mut all, mut own) = (Vec::new(), Vec::new());
        for &Share { frame, pdf, weight } in shares.iter().filter(|it| it.weight > NEGLIGIBLE) {
            self.score(frames, frame, pdf, &mut own);
            let posterior = |(gaussian, part): (usize, &f32)| Posterior {
                frame,
                pdf: pdf.0 as usize,
                gaussian,
                weight: weight * part,
            };
            all.extend(own.iter().enumerate().map(posterior).filter(|it| it.weight > NEGLIGIBLE));
        }
        all
    }
}
