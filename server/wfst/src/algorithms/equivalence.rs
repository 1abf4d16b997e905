//! Whether two machines give every input the same output and weight.
//!
//! Both are determinised and walked side by side. They are equivalent if, however a pair of states is
//! reached, one is ahead of the other by the same output and weight, and neither is ahead at an end.

use rustc_hash::FxHashMap;

use super::determinize;
use super::strings::common_length;
use crate::budget::Result;
use crate::semiring::DELTA;
use crate::{Budget, EPSILON, Fst, Label, NEVER, Semiring, StateId, StdArc};

/// Determinising may move a weight by [`DELTA`] at each merge.
const TOLERANCE: f32 = 4.0 * DELTA;

/// Where one machine is, and the output and weight that the other has yet to match.
#[derive(Clone)]
struct Walk {
    state: StateId,
    output: Vec<Label>,
    weight: f32,
}

impl Walk {
    /// Takes an arc, and then any epsilon arcs that leave no choice.
    fn along(&self, fst: &Fst, arc: &StdArc) -> Self {
        let forced = |arc: &&StdArc| match fst.arcs(arc.next) {
            [only] if only.ilabel == EPSILON => Some(only),
            _ => None,
        };
        std::iter::successors(Some(arc), forced).fold(self.clone(), |mut walk, arc| {
            walk.output.extend((arc.olabel != EPSILON).then_some(arc.olabel));
            Self { state: arc.next, weight: walk.weight + arc.weight, ..walk }
        })
    }

    fn ended(&self, fst: &Fst) -> Option<Self> {
        let flush = fst.arcs(self.state).first().filter(|arc| arc.ilabel == EPSILON);
        let mut walk = flush.map_or_else(|| self.clone(), |arc| self.along(fst, arc));
        walk.weight += fst.final_weight(walk.state);
        (walk.weight < NEVER).then_some(walk)
    }

    fn agrees_with(&self, other: &Self) -> bool {
        self.output == other.output && (self.weight - other.weight).abs() <= TOLERANCE
    }
}

pub fn equivalent(first: &Fst, second: &Fst, semiring: Semiring, budget: &Budget) -> Result<bool> {
    let (first, second) =
        (determinize(first, semiring, budget)?, determinize(second, semiring, budget)?);
    let (Some(a), Some(b)) = (first.start(), second.start()) else {
        return Ok(first.start() == second.start());
    };
    let mut waiting = vec![[a, b].map(|state| Walk { state, output: Vec::new(), weight: 0.0 })];
    let mut seen = FxHashMap::<_, [Walk; 2]>::default();
    while let Some([mut a, mut b]) = waiting.pop() {
        budget.spend(1 + a.output.len() + b.output.len())?;
        let matched = common_length(&a.output, &b.output);
        drop((a.output.drain(..matched), b.output.drain(..matched)));
        (a.weight, b.weight) = (a.weight - b.weight, 0.0);
        if let Some([earlier_a, earlier_b]) = seen.get(&(a.state, b.state)) {
            if a.agrees_with(earlier_a) && b.agrees_with(earlier_b) {
                continue;
            }
            return Ok(false);
        }
        let ends_agree = match (a.ended(&first), b.ended(&second)) {
            (Some(a), Some(b)) => a.agrees_with(&b),
            (a, b) => a.is_none() && b.is_none(),
        };
        let [ours, theirs] = [first.arcs(a.state), second.arcs(b.state)]
            .map(|arcs| &arcs[arcs.partition_point(|arc| arc.ilabel == EPSILON)..]);
        if !ends_agree || !ours.iter().map(|arc| arc.ilabel).eq(theirs.iter().map(|arc| arc.ilabel))
        {
            return Ok(false);
        }
        waiting.extend(
            ours.iter().zip(theirs).map(|(x, y)| [a.along(&first, x), b.along(&second, y)]),
        );
        seen.insert((a.state, b.state), [a, b]);
    }
    Ok(true)
}
