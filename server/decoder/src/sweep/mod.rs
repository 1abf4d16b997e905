//! Viterbi search of every state of a small graph, which is many times quicker than choosing which to search.
//!
//! A frame leaves only a row of costs. Which arc led where is worked out later, and only for paths near the best.

mod draft;
mod recall;
mod steps;
mod trail;
mod wiring;

use std::cell::RefCell;
use std::sync::Arc;

pub(crate) use draft::Draft;
use itertools::izip;
use multiversion::multiversion;
use otolith_acoustic::pick;
use trail::Trail;
use wiring::MOST_STATES;
pub(crate) use wiring::Wiring;

use crate::durations::Choice;
use crate::extremes::{least, lesser};
use crate::lattice::{Lattice, Step, Trellis};
use crate::{DurationCosts, Graph, SearchOptions};

/// Once the rows hold this many costs, they are turned into a trellis.
const MOST_COSTS: usize = 100_000;
const PAGE_ROWS: usize = 16;

/// A few rows. Memory is taken by the page, so that none is copied or left spare.
struct Page {
    costs: Vec<f32>,
    dwells: Vec<u8>,
}

/// For each state, the cost of its best path, and the frames that this has stayed there since it came.
#[derive(Clone, Copy)]
struct Row<'a> {
    costs: &'a [f32],
    dwells: &'a [u8],
}

/// What a path pays for the time that it spends in each state.
struct Tolls {
    durations: Arc<DurationCosts>,
    /// Where each state's choices begin.
    firsts: Vec<u32>,
    longest_dwell: u8,
}

impl Tolls {
    #[inline]
    fn choice(&self, state: usize, dwell: u8) -> Choice {
        self.durations.choices()[self.firsts[state] as usize + usize::from(dwell)]
    }
}

/// Room for the making of a row. What it holds at first does not matter, so it is never cleared.
struct Scratch {
    places: [u32; MOST_STATES],
    tolls: [[f32; 2]; MOST_STATES],
    staying: [f32; MOST_STATES],
    leaving: [f32; MOST_STATES],
    scores: [f32; MOST_STATES],
    costs: [f32; MOST_STATES],
    dwells: [u8; MOST_STATES],
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = const {
        let zeros = [0.0; MOST_STATES];
        RefCell::new(Scratch {
            places: [0; MOST_STATES],
            tolls: [[0.0; 2]; MOST_STATES],
            staying: zeros,
            leaving: zeros,
            scores: zeros,
            costs: zeros,
            dwells: [0; MOST_STATES],
        })
    };
}

pub(crate) struct Sweep {
    graph: Arc<Graph>,
    wiring: Arc<Wiring>,
    options: SearchOptions,
    tolls: Tolls,
    /// Where a frame's scores have the pdf of each state that it enters.
    columns: Vec<u32>,
    /// The frames up to the first row's, and the offsets of all frames.
    trellis: Trellis,
    /// The node of each state of the first row. Empty while that row is from before any frame.
    anchors: Vec<u32>,
    pages: Vec<Page>,
    rows: usize,
    trail: Trail<Step>,
    /// The number of idle frames at the end.
    idle_frames: usize,
    /// The trellis is pruned only once it has this many links, so that the work stays in proportion to the audio.
    prune_at_links: usize,
    /// What has been taken off the latest row's costs to keep them small, and so precise.
    cost_offset: f64,
}

impl Sweep {
    /// None if the graph is not for sweeping, or the options allow fewer tokens than it has states.
    pub(crate) fn new(
        graph: &Arc<Graph>,
        options: SearchOptions,
        durations: &Option<Arc<DurationCosts>>,
    ) -> Option<Self> {
        let wiring = graph.wiring().filter(|it| it.state_count() <= options.max_active)?;
        let count = wiring.state_count();
        let durations = durations.clone().unwrap_or_else(|| Arc::new(DurationCosts::free()));
        let mut firsts = Vec::from_iter(wiring.pdfs.iter().map(|&pdf| durations.first_of(pdf)));
        firsts.resize(count, 0);
        let longest_dwell = durations.longest().saturating_sub(1).try_into().ok()?;
        let mut sweep = Self {
            graph: graph.clone(),
            wiring: wiring.clone(),
            options,
            tolls: Tolls { durations, firsts, longest_dwell },
            columns: wiring.pdfs.clone(),
            trellis: Trellis::default(),
            anchors: Vec::new(),
            pages: Vec::new(),
            rows: 0,
            trail: Trail::default(),
            idle_frames: 0,
            prune_at_links: 0,
            cost_offset: 0.0,
        };
        let mut costs = [f32::INFINITY; MOST_STATES];
        costs[wiring.start] = 0.0;
        sweep.add_row(&mut costs, &[0; MOST_STATES]);
        Some(sweep)
    }

    pub(crate) fn narrow(&mut self, pdfs: &[usize]) {
        self.columns = self.wiring.columns_among(pdfs);
    }

