//! A small graph as the tables that a sweep reads.

use std::cmp::Reverse;
use std::ops::Range;

use super::draft::Rounded;
use super::steps::{LANES, Steps};
use crate::Graph;

/// Every state's cost is kept for each recent frame, which a larger graph would make dear in memory.
pub(super) const MOST_STATES: usize = 512;
const MOST_ARCS: usize = 8 * MOST_STATES;

#[derive(Clone, Copy)]
pub(super) struct Wire {
    pub(super) from: u16,
    pub(super) to: u16,
    pub(super) weight: f32,
}

/// Its states are renumbered: first those that a frame enters, by how many ways, and then the others, in an order that
/// epsilon arcs keep. Dead ones are added to fill a vector's lanes.
pub(crate) struct Wiring {
    pub(super) start: usize,
    /// Of the arcs into each state of the first kind.
    pub(super) pdfs: Vec<u32>,
    pub(super) final_weights: Vec<f32>,
    pub(super) steps: Steps<f32>,
    /// None if it cannot be drafted.
    pub(super) rounded: Option<Rounded>,
    /// All arcs by the state that they enter, with a self-loop last, and their ids in the graph.
    pub(super) entries: Vec<Wire>,
    pub(super) arcs: Vec<u32>,
    /// Where each state's entries begin, and the last one's end.
    first_entries: Vec<u16>,
}

impl Wiring {
    /// None unless the graph is small, and the arcs into each state have one pdf or are all epsilons, as in HCLG. Those
    /// into the start must be epsilons.
    pub(crate) fn of(graph: &Graph) -> Option<Self> {
        let states = 0..graph.state_count() as u32;
        if states.len() > MOST_STATES || graph.arc_count() > MOST_ARCS {
            return None;
        }
        let mut all = Vec::new();
        for from in states.clone() {
            all.extend(graph.emitting(from).map(|(id, arc)| (from, id, Some(arc.pdf))));
            all.extend(graph.epsilons(from).map(|(id, _)| (from, id, None)));
        }
        let mut pdfs = vec![None; states.len()];
        let next = |id: u32| graph.arc(id).next as usize;
        all.iter().for_each(|&(_, id, pdf)| pdfs[next(id)] = pdf);
        let is_mixed = all.iter().any(|&(_, id, pdf)| pdfs[next(id)] != pdf);
        if is_mixed || pdfs[graph.start() as usize].is_some() {
            return None;
        }
        let mut order = Vec::from_iter(states);
        let mut ways_in = vec![0; order.len()];
        all.iter().for_each(|&(_, id, _)| ways_in[next(id)] += 1);
        order.sort_by_key(|&state| {
            let own = state as usize;
            (pdfs[own].is_none(), graph.epsilon_depth(state), Reverse(ways_in[own]))
        });
        let mut places = vec![0; order.len()];
        (0..).zip(&order).for_each(|(place, &state)| places[state as usize] = place);
        let wire = |&(from, id, _): &(u32, u32, _)| {
            let (from, to) = (places[from as usize], places[next(id)]);
            Wire { from, to, weight: graph.arc(id).weight }
        };
        all.sort_by_key(|arc| (wire(arc).to, wire(arc).from == wire(arc).to));
        let entries = Vec::from_iter(all.iter().map(wire));
        let first_entry = |state| entries.partition_point(|it| usize::from(it.to) < state) as u16;
        let count = order.len().next_multiple_of(LANES);
        let mut final_weights = Vec::from_iter(order.iter().map(|&it| graph.final_weight(it)));
        final_weights.resize(count, f32::INFINITY);
        let mut wiring = Self {
            start: places[graph.start() as usize].into(),
            pdfs: order.iter().filter_map(|&state| pdfs[state as usize]).collect(),
            final_weights,
            steps: Steps::default(),
            rounded: None,
            arcs: all.iter().map(|&(_, id, _)| id).collect(),
            first_entries: (0..=count).map(first_entry).collect(),
            entries,
        };
        wiring.steps = Steps::new(&wiring, f32::INFINITY, |entry| wiring.entries[entry].weight);
        wiring.rounded = Rounded::of(&wiring);
        Some(wiring)
    }

    pub(super) fn state_count(&self) -> usize {
        self.final_weights.len()
    }

    /// The place of each state's pdf among these, which ascend and include those of the graph.
    pub(super) fn columns_among(&self, pdfs: &[usize]) -> Vec<u32> {
        let column = |&pdf: &u32| pdfs.partition_point(|&other| other < pdf as usize) as u32;
        self.pdfs.iter().map(column).collect()
    }

    pub(super) fn takes_a_frame(&self, state: usize) -> bool {
        state < self.pdfs.len()
    }

    pub(super) fn entries_of(&self, state: usize) -> Range<usize> {
        self.first_entries[state].into()..self.first_entries[state + 1].into()
    }

    /// In an order in which a state's cost is settled before it is passed on.
    pub(super) fn epsilons(&self) -> &[Wire] {
        &self.entries[self.first_entries[self.pdfs.len()].into()..]
    }
}
