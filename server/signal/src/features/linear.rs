//! A small affine map that is applied to a few vectors at a time. A library's product would repack it for each call.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use ndarray::{Array1, Array2};

const LANES: usize = 8;

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
struct Lanes([f32; LANES]);

/// Its outputs are made `WIDTH` vector registers at a time. Each is the same whatever other vectors come with it.
#[derive(Clone, Debug)]
pub(crate) struct LinearMap<const WIDTH: usize> {
    inputs: usize,
    outputs: usize,
    /// For each run of outputs, its offsets and then its weights for each input.
    panels: Vec<[Lanes; WIDTH]>,
}

impl<const WIDTH: usize> LinearMap<WIDTH> {
    /// `weights` has a column for each output.
    pub(crate) fn new(weights: &Array2<f32>, offset: &Array1<f32>) -> Self {
        let ((inputs, outputs), mut panels) = (weights.dim(), Vec::new());
        for first in (0..outputs).step_by(WIDTH * LANES) {
            for row in [offset.view()].into_iter().chain(weights.rows()) {
                let weight = |at: usize| row.get(first + at).copied().unwrap_or(0.0);
                let lanes = |part| Lanes(std::array::from_fn(|lane| weight(part * LANES + lane)));
                panels.push(std::array::from_fn(lanes));
            }
        }
        Self { inputs, outputs, panels }
    }

    pub(crate) fn outputs(&self) -> usize {
        self.outputs
    }

    /// Takes vectors end to end, and gives them so.
    pub(crate) fn apply(&self, vectors: &[f32], results: &mut [f32]) {
        let results = results.chunks_mut(2 * self.outputs.max(1));
        for (vectors, results) in vectors.chunks(2 * self.inputs.max(1)).zip(results) {
            match vectors.len() == self.inputs {
                true => apply_to::<WIDTH, 1>(self, vectors, results),
                false => apply_to::<WIDTH, 2>(self, vectors, results),
            }
        }
    }
}

#[inline(always)]
fn add_product(weights: &Lanes, value: f32, sums: &mut [f32; LANES], is_fused: bool) {
    for (sum, weight) in sums.iter_mut().zip(weights.0) {
        *sum = if is_fused { weight.mul_add(value, *sum) } else { weight * value + *sum };
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn apply_to<const WIDTH: usize, const COUNT: usize>(
    map: &LinearMap<WIDTH>,
    vectors: &[f32],
    results: &mut [f32],
) {
    let (mut own, is_fused) = ([vectors; COUNT], target_cfg_f!(target_feature = "fma"));
    for (place, vector) in own.iter_mut().enumerate() {
        *vector = &vectors[place * map.inputs..][..map.inputs];
    }
    for (panel, first) in map.panels.chunks(1 + map.inputs).zip((0..).step_by(WIDTH * LANES)) {
        let mut sums = [panel[0].map(|it| it.0); COUNT];
        for (input, weights) in panel[1..][..map.inputs].iter().enumerate() {
            for place in 0..COUNT {
                for part in 0..WIDTH {
                    add_product(
                        &weights[part],
                        own[place][input],
                        &mut sums[place][part],
                        is_fused,
                    );
                }
            }
        }
        // A copy, or the sums would be stored on each turn of the loop.
        let count = (map.outputs - first).min(WIDTH * LANES);
        for (place, sums) in std::hint::black_box(sums).iter().enumerate() {
            results[place * map.outputs + first..][..count]
                .copy_from_slice(&sums.as_flattened()[..count]);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn it_equals_a_matrix_product_at_any_size() {
        let rng = &mut StdRng::seed_from_u64(1);
        for _ in 0..200 {
            let [count, inputs, outputs] = [6, 30, 40].map(|most| rng.random_range(1..most));
            let mut random = |shape| Array2::from_shape_fn(shape, |_| rng.random_range(-1.0..1.0));
            let (vectors, weights) = (random((count, inputs)), random((inputs, outputs)));
            let (offset, mut results) =
                (random((1, outputs)).row(0).to_owned(), vec![0.0; count * outputs]);
            LinearMap::<2>::new(&weights, &offset).apply(vectors.as_slice().unwrap(), &mut results);
            let expected = vectors.dot(&weights) + &offset;
            assert!(results.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-5));
        }
    }
}
