//! Minima and maxima of numbers that are never NaN, which need not pay for the care that `f32::min` takes.

#[inline]
pub(crate) fn lesser(a: f32, b: f32) -> f32 {
    if b < a { b } else { a }
}

#[inline]
pub(crate) fn greater(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

/// Eight at once become vector instructions.
#[inline]
fn fold(values: &[f32], first: f32, choose: impl Fn(f32, f32) -> f32) -> f32 {
    let (blocks, rest) = values.as_chunks::<8>();
    let mut lanes = [first; 8];
    for block in blocks {
        lanes = std::array::from_fn(|lane| choose(lanes[lane], block[lane]));
    }
    // Through memory, or the compiler spreads the last steps' lanes back through the loop.
    std::hint::black_box(&lanes).iter().chain(rest).copied().fold(first, choose)
}

/// It is finite even if no value is.
pub(crate) fn least(values: &[f32]) -> f32 {
    fold(values, f32::MAX, lesser)
}

/// It is finite even if no value is.
pub fn greatest(values: &[f32]) -> f32 {
    fold(values, f32::MIN, greater)
}
