//! An affine map that is ready to run: in bytes where the kernel can, and otherwise in floats, which is its twin.

use ndarray::{ArrayView2, ShapeBuilder};

use super::Affine;
use crate::Kernel;
use crate::kernel::ByteMatrix;

pub(super) enum Layer {
    Exact(Affine),
    Rounded(ByteMatrix),
}

impl Layer {
    pub(super) fn new(affine: &Affine, kernel: Kernel) -> Self {
        ByteMatrix::new(affine, kernel).map_or_else(|| Self::Exact(affine.clone()), Self::Rounded)
    }

    /// Appends the results for so many `rows` of input. One begins at every `hop` of the `values`, so they may overlap.
    pub(super) fn apply(&self, values: &[f32], rows: usize, hop: usize, results: &mut Vec<f32>) {
        match self {
            Self::Rounded(matrix) => matrix.apply(values, rows, hop, results),
            Self::Exact(_) if rows == 0 => {}
            Self::Exact(Affine { weights, bias }) => {
                let inputs =
                    ArrayView2::from_shape((rows, weights.nrows()).strides((hop, 1)), values);
                results.extend(&(inputs.expect("the values hold every row").dot(weights) + bias));
            }
        }
    }
}
