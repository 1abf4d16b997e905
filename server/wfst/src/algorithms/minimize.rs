//! Minimisation: a canonical form by pushing, then partition refinement in O(E log Q) (Valmari and Lehtinen).

use rustc_hash::{FxHashMap, FxHashSet};

use super::partition::Partition;
use super::push::{remove_total_weight, reweight};
use super::{connect, push_labels};
use crate::budget::Result;
use crate::semiring::DELTA;
use crate::{AlgorithmError, Budget, Fst, Semiring, StateId};

/// The smallest deterministic machine that is equivalent to a deterministic one.
pub fn minimize(fst: &Fst, budget: &Budget) -> Result<Fst> {
    if !fst.is_deterministic() {
        return Err(AlgorithmError::Needs("a deterministic machine: determinize it first"));
    }
    // A string has one path, so the tropical sum gives a canonical form whatever the semiring.
    let (pushed, total) = remove_total_weight(&connect(fst), Semiring::Tropical, budget)?;
    let mut smallest = merge_equal_states(&pushed);
    if !pushed.is_acceptor() {
        // An arc holds one output label, so pushing them can also split states.
        let other = merge_equal_states(&push_labels(&pushed, budget)?);
        smallest = std::cmp::min_by_key(other, smallest, |fst| fst.states().len());
    }
    let start = smallest.start();
    Ok(reweight(&smallest, |state| if Some(state) == start { -total } else { 0.0 }))
}

/// Numbers weights so that those within [`DELTA`] of a class's least share a number. Unlike rounding,
/// this seldom parts two that differ only by arithmetic error.
fn weight_classes(fst: &Fst) -> FxHashMap<u32, u32> {
    let arcs = fst.all_arcs().iter().map(|arc| arc.weight);
    let weights = arcs.chain(fst.states().map(|state| fst.final_weight(state)));
    let distinct: FxHashSet<u32> = weights.map(f32::to_bits).collect();
    let mut sorted: Vec<f32> = distinct.into_iter().map(f32::from_bits).collect();
    sorted.sort_unstable_by(f32::total_cmp);
    let (mut least, mut class) = (f32::NEG_INFINITY, 0);
    let classify = |weight: f32| {
        if weight - least > DELTA {
            (least, class) = (weight, class + 1);
        }
        (weight.to_bits(), class)
    };
    sorted.into_iter().map(classify).collect()
}

/// Merges states whose futures have the same labels and weights, arc for arc. Nothing is pushed, and the
/// machine need not be deterministic.
pub fn merge_equal_states(fst: &Fst) -> Fst {
    let classes = weight_classes(fst);
    let class = |weight: f32| classes[&weight.to_bits()];
    let mut blocks = Partition::by_key(fst.states().map(|state| class(fst.final_weight(state))));

    // Equal arcs of one state are told apart by their order, which makes the machine deterministic.
    let (mut keys, mut ends) = (Vec::with_capacity(fst.all_arcs().len()), Vec::new());
    let mut own = Vec::new();
    for state in fst.states() {
        own.clear();
        own.extend(
            fst.arcs(state)
                .iter()
                .map(|arc| ((arc.ilabel, arc.olabel, class(arc.weight)), arc.next)),
        );
        own.sort_by_key(|&(key, _)| key);
        for (order, &(key, next)) in
            own.chunk_by(|a, b| a.0 == b.0).flat_map(|run| (0u32..).zip(run))
        {
            keys.push((key, order));
            ends.push((state, next));
        }
    }
    let mut bundles = Partition::by_key(keys.into_iter());
    let mut incoming: Vec<(StateId, u32)> = ends.iter().map(|&(_, next)| next).zip(0..).collect();
    incoming.sort_unstable();
    let mut bounds = vec![0; fst.states().len() + 1];
    incoming.iter().for_each(|&(next, _)| bounds[next as usize + 1] += 1);
    (1..bounds.len()).for_each(|state| bounds[state] += bounds[state - 1]);

    // Bundles of arcs split blocks by where they start, and blocks split bundles by where they end.
    let (mut next_block, mut next_bundle) = (1, 0);
    while next_bundle < bundles.set_count() {
        bundles.members(next_bundle).iter().for_each(|&arc| blocks.mark(ends[arc as usize].0));
        blocks.split();
        next_bundle += 1;
        while next_block < blocks.set_count() {
            for &state in blocks.members(next_block) {
                let arcs = &incoming[bounds[state as usize]..bounds[state as usize + 1]];
                arcs.iter().for_each(|&(_, arc)| bundles.mark(arc));
            }
            bundles.split();
            next_block += 1;
        }
    }
    quotient(fst, &blocks)
}

/// The first state of each block stands for it, so states keep their order.
fn quotient(fst: &Fst, blocks: &Partition) -> Fst {
    let (mut numbers, mut firsts) = (vec![StateId::MAX; blocks.set_count()], Vec::new());
    for state in fst.states() {
        let number = &mut numbers[blocks.set_of(state) as usize];
        if *number == StateId::MAX {
            *number = firsts.len() as StateId;
            firsts.push(state);
        }
    }
    let number = |state: StateId| numbers[blocks.set_of(state) as usize];
    let mut result = Fst::starting_at(fst.start().map(number));
    for state in firsts {
        result.push_state(
            fst.final_weight(state),
            fst.arcs(state).iter().map(|arc| arc.to(number(arc.next))),
        );
    }
    result
}
