//! Logistic regression by Newton's method.

use nalgebra::{DMatrix, DVector};

/// The precision of the prior on each weight, for predictors of unit deviation.
const RIDGE: f64 = 1.0;
const STEPS: usize = 30;

pub(super) struct Example<const N: usize> {
    /// The first is always 1.
    pub(super) predictors: [f32; N],
    pub(super) is_right: bool,
    pub(super) weight: f64,
}

/// None if the predictors are not finite.
pub(super) fn fit<const N: usize>(examples: &[Example<N>]) -> Option<Vec<f32>> {
    let total: f64 = examples.iter().map(|example| example.weight).sum();
    let mean = |of: &dyn Fn(&[f32; N]) -> f64| {
        examples.iter().map(|it| it.weight * of(&it.predictors)).sum::<f64>() / total
    };
    let ridge = DVector::from_fn(N, |predictor, _| {
        let centre = mean(&|predictors| predictors[predictor].into());
        // A predictor that hardly varied here must not get a weight that matters when it does.
        if predictor == 0 {
            1e-6
        } else {
            RIDGE
                * mean(&|predictors| (f64::from(predictors[predictor]) - centre).powi(2)).max(0.05)
        }
    });
    let predictors = DMatrix::from_fn(examples.len(), N, |example, predictor| {
        f64::from(examples[example].predictors[predictor])
    });
    let mut weights = DVector::zeros(N);
    for _ in 0..STEPS {
        let chances = (&predictors * &weights).map(|odds: f64| (1.0 + (-odds).exp()).recip());
        let misses = chances.map_with_location(|at, _, chance| {
            examples[at].weight * (f64::from(examples[at].is_right) - chance)
        });
        let spread = predictors.map_with_location(|at, _, predictor| {
            predictor * examples[at].weight * chances[at] * (1.0 - chances[at])
        });
        let curvature = predictors.tr_mul(&spread) + DMatrix::from_diagonal(&ridge);
        weights += curvature
            .cholesky()?
            .solve(&(predictors.tr_mul(&misses) - ridge.component_mul(&weights)));
    }
    weights
        .iter()
        .all(|weight| weight.abs() < 1e5)
        .then(|| weights.iter().map(|&weight| weight as f32).collect())
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn planted_weights_are_recovered_and_separable_examples_stay_finite() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut example = |_| {
            let predictors =
                [1.0, rng.random_range(-2.0..2.0), rng.random_range(0.0..30.0), 0.0f32];
            let odds = f64::from(1.0 + 2.0 * predictors[1] - 0.1 * predictors[2]);
            Example {
                predictors,
                is_right: rng.random_bool((1.0 + (-odds).exp()).recip()),
                weight: 1.0,
            }
        };
        let mut examples: Vec<_> = (0..20_000).map(&mut example).collect();
        let found = fit(&examples).unwrap();
        assert!(
            found.iter().zip([1.0, 2.0, -0.1, 0.0]).all(|(a, b)| (a - b).abs() <= 0.08 * b.abs()),
            "{found:?}"
        );
        examples.truncate(100);
        examples.iter_mut().for_each(|it| it.is_right = it.predictors[1] > 0.0);
        assert!((1.0..10.0).contains(&fit(&examples).unwrap()[1]));
    }
}
