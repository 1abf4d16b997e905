//! The NEON kernel.

use std::arch::aarch64::*;

use super::bytes::{ByteMatrix, Dots, Quads};
use super::vector::{Floats, register, score_group, spin};
use super::{Kernel, LANES, Lanes, Term, TileScores};

register!(Neon(float32x4_t; 4) {
    splat: vdupq_n_f32, load: vld1q_f32, store: vst1q_f32,
    add: vaddq_f32, sub: vsubq_f32, mul: vmulq_f32, div: vdivq_f32, max: vmaxq_f32,
    mul_add: |x, factor, addend| vfmaq_f32(addend, x, factor),
    low_bits_to_exponent: |x| vreinterpretq_f32_u32(vshlq_n_u32::<23>(vreinterpretq_u32_f32(x))),
    exponent_field: |x| vcvtq_f32_u32(vshrq_n_u32::<23>(vreinterpretq_u32_f32(x))),
});

#[target_feature(enable = "neon")]
fn neon(
    parameters: &[Lanes],
    terms: &[Term],
    frames: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    // SAFETY: this function runs only where these instructions do.
    unsafe { score_group::<Neon, Floats, 4, 6, 1>(parameters, terms, frames, scores, scratch) }
}

impl Dots for Neon {
    #[inline(always)]
    unsafe fn dots<const ROWS: usize>(
        quads: &[Quads],
        rows: [&[[u8; 4]]; ROWS],
    ) -> [[i32; LANES]; ROWS] {
        // SAFETY: the caller vouches for the instructions, and any 64 bytes are a value of each of these types.
        unsafe {
            let mut sums = [[vdupq_n_s32(0); 4]; ROWS];
            for (at, quads) in quads.iter().enumerate() {
                let weights = std::mem::transmute::<Quads, [int8x16_t; 4]>(*quads);
                for row in 0..ROWS {
                    // Seven bits read the same with a sign.
                    let inputs =
                        vreinterpretq_s8_s32(vdupq_n_s32(i32::from_ne_bytes(rows[row][at])));
                    for (sum, weights) in sums[row].iter_mut().zip(weights) {
                        let low = vmull_s8(vget_low_s8(inputs), vget_low_s8(weights));
                        *sum = vpadalq_s16(*sum, vpaddq_s16(low, vmull_high_s8(inputs, weights)));
                    }
                }
            }
            std::mem::transmute_copy(&sums)
        }
    }
}

#[target_feature(enable = "neon")]
fn multiply(matrix: &ByteMatrix, values: &[f32], hop: usize, results: &mut [f32]) {
    // SAFETY: this function runs only where these instructions do.
    unsafe { matrix.multiply::<Neon>(values, hop, results) }
}

pub(super) fn available() -> Option<Kernel> {
    std::arch::is_aarch64_feature_detected!("neon").then_some(Kernel {
        name: "neon",
        // SAFETY: this kernel is handed out only if the instructions were detected.
        score_group: |parameters, terms, frames, scores, scratch| unsafe {
            neon(parameters, terms, frames, scores, scratch)
        },
        score_rounded: None,
        // SAFETY: as above.
        multiply_bytes: Some(|matrix, values, hop, results| unsafe {
            multiply(matrix, values, hop, results)
        }),
        // SAFETY: as above.
        spin: Some(|rounds| unsafe { spin::<Neon>(rounds) }),
    })
}
