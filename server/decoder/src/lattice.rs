//! The record of a search: a node for each state at each frame, and a link for each arc taken.
//!
//! Links are appended so that all those into a node come before any out of it. One backward scan of a
//! flat array can therefore prune the lattice, with no pointer to chase and nothing to free.

use std::sync::Arc;

use otolith_acoustic::TransitionId;
use otolith_wfst::Semiring;

use crate::extremes::lesser;
use crate::{Frame, Graph, Occupancy, WordId};

pub(crate) const NO_LINK: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(crate) struct Node {
    /// The cost of the best path here, less an offset that all nodes of one frame share.
    pub(crate) cost: f32,
    /// The last link of that path. Only the first node has none.
    pub(crate) best_link: u32,
}

impl Node {
    pub(crate) const UNREACHED: Self = Self { cost: f32::INFINITY, best_link: NO_LINK };
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Link {
    pub(crate) from: u32,
    pub(crate) to: u32,
    pub(crate) arc: u32,
    /// The cost of the best path into `to` that ends with this link.
    pub(crate) cost: f32,
}

/// An arc of a path, with the path's cost before and after it.
pub(crate) type Step = (u32, f32, f32);

#[derive(Default)]
pub(crate) struct Trellis {
    pub(crate) nodes: Vec<Node>,
    pub(crate) links: Vec<Link>,
    /// For each frame, what was taken off the costs of the nodes before it.
    pub(crate) offsets: Vec<f32>,
}

impl Trellis {
    pub(crate) fn held_bytes(&self) -> usize {
        size_of::<Node>() * self.nodes.capacity()
            + size_of::<Link>() * self.links.capacity()
            + size_of::<f32>() * self.offsets.capacity()
    }

    /// How much worse it is to come by this link than by the best one.
    pub(crate) fn slack(&self, link: &Link) -> f32 {
        link.cost - self.nodes[link.to as usize].cost
    }

    pub(crate) fn step(&self, link: &Link) -> Step {
        (link.arc, self.nodes[link.from as usize].cost, link.cost)
    }

    /// Those of the best path into `node`, last first.
    pub(crate) fn best_steps(&self, node: u32) -> impl Iterator<Item = Step> {
        let into = |node: u32| self.links.get(self.nodes[node as usize].best_link as usize);
        std::iter::successors(into(node), move |link| into(link.from)).map(|link| self.step(link))
    }

    pub(crate) fn path(&self, graph: &Graph, cost: f64, steps: impl Iterator<Item = Step>) -> Path {
        let frames = self.offsets.len();
        let (transitions, frame_costs) = (Vec::with_capacity(frames), Vec::with_capacity(frames));
        let mut path = Path { cost, transitions, frame_costs, words: Vec::new() };
        for (arc, before, after) in steps {
            let frame = path.transitions.len();
            if path.follow(graph, arc) {
                path.frame_costs
                    .push(after - (before - self.offsets[frame]) - graph.arc(arc).weight);
            }
        }
        path
    }

    /// Keeps what lies on a path within `beam`. `ends` are the nodes at which a path may end, each with its slack.
    /// Nodes keep their order, and the new number of each is returned.
    pub(crate) fn prune(&mut self, ends: impl Iterator<Item = (u32, f32)>, beam: f32) -> Vec<u32> {
        let beam = beam.min(f32::MAX);
        let mut slacks = vec![f32::INFINITY; self.nodes.len()];
        ends.for_each(|(node, slack)| slacks[node as usize] = slack);
        let (nodes, links) = (&mut self.nodes[..], &mut self.links[..]);
        let mut kept = links.len();
        // Which links stay cannot be predicted, so all are treated alike.
        for index in (0..links.len()).rev() {
            let link = links[index];
            let slack = slacks[link.to as usize] + (link.cost - nodes[link.to as usize].cost);
            let from = &mut slacks[link.from as usize];
            *from = lesser(*from, slack);
            links[kept - 1] = link;
            kept -= usize::from(slack <= beam);
        }
        self.links.drain(..kept);

        let mut count = 0;
        let renumber = |(old, slack): (usize, f32)| {
            let number = count as u32;
            nodes[count] = Node { cost: nodes[old].cost, best_link: NO_LINK };
            count += usize::from(slack <= beam);
            number
        };
        let numbers = Vec::from_iter(slacks.into_iter().enumerate().map(renumber));
        self.nodes.truncate(count);
        // Going backwards, the earliest of equal links wins, as it does in the search.
        for (index, link) in self.links.iter_mut().enumerate().rev() {
            (link.from, link.to) = (numbers[link.from as usize], numbers[link.to as usize]);
            let node = &mut self.nodes[link.to as usize];
            node.best_link = std::hint::select_unpredictable(
                link.cost == node.cost,
                index as u32,
                node.best_link,
            );
        }
        numbers
    }
}

/// One way through the graph.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    pub cost: f64,
    /// One for each frame.
    pub transitions: Vec<TransitionId>,
    /// For each frame, its cost apart from the graph's weights: the scaled score, and any duration's.
    pub frame_costs: Vec<f32>,
    /// Each word with the frame at which the graph gave its label, which is only near the word itself.
    pub words: Vec<(WordId, Frame)>,
}

