//! An affine map in bytes.
//!
//! Each output's weights are rounded to 8 bits on a scale of their own. Each row of input is rounded to 7 bits between
//! its own least and greatest value, so two products always fit in the 16 bits that x86 adds them in. The sums are
//! exact, so all kernels give the same bits.

use super::{Kernel, LANES};
use crate::Affine;

const LEVELS: f32 = 127.0;
/// Adding this rounds a small number to an integer, and leaves it in the lowest bits.
const ROUNDER: f32 = 12_582_912.0;
/// The rows that share one reading of the weights.
const TILE_ROWS: usize = 4;

/// The weights of four inputs, for each output of a panel.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Quads(pub(super) [[i8; 4]; LANES]);

/// Sixteen outputs.
#[derive(Clone, Default)]
struct Panel {
    scales: [f32; LANES],
    /// Of the rounded weights.
    totals: [f32; LANES],
    bias: [f32; LANES],
}

pub(super) type Multiplier = fn(&ByteMatrix, &[f32], usize, &mut [f32]);

/// The integer part of the work, for one instruction set.
pub(super) trait Dots {
    /// Each row has four inputs for each of the `quads`.
    ///
    /// # Safety
    /// The processor must have the instructions.
    unsafe fn dots<const ROWS: usize>(
        quads: &[Quads],
        rows: [&[[u8; 4]]; ROWS],
    ) -> [[i32; LANES]; ROWS];
}

pub(crate) struct ByteMatrix {
    inputs: usize,
    outputs: usize,
    panels: Vec<Panel>,
    /// Panel by panel.
    quads: Vec<Quads>,
    multiply: Multiplier,
}

/// Returns the value of a 0, and the step from one level to the next.
#[inline(always)]
fn round_row(values: &[f32], bytes: &mut [u8]) -> (f32, f32) {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let (lesser, greater) =
        (|a: f32, b: f32| if a < b { a } else { b }, |a: f32, b: f32| if a > b { a } else { b });
    let (mut lows, mut highs) = ([values[0]; LANES], [values[0]; LANES]);
    for block in blocks {
        for lane in 0..LANES {
            lows[lane] = lesser(lows[lane], block[lane]);
            highs[lane] = greater(highs[lane], block[lane]);
        }
    }
    // Through memory, or the compiler spreads the final comparisons back through the loop.
    let (lows, highs) = std::hint::black_box((&lows, &highs));
    let low = lows.iter().chain(rest).copied().fold(values[0], lesser);
    let high = highs.iter().chain(rest).copied().fold(values[0], greater);
    let step = greater((high - low) / LEVELS, 1e-20);
    let per_step = step.recip();
    for (byte, value) in bytes.iter_mut().zip(values) {
        *byte = ((value - low) * per_step + ROUNDER).to_bits() as u8;
    }
    (low, step)
}

impl ByteMatrix {
    /// None if the kernel has no arithmetic in bytes.
    pub(crate) fn new(Affine { weights, bias }: &Affine, kernel: Kernel) -> Option<Self> {
        let (multiply, (inputs, outputs)) = (kernel.multiply_bytes?, weights.dim());
        let (mut panels, length) =
            (vec![Panel::default(); outputs.div_ceil(LANES)], inputs.div_ceil(4));
        let mut quads = vec![Quads([[0; 4]; LANES]); panels.len() * length];
        for (output, column) in weights.columns().into_iter().enumerate() {
            let (panel, lane) = (&mut panels[output / LANES], output % LANES);
            let scale = column.fold(1e-20, |most: f32, weight| most.max(weight.abs())) / LEVELS;
            for (input, weight) in column.iter().enumerate() {
                let level = (weight / scale + ROUNDER).to_bits() as i8;
                quads[output / LANES * length + input / 4].0[lane][input % 4] = level;
                panel.totals[lane] += scale * f32::from(level);
            }
            (panel.scales[lane], panel.bias[lane]) = (scale, bias[output]);
        }
        Some(Self { inputs, outputs, panels, quads, multiply })
    }

    /// Appends the results for so many `rows` of input, of which one begins at every `hop` of the `values`.
    pub(crate) fn apply(&self, values: &[f32], rows: usize, hop: usize, results: &mut Vec<f32>) {
        let start = results.len();
        results.resize(start + rows * self.outputs, 0.0);
        if results.len() > start {
            (self.multiply)(self, values, hop, &mut results[start..]);
        }
    }

