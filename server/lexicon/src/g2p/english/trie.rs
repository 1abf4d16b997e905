//! A back-off n-gram model in three bytes an n-gram, searched where it lies.

use std::ops::Range;

use crate::ngram::partition_point;

pub(super) const ORDER: usize = 8;
pub(super) const LABEL_BITS: u32 = 10;
/// Stands before and after a word.
pub(super) const EDGE: u16 = 0;

/// The steps in which base-10 logarithms are stored.
const COST_STEP: f32 = 0.05;
const BACKOFF_STEP: f32 = 0.05;

/// From the lowest bit: the label, 7 bits of cost, 6 of back-off cost plus one or else 0 for a
/// leaf, and a bit that marks the last child. Nodes lie breadth first, from the root.
#[derive(Clone, Copy)]
pub(super) struct Node(u32);

impl Node {
    pub(super) fn pack(label: u16, cost: f32, backoff: Option<f32>, is_last: bool) -> [u8; 3] {
        let cost = ((cost / COST_STEP).round() as u32).min(127);
        let backoff = backoff.map_or(0, |cost| ((cost / BACKOFF_STEP).round() as u32).min(62) + 1);
        let bits = u32::from(label) | cost << 10 | backoff << 17 | u32::from(is_last) << 23;
        let [low, middle, high, _] = bits.to_le_bytes();
        [low, middle, high]
    }

    fn unpack([low, middle, high]: [u8; 3]) -> Self {
        Self(u32::from_le_bytes([low, middle, high, 0]))
    }

    fn label(self) -> u16 {
        (self.0 & 1023) as u16
    }

    fn cost(self) -> f32 {
        (self.0 >> 10 & 127) as f32 * COST_STEP
    }

    fn backoff(self) -> Option<f32> {
        (self.0 >> 17 & 63).checked_sub(1).map(|steps| steps as f32 * BACKOFF_STEP)
    }

    fn is_last(self) -> bool {
        self.0 >> 23 == 1
    }
}

/// The nodes of the last one, two and more labels, with 0 where the model has none.
pub(super) type History = [u32; ORDER];

pub(super) struct Trie<'a> {
    nodes: &'a [[u8; 3]],
    /// A node's children end where the next node's start.
    first_child: Vec<u32>,
}

impl<'a> Trie<'a> {
    pub(super) fn new(nodes: &'a [[u8; 3]]) -> Self {
        // Both passes are free of branches, which would be mispredicted half the time.
        let (mut family_starts, mut families) = (vec![0; nodes.len() + 1], 0);
        for (next, &node) in (1..).zip(nodes) {
            family_starts[families] = next;
            families += usize::from(Node::unpack(node).is_last());
        }
        let (mut first_child, mut parents) = (Vec::with_capacity(nodes.len() + 1), 0);
        for &node in nodes {
            first_child.push(family_starts[parents]);
            parents += usize::from(Node::unpack(node).backoff().is_some());
        }
        first_child.push(nodes.len() as u32);
        Self { nodes, first_child }
    }

    pub(super) fn start(&self) -> History {
        self.step(&[0; ORDER], EDGE).1
    }

    /// Minus the base-10 logarithm of a whole word's probability.
    pub(super) fn cost(&self, labels: impl Iterator<Item = u16>) -> f32 {
        let add = |(total, history): (f32, History), label| {
            let (cost, history) = self.step(&history, label);
            (total + cost, history)
        };
        labels.chain([EDGE]).fold((0.0, self.start()), add).0
    }

    fn step(&self, history: &History, label: u16) -> (f32, History) {
        let mut next = [(0.0, [0; ORDER])];
        self.expand(history, label, &mut next);
        next[0]
    }

    /// Fills `next` with the cost and the new history of each label from `first` on.
    pub(super) fn expand(&self, history: &History, first: u16, next: &mut [(f32, History)]) {
        next.fill((f32::INFINITY, [0; ORDER]));
        let known = history[..ORDER - 1].iter().take_while(|&&node| node != 0).count();
        let mut backoff = 0.0;
        for length in (0..=known).rev() {
            let parent = if length == 0 { 0 } else { history[length - 1] as usize };
            let children = self.children(parent);
            let start = partition_point(children.clone(), |child| self.node(child).label() < first);
            for child in start..children.end {
                let node = self.node(child);
                let Some((cost, history)) = next.get_mut(usize::from(node.label() - first)) else {
                    break;
                };
                history[length] = child as u32;
                if cost.is_infinite() {
                    *cost = backoff + node.cost();
                }
            }
            backoff += self.node(parent).backoff().unwrap_or(0.0);
        }
    }

    fn node(&self, index: usize) -> Node {
        Node::unpack(self.nodes[index])
    }

    fn children(&self, index: usize) -> Range<usize> {
        self.first_child[index] as usize..self.first_child[index + 1] as usize
    }
}
