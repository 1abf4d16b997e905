//! C∘LG: phones become the HMMs that the tree gives them in context, across words too.
//!
//! A phone's HMM is known only when its right context has been read, so HMMs lag behind the phones.

use std::ops::Range;

use indexmap::IndexSet;
use otolith_acoustic::{PhoneId, Transitions, Tree, WIDEST_CONTEXT};
use otolith_wfst::{AlgorithmError, EPSILON, Fst, Label, Lazy, NEVER, StateId, StdArc};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{DISAMBIGUATION, HclgError};

const NO_PHONE: PhoneId = PhoneId(0);
/// The label of an arc that only fills the window.
const FILLING: Label = 2 * DISAMBIGUATION;

/// The transitions out of each state of an HMM. An HMM's label is its place in a list plus one.
pub(super) type Hmm = Vec<Range<u32>>;

/// A state of LG, or none once it has ended, and the number of the phones that were read last.
type State = (Option<StateId>, u32);

pub(super) struct InContext<'a> {
    lg: &'a Fst,
    tree: &'a Tree,
    transitions: &'a Transitions,
    /// Windows less their last phone.
    histories: IndexSet<[PhoneId; WIDEST_CONTEXT], FxBuildHasher>,
    hmms: IndexSet<Hmm, FxBuildHasher>,
    /// From a history and a phone to a label and the next history.
    steps: FxHashMap<(u32, PhoneId), (Label, u32)>,
    unknown: Option<PhoneId>,
}

impl<'a> InContext<'a> {
    pub(super) fn new(lg: &'a Fst, tree: &'a Tree, transitions: &'a Transitions) -> Self {
        let histories = IndexSet::from_iter([[NO_PHONE; WIDEST_CONTEXT]]);
        Self {
            lg,
            tree,
            transitions,
            histories,
            hmms: IndexSet::default(),
            steps: FxHashMap::default(),
            unknown: None,
        }
    }

    pub(super) fn into_hmms(self) -> Result<Vec<Hmm>, HclgError> {
        self.unknown
            .map_or(Ok(self.hmms.into_iter().collect()), |phone| Err(HclgError::NoHmm(phone)))
    }

    fn read(&mut self, history: u32, phone: PhoneId) -> (Label, u32) {
        *self.steps.entry((history, phone)).or_insert_with(|| {
            let (mut window, width) = (self.histories[history as usize], self.tree.width());
            window[width - 1] = phone;
            let centre = window[self.tree.centre()];
            let label = match self.transitions.in_context(self.tree, &window[..width]) {
                Some(hmm) => self.hmms.insert_full(hmm).0 as Label + 1,
                None if centre == NO_PHONE => FILLING,
                None => {
                    self.unknown = Some(centre);
                    FILLING
                }
            };
            window[0] = NO_PHONE;
            window.rotate_left(1);
            (label, self.histories.insert_full(window).0 as u32)
        })
    }
}

impl Lazy for InContext<'_> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        Some((Some(self.lg.start()?), 0))
    }

    fn visit(
        &mut self,
        (state, history): State,
        arcs: &mut Vec<StdArc<State>>,
    ) -> Result<f32, AlgorithmError> {
        for arc in state.map_or(&[][..], |state| self.lg.arcs(state)) {
            let (label, history) = match arc.ilabel {
                EPSILON | DISAMBIGUATION.. => (arc.ilabel, history),
                phone => self.read(history, PhoneId(phone)),
            };
            arcs.push(StdArc::new(label, arc.olabel, arc.weight, (Some(arc.next), history)));
        }
        let final_weight = state.map_or(0.0, |state| self.lg.final_weight(state));
        let waiting = &self.histories[history as usize][self.tree.centre()..];
        if final_weight == NEVER || waiting.iter().all(|&phone| phone == NO_PHONE) {
            return Ok(final_weight);
        }
        let (label, history) = self.read(history, NO_PHONE);
        arcs.push(StdArc::new(label, EPSILON, final_weight, (None, history)));
        Ok(NEVER)
    }
}
