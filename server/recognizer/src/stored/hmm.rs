//! `hmm.json`: the HMM of each phone, and the tree. These types are the file's format.

use std::collections::BTreeMap;

use otolith_acoustic::{Feature, HmmState, PdfId, PhoneId, Topology, Tree, TreeNode};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    hmms: Vec<Hmm>,
    tree: Option<StoredTree>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Hmm {
    phones: Vec<u32>,
    states: Vec<State>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct State {
    pdf_classes: Option<(u32, u32)>,
    successors: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredTree {
    width: usize,
    centre: usize,
    sets: Vec<Vec<u32>>,
    nodes: Vec<Node>,
}

/// A place is one in the window of phones, or none for the pdf class.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Node {
    Empty,
    Pdf(u32),
    /// A place, and a child for each value.
    Table(Option<usize>, Vec<usize>),
    /// A place, one of the sets, and the children for yes and no.
    Ask(Option<usize>, usize, [usize; 2]),
}

pub(super) fn to_json(topology: &Topology, tree: Option<&Tree>) -> serde_json::Result<String> {
    let hmm = |(index, states): (usize, &Vec<HmmState>)| {
        let mut phones: Vec<u32> = topology
            .hmm_of_phone
            .iter()
            .filter(|(_, hmm)| **hmm == index)
            .map(|(phone, _)| phone.0)
            .collect();
        phones.sort_unstable();
        Hmm {
            phones,
            states: states
                .iter()
                .map(|state| State {
                    pdf_classes: state.classes,
                    successors: state.successors.clone(),
                })
                .collect(),
        }
    };
    let stored = |tree: &Tree| {
        let (mut sets, mut numbers) = (Vec::new(), BTreeMap::new());
        let place = |feature: &Feature| {
            if let Feature::Phone(place) = feature { Some(*place) } else { None }
        };
        let node = |node: &TreeNode| match node {
            TreeNode::Empty => Node::Empty,
            TreeNode::Leaf(pdf) => Node::Pdf(pdf.0),
            TreeNode::Table { feature, children } => Node::Table(place(feature), children.clone()),
            TreeNode::Question { feature, yes, children } => {
                let set = *numbers.entry(yes.clone()).or_insert(sets.len());
                sets.extend((set == sets.len()).then(|| yes.clone()));
                Node::Ask(place(feature), set, *children)
            }
        };
        let nodes = tree.nodes().iter().map(node).collect();
        StoredTree { width: tree.width(), centre: tree.centre(), sets, nodes }
    };
    serde_json::to_string(&File {
        hmms: topology.hmms.iter().enumerate().map(hmm).collect(),
        tree: tree.map(stored),
    })
}

pub(super) fn parse(text: &str) -> Result<(Topology, Option<Tree>), String> {
    let File { hmms, tree } =
        serde_json::from_str(text).map_err(|error| format!("it is cut off or damaged: {error}"))?;
    let mut topology = Topology::default();
    for (index, Hmm { phones, states }) in hmms.into_iter().enumerate() {
        topology.hmm_of_phone.extend(phones.into_iter().map(|phone| (PhoneId(phone), index)));
        topology.hmms.push(
            states
                .into_iter()
                .map(|state| HmmState { classes: state.pdf_classes, successors: state.successors })
                .collect(),
        );
    }
    let Some(StoredTree { width, centre, sets, nodes }) = tree else { return Ok((topology, None)) };
    let feature = |place: Option<usize>| place.map_or(Feature::PdfClass, Feature::Phone);
    let node = |node| match node {
        Node::Empty => Some(TreeNode::Empty),
        Node::Pdf(pdf) => Some(TreeNode::Leaf(PdfId(pdf))),
        Node::Table(place, children) => Some(TreeNode::Table { feature: feature(place), children }),
        Node::Ask(place, set, children) => Some(TreeNode::Question {
            feature: feature(place),
            yes: sets.get(set).filter(|set| set.is_sorted())?.clone(),
            children,
        }),
    };
    let nodes = nodes
        .into_iter()
        .map(node)
        .collect::<Option<_>>()
        .ok_or("it is damaged: a node has no sorted set")?;
    Ok((topology, Some(Tree::new(width, centre, nodes).map_err(|error| error.to_string())?)))
}
