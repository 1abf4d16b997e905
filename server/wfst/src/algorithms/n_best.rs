//! The N cheapest paths or strings. Weights are pushed first, so a best-first search takes no wrong turn.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::determinize::Determinized;
use super::push::remove_total_weight;
use super::{connect, remove_epsilons};
use crate::budget::Result;
use crate::lazy::Numbering;
use crate::{Budget, EPSILON, Fst, FstBuilder, Lazy, NEVER, Semiring, StdArc};

/// A tree with one path for each of the `count` cheapest.
pub fn n_best_paths(fst: &Fst, count: usize, budget: &Budget) -> Result<Fst> {
    let (pushed, total) = remove_total_weight(&connect(fst), Semiring::Tropical, budget)?;
    search(&pushed, total as f32, count, budget)
}

/// As [`n_best_paths`], but no two have the same labels. Only the part of the determinised machine that
/// they need is made, so the machine need not be determinisable. A transducer's labels are pairs.
pub fn n_best_strings(fst: &Fst, count: usize, budget: &Budget) -> Result<Fst> {
    let mut pairs = Numbering::from_iter([(EPSILON, EPSILON)]);
    let acceptor = remove_epsilons(fst, Semiring::Tropical, budget)?.relabel(|ilabel, olabel| {
        let pair = pairs.insert_full((ilabel, olabel)).0 as u32;
        (pair, pair)
    });
    let (pushed, total) = remove_total_weight(&acceptor, Semiring::Tropical, budget)?;
    let tree = search(
        Determinized::new(&pushed, Semiring::Tropical, budget),
        total as f32,
        count,
        budget,
    )?;
    Ok(tree.relabel(|pair, _| pairs[pair as usize]))
}

/// The cheapest way on from each state of `machine` must cost nothing. `total` is added to every path.
fn search<L: Lazy>(mut machine: L, total: f32, count: usize, budget: &Budget) -> Result<Fst> {
    /// Costs are ordered in these steps, so that rounding does not hide a tie.
    const STEP: f64 = 1e-6;
    let Some(start) = machine.start() else { return Ok(Fst::default()) };
    // Each node of the tree: its cost, and its state or, for the end of a path, its final weight.
    let (mut tree, mut nodes) = (FstBuilder::with_states(1), vec![(0.0, Ok(start))]);
    let mut queue = BinaryHeap::from([Reverse((0, 0))]);
    let (mut visits, mut arcs, mut found) = (FxHashMap::default(), Vec::new(), 0);
    while found < count
        && let Some(Reverse((_, node))) = queue.pop()
    {
        let (cost, state) = match nodes[node as usize] {
            (cost, Ok(state)) => (cost, state),
            (_, Err((parent, final_weight))) => {
                tree.set_final(parent, final_weight + if parent == 0 { total } else { 0.0 });
                found += 1;
                continue;
            }
        };
        // The N best paths use only the N best ways into any state.
        let visits = visits.entry(state).or_insert(0);
        *visits += 1;
        if *visits > count {
            continue;
        }
        let final_weight = machine.visit(state, &mut arcs)?;
        budget.spend(1 + arcs.len())?;
        let ending = (final_weight < NEVER).then_some(StdArc::new(
            0,
            0,
            final_weight,
            Err((node, final_weight)),
        ));
        for arc in ending.into_iter().chain(arcs.drain(..).map(|arc| arc.to(Ok(arc.next)))) {
            let (child, cost) = (tree.add_state(), cost + f64::from(arc.weight.max(0.0)));
            tree.add_arc(node, arc.to(child).plus_cost(if node == 0 { total } else { 0.0 }));
            nodes.push((cost, arc.next));
            queue.push(Reverse(((cost / STEP).round() as u64, child)));
        }
    }
    Ok(connect(&tree.finish(Some(0))))
}
