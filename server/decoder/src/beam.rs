//! Frame-synchronous Viterbi beam search.
//!
//! A frame takes three passes over flat arrays: arcs become candidates, candidates that meet in a state
//! become one token, and epsilon arcs are followed. Whether a candidate survives or is new cannot be
//! predicted, so the first two passes write every entry and move their counts on conditionally.

use std::cell::RefCell;
use std::hint::select_unpredictable;
use std::sync::Arc;

use crate::durations::{Choice, Dwell};
use crate::lattice::{Lattice, Link, NO_LINK, Node, Path, Trellis};
use crate::{DurationCosts, Graph, SearchOptions, pruning};

/// The lattice is pruned when it has this many times the links that the last pruning left.
const LATTICE_GROWTH: usize = 3;
const SMALLEST_PRUNED_LATTICE: usize = 8192;

/// Memory that a frame needs only while it is computed. It belongs to the thread, so that a stream does
/// not pay for a table the size of the graph.
#[derive(Default)]
struct Workspace {
    /// For each state, `stamp` plus the place of its token. Anything less than `stamp` is stale.
    slots: Vec<u32>,
    stamp: u32,
    /// Links whose `to` is still a state.
    candidates: Vec<Link>,
    /// The places of tokens with epsilon arcs to follow, by the depth of their states.
    pending: Vec<Vec<u32>>,
    deepest_pending: usize,
}

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

impl Workspace {
    /// Runs `step` with no state holding a token. The workspace is taken out meanwhile, so a panic
    /// cannot leave half a frame in it for another stream.
    fn with_frame(graph: &Graph, step: impl FnOnce(&mut Self) -> usize) {
        let mut workspace = WORKSPACE.take();
        let states = graph.state_count();
        if workspace.slots.len() < states || workspace.stamp.checked_add(states as u32).is_none() {
            (workspace.slots, workspace.stamp) = (vec![0; states.max(workspace.slots.len())], 1);
        }
        workspace.stamp += step(&mut workspace) as u32;
        WORKSPACE.set(workspace);
    }

    /// The place of the state's token. If it has none, it is given `count`.
    #[inline]
    fn place(&mut self, state: u32, count: usize) -> usize {
        let slot = &mut self.slots[state as usize];
        let place = slot.wrapping_sub(self.stamp).min(count as u32);
        *slot = self.stamp + place;
        place as usize
    }

    fn note_epsilons(&mut self, graph: &Graph, state: u32, place: usize) {
        if graph.epsilons(state).len() > 0 {
            let depth = graph.epsilon_depth(state);
            self.deepest_pending = self.deepest_pending.max(depth);
            if self.pending.len() <= depth {
                self.pending.resize_with(depth + 1, Vec::new);
            }
            self.pending[depth].push(place as u32);
        }
    }
}

pub(crate) struct BeamSearch {
    graph: Arc<Graph>,
    options: SearchOptions,
    trellis: Trellis,
    /// The state of each token of the latest frame. Their nodes are the last of the trellis.
    states: Vec<u32>,
    /// What has been taken off the latest frame's costs to keep them small, and so precise.
    cost_offset: f64,
    prune_at_links: usize,
    durations: Option<Arc<DurationCosts>>,
    /// With durations, how long each token has been in its state on its best path.
    dwells: Vec<Dwell>,
    earlier_dwells: Vec<Dwell>,
}

impl BeamSearch {
    pub(crate) fn new(
        graph: Arc<Graph>,
        options: SearchOptions,
        durations: Option<Arc<DurationCosts>>,
    ) -> Self {
        let nodes = vec![Node { cost: 0.0, best_link: NO_LINK }];
        let trellis = Trellis { nodes, ..Trellis::default() };
        let (shared, states) = (graph.clone(), vec![graph.start()]);
        let mut search = Self {
            graph,
            options,
            trellis,
            states,
            cost_offset: 0.0,
            prune_at_links: SMALLEST_PRUNED_LATTICE,
            durations,
            dwells: Vec::new(),
            earlier_dwells: Vec::new(),
        };
        Workspace::with_frame(&shared, |workspace| {
            workspace.place(shared.start(), 0);
            search.follow_epsilons(workspace, options.beam);
            search.states.len()
        });
        search
    }

    fn first_token(&self) -> usize {
        self.trellis.nodes.len() - self.states.len()
    }

