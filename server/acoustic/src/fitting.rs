//! From means and variances to a model. Every criterion of training ends here, whatever the form of the precisions.

use ndarray::Array1;
use rayon::prelude::*;

use crate::precision::{Draft, add_scaled, update_shared};
use crate::{Basis, Mixture};

/// Each update goes on from the last one's coefficients, so it needs few.
const SWEEPS: usize = 2;

/// What one Gaussian should become, and how much that weighs where covariances are tied.
#[derive(Clone)]
pub(crate) struct Spread {
    pub(crate) frames: f64,
    pub(crate) mean: Vec<f64>,
    /// One for each coefficient.
    pub(crate) variances: Vec<f64>,
}

/// What one pdf should become.
pub struct Estimate {
    pub(crate) weights: Array1<f32>,
    /// None for a Gaussian that keeps its mean, and its covariance unless that is tied.
    pub(crate) gaussians: Vec<Option<Spread>>,
}

impl Estimate {
    /// The frames and variances of these Gaussians together.
    pub(crate) fn pooled(&self, members: &[usize]) -> Option<(f64, Vec<f64>)> {
        let heard = || members.iter().filter_map(|&member| self.gaussians[member].as_ref());
        let frames: f64 = heard().map(|it| it.frames).sum();
        let mut variances = vec![0.0; heard().next()?.variances.len()];
        heard().for_each(|it| add_scaled(&mut variances, it.frames / frames, &it.variances));
        Some((frames, variances))
    }
}

/// `floors` has the least variance for each coefficient. Every precision stays positive definite.
pub fn fit(mixtures: &mut [Mixture], estimates: &[Estimate], floors: &[f64]) {
    match mixtures.first().and_then(Mixture::basis).cloned() {
        Some(basis) => _ = fit_superposed(&basis, mixtures, estimates, floors, SWEEPS),
        None => (mixtures, estimates)
            .into_par_iter()
            .for_each(|(mixture, estimate)| fit_diagonal(mixture, estimate, floors)),
    }
}

pub(crate) fn fit_diagonal(mixture: &mut Mixture, estimate: &Estimate, floors: &[f64]) {
    for members in mixture.covariance_groups() {
        let Some((_, variances)) = estimate.pooled(&members) else { continue };
        for gaussian in members {
            let mean = estimate.gaussians[gaussian]
                .as_ref()
                .map_or_else(|| mixture.mean(gaussian), |it| it.mean.clone());
            for (value, (variance, floor)) in variances.iter().zip(floors).enumerate() {
                let precision = variance.max(*floor).recip();
                mixture.precisions[[gaussian, value]] = precision as f32;
                mixture.means_times_precisions[[gaussian, value]] =
                    (mean[value] * precision) as f32;
            }
        }
    }
    mixture.weights.assign(&estimate.weights);
}

/// Adds the least multiple of the floors that brings every variance up to its own. Raising only the low ones could give
/// variances that no covariance has.
fn lift((frames, mut variances): (f64, Vec<f64>), floors: &[f64]) -> (f64, Vec<f64>) {
    let lack = variances.iter().zip(floors).map(|(it, floor)| 1.0 - it / floor).fold(0.0, f64::max);
    add_scaled(&mut variances, lack, floors);
    (frames, variances)
}

/// For each covariance of a pdf, with the Gaussians that have it.
type Drafts = Vec<(Vec<usize>, Option<Draft>)>;

/// False if some covariance stayed as it was, since it would not have been definite once rounded.
pub(crate) fn fit_superposed(
    basis: &Basis,
    mixtures: &mut [Mixture],
    estimates: &[Estimate],
    floors: &[f64],
    sweeps: usize,
) -> bool {
    let draft = |(mixture, estimate): (&Mixture, &Estimate)| {
        let own = |members: Vec<usize>| {
            let heard = estimate.pooled(&members).map(|heard| lift(heard, floors));
            let draft = Draft::new(basis, mixture.coefficients(members[0]), heard);
            (members, draft.map(|draft| draft.update_own(basis, sweeps)))
        };
        Vec::from_iter(mixture.covariance_groups().into_iter().map(own))
    };
    let mut drafts: Vec<_> = (&*mixtures, estimates).into_par_iter().map(draft).collect();
    let mut all = Vec::from_iter(drafts.iter_mut().flatten().filter_map(|it| it.1.as_mut()));
    update_shared(basis, &mut all);

    let round = |draft: Draft| {
        let rounded = Array1::from_iter(draft.coefficients.iter().map(|&it| it as f32));
        let log_determinant = basis.log_determinant(rounded.mapv(f64::from).as_slice()?)?;
        rounded.iter().all(|it| it.abs() < 1e11).then_some((rounded, log_determinant as f32))
    };
    let settle = |(mixture, estimate, drafts): (&mut Mixture, &Estimate, Drafts)| {
        let (mut means, mut is_whole) = (mixture.means(), true);
        for (members, draft) in drafts {
            let Some(((coefficients, log_determinant), superposed)) =
                draft.and_then(round).zip(mixture.superposed.as_mut())
            else {
                is_whole = false;
                continue;
            };
            for gaussian in members {
                mixture.precisions.row_mut(gaussian).assign(&coefficients);
                superposed.log_determinants[gaussian] = log_determinant;
            }
        }
        for (mut mean, new) in means.rows_mut().into_iter().zip(&estimate.gaussians) {
            mean.iter_mut()
                .zip(new.iter().flat_map(|it| &it.mean))
                .for_each(|(to, &it)| *to = it as f32);
        }
        mixture.set_means(means);
        mixture.weights.assign(&estimate.weights);
        is_whole
    };
    (mixtures, estimates, drafts).into_par_iter().map(settle).reduce(|| true, |a, b| a && b)
}
