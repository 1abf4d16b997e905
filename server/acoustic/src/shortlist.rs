//! Scores for a listener that heeds only the best few pdfs of each frame.
//!
//! Each pdf is sketched by one Gaussian with its mean and variance. Like pdfs share a group, and only the groups whose
//! sketches lead are scored in full.

use ndarray::{Array1, Array2, ArrayView2, Axis, array, concatenate};

use crate::gaussians::{expand, term_sizes};
use crate::kernel::{LANES, LinearMixture, MixtureBank};
use crate::{AcousticError, Kernel, Mixture};

/// Of the groups, and no fewer than the second figure.
const LEADERS: (f64, usize) = (0.15, 8);
/// Against the distance of means in standard deviations, for each Gaussian by which two pdfs differ in size.
const SIZE_WEIGHT: f32 = 0.5;

pub struct Shortlist {
    bank: MixtureBank,
    leaders: usize,
}

fn sketch(mixture: &Mixture) -> Mixture {
    let weights = (&mixture.weights / mixture.weights.sum()).insert_axis(Axis(0));
    let (means, variances) = (mixture.means(), mixture.precisions.mapv(f32::recip));
    let mean = weights.dot(&means);
    let precisions = weights.dot(&((means - &mean).pow2() + variances)).mapv(f32::recip);
    Mixture { weights: array![1.0], means_times_precisions: mean * &precisions, precisions }
}

/// Orders the pdfs so that each group's points are close: halves them by two-means, and then each half.
fn gather(pdfs: &mut [usize], points: &Array2<f32>) {
    if pdfs.len() <= LANES {
        return;
    }
    let half = pdfs.len().div_ceil(LANES) / 2 * LANES;
    let centre =
        |pdfs: &[usize]| points.select(Axis(0), pdfs).sum_axis(Axis(0)) / pdfs.len() as f32;
    for _ in 0..6 {
        let direction: Array1<f32> = centre(&pdfs[half..]) - centre(&pdfs[..half]);
        let mut placed =
            Vec::from_iter(pdfs.iter().map(|&it| (points.row(it).dot(&direction), it)));
        placed.sort_by(|a, b| a.0.total_cmp(&b.0));
        pdfs.iter_mut().zip(placed).for_each(|(pdf, (_, it))| *pdf = it);
    }
    let (first, second) = pdfs.split_at_mut(half);
    gather(first, points);
    gather(second, points);
}

impl Shortlist {
    pub fn new(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let (dimension, count) = (Mixture::check_all(mixtures)?, mixtures.len());
        let sketches = Vec::from_iter(mixtures.iter().map(sketch));
        let variance = |at| sketches.iter().map(|it| it.precisions[[0, at]].recip()).sum::<f32>();
        let spreads = Vec::from_iter((0..dimension).map(|at| (variance(at) / count as f32).sqrt()));
        let points = Array2::from_shape_fn((count, dimension + 1), |(pdf, at)| {
            let Mixture { means_times_precisions: scaled, precisions, .. } = &sketches[pdf];
            let size = SIZE_WEIGHT * mixtures[pdf].weights.len() as f32;
            spreads.get(at).map_or(size, |spread| scaled[[0, at]] / precisions[[0, at]] / spread)
        });
        let mut order = Vec::from_iter(0..count);
        gather(&mut order, &points);
        let both = |pdf: usize| {
            let [sketch, full] = [&sketches[pdf], &mixtures[pdf]].map(Mixture::linear);
            LinearMixture {
                constants: [sketch.constants, full.constants].concat(),
                coefficients: concatenate![Axis(0), sketch.coefficients, full.coefficients],
            }
        };
        let bank = MixtureBank::new(&order, 2 * dimension, both, kernel);
        let leaders = LEADERS.1.max((LEADERS.0 * count.div_ceil(LANES) as f64) as usize);
        Ok(Self { bank: bank.rounded(&term_sizes(&sketches), kernel), leaders })
    }

    /// As a [`crate::Scorer`]'s, but only a frame's better scores are sure to be close.
    pub fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        let expand = |frame, terms: &mut [f32]| expand(features.row(frame), terms);
        self.bank.score_leaders(features.nrows(), expand, self.leaders)
    }
}
