//! HMM topologies, and the numbering of their arcs that a decoding graph uses.

use std::collections::HashMap;
use std::ops::Range;

use crate::{AcousticError, PdfId, PhoneId, TransitionId, Tree};

#[derive(Clone, Debug, PartialEq)]
pub struct HmmState {
    /// The pdf classes of its other arcs and of its self-loop. None if the state takes no frame.
    pub classes: Option<(u32, u32)>,
    /// The states that its arcs lead to, in order.
    pub successors: Vec<u32>,
}

/// The HMM of each phone. A phone starts in state 0, and is over on reaching its last state.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub hmms: Vec<Vec<HmmState>>,
    pub hmm_of_phone: HashMap<PhoneId, usize>,
}

/// One state of a phone's HMM, with the pdfs that some context gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PhoneState {
    pub phone: PhoneId,
    pub state: u32,
    pub forward_pdf: PdfId,
    pub self_loop_pdf: PdfId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transition {
    pub pdf: PdfId,
    pub phone: PhoneId,
    pub from: u32,
    pub to: u32,
    pub ends_phone: bool,
    /// False if the state it leads to takes no frame, as a phone's last state does not.
    pub enters_emitting_state: bool,
    /// The negative logarithm of its probability.
    pub cost: f32,
    /// The self-loop of the state that it starts from, and the cost of not taking that.
    pub self_loop: Option<TransitionId>,
    pub cost_of_leaving: f32,
}

impl Transition {
    #[inline]
    pub fn is_self_loop(&self) -> bool {
        self.from == self.to
    }

    /// Whether `next` can be the next transition on a path, with self-loops left out of both.
    pub fn may_precede(&self, next: &Self) -> bool {
        !self.enters_emitting_state || (next.phone, next.from) == (self.phone, self.to)
    }
}

/// Every transition of a model, numbered as Kaldi does: by state, and then by arc.
#[derive(Clone, Debug)]
pub struct Transitions {
    topology: Topology,
    states: Vec<PhoneState>,
    all: Vec<Transition>,
    ids_of_state: HashMap<PhoneState, Range<u32>>,
}

/// No transition costs more, so that none is impossible.
const DEAREST: f32 = 100.0;

impl Topology {
    pub fn hmm(&self, phone: PhoneId) -> Option<&[HmmState]> {
        self.hmms.get(*self.hmm_of_phone.get(&phone)?).map(Vec::as_slice)
    }
}

impl Transitions {
    /// Fails unless the states have exactly one arc for each log-probability, and pdfs below `pdf_count`.
    pub fn new(
        topology: Topology,
        states: &[PhoneState],
        log_probabilities: &[f32],
        pdf_count: usize,
    ) -> Result<Self, AcousticError> {
        let (mut all, mut ids_of_state) = (Vec::new(), HashMap::new());
        let misfit = || {
            AcousticError(format!(
                "its {} transition probabilities do not fit its topology",
                log_probabilities.len()
            ))
        };
        for &phone_state in states {
            let PhoneState { phone, state, forward_pdf, self_loop_pdf } = phone_state;
            let missing = |state: u32| {
                AcousticError(format!("the topology has no state {state} for phone {}", phone.0))
            };
            let hmm = topology.hmm(phone).ok_or_else(|| missing(state))?;
            let successors = &hmm.get(state as usize).ok_or_else(|| missing(state))?.successors;
            let own = log_probabilities.get(all.len()..all.len() + successors.len());
            let own =
                own.filter(|own| own.iter().all(|&value| value <= 1e-3)).ok_or_else(misfit)?;
            let (first, staying) =
                (all.len() as u32 + 1, successors.iter().position(|&to| to == state));
            let cost_of_leaving =
                staying.map_or(0.0, |arc| (-(-own[arc].exp()).ln_1p()).min(DEAREST));
            for (&to, log_probability) in successors.iter().zip(own) {
                let pdf = if to == state { self_loop_pdf } else { forward_pdf };
                if pdf.0 as usize >= pdf_count {
                    return Err(AcousticError(format!(
                        "a transition uses pdf {}, but there are {pdf_count}",
                        pdf.0
                    )));
                }
                all.push(Transition {
                    pdf,
                    phone,
                    from: state,
                    to,
                    ends_phone: to as usize + 1 == hmm.len(),
                    enters_emitting_state: hmm
                        .get(to as usize)
                        .ok_or_else(|| missing(to))?
                        .classes
                        .is_some(),
                    cost: (-log_probability).min(DEAREST),
                    self_loop: staying.map(|arc| TransitionId(first + arc as u32)),
                    cost_of_leaving,
                });
            }
            ids_of_state.insert(phone_state, first..all.len() as u32 + 1);
        }
        if all.len() == log_probabilities.len() {
            Ok(Self { topology, states: states.to_vec(), all, ids_of_state })
        } else {
            Err(misfit())
        }
    }

    pub fn get(&self, id: TransitionId) -> Option<&Transition> {
        self.all.get((id.0 as usize).checked_sub(1)?)
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn states(&self) -> &[PhoneState] {
        &self.states
    }

    pub fn all(&self) -> &[Transition] {
        &self.all
    }

    /// The ids of the transitions out of each state of the HMM that a window of phones has at its centre.
    /// None if there is no such HMM, or if a state of it before the last takes no frame.
    pub fn in_context(&self, tree: &Tree, window: &[PhoneId]) -> Option<Vec<Range<u32>>> {
        let phone = window[tree.centre()];
        let (_last, states) =
            self.topology.hmm(phone)?.split_last().filter(|(_, states)| !states.is_empty())?;
        let ids = |(state, hmm_state): (u32, &HmmState)| {
            let (forward, self_loop) = hmm_state.classes?;
            let (forward_pdf, self_loop_pdf) =
                (tree.pdf(window, forward)?, tree.pdf(window, self_loop)?);
            self.ids_of_state.get(&PhoneState { phone, state, forward_pdf, self_loop_pdf }).cloned()
        };
        (0..).zip(states).map(ids).collect()
    }
}

impl std::ops::Index<TransitionId> for Transitions {
    type Output = Transition;

    fn index(&self, id: TransitionId) -> &Transition {
        &self.all[id.0 as usize - 1]
    }
}
