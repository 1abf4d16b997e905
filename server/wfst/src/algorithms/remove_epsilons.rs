//! Removal of arcs whose labels are both epsilon.

use super::connect::{connect, reachable, restrict};
use super::shortest_distance::Distances;
use crate::budget::Result;
use crate::{Budget, EPSILON, Fst, NEVER, Semiring, StateId, StdArc};

/// Each state takes the arcs of its epsilon-closure. The result can be quadratic in size.
pub fn remove_epsilons(fst: &Fst, semiring: Semiring, budget: &Budget) -> Result<Fst> {
    let fst = connect(fst);
    let mut is_needed = vec![false; fst.states().len()];
    let targets = fst.all_arcs().iter().filter(|arc| !arc.is_epsilon()).map(|arc| arc.next);
    targets.chain(fst.start()).for_each(|state| is_needed[state as usize] = true);
    let epsilons = fst.keep_arcs(StdArc::is_epsilon);

    let (mut closures, mut result) =
        (Distances::new(&epsilons, semiring), Fst::starting_at(fst.start()));
    for state in fst.states() {
        let (mut final_weight, mut arcs) = (f64::INFINITY, Vec::new());
        let source = is_needed[state as usize].then_some((state, 0.0));
        for (other, distance) in closures.from(source, budget)? {
            budget.spend(fst.arcs(other).len())?;
            final_weight =
                semiring.plus(final_weight, distance + f64::from(fst.final_weight(other)));
            let own = fst.arcs(other).iter().filter(|arc| !arc.is_epsilon());
            arcs.extend(own.map(|arc| arc.plus_cost(distance as f32)));
        }
        arcs.sort_by_key(|arc| (arc.ilabel, arc.olabel, arc.next));
        arcs.dedup_by(|arc, kept| {
            let is_same =
                (arc.ilabel, arc.olabel, arc.next) == (kept.ilabel, kept.olabel, kept.next);
            if is_same {
                kept.weight = semiring.plus(kept.weight.into(), arc.weight.into()) as f32;
            }
            is_same
        });
        result.push_state(final_weight as f32, arcs);
    }
    Ok(restrict(&result, &is_needed))
}

/// One arc that does what two in a row do, if their labels leave room.
fn join(first: &StdArc, second: &StdArc) -> Option<StdArc> {
    let either = |a, b| (a == EPSILON || b == EPSILON).then_some(a + b);
    let (ilabel, olabel) =
        (either(first.ilabel, second.ilabel)?, either(first.olabel, second.olabel)?);
    Some(StdArc::new(ilabel, olabel, first.weight + second.weight, second.next))
}

/// Removes only the input epsilons that can go without adding an arc: those out of a state with no other
/// way on, and those into a state with no other way in. Right in every semiring. The machine must be
/// connected.
pub fn remove_epsilons_locally(fst: &Fst) -> Fst {
    /// Longer runs of epsilons are shortened and not removed, which keeps the time linear.
    const LONGEST_RUN: usize = 16;
    let only_way_on = |state: StateId| match fst.arcs(state) {
        [arc] if arc.ilabel == EPSILON && fst.final_weight(state) == NEVER => Some(arc),
        _ => None,
    };
    let bypass = |arc: &StdArc| {
        let joined = std::iter::successors(Some(*arc), |arc| join(arc, only_way_on(arc.next)?));
        joined.take(LONGEST_RUN).last().unwrap_or(*arc)
    };
    let mut bypassed = Fst::starting_at(fst.start());
    for state in fst.states() {
        bypassed.push_state(fst.final_weight(state), fst.arcs(state).iter().map(bypass));
    }
    let fst = restrict(&bypassed, &reachable(&bypassed, bypassed.start()));

    let mut ways_in = vec![0u32; fst.states().len()];
    let targets = fst.all_arcs().iter().map(|arc| arc.next).chain(fst.start());
    targets.for_each(|state| ways_in[state as usize] += 1);
    let (mut merged, mut waiting) = (Fst::starting_at(fst.start()), Vec::new());
    for state in fst.states() {
        let (mut final_weight, mut arcs) = (fst.final_weight(state), Vec::new());
        waiting.extend(fst.arcs(state).iter().rev().map(|&arc| (arc, 0)));
        while let Some((arc, depth)) = waiting.pop() {
            let (onward, ending) = (fst.arcs(arc.next), fst.final_weight(arc.next));
            let can_merge = arc.ilabel == EPSILON
                && ways_in[arc.next as usize] == 1
                && depth < LONGEST_RUN
                && (ending == NEVER || arc.olabel == EPSILON && final_weight == NEVER)
                && onward.iter().all(|next| join(&arc, next).is_some());
            if can_merge {
                final_weight = final_weight.min(arc.weight + ending);
                waiting.extend(
                    onward.iter().rev().filter_map(|next| Some((join(&arc, next)?, depth + 1))),
                );
            } else {
                arcs.push(arc);
            }
        }
        merged.push_state(final_weight, arcs);
    }
    restrict(&merged, &reachable(&merged, merged.start()))
}
