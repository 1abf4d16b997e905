//! The AVX2 and AVX-512 kernels, and the latter with VNNI, which multiplies and adds integers in one instruction.

use std::arch::asm;
use std::arch::x86_64::*;
use std::f32::consts::LOG2_E;
use std::mem::{transmute, transmute_copy};

use super::bytes::{ByteMatrix, Dots, Quads};
use super::vector::{
    Arithmetic, EXPONENT_BIAS, Floats, Register, fetch_ahead, register, score_group, spin,
};
use super::{GroupScorer, Kernel, LANES, Lanes, Term, TileScores};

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

/// Each lane holds two 16-bit integers, or a 32-bit sum.
struct Pairs;

/// The same, with VNNI.
struct Fused;

/// What doubling a float adds to its bits.
const OCTAVE: f32 = (1 << 23) as f32;

macro_rules! pairs {
    ($name:ident($vector:ty, $class:ident, $feature:tt): $integers:ident, $floats:ident, $convert:ident, $round:ident) => {
        impl Arithmetic<$name> for Pairs {
            const IS_ROUNDED: bool = true;
            const EXP_EXCESS: f32 = 1.04;

            /// In assembly, since the compiler regroups integer sums and then runs out of registers.
            #[inline(always)]
            fn add_product(coefficients: $name, value: $name, sum: $name) -> $name {
                #[inline]
                #[target_feature(enable = $feature)]
                fn add(coefficients: $vector, value: $vector, mut sum: $vector) -> $vector {
                    // SAFETY: it touches only these registers.
                    unsafe {
                        asm!(
                            "vpmaddwd {product}, {coefficients}, {value}",
                            "vpaddd {sum}, {sum}, {product}",
                            coefficients = in($class) coefficients,
                            value = in($class) value,
                            product = out($class) _,
                            sum = inout($class) sum,
                            options(nomem, nostack, preserves_flags),
                        );
                    }
                    sum
                }
                // SAFETY: a register is proof of the instructions.
                $name(unsafe { add(coefficients.0, value.0, sum.0) })
            }
            #[inline(always)]
            fn to_float(sum: $name) -> $name {
                // SAFETY: a register is proof of the instructions.
                $name(unsafe { $convert($integers(sum.0)) })
            }
            /// A straight line between powers of two, made by writing the power as a float's bits (Schraudolph, 1999).
            #[inline(always)]
            fn exp(x: $name) -> $name {
                let bits = x.mul_add(x.splat(-LOG2_E * OCTAVE), x.splat(EXPONENT_BIAS * OCTAVE));
                // SAFETY: a register is proof of the instructions.
                $name(unsafe { $floats($round(bits.max(x.splat(OCTAVE)).0)) })
            }
        }
    };
}

pairs!(Avx2(__m256, ymm_reg, "avx2"): _mm256_castps_si256, _mm256_castsi256_ps, _mm256_cvtepi32_ps, _mm256_cvtps_epi32);
pairs!(Avx512(__m512, zmm_reg, "avx512bw"): _mm512_castps_si512, _mm512_castsi512_ps, _mm512_cvtepi32_ps, _mm512_cvtps_epi32);

impl Arithmetic<Avx512> for Fused {
    const IS_ROUNDED: bool = true;
    const EXP_EXCESS: f32 = <Pairs as Arithmetic<Avx512>>::EXP_EXCESS;

    #[inline(always)]
    fn add_product(coefficients: Avx512, value: Avx512, sum: Avx512) -> Avx512 {
        #[inline]
        #[target_feature(enable = "avx512vnni")]
        fn add(coefficients: __m512, value: __m512, mut sum: __m512) -> __m512 {
            // SAFETY: it touches only these registers.
            unsafe {
                asm!(
                    "vpdpwssd {sum}, {coefficients}, {value}",
                    coefficients = in(zmm_reg) coefficients,
                    value = in(zmm_reg) value,
                    sum = inout(zmm_reg) sum,
                    options(nomem, nostack, preserves_flags),
                );
            }
            sum
        }
        // SAFETY: only the kernel that has detected VNNI uses this arithmetic.
        Avx512(unsafe { add(coefficients.0, value.0, sum.0) })
    }
    #[inline(always)]
    fn to_float(sum: Avx512) -> Avx512 {
        Pairs::to_float(sum)
    }
    #[inline(always)]
    fn exp(x: Avx512) -> Avx512 {
        Pairs::exp(x)
    }
}

