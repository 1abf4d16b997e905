//! Runs a network's hidden layers along a stream. No step is computed twice, and no result depends on how many
//! steps are taken at once.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, s};

use super::layer::Layer;
use super::{BYPASS, Network, STRIDE, rectify};
use crate::Kernel;

/// The steps of a whole recording that are taken at once.
const BLOCK_STEPS: usize = 32;

pub struct Encoder {
    input_scales: Array1<f32>,
    input: Layer,
    blocks: Vec<[Layer; 2]>,
    fan_out: Layer,
    delay: usize,
    width: usize,
    /// Of a frame's vector.
    dimension: usize,
    /// As after a long silence.
    at_rest: Vec<[Vec<f32>; 2]>,
}

/// Where one stream has got to. Its frames count from 0.
pub struct Encoding {
    /// The last input of each half of each block.
    memory: Vec<[Vec<f32>; 2]>,
    steps: usize,
    /// The frames whose vectors have been handed over, and the vectors that follow.
    given: usize,
    waiting: Vec<f32>,
}

impl Encoder {
    /// The network must have passed [`Network::check`].
    pub fn new(network: &Network, kernel: Kernel) -> Self {
        let (layer, width) = (|affine| Layer::new(affine, kernel), network.input.bias.len());
        let encoder = Self {
            input_scales: network.input_scales.clone(),
            input: layer(&network.input),
            blocks: network.blocks.iter().map(|it| [&it.narrow, &it.widen].map(layer)).collect(),
            fan_out: layer(&network.fan_out),
            delay: network.delay,
            width,
            dimension: network.output.weights.nrows(),
            at_rest: Vec::new(),
        };
        let blank =
            network.blocks.iter().map(|it| [width, it.narrow.bias.len()].map(|n| vec![0.0; n]));
        let (mut memory, steps) = (Vec::from_iter(blank), 2 * network.blocks.len() + 1);
        encoder.run(&vec![0.0; steps * encoder.step_length()], &mut memory, steps, &mut Vec::new());
        Self { at_rest: memory, ..encoder }
    }

    fn step_length(&self) -> usize {
        STRIDE * (self.input_scales.len() + 1)
    }

    /// Appends the vectors of all steps but the first `unwanted`.
    fn run(
        &self,
        inputs: &[f32],
        memory: &mut [[Vec<f32>; 2]],
        unwanted: usize,
        vectors: &mut Vec<f32>,
    ) {
        let (width, steps) = (self.width, inputs.len() / self.step_length());
        // Each holds the step before these, and then these.
        let (mut hidden, mut narrow, mut next) = (vec![0.0; width], Vec::new(), Vec::new());
        self.input.apply(inputs, steps, self.step_length(), &mut hidden);
        hidden.chunks_exact_mut(width).skip(1).for_each(|row| _ = rectify(row));
        for (number, ([down, up], [last_hidden, last_narrow])) in
            self.blocks.iter().zip(memory).enumerate()
        {
            hidden[..width].copy_from_slice(last_hidden);
            last_hidden.copy_from_slice(&hidden[steps * width..]);
            narrow.clone_from(last_narrow);
            down.apply(&hidden, steps, width, &mut narrow);
            let hop = last_narrow.len();
            last_narrow.copy_from_slice(&narrow[steps * hop..]);
            next.resize(width, 0.0);
            up.apply(&narrow, steps, hop, &mut next);
            let passed = hidden.chunks_exact(width).skip(usize::from(number >= self.delay));
            for (row, passed) in next.chunks_exact_mut(width).skip(1).zip(passed) {
                rectify(row);
                row.iter_mut().zip(passed).for_each(|(value, passed)| *value += BYPASS * passed);
            }
            std::mem::swap(&mut hidden, &mut next);
        }
        let unwanted = unwanted.min(steps);
        self.fan_out.apply(&hidden[(1 + unwanted) * width..], steps - unwanted, width, vectors);
    }

    pub fn start(&self) -> Encoding {
        Encoding { memory: self.at_rest.clone(), steps: 0, given: 0, waiting: Vec::new() }
    }

    /// The frames that have yet to be heard for the next `count` vectors.
    pub fn wanted(&self, encoding: &Encoding, count: usize) -> Range<usize> {
        let steps = (encoding.given + count).div_ceil(STRIDE) + self.delay;
        STRIDE * encoding.steps..STRIDE * steps.max(encoding.steps)
    }

    /// The next `count` vectors. `features` has a row for each [wanted](Self::wanted) frame, or fewer if the audio
    /// ends there. `is_audible` is asked about those rows.
    pub fn advance(
        &self,
        encoding: &mut Encoding,
        count: usize,
        features: ArrayView2<f32>,
        is_audible: impl Fn(usize) -> bool,
    ) -> Array2<f32> {
        let (steps, dimension) =
            (self.wanted(encoding, count).len() / STRIDE, self.input_scales.len());
        let mut inputs = vec![0.0; steps * self.step_length()];
        for (row, (input, features)) in
            inputs.chunks_exact_mut(dimension + 1).zip(features.rows()).enumerate()
        {
            if is_audible(row) {
                let scaled =
                    features.iter().zip(&self.input_scales).map(|(value, scale)| value * scale);
                input.iter_mut().zip(scaled).for_each(|(input, value)| *input = value);
                input[dimension] = 1.0;
            }
        }
        let unwanted = self.delay.saturating_sub(encoding.steps);
        self.run(&inputs, &mut encoding.memory, unwanted, &mut encoding.waiting);
        (encoding.steps, encoding.given) = (encoding.steps + steps, encoding.given + count);
        let rest = encoding.waiting.split_off(count * self.dimension);
        Array2::from_shape_vec(
            (count, self.dimension),
            std::mem::replace(&mut encoding.waiting, rest),
        )
        .expect("each vector is whole")
    }

    /// A vector for each frame of a whole recording.
    pub fn encode(
        &self,
        features: ArrayView2<f32>,
        is_audible: impl Fn(usize) -> bool,
    ) -> Array2<f32> {
        let (mut encoding, frames) = (self.start(), features.nrows());
        let mut vectors = Array2::zeros((frames, self.dimension));
        for mut block in vectors.axis_chunks_iter_mut(ndarray::Axis(0), STRIDE * BLOCK_STEPS) {
            let Range { start, end } = self.wanted(&encoding, block.nrows());
            let heard = features.slice(s![start.min(frames)..end.min(frames), ..]);
            let own =
                self.advance(&mut encoding, block.nrows(), heard, |row| is_audible(start + row));
            block.assign(&own);
        }
        vectors
    }
}
