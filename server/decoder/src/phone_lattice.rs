//! A lattice whose arcs are whole phones, for discriminative training (Povey, 2003).
//!
//! Each arc keeps the states and times that the search gave it. So another model need only score the cells, the pairs
//! of a frame and a pdf, that some arc uses.

use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use otolith_acoustic::{PdfId, Transitions};
use otolith_wfst::Semiring;
use rustc_hash::FxHashMap;

use crate::lattice::{Link, NO_LINK};
use crate::{Frame, Lattice, PhoneSpan};

/// Some frames in one pdf.
type Stay = (PdfId, Range<u32>);

struct PhoneArc {
    from: u32,
    to: u32,
    graph_cost: f32,
    accuracy: f32,
    /// Where its stretches end, and the next arc's begin.
    end: u32,
}

pub struct PhoneLattice {
    /// All arcs out of a node come before any into it. Paths start at node 0.
    arcs: Vec<PhoneArc>,
    /// For each node, the graph's cost of ending there.
    endings: Vec<f32>,
    /// Runs of cells.
    stretches: Vec<Range<u32>>,
    /// The cells, in order of pdf and then of frame.
    frames: Vec<Stay>,
}

/// What a criterion makes of a lattice.
pub struct Occupancies {
    pub value: f64,
    /// For each cell, the derivative of that value by its scaled log-likelihood.
    pub weights: Vec<f32>,
}

/// Finds the phones that end at a node of the search.
struct Tracer<'a> {
    lattice: &'a Lattice,
    transitions: &'a Transitions,
    /// For each node, the last link into it; and for each link, the one before it into the same node.
    last_links: Vec<u32>,
    earlier_links: Vec<u32>,
    /// The nodes that lead to the present end, each with its least slack on the way and its first link there.
    onward: FxHashMap<u32, (f32, u32)>,
}

impl Tracer<'_> {
    fn links_into(&self, node: u32) -> impl Iterator<Item = u32> {
        let some = |link: u32| Some(link).filter(|&link| link != NO_LINK);
        std::iter::successors(some(self.last_links[node as usize]), move |&it| {
            some(self.earlier_links[it as usize])
        })
    }

    /// The first link of each phone, with the phone's slack. Of those that take one arc of the graph at different
    /// times, only the best is kept.
    fn starts(&mut self, end: u32, room: f32) -> Vec<(u32, f32)> {
        let (Lattice { graph, trellis, .. }, mut starts) = (self.lattice, Vec::<(u32, f32)>::new());
        self.onward.clear();
        self.onward.insert(end, (0.0, NO_LINK));
        // Later links come first, so a node is settled before any link into it is tried.
        let mut pending = BinaryHeap::from_iter(self.links_into(end));
        while let Some(index) = pending.pop() {
            let link = &trellis.links[index as usize];
            let slack = self.onward[&link.to].0 + trellis.slack(link);
            let step = graph.transition(link.arc).map(|id| &self.transitions[id]);
            if slack > room {
                continue;
            } else if step.is_some_and(|step| step.from == 0 && !step.is_self_loop()) {
                match starts.iter_mut().find(|it| trellis.links[it.0 as usize].arc == link.arc) {
                    Some(known) if slack < known.1 => *known = (index, slack),
                    Some(_) => {}
                    None => starts.push((index, slack)),
                }
                continue;
            }
            match self.onward.entry(link.from) {
                Entry::Occupied(mut known) if slack < known.get().0 => {
                    _ = known.insert((slack, index))
                }
                Entry::Occupied(_) => {}
                Entry::Vacant(new) => {
                    new.insert((slack, index));
                    pending.extend(self.links_into(link.from));
                }
            }
        }
        // Epsilons may come before the first phone.
        starts.extend(self.onward.get(&0).filter(|_| end != 0).map(|&(slack, link)| (link, slack)));
        starts
    }

    fn links_from(&self, first: u32) -> impl Iterator<Item = &Link> {
        let link = |index: u32| self.lattice.trellis.links.get(index as usize);
        std::iter::successors(link(first), move |it| link(self.onward[&it.to].1))
    }
}

