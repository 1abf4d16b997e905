//! Machines whose states are worked out when they are asked for.

use std::hash::Hash;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::budget::Result;
use crate::{Budget, Fst, StateId, StdArc};

/// Numbers things in the order in which they are first seen.
pub(crate) type Numbering<T> = IndexSet<T, FxBuildHasher>;

pub trait Lazy {
    type State: Copy + Ord + Hash;

    /// None if the machine is empty.
    fn start(&mut self) -> Option<Self::State>;

    /// Appends the state's arcs, and returns its final weight.
    fn visit(&mut self, state: Self::State, arcs: &mut Vec<StdArc<Self::State>>) -> Result<f32>;
}

impl Lazy for &Fst {
    type State = StateId;

    fn start(&mut self) -> Option<StateId> {
        Fst::start(self)
    }

    fn visit(&mut self, state: StateId, arcs: &mut Vec<StdArc>) -> Result<f32> {
        arcs.extend_from_slice(self.arcs(state));
        Ok(self.final_weight(state))
    }
}

/// Every state that can be reached, numbered breadth first from 0.
pub fn expand<L: Lazy>(machine: &mut L, budget: &Budget) -> Result<Fst> {
    let mut states: Numbering<L::State> = machine.start().into_iter().collect();
    let (mut fst, mut arcs) = (Fst::starting_at(states.first().map(|_| 0)), Vec::new());
    while let Some(&state) = states.get_index(fst.states().len()) {
        let final_weight = machine.visit(state, &mut arcs)?;
        budget.spend(1 + arcs.len())?;
        let numbered = arcs.drain(..).map(|arc| arc.to(states.insert_full(arc.next).0 as StateId));
        fst.push_state(final_weight, numbered);
    }
    Ok(fst)
}
