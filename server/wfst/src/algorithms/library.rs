//! To and from `rustfst`, for the algorithms that it gets right. They use only ⊗, which is the same in
//! all our semirings, so its tropical weights serve for all.

use rustfst::Trs;
use rustfst::prelude::{CoreFst, ExpandedFst, MutableFst, Semiring, Tr, TropicalWeight, VectorFst};

use crate::{Fst, NEVER, StdArc};

pub(super) type LibraryFst = VectorFst<TropicalWeight>;

/// `rustfst` fails only on a state that does not exist or a condition that the caller here has met.
pub(super) const SOUND: &str = "the machine is well formed";

pub(super) fn to_library(fst: &Fst) -> LibraryFst {
    let mut copy = LibraryFst::new();
    copy.add_states(fst.states().len());
    fst.start().into_iter().for_each(|start| copy.set_start(start).expect(SOUND));
    for state in fst.states().filter(|&state| fst.final_weight(state) < NEVER) {
        copy.set_final(state, fst.final_weight(state)).expect(SOUND);
    }
    for (from, arc) in fst.edges() {
        copy.add_tr(from, Tr::new(arc.ilabel, arc.olabel, arc.weight, arc.next)).expect(SOUND);
    }
    copy
}

pub(super) fn from_library(fst: &LibraryFst) -> Fst {
    let mut copy = Fst::starting_at(fst.start());
    for state in fst.states_range() {
        let (weight, arcs) =
            (fst.final_weight(state).expect(SOUND), fst.get_trs(state).expect(SOUND));
        let arcs = arcs.trs().iter();
        copy.push_state(
            weight.map_or(NEVER, |weight| *weight.value()),
            arcs.map(|arc| StdArc::new(arc.ilabel, arc.olabel, *arc.weight.value(), arc.nextstate)),
        );
    }
    copy
}
