//! A probabilistic transcript, and its pruning to a chosen entropy.

use std::collections::HashMap;

use otolith_lexicon::SymbolTable;
use otolith_wfst::algorithms::{connect, prune, remove_epsilons};
use otolith_wfst::{Budget, EPSILON, Fst, Label, NEVER, Semiring, StateId, StdArc};

use super::PtError;

/// For each operation on one lattice.
const STEPS: u64 = 400_000_000;
/// Paths that are further than this behind the best are never kept.
const WIDEST_BEAM: f32 = 10.0;

/// An acceptor whose paths' probabilities sum to 1, as do the ways on from each state. Every arc leads to a later state.
/// A string may have several paths, and its weight is that of the best.
#[derive(Clone, Debug)]
pub struct Pt {
    pub(super) fst: Fst,
    pub(super) symbols: SymbolTable,
}

/// None if there is a cycle.
fn in_order(fst: &Fst) -> Option<Vec<StateId>> {
    let mut waiting = vec![0; fst.states().len()];
    fst.all_arcs().iter().for_each(|arc| waiting[arc.next as usize] += 1);
    let (mut order, mut done) =
        (Vec::from_iter(fst.start().filter(|&it| waiting[it as usize] == 0)), 0);
    while let Some(&state) = order.get(done) {
        for arc in fst.arcs(state) {
            waiting[arc.next as usize] -= 1;
            order.extend((waiting[arc.next as usize] == 0).then_some(arc.next));
        }
        done += 1;
    }
    (order.len() == waiting.len()).then_some(order)
}

impl Pt {
    /// Weights are costs, which need not be normalised.
    pub(super) fn new(fst: &Fst, symbols: SymbolTable) -> Result<Self, PtError> {
        let fst = Some(connect(fst))
            .filter(|it| it.start().is_some())
            .ok_or(PtError::new("it has no path"))?;
        let order = in_order(&fst).ok_or(PtError::new("it has a cycle, so it is no transcript"))?;
        let (mut ahead, mut places) = (vec![0.0; order.len()], vec![0; order.len()]);
        for (place, &state) in order.iter().enumerate().rev() {
            let ways =
                fst.arcs(state).iter().map(|arc| f64::from(arc.weight) + ahead[arc.next as usize]);
            ahead[state as usize] =
                ways.fold(fst.final_weight(state).into(), |a, b| Semiring::Log.plus(a, b));
            places[state as usize] = place as StateId;
        }
        let mut normal = Fst::starting_at(Some(0));
        for &state in &order {
            let cost = |weight: f32, rest: f64| {
                ((f64::from(weight) + rest - ahead[state as usize]) as f32).max(0.0)
            };
            let arc = |arc: &StdArc| StdArc {
                weight: cost(arc.weight, ahead[arc.next as usize]),
                ..arc.to(places[arc.next as usize])
            };
            normal.push_state(cost(fst.final_weight(state), 0.0), fst.arcs(state).iter().map(arc));
        }
        Ok(Self { fst: normal, symbols })
    }

    /// The widest of the lattices `within` a beam that keeps to the entropy.
    pub(super) fn widest(
        within: impl Fn(f32) -> Result<Fst, PtError>,
        symbols: &SymbolTable,
        entropy: f64,
    ) -> Result<Self, PtError> {
        let attempt = |beam| Self::new(&within(beam)?, symbols.clone());
        let (mut best, mut beam) = (attempt(0.0)?.best_alone(), 0.0);
        let mut step = if entropy > 0.0 { 1.0 } else { 0.0 };
        while step > 0.05 && beam + step <= WIDEST_BEAM {
            let wider = Some(attempt(beam + step)?).filter(|it| it.entropy() <= entropy);
            let is_halved = wider.is_none() || step < 1.0;
            if let Some(wider) = wider {
                (best, beam) = (wider, beam + step);
            }
            step *= if is_halved { 0.5 } else { 1.0 };
        }
        Ok(best)
    }

