//! Frame-synchronous Viterbi beam search.
//!
//! A frame is a few passes over flat arrays: the tokens' arcs are listed, they get their costs, and those that meet in
//! a state become one token. Then the same is done for epsilon arcs. Whether a candidate survives or is new cannot be
//! predicted, so no pass branches on it: each writes every entry, and moves its count on conditionally. The processor
//! then also has many reads of a large graph under way at once.

use std::hint::select_unpredictable;
use std::sync::Arc;

use crate::durations::{Choice, Dwell};
use crate::extremes::lesser;
use crate::lattice::{Lattice, NO_LINK, Node, Path, Trellis};
use crate::workspace::{Candidates, Workspace};
use crate::{DurationCosts, Graph, SearchOptions, pruning};

/// The lattice is pruned when it has this many times the links that the last pruning left. To save memory, a large one
/// is pruned once it has gained a half, or this many if that is more.
const LATTICE_GROWTH: usize = 4;
const MOST_NEW_LINKS: usize = 250_000;
const SMALLEST_PRUNED_LATTICE: usize = 8192;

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
            workspace.places.finder()(shared.start(), 0);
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

    pub(crate) fn held_bytes(&self) -> usize {
        self.trellis.held_bytes()
    }

    /// A frame that lies deep in a silence `is_idle`, and keeps only the best link into each of its nodes.
    pub(crate) fn advance(&mut self, log_likelihoods: &[f32], is_idle: bool) {
        if self.states.is_empty() {
            return;
        }
        let first_link = self.trellis.links.len();
        Workspace::with_frame(&self.graph.clone(), |workspace| {
            let first_earlier = self.first_token();
            let cutoff = match self.durations {
                Some(_) => self.expand::<true>(log_likelihoods, &mut workspace.candidates),
                None => self.expand::<false>(log_likelihoods, &mut workspace.candidates),
            };
            self.states.clear();
            self.recombine(workspace);
            self.count_dwells(first_earlier);
            self.follow_epsilons(workspace, cutoff);
            self.states.len()
        });
        if is_idle {
            let Trellis { nodes, links, .. } = &mut self.trellis;
            for (index, link) in (first_link as u32..).zip(&mut links[first_link..]) {
                if nodes[link.to as usize].best_link != index {
                    link.cost = f32::INFINITY;
                }
            }
        }
        if self.trellis.links.len() >= self.prune_at_links {
            // Any token may yet turn out best, so none starts with slack.
            let tokens = self.first_token() as u32..self.trellis.nodes.len() as u32;
            self.trellis.prune(tokens.map(|node| (node, 0.0)), self.options.lattice_beam);
            let kept = self.trellis.links.len();
            self.prune_at_links = (LATTICE_GROWTH * kept)
                .clamp(SMALLEST_PRUNED_LATTICE, kept + MOST_NEW_LINKS.max(kept / 2));
        }
    }

    /// Makes a candidate of each arc that leaves a surviving token, if it is within the cutoff that this returns.
    fn expand<const TIMED: bool>(
        &mut self,
        log_likelihoods: &[f32],
        candidates: &mut Candidates,
    ) -> f32 {
        let (graph, tokens, first) = (&*self.graph, self.tokens(), self.first_token() as u32);
        let pruning::Cutoff { best: offset, cost: worst, next_beam } =
            pruning::cutoff(tokens, &self.options);
        candidates.list((first..).zip(tokens.iter().zip(&self.states)).map(
            |(from, (token, &state))| {
                let arcs = graph.emitting_ids(state);
                let end = select_unpredictable(token.cost <= worst, arcs.end, arcs.start);
                (arcs.start..end, from, token.cost - offset)
            },
        ));
        let (arcs, scale, mut lowest) = (graph.arcs(), self.options.acoustic_scale, f32::INFINITY);
        candidates.retain(|link| {
            let arc = &arcs[link.arc as usize];
            let mut cost = arc.weight - scale * log_likelihoods[arc.pdf as usize];
            if TIMED {
                let place = (link.from - first) as usize;
                let Choice { stay, leave, .. } = self.choice(place);
                cost += select_unpredictable(arc.next == self.states[place], stay, leave);
            }
            (link.to, link.cost) = (arc.next, link.cost + cost);
            lowest = lesser(lowest, link.cost);
            link.cost <= lowest + next_beam
        });
        let cutoff = (lowest + next_beam).min(f32::MAX);
        candidates.retain(|link| link.cost <= cutoff);
        self.cost_offset += f64::from(offset);
        self.trellis.offsets.push(offset);
        cutoff
    }

    /// Turns the candidates into links, and adds a token for each state that they are the first to reach.
    fn recombine(&mut self, Workspace { places, candidates, .. }: &mut Workspace) {
        let (first_node, mut count) = (self.first_token(), self.states.len());
        let (Trellis { nodes, links, .. }, candidates) = (&mut self.trellis, candidates.all());
        let first_link = links.len();
        links.extend_from_slice(candidates);
        nodes.resize(nodes.len() + candidates.len(), Node::UNREACHED);
        self.states.resize(count + candidates.len(), 0);

        let (tokens, states, mut find) =
            (&mut nodes[first_node..], &mut self.states[..], places.finder());
        for (index, link) in (first_link as u32..).zip(&mut links[first_link..]) {
            let place = find(link.to, count);
            count += usize::from(place == count);
            states[place] = link.to;
            link.to = (first_node + place) as u32;
            let token = &mut tokens[place];
            token.best_link = select_unpredictable(link.cost < token.cost, index, token.best_link);
            token.cost = lesser(token.cost, link.cost);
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
            self.dwells.push(
                match earlier.filter(|_| self.graph.emitting_ids(state).contains(&link.arc)) {
                    Some(&dwell) => durations.choice(dwell).longer,
                    None => durations.entering(self.graph.arc(link.arc).pdf),
                },
            );
        }
    }

    /// Goes by depth, so that a token's cost is settled before its arcs are followed, and each is done once.
    fn follow_epsilons(&mut self, workspace: &mut Workspace, cutoff: f32) {
        let (first, mut noted) = (self.first_token(), 0);
        for depth in 0.. {
            let (graph, Workspace { candidates, pending, .. }) = (&*self.graph, &mut *workspace);
            pending.note(graph, &self.states, noted);
            noted = self.states.len();
            let Some(places) = pending.take(depth) else { break };
            candidates.list(places.map(|place| {
                let (place, from) = (place as usize, first + place as usize);
                let cost = self.trellis.nodes[from].cost + self.choice(place).leave;
                (graph.epsilon_ids(self.states[place]), from as u32, cost)
            }));
            candidates.retain(|link| {
                let arc = graph.arc(link.arc);
                (link.to, link.cost) = (arc.next, link.cost + arc.weight);
                link.cost <= cutoff
            });
            let first_link = self.trellis.links.len();
            self.recombine(workspace);
            self.forget_dwells(first_link);
        }
    }

    /// A token whose best path now ends in one of the links from the `first` on has spent no frame in its state.
    fn forget_dwells(&mut self, first: usize) {
        let (Trellis { nodes, links, .. }, first_token) = (&self.trellis, self.first_token());
        for link in links[first..].iter().take_while(|_| self.durations.is_some()) {
            let is_new = nodes[link.to as usize].best_link as usize >= first;
            if let Some(dwell) =
                self.dwells.get_mut(link.to as usize - first_token).filter(|_| is_new)
            {
                *dwell = Dwell::default();
            }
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
