//! The seed, in a new language's phones. Each starts with its own copy of the models of the seed's nearest.

use std::collections::{BTreeMap, HashMap};

use otolith_acoustic::{
    Feature, PdfId, PhoneId, PhoneState, Topology, Transitions, Tree, TreeNode,
};
use otolith_recognizer::authoring::{Definition, Parameters};

use super::super::TrainError;
use super::super::units::Inventory;
use super::super::universal::nearest;
use crate::pt::some_of;

const UNFIT: &str =
    "it cannot be a seed: that takes a tree of monophones or triphones, and a pdf for each state";

/// The seed's silence, and its phone for each of these.
pub(super) fn stand_ins(
    seed: &Definition,
    phones: &[String],
) -> Result<(PhoneId, Vec<PhoneId>), String> {
    let (pause, known) = seed.pronouncer.phones.in_ipa();
    let place = |phone: &String| nearest(phone, known.iter().map(|it| &it.0));
    let is_fit = seed
        .parameters
        .tree
        .as_ref()
        .is_some_and(|it| [(1, 0), (3, 1)].contains(&(it.width(), it.centre())))
        && seed.parameters.transitions.states().iter().all(|it| it.forward_pdf == it.self_loop_pdf);
    match Vec::from_iter(phones.iter().filter(|phone| place(phone).is_none())) {
        _ if !is_fit => Err(UNFIT.into()),
        lost if lost.is_empty() => Ok((
            pause.ok_or(UNFIT)?,
            phones.iter().filter_map(place).map(|it| known[it].1).collect(),
        )),
        lost => Err(format!(
            "it has nothing like the phones {}: its own and the language's must be in IPA",
            some_of(&lost)
        )),
    }
}

struct Copier<'a> {
    tree: &'a Tree,
    /// The seed's phone for each new one, by its number.
    old_phones: Vec<u32>,
    nodes: Vec<TreeNode>,
    /// The seed's pdf for each new one.
    old_pdfs: Vec<PdfId>,
}

impl Copier<'_> {
    /// Fills the node `new` with what is left of `old` for this phone and class, among these neighbours.
    fn copy(
        &mut self,
        new: usize,
        old: usize,
        own: (u32, u32),
        neighbours: &[Vec<u32>; 3],
    ) -> Option<()> {
        let (feature, child): (_, &dyn Fn(u32) -> Option<usize>) = match &self.tree.nodes()[old] {
            TreeNode::Empty => return None,
            &TreeNode::Leaf(pdf) => {
                self.nodes[new] = TreeNode::Leaf(PdfId(self.old_pdfs.len() as u32));
                self.old_pdfs.push(pdf);
                return Some(());
            }
            TreeNode::Table { feature, children } => {
                (*feature, &|value| children.get(value as usize).copied())
            }
            TreeNode::Question { feature, yes, children } => {
                (*feature, &|value| Some(children[usize::from(!yes.contains(&value))]))
            }
        };
        let place = match feature {
            Feature::PdfClass => return self.copy(new, child(own.1)?, own, neighbours),
            Feature::Phone(place) if place == self.tree.centre() => {
                return self.copy(new, child(own.0)?, own, neighbours);
            }
            Feature::Phone(place) => place,
        };
        let child_of = |phone: u32| child(self.old_phones[phone as usize]);
        let first = child_of(neighbours[place][0])?;
        let (yes, no): (Vec<_>, Vec<_>) =
            neighbours[place].iter().partition(|&&it| child_of(it) == Some(first));
        if no.is_empty() {
            return self.copy(new, first, own, neighbours);
        }
        let children = [self.nodes.len(), self.nodes.len() + 1];
        self.nodes.resize(self.nodes.len() + 2, TreeNode::Empty);
        self.nodes[new] = TreeNode::Question { feature, yes: yes.clone(), children };
        // The others are sent through the same old node again, which may part them further.
        [(children[0], first, yes), (children[1], old, no)].into_iter().try_for_each(
            |(new, old, phones)| {
                let mut neighbours = neighbours.clone();
                neighbours[place] = phones;
                self.copy(new, old, own, &neighbours)
            },
        )
    }
}

