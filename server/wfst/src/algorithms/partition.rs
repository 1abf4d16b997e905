//! A partition of the numbers below some count, which can be refined in time that follows the marks.

use std::ops::Range;

pub(super) struct Partition {
    /// Each set's members lie together, the marked ones first.
    members: Vec<u32>,
    /// For each number, its place in `members` and its set.
    places: Vec<(u32, u32)>,
    /// For each set, its places and how many of its members are marked.
    sets: Vec<(Range<u32>, u32)>,
    touched: Vec<u32>,
}

impl Partition {
    /// Numbers with equal keys share a set.
    pub(super) fn by_key<K: Ord + Copy>(keys: impl Iterator<Item = K>) -> Self {
        let mut sorted: Vec<(K, u32)> = keys.zip(0..).collect();
        sorted.sort_unstable();
        let (mut members, mut sets) = (Vec::with_capacity(sorted.len()), Vec::new());
        let mut places = vec![(0, 0); sorted.len()];
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            let first = members.len() as u32;
            for &(_, member) in run {
                places[member as usize] = (members.len() as u32, sets.len() as u32);
                members.push(member);
            }
            sets.push((first..members.len() as u32, 0));
        }
        Self { members, places, sets, touched: Vec::new() }
    }

    pub(super) fn set_count(&self) -> usize {
        self.sets.len()
    }

    pub(super) fn set_of(&self, member: u32) -> u32 {
        self.places[member as usize].1
    }

    pub(super) fn members(&self, set: usize) -> &[u32] {
        let Range { start, end } = self.sets[set].0;
        &self.members[start as usize..end as usize]
    }

    /// A member may be marked once between splits.
    pub(super) fn mark(&mut self, member: u32) {
        let (place, set) = self.places[member as usize];
        let (range, marked) = &mut self.sets[set as usize];
        if range.len() == 1 {
            return;
        }
        let front = range.start + *marked;
        self.members.swap(place as usize, front as usize);
        self.places[self.members[place as usize] as usize].0 = place;
        self.places[member as usize].0 = front;
        if *marked == 0 {
            self.touched.push(set);
        }
        *marked += 1;
    }

    /// Parts the marked members of each set from the rest. The smaller part becomes a new, last set.
    pub(super) fn split(&mut self) {
        while let Some(set) = self.touched.pop() {
            let (range, marked) = &mut self.sets[set as usize];
            let middle = range.start + std::mem::take(marked);
            let (front, back) = (range.start..middle, middle..range.end);
            let (small, large) =
                if front.len() <= back.len() { (front, back) } else { (back, front) };
            *range = large;
            if !small.is_empty() {
                let number = self.sets.len() as u32;
                small.clone().for_each(|place| {
                    self.places[self.members[place as usize] as usize].1 = number
                });
                self.sets.push((small, 0));
            }
        }
    }
}
