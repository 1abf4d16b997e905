//! Random machines, and what one means, by walking all its short paths.

use std::collections::BTreeMap;

use otolith_wfst::{Fst, FstBuilder, Semiring, StdArc};
use rand::prelude::*;

/// The longest input and output that are compared. An acyclic machine has no longer ones.
pub const LONGEST: usize = 4;

pub type Pair = (Vec<u32>, Vec<u32>);
pub type Relation = BTreeMap<Pair, f64>;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Acceptor,
    AcyclicAcceptor,
    Acyclic,
    Transducer,
    /// Each input label has one output label.
    Functional,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Acceptor, Self::AcyclicAcceptor, Self::Acyclic, Self::Transducer, Self::Functional];
}

/// Epsilon arcs only lead forwards, and the weights keep every sum over cycles finite.
pub fn random_machine(kind: Kind, semiring: Semiring, rng: &mut StdRng) -> Fst {
    let (count, is_acyclic) =
        (rng.random_range(2..=5u32), matches!(kind, Kind::Acyclic | Kind::AcyclicAcceptor));
    let weight = |rng: &mut StdRng| match semiring {
        Semiring::Boolean => 0.0,
        _ => rng.random_range(if is_acyclic { -10..30 } else { 12..30 }) as f32 / 10.0,
    };
    let mut builder = FstBuilder::with_states(count as usize);
    for from in 0..count {
        if from + 1 == count || rng.random_ratio(1, 4) {
            builder.set_final(from, weight(rng));
        }
        for _ in 0..rng.random_range(1..=3) {
            let (next, ilabel) = (rng.random_range(0..count), rng.random_range(0..3));
            let olabel = match kind {
                Kind::Acceptor | Kind::AcyclicAcceptor => ilabel,
                Kind::Functional => [0, 2, 0][ilabel as usize],
                Kind::Acyclic | Kind::Transducer => rng.random_range(0..3),
            };
            if next > from || !is_acyclic && ilabel + olabel > 0 {
                builder.add_arc(from, StdArc::new(ilabel, olabel, weight(rng), next));
            }
        }
    }
    builder.finish(Some(0))
}

pub fn paths(fst: &Fst) -> Vec<(Pair, f64)> {
    let (mut found, mut stack) =
        (Vec::new(), Vec::from_iter(fst.start().map(|start| (start, Pair::default(), 0.0))));
    while let Some((state, pair, cost)) = stack.pop() {
        for arc in fst.arcs(state) {
            let longer =
                |labels: &[u32], label: u32| [labels, &[label][..usize::from(label != 0)]].concat();
            let pair = (longer(&pair.0, arc.ilabel), longer(&pair.1, arc.olabel));
            if pair.0.len().max(pair.1.len()) <= LONGEST {
                stack.push((arc.next, pair, cost + f64::from(arc.weight)));
            }
        }
        found.extend(
            Some((pair, cost + f64::from(fst.final_weight(state))))
                .filter(|path| path.1.is_finite()),
        );
    }
    found
}

pub fn sum(paths: impl IntoIterator<Item = (Pair, f64)>, semiring: Semiring) -> Relation {
    let mut relation = Relation::new();
    for (pair, cost) in
        paths.into_iter().filter(|((input, output), _)| input.len().max(output.len()) <= LONGEST)
    {
        let total = relation.entry(pair).or_insert(f64::INFINITY);
        *total = match semiring {
            Semiring::Log | Semiring::Probability => -((-*total).exp() + (-cost).exp()).ln(),
            Semiring::Tropical | Semiring::Boolean => total.min(cost),
        };
    }
    relation
}

pub fn relation(fst: &Fst, semiring: Semiring) -> Relation {
    sum(paths(fst), semiring)
}

pub fn is_same(a: &Relation, b: &Relation) -> bool {
    a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| (a - b).abs() < 4e-3)
}

#[track_caller]
pub fn assert_same(fst: &Fst, expected: &Relation, semiring: Semiring) {
    let found = relation(fst, semiring);
    assert!(is_same(&found, expected), "{found:?} should be {expected:?}");
}
