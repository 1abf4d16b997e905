//! The occupancies of MPE and boosted MMI, against brute force and finite differences.

use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::{HmmState, PdfId, PhoneId, PhoneState, Topology, TransitionId, Transitions};
use otolith_decoder::{
    Graph, Lattice, PhoneLattice, PhoneSpan, Search, SearchOptions, split_into_phones,
};
use otolith_wfst::{Fst, NEVER, StdArc};
use rand::prelude::*;

const PHONES: u32 = 3;
const BOOST: f32 = 0.4;

/// Each state has a pdf of its own, and two transitions: to itself, and onward.
fn transitions(states: u32) -> Transitions {
    let hmm =
        (0..states).map(|at| HmmState { classes: Some((at, at)), successors: vec![at, at + 1] });
    let topology = Topology {
        hmms: vec![hmm.chain([HmmState { classes: None, successors: Vec::new() }]).collect()],
        hmm_of_phone: (1..=PHONES).map(|phone| (PhoneId(phone), 0)).collect(),
    };
    let all = Vec::from_iter((0..PHONES * states).map(|pdf| PhoneState {
        phone: PhoneId(pdf / states + 1),
        state: pdf % states,
        forward_pdf: PdfId(pdf),
        self_loop_pdf: PdfId(pdf),
    }));
    Transitions::new(topology, &all, &vec![-0.7; 2 * all.len()], all.len()).unwrap()
}

/// Any phones in any order, after an epsilon. State `pdf + 2` is the one that a pdf leads to.
fn phone_loop(states: u32, has_self_loops: bool, rng: &mut StdRng) -> Fst {
    let mut fst = Fst::starting_at(Some(0));
    let mut arc = |label, next| StdArc::new(label, 0, rng.random_range(0.0..1.5), next);
    fst.push_state(NEVER, [arc(0, 1)]);
    fst.push_state(0.3, (0..PHONES).map(|phone| arc(2 * phone * states + 2, phone * states + 2)));
    for pdf in 0..PHONES * states {
        let is_last = (pdf + 1) % states == 0;
        let onward = if is_last { arc(0, 1) } else { arc(2 * pdf + 4, pdf + 3) };
        let staying = has_self_loops.then(|| arc(2 * pdf + 1, pdf + 2));
        fst.push_state(
            if pdf + 1 == states { 0.1 } else { NEVER },
            staying.into_iter().chain([onward]),
        );
    }
    fst
}

fn accuracy(span: PhoneSpan) -> f32 {
    ((span.phone.0 * 7 + span.start.0 * 3 + span.end.0) % 5) as f32 / 2.0 - 1.0
}

fn search(fst: &Fst, transitions: &Transitions, scores: &Array2<f32>) -> Lattice {
    let options =
        SearchOptions { beam: 1e3, max_active: usize::MAX, lattice_beam: 1e3, acoustic_scale: 1.0 };
    let mut search = Search::new(Arc::new(Graph::new(fst, transitions, 0.0).unwrap()), options);
    scores.rows().into_iter().for_each(|row| search.advance(row.as_slice().unwrap()));
    search.finish()
}

fn by_cell(lattice: &PhoneLattice, scores: &Array2<f32>) -> Vec<f32> {
    lattice.cells().map(|(pdf, frame)| scores[[frame, pdf.0 as usize]]).collect()
}

fn random_scores(frames: usize, states: u32, rng: &mut StdRng) -> Array2<f32> {
    Array2::from_shape_simple_fn((frames, (PHONES * states) as usize), || {
        rng.random_range(-2.0..0.0)
    })
}

/// The graph's cost and the transitions of every path of so many frames.
fn paths(fst: &Fst, state: u32, frames: usize) -> Vec<(f32, Vec<TransitionId>)> {
    let mut all = Vec::from_iter((frames == 0).then(|| (fst.final_weight(state), Vec::new())));
    for arc in fst.arcs(state) {
        let own = Vec::from_iter((arc.ilabel != 0).then_some(TransitionId(arc.ilabel)));
        let rests = frames.checked_sub(own.len()).map(|left| paths(fst, arc.next, left));
        all.extend(
            rests.into_iter().flatten().map(|it| (arc.weight + it.0, [&own[..], &it.1].concat())),
        );
    }
    all
}

