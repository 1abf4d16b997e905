//! Works out from a sweep's rows how its states were reached.

use std::hint::select_unpredictable;

use super::trail::Place;
use super::wiring::{MOST_STATES, Wire};
use super::{Row, Sweep};
use crate::extremes::{least, lesser};
use crate::lattice::{Link, NO_LINK, Node, Path, Step};

/// The states of one row that lie on a path near the best.
struct Reached {
    /// Those outside the set are over the beam.
    slacks: [f32; MOST_STATES],
    set: [u64; MOST_STATES / 64],
}

impl Reached {
    #[inline]
    fn add_if(&mut self, is_near: bool, state: usize, slack: f32) {
        let state = state % MOST_STATES;
        self.slacks[state] = lesser(self.slacks[state], slack);
        self.set[state / 64] |= u64::from(is_near) << (state % 64);
    }

    #[inline]
    fn pop_last(&mut self) -> Option<(usize, f32)> {
        let word = self.set.iter().rposition(|&word| word != 0)?;
        let bit = self.set[word].ilog2() as usize;
        self.set[word] ^= 1 << bit;
        Some((64 * word + bit, std::mem::replace(&mut self.slacks[64 * word + bit], f32::INFINITY)))
    }
}

impl Sweep {
    /// The cost of coming by a wire that starts in this row, before the frame's own.
    #[inline]
    fn arrival(&self, row: Row, wire: &Wire) -> f32 {
        let from = usize::from(wire.from);
        let choice = self.tolls.choice(from, row.dwells[from]);
        row.costs[from]
            + if wire.from == wire.to { choice.stay } else { choice.leave }
            + wire.weight
    }

    /// The row in which the arcs into a state start, and the entry and arrival of the best. None for a first node.
    #[inline(always)]
    fn best_entry(&self, row: usize, state: usize) -> Option<(usize, usize, f32)> {
        if row == 0 && (state == self.wiring.start || !self.anchors.is_empty()) {
            return None;
        }
        let source = row - usize::from(self.wiring.takes_a_frame(state));
        let (costs, mut best) = (self.row(source), (source, 0, f32::INFINITY));
        for entry in self.wiring.entries_of(state) {
            let arrival = self.arrival(costs, &self.wiring.entries[entry]);
            best = if arrival < best.2 { (source, entry, arrival) } else { best };
        }
        Some(best)
    }

    fn step_back(&self, (row, state): Place) -> Option<(Place, Step)> {
        let (source, entry, _) = self.best_entry(row as usize, state.into())?;
        let from = self.wiring.entries[entry].from;
        let cost = |row, state| self.row(row).costs[usize::from(state)];
        let step = (self.wiring.arcs[entry], cost(source, from), cost(row as usize, state));
        Some(((source as u32, from), step))
    }

    pub(crate) fn best_path(&self) -> Path {
        let costs = self.last_row().costs;
        let best = least(costs);
        let Some(state) = costs.iter().position(|&cost| cost == best) else {
            return Path::default();
        };
        let before = |state| {
            let anchor = self.anchors.get(usize::from(state));
            anchor.into_iter().flat_map(|&node| self.trellis.best_steps(node))
        };
        let end = (self.rows as u32 - 1, state as u16);
        let trail = self.trail.to(end, |place| self.step_back(place), before);
        let steps = trail.iter().map(|&(_, step)| step);
        self.trellis.path(&self.graph, self.cost_offset + f64::from(best), steps)
    }

