//! The N best distinct word strings of a lattice, exactly.
//!
//! Strings are grown backwards a word at a time, best first. Each node's best link is free, so a path's slack so far is
//! that of the best string that ends as it does. All paths with one ending are followed together, and where they meet
//! only the best goes on. This determinises just the part of the lattice that the N best need (Mohri and Riley).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::lattice::NO_LINK;
use crate::{Lattice, Path, WordId};

/// The way from a node to the end: a link, and the place of the rest of the way.
#[derive(Clone, Copy)]
struct Way {
    link: u32,
    rest: u32,
}

#[derive(Clone, Copy)]
struct Arrival {
    node: u32,
    slack: f32,
    /// Its place among the ways.
    way: u32,
}

/// A link, as seen from the node that it enters.
#[derive(Clone, Copy, Default)]
struct Entry {
    from: u32,
    slack: f32,
    /// Zero for none.
    word: u32,
    link: u32,
}

/// The lattice with its nodes numbered backwards, so that each link starts at a higher number than it ends.
struct Reversed {
    numbers: Vec<u32>,
    first_entries: Vec<u32>,
    entries: Vec<Entry>,
}

impl Reversed {
    fn new(Lattice { trellis, graph, .. }: &Lattice) -> Self {
        let count = trellis.nodes.len();
        // Only the first node has no link into it.
        let first = count.saturating_sub(1) as u32;
        let (mut numbers, mut first_entries) = (vec![first; count], vec![0; count + 1]);
        let mut next = 0;
        for link in trellis.links.iter().rev() {
            let number = &mut numbers[link.to as usize];
            *number = next.min(*number);
            next += u32::from(*number == next);
            first_entries[*number as usize] += 1;
        }
        // Each is the end of its node's entries, until they have been filled in from there.
        (0..count).for_each(|node| first_entries[node + 1] += first_entries[node]);
        let mut entries = vec![Entry::default(); trellis.links.len()];
        for (index, link) in (0..).zip(&trellis.links) {
            let place = &mut first_entries[numbers[link.to as usize] as usize];
            *place -= 1;
            entries[*place as usize] = Entry {
                from: numbers[link.from as usize],
                slack: trellis.slack(link),
                word: graph.word(link.arc).map_or(0, |WordId(word)| word),
                link: index,
            };
        }
        Self { numbers, first_entries, entries }
    }

    fn entries(&self, node: usize) -> &[Entry] {
        &self.entries[self.first_entries[node] as usize..self.first_entries[node + 1] as usize]
    }
}

/// The nodes that paths with one ending have come to, and have yet to leave.
struct Front {
    /// The bits of the least slack, which sort as it does, and then its way.
    best: Vec<u64>,
    set: Vec<u64>,
    /// No bit is set outside these words of the set.
    lowest: usize,
    highest: usize,
}

impl Front {
    fn new(nodes: usize) -> Self {
        let (best, set) = (vec![u64::MAX; nodes], vec![0; nodes / 64 + 1]);
        Self { best, set, lowest: usize::MAX, highest: 0 }
    }

    #[inline]
    fn add(&mut self, Arrival { node, slack, way }: Arrival) {
        let (best, word) = (&mut self.best[node as usize], node as usize / 64);
        *best = (*best).min(u64::from(slack.abs().to_bits()) << 32 | u64::from(way));
        self.set[word] |= 1 << (node % 64);
        self.highest = self.highest.max(word);
    }

    #[inline]
    fn pop_first(&mut self) -> Option<Arrival> {
        let Some(word) = (self.lowest..self.highest + 1).find(|&word| self.set[word] != 0) else {
            (self.lowest, self.highest) = (usize::MAX, 0);
            return None;
        };
        let node = 64 * word as u32 + self.set[word].trailing_zeros();
        self.set[word] &= self.set[word] - 1;
        self.lowest = word;
        let best = std::mem::replace(&mut self.best[node as usize], u64::MAX);
        Some(Arrival { node, slack: f32::from_bits((best >> 32) as u32), way: best as u32 })
    }
}

/// The last words of some strings.
enum Ending {
    /// With where its paths have come to.
    Open(Vec<Arrival>),
    /// A whole string.
    Closed(u32),
}

