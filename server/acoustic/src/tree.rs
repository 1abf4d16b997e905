//! The decision tree that ties HMM states: from a phone in context and a pdf class to a pdf.

use crate::{AcousticError, PdfId, PhoneId};

/// The most phones that a tree may look at.
pub const WIDEST_CONTEXT: usize = 7;

/// What a node asks about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    PdfClass,
    /// A place in the window of phones.
    Phone(usize),
}

/// Children are places in the tree's list of nodes, after their parent's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TreeNode {
    /// No pdf.
    Empty,
    Leaf(PdfId),
    /// One child for each value.
    Table {
        feature: Feature,
        children: Vec<usize>,
    },
    /// The first child for the values in `yes`, which are sorted, and the second for all others.
    Question {
        feature: Feature,
        yes: Vec<u32>,
        children: [usize; 2],
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree {
    width: usize,
    centre: usize,
    nodes: Vec<TreeNode>,
}

impl Tree {
    /// A window holds `width` phones, and the one that is modelled is at `centre`. The root comes first.
    pub fn new(width: usize, centre: usize, nodes: Vec<TreeNode>) -> Result<Self, AcousticError> {
        if centre >= width || width > WIDEST_CONTEXT {
            return Err(AcousticError(format!(
                "a context of {width} phones around place {centre} is not supported"
            )));
        }
        let is_sound = |(place, node): (usize, &TreeNode)| {
            let (feature, children) = match node {
                TreeNode::Empty | TreeNode::Leaf(_) => return true,
                TreeNode::Table { feature, children } => (feature, &children[..]),
                TreeNode::Question { feature, children, .. } => (feature, &children[..]),
            };
            !matches!(*feature, Feature::Phone(at) if at >= width)
                && children.iter().all(|child| (place + 1..nodes.len()).contains(child))
        };
        if nodes.is_empty() || !nodes.iter().enumerate().all(is_sound) {
            return Err(AcousticError(
                "it is damaged: a node refers to something that is not there".into(),
            ));
        }
        Ok(Self { width, centre, nodes })
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn centre(&self) -> usize {
        self.centre
    }

    pub fn nodes(&self) -> &[TreeNode] {
        &self.nodes
    }

    pub fn pdf_count(&self) -> usize {
        let count =
            |node: &TreeNode| if let TreeNode::Leaf(pdf) = node { pdf.0 as usize + 1 } else { 0 };
        self.nodes.iter().map(count).max().unwrap_or(0)
    }

    /// Phone 0 stands beyond the ends of an utterance.
    pub fn pdf(&self, window: &[PhoneId], class: u32) -> Option<PdfId> {
        let value = |feature: &Feature| {
            if let Feature::Phone(at) = feature { window[*at].0 } else { class }
        };
        let mut node = 0;
        loop {
            node = match &self.nodes[node] {
                TreeNode::Empty => return None,
                TreeNode::Leaf(pdf) => return Some(*pdf),
                TreeNode::Table { feature, children } => *children.get(value(feature) as usize)?,
                TreeNode::Question { feature, yes, children } => {
                    children[usize::from(yes.binary_search(&value(feature)).is_err())]
                }
            };
        }
    }
}
