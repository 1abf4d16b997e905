//! A flat, read-only copy of HCLG.
//!
//! What the search reads on every frame is kept apart from what only a finished path needs, and each
//! state's epsilon arcs apart from those that take a frame.

mod build;

use std::collections::BTreeSet;
use std::ops::Range;

use otolith_acoustic::{PdfId, TransitionId};
use otolith_lexicon::SymbolTable;

use crate::WordId;
use crate::sweep::Wiring;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GraphError {
    #[error("it is empty")]
    Empty,
    #[error("it has no final state")]
    NoFinalState,
    #[error("it has more than 4 billion states or arcs")]
    TooLarge,
    #[error("it is damaged: it refers to state {state}, but has {count} states")]
    MissingState { state: u32, count: usize },
    #[error("it is damaged: a weight is out of range")]
    Weight,
    #[error("it has a cycle of arcs that take no frame")]
    EpsilonCycle,
    #[error(
        "it was built for another model or tree: it uses transition {used}, and the model has {count}"
    )]
    UnknownTransition { used: u32, count: usize },
    #[error("it was built for another model or tree: its arcs do not follow the model's HMMs")]
    ForeignTransitions,
    #[error("it is cut off or from another graph: it lacks word {0}, which the graph uses")]
    UnknownWord(u32),
    #[error("{0}")]
    File(String),
}

#[derive(Clone, Copy)]
pub(crate) struct Arc {
    pub(crate) next: u32,
    pub(crate) weight: f32,
    /// Unused on an epsilon arc.
    pub(crate) pdf: u32,
}

/// Zero is epsilon in both.
#[derive(Clone, Copy)]
struct Labels {
    transition: u32,
    word: u32,
}

/// Where a state's two runs of arcs begin. The second ends where the next state's first begins.
#[derive(Clone, Copy)]
struct State {
    emitting: u32,
    epsilon: u32,
}

pub struct Graph {
    start: u32,
    /// One more than there are states.
    states: Vec<State>,
    arcs: Vec<Arc>,
    labels: Vec<Labels>,
    final_weights: Vec<f32>,
    /// The longest run of epsilon arcs into each state: following them in this order is topological.
    epsilon_depths: Vec<u32>,
    wiring: Option<std::sync::Arc<Wiring>>,
}

impl Graph {
    pub fn state_count(&self) -> usize {
        self.final_weights.len()
    }

    pub fn arc_count(&self) -> usize {
        self.arcs.len()
    }

    /// The words that it can give.
    pub fn words(&self) -> BTreeSet<WordId> {
        let words: rustc_hash::FxHashSet<WordId> =
            (0..self.arcs.len() as u32).filter_map(|arc| self.word(arc)).collect();
        words.into_iter().collect()
    }

    /// The pdf of each arc that takes a frame.
    pub fn pdfs(&self) -> impl Iterator<Item = PdfId> {
        (0..self.state_count() as u32)
            .flat_map(|state| self.emitting(state))
            .map(|(_, arc)| PdfId(arc.pdf))
    }

    /// Checks that the table spells every word.
    pub fn check_words(&self, table: &SymbolTable) -> Result<(), GraphError> {
        let missing = self
            .words()
            .into_iter()
            .find(|word| table.name(word.0).is_none_or(|name| name == "#0" || name == "<eps>"));
        missing.map_or(Ok(()), |word| Err(GraphError::UnknownWord(word.0)))
    }

    /// Some if it can be swept.
    pub(crate) fn wiring(&self) -> Option<&std::sync::Arc<Wiring>> {
        self.wiring.as_ref()
    }

    pub(crate) fn start(&self) -> u32 {
        self.start
    }

    /// Of the arcs that take a frame.
    #[inline]
    pub(crate) fn emitting_ids(&self, state: u32) -> Range<u32> {
        let State { emitting, epsilon } = self.states[state as usize];
        emitting..epsilon
    }

    #[inline]
    pub(crate) fn epsilon_ids(&self, state: u32) -> Range<u32> {
        self.states[state as usize].epsilon..self.states[state as usize + 1].emitting
    }

    pub(crate) fn emitting(&self, state: u32) -> impl ExactSizeIterator<Item = (u32, &Arc)> {
        self.run(self.emitting_ids(state))
    }

    pub(crate) fn epsilons(&self, state: u32) -> impl ExactSizeIterator<Item = (u32, &Arc)> {
        self.run(self.epsilon_ids(state))
    }

    #[inline]
    fn run(&self, ids: Range<u32>) -> impl ExactSizeIterator<Item = (u32, &Arc)> {
        let arcs = &self.arcs[ids.start as usize..ids.end as usize];
        ids.zip(arcs)
    }

    pub(crate) fn arc(&self, id: u32) -> &Arc {
        &self.arcs[id as usize]
    }

    /// By id.
    pub(crate) fn arcs(&self) -> &[Arc] {
        &self.arcs
    }

    pub(crate) fn epsilon_depth(&self, state: u32) -> usize {
        self.epsilon_depths[state as usize] as usize
    }

    /// Infinite if the state is not final.
    pub(crate) fn final_weight(&self, state: u32) -> f32 {
        self.final_weights[state as usize]
    }

    pub(crate) fn transition(&self, arc: u32) -> Option<TransitionId> {
        Some(TransitionId(self.labels[arc as usize].transition))
            .filter(|transition| transition.0 != 0)
    }

    pub(crate) fn word(&self, arc: u32) -> Option<WordId> {
        Some(WordId(self.labels[arc as usize].word)).filter(|word| word.0 != 0)
    }
}
