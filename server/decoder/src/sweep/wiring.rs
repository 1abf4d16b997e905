//! A small graph as the tables that a sweep reads.

use std::ops::Range;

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

/// Its states are renumbered: first those that a frame enters, and then the others, in an order that epsilon arcs keep.
pub(crate) struct Wiring {
    pub(super) start: usize,
    /// Of the arcs into each state of the first kind.
    pub(super) pdfs: Vec<u32>,
    /// For each of those, the weight of its self-loop, which is infinite if it has none.
    pub(super) loops: Vec<f32>,
    pub(super) final_weights: Vec<f32>,
    /// For each of those, its first way in from another state, which is infinitely dear if it has none.
    pub(super) sources: Vec<u32>,
    pub(super) weights: Vec<f32>,
    /// The other arcs that take a frame: each state's second way in, then its third, and so on. So an arc seldom
    /// waits for the one before it.
    pub(super) steps: Vec<Wire>,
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
        order.sort_by_key(|&state| (pdfs[state as usize].is_none(), graph.epsilon_depth(state)));
        let mut places = vec![0; order.len()];
        (0..).zip(&order).for_each(|(place, &state)| places[state as usize] = place);
        let wire = |&(from, id, _): &(u32, u32, _)| {
            let (from, to) = (places[from as usize], places[next(id)]);
            Wire { from, to, weight: graph.arc(id).weight }
        };
        all.sort_by_key(|arc| (wire(arc).to, wire(arc).from == wire(arc).to));
        let entries = Vec::from_iter(all.iter().map(wire));
        let first_entry = |state| entries.partition_point(|it| usize::from(it.to) < state) as u16;
        let first_entries = Vec::from_iter((0..=order.len()).map(first_entry));

        let pdfs = Vec::from_iter(order.iter().filter_map(|&state| pdfs[state as usize]));
        let (mut loops, mut steps) = (vec![f32::INFINITY; pdfs.len()], Vec::new());
        let (mut sources, mut weights) = (vec![0; pdfs.len()], loops.clone());
        for (place, &wire) in (0..first_entries[pdfs.len()]).zip(&entries) {
            let to = usize::from(wire.to);
            match wire.from == wire.to {
                true => loops[to] = loops[to].min(wire.weight),
                false if place == first_entries[to] => {
                    (sources[to], weights[to]) = (wire.from.into(), wire.weight)
                }
                false => steps.push((place - first_entries[to], wire)),
            }
        }
        steps.sort_by_key(|&(round, _)| round);
        Some(Self {
            start: places[graph.start() as usize].into(),
            final_weights: order.iter().map(|&state| graph.final_weight(state)).collect(),
            steps: steps.into_iter().map(|(_, wire)| wire).collect(),
            arcs: all.iter().map(|&(_, id, _)| id).collect(),
            pdfs,
            loops,
            sources,
            weights,
            entries,
            first_entries,
        })
    }

    pub(super) fn state_count(&self) -> usize {
        self.final_weights.len()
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
