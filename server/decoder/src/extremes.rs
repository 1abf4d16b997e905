//! Minima and maxima of numbers that are never NaN, which need not pay for the care that `f32::min` takes.

#[inline]
pub(crate) fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if b < a { b } else { a }
}

#[inline]
pub(crate) fn greater(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

/// Sixteen at once become vector instructions. The last sixteen overlap those before, which does no harm.
#[inline(always)]
fn fold(values: &[f32], first: f32, choose: impl Fn(f32, f32) -> f32) -> f32 {
    let Some(last) = values.last_chunk::<16>() else {
        return values.iter().copied().fold(first, choose);
    };
    let mut lanes = *last;
    for block in values.as_chunks::<16>().0 {
        for lane in 0..16 {
            lanes[lane] = choose(lanes[lane], block[lane]);
        }
    }
    // Through memory, or the compiler spreads the last steps' lanes back through the loop.
    let [a, b, c, d] = std::hint::black_box(&lanes).as_chunks::<4>().0 else { return first };
    let [a, b, c, d] = [0, 1, 2, 3].map(|at| choose(choose(a[at], b[at]), choose(c[at], d[at])));
    choose(first, choose(choose(a, c), choose(b, d)))
}

/// It is finite even if no value is.
#[inline(always)]
pub(crate) fn least(values: &[f32]) -> f32 {
    fold(values, f32::MAX, lesser)
}

/// It is finite even if no value is.
#[inline(always)]
pub fn greatest(values: &[f32]) -> f32 {
    fold(values, f32::MIN, greater)
}
