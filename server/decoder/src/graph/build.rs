//! Makes a flat graph from a transducer, a file or two other graphs, and checks it.

use otolith_acoustic::{TransitionId, Transitions};
use otolith_wfst::files::FstReader;
use otolith_wfst::{Fst, StdArc};

use super::{Arc, Graph, GraphError, Labels, State};
use crate::sweep::Wiring;

/// Weights beyond this could overflow when summed. No real graph comes near it.
const LARGEST_WEIGHT: f32 = 1e20;

fn epsilon_arc(next: u32, weight: f32) -> (Arc, Labels) {
    (Arc { next, weight, pdf: 0 }, Labels { transition: 0, word: 0 })
}

impl Graph {
    /// `word_penalty` is added to each arc that has a word.
    pub fn new(
        hclg: &Fst,
        transitions: &Transitions,
        word_penalty: f32,
    ) -> Result<Self, GraphError> {
        let mut graph = Self::empty();
        for state in hclg.states() {
            graph.push_hclg_state(
                hclg.final_weight(state),
                hclg.arcs(state),
                transitions,
                word_penalty,
            )?;
        }
        graph.finish(hclg.start())
    }

    /// From a binary OpenFst file of `length` bytes, which is never held whole.
    pub fn read(
        file: impl std::io::BufRead,
        length: u64,
        transitions: &Transitions,
        word_penalty: f32,
    ) -> Result<Self, GraphError> {
        let unreadable = |error: otolith_wfst::files::FstError| GraphError::File(error.to_string());
        let (mut reader, mut graph) =
            (FstReader::new(file, length).map_err(unreadable)?, Self::empty());
        // No arc takes fewer than 16 bytes. Room that is never written costs nothing, but growing would copy.
        let most_arcs = usize::try_from(length / 16).unwrap_or(usize::MAX);
        _ = (graph.arcs.try_reserve(most_arcs), graph.labels.try_reserve(most_arcs));
        while let Some((final_weight, arcs)) = reader.next_state().map_err(unreadable)? {
            graph.push_hclg_state(final_weight, arcs, transitions, word_penalty)?;
        }
        let graph = graph.finish(reader.start())?;
        graph.check_follows(transitions).map(|()| graph)
    }

    /// This graph, with a way through `detour` for `cost` wherever it may begin or end. After that it begins again.
    /// Every path of the detour must take a frame.
    pub fn with_detour(&self, detour: &Self, cost: f32) -> Result<Self, GraphError> {
        let (mut joined, first) = (Self::empty(), self.state_count() as u32);
        let (back, away) = (self.start, first + detour.start);
        for (graph, offset, next, toll) in [(self, 0, away, cost), (detour, first, back, 0.0)] {
            for state in 0..graph.state_count() as u32 {
                let copy = |(id, arc): (u32, &Arc)| {
                    (Arc { next: arc.next + offset, ..*arc }, graph.labels[id as usize])
                };
                let weight = graph.final_weight(state);
                let link = weight.is_finite().then(|| epsilon_arc(next, weight + toll));
                let epsilons = graph.epsilons(state).map(copy).chain(link);
                joined.push_state(weight, graph.emitting(state).map(copy), epsilons)?;
            }
        }
        let start = joined.state_count() as u32;
        joined.push_state(f32::INFINITY, [], [epsilon_arc(back, 0.0), epsilon_arc(away, cost)])?;
        joined.finish(Some(start))
    }

    /// Checks that consecutive arcs are consecutive in the model's HMMs. A graph built on another tree
    /// may use only labels that the model has, but it numbers them differently and soon fails this.
    fn check_follows(&self, transitions: &Transitions) -> Result<(), GraphError> {
        let forward = |state: u32| {
            let arcs = self.emitting(state).map(|(id, arc)| {
                (arc.next, &transitions[TransitionId(self.labels[id as usize].transition)])
            });
            arcs.filter(|(_, transition)| !transition.is_self_loop())
        };
        let mut steps = (0..self.state_count() as u32)
            .flat_map(forward)
            .filter(|(_, step)| step.enters_emitting_state);
        let follows = steps
            .all(|(next, step)| forward(next).all(|(_, following)| step.may_precede(following)));
        if follows { Ok(()) } else { Err(GraphError::ForeignTransitions) }
    }

