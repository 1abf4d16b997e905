//! Fits a network's last layer to one speaker, by logistic regression with a prior at the layer as it was.
//!
//! The hidden layers' vectors are computed once, so the steps are cheap. Only the pdfs that were heard change, and
//! the softmax takes its priors from the speaker's own frames, so that saying a word often does not favour it.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use super::output::GAIN;
use super::{OutputLayer, exp};
use crate::{Scorer, Share};

/// The share of the vectors' mean variance that is added to each, before they are whitened.
const VARIANCE_FLOOR: f32 = 0.2;
/// The frames that each pdf is granted in the softmax's priors.
const UNHEARD_FRAMES: f32 = 0.5;
/// The precision of the prior on a change, and what each frame of earlier jobs adds to it.
const STIFFNESS: [f32; 2] = [10.0, 0.2];
/// A bound on the curvature that one frame brings, which sets the length of a step.
const CURVATURE: f32 = 6.0;
const STEPS: usize = 12;
const MOMENTUM: f32 = 0.7;
/// A pdf with fewer frames stays as it is.
const LEAST_FRAMES: f32 = 0.5;

/// For each pdf that was heard: what is added to its weights and its bias, and the frames that this rests on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuning(pub BTreeMap<usize, Array1<f32>>);

/// An affine map, with the offsets last, that gives these rows no mean and about unit covariance, and keeps a 1.
fn whitening(vectors: ArrayView2<f32>) -> Option<Array2<f32>> {
    let (mean, size) = (vectors.mean_axis(Axis(0))?, vectors.ncols());
    let centred = &vectors - &mean;
    let mut covariance = centred.t().dot(&centred) / vectors.nrows() as f32;
    let floor = VARIANCE_FLOOR * covariance.diag().mean()? + 1e-6;
    covariance.diag_mut().mapv_inplace(|it| it + floor);
    let factor =
        nalgebra::DMatrix::from_fn(size, size, |a, b| covariance[[a, b]]).cholesky()?.unpack();
    let inverse = factor.solve_lower_triangular(&nalgebra::DMatrix::identity(size, size))?;
    let (linear, mut map) =
        (Array2::from_shape_fn((size, size), |(a, b)| inverse[(b, a)]), Array2::eye(size + 1));
    map.slice_mut(s![-1, ..-1]).assign(&-mean.dot(&linear));
    map.slice_mut(s![..-1, ..-1]).assign(&linear);
    Some(map)
}

impl Tuning {
    pub fn fits(&self, layer: &OutputLayer) -> bool {
        let is_sound = |row: &Array1<f32>| {
            row.len() == layer.dimension() + 2
                && row.iter().all(|it| it.abs() < 1e9)
                && row[row.len() - 1] >= 0.0
        };
        self.0.iter().all(|(&pdf, row)| pdf < layer.pdf_count() && is_sound(row))
    }

    pub fn keep_most_heard(&mut self, count: usize) {
        let mut all = Vec::from_iter(std::mem::take(&mut self.0));
        all.sort_by(|(_, a), (_, b)| b[b.len() - 1].total_cmp(&a[a.len() - 1]));
        self.0.extend(all.into_iter().take(count));
    }

