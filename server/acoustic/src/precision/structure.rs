//! The first basis of an extended model: the axes of features that STC has rotated, and more vectors beside them.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, Axis, s};

use super::scatter::variances_along;
use super::square::{improve, normalise};
use super::{Basis, Scatters, degenerate};
use crate::{AcousticError, Mixture};

/// The covariances are halved this often, and each part gets an STC of its own.
const CLASS_HALVINGS: usize = 2;
const FIRST_SWEEPS: usize = 6;
/// Added to the part of a vector that the chosen ones lack, so that a near copy never wins by noise.
const LEAST_NOVELTY: f64 = 0.02;

#[derive(Default)]
pub struct Structure {
    /// Vectors to add as they are, a row for each.
    pub given: Array2<f32>,
    /// How many to add from stacked STC transforms, up to four times the dimension.
    pub stacked: usize,
    /// The coefficients of so many of the last axes are the same in all Gaussians.
    pub shared: usize,
    /// The other vectors are tied into so many runs. By default each has a coefficient of its own.
    pub runs: Option<usize>,
}

/// Two-means, keeping the halves equal.
fn halve(mut members: Vec<usize>, points: &Array2<f64>) -> [Vec<usize>; 2] {
    let half = members.len() / 2;
    let centre =
        |part: &[usize]| points.select(Axis(0), part).sum_axis(Axis(0)) / part.len().max(1) as f64;
    for _ in 0..8 {
        let along = points.dot(&(centre(&members[half..]) - centre(&members[..half])));
        members.sort_by(|&a, &b| along[a].total_cmp(&along[b]));
    }
    [members.split_off(half), members]
}

/// Ward's clustering of the columns of `points`.
fn cluster(points: &Array2<f64>, count: usize) -> Vec<Vec<usize>> {
    let (products, size) = (points.t().dot(points), points.ncols());
    let mut costs = Array2::from_shape_fn((size, size), |(a, b)| {
        products[[a, a]] + products[[b, b]] - 2.0 * products[[a, b]]
    });
    let mut clusters = Vec::from_iter((0..size).map(|at| vec![at]));
    for _ in count..size {
        let live = Vec::from_iter((0..size).filter(|&at| !clusters[at].is_empty()));
        let pairs = live.iter().flat_map(|&a| live.iter().map(move |&b| [a, b]));
        let cheapest = pairs.filter(|[a, b]| a < b).min_by(|&p, &q| costs[p].total_cmp(&costs[q]));
        let Some([a, b]) = cheapest else { break };
        for &other in live.iter().filter(|other| ![a, b].contains(other)) {
            let [i, j, k] = [a, b, other].map(|at| clusters[at].len() as f64);
            let sum = (i + k) * costs[[a, other]] + (j + k) * costs[[b, other]] - k * costs[[a, b]];
            (costs[[a, other]], costs[[other, a]]) = (sum / (i + j + k), sum / (i + j + k));
        }
        let merged = std::mem::take(&mut clusters[b]);
        clusters[a].extend(merged);
    }
    clusters.retain(|cluster| !cluster.is_empty());
    clusters
}

impl Scatters {
    /// The vectors of an STC for each class of covariances, side by side. Classes are alike in their `variances`.
    fn class_transforms(&self, variances: &Array2<f64>) -> Option<DMatrix<f64>> {
        let (dimension, points) = (self.dimension(), variances.mapv(f64::ln));
        let mut classes = vec![Vec::from_iter(0..self.frames.len())];
        for _ in 0..CLASS_HALVINGS {
            classes = classes.into_iter().flat_map(|class| halve(class, &points)).collect();
        }
        let mut all = DMatrix::zeros(dimension, classes.len() * dimension);
        for (number, class) in classes.iter().enumerate() {
            let class = if class.is_empty() { &[0][..] } else { class };
            let (frames, covariances) =
                (self.frames.select(Axis(0), class), self.covariances.select(Axis(0), class));
            let (start, data) =
                (DMatrix::identity(dimension, dimension), (frames.view(), covariances.view()));
            all.columns_mut(number * dimension, dimension).copy_from(&improve(
                start,
                data,
                (dimension, &self.total),
            )?);
        }
        Some(normalise(all, &DMatrix::identity(dimension, dimension)))
    }

