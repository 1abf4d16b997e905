//! Memory that a beam search needs only while it computes a frame. It belongs to the thread, so that a stream does
//! not pay for a table the size of the graph.

use std::cell::RefCell;
use std::ops::Range;

use crate::Graph;
use crate::lattice::Link;

/// Few states have more arcs of one kind.
const USUAL_ARCS: usize = 4;

/// Where each state's token is among those of the frame.
#[derive(Default)]
pub(crate) struct Places {
    /// For each state, `stamp` plus its place. Anything less than `stamp` is stale.
    slots: Vec<u32>,
    stamp: u32,
}

impl Places {
    /// Finds a state's place, or gives it the second argument if it has none.
    #[inline]
    pub(crate) fn finder(&mut self) -> impl FnMut(u32, usize) -> usize {
        let (slots, stamp) = (&mut self.slots[..], self.stamp);
        move |state, count| {
            let slot = &mut slots[state as usize];
            let place = slot.wrapping_sub(stamp).min(count as u32);
            *slot = stamp + place;
            place as usize
        }
    }
}

/// Links that may yet be dropped. Their `to` is a state, once it is known.
#[derive(Default)]
pub(crate) struct Candidates {
    /// Only the first `count` mean anything.
    room: Vec<Link>,
    count: usize,
}

impl Candidates {
    /// Starts again, with one for each of these arcs, which leave a node that has a cost.
    #[inline]
    pub(crate) fn list(&mut self, sources: impl Iterator<Item = (Range<u32>, u32, f32)>) {
        let mut count = 0;
        for (arcs, from, cost) in sources {
            let (length, link) =
                ((arcs.end - arcs.start) as usize, |arc| Link { from, to: 0, arc, cost });
            if self.room.len() < count + length + USUAL_ARCS {
                self.room.resize(2 * (count + length + USUAL_ARCS), Link::default());
            }
            // Writing too many costs less than a loop whose length cannot be predicted.
            let (usual, rest) = self.room[count..].split_at_mut(USUAL_ARCS);
            (0..).zip(usual).for_each(|(step, own)| *own = link(arcs.start.wrapping_add(step)));
            if length > USUAL_ARCS {
                arcs.skip(USUAL_ARCS).zip(rest).for_each(|(arc, own)| *own = link(arc));
            }
            count += length;
        }
        self.count = count;
    }

    /// Keeps those for which `update` returns true, as it has left them.
    #[inline]
    pub(crate) fn retain(&mut self, mut update: impl FnMut(&mut Link) -> bool) {
        let (links, mut kept) = (&mut self.room[..self.count], 0);
        for index in 0..links.len() {
            let mut link = links[index];
            let is_kept = update(&mut link);
            links[kept] = link;
            kept += usize::from(is_kept);
        }
        self.count = kept;
    }

    pub(crate) fn all(&self) -> &[Link] {
        &self.room[..self.count]
    }
}

/// The places of tokens with epsilon arcs to follow, by the depth of their states.
#[derive(Default)]
pub(crate) struct Pending {
    by_depth: Vec<Vec<u32>>,
    deepest: usize,
    scratch: Vec<u32>,
}

impl Pending {
    /// Looks at the tokens from the `first` on.
    pub(crate) fn note(&mut self, graph: &Graph, states: &[u32], first: usize) {
        self.scratch.resize(self.scratch.len().max(states.len()), 0);
        let (places, mut count) = (&mut self.scratch[..], 0);
        for (place, &state) in (first as u32..).zip(&states[first..]) {
            places[count] = place;
            count += usize::from(!graph.epsilon_ids(state).is_empty());
        }
        for &place in &places[..count] {
            let depth = graph.epsilon_depth(states[place as usize]);
            self.deepest = self.deepest.max(depth);
            if self.by_depth.len() <= depth {
                self.by_depth.resize_with(depth + 1, Vec::new);
            }
            self.by_depth[depth].push(place);
        }
    }

    /// Takes those at this depth. None once no deeper one is left.
    pub(crate) fn take(&mut self, depth: usize) -> Option<impl Iterator<Item = u32>> {
        Some(self.by_depth.get_mut(depth).filter(|_| depth <= self.deepest)?.drain(..))
    }
}

#[derive(Default)]
pub(crate) struct Workspace {
    pub(crate) places: Places,
    pub(crate) candidates: Candidates,
    pub(crate) pending: Pending,
}

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

impl Workspace {
    /// Runs `step` with no state holding a token. It returns how many then do. The workspace is taken out meanwhile,
    /// so a panic cannot leave half a frame in it for another stream.
    pub(crate) fn with_frame(graph: &Graph, step: impl FnOnce(&mut Self) -> usize) {
        let (mut workspace, states) = (WORKSPACE.take(), graph.state_count());
        let Places { slots, stamp } = &mut workspace.places;
        if slots.len() < states || stamp.checked_add(states as u32).is_none() {
            (*slots, *stamp) = (vec![0; states.max(slots.len())], 1);
        }
        workspace.pending.deepest = 0;
        let tokens = step(&mut workspace);
        workspace.places.stamp += tokens as u32;
        WORKSPACE.set(workspace);
    }
}