    /// Adds to the trellis what the rows hold within the lattice beam, given the slack with which each state of the
    /// last row ends a path. Returns the nodes of those states. If it `prunes`, older links that lead to none of them go.
    ///
    /// It goes backwards, so nodes and links are turned round at the end. A link holds the state that it starts from
    /// until that state has a node.
    pub(super) fn recall(&mut self, ends: &[f32], prunes: bool) -> Vec<u32> {
        let (wiring, beam) = (&*self.wiring, self.options.lattice_beam.min(f32::MAX));
        let empty = || Reached { slacks: [f32::INFINITY; MOST_STATES], set: [0; MOST_STATES / 64] };
        let mut reached = [empty(), empty()];
        for (state, &slack) in ends.iter().enumerate() {
            reached[(self.rows - 1) % 2].add_if(slack <= beam, state, slack);
        }
        let room = self.rows * ends.len() / 4;
        let (mut nodes, mut links) =
            (Vec::<Node>::with_capacity(room), Vec::<Link>::with_capacity(2 * room));
        let (mut numbers, mut last_numbers) = (vec![0; ends.len()], Vec::new());
        let mut settled = 0;
        for row in (usize::from(!self.anchors.is_empty())..self.rows).rev() {
            // The epsilon arcs of this row come first, and like the links before them they start here.
            let (costs, mut starting_here) = (self.row(row).costs, links.len());
            let (before, is_idle) =
                (self.row(row.saturating_sub(1)), row + self.idle_frames >= self.rows);
            while let Some((state, slack)) = reached[row % 2].pop_last() {
                let (to, cost, mut best_link) = (nodes.len() as u32, costs[state], NO_LINK);
                // Which links are kept cannot be predicted, so all are treated alike.
                let mut offer = |source: usize, entry: usize, detour: f32, is_best: bool| {
                    let (from, is_near) = (
                        wiring.entries[entry].from,
                        (slack + detour <= beam) & (is_best | !is_idle),
                    );
                    reached[source % 2].add_if(is_near, from.into(), slack + detour);
                    best_link =
                        select_unpredictable(is_best & is_near, links.len() as u32, best_link);
                    let arc = wiring.arcs[entry];
                    links.push(Link { from: from.into(), to, arc, cost: cost + detour });
                    links.truncate(links.len() - usize::from(!is_near));
                };
                let entries = wiring.entries_of(state);
                if entries.len() == 2 && wiring.takes_a_frame(state) {
                    // Most states have only their loop and one way in.
                    let [first, second] = [entries.start, entries.start + 1];
                    let a = self.arrival(before, &wiring.entries[first]);
                    let b = self.arrival(before, &wiring.entries[second]);
                    offer(row - 1, first, a - lesser(a, b), a <= b);
                    offer(row - 1, second, b - lesser(a, b), b < a);
                } else if let Some((source, best_entry, best)) = self.best_entry(row, state) {
                    let earlier = self.row(source);
                    for entry in entries {
                        let detour = self.arrival(earlier, &wiring.entries[entry]) - best;
                        offer(source, entry, detour, entry == best_entry);
                    }
                    starting_here = if source == row { links.len() } else { starting_here };
                }
                numbers[state] = to;
                nodes.push(Node { cost, best_link });
            }
            let waiting = &mut links[std::mem::replace(&mut settled, starting_here)..starting_here];
            waiting.iter_mut().for_each(|link| link.from = numbers[link.from as usize]);
            if last_numbers.is_empty() {
                last_numbers.clone_from(&numbers);
            }
        }
        if last_numbers.is_empty() {
            return self.anchors.clone();
        }
        let anchors =
            if prunes { self.prune_behind(&mut reached[0]) } else { self.anchors.clone() };
        let last_node = (self.trellis.nodes.len() + nodes.len()).saturating_sub(1) as u32;
        let last_link = (self.trellis.links.len() + links.len()).saturating_sub(1) as u32;
        self.trellis.nodes.extend(nodes.into_iter().rev().map(|node| match node.best_link {
            NO_LINK => node,
            link => Node { best_link: last_link - link, ..node },
        }));
        self.trellis.links.extend(links.into_iter().enumerate().rev().map(|(place, link)| Link {
            from: if place < settled { last_node - link.from } else { anchors[link.from as usize] },
            to: last_node - link.to,
            ..link
        }));
        last_numbers.into_iter().map(|number| last_node - number).collect()
    }

    /// Drops what leads to none of these states of the first row, and returns that row's nodes.
    fn prune_behind(&mut self, reached: &mut Reached) -> Vec<u32> {
        let ends = std::iter::from_fn(|| reached.pop_last());
        let ends = ends.map(|(state, slack)| (self.anchors[state], slack));
        let numbers = self.trellis.prune(ends, self.options.lattice_beam);
        self.anchors.iter().map(|&node| numbers[node as usize]).collect()
    }
}
