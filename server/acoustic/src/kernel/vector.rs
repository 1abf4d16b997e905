//! The scoring loop, written once for any vector register.
//!
//! Each lane sees the same operations in the same order whatever the register's width and the block's
//! length, so all vector kernels give the same bits.

use std::f32::consts::{LN_2, LOG2_E, SQRT_2};
use std::hint::black_box;

use super::{LANES, Lanes, TILE_FRAMES, Term, TileScores};

/// A register of `f32` lanes. A value of an implementing type is proof that the processor has its
/// instructions, which is why only making one is unsafe.
pub(super) trait Register: Copy {
    const WIDTH: usize;

    /// # Safety
    /// The processor must have the instructions.
    unsafe fn zero() -> Self;
    fn splat(self, value: f32) -> Self;
    /// Reads the first `WIDTH` values.
    fn load(self, values: &[f32]) -> Self;
    /// Writes the first `WIDTH` values.
    fn store(self, values: &mut [f32]);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `self * factor + addend`, rounded once.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// Shifts the bits left by 23, which moves the lowest ones into the exponent field.
    fn low_bits_to_exponent(self) -> Self;
    /// The exponent field of a positive number, as a number.
    fn exponent_field(self) -> Self;
}

/// How products are summed in a register.
pub(super) trait Arithmetic<R> {
    /// Whether terms have the layout of [`super::rounding`].
    const IS_ROUNDED: bool;
    /// The mean ratio of [`Self::exp`] to the truth. It is exact at zero.
    const EXP_EXCESS: f32;

    fn add_product(coefficients: R, value: R, sum: R) -> R;
    fn to_float(sum: R) -> R;
    /// e^−x for x ≥ 0.
    fn exp(x: R) -> R;
}

pub(super) struct Floats;

impl<R: Register> Arithmetic<R> for Floats {
    const IS_ROUNDED: bool = false;
    const EXP_EXCESS: f32 = 1.0;

    #[inline(always)]
    fn add_product(coefficients: R, value: R, sum: R) -> R {
        coefficients.mul_add(value, sum)
    }
    #[inline(always)]
    fn to_float(sum: R) -> R {
        sum
    }
    /// Within 6e-5, as 2^n · 2^f with n whole and f within ½.
    #[inline(always)]
    fn exp(x: R) -> R {
        // The floor keeps results clear of subnormal numbers, which are slow.
        let power = x.mul(x.splat(-LOG2_E)).max(x.splat(-100.0));
        let rounded = power.add(x.splat(ROUNDER));
        let fraction = power.sub(rounded.sub(x.splat(ROUNDER)));
        let taylor = [0.009_618_129, 0.055_504_11, 0.240_226_5, LN_2, 1.0];
        polynomial(fraction, taylor).mul(rounded.low_bits_to_exponent())
    }
}

pub(super) const EXPONENT_BIAS: f32 = 127.0;
/// The terms in one turn of the inner loop.
const UNROLLED: usize = 3;
/// Adding this rounds a small number to an integer, and leaves that plus the bias in the lowest bits.
const ROUNDER: f32 = 12_582_912.0 + EXPONENT_BIAS;

#[inline(always)]
fn polynomial<R: Register, const N: usize>(x: R, highest_first: [f32; N]) -> R {
    let mut sum = x.splat(highest_first[0]);
    for &coefficient in &highest_first[1..] {
        sum = sum.mul_add(x, x.splat(coefficient));
    }
    sum
}

/// ln x for x ≥ 1, as n ln 2 + 2 artanh((m − 1) / (m + 1)) with x = 2^n · m and m within √2 of 1.
#[inline(always)]
fn ln<R: Register>(x: R) -> R {
    let one = x.splat(1.0);
    let exponent = x.mul(x.splat(SQRT_2)).exponent_field().sub(x.splat(EXPONENT_BIAS));
    let mantissa = x.mul(x.splat(ROUNDER).sub(exponent).low_bits_to_exponent());
    let ratio = mantissa.sub(one).div(mantissa.add(one));
    let series = polynomial(ratio.mul(ratio), [2.0 / 5.0, 2.0 / 3.0, 2.0]);
    exponent.mul_add(x.splat(LN_2), ratio.mul(series))
}

