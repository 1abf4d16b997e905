//! Moves weights or output labels as near the start as they can go.

use std::collections::VecDeque;

use super::connect::{final_states, transposed};
use super::strings::common_length;
use super::{connect, distances_to_final};
use crate::budget::Result;
use crate::{Budget, EPSILON, Fst, Label, Lazy, Semiring, StateId, StdArc, expand};

/// Every path's weight falls by the potential of the start, and by nothing else.
pub(super) fn reweight(fst: &Fst, potential: impl Fn(StateId) -> f64) -> Fst {
    let mut result = Fst::starting_at(fst.start());
    for state in fst.states() {
        let shifted =
            |weight: f32, ahead: f64| (f64::from(weight) + ahead - potential(state)) as f32;
        let arc =
            |arc: &StdArc| StdArc { weight: shifted(arc.weight, potential(arc.next)), ..*arc };
        result.push_state(shifted(fst.final_weight(state), 0.0), fst.arcs(state).iter().map(arc));
    }
    result
}

/// A connected machine with the ways on from each state summing to one, and the total that this took off.
pub(super) fn remove_total_weight(
    fst: &Fst,
    semiring: Semiring,
    budget: &Budget,
) -> Result<(Fst, f64)> {
    let distances = distances_to_final(fst, semiring, budget)?;
    let total = fst.start().map_or(0.0, |start| distances[start as usize]);
    Ok((reweight(fst, |state| distances[state as usize]), total))
}

/// Afterwards the ways on from each state but the start sum to one. The start carries the total, and is
/// copied if arcs lead back to it.
pub fn push_weights(fst: &Fst, semiring: Semiring, budget: &Budget) -> Result<Fst> {
    let (mut pushed, total) = remove_total_weight(&connect(fst), semiring, budget)?;
    let Some(start) = pushed.start().filter(|_| total != 0.0) else { return Ok(pushed) };
    if pushed.all_arcs().iter().any(|arc| arc.next == start) {
        pushed.push_state(pushed.final_weight(start), pushed.arcs(start).to_vec());
        pushed.set_start(pushed.states().end - 1);
    }
    Ok(reweight(&pushed, |state| if Some(state) == pushed.start() { -total } else { 0.0 }))
}

/// Each arc writes the next output label as soon as all paths ahead agree on it.
pub fn push_labels(fst: &Fst, budget: &Budget) -> Result<Fst> {
    let fst = connect(fst);
    expand(&mut Ahead { certain: certain_outputs(&fst, budget)?, fst }, budget)
}

/// For each state, the longest common prefix of the outputs of the paths from it.
fn certain_outputs(fst: &Fst, budget: &Budget) -> Result<Vec<Vec<Label>>> {
    let (incoming, mut prefixes) = (transposed(fst), vec![None; fst.states().len()]);
    let mut changed: VecDeque<StateId> = final_states(fst).collect();
    changed.iter().for_each(|&state| prefixes[state as usize] = Some(Vec::new()));
    while let Some(state) = changed.pop_front() {
        for arc in incoming.arcs(state) {
            let own = (arc.olabel != EPSILON).then_some(&arc.olabel);
            let ahead: Vec<Label> =
                own.into_iter().chain(prefixes[state as usize].iter().flatten()).copied().collect();
            budget.spend(1 + ahead.len())?;
            match &mut prefixes[arc.next as usize] {
                Some(prefix) if ahead.starts_with(prefix) => continue,
                Some(prefix) => prefix.truncate(common_length(prefix, &ahead)),
                unknown => *unknown = Some(ahead),
            }
            changed.push_back(arc.next);
        }
    }
    Ok(prefixes.into_iter().map(Option::unwrap_or_default).collect())
}

/// A state is one of the source, and how many of its certain labels have been written already.
struct Ahead {
    fst: Fst,
    certain: Vec<Vec<Label>>,
}

impl Lazy for Ahead {
    type State = (StateId, usize);

    fn start(&mut self) -> Option<Self::State> {
        Some((self.fst.start()?, 0))
    }

    fn visit(
        &mut self,
        (state, written): Self::State,
        arcs: &mut Vec<StdArc<Self::State>>,
    ) -> Result<f32> {
        for arc in self.fst.arcs(state) {
            let own = (arc.olabel != EPSILON).then_some(&arc.olabel);
            let label = own.into_iter().chain(&self.certain[arc.next as usize]).nth(written);
            let written = written + usize::from(label.is_some()) - usize::from(own.is_some());
            arcs.push(StdArc::new(
                arc.ilabel,
                *label.unwrap_or(&EPSILON),
                arc.weight,
                (arc.next, written),
            ));
        }
        Ok(self.fst.final_weight(state))
    }
}
