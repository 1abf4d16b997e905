//! Pruning by the cost of the best path through each arc.

use super::{connect, distances_from_start, distances_to_final};
use crate::budget::Result;
use crate::{Budget, Fst, NEVER, Semiring};

/// Keeps the arcs and final weights that lie on a path within `beam` of the cheapest.
pub fn prune(fst: &Fst, beam: f32, budget: &Budget) -> Result<Fst> {
    /// Keeps rounding from dropping a path that is just on the limit.
    const MARGIN: f64 = 1e-5;
    let fst = connect(fst);
    let Some(start) = fst.start() else { return Ok(fst) };
    let behind = distances_from_start(&fst, Semiring::Tropical, budget)?;
    let ahead = distances_to_final(&fst, Semiring::Tropical, budget)?;
    let limit = ahead[start as usize] + f64::from(beam) + MARGIN;
    let mut pruned = Fst::starting_at(Some(start));
    for state in fst.states() {
        let fits =
            |weight: f32, rest: f64| behind[state as usize] + f64::from(weight) + rest <= limit;
        let final_weight = Some(fst.final_weight(state)).filter(|&weight| fits(weight, 0.0));
        let arcs = fst.arcs(state).iter().filter(|arc| fits(arc.weight, ahead[arc.next as usize]));
        pruned.push_state(final_weight.unwrap_or(NEVER), arcs.copied());
    }
    Ok(connect(&pruned))
}
