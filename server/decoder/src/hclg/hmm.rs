//! H∘CLG: each HMM becomes its transitions, apart from the self-loops.

use otolith_acoustic::{TransitionId, Transitions};
use otolith_wfst::{AlgorithmError, EPSILON, Fst, Label, Lazy, NEVER, StateId, StdArc};

use super::DISAMBIGUATION;
use super::context::Hmm;

/// A state of CLG and, while still on the way to it, an HMM's label and state. Otherwise both are 0.
type State = (StateId, Label, u32);

pub(super) struct WithHmms<'a> {
    pub(super) clg: &'a Fst,
    pub(super) hmms: &'a [Hmm],
    pub(super) transitions: &'a Transitions,
}

impl WithHmms<'_> {
    /// A transition's probability is taken given that its state is left, so each state's still sum to one.
    fn leave(
        &self,
        (target, hmm, state): State,
        word: Label,
        cost: f32,
        arcs: &mut Vec<StdArc<State>>,
    ) {
        for id in self.hmms[hmm as usize - 1][state as usize].clone() {
            let step = &self.transitions[TransitionId(id)];
            if !step.is_self_loop() {
                let next = if step.ends_phone { (target, 0, 0) } else { (target, hmm, step.to) };
                arcs.push(StdArc::new(id, word, cost + step.cost - step.cost_of_leaving, next));
            }
        }
    }
}

impl Lazy for WithHmms<'_> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        Some((self.clg.start()?, 0, 0))
    }

    fn visit(
        &mut self,
        state: State,
        arcs: &mut Vec<StdArc<State>>,
    ) -> Result<f32, AlgorithmError> {
        let (state, 0, _) = state else {
            self.leave(state, EPSILON, 0.0, arcs);
            return Ok(NEVER);
        };
        for arc in self.clg.arcs(state) {
            match arc.ilabel {
                EPSILON | DISAMBIGUATION.. => arcs.push(arc.to((arc.next, 0, 0))),
                hmm => self.leave((arc.next, hmm, 0), arc.olabel, arc.weight, arcs),
            }
        }
        Ok(self.clg.final_weight(state))
    }
}