    /// To at most so many bits for each phone.
    pub fn pruned(&self, entropy: f64) -> Result<Self, PtError> {
        let within =
            |beam: f32| prune(&self.fst, beam + 1e-3, &Budget::new(STEPS)).map_err(PtError::new);
        Self::widest(within, &self.symbols, entropy)
    }

    /// In bits for each phone: the entropy of its paths, over their mean length.
    pub fn entropy(&self) -> f64 {
        let (mut reached, mut nats, mut length) = (vec![0.0; self.fst.states().len()], 0.0, 0.0);
        reached[0] = 1.0;
        for state in self.fst.states() {
            let ending = Some(self.fst.final_weight(state)).filter(|&cost| cost < NEVER);
            let arcs = self.fst.arcs(state).iter().map(|arc| (arc.weight, Some(arc)));
            for (cost, arc) in arcs.chain(ending.map(|cost| (cost, None))) {
                let share = reached[state as usize] * f64::from(-cost).exp();
                nats += share * f64::from(cost);
                if let Some(arc) = arc {
                    reached[arc.next as usize] += share;
                    length += if arc.ilabel == EPSILON { 0.0 } else { share };
                }
            }
        }
        nats / std::f64::consts::LN_2 / f64::max(length, 1.0)
    }

    fn best_labels(&self) -> Vec<u32> {
        let mut ways: Vec<(f64, Option<&StdArc>)> = vec![(0.0, None); self.fst.states().len()];
        for state in self.fst.states().rev() {
            let arcs = self.fst.arcs(state).iter();
            let all =
                arcs.map(|arc| (f64::from(arc.weight) + ways[arc.next as usize].0, Some(arc)));
            ways[state as usize] = all.fold((self.fst.final_weight(state).into(), None), |a, b| {
                if b.0 < a.0 { b } else { a }
            });
        }
        let arcs = std::iter::successors(ways[0].1, |arc| ways[arc.next as usize].1);
        arcs.map(|arc| arc.ilabel).filter(|&label| label != EPSILON).collect()
    }

    fn best_alone(self) -> Self {
        let mut fst = Fst::starting_at(Some(0));
        for (next, label) in (1..).zip(self.best_labels()) {
            fst.push_state(NEVER, [StdArc::new(label, label, 0.0, next)]);
        }
        fst.push_state(0.0, []);
        Self { fst, ..self }
    }

    fn name(&self, label: u32) -> &str {
        self.symbols.name(label).expect("every label has a name")
    }

    /// With other labels and no epsilons. Each path's probability is raised to the power `weight`.
    pub(crate) fn to_acceptor(
        &self,
        label: impl Fn(&str) -> Label,
        weight: f32,
    ) -> Result<Fst, PtError> {
        let labels: HashMap<Label, Label> =
            self.symbols.entries().map(|(own, name)| (own, label(name))).collect();
        let arc = |arc: &StdArc| {
            let label = if arc.ilabel == EPSILON { EPSILON } else { labels[&arc.ilabel] };
            StdArc::new(label, label, weight * arc.weight, arc.next)
        };
        let mut fst = Fst::starting_at(Some(0));
        for state in self.fst.states() {
            fst.push_state(
                weight * self.fst.final_weight(state),
                self.fst.arcs(state).iter().map(arc),
            );
        }
        let fst = remove_epsilons(&fst, Semiring::Log, &Budget::new(STEPS));
        Ok(connect(&fst.map_err(PtError::new)?))
    }

    /// Those on any path.
    pub(crate) fn phones(&self) -> impl Iterator<Item = &str> {
        let arcs = self.fst.all_arcs().iter().filter(|arc| arc.ilabel != EPSILON);
        arcs.map(|arc| self.name(arc.ilabel))
    }

    /// The phones of the likeliest path.
    pub fn best(&self) -> Vec<&str> {
        self.best_labels().into_iter().map(|label| self.name(label)).collect()
    }