    fn tokens(&self) -> &[Node] {
        &self.trellis.nodes[self.first_token()..]
    }

    pub(crate) fn advance(&mut self, log_likelihoods: &[f32]) {
        if self.states.is_empty() {
            return;
        }
        Workspace::with_frame(&self.graph.clone(), |workspace| {
            let first_earlier = self.first_token();
            let (count, cutoff) = match self.durations {
                Some(_) => self.expand::<true>(log_likelihoods, &mut workspace.candidates),
                None => self.expand::<false>(log_likelihoods, &mut workspace.candidates),
            };
            self.recombine(workspace, count, cutoff);
            self.count_dwells(first_earlier);
            self.follow_epsilons(workspace, cutoff);
            self.states.len()
        });
        if self.trellis.links.len() >= self.prune_at_links {
            // Any token may yet turn out best, so none starts with slack.
            let tokens = self.first_token() as u32..self.trellis.nodes.len() as u32;
            self.trellis.prune(tokens.map(|node| (node, 0.0)), self.options.lattice_beam);
            self.prune_at_links =
                SMALLEST_PRUNED_LATTICE.max(LATTICE_GROWTH * self.trellis.links.len());
        }
    }

    /// Makes a candidate of each arc that leaves a surviving token. Returns their count and cutoff.
    fn expand<const TIMED: bool>(
        &mut self,
        log_likelihoods: &[f32],
        candidates: &mut Vec<Link>,
    ) -> (usize, f32) {
        let (graph, tokens, scale) = (&*self.graph, self.tokens(), self.options.acoustic_scale);
        let pruning::Cutoff { best, cost: worst, next_beam } =
            pruning::cutoff(tokens, &self.options);
        let offset = tokens[best].cost;
        let arc_cost =
            |arc: &crate::graph::Arc| arc.weight - scale * log_likelihoods[arc.pdf as usize];
        // The best token's arcs give a good cutoff before any other is looked at.
        let choice = |place| if TIMED { self.choice(place) } else { Choice::default() };
        let timed = |arc: &crate::graph::Arc, state: u32, choice: Choice| match TIMED {
            true => arc_cost(arc) + if arc.next == state { choice.stay } else { choice.leave },
            false => arc_cost(arc),
        };
        let mut lowest = graph
            .emitting(self.states[best])
            .map(|(_, arc)| timed(arc, self.states[best], choice(best)))
            .fold(f32::INFINITY, f32::min);
        let (mut count, first) = (0, self.first_token());
        for (place, (token, &state)) in tokens.iter().zip(&self.states).enumerate() {
            if token.cost > worst {
                continue;
            }
            let (arcs, from, choice) =
                (graph.emitting(state), (first + place) as u32, choice(place));
            if candidates.len() < count + arcs.len() {
                candidates.resize(2 * (count + arcs.len()), Link::default());
            }
            for (id, arc) in arcs {
                let cost = (token.cost - offset) + timed(arc, state, choice);
                candidates[count] = Link { from, to: arc.next, arc: id, cost };
                count += usize::from(cost <= lowest + next_beam);
                lowest = if cost < lowest { cost } else { lowest };
            }
        }
        self.cost_offset += f64::from(offset);
        self.trellis.offsets.push(offset);
        (count, (lowest + next_beam).min(f32::MAX))
    }

    /// Turns the candidates within the cutoff into links, and the states they reach into the new tokens.
    fn recombine(&mut self, workspace: &mut Workspace, candidate_count: usize, cutoff: f32) {
        let Trellis { nodes, links, .. } = &mut self.trellis;
        let (first_node, first_link) = (nodes.len(), links.len());
        let mut kept = 0;
        for index in 0..candidate_count {
            let candidate = workspace.candidates[index];
            workspace.candidates[kept] = candidate;
            kept += usize::from(candidate.cost <= cutoff);
        }
        links.extend_from_slice(&workspace.candidates[..kept]);
        nodes.resize(first_node + kept, Node::UNREACHED);
        self.states.resize(kept, 0);

        let (tokens, mut count) = (&mut nodes[first_node..], 0);
        for (index, link) in (first_link as u32..).zip(&mut links[first_link..]) {
            let place = workspace.place(link.to, count);
            count += usize::from(place == count);
            self.states[place] = link.to;
            link.to = (first_node + place) as u32;
            let token = &mut tokens[place];
            *token = select_unpredictable(
                link.cost < token.cost,
                Node { cost: link.cost, best_link: index },
                *token,
            );
        }
        nodes.truncate(first_node + count);
        self.states.truncate(count);
    }

