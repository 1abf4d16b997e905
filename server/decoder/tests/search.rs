//! The search against brute force on small random graphs.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::{Durations, HmmState, PdfId, PhoneId, PhoneState, Topology, Transitions};
use otolith_decoder::{DurationCosts, Graph, GraphError, Path, Search, SearchOptions};
use otolith_wfst::{Fst, StdArc};
use rand::prelude::*;

const PDFS: u32 = 4;
const UNPRUNED: SearchOptions = SearchOptions {
    beam: f32::INFINITY,
    max_active: usize::MAX,
    lattice_beam: f32::INFINITY,
    acoustic_scale: 0.5,
};

/// Each state's final weight and arcs. State 0 is the start.
type States = Vec<(f32, Vec<StdArc>)>;

/// Phones of one frame: transition n has pdf n - 1.
fn transitions() -> Transitions {
    let hmm = [(Some((0, 0)), vec![1]), (None, vec![])];
    let topology = Topology {
        hmms: vec![hmm.map(|(classes, successors)| HmmState { classes, successors }).into()],
        hmm_of_phone: (1..=PDFS).map(|phone| (PhoneId(phone), 0)).collect(),
    };
    let state = |pdf| PhoneState {
        phone: PhoneId(pdf + 1),
        state: 0,
        forward_pdf: PdfId(pdf),
        self_loop_pdf: PdfId(pdf),
    };
    let states: Vec<_> = (0..PDFS).map(state).collect();
    Transitions::new(topology, &states, &[0.0; PDFS as usize], PDFS as usize).unwrap()
}

fn build(states: &States) -> Result<Arc<Graph>, GraphError> {
    let mut fst = Fst::starting_at(Some(0));
    states.iter().for_each(|(weight, arcs)| fst.push_state(*weight, arcs.iter().copied()));
    Graph::new(&fst, &transitions(), 0.0).map(Arc::new)
}

/// Epsilon arcs follow a random order of the states, so they make no cycle. Weights may be negative.
fn random_graph(count: u32, rng: &mut StdRng) -> States {
    let mut order: Vec<u32> = (0..count).collect();
    order.shuffle(rng);
    let state = |from: u32| {
        let arc = |_| {
            let next = rng.random_range(0..count);
            let is_epsilon = order[from as usize] < order[next as usize] && rng.random();
            let input = if is_epsilon { 0 } else { rng.random_range(1..=PDFS) };
            let word = if rng.random() { 0 } else { rng.random_range(1..=3) };
            StdArc::new(input, word, rng.random_range(-0.5..2.0), next)
        };
        let arcs = (0..3).map(arc).collect();
        let is_final = from + 1 == count || rng.random_ratio(1, 3);
        (if is_final { rng.random_range(0.0..2.0) } else { f32::INFINITY }, arcs)
    };
    (0..count).map(state).collect()
}

/// As in HCLG, the arcs into a state have one pdf or are all epsilons, so a small one is swept.
fn sweepable_graph(count: u32, rng: &mut StdRng) -> States {
    let input = |state| if state == 0 { 0 } else { rng.random_range(0..=PDFS) };
    let (inputs, mut states) = (Vec::from_iter((0..count).map(input)), random_graph(count, rng));
    for (from, (_, arcs)) in (0..).zip(&mut states) {
        arcs.push(StdArc::new(0, 0, rng.random_range(0.0..1.0), from));
        arcs.iter_mut().for_each(|arc| arc.ilabel = inputs[arc.next as usize]);
        let is_acyclic = |next| inputs[from as usize] != 0 || from < next;
        arcs.retain(|arc| arc.ilabel != 0 || is_acyclic(arc.next));
    }
    states
}

/// The same paths, in a graph that is too large to sweep.
fn padded(states: &States) -> States {
    states.iter().cloned().chain(vec![(0.0, Vec::new()); 1000]).collect()
}

fn random_scores(frames: usize, rng: &mut StdRng) -> Vec<Vec<f32>> {
    (0..frames).map(|_| (0..PDFS).map(|_| rng.random_range(-6.0..0.0)).collect()).collect()
}

