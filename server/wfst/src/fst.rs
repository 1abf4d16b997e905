//! A machine in three flat arrays.

use std::ops::Range;

pub type StateId = u32;
pub type Label = u32;
pub const EPSILON: Label = 0;
/// The cost of what cannot happen: the final weight of a state that is not final.
pub const NEVER: f32 = f32::INFINITY;

/// The weight is a cost. `S` names a state of a [`Lazy`](crate::Lazy) machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StdArc<S = StateId> {
    pub ilabel: Label,
    pub olabel: Label,
    pub weight: f32,
    pub next: S,
}

impl<S> StdArc<S> {
    pub fn new(ilabel: Label, olabel: Label, weight: f32, next: S) -> Self {
        Self { ilabel, olabel, weight, next }
    }

    /// The same labels and weight, to another state.
    pub fn to<T>(&self, next: T) -> StdArc<T> {
        StdArc::new(self.ilabel, self.olabel, self.weight, next)
    }

    pub fn is_epsilon(&self) -> bool {
        self.ilabel == EPSILON && self.olabel == EPSILON
    }

    pub(crate) fn plus_cost(self, cost: f32) -> Self {
        Self { weight: self.weight + cost, ..self }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fst {
    start: Option<StateId>,
    final_weights: Vec<f32>,
    /// Where each state's arcs end.
    ends: Vec<u32>,
    arcs: Vec<StdArc>,
}

impl Fst {
    /// A machine with no states yet. They are pushed in order.
    pub fn starting_at(start: Option<StateId>) -> Self {
        Self { start, ..Self::default() }
    }

    /// Arcs of infinite cost are left out.
    pub fn push_state(&mut self, final_weight: f32, arcs: impl IntoIterator<Item = StdArc>) {
        self.arcs.extend(arcs.into_iter().filter(|arc| arc.weight < NEVER));
        self.ends.push(self.arcs.len() as u32);
        self.final_weights.push(final_weight);
    }

    /// None if the machine is empty.
    pub fn start(&self) -> Option<StateId> {
        self.start
    }

    pub(crate) fn set_start(&mut self, start: StateId) {
        self.start = Some(start);
    }

    pub fn states(&self) -> Range<StateId> {
        0..self.final_weights.len() as StateId
    }

    pub fn final_weight(&self, state: StateId) -> f32 {
        self.final_weights[state as usize]
    }

    pub fn arcs(&self, state: StateId) -> &[StdArc] {
        let first = state.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.arcs[first as usize..self.ends[state as usize] as usize]
    }

    /// State by state.
    pub fn all_arcs(&self) -> &[StdArc] {
        &self.arcs
    }

    /// Each arc with the state that it leaves.
    pub fn edges(&self) -> impl Iterator<Item = (StateId, &StdArc)> + Clone {
        self.states().flat_map(|state| self.arcs(state).iter().map(move |arc| (state, arc)))
    }

    /// Replaces each arc's input and output label.
    pub fn relabel(mut self, mut change: impl FnMut(Label, Label) -> (Label, Label)) -> Self {
        for arc in &mut self.arcs {
            (arc.ilabel, arc.olabel) = change(arc.ilabel, arc.olabel);
        }
        self
    }

    /// The same states with only some of their arcs.
    pub fn keep_arcs(&self, keep: impl Fn(&StdArc) -> bool) -> Self {
        let mut kept = Self::starting_at(self.start);
        for state in self.states() {
            kept.push_state(
                self.final_weight(state),
                self.arcs(state).iter().copied().filter(&keep),
            );
        }
        kept
    }

    pub fn is_acceptor(&self) -> bool {
        self.arcs.iter().all(|arc| arc.ilabel == arc.olabel)
    }

    pub fn is_weighted(&self) -> bool {
        let arcs = self.arcs.iter().map(|arc| &arc.weight);
        arcs.chain(&self.final_weights).any(|&weight| weight != 0.0 && weight != NEVER)
    }

    /// Whether no state has two arcs with one input label. Epsilon counts as a label.
    pub fn is_deterministic(&self) -> bool {
        let mut labels = Vec::new();
        self.states().all(|state| {
            labels.clear();
            labels.extend(self.arcs(state).iter().map(|arc| arc.ilabel));
            labels.sort_unstable();
            labels.is_sorted_by(|a, b| a < b)
        })
    }
}

/// Takes states and arcs in any order.
#[derive(Default)]
pub struct FstBuilder {
    final_weights: Vec<f32>,
    arcs: Vec<(StateId, StdArc)>,
}

impl FstBuilder {
    pub fn with_states(count: usize) -> Self {
        Self { final_weights: vec![NEVER; count], arcs: Vec::new() }
    }

    pub fn add_state(&mut self) -> StateId {
        self.final_weights.push(NEVER);
        self.final_weights.len() as StateId - 1
    }

    pub fn set_final(&mut self, state: StateId, weight: f32) {
        self.final_weights[state as usize] = weight;
    }

    pub fn add_arc(&mut self, from: StateId, arc: StdArc) {
        self.arcs.push((from, arc));
    }

    /// A state's arcs keep the order in which they were added.
    pub fn finish(mut self, start: Option<StateId>) -> Fst {
        self.arcs.sort_by_key(|&(from, _)| from);
        let (mut fst, mut arcs) = (Fst::starting_at(start), self.arcs.into_iter().peekable());
        for (state, final_weight) in (0..).zip(self.final_weights) {
            let own = std::iter::from_fn(|| arcs.next_if(|&(from, _)| from == state));
            fst.push_state(final_weight, own.map(|(_, arc)| arc));
        }
        fst
    }
}
