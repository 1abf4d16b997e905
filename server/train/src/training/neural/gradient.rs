//! A network's loss on one stretch of steps, and its gradient.

use std::ops::AddAssign;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, ShapeBuilder, s};
use otolith_acoustic::{Affine, BYPASS, Network, STRIDE, Share, exp, rectify};

use super::product::{add_product, product};
use super::rivals::Rivals;

/// The weight of the squared logarithm of the softmax's denominator, which scoring takes to be 0.
const NORMALISING: f32 = 0.002;

/// Steps that follow one another, though they may be cut from several utterances.
pub(super) struct Stretch {
    /// A row for each step.
    pub(super) inputs: Array2<f32>,
    /// In order. Frames count from the first that comes out, which is [`Network::delay`] steps before the input.
    pub(super) targets: Vec<Share>,
}

/// Sums over frames, by their weights.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    pub(super) frames: f64,
    /// The cross-entropy, and the loss against any rivals.
    pub(super) loss: f64,
    pub(super) rivalry: f64,
    /// The weight of targets that were the likeliest pdf.
    pub(super) right: f64,
}

impl AddAssign for Fit {
    fn add_assign(&mut self, other: Self) {
        *self = Self {
            frames: self.frames + other.frames,
            loss: self.loss + other.loss,
            rivalry: self.rivalry + other.rivalry,
            right: self.right + other.right,
        };
    }
}

/// What the network made of another hearing of the same frames (Liang and others, 2021). It is a target, and no slope
/// goes back through it.
pub(super) struct Opinion {
    /// Of the loss.
    pub(super) share: f32,
    /// Those that had targets in that hearing. Others may have been digital silence there, and it has no say on them.
    pub(super) frames: Vec<usize>,
    /// A row for each of them.
    pub(super) posteriors: Array2<f32>,
}

/// What a rectified layer gave, before anything was added to it.
struct Rectified {
    values: Array2<f32>,
    factors: Vec<f32>,
}

/// Matrices that are heard in windows have a row of zeros before the first step.
pub(super) struct Forward<'a> {
    network: &'a Network,
    inputs: ArrayView2<'a, f32>,
    kept: &'a [Array1<f32>],
    rectified: Vec<Rectified>,
    hidden: Vec<Array2<f32>>,
    narrow: Vec<Array2<f32>>,
    /// A row for each frame.
    pub(super) vectors: Array2<f32>,
}

/// Each row beside the one before it.
fn windows(rows: &Array2<f32>) -> ArrayView2<'_, f32> {
    let shape = (rows.nrows() - 1, 2 * rows.ncols()).strides((rows.ncols(), 1));
    ArrayView2::from_shape(shape, rows.as_slice().expect("they are in row order")).expect("it fits")
}

fn rows_of(matrix: &Array2<f32>) -> impl Iterator<Item = &[f32]> {
    matrix.as_slice().expect("they are in row order").chunks_exact(matrix.ncols())
}

fn rows_of_mut(matrix: &mut Array2<f32>) -> impl Iterator<Item = &mut [f32]> {
    let width = matrix.ncols();
    matrix.as_slice_mut().expect("they are in row order").chunks_exact_mut(width)
}

