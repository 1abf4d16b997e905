//! Lazy replacement: an arc that stands for another part of the machine is followed into that part.

use crate::budget::Result;
use crate::lazy::Numbering;
use crate::{EPSILON, Fst, Lazy, NEVER, StateId, StdArc};

/// A part of a machine, by the states at which it begins and ends.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) entry: StateId,
    pub(crate) exit: StateId,
}

/// A state of the parts, inside a stack of calls.
type State = (u32, StateId);

/// An arc of `parts` with only an output label n stands for `calls[n - 1]`. No part may lead to itself.
pub(crate) struct Replaced<'a> {
    parts: &'a Fst,
    calls: &'a [Call],
    root: Call,
    /// The top of each stack: the state that ends its call, and where to go on. The root goes nowhere.
    stacks: Numbering<(StateId, Option<State>)>,
}

impl<'a> Replaced<'a> {
    pub(crate) fn new(parts: &'a Fst, calls: &'a [Call], root: Call) -> Self {
        Self { parts, calls, root, stacks: Numbering::from_iter([(root.exit, None)]) }
    }
}

impl Lazy for Replaced<'_> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        Some((0, self.root.entry))
    }

    fn visit(&mut self, (stack, state): State, arcs: &mut Vec<StdArc<State>>) -> Result<f32> {
        let (exit, caller) = self.stacks[stack as usize];
        for arc in self.parts.arcs(state) {
            if arc.ilabel != EPSILON || arc.olabel == EPSILON {
                arcs.push(arc.to((stack, arc.next)));
                continue;
            }
            // A call that ends its caller returns straight to the caller's caller.
            let is_last = arc.next == exit && self.parts.arcs(exit).is_empty();
            let call = self.calls[arc.olabel as usize - 1];
            let top = (call.exit, if is_last { caller } else { Some((stack, arc.next)) });
            let inner = self.stacks.insert_full(top).0 as u32;
            arcs.push(StdArc::new(EPSILON, EPSILON, arc.weight, (inner, call.entry)));
        }
        if state == exit {
            let Some(caller) = caller else { return Ok(0.0) };
            arcs.push(StdArc::new(EPSILON, EPSILON, 0.0, caller));
        }
        Ok(NEVER)
    }
}