#[test]
fn occupancies_equal_brute_force_under_another_model() {
    for (seed, states) in (0..12).zip([1, 2, 3].into_iter().cycle()) {
        let (rng, transitions) = (&mut StdRng::seed_from_u64(seed), &transitions(states));
        // With no self-loops a string of phones has one timing, so the lattice holds every path.
        let (fst, scores) = (phone_loop(states, false, rng), random_scores(6, states, rng));
        let lattice = search(&fst, transitions, &random_scores(6, states, rng)).phones(
            transitions,
            1e3,
            accuracy,
        );
        let judge = |(graph_cost, steps): (f32, Vec<TransitionId>)| {
            let pdfs = Vec::from_iter(steps.iter().map(|&id| transitions[id].pdf));
            let score: f32 =
                pdfs.iter().enumerate().map(|(frame, pdf)| scores[[frame, pdf.0 as usize]]).sum();
            let right: f32 = split_into_phones(&steps, transitions).into_iter().map(accuracy).sum();
            (f64::from(score - graph_cost).exp(), f64::from(right), pdfs)
        };
        let all = Vec::from_iter(paths(&fst, 0, 6).into_iter().map(judge));
        let total: f64 = all.iter().map(|it| it.0).sum();
        let mean = all.iter().map(|it| it.0 * it.1).sum::<f64>() / total;
        let boosted = |it: &(f64, f64, _)| it.0 * (-f64::from(BOOST) * it.1).exp();

        let own = &by_cell(&lattice, &scores);
        let (mpe, mmi) = (lattice.expected_accuracy(own), lattice.log_likelihood(own, BOOST));
        let best = all.iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        assert!((mpe.value - mean).abs() < 1e-4 && lattice.best_accuracy(own) == best.1, "{seed}");
        for (cell, (pdf, frame)) in lattice.cells().enumerate() {
            let through = || all.iter().filter(|it| it.2[frame] == pdf);
            let lead = through().map(|it| it.0 * (it.1 - mean)).sum::<f64>() / total;
            let share = through().map(boosted).sum::<f64>() / all.iter().map(boosted).sum::<f64>();
            assert!((f64::from(mpe.weights[cell]) - lead).abs() < 1e-4, "{seed}");
            assert!((f64::from(mmi.weights[cell]) - share).abs() < 1e-4, "{seed}");
        }
    }
}

#[test]
fn phones_of_any_length_keep_the_best_path_and_give_true_derivatives() {
    for (seed, beam) in (0..12).zip([0.0, 2.0, 1e3].into_iter().cycle()) {
        let (rng, transitions) = (&mut StdRng::seed_from_u64(seed), &transitions(2));
        let (fst, scores) = (phone_loop(2, true, rng), random_scores(14, 2, rng));
        let searched = search(&fst, transitions, &scores);
        let (lattice, best) =
            (searched.phones(transitions, beam, accuracy), &searched.best_paths(1)[0]);
        let (own, phones) =
            (by_cell(&lattice, &scores), split_into_phones(&best.transitions, transitions));
        assert_eq!(
            lattice.best_accuracy(&own) as f32,
            phones.into_iter().map(accuracy).sum::<f32>()
        );
        assert_eq!(own.len() == 14, beam == 0.0, "{seed}");

        for is_mpe in [true, false] {
            let criterion = |it: &[f32]| {
                if is_mpe {
                    lattice.expected_accuracy(it)
                } else {
                    lattice.log_likelihood(it, BOOST)
                }
            };
            for (cell, &weight) in criterion(&own).weights.iter().enumerate() {
                let [lower, upper] = [-0.01, 0.01].map(|shift| {
                    let mut moved = own.clone();
                    moved[cell] += shift;
                    criterion(&moved).value
                });
                assert!(((upper - lower) / 0.02 - f64::from(weight)).abs() < 1e-3, "{seed}");
            }
        }
    }
}
