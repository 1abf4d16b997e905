//! Decision trees: one for each state of each unit, grown by the question that gains most likelihood.

use std::collections::{BTreeMap, BinaryHeap, HashMap};

use otolith_acoustic::{
    Feature, Moments, PdfId, PhoneId, PhoneState, TransitionId, Transitions, Tree, TreeNode,
    expand_frames,
};
use otolith_decoder::split_into_phones;
use otolith_signal::features::Context;
use rayon::prelude::*;

use super::TrainError;
use super::gather::{Data, Path, row};
use super::questions::questions;
use super::units::Inventory;

/// A leaf is never given fewer frames.
const LEAST_LEAF_FRAMES: f64 = 80.0;
/// The probability with which a speech state starts by staying.
const FIRST_SELF_LOOP: f32 = 0.65;
/// The share of its leavings that pass over the next state, if they may.
const FIRST_SKIP: f32 = 0.1;

/// A phone between its neighbours.
type Window = [u32; 3];

/// The frames of each state of each phone in each context.
pub(super) type Contexts = BTreeMap<(Window, u32), Moments>;

/// The window of each phone of a path, and its frames.
fn windows(path: &Path, transitions: &Transitions) -> Vec<(Window, std::ops::Range<usize>)> {
    let phones = split_into_phones(path, transitions);
    let phone = |place: usize| phones.get(place).map_or(0, |span| span.phone.0);
    let window = |place: usize| [phone(place.wrapping_sub(1)), phone(place), phone(place + 1)];
    phones
        .iter()
        .enumerate()
        .map(|(place, span)| (window(place), span.start.0 as usize..span.end.0 as usize))
        .collect()
}

pub(super) fn gather_contexts(
    data: Data,
    context: &Context,
    transitions: &Transitions,
    paths: &[Path],
) -> Result<Contexts, TrainError> {
    let work = |place: usize, features: ndarray::Array2<f32>| {
        let (frames, path, mut own) =
            (expand_frames(features.view()), &paths[place], Contexts::new());
        for (window, span) in windows(path, transitions) {
            for frame in span {
                let moments = own
                    .entry((window, transitions[path[frame]].from))
                    .or_insert_with(|| Moments::new(context.dimension()));
                moments.add_frame(row(&frames, frame), 1.0);
            }
        }
        own
    };
    let mut all = Contexts::new();
    data.for_batches(context, work, |batch| {
        for (key, moments) in batch.into_iter().flat_map(|(_, own)| own) {
            all.entry(key).and_modify(|sum| sum.add(&moments, 1.0)).or_insert(moments);
        }
    })?;
    Ok(all)
}

/// The same phones and states, as the transitions of another tree.
pub(super) fn convert(path: &mut Path, old: &Transitions, tree: &Tree, new: &Transitions) {
    for (window, span) in windows(path, old) {
        let hmm =
            new.in_context(tree, &window.map(PhoneId)).expect("a tree has a pdf for every context");
        for id in &mut path[span] {
            let step = old[*id];
            *id = hmm[step.from as usize]
                .clone()
                .map(TransitionId)
                .find(|&id| new[id].to == step.to)
                .expect("the topology is the same");
        }
    }
}

struct Leaf<'a> {
    node: usize,
    unit: usize,
    state: u32,
    members: Vec<(Window, &'a Moments)>,
    /// The best question: its gain, its place in the window, and its number.
    split: Option<(f64, usize, usize)>,
}

pub(super) fn sum<'a>(dimension: usize, parts: impl IntoIterator<Item = &'a Moments>) -> Moments {
    let mut total = Moments::new(dimension);
    parts.into_iter().for_each(|part| total.add(part, 1.0));
    total
}

struct Splitter<'a> {
    questions: Vec<Vec<u32>>,
    floors: &'a [f64],
}

