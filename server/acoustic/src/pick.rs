//! The look-up that scoring and searching do for each pdf or state of each frame.

/// Fills `taken` with a `part` of the values at these places. Eight at a time, the loop's own counting costs little.
#[inline(always)]
pub fn pick<V, T>(values: &[V], places: &[u32], taken: &mut [T], part: impl Fn(&V) -> T) {
    let (eights, rest) = places.as_chunks::<8>();
    let (taken_eights, taken_rest) = taken[..places.len()].as_chunks_mut::<8>();
    let take = |taken: &mut [T], places: &[u32]| {
        taken.iter_mut().zip(places).for_each(|(own, &place)| *own = part(&values[place as usize]));
    };
    taken_eights.iter_mut().zip(eights).for_each(|(taken, places)| take(taken, places));
    take(taken_rest, rest);
}
