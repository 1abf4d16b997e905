//! A basis with as many vectors as a frame has values: STC and HLDA. Each vector then has a best value in closed form
//! (Gales, 1999).

use nalgebra::DMatrix;
use ndarray::{ArrayView1, ArrayView2, Axis};

use super::scatter::{unpack, variances_along};
use super::{Basis, Scatters, degenerate};
use crate::{AcousticError, Mixture};

/// Each estimates the variances, and then goes over the vectors so many times.
const ROUNDS: usize = 12;
const SWEEPS: usize = 2;

/// Improves the `columns`. Along those after the first `useful`, all Gaussians have the one mean and the `total`
/// covariance.
pub(super) fn improve(
    mut columns: DMatrix<f64>,
    (frames, covariances): (ArrayView1<f64>, ArrayView2<f64>),
    (useful, total): (usize, &DMatrix<f64>),
) -> Option<DMatrix<f64>> {
    let (dimension, shares) = (columns.nrows(), (&frames / frames.sum()).insert_axis(Axis(1)));
    let total_inverse = total.clone().cholesky()?.inverse();
    for _ in 0..ROUNDS {
        let variances = variances_along(covariances, &columns.columns(0, useful).into_owned());
        let weighted = (&shares / &variances).t().dot(&covariances);
        let invert = |packed| Some(unpack(packed, dimension).cholesky()?.inverse());
        let inverses: Vec<_> = weighted.rows().into_iter().map(invert).collect::<Option<_>>()?;
        let mut cofactors = columns.transpose().try_inverse()?;
        for at in (0..SWEEPS).flat_map(|_| 0..dimension) {
            let own = cofactors.column(at).into_owned();
            let direction = inverses.get(at).unwrap_or(&total_inverse) * &own;
            let vector = &direction / direction.dot(&own).sqrt();
            let change = cofactors.tr_mul(&(&vector - columns.column(at)));
            cofactors.ger(-1.0 / (1.0 + change[at]), &own, &change, 1.0);
            columns.set_column(at, &vector);
        }
    }
    Some(columns)
}

/// Scales each column so that the variance along it is 1.
pub(super) fn normalise(mut columns: DMatrix<f64>, covariance: &DMatrix<f64>) -> DMatrix<f64> {
    for mut column in columns.column_iter_mut() {
        let deviation = (covariance * &column).dot(&column).sqrt();
        column /= deviation;
    }
    columns
}

impl Scatters {
    /// LDA: first the directions that best tell the Gaussians apart.
    fn discriminants(&self) -> Option<DMatrix<f64>> {
        let whitener = self.average().cholesky()?.l().try_inverse()?;
        let eigen =
            (&whitener * &self.total * whitener.transpose()).try_symmetric_eigen(1e-12, 100_000)?;
        let mut order = Vec::from_iter(0..self.dimension());
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        Some(whitener.transpose() * eigen.eigenvectors.select_columns(&order))
    }

    /// The model on a square basis: STC, or with fewer `useful` vectors HLDA. It goes on from `earlier`, which this
    /// gave.
    pub fn square(
        &self,
        useful: usize,
        earlier: Option<&Basis>,
    ) -> Result<Vec<Mixture>, AcousticError> {
        let dimension = self.dimension();
        let start = match earlier {
            Some(basis) => Some(basis.columns().clone()),
            None if useful < dimension => self.discriminants(),
            None => Some(DMatrix::identity(dimension, dimension)),
        };
        let data = (self.frames.view(), self.covariances.view());
        let columns = start.and_then(|start| improve(start, data, (useful, &self.total)));
        let columns = normalise(columns.ok_or_else(degenerate)?, &self.average());
        let basis = Basis::of_columns(&columns, vec![1; dimension], dimension - useful)?;
        let start = |_, variances: &[f64]| {
            (0..dimension).map(|at| if at < useful { variances[at].recip() } else { 1.0 }).collect()
        };
        self.fit(&basis, start, 0)
    }
}
