//! The likelihood of a transform W = [A b], and its ascent row by row.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use ndarray::ArrayView1;

use super::{FmllrStatistics, Transform};
use crate::Basis;
use crate::precision::{add_scaled, triangle};

const SWEEPS: usize = 20;
/// For a scale and a shift of each value, where a basis couples them.
const DIAGONAL_SWEEPS: usize = 4;

/// frames · log|A| + Σⱼ wⱼ·kⱼ − ½ Σᵣ (Wᵀaᵣ)ᵀGᵣ(Wᵀaᵣ), over the rows wⱼ and the basis vectors aᵣ. With no basis these
/// are the axes, and the rows meet only in the determinant.
pub(super) struct Objective {
    pub(super) frames: f64,
    pub(super) basis: Option<Arc<Basis>>,
    linear: Vec<DVector<f64>>,
    /// One for each coefficient.
    quadratic: Vec<DMatrix<f64>>,
}

/// The best row, given its cofactors and the inverse of its G. It keeps the determinant positive.
fn best_row(
    frames: f64,
    linear: &DVector<f64>,
    inverse: &DMatrix<f64>,
    cofactors: &DVector<f64>,
) -> DVector<f64> {
    let direction = inverse * cofactors;
    let (a, b) = (direction.dot(cofactors), direction.dot(linear));
    direction * (((b * b + 4.0 * a * frames).sqrt() - b) / (2.0 * a)) + inverse * linear
}

/// A square map of ξ whose last row keeps the 1, while its other rows change one at a time.
struct Ascent<'a> {
    objective: &'a Objective,
    map: DMatrix<f64>,
    /// GᵣWᵀaᵣ for each vector of a basis.
    images: Vec<DVector<f64>>,
}

impl<'a> Ascent<'a> {
    fn new(objective: &'a Objective) -> Self {
        let size = objective.linear.len() + 1;
        let image = |(vector, quadratic): (&[f64], &DMatrix<f64>)| {
            quadratic.columns(0, size - 1) * DVector::from_column_slice(vector)
        };
        Self {
            objective,
            map: DMatrix::identity(size, size),
            images: objective.vectors().map(image).collect(),
        }
    }

    /// A row's k, given the other rows. `own` is its G.
    fn linear(&self, row: usize, own: &DMatrix<f64>) -> DVector<f64> {
        let mut linear = self.objective.linear[row].clone();
        if !self.images.is_empty() {
            linear += own * self.map.row(row).transpose();
        }
        for ((vector, _), image) in self.objective.vectors().zip(&self.images) {
            linear.axpy(-vector[row], image, 1.0);
        }
        linear
    }

    fn set(&mut self, row: usize, new: &DVector<f64>) {
        let change = new - self.map.row(row).transpose();
        for ((vector, quadratic), image) in self.objective.vectors().zip(&mut self.images) {
            let columns = quadratic.as_slice().chunks_exact(change.len()).zip(&change);
            for (column, change) in columns.filter(|(_, change)| vector[row] * **change != 0.0) {
                add_scaled(image.as_mut_slice(), vector[row] * change, column);
            }
        }
        self.map.set_row(row, &new.transpose());
    }
}

impl Objective {
    pub(super) fn of(statistics: &FmllrStatistics, basis: Option<Arc<Basis>>) -> Self {
        let width = statistics.linear.ncols();
        let vector = |row: ArrayView1<f32>| DVector::from_fn(width, |place, _| row[place].into());
        let matrix = |row: ArrayView1<f32>| {
            DMatrix::from_fn(width, width, |a, b| row[triangle(a, b)].into())
        };
        Self {
            frames: statistics.frames.into(),
            basis,
            linear: statistics.linear.rows().into_iter().map(vector).collect(),
            quadratic: statistics.quadratic.rows().into_iter().map(matrix).collect(),
        }
    }

    /// Each with its G. There are none without a basis.
    fn vectors(&self) -> impl Iterator<Item = (&[f64], &DMatrix<f64>)> {
        self.basis.iter().flat_map(|basis| {
            let vectors = basis.columns().as_slice().chunks_exact(self.linear.len());
            vectors.zip(basis.coefficient_of_each().map(|at| &self.quadratic[at]))
        })
    }

