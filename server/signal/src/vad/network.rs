//! The small recurrent network that gives each step of audio its probability of speech.
//!
//! An affine layer with a rectifier is followed by residual layers of minimal gated recurrent units (minGRU: Feng and
//! others, 2024), and by one logistic output. Each recurrent layer reads its input at this step and the one before.
//! Training, in the `train` crate, uses the sizes and the input features that are defined here.

use std::sync::LazyLock;

use ndarray::{ArrayView1, ArrayView2};

use super::BANDS;
use crate::features::LinearMap;

/// A step's cepstra, the same less their running mean, and a flag that is 0 in digital silence.
pub const INPUTS: usize = 2 * BANDS + 1;
/// The number of units in each hidden layer.
pub const WIDTH: usize = 48;
pub const RECURRENT_LAYERS: usize = 3;
/// The output at one step is about the audio this many steps earlier, so it can use what came just after.
pub const DELAY_STEPS: usize = 4;

/// The running mean of the cepstra follows about this many steps.
const MEAN_STEPS: f32 = 100.0;
/// The first cepstral coefficient of speech at an ordinary level.
const USUAL_C0: f32 = 100.0;

/// The weights, which `vad/README.md` in this crate describes.
pub(super) static BUILT_IN: LazyLock<Network> = LazyLock::new(|| {
    let bytes = include_bytes!("../../vad/weights.bin").as_chunks::<4>().0;
    Network::new(&Vec::from_iter(bytes.iter().copied().map(f32::from_le_bytes)))
});

/// The number of inputs and of outputs of each affine layer, in order.
pub fn layer_shapes() -> impl Iterator<Item = (usize, usize)> {
    let recurrent = std::iter::repeat_n((2 * WIDTH, 2 * WIDTH), RECURRENT_LAYERS);
    [(INPUTS, WIDTH)].into_iter().chain(recurrent).chain([(WIDTH, 1)])
}

/// A sigmoid from 0 to 1. Unlike the logistic function, it compiles to a few vector instructions.
#[inline(always)]
pub fn gate(value: f32) -> f32 {
    0.5 + 0.5 * value / (1.0 + value * value).sqrt()
}

/// Turns the cepstra of one stream into the network's inputs.
#[derive(Clone)]
pub struct InputFeatures {
    mean: [f32; BANDS],
    audible_steps: f32,
}

impl Default for InputFeatures {
    fn default() -> Self {
        Self { mean: [0.0; BANDS], audible_steps: 0.0 }
    }
}

impl InputFeatures {
    /// Takes the next step's cepstra, or `None` for digital silence.
    pub fn next(&mut self, cepstra: Option<&[f32; BANDS]>) -> [f32; INPUTS] {
        let mut inputs = [0.0; INPUTS];
        let Some(cepstra) = cepstra else { return inputs };
        self.audible_steps = MEAN_STEPS.min(self.audible_steps + 1.0);
        for (order, (mean, &value)) in self.mean.iter_mut().zip(cepstra).enumerate() {
            // Higher coefficients vary less, and this gives them all about the same spread.
            let scale = (0.5 + order as f32).sqrt() / 8.0;
            let value = scale * (value - if order == 0 { USUAL_C0 } else { 0.0 });
            *mean += (value - *mean) / self.audible_steps;
            (inputs[order], inputs[BANDS + order]) = (value, value - *mean);
        }
        inputs[2 * BANDS] = 1.0;
        inputs
    }
}

pub struct Network {
    layers: Vec<LinearMap<6>>,
}

/// What the recurrent layers remember of one stream.
#[derive(Clone)]
pub struct Memory {
    /// Each layer's input at the step before, and then at the latest step.
    inputs: [[f32; 2 * WIDTH]; RECURRENT_LAYERS],
    cells: [[f32; WIDTH]; RECURRENT_LAYERS],
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            inputs: [[0.0; 2 * WIDTH]; RECURRENT_LAYERS],
            cells: [[0.0; WIDTH]; RECURRENT_LAYERS],
        }
    }
}

impl Network {
    /// For each of the [layers](layer_shapes), `values` has a row of weights for each input, and then the biases.
    pub fn new(mut values: &[f32]) -> Self {
        let layer = |(inputs, outputs)| {
            let own =
                values.split_off(..(inputs + 1) * outputs).expect("every layer has its values");
            let (weights, bias) = own.split_at(inputs * outputs);
            let weights =
                ArrayView2::from_shape((inputs, outputs), weights).expect("they were counted");
            LinearMap::new(&weights.to_owned(), &ArrayView1::from(bias).to_owned())
        };
        Self { layers: layer_shapes().map(layer).collect() }
    }

    /// Takes one step, and returns the log-odds that there was speech [`DELAY_STEPS`] before it.
    pub fn step(&self, memory: &mut Memory, inputs: &[f32; INPUTS]) -> f32 {
        let mut hidden = [0.0; WIDTH];
        self.layers[0].apply(inputs, &mut hidden);
        hidden = hidden.map(|value| value.max(0.0));
        let states = memory.inputs.iter_mut().zip(&mut memory.cells);
        for (layer, (pair, cells)) in self.layers[1..].iter().zip(states) {
            pair.copy_within(WIDTH.., 0);
            pair[WIDTH..].copy_from_slice(&hidden);
            let mut sums = [0.0; 2 * WIDTH];
            layer.apply(pair, &mut sums);
            let (gates, candidates) = sums.split_at(WIDTH);
            for unit in 0..WIDTH {
                // The tiny floor keeps an idle cell from decaying into subnormal numbers, which are slow.
                cells[unit] += gate(gates[unit]) * (candidates[unit].max(1e-20) - cells[unit]);
                hidden[unit] += cells[unit];
            }
        }
        let mut log_odds = [0.0];
        self.layers[RECURRENT_LAYERS + 1].apply(&hidden, &mut log_odds);
        log_odds[0]
    }
}
