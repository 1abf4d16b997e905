//! The vectors that all Gaussians of a model share.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{Cholesky, DMatrix, Dyn};
use ndarray::{Array2, ArrayView2};

use crate::AcousticError;
use crate::kernel::rows::{ROW_LANES, row_dots};

const MOST_VECTORS: usize = 512;
const WIDEST: usize = 256;

/// A precision is Σᵢ λᵢ Σᵣ aᵢᵣaᵢᵣᵀ, with a coefficient λᵢ for each run of vectors.
#[derive(Debug, PartialEq)]
pub struct Basis {
    /// A row for each.
    vectors: Array2<f32>,
    /// The length of each run.
    ranks: Vec<usize>,
    /// So many of the last coefficients are the same in every Gaussian.
    shared: usize,
    /// The vectors again: as columns, and as rows for [`row_dots`].
    columns: DMatrix<f64>,
    padded: Vec<f32>,
}

impl Basis {
    pub fn new(
        vectors: Array2<f32>,
        ranks: Vec<usize>,
        shared: usize,
    ) -> Result<Arc<Self>, AcousticError> {
        let (count, dimension) = vectors.dim();
        if count > MOST_VECTORS || dimension > WIDEST {
            return Err(AcousticError(format!(
                "a basis may have up to {MOST_VECTORS} vectors of {WIDEST} values"
            )));
        }
        let is_sound = (1..=count).contains(&dimension)
            && ranks.iter().all(|rank| (1..=count).contains(rank))
            && ranks.iter().sum::<usize>() == count
            && shared < ranks.len()
            && vectors.iter().all(|value| value.abs() < 1e6);
        if !is_sound {
            return Err(AcousticError("its basis is damaged".into()));
        }
        let mut padded = Vec::new();
        for vector in vectors.rows() {
            padded.extend(vector);
            padded.resize(padded.len().next_multiple_of(ROW_LANES), 0.0);
        }
        let columns = DMatrix::from_fn(dimension, count, |value, at| vectors[[at, value]].into());
        Ok(Arc::new(Self { vectors, ranks, shared, columns, padded }))
    }

    pub(super) fn of_columns(
        columns: &DMatrix<f64>,
        ranks: Vec<usize>,
        shared: usize,
    ) -> Result<Arc<Self>, AcousticError> {
        let shape = (columns.ncols(), columns.nrows());
        let vectors = Array2::from_shape_fn(shape, |(at, value)| columns[(value, at)] as f32);
        Self::new(vectors, ranks, shared).map_err(|_| super::degenerate())
    }

    pub fn vectors(&self) -> &Array2<f32> {
        &self.vectors
    }

    pub fn ranks(&self) -> &[usize] {
        &self.ranks
    }

    pub fn shared(&self) -> usize {
        self.shared
    }

    pub(crate) fn columns(&self) -> &DMatrix<f64> {
        &self.columns
    }

    /// The vectors of each coefficient.
    pub(super) fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        self.ranks.iter().scan(0, |end, rank| Some(std::mem::replace(end, *end + rank)..*end))
    }

    /// The coefficient of each vector.
    pub(crate) fn coefficient_of_each(&self) -> impl Iterator<Item = usize> {
        self.ranks.iter().enumerate().flat_map(|(at, &rank)| std::iter::repeat_n(at, rank))
    }

    /// From a value for each vector to their sum for each coefficient.
    pub(crate) fn sum_runs(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        self.runs().map(|run| run.map(&value).sum()).collect()
    }

    /// Each coefficient's Σᵣ (aᵣ·x)². The result does not depend on any other frame.
    pub(crate) fn square_projections(&self, frame: &[f32], squares: &mut [f32]) {
        let (mut padded, mut dots) = ([0.0; WIDEST], Vec::with_capacity(self.vectors.nrows()));
        padded[..frame.len()].copy_from_slice(frame);
        row_dots(&self.padded, &padded[..frame.len().next_multiple_of(ROW_LANES)], &mut dots);
        for (square, run) in squares.iter_mut().zip(self.runs()) {
            *square = dots[run].iter().map(|dot| dot * dot).sum();
        }
    }

    /// Multiplies each of the `rows` by the precision that the same row of `coefficients` makes.
    pub(crate) fn times_precisions(
        &self,
        coefficients: ArrayView2<f32>,
        rows: ArrayView2<f32>,
    ) -> Array2<f32> {
        let mut dots = rows.dot(&self.vectors.t());
        for (mut dots, at) in dots.columns_mut().into_iter().zip(self.coefficient_of_each()) {
            dots *= &coefficients.column(at);
        }
        dots.dot(&self.vectors)
    }

    pub(crate) fn precision(&self, coefficients: &[f64]) -> DMatrix<f64> {
        let mut scaled = self.columns.clone();
        for (mut column, at) in scaled.column_iter_mut().zip(self.coefficient_of_each()) {
            column *= coefficients[at];
        }
        scaled * self.columns.transpose()
    }

    /// This and the three that follow give None unless the precision is positive definite.
    fn factor(&self, coefficients: &[f64]) -> Option<Cholesky<f64, Dyn>> {
        self.precision(coefficients).cholesky()
    }

    pub(crate) fn log_determinant(&self, coefficients: &[f64]) -> Option<f64> {
        Some(self.factor(coefficients)?.ln_determinant()).filter(|value| value.is_finite())
    }

    pub(crate) fn covariance(&self, coefficients: &[f64]) -> Option<DMatrix<f64>> {
        Some(self.factor(coefficients)?.inverse())
    }

    /// The vectors as columns, in a space where the covariance is the identity. So their dot products are aᵢᵀΣaⱼ.
    pub(crate) fn whitened(&self, coefficients: &[f64]) -> Option<DMatrix<f64>> {
        self.factor(coefficients)?.l_dirty().solve_lower_triangular(&self.columns)
    }
}
