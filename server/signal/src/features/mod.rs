//! Samples to feature vectors, with Kaldi's options and arithmetic.
//!
//! An [`Extractor`] appends cepstra to [`Frames`]. [`Statistics`] of those give a [`Normalizer`], and a
//! [`Context`] turns normalised cepstra into what a model scores.

mod cepstrum;
mod context;
mod extractor;
mod frames;
mod linear;
mod mel;
mod normalize;
mod options;
mod pitch;
mod prior;
mod window;

pub use context::Context;
pub use extractor::{Extractor, FrontEnd};
pub use frames::Frames;
pub(crate) use linear::LinearMap;
pub use normalize::{Normalization, Normalizer, Statistics};
pub use options::{CepstrumKind, FeatureError, FeatureOptions, WindowKind};
pub use prior::Prior;

/// A dot product in sixteen independent sums, which the compiler turns into vector instructions.
#[inline(always)]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) =
        (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let (mut sums, mut others) = ([0.0; 8], [0.0; 8]);
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            (sums[lane], others[lane]) = (others[lane], sums[lane] + a[lane] * b[lane]);
        }
    }
    // Through memory, or the compiler spreads the final additions' lanes back through the loop.
    let [sums, others] = *std::hint::black_box(&[sums, others]);
    let four = [0, 1, 2, 3].map(|at| (sums[at] + others[at]) + (sums[at + 4] + others[at + 4]));
    let rest: f32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (four[0] + four[2]) + (four[1] + four[3]) + rest
}
