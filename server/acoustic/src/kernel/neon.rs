//! The NEON kernel.

use std::arch::aarch64::*;

use super::vector::{Floats, register, score_group};
use super::{Kernel, Lanes, Term, TileScores};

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

pub(super) fn available() -> Option<Kernel> {
    std::arch::is_aarch64_feature_detected!("neon").then_some(Kernel {
        name: "neon",
        // SAFETY: this kernel is handed out only if the instructions were detected.
        score_group: |parameters, terms, frames, scores, scratch| unsafe {
            neon(parameters, terms, frames, scores, scratch)
        },
        score_rounded: None,
    })
}
