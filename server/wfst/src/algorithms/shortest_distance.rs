//! The generic single-source algorithm. Components are taken in topological order, so an acyclic machine
//! takes one pass, and inside a component the queue is first in, first out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::components::components_of;
use super::connect::{final_states, transposed};
use crate::budget::Result;
use crate::{AlgorithmError, Budget, Fst, Semiring, StateId};

/// A sum over cycles stops when a term changes it by less than this. The second allows for the rounding
/// of a cycle whose costs should cancel.
const CONVERGED: (f64, f64) = (1e-10, 1e-6);
/// A state that is visited this often more than there are states lies on a cycle with no sum.
const MOST_VISITS: usize = 100_000;

#[derive(Clone, Copy)]
struct Entry {
    distance: f64,
    /// What has been added to the distance since the state's arcs were last followed.
    unsent: f64,
    visits: usize,
}

const UNREACHED: Entry = Entry { distance: f64::INFINITY, unsent: f64::INFINITY, visits: 0 };

/// Can be run from one source after another, at a cost that follows only what each reaches.
pub(super) struct Distances<'a> {
    fst: &'a Fst,
    semiring: Semiring,
    components: Vec<u32>,
    entries: Vec<Entry>,
    reached: Vec<StateId>,
    queue: BinaryHeap<Reverse<(u32, u64, StateId)>>,
    queued: u64,
}

impl<'a> Distances<'a> {
    pub(super) fn new(fst: &'a Fst, semiring: Semiring) -> Self {
        let (components, entries) = (components_of(fst), vec![UNREACHED; fst.states().len()]);
        let (reached, queue, queued) = Default::default();
        Self { fst, semiring, components, entries, reached, queue, queued }
    }

    fn relax(&mut self, state: StateId, cost: f64) {
        let (entry, semiring) = (&mut self.entries[state as usize], self.semiring);
        let distance = semiring.plus(entry.distance, cost);
        let least = if semiring.is_idempotent() { CONVERGED.1 } else { CONVERGED.0 };
        if distance < entry.distance - least {
            if entry.distance == f64::INFINITY {
                self.reached.push(state);
            }
            if entry.unsent == f64::INFINITY {
                self.queued += 1;
                self.queue.push(Reverse((self.components[state as usize], self.queued, state)));
            }
            (entry.distance, entry.unsent) = (distance, semiring.plus(entry.unsent, cost));
        }
    }

    /// Each state that the sources reach, with the ⊕-sum of the paths to it.
    pub(super) fn from(
        &mut self,
        sources: impl IntoIterator<Item = (StateId, f32)>,
        budget: &Budget,
    ) -> Result<impl Iterator<Item = (StateId, f64)>> {
        self.reached.drain(..).for_each(|state| self.entries[state as usize] = UNREACHED);
        sources.into_iter().for_each(|(state, cost)| self.relax(state, cost.into()));
        while let Some(Reverse((_, _, state))) = self.queue.pop() {
            let (entry, arcs) = (&mut self.entries[state as usize], self.fst.arcs(state));
            let unsent = std::mem::replace(&mut entry.unsent, f64::INFINITY);
            entry.visits += 1;
            let spare = if self.semiring.is_idempotent() { 1 } else { MOST_VISITS };
            if entry.visits > self.components.len() + spare {
                return Err(AlgorithmError::Diverges);
            }
            budget.spend(1 + arcs.len())?;
            arcs.iter().for_each(|arc| self.relax(arc.next, unsent + f64::from(arc.weight)));
        }
        Ok(self.reached.iter().map(|&state| (state, self.entries[state as usize].distance)))
    }
}

fn all_distances(
    fst: &Fst,
    sources: impl IntoIterator<Item = (StateId, f32)>,
    semiring: Semiring,
    budget: &Budget,
) -> Result<Vec<f64>> {
    let mut all = vec![f64::INFINITY; fst.states().len()];
    let mut distances = Distances::new(fst, semiring);
    distances.from(sources, budget)?.for_each(|(state, distance)| all[state as usize] = distance);
    Ok(all)
}

/// For each state, the ⊕-sum of the paths from the start to it.
pub fn distances_from_start(fst: &Fst, semiring: Semiring, budget: &Budget) -> Result<Vec<f64>> {
    all_distances(fst, fst.start().map(|start| (start, 0.0)), semiring, budget)
}

/// For each state, the ⊕-sum of the paths from it to the end, final weights included.
pub fn distances_to_final(fst: &Fst, semiring: Semiring, budget: &Budget) -> Result<Vec<f64>> {
    let sources = final_states(fst).map(|state| (state, fst.final_weight(state)));
    all_distances(&transposed(fst), sources, semiring, budget)
}
