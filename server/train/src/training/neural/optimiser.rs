//! Turns gradients into steps.
//!
//! A hidden layer's weights move along their momentum with all its singular values made about equal (Muon: Jordan and
//! others, 2024). That learns from far fewer frames than Adam, and keeps the narrow factors well conditioned without
//! a constraint. Biases and the last layer, whose rare pdfs need steps of their own, move by Adam.

use ndarray::{Array, Array2, Dimension, Zip};
use otolith_acoustic::Affine;
use rayon::prelude::*;

use super::product::{add_product, product};

const MOMENTUM: f32 = 0.9;
/// Of Adam's squared gradients.
const MEMORY: f32 = 0.99;
/// Times the rate, the share of each weight that an update takes off.
const DECAY: f32 = 0.1;
/// The root mean square of a usual step of Adam, at a rate of 1.
const USUAL_STEP: f32 = 0.2;

pub(in crate::training) struct Optimiser {
    /// Layer by layer.
    momenta: Vec<Affine>,
    squares: Vec<Affine>,
    pub(super) updates: u32,
}

/// Newton-Schulz iterations, which bring each singular value that is not tiny to between 0.7 and 1.2.
fn orthogonalised(matrix: Array2<f32>) -> Array2<f32> {
    const QUINTIC: [f32; 3] = [3.4445, -4.775, 2.0315];
    if matrix.nrows() > matrix.ncols() {
        return orthogonalised(matrix.reversed_axes()).reversed_axes();
    }
    let norm = matrix.fold(1e-30, |sum: f32, it| sum + it * it).sqrt();
    let mut matrix = matrix / norm;
    for _ in 0..5 {
        let gram = product(matrix.view(), matrix.t());
        let mut factor = &gram * QUINTIC[1];
        add_product(factor.view_mut(), (&gram * QUINTIC[2]).view(), gram.view());
        factor.diag_mut().mapv_inplace(|it| it + QUINTIC[0]);
        matrix = product(factor.view(), matrix.view());
    }
    matrix
}

fn adam<D: Dimension>(
    [values, momenta, squares]: [&mut Array<f32, D>; 3],
    gradient: &Array<f32, D>,
    rate: f32,
) {
    Zip::from(values).and(momenta).and(squares).and(gradient).for_each(
        |value, momentum, square, &slope| {
            // The small terms keep what is never taught clear of subnormal numbers.
            *momentum = MOMENTUM * *momentum + (1.0 - MOMENTUM) * slope + 1e-25;
            *square = MEMORY * *square + (1.0 - MEMORY) * (slope + 1e-18) * (slope + 1e-18) + 1e-25;
            *value -= rate * *momentum / (square.sqrt() + 1e-8);
        },
    );
}

impl Optimiser {
    pub(in crate::training) fn new<'a>(layers: impl Iterator<Item = &'a Affine>) -> Self {
        let zeros = |it: &Affine| Affine { weights: &it.weights * 0.0, bias: &it.bias * 0.0 };
        let momenta = Vec::from_iter(layers.map(zeros));
        Self { squares: momenta.clone(), momenta, updates: 0 }
    }

    pub(super) fn layers_mut(&mut self) -> impl Iterator<Item = &mut Affine> {
        self.momenta.iter_mut().chain(&mut self.squares)
    }

    /// The gradient is the sum of the `parts`, in their order, over so many `frames`.
    pub(in crate::training) fn update<'a>(
        &mut self,
        layers: impl Iterator<Item = &'a mut Affine>,
        parts: &[Vec<Affine>],
        frames: f32,
        rate: f32,
    ) {
        self.updates += 1;
        let [for_momenta, for_squares] =
            [MOMENTUM, MEMORY].map(|kept| 1.0 - kept.powf(self.updates as f32));
        let (adams_rate, layers) =
            (rate * for_squares.sqrt() / for_momenta, Vec::from_iter(layers));
        let last = layers.len() - 1;
        let all = (layers, &mut self.momenta, &mut self.squares).into_par_iter().enumerate();
        all.with_max_len(1).for_each(|(number, (layer, momenta, squares))| {
            let Affine { mut weights, mut bias } = parts[0][number].clone();
            for part in &parts[1..] {
                weights += &part[number].weights;
                bias += &part[number].bias;
            }
            let (weights, bias) = (weights * frames.recip(), bias * frames.recip());
            adam([&mut layer.bias, &mut momenta.bias, &mut squares.bias], &bias, adams_rate);
            layer.weights *= 1.0 - rate * DECAY;
            if number == last {
                return adam(
                    [&mut layer.weights, &mut momenta.weights, &mut squares.weights],
                    &weights,
                    adams_rate,
                );
            }
            momenta.weights.zip_mut_with(&weights, |momentum, slope| {
                *momentum = MOMENTUM * *momentum + slope + 1e-25
            });
            let size = USUAL_STEP * (weights.nrows().max(weights.ncols()) as f32).sqrt();
            let mut ahead = weights;
            ahead.scaled_add(MOMENTUM, &momenta.weights);
            layer.weights.scaled_add(-rate * size, &orthogonalised(ahead));
        });
    }
}
