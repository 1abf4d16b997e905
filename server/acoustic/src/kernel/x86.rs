//! The AVX2 and AVX-512 kernels.

use std::arch::x86_64::*;

use super::vector::{register, score_group};
use super::{Kernel, Lanes, Term, TileScores};

register!(Avx2(__m256; 8) {
    splat: _mm256_set1_ps, load: _mm256_loadu_ps, store: _mm256_storeu_ps,
    add: _mm256_add_ps, sub: _mm256_sub_ps, mul: _mm256_mul_ps, div: _mm256_div_ps, max: _mm256_max_ps,
    mul_add: _mm256_fmadd_ps,
    low_bits_to_exponent: |x| _mm256_castsi256_ps(_mm256_slli_epi32::<23>(_mm256_castps_si256(x))),
    exponent_field: |x| _mm256_cvtepi32_ps(_mm256_srli_epi32::<23>(_mm256_castps_si256(x))),
});

register!(Avx512(__m512; 16) {
    splat: _mm512_set1_ps, load: _mm512_loadu_ps, store: _mm512_storeu_ps,
    add: _mm512_add_ps, sub: _mm512_sub_ps, mul: _mm512_mul_ps, div: _mm512_div_ps, max: _mm512_max_ps,
    mul_add: _mm512_fmadd_ps,
    low_bits_to_exponent: |x| _mm512_castsi512_ps(_mm512_slli_epi32::<23>(_mm512_castps_si512(x))),
    exponent_field: |x| _mm512_cvtepi32_ps(_mm512_srli_epi32::<23>(_mm512_castps_si512(x))),
});

#[target_feature(enable = "avx2,fma")]
fn avx2(
    parameters: &[Lanes],
    terms: &[Term],
    frames: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    // SAFETY: this function runs only where these instructions do.
    unsafe { score_group::<Avx2, 2, 6, 1>(parameters, terms, frames, scores, scratch) }
}

#[target_feature(enable = "avx512f")]
fn avx512(
    parameters: &[Lanes],
    terms: &[Term],
    frames: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    // SAFETY: this function runs only where these instructions do.
    unsafe { score_group::<Avx512, 1, 12, 2>(parameters, terms, frames, scores, scratch) }
}

pub(super) fn available() -> impl Iterator<Item = Kernel> {
    let avx512 = is_x86_feature_detected!("avx512f").then_some(Kernel {
        name: "avx512",
        // SAFETY: this kernel is handed out only if the instructions were detected.
        score_group: |parameters, terms, frames, scores, scratch| unsafe {
            avx512(parameters, terms, frames, scores, scratch)
        },
    });
    let avx2 =
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Kernel {
            name: "avx2",
            // SAFETY: this kernel is handed out only if the instructions were detected.
            score_group: |parameters, terms, frames, scores, scratch| unsafe {
                avx2(parameters, terms, frames, scores, scratch)
            },
        });
    avx512.into_iter().chain(avx2)
}
