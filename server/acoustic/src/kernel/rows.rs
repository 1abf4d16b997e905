//! Dot products of a few rows with one frame, for training, where a frame meets only a few pdfs.
//!
//! It is plain code, compiled a second time for AVX2. Both copies round alike, so they give the same bits.

/// The length of a row must be a multiple of this.
pub(crate) const ROW_LANES: usize = 8;

#[inline(always)]
fn dots_of<const N: usize>(rows: &[f32], frame: &[[f32; ROW_LANES]]) -> [f32; N] {
    // Not `array::from_fn`: where that is not inlined, the lengths are lost and the loop is left scalar.
    let (all, mut rows) = (rows.as_chunks::<ROW_LANES>().0, [frame; N]);
    for (at, row) in rows.iter_mut().enumerate() {
        *row = &all[at * frame.len()..][..frame.len()];
    }
    let mut sums = [[0.0; ROW_LANES]; N];
    for (term, values) in frame.iter().enumerate() {
        for row in 0..N {
            for lane in 0..ROW_LANES {
                sums[row][lane] += rows[row][term][lane] * values[lane];
            }
        }
    }
    // Through memory, or the compiler spreads the final additions' lanes back through the loop.
    std::hint::black_box(&sums)
        .map(|[a, b, c, d, e, f, g, h]| ((a + e) + (c + g)) + ((b + f) + (d + h)))
}

/// Four rows at a time keep the adders busy.
#[inline(always)]
fn plain(rows: &[f32], frame: &[f32], dots: &mut Vec<f32>) {
    let (mut fours, terms) = (rows.chunks_exact(4 * frame.len()), frame.as_chunks().0);
    for four in &mut fours {
        dots.extend(dots_of::<4>(four, terms));
    }
    for row in fours.remainder().chunks_exact(frame.len()) {
        dots.extend(dots_of::<1>(row, terms));
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn avx2(rows: &[f32], frame: &[f32], dots: &mut Vec<f32>) {
    plain(rows, frame, dots)
}

/// Appends one for each row. Rows are as long as the frame.
pub(crate) fn row_dots(rows: &[f32], frame: &[f32], dots: &mut Vec<f32>) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the instructions were just detected.
        return unsafe { avx2(rows, frame, dots) };
    }
    plain(rows, frame, dots)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn both_copies_give_the_dot_products() {
        let rng = &mut StdRng::seed_from_u64(1);
        let values: Vec<f32> = (0..8 * 24).map(|_| rng.random_range(-1.0..1.0)).collect();
        let ((frame, rows), mut chosen, mut twin) = (values.split_at(24), Vec::new(), Vec::new());
        row_dots(rows, frame, &mut chosen);
        plain(rows, frame, &mut twin);
        assert!(chosen == twin && chosen.len() == 7);
        for (row, dot) in rows.chunks(24).zip(chosen) {
            assert!((row.iter().zip(frame).map(|(a, b)| a * b).sum::<f32>() - dot).abs() < 1e-5);
        }
    }
}
