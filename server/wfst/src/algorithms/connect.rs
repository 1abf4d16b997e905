//! Keeps the states that lie on a path from the start to a final state.

use crate::{Fst, FstBuilder, NEVER, StateId};

/// The same states with every arc turned round, and none final.
pub(super) fn transposed(fst: &Fst) -> Fst {
    let mut builder = FstBuilder::with_states(fst.states().len());
    fst.edges().for_each(|(from, arc)| builder.add_arc(arc.next, arc.to(from)));
    builder.finish(None)
}

pub(super) fn final_states(fst: &Fst) -> impl Iterator<Item = StateId> {
    fst.states().filter(|&state| fst.final_weight(state) < NEVER)
}

pub(super) fn reachable(fst: &Fst, roots: impl IntoIterator<Item = StateId>) -> Vec<bool> {
    let (mut seen, mut stack) = (vec![false; fst.states().len()], Vec::from_iter(roots));
    while let Some(state) = stack.pop() {
        if !std::mem::replace(&mut seen[state as usize], true) {
            stack.extend(fst.arcs(state).iter().map(|arc| arc.next));
        }
    }
    seen
}

/// The states that are `kept`, in their order, with the arcs among them.
pub(super) fn restrict(fst: &Fst, kept: &[bool]) -> Fst {
    let mut count = 0;
    let number = |&is_kept: &bool| {
        count += StateId::from(is_kept);
        is_kept.then(|| count - 1)
    };
    let numbers: Vec<Option<StateId>> = kept.iter().map(number).collect();
    let mut result = Fst::starting_at(fst.start().and_then(|start| numbers[start as usize]));
    for state in fst.states().filter(|&state| kept[state as usize]) {
        let arcs =
            fst.arcs(state).iter().filter_map(|arc| Some(arc.to(numbers[arc.next as usize]?)));
        result.push_state(fst.final_weight(state), arcs);
    }
    result
}

pub fn connect(fst: &Fst) -> Fst {
    let accessible = reachable(fst, fst.start());
    let coaccessible = reachable(&transposed(fst), final_states(fst));
    restrict(fst, &accessible.iter().zip(coaccessible).map(|(&a, b)| a && b).collect::<Vec<_>>())
}