impl Path {
    /// Adds an arc's labels, and tells whether it takes a frame.
    #[inline]
    pub(crate) fn follow(&mut self, graph: &Graph, arc: u32) -> bool {
        if let Some(word) = graph.word(arc) {
            self.words.push((word, Frame(self.transitions.len() as u32)));
        }
        let Some(transition) = graph.transition(arc) else { return false };
        self.transitions.push(transition);
        true
    }
}

/// All paths of a finished search that are within the lattice beam of the best.
pub struct Lattice {
    pub(crate) graph: Arc<Graph>,
    pub(crate) trellis: Trellis,
    /// The nodes at which a path may end, each with its slack.
    pub(crate) ends: Vec<(u32, f32)>,
    pub(crate) best_cost: f64,
    pub(crate) beam: f32,
    pub(crate) complete: bool,
}

impl Lattice {
    /// A complete one, whose best path costs `best_cost`. Of the `ends`, it takes those within the beam.
    pub(crate) fn new(
        graph: Arc<Graph>,
        trellis: Trellis,
        ends: impl Iterator<Item = (u32, f32)>,
        best_cost: f64,
        beam: f32,
    ) -> Self {
        let beam = beam.min(f32::MAX);
        let ends = ends.filter(|&(_, slack)| slack <= beam).collect();
        Self { graph, trellis, ends, best_cost, beam, complete: true }
    }

    /// The share of all paths that take each link that has a frame, in order of frame. A transition may come twice.
    pub fn occupancies(&self) -> Vec<Occupancy> {
        let (Trellis { nodes, links, .. }, sum) = (&self.trellis, |a, b| Semiring::Log.plus(a, b));
        let slack = |link| f64::from(self.trellis.slack(link));
        let (mut behind, mut frames) = (vec![f64::INFINITY; nodes.len()], vec![0; nodes.len()]);
        let mut ahead = behind.clone();
        behind.iter_mut().take(1).for_each(|start| *start = 0.0);
        for link in links {
            let (from, to) = (link.from as usize, link.to as usize);
            behind[to] = sum(behind[to], behind[from] + slack(link));
            frames[to] = frames[from] + usize::from(self.graph.transition(link.arc).is_some());
        }
        self.ends.iter().for_each(|&(node, slack)| ahead[node as usize] = slack.into());
        let total = behind.iter().zip(&ahead).map(|(a, b)| a + b).fold(f64::INFINITY, sum);
        let mut shares = Vec::new();
        for link in links.iter().rev() {
            let (from, rest) = (link.from as usize, slack(link) + ahead[link.to as usize]);
            ahead[from] = sum(ahead[from], rest);
            let weight = (total - behind[from] - rest).exp() as f32;
            let occupancy =
                |transition| Occupancy { frame: frames[from] as u32, transition, weight };
            shares.extend(self.graph.transition(link.arc).map(occupancy));
        }
        shares.sort_by_key(|it| it.frame);
        shares
    }

    /// False if no path reached a final state, so that the paths stop wherever the audio did.
    pub fn is_complete(&self) -> bool {
        self.complete
    }
}
