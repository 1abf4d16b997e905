//! The loss of the detector's network on one scene, and its gradient by backpropagation through time.
//!
//! The forward pass is that of `otolith_signal::vad::network`, done for all steps at once and keeping its activations.

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};
use otolith_acoustic::Affine;
use otolith_signal::vad::network::{DELAY_STEPS, WIDTH, gate};

use crate::training::neural::product;

/// So many steps at the start of speech weigh this much, since they decide how soon it is detected, and whether a short
/// word is detected at all.
const ONSET: (f32, f32) = (10.0, 2.5);

/// What the backward pass needs of one recurrent layer. Each matrix has a row for each step.
struct Activations {
    /// The layer's input at the step before and at this one.
    pairs: Array2<f32>,
    /// The arguments of the gates, and then those of the candidates.
    sums: Array2<f32>,
    /// The cells before the first step, and then after each.
    cells: Array2<f32>,
}

pub(super) struct Forward {
    first_hidden: Array2<f32>,
    recurrent: Vec<Activations>,
    last_hidden: Array2<f32>,
    pub(super) log_odds: Array2<f32>,
}

fn apply(layer: &Affine, inputs: ArrayView2<f32>) -> Array2<f32> {
    product(inputs, layer.weights.view()) + &layer.bias
}

/// The gradient of a layer's parameters, given its inputs and the gradient of its outputs.
fn parameter_gradient(inputs: ArrayView2<f32>, slopes: &Array2<f32>) -> Affine {
    Affine { weights: product(inputs.t(), slopes.view()), bias: slopes.sum_axis(Axis(0)) }
}

fn rows(matrix: &Array2<f32>) -> std::slice::ChunksExact<'_, f32> {
    matrix.as_slice().expect("it is in row order").chunks_exact(matrix.ncols())
}

fn rows_mut(matrix: &mut Array2<f32>) -> std::slice::ChunksExactMut<'_, f32> {
    let columns = matrix.ncols();
    matrix.as_slice_mut().expect("it is in row order").chunks_exact_mut(columns)
}

pub(super) fn forward(layers: &[Affine], inputs: ArrayView2<f32>) -> Forward {
    let [first, middle @ .., last] = layers else { unreachable!("the network has five layers") };
    let first_hidden = apply(first, inputs).mapv_into(|value| value.max(0.0));
    let (mut hidden, mut recurrent) = (first_hidden.clone(), Vec::new());
    for layer in middle {
        let start = Array2::zeros((1, WIDTH));
        let earlier = concatenate![Axis(0), start, hidden.slice(s![..-1, ..])];
        let pairs = concatenate![Axis(1), earlier, hidden];
        let sums = apply(layer, pairs.view());
        let (mut cells, mut state) = (Array2::zeros((hidden.nrows() + 1, WIDTH)), [0.0; WIDTH]);
        for (sums, cells) in rows(&sums).zip(rows_mut(&mut cells).skip(1)) {
            let (gates, candidates) = (&sums[..WIDTH], &sums[WIDTH..][..WIDTH]);
            for unit in 0..WIDTH {
                state[unit] += gate(gates[unit]) * (candidates[unit].max(1e-10) - state[unit]);
            }
            cells.copy_from_slice(&state);
        }
        hidden += &cells.slice(s![1.., ..]);
        recurrent.push(Activations { pairs, sums, cells });
    }
    Forward { log_odds: apply(last, hidden.view()), first_hidden, recurrent, last_hidden: hidden }
}

/// The summed cross-entropy of the labelled steps, and its gradient for each layer.
pub(super) fn loss_and_gradient(
    layers: &[Affine],
    inputs: ArrayView2<f32>,
    labels: &[Option<bool>],
) -> (f32, Vec<Affine>) {
    let Forward { first_hidden, recurrent, last_hidden, log_odds } = forward(layers, inputs);
    let (mut loss, mut output_slopes) = (0.0, Array2::zeros(log_odds.dim()));
    let mut spoken = 0.0;
    for ((slope, log_odds), label) in
        output_slopes.iter_mut().zip(&log_odds).skip(DELAY_STEPS).zip(labels)
    {
        let Some(is_speech) = *label else { continue };
        let speech = (1.0 + (-log_odds.clamp(-20.0, 20.0)).exp()).recip();
        let weight = if is_speech && spoken < ONSET.0 { ONSET.1 } else { 1.0 };
        // The count of recent speech runs down in a pause, so that the next word is an onset again.
        spoken = f32::clamp(spoken + if is_speech { 1.0 } else { -0.5 }, 0.0, 1.5 * ONSET.0);
        loss -= weight * if is_speech { speech } else { 1.0 - speech }.max(1e-9).ln();
        *slope = weight * (speech - f32::from(is_speech));
    }
    let mut gradient = vec![parameter_gradient(last_hidden.view(), &output_slopes)];
    let mut slopes = product(output_slopes.view(), layers[layers.len() - 1].weights.t());
    for (layer, Activations { pairs, sums, cells }) in layers[1..].iter().zip(&recurrent).rev() {
        let (mut sum_slopes, mut carried) = (Array2::zeros(sums.dim()), [0.0; WIDTH]);
        let steps = rows_mut(&mut sum_slopes).zip(rows(sums)).zip(rows(cells)).zip(rows(&slopes));
        for (((own, sums), before), slopes) in steps.rev() {
            let (own, sums) = (&mut own[..2 * WIDTH], &sums[..2 * WIDTH]);
            let (before, slopes) = (&before[..WIDTH], &slopes[..WIDTH]);
            for unit in 0..WIDTH {
                let (argument, candidate) = (sums[unit], sums[WIDTH + unit].max(0.0));
                // The tiny term keeps a slope that dies away clear of subnormal numbers.
                let slope = slopes[unit] + carried[unit] + 1e-15;
                let squared = 1.0 + argument * argument;
                own[unit] = slope * (candidate - before[unit]) * 0.5 / (squared * squared.sqrt());
                own[WIDTH + unit] = if candidate > 0.0 { slope * gate(argument) } else { 0.0 };
                carried[unit] = slope * (1.0 - gate(argument));
            }
        }
        gradient.push(parameter_gradient(pairs.view(), &sum_slopes));
        let pair_slopes = product(sum_slopes.view(), layer.weights.t());
        slopes += &pair_slopes.slice(s![.., WIDTH..]);
        slopes.slice_mut(s![..-1, ..]).scaled_add(1.0, &pair_slopes.slice(s![1.., ..WIDTH]));
    }
    slopes.zip_mut_with(&first_hidden, |slope, &value| *slope *= f32::from(value > 0.0));
    gradient.push(parameter_gradient(inputs, &slopes));
    gradient.reverse();
    (loss, gradient)
}
