//! A factored time-delay network (Povey and others, 2018) that gives scaled likelihoods for tied states.
//!
//! It takes a step of [`STRIDE`] frames at a time. Its last hidden layer fans out into one short vector for each
//! frame of the step (Vanhoucke and others, 2013), so the search still gets its own scores for every frame. Only
//! the [`Encoder`], which makes those vectors, has a memory. The layer after it is a [`Scorer`](crate::Scorer).

mod blend;
mod encoder;
mod layer;
mod output;
mod tuning;

use std::f32::consts::{LN_2, LOG2_E};

use ndarray::{Array1, Array2, Axis};

pub use blend::{beside, blend};
pub use encoder::{Encoder, Encoding};
pub use output::OutputLayer;
pub use tuning::Tuning;

use crate::{AcousticError, PdfId};

/// The frames of one step.
pub const STRIDE: usize = 3;
/// How much of its input a block passes on.
pub const BYPASS: f32 = 0.66;
/// Added to a mean square, so that a layer of zeros stays so.
const LEAST_POWER: f32 = 1e-4;
/// The most steps that a network may wait for.
const LONGEST_DELAY: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub struct Affine {
    /// A row for each input.
    pub weights: Array2<f32>,
    pub bias: Array1<f32>,
}

/// Each half hears its input at the step before and at this one.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub narrow: Affine,
    pub widen: Affine,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// What each feature is multiplied by.
    pub input_scales: Array1<f32>,
    /// For each frame of a step it takes the features and a 1, or all zeros if there is no sound.
    pub input: Affine,
    pub blocks: Vec<Block>,
    /// By how many steps the output lags the input. So many blocks, from the first, pass on the step before.
    pub delay: usize,
    pub fan_out: Affine,
    pub output: Affine,
    /// Of each pdf, in the training data.
    pub log_priors: Array1<f32>,
    /// The Gaussians' share of each score.
    pub blend: f32,
}

impl Affine {
    fn select(&self, outputs: &[usize]) -> Self {
        // Selecting columns leaves them in column order.
        let weights = self.weights.select(Axis(1), outputs).as_standard_layout().into_owned();
        Self { weights, bias: self.bias.select(Axis(0), outputs) }
    }

    fn maps(&self, inputs: usize, outputs: usize) -> bool {
        self.weights.dim() == (inputs, outputs) && self.bias.len() == outputs && outputs > 0
    }
}

/// Makes negative values zero, and brings the mean square to 1. Returns the factor that did so.
#[inline]
pub fn rectify(values: &mut [f32]) -> f32 {
    values.iter_mut().for_each(|value| *value = if *value > 0.0 { *value } else { 0.0 });
    let ((blocks, rest), mut sums) = (values.as_chunks::<16>(), [0.0; 16]);
    for block in blocks {
        (0..16).for_each(|lane| sums[lane] += block[lane] * block[lane]);
    }
    let squares = sums.iter().sum::<f32>() + rest.iter().map(|it| it * it).sum::<f32>();
    let factor = (squares / values.len() as f32 + LEAST_POWER).sqrt().recip();
    values.iter_mut().for_each(|value| *value *= factor);
    factor
}

/// e^x within 1e-5 of it for x within 40 of 0, in a form that the compiler vectorises.
#[inline]
pub fn exp(x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0 + 127.0;
    // The floor keeps results clear of subnormal numbers, which are slow.
    let power = x.clamp(-40.0, 40.0) * LOG2_E;
    let rounded = power + ROUNDER;
    let fraction = power - (rounded - ROUNDER);
    let tail = ((0.001_333_356 * fraction + 0.009_618_129) * fraction + 0.055_504_11) * fraction
        + 0.240_226_5;
    ((tail * fraction + LN_2) * fraction + 1.0) * f32::from_bits(rounded.to_bits() << 23)
}

impl Network {
    /// From input to output.
    pub fn layers(&self) -> impl Iterator<Item = &Affine> {
        let inner = self.blocks.iter().flat_map(|it| [&it.narrow, &it.widen]);
        [&self.input].into_iter().chain(inner).chain([&self.fan_out, &self.output])
    }

    pub fn layers_mut(&mut self) -> impl Iterator<Item = &mut Affine> {
        let inner = self.blocks.iter_mut().flat_map(|it| [&mut it.narrow, &mut it.widen]);
        [&mut self.input].into_iter().chain(inner).chain([&mut self.fan_out, &mut self.output])
    }

    pub fn weight_count(&self) -> usize {
        self.layers().map(|it| it.weights.len() + it.bias.len()).sum()
    }

    /// The same, with these of its outputs in this order. One may come several times.
    pub fn with_pdfs(&self, pdfs: &[PdfId]) -> Self {
        let pdfs = Vec::from_iter(pdfs.iter().map(|pdf| pdf.0 as usize));
        Self {
            output: self.output.select(&pdfs),
            log_priors: self.log_priors.select(Axis(0), &pdfs),
            ..self.clone()
        }
    }

    /// The most frames after its own that a frame's scores depend on.
    pub fn look_ahead(&self) -> usize {
        STRIDE * (self.delay + 1) - 1
    }

    /// Fails unless it maps features of this `dimension` to so many `pdfs`.
    pub fn check(&self, dimension: usize, pdfs: usize) -> Result<(), AcousticError> {
        let (width, short) = (self.input.bias.len(), self.output.weights.nrows());
        let block_fits = |Block { narrow, widen }: &Block| {
            narrow.maps(2 * width, narrow.bias.len()) && widen.maps(2 * narrow.bias.len(), width)
        };
        let fits = self.input_scales.len() == dimension
            && self.input.maps(STRIDE * (dimension + 1), width)
            && self.blocks.iter().all(block_fits)
            && self.delay <= self.blocks.len().min(LONGEST_DELAY)
            && self.fan_out.maps(width, STRIDE * short)
            && self.output.maps(short, pdfs)
            && self.log_priors.len() == pdfs;
        if !fits {
            return Err(AcousticError(
                "the network's layers do not fit each other, or its features and pdfs".into(),
            ));
        }
        let numbers = self.layers().flat_map(|it| it.weights.iter().chain(&it.bias));
        let mut numbers = numbers.chain(&self.input_scales).chain(&self.log_priors);
        match numbers.all(|it| it.abs() < 1e6) && (0.0..=1.0).contains(&self.blend) {
            true => Ok(()),
            false => Err(AcousticError("a weight of the network is not a number in range".into())),
        }
    }
}
