//! MAP adaptation (Li, Liu and Liu, equation 13), of features that a [`Transform`] has already moved.
//!
//! A Gaussian of a tied triphone gets few of a speaker's frames. So its prior mean is first shifted as its whole
//! pdf is, and that as all pdfs of the same state of the same phone are.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

use crate::{Mixture, Posterior, Transform};

/// The paper's τ, in frames. Then its like for the shared shifts, for weights and for variances.
const MEAN_PRIOR: f32 = 10.0;
const SHIFT_PRIOR: f32 = 20.0;
const WEIGHT_PRIOR: f32 = 30.0;
const VARIANCE_PRIOR: f32 = 30.0;
/// A variance keeps at least this share of its size.
const LEAST_VARIANCE: f32 = 0.25;

/// What is adapted beside the means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MapOptions {
    pub weights: bool,
    pub variances: bool,
}

/// By pdf and Gaussian: the sum of the frames before any transform, their count, and the sum of their squared
/// distances from the model's mean after the transform that was current when they were heard. On a basis, one factor of
/// each square is first multiplied by the precision.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MapStatistics(pub BTreeMap<(usize, usize), Array1<f32>>);

/// Some frames, and the sum of their distances from their Gaussians' means.
#[derive(Clone)]
struct Pull {
    frames: f32,
    sum: Array1<f32>,
}

impl Pull {
    fn add(&mut self, other: &Self) {
        self.frames += other.frames;
        self.sum += &other.sum;
    }

    fn shift(&self, prior: &Array1<f32>, prior_frames: f32) -> Array1<f32> {
        (&self.sum + prior * prior_frames) / (self.frames + prior_frames)
    }
}

fn count_of(sums: &Array1<f32>) -> f32 {
    sums[sums.len() / 2]
}

/// Adapts each variance of a diagonal Gaussian, or one factor for the whole covariance of any other.
fn widen(
    mixture: &mut Mixture,
    gaussian: usize,
    pull: &Pull,
    shift: &Array1<f32>,
    squares: ArrayView1<f32>,
) {
    let growth = |spread: f32| {
        ((VARIANCE_PRIOR + spread) / (VARIANCE_PRIOR + pull.frames)).max(LEAST_VARIANCE)
    };
    let moved = mixture.times_precision(gaussian, shift) * (shift * pull.frames - &pull.sum * 2.0);
    let mut precisions = mixture.precisions.row_mut(gaussian);
    match &mut mixture.superposed {
        Some(superposed) => {
            let dimension = shift.len() as f32;
            let growth = growth((moved + squares).sum() / dimension);
            precisions /= growth;
            superposed.log_determinants[gaussian] -= dimension * growth.ln();
        }
        None => precisions /= &(moved + &squares * &precisions).mapv(growth),
    }
}

impl MapStatistics {
    /// `moved` is the `features` after the present transform.
    pub fn add_frames(
        &mut self,
        features: ArrayView2<f32>,
        moved: ArrayView2<f32>,
        posteriors: &[Posterior],
        mixtures: &[Mixture],
    ) {
        let dimension = features.ncols();
        for &Posterior { frame, pdf, gaussian, weight } in posteriors {
            let sums =
                self.0.entry((pdf, gaussian)).or_insert_with(|| Array1::zeros(2 * dimension + 1));
            let distance = &moved.row(frame) - mixtures[pdf].narrow_mean(gaussian);
            let squares = match mixtures[pdf].basis() {
                Some(_) => mixtures[pdf].times_precision(gaussian, &distance) * distance,
                None => distance.pow2(),
            };
            sums[dimension] += weight;
            sums.slice_mut(s![..dimension]).scaled_add(weight, &features.row(frame));
            sums.slice_mut(s![dimension + 1..]).scaled_add(weight, &squares);
        }
    }

    pub fn add(&mut self, other: &Self) {
        for (key, sums) in &other.0 {
            *self.0.entry(*key).or_insert_with(|| Array1::zeros(sums.len())) += sums;
        }
    }

    /// Forgets all but the Gaussians that have the most frames.
    pub fn keep_most_heard(&mut self, count: usize) {
        let mut all = Vec::from_iter(std::mem::take(&mut self.0));
        all.sort_by(|a, b| count_of(&b.1).total_cmp(&count_of(&a.1)));
        self.0 = all.into_iter().take(count).collect();
    }

    /// Whether each names a Gaussian of these mixtures, and has numbers in range.
    pub fn fits(&self, mixtures: &[Mixture]) -> bool {
        self.0.iter().all(|(&(pdf, gaussian), sums)| {
            mixtures.get(pdf).is_some_and(|it| {
                gaussian < it.weights.len() && sums.len() == 2 * it.dimension() + 1
            }) && count_of(sums) >= 0.0
                && sums.iter().all(|value| value.abs() < 1e20)
        })
    }

