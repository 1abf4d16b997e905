//! Precision matrices as weighted sums of shared rank-1 matrices (Sim and Gales).
//!
//! STC, HLDA, EMLLT and SPAM differ only in their [`Basis`]: how many vectors it has, which of them share a coefficient,
//! and which coefficients all Gaussians share.

mod basis;
mod coefficients;
mod scatter;
mod square;
mod structure;
#[cfg(test)]
mod tests;
mod vectors;

pub use basis::Basis;
pub(crate) use coefficients::{Draft, update_shared};
pub use scatter::{FullStatistics, Scatters};
pub use structure::Structure;

/// The place of an entry in the lower triangle of a symmetric matrix, row by row.
pub(crate) fn triangle(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

/// `matrix += factor · left · rightᵀ`. Slices let the compiler use vector instructions, which nalgebra's strides do not.
fn add_outer(matrix: &mut nalgebra::DMatrix<f64>, factor: f64, left: &[f64], right: &[f64]) {
    for (column, right) in matrix.as_mut_slice().chunks_exact_mut(left.len()).zip(right) {
        add_scaled(column, factor * right, left);
    }
}

pub(crate) fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

fn degenerate() -> crate::AcousticError {
    crate::AcousticError(
        "the features hardly vary, so no basis can be estimated: is there speech in the audio?"
            .into(),
    )
}
