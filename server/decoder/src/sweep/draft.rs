//! A sweep that keeps only best paths, in a byte for each state and frame.
//!
//! Costs are integers whose lowest byte is spare. An arc's weight holds there its place among the entries of the state
//! that it leads to, so the least of some arrivals also tells which it was.

use std::sync::Arc;

use itertools::izip;
use multiversion::multiversion;
use otolith_acoustic::pick;

use super::PAGE_ROWS;
use super::steps::Steps;
use super::trail::{Place, Trail};
use super::wiring::{MOST_STATES, Wiring};
use crate::lattice::{Lattice, Trellis};
use crate::{Graph, Path, greatest};

/// A cost of 1.
const UNIT: f32 = 65_536.0;
const PLACE: i32 = 0xff;
/// The cost of a state with no path, or whose path is half this far behind.
const NEVER: i32 = 1 << 29;
/// No sum can overflow while weights lie between these, and a frame costs no more than the second.
const WEIGHTS: (f32, f32) = (-8.0, 1000.0);

#[inline(always)]
fn round(cost: f32) -> i32 {
    // The sum has no room for a fraction, and its lowest bits are the integer.
    ((cost * (UNIT / 256.0) + 12_582_912.0).to_bits() << 8) as i32 - (0x4000_0000)
}

/// A wiring's weights in integers.
pub(super) struct Rounded {
    steps: Steps<i32>,
    epsilons: Vec<i32>,
}

impl Rounded {
    /// None if a weight or a place would not fit.
    pub(super) fn of(wiring: &Wiring) -> Option<Self> {
        let weigh = |entry: usize| {
            let wire = wiring.entries[entry];
            let place = u8::try_from(entry - wiring.entries_of(wire.to.into()).start).ok()?;
            (WEIGHTS.0..WEIGHTS.1)
                .contains(&wire.weight)
                .then(|| round(wire.weight) | i32::from(place))
        };
        let mut weights = (0..wiring.entries.len()).map(weigh).collect::<Option<Vec<_>>>()?;
        let epsilons = weights.split_off(weights.len() - wiring.epsilons().len());
        Some(Self { steps: Steps::new(wiring, NEVER, |entry| weights[entry]), epsilons })
    }
}

pub(crate) struct Draft {
    graph: Arc<Graph>,
    wiring: Arc<Wiring>,
    acoustic_scale: f32,
    columns: Vec<u32>,
    /// Of the latest frame. The least is zero.
    costs: Box<[i32; MOST_STATES]>,
    cost_offset: f64,
    /// A row for the start and for each frame, with the place of each state's best entry.
    pages: Vec<Vec<u8>>,
    rows: usize,
    /// Of arcs.
    trail: Trail<u32>,
}

impl Draft {
    pub(super) fn new(
        graph: &Arc<Graph>,
        wiring: &Arc<Wiring>,
        columns: &[u32],
        acoustic_scale: f32,
    ) -> Option<Self> {
        let (rounded, mut arrivals) = (wiring.rounded.as_ref()?, [NEVER; MOST_STATES]);
        let mut draft = Self {
            graph: graph.clone(),
            wiring: wiring.clone(),
            acoustic_scale,
            columns: columns.into(),
            costs: Box::new(arrivals),
            cost_offset: 0.0,
            pages: Vec::new(),
            rows: 0,
            trail: Trail::default(),
        };
        arrivals[wiring.start] = 0;
        draft.add_row(wiring, rounded, &mut arrivals);
        Some(draft)
    }

    pub(crate) fn narrow(&mut self, pdfs: &[usize]) {
        self.columns = self.wiring.columns_among(pdfs);
    }