/// Merges the frames of each pdf, and turns each stretch into its cells.
fn number_cells(stretches: &[Stay]) -> (Vec<Stay>, Vec<Range<u32>>) {
    let mut order = Vec::from_iter(0..stretches.len());
    order.sort_unstable_by_key(|&at| (stretches[at].0, stretches[at].1.start));
    let (mut merged, mut cells) = (Vec::<Stay>::new(), vec![0..0; order.len()]);
    let mut count = 0;
    for at in order {
        let (pdf, own) = &stretches[at];
        if merged.last().is_none_or(|last| last.0 != *pdf || last.1.end < own.start) {
            merged.push((*pdf, own.start..own.start));
        }
        let last = &mut merged.last_mut().expect("one was just added").1;
        (count, last.end) = (count + own.end.saturating_sub(last.end), last.end.max(own.end));
        cells[at] = count - (last.end - own.start)..count - (last.end - own.end);
    }
    merged.shrink_to_fit();
    (merged, cells)
}

impl Lattice {
    /// The paths within `beam` of the best, from a search with no durations. No HMM may return to its first state.
    /// `accuracy` says how right a phone is.
    pub fn phones(
        &self,
        transitions: &Transitions,
        beam: f32,
        accuracy: impl Fn(PhoneSpan) -> f32,
    ) -> PhoneLattice {
        let (nodes, links) = (&self.trellis.nodes, &self.trellis.links);
        let (mut last_links, mut frames) = (vec![NO_LINK; nodes.len()], vec![0; nodes.len()]);
        let chain = |(index, link): (u32, &Link)| {
            let takes_frame = self.graph.transition(link.arc).is_some();
            frames[link.to as usize] = frames[link.from as usize] + u32::from(takes_frame);
            std::mem::replace(&mut last_links[link.to as usize], index)
        };
        let earlier_links = (0..).zip(links).map(chain).collect();
        let mut tracer = Tracer {
            lattice: self,
            transitions,
            last_links,
            earlier_links,
            onward: FxHashMap::default(),
        };

        // Each node between phones gets a number, and its least slack to an end.
        let (mut known, mut pending) = (FxHashMap::from_iter([(0, (0, 0.0))]), BinaryHeap::new());
        let (mut endings, mut arcs, mut stretches) = (vec![f32::INFINITY], Vec::new(), Vec::new());
        for &(node, slack) in self.ends.iter().filter(|end| end.0 != 0 && end.1 <= beam) {
            known.insert(node, (endings.len() as u32, slack));
            endings.push(slack - nodes[node as usize].cost);
            pending.push((tracer.last_links[node as usize], node));
        }
        while let Some((_, end)) = pending.pop() {
            let (to, ahead) = known[&end];
            for (first, slack) in tracer.starts(end, (beam - ahead).max(0.0)) {
                let (node, start) = (links[first as usize].from, stretches.len());
                let from = known.entry(node).or_insert_with(|| {
                    pending.push((tracer.last_links[node as usize], node));
                    endings.push(f32::INFINITY);
                    (endings.len() as u32 - 1, f32::INFINITY)
                });
                from.1 = f32::min(from.1, ahead + slack);
                let (mut graph_cost, mut phone) = (0.0, None);
                for link in tracer.links_from(first) {
                    graph_cost += self.graph.arc(link.arc).weight;
                    let Some(step) = self.graph.transition(link.arc).map(|id| &transitions[id])
                    else {
                        continue;
                    };
                    let (frame, own): (u32, &mut [Stay]) =
                        (frames[link.from as usize], &mut stretches[start..]);
                    match own.last_mut().filter(|last| last.0 == step.pdf) {
                        Some(last) => last.1.end += 1,
                        None => stretches.push((step.pdf, frame..frame + 1)),
                    }
                    phone = Some(step.phone);
                }
                let [start, end] = [node, end].map(|it| Frame(frames[it as usize]));
                let accuracy = phone.map_or(0.0, |phone| accuracy(PhoneSpan { phone, start, end }));
                arcs.push(PhoneArc {
                    from: from.0,
                    to,
                    graph_cost,
                    accuracy,
                    end: stretches.len() as u32,
                });
            }
        }
        let (frames, stretches) = number_cells(&stretches);
        arcs.shrink_to_fit();
        PhoneLattice { arcs, endings, stretches, frames }
    }
}

/// The cost of some paths together, and their mean accuracy.
type Paths = (f64, f64);

const NO_PATH: Paths = (f64::INFINITY, 0.0);

fn merge(a: Paths, b: Paths) -> Paths {
    let cost = Semiring::Log.plus(a.0, b.0);
    if cost.is_finite() { (cost, a.1 + (cost - b.0).exp() * (b.1 - a.1)) } else { NO_PATH }
}

