//! The acoustic model: which HMM transitions exist, and how likely a frame is under each of their pdfs.

mod discriminative;
mod durations;
mod estimation;
mod fitting;
mod fmllr;
mod form;
mod gaussians;
mod kernel;
mod map;
mod mixture;
mod moments;
mod network;
mod overlay;
mod pick;
mod posteriors;
mod precision;
mod shortlist;
mod transitions;
mod tree;

pub use discriminative::{Contrast, Damping};
pub use durations::Durations;
pub use estimation::{MixtureStatistics, PdfScorer, variance_floors};
pub use fitting::{Estimate, fit};
pub use fmllr::{FmllrStatistics, SILENCE_WEIGHT, Transform, TransformPrior};
pub use form::{Form, expand_frames};
pub use gaussians::Gaussians;
pub use kernel::Kernel;
pub use map::{MapOptions, MapStatistics};
pub use mixture::Mixture;
pub use moments::Moments;
pub use network::{
    Affine, BYPASS, Block, Encoder, Encoding, Network, OutputLayer, STRIDE, Tuning, beside, blend,
    exp, rectify,
};
pub use overlay::overlay;
pub use pick::pick;
pub use posteriors::{PdfScorers, Posterior, Share};
pub use precision::{Basis, FullStatistics, Scatters, Structure};
pub use shortlist::{Leaders, shortlisted};
pub use transitions::{HmmState, PhoneState, Topology, Transition, Transitions};
pub use tree::{Feature, Tree, TreeNode, WIDEST_CONTEXT};

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

/// A probability density, numbered from 0. Tied HMM states share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PdfId(pub u32);

/// A phone, numbered from 1 as in `phones.txt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PhoneId(pub u32);

/// An arc of one phone's HMM in one context, numbered from 1: an input label of HCLG.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransitionId(pub u32);

/// Parameters that do not make a model.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct AcousticError(String);

/// All that the search knows of an acoustic model.
pub trait Scorer: Send + Sync {
    fn pdf_count(&self) -> usize;

    /// The length of a feature vector.
    fn dimension(&self) -> usize;

    /// Log-likelihoods, with a row for each row of `features` and a column for each pdf.
    /// A frame's scores do not depend on the frames that are scored with it.
    fn score(&self, features: ArrayView2<f32>) -> Array2<f32>;

    /// Likewise, but only the better scores of each frame need be close.
    fn score_leaders(&self, features: ArrayView2<f32>) -> Leaders<'_> {
        self.score(features).into()
    }

    /// A quicker scorer with a column for only each of these pdfs, which must ascend. Its scores may differ by 0.05.
    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer>;
}
