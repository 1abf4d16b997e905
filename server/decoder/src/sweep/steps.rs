//! The arcs that take a frame, laid out for vector instructions.

use std::array::from_fn;
use std::ops::Add;

use super::wiring::{MOST_STATES, Wiring};
use crate::extremes::lesser;

pub(super) const LANES: usize = 8;

/// One way into each of some neighbouring states, from other states.
struct Inlet<W> {
    sources: [u16; LANES],
    weights: [W; LANES],
}

#[derive(Default)]
pub(super) struct Steps<W> {
    /// The weight of each state's self-loop.
    pub(super) loops: Vec<W>,
    /// For each block of states, as many as the most that one of them needs.
    inlets: Vec<Inlet<W>>,
    inlet_counts: Vec<u16>,
    never: W,
}

impl<W: Copy + PartialOrd + Add<Output = W>> Steps<W> {
    /// `weigh` takes the place of an entry, and `never` is the weight of an arc that is not there.
    pub(super) fn new(wiring: &Wiring, never: W, weigh: impl Fn(usize) -> W) -> Self {
        let entries = |state: usize, of_loops: bool| {
            let is_loop = move |entry: usize| usize::from(wiring.entries[entry].from) == state;
            let is_wanted =
                move |&it: &usize| wiring.takes_a_frame(state) && is_loop(it) == of_loops;
            wiring.entries_of(state).filter(is_wanted)
        };
        let (states, mut inlets, mut inlet_counts) =
            (0..wiring.state_count(), Vec::new(), Vec::new());
        for block in 0..states.len() / LANES {
            let mut lanes: [_; LANES] = from_fn(|lane| entries(block * LANES + lane, false));
            let rounds = std::iter::repeat_with(|| lanes.each_mut().map(Iterator::next));
            let inlet = |round: [Option<usize>; LANES]| Inlet {
                sources: round.map(|entry| entry.map_or(0, |it| wiring.entries[it].from)),
                weights: round.map(|entry| entry.map_or(never, &weigh)),
            };
            let earlier = inlets.len();
            inlets.extend(rounds.take_while(|round| round.iter().any(Option::is_some)).map(inlet));
            inlet_counts.push((inlets.len() - earlier) as u16);
        }
        let loops = states.map(|state| entries(state, true).map(&weigh).fold(never, lesser));
        Self { loops: loops.collect(), inlets, inlet_counts, never }
    }

    /// Gives each state the cost of its best way in from another.
    #[inline(always)]
    pub(super) fn enter(&self, leaving: &[W; MOST_STATES], costs: &mut [W; MOST_STATES]) {
        let mut inlets = &self.inlets[..];
        for (costs, &count) in costs.as_chunks_mut().0.iter_mut().zip(&self.inlet_counts) {
            let (own, mut best);
            ((own, inlets), best) = (inlets.split_at(count.into()), [self.never; LANES]);
            for Inlet { sources, weights } in own {
                for lane in 0..LANES {
                    let source = usize::from(sources[lane]) % MOST_STATES;
                    best[lane] = lesser(best[lane], leaving[source] + weights[lane]);
                }
            }
            *costs = best;
        }
    }
}