    /// Picks by matching pursuit: next comes the vector along which diagonal covariances are most wrong, apart from
    /// what the earlier picks explain.
    fn stacked(&self, count: usize) -> Option<DMatrix<f64>> {
        let axes = DMatrix::identity(self.dimension(), self.dimension());
        if count == 0 {
            return Some(axes.columns(0, 0).into_owned());
        }
        let variances = variances_along(self.covariances.view(), &axes);
        let candidates = self.class_transforms(&variances)?;
        let squares = candidates.map(|value| value * value);
        let assumed =
            variances.dot(&Array2::from_shape_fn(squares.shape(), |place| squares[place]));
        let mut errors = (variances_along(self.covariances.view(), &candidates) / assumed)
            .mapv(f64::ln)
            * self.frames.mapv(f64::sqrt).insert_axis(Axis(1));
        let mut overlaps =
            candidates.tr_mul(&candidates).map(|it| it * it) - squares.tr_mul(&squares);
        let mut chosen = Vec::new();
        for _ in 0..count {
            let sizes = errors.pow2().sum_axis(Axis(0));
            let novelty = |at: usize| overlaps[(at, at)].max(0.0) + LEAST_NOVELTY;
            let best = (0..sizes.len())
                .filter(|at| !chosen.contains(at))
                .max_by(|&a, &b| (sizes[a] / novelty(a)).total_cmp(&(sizes[b] / novelty(b))))?;
            let (own, shares) =
                (overlaps.column(best).into_owned(), overlaps.column(best) / novelty(best));
            let (explained, along) =
                (errors.column(best).to_owned(), Array1::from_iter(shares.iter().copied()));
            errors
                .rows_mut()
                .into_iter()
                .zip(explained)
                .for_each(|(mut row, it)| row.scaled_add(-it, &along));
            overlaps.ger(-1.0, &own, &shares, 1.0);
            chosen.push(best);
        }
        Some(candidates.select_columns(&chosen))
    }

    /// The model on a basis of this structure.
    pub fn extend(&self, structure: &Structure) -> Result<Vec<Mixture>, AcousticError> {
        let (dimension, Structure { given, stacked, shared, runs }) = (self.dimension(), structure);
        let (axes, added) = (dimension - shared, given.nrows() + stacked);
        let (own, identity) = (axes + added, DMatrix::identity(dimension, dimension));
        let mut columns = identity.insert_columns(axes, added, 0.0);
        given.indexed_iter().for_each(|((at, value), &it)| columns[(value, axes + at)] = it.into());
        columns
            .columns_mut(own - stacked, *stacked)
            .copy_from(&self.stacked(*stacked).ok_or_else(degenerate)?);
        let columns = normalise(columns, &self.average());

        // Vectors share a coefficient if the variances along them rise and fall together.
        let mut groups = match runs {
            Some(runs) => {
                let logs = variances_along(self.covariances.view(), &columns).mapv(f64::ln);
                let weights = self.frames.mapv(f64::sqrt).insert_axis(Axis(1));
                cluster(&(&logs.slice(s![.., ..own]) * &weights), *runs)
            }
            None => (0..own).map(|at| vec![at]).collect(),
        };
        groups.extend((own..own + shared).map(|at| vec![at]));
        let ranks = groups.iter().map(Vec::len).collect();
        let basis = Basis::of_columns(&columns.select_columns(&groups.concat()), ranks, *shared)?;
        // The axes alone make a definite precision, so a run with none starts at zero.
        let start = |_, variances: &[f64]| {
            let first = |(group, variance): (&Vec<usize>, &f64)| match group[0] < own {
                true => group.iter().filter(|&&at| at < axes).count() as f64 / variance,
                false => 1.0,
            };
            groups.iter().zip(variances).map(first).collect()
        };
        self.fit(&basis, start, FIRST_SWEEPS)
    }
}