impl Splitter<'_> {
    fn best(&self, members: &[(Window, &Moments)]) -> Option<(f64, usize, usize)> {
        let (dimension, mut best) = (self.floors.len(), None::<(f64, usize, usize)>);
        let total = Some(sum(dimension, members.iter().map(|member| member.1)))
            .filter(|it| it.count() >= 2.0 * LEAST_LEAF_FRAMES)?;
        let whole = total.log_likelihood(self.floors);
        for place in 0..3 {
            let mut by_phone = BTreeMap::new();
            members.iter().for_each(|(window, part)| {
                by_phone
                    .entry(window[place])
                    .or_insert_with(|| Moments::new(dimension))
                    .add(part, 1.0)
            });
            let (by_phone, mut tried) =
                (Vec::from_iter(by_phone), std::collections::HashSet::new());
            for (number, question) in self.questions.iter().enumerate() {
                let chosen: Vec<usize> = (0..by_phone.len())
                    .filter(|&at| question.binary_search(&by_phone[at].0).is_ok())
                    .collect();
                let count: f64 = chosen.iter().map(|&at| by_phone[at].1.count()).sum();
                if count.min(total.count() - count) < LEAST_LEAF_FRAMES
                    || !tried.insert(chosen.clone())
                {
                    continue;
                }
                let (yes, mut no) =
                    (sum(dimension, chosen.iter().map(|&at| &by_phone[at].1)), total.clone());
                no.add(&yes, -1.0);
                let gain = yes.log_likelihood(self.floors) + no.log_likelihood(self.floors) - whole;
                if gain > best.map_or(0.0, |best| best.0) {
                    best = Some((gain, place, number));
                }
            }
        }
        best
    }
}

/// Parts the first leaf, which is silence, into that at an utterance's ends and the pause between words.
/// Returns the node for the closing silence, which is to share the opening one's pdf.
fn part_pause(nodes: &mut Vec<TreeNode>, leaves: &mut Vec<Leaf>) -> usize {
    let [opening, later, closing, pause] = std::array::from_fn(|offset| nodes.len() + offset);
    let at_edge = |place, children| TreeNode::Question {
        feature: Feature::Phone(place),
        yes: vec![0],
        children,
    };
    nodes[leaves[0].node] = at_edge(0, [opening, later]);
    nodes.extend([TreeNode::Empty, at_edge(2, [closing, pause]), TreeNode::Empty, TreeNode::Empty]);
    let (ends, members) = leaves[0].members.iter().partition(|(window, _)| window.contains(&0));
    (leaves[0].node, leaves[0].members) = (opening, ends);
    leaves.push(Leaf { node: pause, unit: 0, state: 0, members, split: None });
    closing
}