/// Asks for parameters well before they are used. The processor's own guess stops at each page.
#[inline(always)]
pub(super) fn fetch_ahead<T>(_lanes: &T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has the instruction, and it takes any address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(_lanes).wrapping_add(162).cast()) }
    }
}

/// Adds one term of `ROWS` Gaussians on `TILE` frames to their sums.
#[inline(always)]
fn add_term<
    R: Register,
    A: Arithmetic<R>,
    const PARTS: usize,
    const TILE: usize,
    const ROWS: usize,
>(
    lanes: [&Lanes; ROWS],
    values: &[f32],
    sums: &mut [[[R; PARTS]; TILE]; ROWS],
) {
    let any = sums[0][0][0];
    let mut coefficients = [[any; PARTS]; ROWS];
    for row in 0..ROWS {
        fetch_ahead(lanes[row]);
        coefficients[row] = load(any, lanes[row]);
    }
    for frame in 0..TILE {
        let value = any.splat(values[frame]);
        for row in 0..ROWS {
            for part in 0..PARTS {
                let sum = &mut sums[row][frame][part];
                *sum = A::add_product(coefficients[row][part], value, *sum);
            }
        }
    }
}

/// Scores `ROWS` Gaussians on `TILE` frames from `first` on. The `ROWS × TILE × PARTS` sums stay in registers.
#[inline(always)]
fn score_gaussians<
    R: Register,
    A: Arithmetic<R>,
    const PARTS: usize,
    const TILE: usize,
    const ROWS: usize,
>(
    zero: R,
    parameters: &[Lanes],
    terms: &[Term],
    first: usize,
    results: &mut [TileScores],
) {
    let (mut sums, mut rows) = ([[[zero; PARTS]; TILE]; ROWS], [parameters; ROWS]);
    for row in 0..ROWS {
        let own = &parameters[row * (terms.len() + 1)..];
        rows[row] = &own[1..][..terms.len()];
        if !A::IS_ROUNDED {
            sums[row] = [load(zero, &own[0]); TILE];
        }
    }
    let skipped = usize::from(A::IS_ROUNDED);
    let (runs, rest) = terms[skipped..].as_chunks::<UNROLLED>();
    let mut parts = [(&[][..], &[][..]); ROWS];
    for row in 0..ROWS {
        let own = rows[row][skipped..].as_chunks::<UNROLLED>();
        parts[row] = (&own.0[..runs.len()], &own.1[..rest.len()]);
    }
    for (run, values) in runs.iter().enumerate() {
        for (term, values) in values.iter().enumerate() {
            let coefficients = parts.map(|it| &it.0[run][term]);
            add_term::<R, A, PARTS, TILE, ROWS>(coefficients, &values[first..], &mut sums);
        }
    }
    for (term, values) in rest.iter().enumerate() {
        let coefficients = parts.map(|it| &it.1[term]);
        add_term::<R, A, PARTS, TILE, ROWS>(coefficients, &values[first..], &mut sums);
    }
    for row in 0..ROWS {
        let own = &parameters[row * (terms.len() + 1)..];
        let [constants, steps] = [0, 1].map(|term| &own[term]);
        let (constants, steps) = (load::<R, PARTS>(zero, constants), load::<R, PARTS>(zero, steps));
        for frame in 0..TILE {
            for part in (0..PARTS).filter(|_| A::IS_ROUNDED) {
                let (sum, step) =
                    (&mut sums[row][frame][part], zero.splat(terms[0][first + frame]));
                *sum = A::to_float(*sum).mul_add(step.mul(steps[part]), constants[part]);
            }
            store(sums[row][frame], &mut results[row][first + frame]);
        }
    }
}

