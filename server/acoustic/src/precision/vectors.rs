//! The row-by-row update of the basis vectors: a second-order step for each, halved until it gains.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;
use rayon::prelude::*;

use super::scatter::unpack;
use super::{Basis, Scatters, add_outer, add_scaled};
use crate::Mixture;

const MOST_HALVINGS: usize = 20;
/// Covariances are summed in fixed parts, so that the result is the same on any number of threads.
const PART: usize = 256;
const COEFFICIENT_SWEEPS: usize = 3;

/// One of the model's covariances Σ, which follows each change of a vector.
pub(super) struct Follower {
    frames: f64,
    coefficients: Vec<f64>,
    covariance: DMatrix<f64>,
    /// Σ times the vector, and Σ times its step.
    images: [DVector<f64>; 2],
}

fn image(covariance: &DMatrix<f64>, vector: &DVector<f64>) -> DVector<f64> {
    let mut image = DVector::zeros(vector.len());
    for (column, &factor) in covariance.as_slice().chunks_exact(vector.len()).zip(vector) {
        add_scaled(image.as_mut_slice(), factor, column);
    }
    image
}

/// Of the auxiliary function, by one vector.
pub(super) struct Derivatives {
    pub(super) gradient: DVector<f64>,
    /// Minus the Hessian, and what that would be if the model were true. The second is never indefinite.
    pub(super) curvatures: [DMatrix<f64>; 2],
}

/// `heard` is Σ frames · λ · W, for the vector's coefficient λ, which is number `at`.
pub(super) fn derivatives(
    followers: &mut [Follower],
    at: usize,
    vector: &DVector<f64>,
    heard: &DMatrix<f64>,
) -> Derivatives {
    let zeros = || [(); 2].map(|()| DMatrix::zeros(vector.len(), vector.len()));
    let sum = |part: &mut [Follower]| {
        let [mut modelled, mut expected] = zeros();
        for Follower { frames, coefficients, covariance, images } in part {
            images[0] = image(covariance, vector);
            let (once, own) = (*frames * coefficients[at], images[0].as_slice());
            let twice = once * coefficients[at];
            add_scaled(modelled.as_mut_slice(), once, covariance.as_slice());
            add_scaled(
                expected.as_mut_slice(),
                twice * images[0].dot(vector),
                covariance.as_slice(),
            );
            add_outer(&mut expected, twice, own, own);
        }
        [modelled, expected]
    };
    let parts: Vec<_> = followers.par_chunks_mut(PART).map(sum).collect();
    let [modelled, expected] = parts.into_iter().fold(zeros(), |[a, b], [c, d]| [a + c, b + d]);
    let excess = modelled - heard;
    Derivatives { gradient: &excess * vector, curvatures: [&expected - excess, expected] }
}

/// With λ, aᵀΣa, aᵀΣd and dᵀΣd: what the determinant of a precision is multiplied by when a becomes a + length · d.
/// At most one eigenvalue falls, so the precision stays definite exactly if this is positive.
fn growth([coefficient, own, mixed, step]: [f64; 4], length: f64) -> (f64, [f64; 2]) {
    let cross = coefficient * (own + length * mixed);
    let new = coefficient * (own + length * (2.0 * mixed + length * step));
    ((1.0 + new) * (1.0 - coefficient * own) + cross * cross, [cross, new])
}

/// None if no step gains.
fn improve(
    followers: &mut [Follower],
    at: usize,
    vector: &DVector<f64>,
    heard: &DMatrix<f64>,
) -> Option<DVector<f64>> {
    let Derivatives { gradient, curvatures } = derivatives(followers, at, vector, heard);
    let step = curvatures.into_iter().find_map(DMatrix::cholesky)?.solve(&gradient);
    let measure = |Follower { coefficients, covariance, images, .. }: &mut Follower| {
        images[1] = image(covariance, &step);
        [coefficients[at], images[0].dot(vector), images[0].dot(&step), images[1].dot(&step)]
    };
    let products: Vec<_> = followers.par_iter_mut().map(measure).collect();
    let gains = |&length: &f64| {
        let (new, both) = (vector + &step * length, followers.iter().zip(&products));
        let logs: f64 = both.map(|(it, &own)| it.frames * growth(own, length).0.ln()).sum();
        logs - (heard * &new).dot(&new) + (heard * vector).dot(vector) > 0.0
    };
    let length =
        std::iter::successors(Some(1.0), |it| Some(it / 2.0)).take(MOST_HALVINGS).find(gains)?;
    // Woodbury's formula, for a change of rank 2.
    (followers, products).into_par_iter().for_each(|(follower, own)| {
        let (ratio, [cross, new]) = growth(own, length);
        let (before, after) =
            (&follower.images[0], &follower.images[0] + &follower.images[1] * length);
        let first = before * -(1.0 + new) + &after * cross;
        let second = before * cross + &after * (1.0 - own[0] * own[1]);
        for (left, right) in [(&first, before), (&second, &after)] {
            add_outer(&mut follower.covariance, -own[0] / ratio, left.as_slice(), right.as_slice());
        }
    });
    Some(vector + step * length)
}

impl Scatters {
    /// With the matrix that [`derivatives`] needs, packed, for each coefficient.
    pub(super) fn followers(&self, basis: &Basis) -> Option<(Vec<Follower>, Array2<f64>)> {
        let follower = |(place, (pdf, members)): (usize, &(usize, Vec<usize>))| {
            let coefficients = self.mixtures[*pdf].coefficients(members[0]);
            let (frames, covariance) = (self.frames[place], basis.covariance(&coefficients)?);
            Some(Follower {
                frames,
                coefficients,
                covariance,
                images: [(); 2].map(|()| DVector::zeros(0)),
            })
        };
        let all: Vec<_> =
            self.holders.par_iter().enumerate().map(follower).collect::<Option<_>>()?;
        let weights = Array2::from_shape_fn((basis.ranks().len(), all.len()), |(at, place)| {
            all[place].frames * all[place].coefficients[at]
        });
        Some((all, weights.dot(&self.covariances)))
    }

    /// The model after one step of each vector, and then of the coefficients. None if it has no basis, or if rounding
    /// would leave a precision indefinite.
    pub fn with_better_vectors(&self) -> Option<Vec<Mixture>> {
        let basis = self.mixtures[0].basis()?;
        let ((mut followers, heard), mut columns) =
            (self.followers(basis)?, basis.columns().clone());
        for (mut column, at) in columns.column_iter_mut().zip(basis.coefficient_of_each()) {
            let heard = unpack(heard.row(at), self.dimension());
            if let Some(vector) = improve(&mut followers, at, &column.clone_owned(), &heard) {
                column.copy_from(&vector);
            }
        }
        let basis = Basis::of_columns(&columns, basis.ranks().to_vec(), basis.shared()).ok()?;
        self.fit(&basis, |place, _| followers[place].coefficients.clone(), COEFFICIENT_SWEEPS).ok()
    }
}