    /// The fewest errors that any path makes.
    pub fn least_errors(&self, said: &[String]) -> usize {
        let mut rows = vec![Vec::new(); self.fst.states().len()];
        rows[0] = Vec::from_iter(0..=said.len());
        let mut least = usize::MAX;
        for state in self.fst.states() {
            let mut row = std::mem::take(&mut rows[state as usize]);
            (1..row.len()).for_each(|place| row[place] = row[place].min(row[place - 1] + 1));
            if self.fst.final_weight(state) < NEVER {
                least = least.min(row[said.len()]);
            }
            for arc in self.fst.arcs(state) {
                let (next, phone) = (
                    &mut rows[arc.next as usize],
                    (arc.ilabel != EPSILON).then(|| self.name(arc.ilabel)),
                );
                next.resize(row.len(), usize::MAX);
                for (place, errors) in next.iter_mut().enumerate() {
                    *errors = (*errors).min(row[place] + usize::from(phone.is_some()));
                    if let Some((phone, before)) = phone.zip(place.checked_sub(1)) {
                        *errors = (*errors).min(row[before] + usize::from(said[before] != phone));
                    }
                }
            }
        }
        least
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::collections::BTreeMap;

    use rand::prelude::*;

    use super::*;
    use crate::ErrorCounts;
    use crate::pt::ptgen::symbols;

    fn paths(pt: &Pt, state: StateId) -> Vec<(String, f64)> {
        let ending = Some(pt.fst.final_weight(state)).filter(|&cost| cost < NEVER);
        let mut all = Vec::from_iter(ending.map(|cost| (String::new(), f64::from(-cost).exp())));
        for arc in pt.fst.arcs(state) {
            let (name, share) = (
                if arc.ilabel == EPSILON { "" } else { pt.name(arc.ilabel) },
                f64::from(-arc.weight).exp(),
            );
            all.extend(
                paths(pt, arc.next)
                    .into_iter()
                    .map(|(rest, own)| (format!("{name}{rest}"), own * share)),
            );
        }
        all
    }

    /// Each with its best path's probability.
    pub(in crate::pt) fn strings(pt: &Pt) -> BTreeMap<String, f64> {
        let mut all = paths(pt, 0);
        all.sort_by(|a, b| a.1.total_cmp(&b.1));
        all.into_iter().collect()
    }

    #[test]
    fn entropy_the_best_path_and_the_fewest_errors_equal_brute_force() {
        for seed in 0..100 {
            let (rng, mut fst) = (&mut StdRng::seed_from_u64(seed), Fst::starting_at(Some(6)));
            for state in 0..7 {
                let arc = |_| {
                    let label = rng.random_range(0..4);
                    StdArc::new(
                        label,
                        label,
                        rng.random_range(-1.0..3.0),
                        rng.random_range(0..state),
                    )
                };
                fst.push_state(if state < 2 { 1.0 } else { NEVER }, (0..state.min(3)).map(arc));
            }
            let pt = Pt::new(&fst, symbols(["a", "b", "c"])).unwrap();
            let all = paths(&pt, 0);
            let mean = |of: fn(&str, f64) -> f64| {
                all.iter().map(|(it, share)| share * of(it, *share)).sum::<f64>()
            };
            assert!((mean(|_, _| 1.0) - 1.0).abs() < 1e-5);
            let entropy = mean(|_, share| -share.log2()) / mean(|it, _| it.len() as f64).max(1.0);
            assert!((pt.entropy() - entropy).abs() < 1e-4, "seed {seed}");
            assert_eq!(
                pt.best().concat(),
                all.iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
            );

            let said = Vec::from_iter(
                (0..seed % 6).map(|_| ["a", "b", "c"].choose(rng).unwrap().to_string()),
            );
            let errors = |(heard, _): &(String, _)| {
                ErrorCounts::of(&said.join(" "), &heard.replace("", " ")).errors()
            };
            assert_eq!(
                pt.least_errors(&said),
                all.iter().map(errors).min().unwrap(),
                "seed {seed}"
            );

            let pruned = pt.pruned(0.4).unwrap();
            assert!(pruned.entropy() <= 0.4 && pruned.best() == pt.best(), "seed {seed}");
            assert!(strings(&pruned).keys().all(|kept| all.iter().any(|(it, _)| it == kept)));
        }
    }
}
