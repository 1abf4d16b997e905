//! Adds the HMMs' self-loops last, since they would only slow the optimisation down.
//!
//! As in Kaldi, a self-loop comes after the transition that leaves its HMM state, so that all ways out of
//! that state share it. A graph state that is entered from several HMM states is split.

use otolith_acoustic::{TransitionId, Transitions};
use otolith_wfst::{
    AlgorithmError, Budget, EPSILON, Fst, Label, Lazy, NEVER, StateId, StdArc, expand,
};

/// A state of the graph, and the self-loop that it has when entered this way.
type State = (StateId, Label);

struct Looped<'a> {
    graph: &'a Fst,
    transitions: &'a Transitions,
    scale: f32,
    /// Whether each state is entered with more than one self-loop.
    is_split: Vec<bool>,
}

/// The self-loop that follows a label, and the cost of leaving it.
fn self_loop(transitions: &Transitions, label: Label) -> (Label, f32) {
    let step = transitions.get(TransitionId(label));
    step.and_then(|step| Some((step.self_loop?.0, step.cost_of_leaving))).unwrap_or((EPSILON, 0.0))
}

pub(super) fn add(
    graph: &Fst,
    transitions: &Transitions,
    scale: f32,
    budget: &Budget,
) -> Result<Fst, AlgorithmError> {
    let (mut first_loops, mut is_split) =
        (vec![None; graph.states().len()], vec![false; graph.states().len()]);
    let entries =
        graph.all_arcs().iter().map(|arc| (arc.next, self_loop(transitions, arc.ilabel).0));
    for (state, label) in entries.chain(graph.start().map(|start| (start, EPSILON))) {
        is_split[state as usize] |= *first_loops[state as usize].get_or_insert(label) != label;
    }
    expand(&mut Looped { graph, transitions, scale, is_split }, budget)
}

impl Lazy for Looped<'_> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        Some((self.graph.start()?, EPSILON))
    }

    fn visit(
        &mut self,
        (state, label): State,
        arcs: &mut Vec<StdArc<State>>,
    ) -> Result<f32, AlgorithmError> {
        let onward = self.graph.arcs(state);
        if let Some(step) = self.transitions.get(TransitionId(label)) {
            arcs.push(StdArc::new(label, EPSILON, self.scale * step.cost, (state, label)));
            // The parts of a split state share its arcs through an epsilon, unless a copy is no larger.
            if self.is_split[state as usize] && onward.len() > 1 {
                arcs.push(StdArc::new(EPSILON, EPSILON, 0.0, (state, EPSILON)));
                return Ok(NEVER);
            }
        }
        for arc in onward {
            let (label, leaving) = self_loop(self.transitions, arc.ilabel);
            arcs.push(StdArc::new(
                arc.ilabel,
                arc.olabel,
                arc.weight + self.scale * leaving,
                (arc.next, label),
            ));
        }
        Ok(self.graph.final_weight(state))
    }
}