    /// Adds what the `shares` of these vectors teach. What was learned before holds by the frames behind it.
    pub fn learn(
        &mut self,
        layer: &OutputLayer,
        vectors: ArrayView2<f32>,
        shares: &[Share],
        is_fixed: &[bool],
    ) {
        let (mut counts, mut weights) =
            (Array1::<f32>::zeros(layer.pdf_count()), vec![0.0; vectors.nrows()]);
        for share in shares {
            counts[share.pdf.0 as usize] += share.weight;
            weights[share.frame] += share.weight;
        }
        let heard = Vec::from_iter(
            (0..counts.len()).filter(|&pdf| counts[pdf] >= LEAST_FRAMES && !is_fixed[pdf]),
        );
        let Some(whitening) = whitening(vectors).filter(|_| !heard.is_empty()) else { return };
        let inputs =
            concatenate![Axis(1), vectors, Array2::ones((vectors.nrows(), 1))].dot(&whitening);

        let mut logits = layer.tuned(self).score(vectors);
        let log_priors = counts.mapv(|count| (count + UNHEARD_FRAMES).ln());
        for mut row in logits.rows_mut() {
            row.zip_mut_with(&log_priors, |logit, prior| *logit = *logit / GAIN + prior);
            let best = row.fold(f32::MIN, |best, &it| if it > best { it } else { best });
            row -= best;
        }
        let start = logits.select(Axis(1), &heard);
        heard.iter().for_each(|&pdf| logits.column_mut(pdf).fill(f32::MIN));
        let others = logits.mapv_into(exp).sum_axis(Axis(1));
        let mut targets = Array2::<f32>::zeros(start.dim());
        for share in shares {
            if let Ok(place) = heard.binary_search(&(share.pdf.0 as usize)) {
                targets[[share.frame, place]] += share.weight;
            }
        }

        let before = |pdf| self.0.get(pdf).map_or(0.0, |row| row[row.len() - 1]);
        let stiffness =
            Array1::from_iter(heard.iter().map(|pdf| STIFFNESS[0] + STIFFNESS[1] * before(pdf)));
        let sizes = (counts.select(Axis(0), &heard) * CURVATURE + &stiffness).recip();
        let mut changes = Array2::<f32>::zeros((inputs.ncols(), heard.len()));
        let mut speed = changes.clone();
        for _ in 0..STEPS {
            let mut slopes = (inputs.dot(&changes) + &start).mapv_into(exp);
            for ((mut row, others), weight) in
                slopes.rows_mut().into_iter().zip(&others).zip(&weights)
            {
                row *= weight / (row.sum() + others);
            }
            let gradient = inputs.t().dot(&(slopes - &targets)) + &changes * &stiffness;
            speed = speed * MOMENTUM - gradient * &sizes;
            changes += &speed;
        }
        for (pdf, change) in heard.into_iter().zip(whitening.dot(&changes).columns()) {
            let row = self.0.entry(pdf).or_insert_with(|| Array1::zeros(change.len() + 1));
            row.slice_mut(s![..-1]).scaled_add(1.0, &change);
            row[change.len()] += counts[pdf];
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::{Affine, Kernel, PdfId};

    /// Each of the first three pdfs expects its own value to be high, and this speaker raises the next one's.
    #[test]
    fn what_was_heard_is_learned_and_the_rest_stays() {
        let (rng, affine) = (
            &mut StdRng::seed_from_u64(0),
            Affine { weights: Array2::eye(5), bias: Array1::zeros(5) },
        );
        let layer = OutputLayer::of(affine, Kernel::available()[0]);
        let mut speak = || {
            let value = |(frame, at): (usize, usize)| {
                f32::from(at == (frame + 1) % 3) + rng.random_range(-0.3..0.3)
            };
            Array2::from_shape_fn((300, 5), value)
        };
        let shares = Vec::from_iter((0..300).map(|frame| Share {
            frame,
            pdf: PdfId(frame as u32 % 3),
            weight: 1.0,
        }));
        let (mut tuning, is_fixed) = (Tuning::default(), [false, false, true, false, false]);
        tuning.learn(&layer, speak().view(), &shares, &is_fixed);
        assert!(tuning.fits(&layer) && tuning.0.keys().eq(&[0, 1]));
        let unheard = speak();
        let [before, after] = [&layer, &layer.tuned(&tuning)].map(|it| it.score(unheard.view()));
        assert_eq!(before.slice(s![.., 2..]), after.slice(s![.., 2..]));
        let right = |scores: &Array2<f32>| {
            let wins = |frame: &usize| {
                scores.row(*frame).iter().all(|&it| it <= scores[[*frame, frame % 3]])
            };
            (0..300).filter(wins).count()
        };
        assert!(right(&before) == 0 && right(&after) >= 195, "{}", right(&after));
    }
}