    /// Kahn's algorithm over the epsilon arcs.
    fn measure_epsilon_depths(&self) -> Result<Vec<u32>, GraphError> {
        let states = 0..self.state_count() as u32;
        let mut unseen_arcs = vec![0u32; states.len()];
        states
            .clone()
            .flat_map(|state| self.epsilons(state))
            .for_each(|(_, arc)| unseen_arcs[arc.next as usize] += 1);
        let mut depths = vec![0; states.len()];
        let mut ready: Vec<u32> =
            states.filter(|&state| unseen_arcs[state as usize] == 0).collect();
        while let Some(state) = ready.pop() {
            for (_, arc) in self.epsilons(state) {
                let next = arc.next as usize;
                depths[next] = depths[next].max(depths[state as usize] + 1);
                unseen_arcs[next] -= 1;
                if unseen_arcs[next] == 0 {
                    ready.push(arc.next);
                }
            }
        }
        if unseen_arcs.iter().any(|&count| count > 0) {
            Err(GraphError::EpsilonCycle)
        } else {
            Ok(depths)
        }
    }

    fn empty() -> Self {
        Self {
            start: 0,
            states: Vec::new(),
            arcs: Vec::new(),
            labels: Vec::new(),
            final_weights: Vec::new(),
            epsilon_depths: Vec::new(),
            wiring: None,
        }
    }

    /// Returns the id of the first.
    fn push_arcs(
        &mut self,
        arcs: impl IntoIterator<Item = (Arc, Labels)>,
    ) -> Result<u32, GraphError> {
        let first = u32::try_from(self.arcs.len()).map_err(|_| GraphError::TooLarge)?;
        for (arc, labels) in arcs {
            check_weight(arc.weight)?;
            self.arcs.push(arc);
            self.labels.push(labels);
        }
        Ok(first)
    }

    /// An infinite `final_weight` means that the state is not final.
    fn push_state(
        &mut self,
        final_weight: f32,
        emitting: impl IntoIterator<Item = (Arc, Labels)>,
        epsilons: impl IntoIterator<Item = (Arc, Labels)>,
    ) -> Result<(), GraphError> {
        if final_weight != f32::INFINITY {
            check_weight(final_weight)?;
        }
        let state =
            State { emitting: self.push_arcs(emitting)?, epsilon: self.push_arcs(epsilons)? };
        self.states.push(state);
        self.final_weights.push(final_weight);
        Ok(())
    }

    /// Takes the next state of a transducer whose input labels are the model's transitions.
    fn push_hclg_state(
        &mut self,
        final_weight: f32,
        arcs: &[StdArc],
        transitions: &Transitions,
        word_penalty: f32,
    ) -> Result<(), GraphError> {
        let (usable, pdf_of) = (
            || arcs.iter().filter(|arc| arc.weight != f32::INFINITY),
            |arc: &StdArc| transitions.get(TransitionId(arc.ilabel)).map(|it| it.pdf.0),
        );
        if let Some(arc) = usable().find(|arc| arc.ilabel != 0 && pdf_of(arc).is_none()) {
            return Err(GraphError::UnknownTransition {
                used: arc.ilabel,
                count: transitions.all().len(),
            });
        }
        let flat = |arc: &StdArc| {
            let weight = arc.weight + if arc.olabel == 0 { 0.0 } else { word_penalty };
            let labels = Labels { transition: arc.ilabel, word: arc.olabel };
            (Arc { next: arc.next, weight, pdf: pdf_of(arc).unwrap_or(0) }, labels)
        };
        let [emitting, epsilons] = [true, false]
            .map(|emits| usable().filter(move |arc| (arc.ilabel != 0) == emits).map(flat));
        self.push_state(final_weight, emitting, epsilons)
    }

    fn finish(mut self, start: Option<u32>) -> Result<Self, GraphError> {
        let (end, count) = (self.push_arcs([])?, self.state_count());
        u32::try_from(count).map_err(|_| GraphError::TooLarge)?;
        self.start = start.ok_or(GraphError::Empty)?;
        let mut targets = self.arcs.iter().map(|arc| arc.next).chain([self.start]);
        if let Some(state) = targets.find(|&state| state as usize >= count) {
            return Err(GraphError::MissingState { state, count });
        }
        if !self.final_weights.iter().any(|weight| weight.is_finite()) {
            return Err(GraphError::NoFinalState);
        }
        self.states.push(State { emitting: end, epsilon: end });
        self.epsilon_depths = self.measure_epsilon_depths()?;
        self.wiring = Wiring::of(&self).map(Into::into);
        Ok(self)
    }
}

fn check_weight(weight: f32) -> Result<f32, GraphError> {
    if weight.abs() <= LARGEST_WEIGHT { Ok(weight) } else { Err(GraphError::Weight) }
}