    #[inline]
    fn row(&self, row: usize) -> Row<'_> {
        let (Page { costs, dwells }, count) =
            (&self.pages[row / PAGE_ROWS], self.wiring.state_count());
        let first = row % PAGE_ROWS * count;
        Row { costs: &costs[first..][..count], dwells: &dwells[first..][..count] }
    }

    fn last_row(&self) -> Row<'_> {
        self.row(self.rows - 1)
    }

    /// Follows the epsilon arcs first.
    fn add_row(&mut self, costs: &mut [f32; MOST_STATES], dwells: &[u8; MOST_STATES]) {
        for wire in self.wiring.epsilons() {
            let [from, to] = [wire.from, wire.to].map(|it| usize::from(it) % MOST_STATES);
            let leaving = costs[from] + self.tolls.choice(from, dwells[from]).leave;
            costs[to] = lesser(costs[to], leaving + wire.weight);
        }
        let count = self.wiring.state_count();
        self.push_row(Row { costs: &costs[..count], dwells: &dwells[..count] });
    }

    fn push_row(&mut self, row: Row) {
        if self.rows.is_multiple_of(PAGE_ROWS) {
            let size = PAGE_ROWS * row.costs.len();
            self.pages
                .push(Page { costs: Vec::with_capacity(size), dwells: Vec::with_capacity(size) });
        }
        let page = &mut self.pages[self.rows / PAGE_ROWS];
        page.costs.extend_from_slice(row.costs);
        page.dwells.extend_from_slice(row.dwells);
        self.rows += 1;
    }

    /// None once it has taken a frame.
    pub(crate) fn draft(&self) -> Option<Draft> {
        let Self { graph, wiring, options, columns, trellis, .. } = self;
        let draft = || Draft::new(graph, wiring, columns, options.acoustic_scale);
        trellis.offsets.is_empty().then(draft)?
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.trellis.held_bytes() + self.rows * self.wiring.state_count() * (size_of::<f32>() + 1)
    }

    pub(crate) fn advance(&mut self, log_likelihoods: &[f32], is_idle: bool) {
        self.idle_frames = if is_idle { self.idle_frames + 1 } else { 0 };
        SCRATCH.with_borrow_mut(|scratch| add_frame(self, log_likelihoods, scratch));
        if self.rows * self.wiring.state_count() >= MOST_COSTS {
            self.condense();
        }
    }

    /// Leaves one row. Any state may yet turn out best, but one that a beam would drop keeps only its best path.
    fn condense(&mut self) {
        let (Row { costs, dwells }, SearchOptions { beam, lattice_beam, .. }) =
            (self.last_row(), self.options);
        let (costs, dwells, worst) = (costs.to_vec(), dwells.to_vec(), least(costs) + beam);
        let slack = |&cost: &f32| match cost {
            f32::INFINITY => f32::INFINITY,
            _ if cost > worst => lattice_beam.min(f32::MAX),
            _ => 0.0,
        };
        let prunes = self.trellis.links.len() >= self.prune_at_links;
        self.anchors = self.recall(&Vec::from_iter(costs.iter().map(slack)), prunes);
        (self.pages, self.rows, self.trail) = Default::default();
        self.push_row(Row { costs: &costs, dwells: &dwells });
        if prunes {
            self.trellis.nodes.shrink_to_fit();
            self.trellis.links.shrink_to_fit();
            self.prune_at_links = self.trellis.links.len() * 3 / 2;
        }
    }

    /// One for each state.
    pub(crate) fn last_costs(&self, in_final_states: bool) -> Vec<f32> {
        let Row { costs, dwells } = self.last_row();
        let ending = |(state, weight): (usize, &f32)| match in_final_states {
            true => costs[state] + weight + self.tolls.choice(state, dwells[state]).leave,
            false => costs[state],
        };
        self.wiring.final_weights.iter().enumerate().map(ending).collect()
    }

    /// `slacks` has one for each state.
    pub(crate) fn end(mut self, slacks: &[f32]) -> Lattice {
        let nodes = self.recall(slacks, true);
        let ends = nodes.into_iter().zip(slacks.iter().copied());
        Lattice::new(self.graph, self.trellis, ends, self.cost_offset, self.options.lattice_beam)
    }
}

/// Each loop is plain enough for vector instructions or, where it must look things up, for few branches.
#[multiversion(targets("x86_64+avx2"))]
fn add_frame(sweep: &mut Sweep, log_likelihoods: &[f32], scratch: &mut Scratch) {
    let Scratch { places, tolls, staying, leaving, scores, costs, dwells } = scratch;
    let (wiring, before) = (&*sweep.wiring, sweep.last_row());
    let (offset, count) = (least(before.costs), wiring.state_count());
    if offset == f32::MAX {
        return;
    }
    for (place, first, &dwell) in izip!(&mut *places, &sweep.tolls.firsts, before.dwells) {
        *place = first + u32::from(dwell);
    }
    pick(sweep.tolls.durations.choices(), &places[..count], tolls, |it| [it.stay, it.leave]);
    for (staying, leaving, [stay, leave], cost) in
        izip!(&mut *staying, &mut *leaving, &*tolls, before.costs)
    {
        (*staying, *leaving) = (cost + stay, cost + leave);
    }
    pick(log_likelihoods, &sweep.columns, scores, |&score| score);
    scores[sweep.columns.len()..count].fill(0.0);
    wiring.steps.enter(leaving, costs);
    let (scale, longest) = (sweep.options.acoustic_scale, sweep.tolls.longest_dwell);
    for (cost, dwell, before, staying, weight, score) in
        izip!(&mut *costs, &mut *dwells, before.dwells, &*staying, &wiring.steps.loops, &*scores)
    {
        let stay = staying + weight;
        *dwell = before.saturating_add(1).min(longest) & u8::from(stay < *cost).wrapping_neg();
        *cost = (lesser(*cost, stay) - offset) - scale * score;
    }
    sweep.cost_offset += f64::from(offset);
    sweep.trellis.offsets.push(offset);
    sweep.add_row(costs, dwells);
}