    /// What staying and leaving cost the token at this place.
    #[inline]
    fn choice(&self, place: usize) -> Choice {
        let both = self.durations.as_ref().zip(self.dwells.get(place));
        both.map(|(durations, &dwell)| durations.choice(dwell)).unwrap_or_default()
    }

    /// `first_earlier` is the first node of the frame before.
    fn count_dwells(&mut self, first_earlier: usize) {
        let Some(durations) = &self.durations else { return };
        std::mem::swap(&mut self.dwells, &mut self.earlier_dwells);
        self.dwells.clear();
        for (token, &state) in self.trellis.nodes[self.first_token()..].iter().zip(&self.states) {
            let link = self.trellis.links[token.best_link as usize];
            let earlier = self.earlier_dwells.get(link.from as usize - first_earlier);
            self.dwells.push(match earlier.filter(|_| self.graph.is_from(state, link.arc)) {
                Some(&dwell) => durations.choice(dwell).longer,
                None => durations.entering(self.graph.arc(link.arc).pdf),
            });
        }
    }

    /// Goes by depth, so that a token's cost is settled before its arcs are followed, and each is done once.
    fn follow_epsilons(&mut self, workspace: &mut Workspace, cutoff: f32) {
        let (graph, first) = (&*self.graph, self.first_token());
        let Trellis { nodes, links, .. } = &mut self.trellis;
        workspace.deepest_pending = 0;
        self.states
            .iter()
            .enumerate()
            .for_each(|(place, &state)| workspace.note_epsilons(graph, state, place));
        let mut depth = 0;
        while depth <= workspace.deepest_pending {
            while let Some(source) = workspace.pending.get_mut(depth).and_then(Vec::pop) {
                let from = first + source as usize;
                let dwell = self.durations.as_ref().zip(self.dwells.get(source as usize));
                let leaving = dwell.map_or(0.0, |(costs, &dwell)| costs.choice(dwell).leave);
                for (id, arc) in graph.epsilons(self.states[source as usize]) {
                    let cost = nodes[from].cost + arc.weight + leaving;
                    if cost > cutoff {
                        continue;
                    }
                    let place = workspace.place(arc.next, self.states.len());
                    if place == self.states.len() {
                        self.states.push(arc.next);
                        nodes.push(Node::UNREACHED);
                        workspace.note_epsilons(graph, arc.next, place);
                    }
                    let token = &mut nodes[first + place];
                    if let Some(dwell) = self.dwells.get_mut(place).filter(|_| cost < token.cost) {
                        *dwell = Dwell::default();
                    }
                    *token = select_unpredictable(
                        cost < token.cost,
                        Node { cost, best_link: links.len() as u32 },
                        *token,
                    );
                    links.push(Link {
                        from: from as u32,
                        to: (first + place) as u32,
                        arc: id,
                        cost,
                    });
                }
            }
            depth += 1;
        }
    }

    /// One for each token.
    pub(crate) fn last_costs(&self, in_final_states: bool) -> Vec<f32> {
        let ending = |(place, (token, &state)): (usize, (&Node, &u32))| match in_final_states {
            true => token.cost + self.graph.final_weight(state) + self.choice(place).leave,
            false => token.cost,
        };
        self.tokens().iter().zip(&self.states).enumerate().map(ending).collect()
    }

    pub(crate) fn best_path(&self) -> Path {
        let tokens = (self.first_token() as u32..).zip(self.tokens());
        let Some((node, token)) = tokens.min_by(|a, b| a.1.cost.total_cmp(&b.1.cost)) else {
            return Path::default();
        };
        let steps = Vec::from_iter(self.trellis.best_steps(node));
        let cost = self.cost_offset + f64::from(token.cost);
        self.trellis.path(&self.graph, cost, steps.into_iter().rev())
    }

    /// `slacks` has one for each token.
    pub(crate) fn end(mut self, slacks: &[f32]) -> Lattice {
        let (first, beam) = (self.first_token(), self.options.lattice_beam);
        let numbers = self.trellis.prune((first as u32..).zip(slacks.iter().copied()), beam);
        let ends = numbers[first..].iter().copied().zip(slacks.iter().copied());
        Lattice::new(self.graph, self.trellis, ends, self.cost_offset, beam)
    }
}
