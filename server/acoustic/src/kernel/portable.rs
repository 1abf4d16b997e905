//! The scoring loop in plain Rust: the oracle for the vector kernels, and their stand-in elsewhere.

use super::{Block, LANES, Lanes};

pub(super) fn score_group(
    parameters: &[Lanes],
    block: Block,
    scores: &mut [Lanes],
    gaussians: &mut Vec<Lanes>,
) {
    let terms = block.values.len() / block.frames;
    for (frame, scores) in scores.iter_mut().enumerate() {
        gaussians.clear();
        gaussians.extend(parameters.chunks_exact(terms + 1).map(|gaussian| {
            let mut sums = gaussian[0];
            for (coefficients, values) in
                gaussian[1..].iter().zip(block.values.chunks_exact(block.frames))
            {
                for lane in 0..LANES {
                    sums.0[lane] += coefficients.0[lane] * values[frame];
                }
            }
            sums
        }));
        for lane in 0..LANES {
            let mixture = gaussians.iter().map(|gaussian| gaussian.0[lane]);
            let best = mixture.clone().fold(f32::MIN, f32::max);
            scores.0[lane] = best + mixture.map(|score| (score - best).exp()).sum::<f32>().ln();
        }
    }
}
