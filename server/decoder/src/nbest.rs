//! The N best distinct word strings of a lattice, exactly.
//!
//! Paths are grown backwards, best first. Each node's best link is free, so a path is the best one plus
//! some detours, and its cost is the sum of their slacks (Eppstein). A path that reaches a node with
//! the same words after it as an earlier one can only repeat that one's strings, and is dropped. This
//! determinises just the part of the lattice that the N best need (Mohri and Riley).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::lattice::{Link, NO_LINK};
use crate::{Lattice, Path, WordId};

/// A walk along best links, begun at an end of the lattice or by a detour from an earlier walk.
#[derive(Clone, Copy)]
struct Walk {
    node: u32,
    slack: f32,
    /// Names the words between `node` and the end, apart from that of the detour's own link.
    suffix: u32,
    /// The earlier walk, and the link by which this one leaves it.
    detour: Option<(u32, u32)>,
}

struct Enumeration<'a> {
    lattice: &'a Lattice,
    /// The links that are not their node's best, as one chained list for each node.
    first_detour: Vec<u32>,
    next_detour: Vec<u32>,
    walks: Vec<Walk>,
    /// Ties go to the earliest node, which finishes a path before starting on its equals.
    queue: BinaryHeap<Reverse<(u32, u32, u32)>>,
    suffixes: FxHashMap<(u32, WordId), u32>,
    visited: FxHashSet<(u32, u32)>,
}

impl<'a> Enumeration<'a> {
    fn new(lattice: &'a Lattice) -> Self {
        let trellis = &lattice.trellis;
        let mut first_detour = vec![NO_LINK; trellis.nodes.len()];
        let chain = |(index, link): (u32, &Link)| match trellis.nodes[link.to as usize].best_link
            == index
        {
            true => NO_LINK,
            false => std::mem::replace(&mut first_detour[link.to as usize], index),
        };
        let next_detour = (0..).zip(&trellis.links).map(chain).collect();
        let (walks, queue, suffixes, visited) = Default::default();
        let mut enumeration =
            Self { lattice, first_detour, next_detour, walks, queue, suffixes, visited };
        lattice.ends.iter().for_each(|&(node, slack)| {
            enumeration.offer(Walk { node, slack, suffix: 0, detour: None })
        });
        enumeration
    }

    fn offer(&mut self, walk: Walk) {
        if walk.slack <= self.lattice.beam {
            // The bits of floats that are not negative sort as the floats do.
            self.queue.push(Reverse((
                walk.slack.abs().to_bits(),
                walk.node,
                self.walks.len() as u32,
            )));
            self.walks.push(walk);
        }
    }

    fn prepend(&mut self, link: &Link, suffix: u32) -> u32 {
        let fresh = self.suffixes.len() as u32 + 1;
        self.lattice
            .graph
            .word(link.arc)
            .map_or(suffix, |word| *self.suffixes.entry((suffix, word)).or_insert(fresh))
    }

    /// Follows a walk, offering its detours. True if it reaches the start, and so is a new string.
    fn follow(&mut self, id: u32) -> bool {
        let trellis = &self.lattice.trellis;
        let Walk { mut node, slack, mut suffix, detour } = self.walks[id as usize];
        if let Some((_, link)) = detour {
            suffix = self.prepend(&trellis.links[link as usize], suffix);
        }
        while self.visited.insert((node, suffix)) {
            let mut index = self.first_detour[node as usize];
            while let Some(link) = trellis.links.get(index as usize) {
                self.offer(Walk {
                    node: link.from,
                    slack: slack + trellis.slack(link),
                    suffix,
                    detour: Some((id, index)),
                });
                index = self.next_detour[index as usize];
            }
            let Some(link) = trellis.best_links(node).next() else { return true };
            (node, suffix) = (link.from, self.prepend(link, suffix));
        }
        false
    }

    fn path(&self, id: u32) -> Path {
        let trellis = &self.lattice.trellis;
        let walks = std::iter::successors(Some(self.walks[id as usize]), |walk| {
            walk.detour.map(|(earlier, _)| self.walks[earlier as usize])
        });
        let mut from_the_end: Vec<Walk> = walks.collect();
        from_the_end.reverse();
        let mut links = Vec::new();
        for (place, walk) in from_the_end.iter().enumerate() {
            let detour = from_the_end.get(place + 1).and_then(|next| next.detour);
            let detour = detour.map(|(_, link)| &trellis.links[link as usize]);
            let followed = trellis
                .best_links(walk.node)
                .take_while(|link| detour.is_none_or(|detour| detour.to != link.to));
            links.extend(followed.chain(detour));
        }
        let cost = self.lattice.best_cost + f64::from(self.walks[id as usize].slack);
        trellis.path(&self.lattice.graph, cost, links)
    }
}

impl Lattice {
    /// The best path of each of the `count` best word strings, best first.
    pub fn best_paths(&self, count: usize) -> Vec<Path> {
        let mut enumeration = Enumeration::new(self);
        let mut paths = Vec::new();
        while paths.len() < count
            && let Some(Reverse((_, _, id))) = enumeration.queue.pop()
        {
            if enumeration.follow(id) {
                paths.push(enumeration.path(id));
            }
        }
        paths
    }
}
