//! Durations, each frame's cost and the filler, against brute force on models of two small phones.

use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::{Durations, HmmState, PdfId, PhoneId, PhoneState, Topology, Transitions};
use otolith_decoder::{
    DECODING_SELF_LOOP_SCALE, DurationCosts, Filler, Graph, PhoneLoop, Search, SearchOptions,
};
use otolith_wfst::{Fst, NEVER, StdArc};
use rand::prelude::*;

const PDFS: usize = 4;
const SCALE: f32 = 0.5;
const STAYING: f32 = 0.6;
const LONGEST: usize = 3;

/// Two phones of two states. The state with pdf n has transition 2n + 1 to stay, and 2n + 2 to leave.
fn transitions() -> Transitions {
    let hmm = [(Some((0, 0)), vec![0, 1]), (Some((1, 1)), vec![1, 2]), (None, vec![])];
    let topology = Topology {
        hmms: vec![hmm.map(|(classes, successors)| HmmState { classes, successors }).into()],
        hmm_of_phone: [(PhoneId(1), 0), (PhoneId(2), 0)].into(),
    };
    let states = [0, 1, 2, 3].map(|pdf| PhoneState {
        phone: PhoneId(1 + pdf / 2),
        state: pdf % 2,
        forward_pdf: PdfId(pdf),
        self_loop_pdf: PdfId(pdf),
    });
    let log_probabilities = [STAYING.ln(), (1.0 - STAYING).ln()].repeat(PDFS);
    Transitions::new(topology, &states, &log_probabilities, PDFS).unwrap()
}

/// The four states in a row, with the weights that a compiled graph has.
fn chain() -> Arc<Graph> {
    let [stay, leave] = [STAYING, 1.0 - STAYING].map(|it| -DECODING_SELF_LOOP_SCALE * it.ln());
    let mut fst = Fst::starting_at(Some(0));
    fst.push_state(NEVER, [StdArc::new(2, 1, 0.0, 1)]);
    for state in 1..4 {
        let onward = StdArc::new(2 * state + 2, 0, leave, state + 1);
        fst.push_state(NEVER, [StdArc::new(2 * state - 1, 0, stay, state), onward]);
    }
    fst.push_state(leave, [StdArc::new(7, 0, stay, 4)]);
    Arc::new(Graph::new(&fst, &transitions(), 0.0).unwrap())
}

/// Every way to go through the pdfs in these many frames.
fn all_paths(frames: usize) -> impl Iterator<Item = Vec<usize>> {
    let path = move |code: usize| (0..frames).map(|at| code >> (2 * at) & 3).collect();
    (0..1 << (2 * frames)).map(path)
}

fn random_scores(frames: usize, rng: &mut StdRng) -> Vec<[f32; PDFS]> {
    (0..frames).map(|_| [(); PDFS].map(|()| rng.random_range(-20.0..0.0))).collect()
}

fn likelihood(pdfs: &[usize], scores: &[[f32; PDFS]]) -> f32 {
    pdfs.iter().zip(scores).map(|(&pdf, frame)| frame[pdf]).sum()
}

#[test]
fn a_path_pays_for_each_stay_what_its_histogram_says() {
    let (mut optimal, mut moved) = (0, 0);
    for seed in 0..100 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let staying =
            Array2::from_shape_simple_fn((PDFS, LONGEST), || rng.random_range(0.01..0.99));
        let (durations, scores) = (Durations { staying, weight: 2.0 }, random_scores(7, rng));
        let cost = |pdfs: &[usize]| {
            let stay = |run: &[usize]| {
                let after = |frames: usize| durations.staying[[run[0], frames.min(LONGEST) - 1]];
                (1..run.len()).map(after).product::<f32>() * (1.0 - after(run.len()))
            };
            let probability: f32 = pdfs.chunk_by(usize::eq).map(stay).product();
            -SCALE * likelihood(pdfs, &scores) - durations.weight * probability.ln()
        };
        let found = |costs: Option<Arc<DurationCosts>>| {
            let options =
                SearchOptions { beam: 1e3, acoustic_scale: SCALE, ..SearchOptions::default() };
            let mut search = Search::with_durations(chain(), options, costs);
            scores.iter().for_each(|frame| search.advance(frame));
            search.finish().best_paths(1).remove(0)
        };
        let path = found(Some(Arc::new(DurationCosts::new(&durations, &transitions()))));
        let pdfs = Vec::from_iter(path.transitions.iter().map(|id| (id.0 as usize - 1) / 2));
        assert!((path.cost as f32 - cost(&pdfs)).abs() < 1e-3, "seed {seed}");
        let plain = found(None);
        for ((id, frame), own) in plain.transitions.iter().zip(&scores).zip(&plain.frame_costs) {
            assert!((own + SCALE * frame[(id.0 as usize - 1) / 2]).abs() < 1e-3, "seed {seed}");
        }

        let is_whole = |pdfs: &Vec<usize>| pdfs.chunk_by(usize::eq).map(|run| run[0]).eq(0..PDFS);
        let least = all_paths(7).filter(is_whole).map(|it| cost(&it)).fold(f32::MAX, f32::min);
        optimal += usize::from(path.cost as f32 - least < 1e-3);
        moved += usize::from(path.transitions != plain.transitions);
    }
    // A state keeps one token, and so one duration, as in the paper. So wild histograms can lose the best path.
    assert!(optimal >= 60 && moved >= 20, "{optimal} {moved}");
}

#[test]
fn the_filler_follows_the_best_path_through_any_phones() {
    const PHONE_COST: f32 = 8.0;
    let phone_loop = Arc::new(PhoneLoop::new(&transitions(), |_| false));
    for seed in 0..50 {
        let scores = random_scores(6, &mut StdRng::seed_from_u64(seed));
        let merit = |pdfs: Vec<usize>| {
            let step = |pair: &[usize]| match (pair[0], pair[1]) {
                (from, to) if from == to || from % 2 == 0 && to == from + 1 => 0.0,
                (1 | 3, 0 | 2) => -PHONE_COST,
                _ => f32::NEG_INFINITY,
            };
            let start = if pdfs[0].is_multiple_of(2) { 0.0 } else { f32::NEG_INFINITY };
            start + likelihood(&pdfs, &scores) + pdfs.windows(2).map(step).sum::<f32>()
        };
        let mut filler = Filler::new(phone_loop.clone());
        let found: f32 =
            scores.iter().map(|frame| (filler.listen(frame), filler.advance()).1).sum();
        assert!((found - all_paths(6).map(merit).fold(f32::MIN, f32::max)).abs() < 1e-3, "{seed}");
    }
}
