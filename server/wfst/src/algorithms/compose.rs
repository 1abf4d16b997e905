//! Composition, and the two operations that are cases of it. Time is at worst the product of the sizes.

use std::collections::BTreeSet;

use rustfst::algorithms::compose::compose as compose_sorted;
use rustfst::algorithms::tr_compares::{ILabelCompare, OLabelCompare};
use rustfst::algorithms::tr_sort;

use super::determinize;
use super::library::{LibraryFst, SOUND, from_library, to_library};
use crate::budget::Result;
use crate::{AlgorithmError, Budget, EPSILON, Fst, Label, NEVER, Semiring, StateId, StdArc};

/// An epsilon filter keeps one path for each pair of paths, so weights are right in every semiring.
pub fn compose(first: &Fst, second: &Fst) -> Fst {
    let (mut first, mut second) = (to_library(first), to_library(second));
    tr_sort(&mut first, OLabelCompare {});
    tr_sort(&mut second, ILabelCompare {});
    from_library(
        &compose_sorted::<_, LibraryFst, LibraryFst, _, _, _>(&first, &second).expect(SOUND),
    )
}

pub fn intersect(first: &Fst, second: &Fst) -> Result<Fst> {
    if !first.is_acceptor() || !second.is_acceptor() {
        return Err(AlgorithmError::Needs("two acceptors: project them first"));
    }
    Ok(compose(first, second))
}

/// The strings of `first`, with its weights, that `second` does not accept.
pub fn difference(first: &Fst, second: &Fst, budget: &Budget) -> Result<Fst> {
    if second.is_weighted() || !second.is_acceptor() {
        return Err(AlgorithmError::Needs("an acceptor without weights as its second machine"));
    }
    let labels = first.all_arcs().iter().map(|arc| arc.ilabel);
    let alphabet: BTreeSet<Label> = labels.filter(|&label| label != EPSILON).collect();
    let second = determinize(second, Semiring::Boolean, budget)?;
    let sink = second.states().end;
    budget.spend(sink as usize * alphabet.len())?;
    let mut complement = Fst::starting_at(second.start().or(Some(sink)));
    for state in 0..=sink {
        let (arcs, is_final) = match state == sink {
            true => (&[][..], false),
            false => (second.arcs(state), second.final_weight(state) < NEVER),
        };
        let next = |label: Label| -> StateId {
            arcs.binary_search_by_key(&label, |arc| arc.ilabel).map_or(sink, |at| arcs[at].next)
        };
        let complete = alphabet.iter().map(|&label| StdArc::new(label, label, 0.0, next(label)));
        complement.push_state(if is_final { NEVER } else { 0.0 }, complete);
    }
    intersect(first, &complement)
}