/// The inventory's speech units are the `phones`.
pub(super) fn borrow(
    seed: &Definition,
    inventory: &Inventory,
    phones: &[String],
) -> Result<Parameters, TrainError> {
    let (pause, speech) = stand_ins(seed, phones).map_err(TrainError::new)?;
    let mut speech = speech.into_iter();
    let old_phones = inventory
        .units
        .iter()
        .map(|unit| if unit.is_speech { speech.next().unwrap_or(pause) } else { pause });
    translate(&seed.parameters, inventory, &Vec::from_iter(old_phones))
        .ok_or_else(|| TrainError::new(UNFIT))
}

/// `old_phones` has one for each unit.
fn translate(
    seed: &Parameters,
    inventory: &Inventory,
    old_phones: &[PhoneId],
) -> Option<Parameters> {
    let (old_topology, units) = (seed.transitions.topology(), &inventory.units);
    let unit_of = BTreeMap::from_iter(
        units
            .iter()
            .enumerate()
            .flat_map(|(number, it)| it.phones.iter().map(move |&phone| (phone, number))),
    );
    let hmm_of = |(&phone, &unit): (&PhoneId, &usize)| {
        Some((phone, *old_topology.hmm_of_phone.get(&old_phones[unit])?))
    };
    let topology = Topology {
        hmms: old_topology.hmms.clone(),
        hmm_of_phone: unit_of.iter().map(hmm_of).collect::<Option<_>>()?,
    };
    let costs: HashMap<_, _> =
        seed.transitions.all().iter().map(|it| ((it.pdf, it.from, it.to), it.cost)).collect();

    // Node 0 chooses by phone, node 1 is for no phone, and then each unit has a table of its classes.
    let children = [1].into_iter().chain(unit_of.values().map(|unit| unit + 2)).collect();
    let mut copier = Copier {
        tree: seed.tree.as_ref()?,
        old_phones: [0]
            .into_iter()
            .chain(unit_of.values().map(|&unit| old_phones[unit].0))
            .collect(),
        nodes: vec![TreeNode::Table { feature: Feature::Phone(1), children }],
        old_pdfs: Vec::new(),
    };
    copier.nodes.resize(units.len() + 2, TreeNode::Empty);
    let neighbours = [(); 3].map(|()| Vec::from_iter(0..=unit_of.len() as u32));
    let (mut states, mut log_probabilities) = (Vec::new(), Vec::new());
    for (number, unit) in units.iter().enumerate() {
        let mut children = Vec::new();
        for (state, own) in (0..).zip(topology.hmm(unit.phones[0])?.split_last()?.1) {
            let (node, first) = (copier.nodes.len(), copier.old_pdfs.len());
            copier.nodes.push(TreeNode::Empty);
            own.classes.filter(|&classes| classes == (state, state))?;
            copier.copy(node, 0, (old_phones[number].0, state), &neighbours)?;
            children.push(node);
            for (pdf, &old) in (first as u32..).map(PdfId).zip(&copier.old_pdfs[first..]) {
                for &phone in &unit.phones {
                    states.push(PhoneState { phone, state, forward_pdf: pdf, self_loop_pdf: pdf });
                    for &to in &own.successors {
                        log_probabilities.push(-costs.get(&(old, state, to))?);
                    }
                }
            }
        }
        copier.nodes[number + 2] = TreeNode::Table { feature: Feature::PdfClass, children };
    }
    Some(Parameters {
        context: seed.context.clone(),
        transitions: Transitions::new(topology, &states, &log_probabilities, copier.old_pdfs.len())
            .ok()?,
        tree: Some(Tree::new(3, 1, copier.nodes).ok()?),
        mixtures: copier.old_pdfs.iter().map(|pdf| seed.mixtures[pdf.0 as usize].clone()).collect(),
        adapted: None,
        warps: Vec::new(),
        durations: None,
        network: seed.network.as_ref().map(|it| it.with_pdfs(&copier.old_pdfs).into()),
    })
}