/// Every word string that a complete path has, with its least cost, best first.
fn brute_force(states: &States, scores: &[Vec<f32>]) -> Vec<(Vec<u32>, f64)> {
    let mut best = BTreeMap::<Vec<u32>, f64>::new();
    let mut stack = vec![(0, 0, Vec::new(), 0.0)];
    while let Some((state, frame, words, cost)) = stack.pop() {
        let (final_weight, arcs): &(f32, Vec<StdArc>) = &states[state as usize];
        if frame == scores.len() && final_weight.is_finite() {
            let least = best.entry(words.clone()).or_insert(f64::INFINITY);
            *least = least.min(cost + f64::from(*final_weight));
        }
        for arc in arcs.iter().filter(|arc| arc.ilabel == 0 || frame < scores.len()) {
            let score = if arc.ilabel == 0 { 0.0 } else { scores[frame][arc.ilabel as usize - 1] };
            let cost = cost + f64::from(arc.weight - UNPRUNED.acoustic_scale * score);
            let words = words.iter().copied().chain((arc.olabel != 0).then_some(arc.olabel));
            stack.push((arc.next, frame + usize::from(arc.ilabel != 0), words.collect(), cost));
        }
    }
    let mut strings: Vec<_> = best.into_iter().collect();
    strings.sort_by(|a, b| a.1.total_cmp(&b.1));
    strings
}

fn search(states: &States, scores: &[Vec<f32>], options: SearchOptions) -> Search {
    let mut search = Search::new(build(states).unwrap(), options);
    scores.iter().for_each(|frame| search.advance(frame));
    search
}

fn words(path: &Path) -> Vec<u32> {
    path.words.iter().map(|(word, _)| word.0).collect()
}

#[test]
fn the_n_best_strings_equal_brute_force() {
    let mut compared = 0;
    for seed in 0..800 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let states =
            [random_graph, sweepable_graph][seed as usize % 2](rng.random_range(1..6), rng);
        let scores = random_scores(rng.random_range(0..5), rng);
        let (expected, lattice) =
            (brute_force(&states, &scores), search(&states, &scores, UNPRUNED).finish());
        assert_eq!(lattice.is_complete(), !expected.is_empty(), "seed {seed}");
        if expected.is_empty() {
            continue;
        }
        let paths = lattice.best_paths(30);
        assert_eq!(paths.len(), expected.len().min(30), "seed {seed}");
        for (place, path) in paths.iter().enumerate() {
            // Strings of equal cost may come in either order.
            let own = expected.iter().find(|(string, _)| *string == words(path)).unwrap();
            assert!(
                (path.cost - own.1).abs() < 1e-4 && (path.cost - expected[place].1).abs() < 1e-4
            );
            assert!(paths[..place].iter().all(|earlier| words(earlier) != words(path)));
            assert_eq!(path.transitions.len(), scores.len());
        }
        compared += paths.len();
    }
    assert!(compared > 3000);
}

#[test]
fn the_posteriors_of_frames_equal_brute_force() {
    let mut compared = 0;
    for seed in 0..200 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (states, scores) = (random_graph(rng.random_range(1..5), rng), random_scores(3, rng));
        let (mut stack, mut all) = (vec![(0, Vec::new(), 0.0)], Vec::new());
        while let Some((state, ids, cost)) = stack.pop() {
            let (ending, arcs): &(f32, Vec<StdArc>) = &states[state as usize];
            for arc in arcs.iter().filter(|arc| arc.ilabel == 0 || ids.len() < scores.len()) {
                let id = (arc.ilabel != 0).then_some(arc.ilabel);
                let score = id
                    .map_or(0.0, |id| UNPRUNED.acoustic_scale * scores[ids.len()][id as usize - 1]);
                stack.push((
                    arc.next,
                    ids.iter().copied().chain(id).collect(),
                    cost + arc.weight - score,
                ));
            }
            all.extend((ids.len() == scores.len()).then(|| (ids, (-cost - ending).exp())));
        }
        let lattice = search(&padded(&states), &scores, UNPRUNED).finish();
        let Some(path) = lattice.best_paths(1).pop().filter(|_| lattice.is_complete()) else {
            continue;
        };
        let occupancies = lattice.occupancies();
        for (frame, &chosen) in path.transitions.iter().enumerate() {
            let own = occupancies
                .iter()
                .filter(|it| (it.frame as usize, it.transition) == (frame, chosen));
            let found: f32 = own.map(|it| it.weight).sum();
            let agreeing: f32 = all
                .iter()
                .filter(|it| it.0[frame] == path.transitions[frame].0)
                .map(|it| it.1)
                .sum();
            assert!(
                (found - agreeing / all.iter().map(|it| it.1).sum::<f32>()).abs() < 1e-4,
                "seed {seed}"
            );
            compared += 1;
        }
    }
    assert!(compared > 300);
}

