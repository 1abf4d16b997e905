//! The search of one utterance, by whichever method suits its graph.

use std::sync::Arc;

use crate::beam::BeamSearch;
use crate::extremes::least;
use crate::lattice::{Lattice, Path};
use crate::sweep::{Draft, Sweep};
use crate::{DurationCosts, Graph};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SearchOptions {
    /// Tokens that cost this much more than the frame's best may be dropped.
    pub beam: f32,
    /// About the most tokens that go on from one frame.
    pub max_active: usize,
    /// Paths that cost this much more than the best one leave the lattice.
    pub lattice_beam: f32,
    /// The weight of log-likelihoods against graph weights.
    pub acoustic_scale: f32,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self { beam: 13.0, max_active: 7000, lattice_beam: 8.0, acoustic_scale: 0.083333 }
    }
}

enum Method {
    Beam(BeamSearch),
    Sweep(Sweep),
    Draft(Draft),
}

/// The scores of a few pdfs, put in their places among all.
struct Spread {
    pdfs: Arc<[usize]>,
    scores: Vec<f32>,
}

impl Spread {
    fn of(&mut self, scores: &[f32]) -> &[f32] {
        self.pdfs.iter().zip(scores).for_each(|(&pdf, &score)| self.scores[pdf] = score);
        &self.scores
    }
}

pub struct Search {
    method: Method,
    /// Only a narrowed beam search has one.
    spread: Option<Spread>,
    is_idle: bool,
}

impl Search {
    pub fn new(graph: Arc<Graph>, options: SearchOptions) -> Self {
        Self::with_durations(graph, options, None)
    }

    pub fn with_durations(
        graph: Arc<Graph>,
        options: SearchOptions,
        durations: Option<Arc<DurationCosts>>,
    ) -> Self {
        let method = match Sweep::new(&graph, options, &durations) {
            Some(sweep) => Method::Sweep(sweep),
            None => Method::Beam(BeamSearch::new(graph, options, durations)),
        };
        Self { method, spread: None, is_idle: false }
    }

    /// Takes frames that have scores for only these `pdfs`, which ascend and include those of the graph.
    pub fn narrowed(mut self, pdfs: &Arc<[usize]>) -> Self {
        match &mut self.method {
            Method::Beam(_) => {
                let scores = vec![0.0; pdfs.last().map_or(0, |last| last + 1)];
                self.spread = Some(Spread { pdfs: pdfs.clone(), scores });
            }
            Method::Sweep(sweep) => sweep.narrow(pdfs),
            Method::Draft(draft) => draft.narrow(pdfs),
        }
        self
    }

    /// Says, before the first frame, that only [`Self::best_path`] and [`Self::cost_of_ending`] are wanted. On a small
    /// graph the search is then far cheaper: durations are ignored, paths have no frame costs and the lattice is empty.
    pub fn draft(&mut self) {
        if let Method::Sweep(sweep) = &self.method
            && let Some(draft) = sweep.draft()
        {
            self.method = Method::Draft(draft);
        }
    }

    /// Says whether the frames to come lie deep in a silence. Paths that differ only there are not worth their memory, so
    /// the lattice then keeps only the best way into each state.
    pub fn set_idle(&mut self, is_idle: bool) {
        self.is_idle = is_idle;
    }

    /// About the memory that its lattice takes.
    pub fn held_bytes(&self) -> usize {
        match &self.method {
            Method::Beam(beam) => beam.held_bytes(),
            Method::Sweep(sweep) => sweep.held_bytes(),
            Method::Draft(_) => 0,
        }
    }

    /// Takes one frame, given its log-likelihood under each pdf of the graph's model.
    pub fn advance(&mut self, log_likelihoods: &[f32]) {
        self.advance_by(1, log_likelihoods);
    }

    /// Takes so many `frames` that are all alike.
    pub fn advance_by(&mut self, frames: usize, log_likelihoods: &[f32]) {
        let scores = self.spread.as_mut().map_or(log_likelihoods, |it| it.of(log_likelihoods));
        match &mut self.method {
            Method::Beam(beam) => (0..frames).for_each(|_| beam.advance(scores, self.is_idle)),
            Method::Sweep(sweep) => (0..frames).for_each(|_| sweep.advance(scores, self.is_idle)),
            Method::Draft(draft) => draft.advance_by(frames, scores),
        }
    }

    /// The best path so far, whether or not it could end here.
    pub fn best_path(&self) -> Path {
        match &self.method {
            Method::Beam(beam) => beam.best_path(),
            Method::Sweep(sweep) => sweep.best_path(),
            Method::Draft(draft) => draft.best_path(),
        }
    }

    /// How much more the best path that can end here costs than the best path. Infinite if none can.
    pub fn cost_of_ending(&self) -> f32 {
        let [anywhere, in_final_states] = [false, true].map(|it| least(&self.last_costs(it)));
        if in_final_states == f32::MAX { f32::INFINITY } else { in_final_states - anywhere }
    }

    /// Ends the search in final states or, if no token is in one, wherever the tokens are.
    pub fn finish(self) -> Lattice {
        let is_complete = self.cost_of_ending().is_finite();
        self.end(is_complete, is_complete)
    }

    /// Ends the search wherever the tokens are, for speech that goes on in another search.
    pub fn interrupt(self) -> Lattice {
        self.end(false, true)
    }

    /// One for each of the latest frame's tokens.
    fn last_costs(&self, in_final_states: bool) -> Vec<f32> {
        match &self.method {
            Method::Beam(beam) => beam.last_costs(in_final_states),
            Method::Sweep(sweep) => sweep.last_costs(in_final_states),
            Method::Draft(draft) => draft.last_costs(in_final_states),
        }
    }

    fn end(self, in_final_states: bool, complete: bool) -> Lattice {
        let mut slacks = self.last_costs(in_final_states);
        let best = least(&slacks);
        slacks.iter_mut().for_each(|cost| *cost -= best);
        let lattice = match self.method {
            Method::Beam(beam) => beam.end(&slacks),
            Method::Sweep(sweep) => sweep.end(&slacks),
            Method::Draft(draft) => draft.end(),
        };
        Lattice { best_cost: lattice.best_cost + f64::from(best), complete, ..lattice }
    }
}