fn cheaper(a: Paths, b: Paths) -> Paths {
    if b.0 < a.0 { b } else { a }
}

impl PhoneLattice {
    pub fn arc_count(&self) -> usize {
        self.arcs.len()
    }

    /// Every `scores` has the scaled log-likelihood of each of these.
    pub fn cells(&self) -> impl Iterator<Item = (PdfId, usize)> {
        self.frames
            .iter()
            .flat_map(|(pdf, frames)| frames.clone().map(|frame| (*pdf, frame as usize)))
    }

    fn stretches_of(&self, arc: usize) -> &[Range<u32>] {
        let start = arc.checked_sub(1).map_or(0, |before| self.arcs[before].end);
        &self.stretches[start as usize..self.arcs[arc].end as usize]
    }

    /// With `boost` added for each phone that is right.
    fn costs(&self, scores: &[f32], boost: f32) -> Vec<f64> {
        let mut sums = vec![0.0; scores.len() + 1];
        scores
            .iter()
            .enumerate()
            .for_each(|(at, &score)| sums[at + 1] = sums[at] + f64::from(score));
        let cost = |(at, arc): (usize, &PhoneArc)| {
            let own = self
                .stretches_of(at)
                .iter()
                .map(|it| sums[it.end as usize] - sums[it.start as usize]);
            f64::from(arc.graph_cost + boost * arc.accuracy) - own.sum::<f64>()
        };
        self.arcs.iter().enumerate().map(cost).collect()
    }

    /// From each node to the end.
    fn ahead(&self, costs: &[f64], combine: fn(Paths, Paths) -> Paths) -> Vec<Paths> {
        let mut ahead = Vec::from_iter(self.endings.iter().map(|&cost| (f64::from(cost), 0.0)));
        for (arc, cost) in self.arcs.iter().zip(costs) {
            let (rest, own) = (ahead[arc.to as usize], &mut ahead[arc.from as usize]);
            *own = combine(*own, (rest.0 + cost, rest.1 + f64::from(arc.accuracy)));
        }
        ahead
    }

    /// Gives all paths, and each cell's sum of the `weight` of its arcs. That takes an arc's posterior, and how much more
    /// accurate its paths are than all.
    fn spread(&self, scores: &[f32], boost: f32, weight: fn(f64, f64) -> f64) -> (Paths, Vec<f32>) {
        let costs = self.costs(scores, boost);
        let (ahead, mut behind) = (self.ahead(&costs, merge), vec![NO_PATH; self.endings.len()]);
        let (all, mut changes) = (ahead[0], vec![0.0; scores.len() + 1]);
        behind[0] = (0.0, 0.0);
        for (at, arc) in self.arcs.iter().enumerate().rev() {
            let (before, after) = (behind[arc.from as usize], ahead[arc.to as usize]);
            let through = (before.0 + costs[at], before.1 + f64::from(arc.accuracy));
            behind[arc.to as usize] = merge(behind[arc.to as usize], through);
            let weight = weight((all.0 - through.0 - after.0).exp(), through.1 + after.1 - all.1);
            for cells in self.stretches_of(at) {
                changes[cells.start as usize] += weight;
                changes[cells.end as usize] -= weight;
            }
        }
        let sums = changes[..scores.len()].iter().scan(0.0, |sum, change| {
            *sum += change;
            Some(*sum as f32)
        });
        (all, sums.collect())
    }

    /// MPE: the accuracy of a path, on average.
    pub fn expected_accuracy(&self, scores: &[f32]) -> Occupancies {
        let (all, weights) = self.spread(scores, 0.0, |posterior, lead| posterior * lead);
        Occupancies { value: all.1, weights }
    }

    /// MMI's denominator: the log-likelihood of all paths, each less `boost` times its accuracy, apart from a constant.
    /// The weights are posteriors.
    pub fn log_likelihood(&self, scores: &[f32], boost: f32) -> Occupancies {
        let (all, weights) = self.spread(scores, boost, |posterior, _| posterior);
        Occupancies { value: -all.0, weights }
    }

    /// The accuracy of the best path.
    pub fn best_accuracy(&self, scores: &[f32]) -> f64 {
        self.ahead(&self.costs(scores, 0.0), cheaper)[0].1
    }
}