#[test]
fn pruning_the_lattice_as_it_grows_loses_nothing_within_its_beam() {
    for seed in 0..10 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let states = [random_graph, sweepable_graph][seed as usize % 2](60, rng);
        let scores = random_scores(300, rng);
        let paths = |lattice_beam| {
            search(&states, &scores, SearchOptions { lattice_beam, ..UNPRUNED })
                .finish()
                .best_paths(20)
        };
        let (all, near) = (paths(f32::INFINITY), paths(0.1));
        let within = all.iter().filter(|path| path.cost - all[0].cost <= 0.1).count();
        assert_eq!(near.len(), within, "seed {seed}");
        assert!(near.iter().zip(&all).all(|(a, b)| (a.cost - b.cost).abs() < 1e-3));
    }
}

#[test]
fn a_long_sweep_agrees_with_the_beam_search() {
    let options = SearchOptions { lattice_beam: 0.5, ..UNPRUNED };
    let mut compared = 0;
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let states = sweepable_graph(rng.random_range(100..500), rng);
        let staying = Array2::from_shape_fn((PDFS as usize, 5), |_| rng.random_range(0.1..0.9));
        let durations = Durations { staying, weight: 0.5 };
        let durations =
            (seed % 2 == 0).then(|| Arc::new(DurationCosts::new(&durations, &transitions())));
        let mut both = [&states, &padded(&states)]
            .map(|it| Search::with_durations(build(it).unwrap(), options, durations.clone()));
        for (frame, scores) in random_scores(1100, rng).iter().enumerate() {
            both.iter_mut().for_each(|search| search.advance(scores));
            if frame % 37 == 0 {
                let [swept, searched] = both.each_ref().map(Search::best_path);
                assert!((swept.cost - searched.cost).abs() < 1e-2, "seed {seed}, frame {frame}");
                assert_eq!(swept.transitions, searched.transitions, "seed {seed}, frame {frame}");
                assert_eq!(swept.words, searched.words, "seed {seed}, frame {frame}");
            }
        }
        let [swept, searched] = both.map(|search| search.finish().best_paths(10));
        assert_eq!(swept.len(), searched.len(), "seed {seed}");
        assert!(swept.iter().zip(&searched).all(|(a, b)| (a.cost - b.cost).abs() < 1e-2));
        assert_eq!(swept.first().map(words), searched.first().map(words), "seed {seed}");
        compared += swept.len();
    }
    assert!(compared > 80);
}