/// Scores `TILE` frames from `first` on.
#[inline(always)]
fn score_tile<
    R: Register,
    A: Arithmetic<R>,
    const PARTS: usize,
    const TILE: usize,
    const ROWS: usize,
>(
    zero: R,
    parameters: &[Lanes],
    terms: &[Term],
    first: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    const { assert!(PARTS * R::WIDTH == LANES) };
    assert!(first <= TILE_FRAMES - TILE);
    let gaussians = &mut scratch[..parameters.len() / (terms.len() + 1)];
    for (own, results) in
        parameters.chunks(ROWS * (terms.len() + 1)).zip(gaussians.chunks_mut(ROWS))
    {
        match results.len() == ROWS {
            true => score_gaussians::<R, A, PARTS, TILE, ROWS>(zero, own, terms, first, results),
            false => score_gaussians::<R, A, PARTS, TILE, 1>(zero, own, terms, first, results),
        }
    }

    if let [only] = gaussians {
        return scores[first..][..TILE].copy_from_slice(&only[first..][..TILE]);
    }
    for frame in (first..first + TILE).step_by(2) {
        log_sum::<R, A, PARTS>(zero, gaussians, frame, scores);
    }
}

/// Joins the Gaussians' scores on two frames, from `first` on.
#[inline(always)]
fn log_sum<R: Register, A: Arithmetic<R>, const PARTS: usize>(
    zero: R,
    gaussians: &[TileScores],
    first: usize,
    scores: &mut TileScores,
) {
    let (mut best, mut total) = ([[zero.splat(f32::MIN); PARTS]; 2], [[zero; PARTS]; 2]);
    for results in gaussians {
        for frame in 0..2 {
            let score = load::<R, PARTS>(zero, &results[first + frame]);
            for part in 0..PARTS {
                best[frame][part] = best[frame][part].max(score[part]);
            }
        }
    }
    for results in gaussians {
        for frame in 0..2 {
            let score = load::<R, PARTS>(zero, &results[first + frame]);
            for part in 0..PARTS {
                let share = A::exp(best[frame][part].sub(score[part]));
                total[frame][part] = total[frame][part].add(share);
            }
        }
    }
    // The best Gaussian's share is exactly 1, and the others' excess is taken off.
    let (factor, rest) =
        (zero.splat(A::EXP_EXCESS.recip()), zero.splat(1.0 - A::EXP_EXCESS.recip()));
    for frame in 0..2 {
        for part in 0..PARTS {
            best[frame][part] = best[frame][part].add(ln(total[frame][part].mul_add(factor, rest)));
        }
        store(best[frame], &mut scores[first + frame]);
    }
}

#[inline(always)]
fn load<R: Register, const PARTS: usize>(zero: R, lanes: &Lanes) -> [R; PARTS] {
    let mut registers = [zero; PARTS];
    for (part, register) in registers.iter_mut().enumerate() {
        *register = zero.load(&lanes.0[part * R::WIDTH..]);
    }
    registers
}

#[inline(always)]
fn store<R: Register, const PARTS: usize>(registers: [R; PARTS], lanes: &mut Lanes) {
    for (part, register) in registers.into_iter().enumerate() {
        register.store(&mut lanes.0[part * R::WIDTH..]);
    }
}

/// `WIDEST` is the most frames whose sums fit in the registers, 6 or 12, with 1 or 2 `ROWS` of Gaussians.
///
/// # Safety
/// The processor must have the instructions of `R`.
#[inline(always)]
pub(super) unsafe fn score_group<
    R: Register,
    A: Arithmetic<R>,
    const PARTS: usize,
    const WIDEST: usize,
    const ROWS: usize,