    /// What multiplies each row by itself.
    fn row_matrices(&self) -> Vec<DMatrix<f64>> {
        if self.basis.is_none() {
            return self.quadratic.clone();
        }
        let size = self.linear.len() + 1;
        let mut all = vec![DMatrix::zeros(size, size); size - 1];
        for (vector, quadratic) in self.vectors() {
            for (sum, value) in all.iter_mut().zip(vector).filter(|(_, value)| **value != 0.0) {
                add_scaled(sum.as_mut_slice(), value * value, quadratic.as_slice());
            }
        }
        all
    }

    pub(super) fn with(&self, prior: &Self, frames: f64) -> Self {
        let weight = frames / prior.frames;
        Self {
            frames: self.frames + frames,
            basis: self.basis.clone(),
            linear: self
                .linear
                .iter()
                .zip(&prior.linear)
                .map(|(own, it)| own + it * weight)
                .collect(),
            quadratic: self
                .quadratic
                .iter()
                .zip(&prior.quadratic)
                .map(|(own, it)| own + it * weight)
                .collect(),
        }
    }

    /// As if ξ had been multiplied by `map`.
    pub(super) fn after(&self, map: &DMatrix<f64>) -> Self {
        Self {
            frames: self.frames,
            basis: self.basis.clone(),
            linear: self.linear.iter().map(|it| map * it).collect(),
            quadratic: self.quadratic.iter().map(|it| map * it * map.transpose()).collect(),
        }
    }

    pub(super) fn value(&self, transform: &Transform) -> f64 {
        let (matrix, dimension) = (transform.matrix(), self.linear.len());
        let rows =
            DMatrix::from_fn(dimension + 1, dimension, |at, row| f64::from(matrix[[row, at]]));
        let linear: f64 = rows.column_iter().zip(&self.linear).map(|(row, it)| row.dot(it)).sum();
        let (images, coefficients) = match &self.basis {
            Some(basis) => (rows * basis.columns(), Vec::from_iter(basis.coefficient_of_each())),
            None => (rows, Vec::from_iter(0..dimension)),
        };
        let squares = images
            .column_iter()
            .zip(coefficients)
            .map(|(it, at)| (&self.quadratic[at] * it).dot(&it));
        self.frames * transform.log_determinant() + linear - squares.sum::<f64>() / 2.0
    }

    pub(super) fn best_diagonal(&self) -> Option<DMatrix<f64>> {
        let (mut ascent, matrices) = (Ascent::new(self), self.row_matrices());
        let (sweeps, last) =
            (if self.basis.is_some() { DIAGONAL_SWEEPS } else { 1 }, matrices.len());
        for (value, quadratic) in (0..sweeps).flat_map(|_| matrices.iter().enumerate()) {
            let own = &[value, last];
            let inverse = quadratic.select_rows(own).select_columns(own).try_inverse()?;
            let linear = ascent.linear(value, quadratic).select_rows(own);
            let best = best_row(self.frames, &linear, &inverse, &DVector::from_vec(vec![1.0, 0.0]));
            let mut row = DVector::zeros(last + 1);
            (row[value], row[last]) = (best[0], best[1]);
            ascent.set(value, &row);
        }
        Some(ascent.map)
    }

    pub(super) fn best_full(&self) -> Option<DMatrix<f64>> {
        let (mut ascent, matrices) = (Ascent::new(self), self.row_matrices());
        let inverses = matrices.iter().map(|it| Some(it.clone().cholesky()?.inverse()));
        let (inverses, mut unmap) = (inverses.collect::<Option<Vec<_>>>()?, ascent.map.clone());
        for (value, inverse) in (0..SWEEPS).flat_map(|_| inverses.iter().enumerate()) {
            let cofactors = unmap.column(value).into_owned();
            let row =
                best_row(self.frames, &ascent.linear(value, &matrices[value]), inverse, &cofactors);
            // One row changes, so the inverse follows by Sherman and Morrison's formula.
            let change = unmap.tr_mul(&(&row - ascent.map.row(value).transpose()));
            unmap.ger(-1.0 / (1.0 + change[value]), &cofactors, &change, 1.0);
            ascent.set(value, &row);
        }
        Some(ascent.map)
    }
}
