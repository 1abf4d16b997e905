//! HMM topologies, and the numbering of their arcs that a decoding graph uses.

use std::collections::HashMap;

use crate::{AcousticError, PdfId, PhoneId, TransitionId};

#[derive(Clone, Debug, PartialEq)]
pub struct HmmState {
    pub emits: bool,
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PhoneState {
    pub phone: PhoneId,
    pub state: u32,
    pub forward_pdf: PdfId,
    pub self_loop_pdf: PdfId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transition {
    pub pdf: PdfId,
    pub phone: PhoneId,
    pub from: u32,
    pub to: u32,
    pub ends_phone: bool,
    /// False if the state it leads to takes no frame, as a phone's last state does not.
    pub enters_emitting_state: bool,
}

impl Transition {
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
pub struct Transitions(Vec<Transition>);

impl Transitions {
    /// Fails unless the states have exactly `count` arcs between them, and pdfs below `pdf_count`.
    pub fn new(
        topology: &Topology,
        states: &[PhoneState],
        count: usize,
        pdf_count: usize,
    ) -> Result<Self, AcousticError> {
        let mut transitions = Vec::new();
        for &PhoneState { phone, state, forward_pdf, self_loop_pdf } in states {
            let missing = |state: u32| {
                AcousticError(format!("the topology has no state {state} for phone {}", phone.0))
            };
            let hmm = topology.hmm_of_phone.get(&phone).and_then(|&hmm| topology.hmms.get(hmm));
            let hmm = hmm.ok_or_else(|| missing(state))?;
            for &to in &hmm.get(state as usize).ok_or_else(|| missing(state))?.successors {
                let pdf = if to == state { self_loop_pdf } else { forward_pdf };
                if pdf.0 as usize >= pdf_count {
                    return Err(AcousticError(format!(
                        "a transition uses pdf {}, but there are {pdf_count}",
                        pdf.0
                    )));
                }
                let enters_emitting_state = hmm.get(to as usize).ok_or_else(|| missing(to))?.emits;
                let ends_phone = to as usize + 1 == hmm.len();
                transitions.push(Transition {
                    pdf,
                    phone,
                    from: state,
                    to,
                    ends_phone,
                    enters_emitting_state,
                });
            }
            if transitions.len() > count {
                break;
            }
        }
        if transitions.len() != count {
            return Err(AcousticError(format!(
                "its {count} transition probabilities do not fit its topology"
            )));
        }
        Ok(Self(transitions))
    }

    pub fn get(&self, id: TransitionId) -> Option<&Transition> {
        self.0.get((id.0 as usize).checked_sub(1)?)
    }

    pub fn all(&self) -> &[Transition] {
        &self.0
    }
}

impl std::ops::Index<TransitionId> for Transitions {
    type Output = Transition;

    fn index(&self, id: TransitionId) -> &Transition {
        &self.0[id.0 as usize - 1]
    }
}