/// Multiplies each column by its factor. ndarray's broadcasting would take a seventh of all training time.
fn thinned(mut matrix: Array2<f32>, factors: Option<&Array1<f32>>) -> Array2<f32> {
    if let Some(factors) = factors.and_then(|it| it.as_slice()) {
        for row in rows_of_mut(&mut matrix) {
            row.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
    }
    matrix
}

/// After so many rows of zeros.
fn apply(layer: &Affine, inputs: ArrayView2<f32>, zeros: usize) -> Array2<f32> {
    let (bias, rows) = (layer.bias.to_vec(), zeros + inputs.nrows());
    let mut results =
        Array2::from_shape_vec((rows, bias.len()), bias.repeat(rows)).expect("it fits");
    results.slice_mut(s![..zeros, ..]).fill(0.0);
    add_product(results.slice_mut(s![zeros.., ..]), inputs, layer.weights.view());
    results
}

/// Turns logits into posteriors, and returns the logarithm of their denominator.
fn softmax(row: &mut [f32]) -> f32 {
    let best = otolith_decoder::greatest(row);
    row.iter_mut().for_each(|logit| *logit = exp(*logit - best));
    let total = ndarray::aview1(row).sum();
    let factor = total.recip();
    row.iter_mut().for_each(|it| *it *= factor);
    best + total.ln()
}

fn layer_gradient(inputs: ArrayView2<f32>, slopes: ArrayView2<f32>) -> Affine {
    Affine { weights: product(inputs.t(), slopes), bias: slopes.sum_axis(Axis(0)) }
}

/// Adds to the slopes of rows what the slopes of a layer's results on their [`windows`] owe them.
fn back_through_windows(mut to: ArrayViewMut2<f32>, layer: &Affine, slopes: ArrayView2<f32>) {
    let (earlier, later) = layer.weights.view().split_at(Axis(0), to.ncols());
    add_product(to.slice_mut(s![..-1, ..]), slopes, earlier.t());
    add_product(to.slice_mut(s![1.., ..]), slopes, later.t());
}

impl Rectified {
    fn of(mut values: Array2<f32>) -> Self {
        Self { factors: rows_of_mut(&mut values).map(rectify).collect(), values }
    }

    fn back(&self, slopes: &Array2<f32>) -> Array2<f32> {
        let mut before = Vec::with_capacity(slopes.len());
        for ((values, slopes), factor) in
            rows_of(&self.values).zip(rows_of(slopes)).zip(&self.factors)
        {
            let along = ndarray::aview1(values).dot(&ndarray::aview1(slopes)) / values.len() as f32;
            // A branch here would be guessed wrong half the time.
            let own = |(&value, slope): (&f32, &f32)| {
                let kept = u32::from(value > 0.0).wrapping_neg();
                f32::from_bits((factor * (slope - along * value)).to_bits() & kept)
            };
            before.extend(values.iter().zip(slopes).map(own));
        }
        Array2::from_shape_vec(slopes.dim(), before).expect("it fits")
    }
}

/// The rows of a block's input that it passes on to its steps.
fn passed(network: &Network, block: usize, steps: usize) -> std::ops::Range<usize> {
    let first = usize::from(block >= network.delay);
    first..first + steps
}

impl<'a> Forward<'a> {
    /// `kept` is empty, or has a factor for each unit of each block.
    pub(super) fn new(
        network: &'a Network,
        inputs: ArrayView2<'a, f32>,
        kept: &'a [Array1<f32>],
    ) -> Self {
        let mut rectified = vec![Rectified::of(apply(&network.input, inputs, 1))];
        let (mut hidden, mut narrow) = (vec![rectified[0].values.clone()], Vec::new());
        for (number, block) in network.blocks.iter().enumerate() {
            narrow.push(apply(&block.narrow, windows(&hidden[number]), 1));
            rectified.push(Rectified::of(apply(&block.widen, windows(&narrow[number]), 1)));
            let mut next = rectified[number + 1].values.clone();
            next = thinned(next, kept.get(number));
            let passed = hidden[number].slice(s![passed(network, number, inputs.nrows()), ..]);
            next.slice_mut(s![1.., ..]).scaled_add(BYPASS, &passed);
            hidden.push(next);
        }
        let vectors = apply(&network.fan_out, hidden[network.blocks.len()].slice(s![1.., ..]), 0);
        let shape = (STRIDE * inputs.nrows(), network.output.weights.nrows());
        let vectors = vectors.into_shape_with_order(shape).expect("a step has whole vectors");
        Self { network, inputs, kept, rectified, hidden, narrow, vectors }
    }

    /// The frames that have targets, their vectors, and their logits.
    fn logits(&self, targets: &[Share]) -> (Vec<usize>, Array2<f32>, Array2<f32>) {
        let by_frame = targets.chunk_by(|a, b| a.frame == b.frame);
        let frames = Vec::from_iter(by_frame.map(|own| own[0].frame));
        let vectors = self.vectors.select(Axis(0), &frames);
        let logits = apply(&self.network.output, vectors.view(), 0);
        (frames, vectors, logits)
    }

    pub(super) fn opinion(&self, targets: &[Share], share: f32) -> Opinion {
        let (frames, _, mut posteriors) = self.logits(targets);
        rows_of_mut(&mut posteriors).for_each(|row| _ = softmax(row));
        Opinion { share, frames, posteriors }
    }

    /// Turns the `logits` into the slopes of the loss on them. The fit leaves the `opinion` out.
    fn judge(
        &self,
        logits: &mut Array2<f32>,
        targets: &[Share],
        rivals: Option<&Rivals>,
        opinion: Option<&Opinion>,
    ) -> Fit {
        let flat = logits.as_slice().expect("they are in row order");
        let contest = rivals.map(|it| it.judge(flat, &self.network.log_priors, targets));
        let agreement = opinion.map_or(0.0, |it| it.share);
        let sequence = (1.0 - agreement) * rivals.map_or(0.0, |it| it.share);
        let (entropy, mut fit) = (1.0 - agreement - sequence, Fit::default());
        let by_frame = targets.chunk_by(|a, b| a.frame == b.frame);
        for (row, own) in rows_of_mut(logits).zip(by_frame) {
            let (best, weight) =
                (otolith_decoder::greatest(row), own.iter().map(|it| it.weight).sum::<f32>());
            for Share { pdf, weight, .. } in own {
                fit.loss -= f64::from(weight * row[pdf.0 as usize]);
                fit.right += f64::from(if row[pdf.0 as usize] == best { *weight } else { 0.0 });
            }
            let denominator = softmax(row);
            fit.loss += f64::from(weight * denominator * (1.0 + NORMALISING * denominator));
            fit.frames += f64::from(weight);
            let others = opinion.and_then(|it| {
                it.frames.binary_search(&own[0].frame).ok().map(|place| it.posteriors.row(place))
            });
            let agreeing = others.map_or(0.0, |_| agreement * weight);
            let factor = weight * entropy * (1.0 + 2.0 * NORMALISING * denominator) + agreeing;
            row.iter_mut().for_each(|slope| *slope *= factor);
            own.iter().for_each(|it| row[it.pdf.0 as usize] -= entropy * it.weight);
            others.inspect(|others| ndarray::aview_mut1(row).scaled_add(-agreeing, others));
        }
        if let Some((loss, slopes)) = contest {
            fit.rivalry = loss;
            let slopes = Array2::from_shape_vec(logits.dim(), slopes).expect("it fits");
            logits.scaled_add(sequence, &slopes);
        }
        fit
    }

    pub(super) fn fit(&self, targets: &[Share], rivals: Option<&Rivals>) -> Fit {
        self.judge(&mut self.logits(targets).2, targets, rivals, None)
    }

    /// The gradient of the summed loss, in the order of [`Network::layers`].
    pub(super) fn gradient(
        &self,
        targets: &[Share],
        rivals: Option<&Rivals>,
        opinion: Option<&Opinion>,
    ) -> (Fit, Vec<Affine>) {
        let (network, steps) = (self.network, self.inputs.nrows());
        let (frames, vectors, mut of_logits) = self.logits(targets);
        let fit = self.judge(&mut of_logits, targets, rivals, opinion);
        let mut layers = vec![layer_gradient(vectors.view(), of_logits.view())];
        let (chosen, mut of_vectors) = (
            product(of_logits.view(), network.output.weights.t()),
            Array2::zeros(self.vectors.dim()),
        );
        frames
            .iter()
            .zip(chosen.rows())
            .for_each(|(&frame, row)| of_vectors.row_mut(frame).assign(&row));
        let of_vectors =
            of_vectors.into_shape_with_order((steps, network.fan_out.bias.len())).expect("it fits");
        let last = &self.hidden[network.blocks.len()];
        layers.push(layer_gradient(last.slice(s![1.., ..]), of_vectors.view()));
        let mut of_hidden = Array2::zeros(last.dim());
        add_product(
            of_hidden.slice_mut(s![1.., ..]),
            of_vectors.view(),
            network.fan_out.weights.t(),
        );
        for (number, block) in network.blocks.iter().enumerate().rev() {
            let of_kept = thinned(of_hidden.clone(), self.kept.get(number));
            let of_wide = self.rectified[number + 1].back(&of_kept);
            let narrow = &self.narrow[number];
            let (of_wide, mut of_narrow) =
                (of_wide.slice(s![1.., ..]), Array2::zeros(narrow.dim()));
            layers.push(layer_gradient(windows(narrow), of_wide));
            back_through_windows(of_narrow.view_mut(), &block.widen, of_wide);
            let (of_narrow, mut earlier) =
                (of_narrow.slice(s![1.., ..]), Array2::zeros(last.dim()));
            layers.push(layer_gradient(windows(&self.hidden[number]), of_narrow));
            earlier
                .slice_mut(s![passed(network, number, steps), ..])
                .scaled_add(BYPASS, &of_hidden.slice(s![1.., ..]));
            back_through_windows(earlier.view_mut(), &block.narrow, of_narrow);
            of_hidden = earlier;
        }
        layers.push(layer_gradient(
            self.inputs,
            self.rectified[0].back(&of_hidden).slice(s![1.., ..]),
        ));
        layers.reverse();
        (fit, layers)
    }
}
