//! The terms of a frame that a model's log-likelihoods are linear in.

use std::sync::Arc;

use nalgebra::DVector;
use ndarray::{Array2, ArrayView1, ArrayView2};

use crate::Basis;
use crate::kernel::rows::ROW_LANES;

/// A frame expands to its values, and then a square for each coefficient of a precision: of its projections on the
/// basis, or with none of the value itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Form {
    pub(crate) dimension: usize,
    pub(crate) basis: Option<Arc<Basis>>,
}

/// For diagonal Gaussians.
pub fn expand_frames(features: ArrayView2<f32>) -> Array2<f32> {
    Form::diagonal(features.ncols()).expand_frames(features)
}

impl Form {
    pub fn diagonal(dimension: usize) -> Self {
        Self { dimension, basis: None }
    }

    pub fn basis(&self) -> Option<&Arc<Basis>> {
        self.basis.as_ref()
    }

    pub(crate) fn coefficients(&self) -> usize {
        self.basis.as_ref().map_or(self.dimension, |basis| basis.ranks().len())
    }

    pub fn terms(&self) -> usize {
        self.dimension + self.coefficients()
    }

    /// The kernels take terms in pairs.
    pub(crate) fn even_terms(&self) -> usize {
        self.terms().next_multiple_of(2)
    }

    /// The length of a row of [`Self::expand_frames`].
    pub(crate) fn padded(&self) -> usize {
        (self.terms() + 1).next_multiple_of(ROW_LANES)
    }

    pub(crate) fn expand(&self, frame: ArrayView1<f32>, terms: &mut [f32]) {
        let (plain, squares) = terms.split_at_mut(self.dimension);
        frame.assign_to(&mut *plain);
        match &self.basis {
            Some(basis) => basis.square_projections(plain, squares),
            None => squares.iter_mut().zip(plain).for_each(|(square, it)| *square = *it * *it),
        }
    }

    /// A row for each row of `features`: its terms, and then 1.
    pub fn expand_frames(&self, features: ArrayView2<f32>) -> Array2<f32> {
        let mut values = vec![0.0; features.nrows() * self.padded()];
        for (terms, frame) in values.chunks_exact_mut(self.padded()).zip(features.rows()) {
            self.expand(frame, terms);
            terms[self.terms()] = 1.0;
        }
        Array2::from_shape_vec((features.nrows(), self.padded()), values)
            .expect("each row is padded alike")
    }

    /// For each coefficient, aᵀSb, where S is its matrix.
    pub(crate) fn products(&self, a: &[f64], b: &[f64]) -> Vec<f64> {
        let Some(basis) = &self.basis else { return a.iter().zip(b).map(|(a, b)| a * b).collect() };
        let [a, b] = [a, b].map(|it| basis.columns().tr_mul(&DVector::from_column_slice(it)));
        basis.sum_runs(|at| a[at] * b[at])
    }

    /// For each coefficient, the variance that independent values of these `variances` have along its vectors.
    pub(crate) fn spread(&self, variances: &[f64]) -> Vec<f64> {
        let Some(basis) = &self.basis else { return variances.to_vec() };
        let along =
            |at| basis.columns().column(at).iter().zip(variances).map(|(a, v)| a * a * v).sum();
        basis.sum_runs(along)
    }
}
