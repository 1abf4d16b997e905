//! Scores for a listener that heeds only the best few pdfs of each frame.
//!
//! Each pdf is sketched by one Gaussian with its mean and variance. Like pdfs share a group, and only the groups whose
//! sketches lead are scored in full.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, ArrayView2, Axis, array, s};

use crate::gaussians::term_sizes;
use crate::kernel::{LANES, MixtureBank};
use crate::{AcousticError, Form, Kernel, Mixture, Scorer, pick};

/// Of the groups, and no fewer than the second figure.
const LEADERS: (f64, usize) = (0.1, 8);
/// Against the distance of means in standard deviations, for each Gaussian by which two pdfs differ in size.
const SIZE_WEIGHT: f32 = 0.5;

/// A row of scores for each frame, in the order in which they were made: to sort them would cost more than to use them.
pub struct Leaders<'a> {
    pub scores: Array2<f32>,
    /// That of each pdf, unless it is the pdf's own number.
    pub columns: Option<&'a [u32]>,
}

impl From<Array2<f32>> for Leaders<'_> {
    fn from(scores: Array2<f32>) -> Self {
        Self { scores, columns: None }
    }
}

impl Leaders<'_> {
    pub fn by_pdf(self) -> Array2<f32> {
        let Some(columns) = self.columns else { return self.scores };
        let mut all = Array2::zeros((self.scores.nrows(), columns.len()));
        for (row, own) in self.scores.rows().into_iter().zip(all.rows_mut()) {
            let (row, own) = row.to_slice().zip(own.into_slice()).expect("scores are in row order");
            pick(row, columns, own, |&score| score);
        }
        all
    }
}

pub(crate) struct Shortlist {
    form: Form,
    sketches: MixtureBank,
    full: MixtureBank,
    leaders: usize,
}

fn sketch(mixture: &Mixture) -> Mixture {
    let weights = (&mixture.weights / mixture.weights.sum()).insert_axis(Axis(0));
    let mean = weights.dot(&mixture.means());
    let offsets = mixture.means() - &mean;
    let Some((basis, logs)) = mixture.basis().zip(mixture.log_determinants()) else {
        let variances = offsets.pow2() + mixture.precisions.mapv(f32::recip);
        let precisions = weights.dot(&variances).mapv(f32::recip);
        return Mixture::diagonal(array![1.0], mean * &precisions, precisions);
    };
    // The average precision is definite too. One factor widens it by the distances of the means.
    let distances = weights.dot(&(mixture.times_precisions(offsets.view()) * &offsets)).sum();
    let dimension = mixture.dimension() as f32;
    let factor = dimension / (dimension + distances.max(0.0));
    let logs = weights.dot(logs) + dimension * factor.ln();
    Mixture::superposed(basis, array![1.0], mean, weights.dot(&mixture.precisions) * factor, logs)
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
    pub(crate) fn new(mixtures: &[Mixture], kernel: Kernel) -> Result<Self, AcousticError> {
        let (form, count) = (Mixture::check_all(mixtures)?, mixtures.len());
        let sketches = Vec::from_iter(mixtures.iter().map(sketch));
        let variances = sketches.iter().map(|it| it.sharpness(0).mapv(f32::recip));
        let spreads = (variances.fold(Array1::<f32>::zeros(form.dimension), |a, b| a + b)
            / count as f32)
            .sqrt();
        let mut points = Array2::zeros((count, form.dimension + 1));
        for ((mut point, sketch), mixture) in
            points.rows_mut().into_iter().zip(&sketches).zip(mixtures)
        {
            point.slice_mut(s![..-1]).assign(&(sketch.narrow_mean(0) / &spreads));
            point[form.dimension] = SIZE_WEIGHT * mixture.weights.len() as f32;
        }
        let mut order = Vec::from_iter(0..count);
        gather(&mut order, &points);
        let sizes = term_sizes(&sketches);
        let [sketches, full] = [&sketches, mixtures].map(|own| {
            MixtureBank::new(&order, form.even_terms(), |pdf| own[pdf].linear(), kernel)
                .rounded(&sizes, kernel)
        });
        let leaders = LEADERS.1.max((LEADERS.0 * count.div_ceil(LANES) as f64) as usize);
        Ok(Self { form, sketches, full, leaders })
    }

    pub(crate) fn score(&self, features: ArrayView2<f32>) -> Leaders<'_> {
        let expand = |frame, terms: &mut [f32]| self.form.expand(features.row(frame), terms);
        self.full.score_leaders(&self.sketches, features.nrows(), expand, self.leaders)
    }
}

struct Shortlisted {
    scorer: Arc<dyn Scorer>,
    mixtures: Arc<[Mixture]>,
    /// Only streams with a grammar need it.
    shortlist: OnceLock<Option<Shortlist>>,
}

impl Scorer for Shortlisted {
    fn pdf_count(&self) -> usize {
        self.scorer.pdf_count()
    }

    fn dimension(&self) -> usize {
        self.scorer.dimension()
    }

    fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        self.scorer.score(features)
    }

    fn score_leaders(&self, features: ArrayView2<f32>) -> Leaders<'_> {
        let make = || Kernel::chosen().and_then(|it| Shortlist::new(&self.mixtures, it)).ok();
        let shortlist = self.shortlist.get_or_init(make).as_ref();
        shortlist.map_or_else(|| self.score(features).into(), |it| it.score(features))
    }

    fn narrowed(&self, pdfs: &[usize]) -> Arc<dyn Scorer> {
        self.scorer.narrowed(pdfs)
    }
}

/// The `scorer` of these `mixtures`, with a quicker [`Scorer::score_leaders`].
pub fn shortlisted(scorer: Arc<dyn Scorer>, mixtures: Arc<[Mixture]>) -> Arc<dyn Scorer> {
    Arc::new(Shortlisted { scorer, mixtures, shortlist: OnceLock::new() })
}
