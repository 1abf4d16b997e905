//! Vocal tract length normalisation, in its linear form (Kim and others, 2004).
//!
//! A matrix stands for each warp of the frequency axis. So one set of statistics scores them all, and the audio is never
//! analysed again.

use nalgebra::DMatrix;
use ndarray::{Array2, Axis, concatenate};
use otolith_acoustic::Transform;
use otolith_signal::features::Context;

use super::TrainError;
use super::store::Store;
use super::transforms::{degenerate, from_dense, to_dense, with_ridge};

/// From 0.8 to 1.2. The middle one changes nothing.
pub(super) const WARPS: usize = 17;

pub(super) fn factor(warp: usize) -> f32 {
    1.0 + 0.025 * (warp as f32 - (WARPS / 2) as f32)
}

/// The mean frame, and the others less that.
fn centred(frames: Array2<f32>) -> Option<(DMatrix<f64>, Array2<f64>)> {
    let frames = frames.mapv(f64::from);
    let mean = frames.mean_axis(Axis(0))?;
    Some((to_dense(&mean.clone().insert_axis(Axis(1))), frames - mean))
}

/// The map that brings `plain` frames closest to the same frames `warped`, among those that keep their mean and
/// covariance. Any other would win likelihood by shrinking them.
fn closest_map(plain: Array2<f32>, warped: Array2<f32>) -> Option<Transform> {
    let ((mean, plain), (_, warped)) = (centred(plain)?, centred(warped)?);
    let colour = with_ridge(to_dense(&plain.t().dot(&plain))).cholesky()?.l();
    let whiten = colour.clone().try_inverse()?;
    let parts = (&whiten * to_dense(&warped.t().dot(&plain)) * whiten.transpose())
        .try_svd(true, true, 1e-12, 100_000)?;
    let matrix = colour * parts.u? * parts.v_t? * whiten;
    Transform::new(concatenate![
        Axis(1),
        from_dense(&matrix),
        from_dense(&(&mean - &matrix * &mean))
    ])
}

/// One for each warp.
pub(super) fn maps(store: &Store, context: &Context) -> Result<Vec<Transform>, TrainError> {
    let features = |warp: usize| {
        let all = Vec::from_iter(store.warped.iter().map(|it| context.features_of_all(&it[warp])));
        concatenate(Axis(0), &Vec::from_iter(all.iter().map(|it| it.view()))).ok()
    };
    let plain = features(WARPS / 2).ok_or_else(degenerate)?;
    let map = |warp| match warp == WARPS / 2 {
        true => Some(Transform::identity(context.dimension())),
        false => closest_map(plain.clone(), features(warp)?),
    };
    (0..WARPS).map(map).collect::<Option<_>>().ok_or_else(degenerate)
}

/// Which of the `maps` the voices chose.
pub(super) fn describe(maps: &[Transform], chosen: &[Option<Transform>]) -> String {
    let is_chosen = |warp: &usize| chosen.iter().flatten().any(|it| *it == maps[*warp]);
    let used = || (0..maps.len()).filter(is_chosen).map(factor);
    format!(
        "warps from {:.3} to {:.3}",
        used().next().unwrap_or(1.0),
        used().next_back().unwrap_or(1.0)
    )
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_map_follows_a_rotation_and_neither_a_shift_nor_a_scale() {
        let rng = &mut StdRng::seed_from_u64(1);
        let round = Array2::from_shape_simple_fn((20_000, 2), || rng.random_range(-1.0..1.0));
        let colour = |frames: &Array2<f32>| frames.dot(&array![[2.0, 0.0], [1.0, 0.5]]) + 3.0;
        let (plain, turned) =
            (colour(&round), colour(&round.dot(&array![[0.8, 0.6], [-0.6, 0.8]])));
        let map = closest_map(plain.clone(), &turned * 0.5 - 7.0).unwrap();
        assert!((map.apply(plain.view()) - turned).iter().all(|error| error.abs() < 0.1));
        assert!(map.log_determinant().abs() < 1e-4);
    }
}
