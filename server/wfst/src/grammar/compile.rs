//! A strongly regular grammar to an acceptor (Mohri and Riley): an automaton for each set of mutually
//! recursive rules, and lazy replacement of the arcs that stand for other rules.

use super::approximate::{Recursion, Regular};
use super::{Cfg, Result, Rule, Symbol};
use crate::algorithms::*;
use crate::{AlgorithmError, Budget, EPSILON, Fst, FstBuilder, Semiring, StdArc, expand};

pub struct Compiled {
    /// Deterministic, if epsilon counts as a label, and with no cycle of epsilons.
    pub acceptor: Fst,
    /// False if the acceptor allows more than the grammar does.
    pub is_exact: bool,
    pub warnings: Vec<String>,
}

/// Each rule has a state, and each set one more. In a right-linear set a rule runs from its own state to
/// the set's, and in a left-linear one from the set's to its own.
fn automata(rules: &[Rule]) -> (Fst, Vec<Call>) {
    let recursion = Recursion::of(rules);
    let (mut builder, mut calls) = (FstBuilder::with_states(2 * rules.len()), Vec::new());
    for (own, rule) in (0..).zip(rules) {
        let shared = rules.len() as u32 + recursion.set_of_rule[own as usize];
        let is_right_linear = recursion.is_right_linear(own);
        let (entry, exit) = if is_right_linear { (own, shared) } else { (shared, own) };
        calls.push(Call { entry, exit });
        for production in &rule.productions {
            let body = &production.body[..];
            let member = |symbol: Option<&Symbol>| recursion.member(own, symbol?);
            let (mut from, to, body) = match (member(body.first()), member(body.last())) {
                (_, Some(next)) if is_right_linear => (entry, next, &body[..body.len() - 1]),
                (Some(previous), _) => (previous, exit, &body[1..]),
                _ => (entry, exit, body),
            };
            let mut cost = production.cost;
            for place in 0..body.len().max(1) {
                let (ilabel, olabel) = match body.get(place) {
                    Some(Symbol::Word(word)) => (word + 1, word + 1),
                    Some(Symbol::Rule(rule)) => (EPSILON, rule + 1),
                    Some(Symbol::Tag(_)) | None => (EPSILON, EPSILON),
                };
                let next = if place + 1 < body.len() { builder.add_state() } else { to };
                builder.add_arc(from, StdArc::new(ilabel, olabel, std::mem::take(&mut cost), next));
                from = next;
            }
        }
    }
    (builder.finish(None), calls)
}

/// Where a state has several arcs of one label, the second moves to a new state one epsilon away, the
/// third one further, and so on.
fn spread_rival_arcs(fst: &Fst) -> Fst {
    let mut builder = FstBuilder::with_states(fst.states().len());
    for state in fst.states() {
        builder.set_final(state, fst.final_weight(state));
        let mut chain = vec![state];
        for rivals in fst.arcs(state).chunk_by(|a, b| a.ilabel == b.ilabel) {
            for (place, &arc) in rivals.iter().enumerate() {
                if place == chain.len() {
                    chain.push(builder.add_state());
                    builder.add_arc(
                        chain[place - 1],
                        StdArc::new(EPSILON, EPSILON, 0.0, chain[place]),
                    );
                }
                builder.add_arc(chain[place], arc);
            }
        }
    }
    builder.finish(fst.start())
}

/// An ambiguous acceptor may have no deterministic form, or only a huge one, and is then spread out.
fn determinize_or_spread(fst: &Fst, steps: u64) -> std::result::Result<Fst, AlgorithmError> {
    let fair = Budget::new(steps.min(200_000 + 100 * fst.all_arcs().len() as u64));
    match determinize_lazy(fst, Semiring::Tropical, &fair) {
        Ok(deterministic) => {
            Ok(minimize(&deterministic, &Budget::new(steps)).unwrap_or(deterministic))
        }
        Err(AlgorithmError::OverBudget(_)) => {
            let plain = remove_epsilons(fst, Semiring::Tropical, &Budget::new(steps))?;
            Ok(spread_rival_arcs(&merge_equal_states(&plain)))
        }
        Err(error) => Err(error),
    }
}

/// Any acceptor, in the form that [`Compiled::acceptor`] has. One that has that form is left as it is.
pub fn optimize_acceptor(fst: &Fst, steps: u64) -> std::result::Result<Fst, AlgorithmError> {
    let fst = connect(fst);
    if fst.is_deterministic() && !is_cyclic(&fst.keep_arcs(StdArc::is_epsilon)) {
        Ok(fst)
    } else {
        determinize_or_spread(&fst, steps)
    }
}

impl Cfg {
    /// A sentence costs what its cheapest derivation does. Each stage may take `steps`.
    pub fn compile(&self, steps: u64) -> Result<Compiled> {
        let Regular { cfg, is_exact } = self.regular()?;
        let (parts, calls) = automata(&cfg.rules);
        let mut replaced = Replaced::new(&parts, &calls, calls[cfg.active[0] as usize]);
        let plain = remove_epsilons_locally(&expand(&mut replaced, &Budget::new(steps))?);
        Ok(Compiled {
            acceptor: determinize_or_spread(&plain, steps)?,
            is_exact,
            warnings: cfg.warnings,
        })
    }
}