macro_rules! dots {
    ($name:ident: [$vector:ty; $parts:literal], $splat:ident, |$sum:ident, $inputs:ident, $weights:ident| $add:expr) => {
        impl Dots for $name {
            #[inline(always)]
            unsafe fn dots<const ROWS: usize>(
                quads: &[Quads],
                rows: [&[[u8; 4]]; ROWS],
            ) -> [[i32; LANES]; ROWS] {
                // SAFETY: the caller vouches for the instructions, and any 64 bytes are a value of each of these types.
                unsafe {
                    let mut sums = [[$splat(0); $parts]; ROWS];
                    for (at, quads) in quads.iter().enumerate() {
                        fetch_ahead(quads);
                        let weights = transmute::<Quads, [$vector; $parts]>(*quads);
                        for row in 0..ROWS {
                            let $inputs = $splat(i32::from_ne_bytes(rows[row][at]));
                            for part in 0..$parts {
                                let ($sum, $weights) = (sums[row][part], weights[part]);
                                sums[row][part] = $add;
                            }
                        }
                    }
                    transmute_copy(&sums)
                }
            }
        }
    };
}

dots!(Avx2: [__m256i; 2], _mm256_set1_epi32, |sum, inputs, weights| {
    _mm256_add_epi32(sum, _mm256_madd_epi16(_mm256_maddubs_epi16(inputs, weights), _mm256_set1_epi16(1)))
});
dots!(Avx512: [__m512i; 1], _mm512_set1_epi32, |sum, inputs, weights| {
    _mm512_add_epi32(sum, _mm512_madd_epi16(_mm512_maddubs_epi16(inputs, weights), _mm512_set1_epi16(1)))
});
dots!(Fused: [__m512i; 1], _mm512_set1_epi32, |sum, inputs, weights| _mm512_dpbusd_epi32(sum, inputs, weights));

/// Some kernel if the processor has the features.
macro_rules! kernel {
    ($name:ident: $register:ident, $pairs:ty, $dots:ty, $parts:literal, $widest:literal, $rows:literal, $($feature:tt)+) => {{
        $(#[target_feature(enable = $feature)])+
        fn $name<A: Arithmetic<$register>>(
            parameters: &[Lanes],
            terms: &[Term],
            frames: usize,
            scores: &mut TileScores,
            scratch: &mut [TileScores],
        ) {
            // SAFETY: this function runs only where these instructions do.
            unsafe {
                score_group::<$register, A, $parts, $widest, $rows>(parameters, terms, frames, scores, scratch)
            }
        }

        fn scorer<A: Arithmetic<$register>>() -> GroupScorer {
            // SAFETY: it is handed out only if the instructions were detected.
            |parameters, terms, frames, scores, scratch| unsafe {
                $name::<A>(parameters, terms, frames, scores, scratch)
            }
        }

        $(#[target_feature(enable = $feature)])+
        fn multiply(matrix: &ByteMatrix, values: &[f32], hop: usize, results: &mut [f32]) {
            // SAFETY: this function runs only where these instructions do.
            unsafe { matrix.multiply::<$dots>(values, hop, results) }
        }

        $(#[target_feature(enable = $feature)])+
        fn peak(rounds: usize) -> usize {
            // SAFETY: this function runs only where these instructions do.
            unsafe { spin::<$register>(rounds) }
        }

        ($(is_x86_feature_detected!($feature))&&+).then(|| Kernel {
            name: stringify!($name),
            score_group: scorer::<Floats>(),
            score_rounded: Some(scorer::<$pairs>()),
            // SAFETY: it is handed out only if the instructions were detected.
            multiply_bytes: Some(|matrix, values, hop, results| unsafe {
                multiply(matrix, values, hop, results)
            }),
            // SAFETY: as above.
            spin: Some(|rounds| unsafe { peak(rounds) }),
        })
    }};
}

pub(super) fn available() -> impl Iterator<Item = Kernel> {
    let kernels = [
        kernel!(avx512vnni: Avx512, Fused, Fused, 1, 12, 2, "avx512f" "avx512bw" "avx512vnni"),
        kernel!(avx512: Avx512, Pairs, Avx512, 1, 12, 2, "avx512f" "avx512bw"),
        kernel!(avx2: Avx2, Pairs, Avx2, 2, 6, 1, "avx2" "fma"),
    ];
    kernels.into_iter().flatten()
}