struct Enumeration {
    lattice: Reversed,
    front: Front,
    ways: Vec<Way>,
    /// By slack, whose bits sort as it does. Ties go to the latest, which finishes a string before its equals.
    queue: BinaryHeap<(Reverse<u32>, usize)>,
    endings: Vec<Option<Ending>>,
    /// The slacks of the best strings that are known to exist, and how many are wanted.
    known: BinaryHeap<u32>,
    count: usize,
    /// No string with more slack is wanted.
    bound: f32,
}

impl Enumeration {
    /// An ending is a new string unless it `inherits` that of the shorter ending.
    fn offer(&mut self, slack: f32, ending: Ending, inherits: bool) {
        self.queue.push((Reverse(slack.abs().to_bits()), self.endings.len()));
        self.endings.push(Some(ending));
        self.known.extend((!inherits).then_some(slack.abs().to_bits()));
        if self.known.len() > self.count {
            self.known.pop();
        }
        if let Some(&worst) = self.known.peek().filter(|_| self.known.len() == self.count) {
            self.bound = self.bound.min(f32::from_bits(worst));
        }
    }

    /// Follows an ending's paths back to the word before it, or to the start.
    fn lengthen(&mut self, arrivals: Vec<Arrival>) {
        let (mut crossings, mut longer) = (Vec::new(), Vec::new());
        let Self { ref lattice, ref mut front, ref mut ways, bound, .. } = *self;
        for arrival in arrivals.into_iter().filter(|it| it.slack <= bound) {
            front.add(arrival);
            front.lowest = front.lowest.min(arrival.node as usize / 64);
        }
        while let Some(Arrival { node, slack, way: rest }) = front.pop_first() {
            let entries = lattice.entries(node as usize);
            if entries.is_empty() {
                longer.push((slack, Ending::Closed(rest)));
            }
            for entry in entries.iter().filter(|it| slack + it.slack <= bound) {
                let arrival = Arrival {
                    node: entry.from,
                    slack: slack + entry.slack,
                    way: ways.len() as u32,
                };
                ways.push(Way { link: entry.link, rest });
                match entry.word {
                    0 => front.add(arrival),
                    word => crossings.push((word, arrival)),
                }
            }
        }
        crossings.sort_by_key(|&(word, _)| word);
        longer.extend(crossings.chunk_by(|a, b| a.0 == b.0).map(|own| {
            let arrivals = Vec::from_iter(own.iter().map(|&(_, arrival)| arrival));
            (arrivals.iter().map(|it| it.slack).fold(f32::MAX, f32::min), Ending::Open(arrivals))
        }));
        longer.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (place, (slack, ending)) in longer.into_iter().enumerate() {
            self.offer(slack, ending, place == 0);
        }
    }

    /// The next best string's slack and path.
    fn next(&mut self) -> Option<(f32, u32)> {
        loop {
            let (Reverse(slack), ending) = self.queue.pop()?;
            match self.endings[ending].take()? {
                Ending::Open(arrivals) => self.lengthen(arrivals),
                Ending::Closed(way) => return Some((f32::from_bits(slack), way)),
            }
        }
    }
}

impl Lattice {
    /// The best path of each of the `count` best word strings, best first.
    pub fn best_paths(&self, count: usize) -> Vec<Path> {
        let (lattice, nodes) = (Reversed::new(self), self.trellis.nodes.len());
        let end = |&(node, slack): &(u32, f32)| Arrival {
            node: lattice.numbers[node as usize],
            slack,
            way: 0,
        };
        let ends = Ending::Open(self.ends.iter().map(end).collect());
        let (mut ways, (queue, endings, known)) =
            (Vec::with_capacity(8 * nodes), Default::default());
        ways.push(Way { link: NO_LINK, rest: 0 });
        let (front, bound) = (Front::new(nodes), self.beam);
        let mut strings = Enumeration { lattice, front, ways, queue, endings, known, count, bound };
        strings.offer(0.0, ends, false);
        let path = |_| {
            let (slack, way) = strings.next()?;
            let way_at = |place: u32| strings.ways.get(place as usize);
            let ways = std::iter::successors(way_at(way), |it| way_at(it.rest));
            let links = ways.map_while(|it| self.trellis.links.get(it.link as usize));
            let steps = links.map(|link| self.trellis.step(link));
            Some(self.trellis.path(&self.graph, self.best_cost + f64::from(slack), steps))
        };
        (0..count).map_while(path).collect()
    }
}