    /// # Safety
    /// The processor must have the instructions of `D`.
    #[inline(always)]
    unsafe fn tile<D: Dots, const ROWS: usize>(
        &self,
        place: usize,
        bytes: &[[u8; 4]],
        ranges: &[(f32, f32)],
        results: &mut [f32],
    ) {
        let (Panel { scales, totals, bias }, length) =
            (&self.panels[place], self.inputs.div_ceil(4));
        let (quads, mut rows) = (&self.quads[place * length..][..length], [bytes; ROWS]);
        for (at, row) in rows.iter_mut().enumerate() {
            *row = &bytes[at * quads.len()..][..quads.len()];
        }
        // SAFETY: the caller vouches for the instructions.
        let sums = unsafe { D::dots(quads, rows) };
        for row in 0..ROWS {
            let ((low, step), mut values) = (ranges[row], [0.0; LANES]);
            for lane in 0..LANES {
                values[lane] = sums[row][lane] as f32 * (step * scales[lane])
                    + (low * totals[lane] + bias[lane]);
            }
            let own = &mut results[row * self.outputs..][place * LANES..self.outputs];
            match own.first_chunk_mut() {
                Some(whole) => *whole = values,
                None => own.copy_from_slice(&values[..own.len()]),
            }
        }
    }

    /// What a [`Multiplier`] does.
    ///
    /// # Safety
    /// The processor must have the instructions of `D`.
    #[inline(always)]
    pub(super) unsafe fn multiply<D: Dots>(&self, values: &[f32], hop: usize, results: &mut [f32]) {
        let (rows, length) = (results.len() / self.outputs, self.inputs.div_ceil(4));
        let (mut bytes, mut ranges) = (vec![[0; 4]; rows * length], Vec::with_capacity(rows));
        for (row, bytes) in bytes.chunks_exact_mut(length).enumerate() {
            ranges.push(round_row(&values[row * hop..][..self.inputs], bytes.as_flattened_mut()));
        }
        for place in 0..self.panels.len() {
            for first in (0..rows).step_by(TILE_ROWS) {
                let (bytes, ranges) = (&bytes[first * length..], &ranges[first..]);
                let results = &mut results[first * self.outputs..];
                // SAFETY: the caller vouches for the instructions.
                unsafe {
                    match rows - first {
                        1 => self.tile::<D, 1>(place, bytes, ranges, results),
                        2 => self.tile::<D, 2>(place, bytes, ranges, results),
                        3 => self.tile::<D, 3>(place, bytes, ranges, results),
                        _ => self.tile::<D, TILE_ROWS>(place, bytes, ranges, results),
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, aview1};
    use rand::prelude::*;

    use super::*;

    struct Plain;

    impl Dots for Plain {
        unsafe fn dots<const ROWS: usize>(
            quads: &[Quads],
            rows: [&[[u8; 4]]; ROWS],
        ) -> [[i32; LANES]; ROWS] {
            let dot = |row: &[[u8; 4]], lane: usize| {
                let pairs = quads.iter().flat_map(|it| it.0[lane]).zip(row.as_flattened());
                pairs.map(|(weight, &input)| i32::from(weight) * i32::from(input)).sum()
            };
            rows.map(|row| std::array::from_fn(|lane| dot(row, lane)))
        }
    }

    #[test]
    fn every_kernel_gives_the_plain_loops_bits_which_are_close_to_the_floats() {
        let plain = Kernel {
            // SAFETY: it uses no special instructions.
            multiply_bytes: Some(|matrix, values, hop, results| unsafe {
                matrix.multiply::<Plain>(values, hop, results)
            }),
            ..Kernel::PORTABLE
        };
        let rng = &mut StdRng::seed_from_u64(1);
        for case in 0..60 {
            let [inputs, outputs, rows] = [200, 50, 10].map(|most| rng.random_range(1..most));
            // Values at the ends of their ranges would show a sum that overflows.
            let mut draw = || {
                if case % 2 == 0 {
                    rng.random_range(-1.0..1.0)
                } else {
                    [1.0, 1.0, -1.0][rng.random_range(0..3)]
                }
            };
            let affine = Affine {
                weights: Array2::from_shape_simple_fn((inputs, outputs), &mut draw),
                bias: Array1::from_shape_simple_fn(outputs, &mut draw),
            };
            let (hop, values) =
                (inputs.div_ceil(2), Vec::from_iter((0..rows * inputs).map(|_| draw())));
            let run = |kernel| {
                let mut results = Vec::new();
                ByteMatrix::new(&affine, kernel)?.apply(&values, rows, hop, &mut results);
                Some(results)
            };
            let expected = run(plain).unwrap();
            Kernel::available()
                .into_iter()
                .filter_map(run)
                .for_each(|found| assert_eq!(found, expected));
            for (row, found) in expected.chunks(outputs).enumerate() {
                let exact =
                    aview1(&values[row * hop..][..inputs]).dot(&affine.weights) + &affine.bias;
                let allowed = 0.015 * (inputs as f32).sqrt();
                assert!(
                    exact.iter().zip(found).all(|(a, b)| (a - b).abs() < allowed),
                    "case {case}"
                );
            }
        }
    }
}