/// A tree of at most `most_leaves`, but at least one for each state of each unit. With it come its
/// transitions at their first probabilities, and the frames of each leaf.
pub(super) fn grow(
    inventory: &Inventory,
    contexts: &Contexts,
    most_leaves: usize,
    floors: &[f64],
) -> (Tree, Transitions, Vec<Moments>) {
    let (units, dimension) = (&inventory.units, floors.len());
    let unit_of: HashMap<u32, usize> = units
        .iter()
        .enumerate()
        .flat_map(|(number, unit)| unit.phones.iter().map(move |phone| (phone.0, number)))
        .collect();
    // Node 0 chooses by phone, node 1 is for no phone, and then each unit has a table of its states.
    let by_phone = (0..=unit_of.len() as u32)
        .map(|phone| unit_of.get(&phone).map_or(1, |unit| unit + 2))
        .collect();
    let mut nodes = vec![TreeNode::Table { feature: Feature::Phone(1), children: by_phone }];
    nodes.resize(units.len() + 2, TreeNode::Empty);
    let (mut leaves, mut first_leaves) = (Vec::new(), Vec::new());
    for (number, unit) in units.iter().enumerate() {
        let children: Vec<usize> = (nodes.len()..).take(inventory.states(unit) as usize).collect();
        first_leaves.push(leaves.len());
        leaves.extend((0..).zip(&children).map(|(state, &node)| Leaf {
            node,
            unit: number,
            state,
            members: Vec::new(),
            split: None,
        }));
        nodes.resize(nodes.len() + children.len(), TreeNode::Empty);
        nodes[number + 2] = TreeNode::Table { feature: Feature::PdfClass, children };
    }
    for (&(window, state), moments) in contexts {
        leaves[first_leaves[unit_of[&window[1]]] + state as usize].members.push((window, moments));
    }

    let closing_silence = inventory.has_pause().then(|| part_pause(&mut nodes, &mut leaves));

    if most_leaves > leaves.len() {
        let sounds = [0, 1, 2].map(|part| {
            let leaf = |(unit, first): (_, &usize)| {
                &leaves[first + (inventory.states(unit) as usize - 1) * part / 2]
            };
            units
                .iter()
                .zip(&first_leaves)
                .map(leaf)
                .map(|leaf| sum(dimension, leaf.members.iter().map(|member| member.1)))
                .collect()
        });
        let splitter = Splitter { questions: questions(inventory, sounds, floors), floors };
        leaves
            .par_iter_mut()
            .filter(|leaf| units[leaf.unit].is_speech)
            .for_each(|leaf| leaf.split = splitter.best(&leaf.members));
        // The bits of positive floats sort as the floats do.
        let entry = |index: usize, leaf: &Leaf| {
            leaf.split.map(|(gain, place, question)| (gain.to_bits(), index, place, question))
        };
        let mut queue: BinaryHeap<_> =
            leaves.iter().enumerate().filter_map(|(index, leaf)| entry(index, leaf)).collect();
        while leaves.len() < most_leaves
            && let Some((_, index, place, question)) = queue.pop()
        {
            let (&Leaf { node, unit, state, .. }, set) =
                (&leaves[index], &splitter.questions[question]);
            let (yes, no): (Vec<_>, Vec<_>) = leaves[index]
                .members
                .iter()
                .partition(|(window, _)| set.binary_search(&window[place]).is_ok());
            let children = [nodes.len(), nodes.len() + 1];
            nodes[node] =
                TreeNode::Question { feature: Feature::Phone(place), yes: set.clone(), children };
            nodes.resize(nodes.len() + 2, TreeNode::Empty);
            let leaf = |node, members: Vec<_>| Leaf {
                node,
                unit,
                state,
                split: splitter.best(&members),
                members,
            };
            let (yes, no) = rayon::join(|| leaf(children[0], yes), || leaf(children[1], no));
            queue.extend([entry(index, &yes), entry(leaves.len(), &no)].into_iter().flatten());
            leaves[index] = yes;
            leaves.push(no);
        }
    }

    leaves.sort_by_key(|leaf| (leaf.unit, leaf.state, leaf.node));
    let (mut states, mut log_probabilities) = (Vec::new(), Vec::new());
    for (pdf, &Leaf { node, unit, state, .. }) in (0..).map(PdfId).zip(&leaves) {
        nodes[node] = TreeNode::Leaf(pdf);
        for &phone in &units[unit].phones {
            let ways = inventory
                .topology
                .hmm(phone)
                .map_or(&[][..], |hmm| &hmm[state as usize].successors);
            let chance = |&to: &u32| {
                if to == state {
                    FIRST_SELF_LOOP
                } else if units[unit].is_speech && ways.len() > 2 {
                    (1.0 - FIRST_SELF_LOOP)
                        * if to > state + 1 { FIRST_SKIP } else { 1.0 - FIRST_SKIP }
                } else {
                    (1.0 - FIRST_SELF_LOOP) / (ways.len() - 1) as f32
                }
            };
            log_probabilities.extend(ways.iter().map(chance).map(f32::ln));
            states.push(PhoneState { phone, state, forward_pdf: pdf, self_loop_pdf: pdf });
        }
    }
    if let Some(node) = closing_silence {
        nodes[node] = TreeNode::Leaf(PdfId(0));
    }
    const SOUND: &str = "the tree was built to fit the topology";
    let transitions =
        Transitions::new(inventory.topology.clone(), &states, &log_probabilities, leaves.len())
            .expect(SOUND);
    let frames = leaves
        .iter()
        .map(|leaf| sum(dimension, leaf.members.iter().map(|member| member.1)))
        .collect();
    (Tree::new(3, 1, nodes).expect(SOUND), transitions, frames)
}