#[test]
fn a_draft_finds_the_best_path_of_a_full_search() {
    // A draft keeps costs to a 256th, so with such inputs only a tie can part the two.
    let rounded = |value: f32, steps: f32| (value * steps).round() / steps;
    let (mut compared, mut alike) = (0, 0);
    for seed in 0..40 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut states = sweepable_graph(rng.random_range(1..500), rng);
        let arcs = states.iter_mut().flat_map(|(_, arcs)| arcs);
        arcs.for_each(|arc| arc.weight = rounded(arc.weight, 256.0));
        let (mut draft, mut full) =
            (search(&states, &[], UNPRUNED), search(&padded(&states), &[], UNPRUNED));
        draft.draft();
        for scores in random_scores(40, rng) {
            let scores = Vec::from_iter(scores.iter().map(|&it| rounded(it, 128.0)));
            let frames = rng.random_range(1..6);
            draft.advance_by(frames, &scores);
            (0..frames).for_each(|_| full.advance(&scores));
            let [own, expected] = [&draft, &full].map(Search::best_path);
            assert!((own.cost - expected.cost).abs() < 1e-3, "seed {seed}");
            assert_eq!(own.transitions.len(), expected.transitions.len(), "seed {seed}");
            let [ending, expected_ending] = [&draft, &full].map(Search::cost_of_ending);
            assert!(ending == expected_ending || (ending - expected_ending).abs() < 1e-3);
            compared += usize::from(!own.transitions.is_empty());
            alike += usize::from(
                !own.transitions.is_empty()
                    && (words(&own), own.transitions) == (words(&expected), expected.transitions),
            );
        }
        assert!(draft.finish().best_paths(5).is_empty(), "seed {seed}");
    }
    assert!(compared > 1000 && alike > compared * 9 / 10, "{alike} of {compared}");
}

#[test]
fn a_graph_whose_weights_do_not_fit_a_draft_is_searched_in_full() {
    let states = vec![(0.0, vec![StdArc::new(1, 1, 5000.0, 1)]), (0.0, vec![])];
    let mut search = search(&states, &[], UNPRUNED);
    search.draft();
    search.advance(&[-2.0; PDFS as usize]);
    assert_eq!(search.finish().best_paths(1)[0].cost, 5001.0);
}

#[test]
fn a_narrowed_search_needs_only_the_scores_of_its_own_pdfs() {
    let (pdfs, mut compared) = (Arc::<[usize]>::from([0, 2, 3]), 0);
    for seed in 0..40 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut states = sweepable_graph(20, rng);
        let arcs = states.iter_mut().flat_map(|(_, arcs)| arcs);
        arcs.filter(|arc| arc.ilabel == 2).for_each(|arc| arc.ilabel = 4);
        let (states, scores) =
            (if seed % 2 == 0 { states } else { padded(&states) }, random_scores(12, rng));
        let mut narrowed = Search::new(build(&states).unwrap(), UNPRUNED).narrowed(&pdfs);
        scores.iter().for_each(|all| narrowed.advance(&[all[0], all[2], all[3]]));
        let [own, expected] = [narrowed, search(&states, &scores, UNPRUNED)].map(|search| {
            Vec::from_iter(search.finish().best_paths(5).iter().map(|it| (words(it), it.cost)))
        });
        assert_eq!(own, expected, "seed {seed}");
        compared += own.len();
    }
    assert!(compared > 100);
}

#[test]
fn a_search_whose_graph_runs_out_gives_no_path() {
    let states = vec![(f32::INFINITY, vec![StdArc::new(1, 1, 0.0, 1)]), (0.0, vec![])];
    for is_draft in [false, true] {
        let mut search = search(&states, &[], UNPRUNED);
        if is_draft {
            search.draft();
        }
        search.advance_by(300, &[-1e4, 0.0, 0.0, 0.0]);
        assert_eq!(search.best_path(), Path::default());
        assert!(search.finish().best_paths(5).is_empty());
    }
}

#[test]
fn unsound_graphs_are_refused() {
    let refusal = |final_weight, arc| build(&vec![(final_weight, vec![arc])]).err().unwrap();
    assert_eq!(refusal(0.0, StdArc::new(0, 0, 1.0, 0)), GraphError::EpsilonCycle);
    assert_eq!(refusal(0.0, StdArc::new(1, 0, -1e30, 0)), GraphError::Weight);
    assert_eq!(refusal(f32::INFINITY, StdArc::new(1, 0, 0.0, 0)), GraphError::NoFinalState);
    assert_eq!(
        refusal(0.0, StdArc::new(1, 0, 0.0, 7)),
        GraphError::MissingState { state: 7, count: 1 }
    );
    assert_eq!(
        refusal(0.0, StdArc::new(9, 0, 0.0, 0)),
        GraphError::UnknownTransition { used: 9, count: 4 }
    );
}
