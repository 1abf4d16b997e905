//! Dot products in 16-bit integers, of which x86 multiplies twice as many at once as of floats.
//!
//! Each Gaussian's coefficients, and each expanded frame, are scaled to a length of 2¹⁵ and rounded. No sum can then
//! overflow. The first term holds the scale, and each later one holds the bits of two integers.

use std::array::from_fn;
use std::sync::Arc;

use super::{LANES, Lanes};

const LENGTH: f32 = i16::MAX as f32 - 1.0;
/// The usual error of a dot product, as a share of the product of the two lengths: √(2/12) of a step.
const NOISE: f32 = 0.41 / LENGTH;
/// In the log-likelihood of an ordinary frame. A model is not rounded if its Gaussians would err by more than the
/// first in the root mean square, or any by more than the second.
const MOST_ERRORS: [f32; 2] = [0.025, 0.4];

#[derive(Clone)]
pub(super) struct Rounding {
    /// What each term is multiplied by, and its coefficients divided by, so that neither hides the others.
    balance: Arc<[f32]>,
}

/// Two numbers within `LENGTH`, rounded.
#[inline]
fn pair(low: f32, high: f32) -> f32 {
    // The sum has no room for a fraction, and its lowest bits are the integer.
    let whole = |value: f32| (value + 12_582_912.0).to_bits();
    f32::from_bits(whole(low) & 0xffff | whole(high) << 16)
}

fn step_for(squares: f32) -> f32 {
    squares.sqrt().max(1e-20) / LENGTH
}

/// Of each lane's coefficients, once balanced.
fn squares(gaussian: &[Lanes], balance: &[f32]) -> [f32; LANES] {
    gaussian[1..].iter().zip(balance).fold([0.0; LANES], |sums, (lanes, factor)| {
        let divided = lanes.0.map(|it| it * factor.recip());
        from_fn(|lane| sums[lane] + divided[lane] * divided[lane])
    })
}

impl Rounding {
    /// `sizes` has the root mean square of each term. None if scores would not stay close.
    pub(super) fn new<'a>(
        gaussians: impl Iterator<Item = &'a [Lanes]> + Clone,
        sizes: &[f32],
    ) -> Option<Self> {
        let mut sums = vec![[0.0; LANES]; sizes.len()];
        for gaussian in gaussians.clone() {
            for (sums, lanes) in sums.iter_mut().zip(&gaussian[1..]) {
                *sums = from_fn(|lane| sums[lane] + lanes.0[lane] * lanes.0[lane]);
            }
        }
        let factor = |(sums, size): (&[f32; LANES], &f32)| {
            (sums.iter().sum::<f32>().sqrt().max(1e-10) / size).sqrt()
        };
        let balance: Arc<[f32]> = sums.iter().zip(sizes).map(factor).collect();
        let frame: f32 = sizes.iter().zip(&*balance).map(|(size, it)| (size * it).powi(2)).sum();
        let own = gaussians.flat_map(|it| squares(it, &balance));
        let add = |(count, sum, most): (f32, f32, f32), it| (count + 1.0, sum + it, most.max(it));
        let (count, sum, most) = own.fold((0.0, 0.0, 0.0), add);
        let errors = [sum / count, most].map(|squares| NOISE * (squares * frame).sqrt());
        let are_close = errors.iter().zip(MOST_ERRORS).all(|(error, most)| *error <= most);
        (are_close && sizes.len().is_multiple_of(2)).then_some(Self { balance })
    }

    pub(super) fn terms(&self) -> usize {
        1 + self.balance.len() / 2
    }

    /// Takes a constant and its coefficients.
    pub(super) fn append(&self, gaussian: &[Lanes], rounded: &mut Vec<Lanes>) {
        let steps = squares(gaussian, &self.balance).map(step_for);
        rounded.extend([gaussian[0], Lanes(steps)]);
        let (half, per_step) = (self.balance.len() / 2, steps.map(f32::recip));
        let scaled = |term: usize| -> [f32; LANES] {
            let (lanes, factor) = (gaussian[1 + term].0, self.balance[term].recip());
            from_fn(|lane| lanes[lane] * factor * per_step[lane])
        };
        rounded.extend((0..half).map(|term| {
            let (low, high) = (scaled(term), scaled(half + term));
            Lanes(from_fn(|lane| pair(low[lane], high[lane])))
        }));
    }

    /// It overwrites the frame too.
    pub(super) fn round_frame(&self, frame: &mut [f32], rounded: &mut [f32]) {
        frame.iter_mut().zip(&*self.balance).for_each(|(term, factor)| *term *= factor);
        let (fours, rest) = frame.as_chunks::<4>();
        let sums = fours.iter().fold([0.0; 4], |sums, it| from_fn(|at| sums[at] + it[at] * it[at]));
        rounded[0] = step_for(sums.into_iter().chain(rest.iter().map(|it| it * it)).sum());
        let (per_step, (lows, highs)) = (rounded[0].recip(), frame.split_at(frame.len() / 2));
        for ((both, low), high) in rounded[1..].iter_mut().zip(lows).zip(highs) {
            *both = pair(low * per_step, high * per_step);
        }
    }
}