    /// The pdfs that change, in order. Those of one class are one state of one phone.
    pub fn adapt(
        &self,
        mixtures: &[Mixture],
        classes: &[usize],
        transform: &Transform,
        options: MapOptions,
    ) -> Vec<(usize, Mixture)> {
        let dimension = transform.matrix().nrows();
        let none = Pull { frames: 0.0, sum: Array1::zeros(dimension) };
        let (mut by_class, mut by_pdf) = (BTreeMap::new(), BTreeMap::<usize, Vec<_>>::new());
        for (&(pdf, gaussian), sums) in &self.0 {
            let (mean, frames) = (mixtures[pdf].narrow_mean(gaussian), count_of(sums));
            let pull = Pull {
                frames,
                sum: transform.apply_to_sum(sums.slice(s![..=dimension])) - mean * frames,
            };
            by_class.entry(classes[pdf]).or_insert_with(|| none.clone()).add(&pull);
            by_pdf.entry(pdf).or_default().push((gaussian, pull, sums.slice(s![dimension + 1..])));
        }
        let adapt = |(pdf, old): (usize, &Mixture)| {
            let class = by_class.get(&classes[pdf]).filter(|class| class.frames >= 1.0)?;
            let (heard, mut whole) =
                (by_pdf.get(&pdf).map_or(&[][..], Vec::as_slice), none.clone());
            heard.iter().for_each(|(_, pull, _)| whole.add(pull));
            let shared = whole.shift(&class.shift(&none.sum, SHIFT_PRIOR), SHIFT_PRIOR);
            let (mut new, mut shifts) =
                (old.clone(), Array2::zeros((old.weights.len(), dimension)) + &shared);
            for (gaussian, pull, squares) in heard {
                let shift = pull.shift(&shared, MEAN_PRIOR);
                if options.weights {
                    new.weights[*gaussian] += pull.frames / WEIGHT_PRIOR;
                }
                if options.variances {
                    widen(&mut new, *gaussian, pull, &shift, *squares);
                }
                shifts.row_mut(*gaussian).assign(&shift);
            }
            new.weights /= new.weights.sum();
            new.set_means(old.means() + shifts);
            Some((pdf, new))
        };
        mixtures.iter().enumerate().filter_map(adapt).collect()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    /// Three pdfs, of which the first two are one class. Only the first Gaussian of the first is heard.
    fn adapted(frames: usize, options: MapOptions) -> Vec<(usize, Mixture)> {
        let mixture =
            Mixture::diagonal(array![0.5, 0.5], array![[1.0], [-9.0]], array![[1.0], [1.0]]);
        let (mixtures, transform) = (vec![mixture; 3], Transform::new(array![[2.0, 1.0]]).unwrap());
        // After the transform these are 1 and 5, so their mean is 3 and their variance 4.
        let features = Array2::from_shape_fn((frames, 1), |(frame, _)| [0.0, 2.0][frame % 2]);
        let posteriors = Vec::from_iter((0..frames).map(|frame| Posterior {
            frame,
            pdf: 0,
            gaussian: 0,
            weight: 1.0,
        }));
        let mut statistics = MapStatistics::default();
        statistics.add_frames(
            features.view(),
            transform.apply(features.view()).view(),
            &posteriors,
            &mixtures,
        );
        assert!(statistics.fits(&mixtures) && !statistics.fits(&[]));
        statistics.adapt(&mixtures, &[0, 0, 2], &transform, options)
    }

    #[test]
    fn a_mean_follows_equation_13_from_a_prior_that_its_class_and_pdf_have_shifted() {
        let changed = adapted(20, MapOptions::default());
        let [class, pdf] = [2.0 * 20.0 / 40.0, (2.0 * 20.0 + 20.0) / 40.0];
        let own = (MEAN_PRIOR * (1.0 + pdf) + 20.0 * 3.0) / (MEAN_PRIOR + 20.0);
        let means = Vec::from_iter(changed.iter().flat_map(|(_, mixture)| mixture.means()));
        assert_eq!(means.len(), 4, "the third pdf is of another class");
        for (found, expected) in means.iter().zip([own, pdf - 9.0, 1.0 + class, class - 9.0]) {
            assert!((found - expected).abs() < 1e-5, "{means:?}");
        }
        assert!(
            changed[0].1.weights == array![0.5, 0.5]
                && changed[0].1.precisions == array![[1.0], [1.0]]
        );
    }

    #[test]
    fn much_speech_gives_its_own_weights_and_variances() {
        let mixture = &adapted(20_000, MapOptions { weights: true, variances: true })[0].1;
        assert!(
            mixture.weights[0] > 0.999 && (mixture.precisions[[0, 0]] - 0.25).abs() < 0.001,
            "{mixture:?}"
        );
    }
}