>(
    parameters: &[Lanes],
    terms: &[Term],
    frames: usize,
    scores: &mut TileScores,
    scratch: &mut [TileScores],
) {
    // SAFETY: the caller vouches for the instructions.
    let zero = unsafe { R::zero() };
    for first in (0..frames).step_by(WIDEST) {
        macro_rules! narrowest_tile {
            ($($tile:literal)*) => {
                match (frames - first).min(WIDEST) {
                    $(..=$tile if $tile <= WIDEST => score_tile::<R, A, PARTS, $tile, ROWS>(
                        zero, parameters, terms, first, scores, scratch,
                    ),)*
                    _ => unreachable!("the widest tile is listed"),
                }
            };
        }
        narrowest_tile!(2 4 6 8 10 12);
    }
}

/// Does nothing but multiply and add, in enough chains to keep the processor busy. Returns how many it did.
///
/// # Safety
/// The processor must have the instructions of `R`.
#[inline(always)]
pub(super) unsafe fn spin<R: Register>(rounds: usize) -> usize {
    // SAFETY: the caller vouches for the instructions.
    let zero = unsafe { R::zero() };
    let (mut sums, half) = (black_box([zero; 12]), zero.splat(black_box(0.5)));
    for _ in 0..rounds {
        for sum in &mut sums {
            *sum = sum.mul_add(half, half);
        }
    }
    rounds * black_box(sums).len() * R::WIDTH
}

/// Implements [`Register`] for a wrapper of a vector type, from one intrinsic for each operation.
macro_rules! register {
    ($name:ident($vector:ty; $width:literal) {
        splat: $splat:expr, load: $load:expr, store: $store:expr,
        add: $add:expr, sub: $sub:expr, mul: $mul:expr, div: $div:expr, max: $max:expr, mul_add: $mul_add:expr,
        low_bits_to_exponent: |$low:ident| $to_exponent:expr, exponent_field: |$positive:ident| $field:expr,
    }) => {
        #[derive(Clone, Copy)]
        struct $name($vector);

        impl $crate::kernel::vector::Register for $name {
            const WIDTH: usize = $width;

            #[inline(always)]
            unsafe fn zero() -> Self {
                // SAFETY: the caller vouches for the instructions.
                Self(unsafe { $splat(0.0) })
            }
            #[inline(always)]
            fn splat(self, value: f32) -> Self {
                // SAFETY: `self` is proof of the instructions.
                Self(unsafe { $splat(value) })
            }
            #[inline(always)]
            fn load(self, values: &[f32]) -> Self {
                // SAFETY: `self` is proof of the instructions, and the slice holds a whole register.
                Self(unsafe { $load(values[..$width].as_ptr()) })
            }
            #[inline(always)]
            fn store(self, values: &mut [f32]) {
                // SAFETY: `self` is proof of the instructions, and the slice holds a whole register.
                unsafe { $store(values[..$width].as_mut_ptr(), self.0) }
            }
            register!(@lanewise add(other) $add);
            register!(@lanewise sub(other) $sub);
            register!(@lanewise mul(other) $mul);
            register!(@lanewise div(other) $div);
            register!(@lanewise max(other) $max);
            register!(@lanewise mul_add(factor, addend) $mul_add);
            #[inline(always)]
            fn low_bits_to_exponent(self) -> Self {
                let $low = self.0;
                // SAFETY: `self` is proof of the instructions.
                Self(unsafe { $to_exponent })
            }
            #[inline(always)]
            fn exponent_field(self) -> Self {
                let $positive = self.0;
                // SAFETY: `self` is proof of the instructions.
                Self(unsafe { $field })
            }
        }
    };
    (@lanewise $method:ident($($argument:ident),*) $intrinsic:expr) => {
        #[inline(always)]
        fn $method(self, $($argument: Self),*) -> Self {
            // SAFETY: `self` is proof of the instructions.
            Self(unsafe { $intrinsic(self.0, $($argument.0),*) })
        }
    };
}
pub(super) use register;
