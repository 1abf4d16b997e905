//! The scoring loop in plain Rust: the oracle for the vector kernels, and their stand-in elsewhere.

use super::{LANES, Lanes, Term, TileScores};

pub(super) fn score_group(
    parameters: &[Lanes],
    terms: &[Term],
    frames: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    let gaussians = parameters.chunks_exact(terms.len() + 1);
    let results = &mut scratch[..gaussians.len()];
    for (frame, scores) in scores[..frames].iter_mut().enumerate() {
        for (gaussian, result) in gaussians.clone().zip(&mut *results) {
            let mut sums = gaussian[0];
            for (coefficients, values) in gaussian[1..].iter().zip(terms) {
                for lane in 0..LANES {
                    sums.0[lane] += coefficients.0[lane] * values[frame];
                }
            }
            result[frame] = sums;
        }
        for lane in 0..LANES {
            let mixture = results.iter().map(|gaussian| gaussian[frame].0[lane]);
            let best = mixture.clone().fold(f32::MIN, f32::max);
            scores.0[lane] = best + mixture.map(|score| (score - best).exp()).sum::<f32>().ln();
        }
    }
}