    /// Follows the epsilon arcs, and parts the costs from the places.
    #[inline(always)]
    fn add_row(&mut self, wiring: &Wiring, rounded: &Rounded, arrivals: &mut [i32; MOST_STATES]) {
        for (wire, weight) in wiring.epsilons().iter().zip(&rounded.epsilons) {
            let [from, to] = [wire.from, wire.to].map(|it| usize::from(it) % MOST_STATES);
            arrivals[to] = arrivals[to].min((arrivals[from] & !PLACE) + weight);
        }
        let arrivals = &arrivals[..wiring.state_count()];
        let best = arrivals.iter().fold(NEVER, |best, &it| best.min(it)) & !PLACE;
        for (cost, &arrival) in self.costs.iter_mut().zip(arrivals) {
            *cost = if arrival < NEVER / 2 { (arrival & !PLACE) - best } else { NEVER };
        }
        if self.rows.is_multiple_of(PAGE_ROWS) {
            self.pages.push(vec![0; PAGE_ROWS * arrivals.len()]);
        }
        let row = &mut self.pages[self.rows / PAGE_ROWS][self.rows % PAGE_ROWS * arrivals.len()..];
        row.iter_mut().zip(arrivals).for_each(|(place, &arrival)| *place = arrival as u8);
        self.cost_offset += f64::from(best) / f64::from(UNIT);
        self.rows += 1;
    }

    pub(crate) fn advance_by(&mut self, frames: usize, log_likelihoods: &[f32]) {
        add_frames(self, frames, log_likelihoods);
    }

    /// The row and state that the best way into these comes from, and its arc.
    fn step_back(&self, (row, state): Place) -> Option<(Place, u32)> {
        let (wiring, row, state) = (&*self.wiring, row as usize, usize::from(state));
        let place = self.pages[row / PAGE_ROWS][row % PAGE_ROWS * wiring.state_count() + state];
        let entry = wiring.entries_of(state).nth(place.into());
        let entry = entry.filter(|_| (row, state) != (0, wiring.start))?;
        let source = row.checked_sub(wiring.takes_a_frame(state).into())?;
        Some(((source as u32, wiring.entries[entry].from), wiring.arcs[entry]))
    }

    pub(crate) fn best_path(&self) -> Path {
        let Some(state) = self.costs.iter().position(|&cost| cost == 0) else {
            return Path::default();
        };
        let end = (self.rows as u32 - 1, state as u16);
        let trail = self.trail.to(end, |place| self.step_back(place), |_| std::iter::empty());
        let transitions = Vec::with_capacity(self.rows);
        let mut path = Path { cost: self.cost_offset, transitions, ..Path::default() };
        for &(_, arc) in &*trail {
            path.follow(&self.graph, arc);
        }
        path
    }

    /// One for each state.
    pub(crate) fn last_costs(&self, in_final_states: bool) -> Vec<f32> {
        let cost = |(&cost, &weight): (&i32, &f32)| {
            let cost = if cost == NEVER { f32::INFINITY } else { cost as f32 / UNIT };
            if in_final_states { cost + weight } else { cost }
        };
        self.costs.iter().zip(&self.wiring.final_weights).map(cost).collect()
    }

    /// It has no paths.
    pub(crate) fn end(self) -> Lattice {
        Lattice::new(self.graph, Trellis::default(), std::iter::empty(), self.cost_offset, 0.0)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add_frames(draft: &mut Draft, frames: usize, log_likelihoods: &[f32]) {
    let wiring = draft.wiring.clone();
    let Some(rounded) = &wiring.rounded else { return };
    let (mut scores, mut prices, mut arrivals) =
        ([0.0; MOST_STATES], [0; MOST_STATES], [0; MOST_STATES]);
    pick(log_likelihoods, &draft.columns, &mut scores, |&score| score);
    let (scores, scale) = (&scores[..draft.columns.len()], draft.acoustic_scale);
    let best = greatest(scores);
    for (price, score) in prices.iter_mut().zip(scores) {
        *price = round((scale * (best - score)).min(WEIGHTS.1));
    }
    for _ in 0..frames {
        rounded.steps.enter(&draft.costs, &mut arrivals);
        for (arrival, cost, weight, price) in
            izip!(&mut arrivals, &*draft.costs, &rounded.steps.loops, &prices)
        {
            *arrival = (*arrival).min(cost + weight) + price;
        }
        draft.add_row(&wiring, rounded, &mut arrivals);
    }
    draft.cost_offset -= frames as f64 * f64::from(scale * best);
}
