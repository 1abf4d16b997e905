//! Each operation on seeded random machines, against brute force over short strings.

use otolith_wfst::algorithms::*;
use otolith_wfst::files::{Machine, TextOptions};
use otolith_wfst::{AlgorithmError, Budget, Fst, Semiring};
use rand::prelude::*;

use otolith_testkit::machines::{
    Kind, LONGEST, Relation, assert_same, is_same, paths, random_machine, relation, sum,
};

fn budget() -> Budget {
    Budget::new(200_000)
}

/// Runs `check` on pairs of machines of each kind, in each semiring.
fn for_machines(kinds: &[Kind], mut check: impl FnMut(&Fst, &Fst, Semiring)) {
    for (seed, &kind) in (0..120).zip(kinds.iter().cycle()) {
        for semiring in [Semiring::Tropical, Semiring::Log, Semiring::Boolean] {
            let rng = &mut StdRng::seed_from_u64(seed);
            let [a, b] = [(); 2].map(|()| random_machine(kind, semiring, rng));
            println!("seed {seed}, {semiring:?}");
            check(&a, &b, semiring);
        }
    }
}

fn acceptor(text: &str) -> Fst {
    Machine::parse_text(text, &TextOptions { acceptor: true, ..TextOptions::default() })
        .unwrap()
        .fst
}

fn product(a: &Relation, b: &Relation, semiring: Semiring) -> Relation {
    let pairs = a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
    sum(
        pairs.map(|((a, x), (b, y))| {
            (([&a.0[..], &b.0].concat(), [&a.1[..], &b.1].concat()), x + y)
        }),
        semiring,
    )
}

#[test]
fn the_rational_operations_equal_their_definitions() {
    for_machines(&Kind::ALL, |a, b, semiring| {
        let (first, second) = (relation(a, semiring), relation(b, semiring));
        assert_same(
            &union(a, b),
            &sum(first.clone().into_iter().chain(second.clone()), semiring),
            semiring,
        );
        assert_same(&concat(a, b), &product(&first, &second, semiring), semiring);
        let backwards = |labels: &[u32]| labels.iter().rev().copied().collect();
        let reversed = first.iter().map(|((x, y), &cost)| ((backwards(x), backwards(y)), cost));
        assert_same(&reverse(a), &reversed.collect(), semiring);

        if !first.contains_key(&(vec![], vec![])) {
            let powers = std::iter::successors(Some(first.clone()), |power| {
                Some(product(power, &first, semiring))
            });
            let mut repeats = sum(powers.take(2 * LONGEST).flatten(), semiring);
            assert_same(&closure(a, true), &repeats, semiring);
            repeats.insert((vec![], vec![]), 0.0);
            assert_same(&closure(a, false), &repeats, semiring);
        }
    });
}

#[test]
fn composition_counts_each_pair_of_paths_once() {
    for_machines(&[Kind::Acceptor, Kind::Acyclic], |a, b, semiring| {
        let (first, second) = (paths(a), paths(b));
        let pairs = first.iter().flat_map(|a| second.iter().map(move |b| (a, b)));
        let met = pairs.filter(|((a, _), (b, _))| a.1 == b.0);
        let expected =
            sum(met.map(|((a, x), (b, y))| ((a.0.clone(), b.1.clone()), x + y)), semiring);
        assert_same(&compose(a, b), &expected, semiring);
        match intersect(a, b) {
            Ok(shared) => assert_same(&shared, &expected, semiring),
            Err(_) => assert!(!a.is_acceptor() || !b.is_acceptor()),
        }
    });
}

#[test]
fn difference_drops_the_strings_of_the_second() {
    let rng = &mut StdRng::seed_from_u64(0);
    for_machines(&[Kind::Acceptor], |a, _, semiring| {
        let (b, mut expected) =
            (random_machine(Kind::Acceptor, Semiring::Boolean, rng), relation(a, semiring));
        relation(&b, semiring).keys().for_each(|string| _ = expected.remove(string));
        assert_same(&difference(a, &b, &budget()).unwrap(), &expected, semiring);
    });
}

#[test]
fn connecting_removing_epsilons_and_pushing_change_no_weight() {
    for_machines(&Kind::ALL, |a, _, semiring| {
        let (expected, connected) = (relation(a, semiring), connect(a));
        let plain = remove_epsilons(a, semiring, &budget()).unwrap();
        let pushed = push_weights(a, semiring, &budget()).unwrap();
        let (early, local) =
            (push_labels(a, &budget()).unwrap(), remove_epsilons_locally(&connected));
        for fst in [&connected, &plain, &pushed, &early, &local, &merge_equal_states(a)] {
            assert_same(fst, &expected, semiring);
        }
        assert!(
            distances_to_final(&connected, semiring, &budget())
                .unwrap()
                .iter()
                .all(|it| it.is_finite())
        );
        assert!(!plain.all_arcs().iter().any(|arc| arc.is_epsilon()));
        assert!(local.all_arcs().len() <= connected.all_arcs().len());
        for state in pushed.states().filter(|&state| Some(state) != pushed.start()) {
            let weights =
                pushed.arcs(state).iter().map(|arc| arc.weight).chain([pushed.final_weight(state)]);
            assert!(weights.fold(f64::INFINITY, |a, b| semiring.plus(a, b.into())).abs() < 1e-4);
        }
    });
}

#[test]
fn labels_are_pushed_to_the_first_arc_that_is_sure_of_them() {
    let late = "0 1 1 0\n1 2 2 0\n1 3 3 7\n2 3 4 7\n3";
    let fst = Machine::parse_text(late, &TextOptions::default()).unwrap().fst;
    let outputs: Vec<u32> =
        push_labels(&fst, &budget()).unwrap().all_arcs().iter().map(|arc| arc.olabel).collect();
    assert_eq!(outputs, [7, 0, 0, 0]);
}

#[test]
fn determinising_and_minimising_give_the_one_smallest_machine() {
    let (mut determinised, mut told_apart) = (0, 0);
    for_machines(&Kind::ALL, |a, b, semiring| {
        let expected = relation(a, semiring);
        let deterministic = match determinize(a, semiring, &Budget::new(3000)) {
            Ok(deterministic) => deterministic,
            Err(AlgorithmError::NotFunctional) => return assert!(!a.is_acceptor()),
            Err(_) => return assert!(is_cyclic(a) && (a.is_weighted() || !a.is_acceptor())),
        };
        let smallest = minimize(&deterministic, &budget()).unwrap();
        for fst in [&deterministic, &smallest] {
            assert!(fst.is_deterministic());
            assert_same(fst, &expected, semiring);
        }
        determinised += 1;
        if a.is_acceptor() && (!is_cyclic(a) || !a.is_weighted()) {
            // By another route, the same language must reach the same size.
            let twice_reversed = determinize(
                &reverse(&determinize(&reverse(a), semiring, &budget()).unwrap()),
                semiring,
                &budget(),
            );
            assert_eq!(
                minimize(&twice_reversed.unwrap(), &budget()).unwrap().states(),
                smallest.states()
            );
        }
        if !is_cyclic(a) || semiring != Semiring::Log {
            assert_eq!(equivalent(a, &smallest, semiring, &budget()), Ok(true));
        }
        if !is_same(&relation(b, semiring), &expected) {
            let verdict = equivalent(a, b, semiring, &Budget::new(3000));
            assert_ne!(verdict, Ok(true));
            told_apart += usize::from(verdict.is_ok());
        }
    });
    assert!(determinised > 200 && told_apart > 100, "{determinised} {told_apart}");
}

#[test]
fn equivalence_sees_a_weight_that_differs_only_round_a_cycle() {
    let cycle = |cost: f32| acceptor(&format!("0 1 1\n1 2 2\n2 1 3 {cost}\n1"));
    assert_eq!(equivalent(&cycle(1.0), &cycle(1.1), Semiring::Tropical, &budget()), Ok(false));
}

#[test]
fn distances_best_paths_and_pruning_equal_enumeration() {
    for_machines(&[Kind::Acyclic, Kind::AcyclicAcceptor], |a, _, semiring| {
        let costs = |fst: &Fst| {
            let mut costs: Vec<f64> = paths(fst).into_iter().map(|(_, cost)| cost).collect();
            costs.sort_by(f64::total_cmp);
            costs
        };
        let close = |a: &[f64], b: &[f64]| {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b || (a - b).abs() < 1e-3)
        };
        let (all, start) = (costs(a), a.start().unwrap() as usize);
        let total = all.iter().fold(f64::INFINITY, |a, &b| semiring.plus(a, b));
        let ends = a.states().zip(distances_from_start(a, semiring, &budget()).unwrap());
        let forward = ends.fold(f64::INFINITY, |sum, (state, to)| {
            semiring.plus(sum, to + f64::from(a.final_weight(state)))
        });
        assert!(close(
            &[forward, distances_to_final(a, semiring, &budget()).unwrap()[start]],
            &[total; 2]
        ));

        assert!(close(&costs(&n_best_paths(a, 5, &budget()).unwrap()), &all[..all.len().min(5)]));
        if a.is_acceptor() {
            let mut strings: Vec<f64> = sum(paths(a), Semiring::Tropical).into_values().collect();
            strings.sort_by(f64::total_cmp);
            let best = n_best_strings(a, 4, &budget()).unwrap();
            assert!(close(&costs(&best), &strings[..strings.len().min(4)]));
            assert_eq!(sum(paths(&best), semiring).len(), paths(&best).len());
        }

        let (pruned, near) =
            (prune(a, 1.0, &budget()).unwrap(), all.partition_point(|cost| *cost <= all[0] + 1.0));
        assert!(close(&costs(&pruned)[..near], &all[..near]));
        let (behind, ahead) = (
            distances_from_start(&pruned, Semiring::Tropical, &budget()).unwrap(),
            distances_to_final(&pruned, Semiring::Tropical, &budget()).unwrap(),
        );
        assert!(pruned.edges().all(|(from, arc)| behind[from as usize]
            + f64::from(arc.weight)
            + ahead[arc.next as usize]
            < all[0] + 1.001));
    });
}

#[test]
fn cycles_are_summed_or_refused() {
    let looping = |cost: f32| acceptor(&format!("0 1 0 {cost}\n1 0 0\n1 2 1\n2"));
    let halved = remove_epsilons(&looping(2f32.ln()), Semiring::Log, &budget()).unwrap();
    assert!(halved.all_arcs()[0].weight.abs() < 1e-5, "1/2 + 1/4 + … is 1");
    for (cost, semiring) in
        [(-0.1, Semiring::Tropical), (0.0, Semiring::Log), (-1.0, Semiring::Log)]
    {
        let distances = distances_from_start(&looping(cost), semiring, &Budget::new(u64::MAX));
        assert_eq!(distances, Err(AlgorithmError::Diverges));
    }
}

#[test]
fn a_machine_without_the_twins_property_stops_at_the_budget_but_has_best_strings() {
    let twins = acceptor("0 1 1\n0 2 1\n1 1 2 1\n2 2 2 2\n1 3 3\n2 3 4\n3");
    assert_eq!(
        determinize(&twins, Semiring::Tropical, &budget()),
        Err(AlgorithmError::OverBudget(200_000))
    );
    let best = n_best_strings(&twins, 3, &budget()).unwrap();
    assert_eq!(paths(&best).into_iter().map(|(_, cost)| cost).sum::<f64>(), 1.0);
}

#[test]
fn a_very_long_chain_needs_no_deep_stack() {
    let text: String =
        (0..100_000).map(|state| format!("{state} {} {}\n", state + 1, state % 2)).collect();
    let (chain, budget) = (acceptor(&(text + "100000")), Budget::new(5_000_000));
    let smallest = minimize(
        &determinize(&compose(&chain, &reverse(&reverse(&chain))), Semiring::Log, &budget).unwrap(),
        &budget,
    );
    assert_eq!(smallest.unwrap().states().len(), 50_001);
}

#[test]
fn files_hold_a_machine_in_every_semiring_and_damage_is_refused() {
    let rng = &mut StdRng::seed_from_u64(1);
    for semiring in Semiring::ALL.into_iter().cycle().take(80) {
        let machine = Machine {
            fst: random_machine(Kind::Transducer, semiring, rng),
            semiring,
            ..Machine::default()
        };
        let (mut binary, mut text) = (Vec::new(), Vec::new());
        machine.write_binary(&mut binary).and(machine.write_text(false, &mut text)).unwrap();
        let from_text = Machine::parse_text(
            str::from_utf8(&text).unwrap(),
            &TextOptions { semiring, ..TextOptions::default() },
        );
        for copy in [Machine::parse_binary(&binary).unwrap(), from_text.unwrap()] {
            assert_eq!(copy.semiring, semiring);
            assert_same(&copy.fst, &relation(&machine.fst, semiring), semiring);
        }
        assert!(Machine::parse_binary(&binary[..rng.random_range(0..binary.len())]).is_err());
        if let Ok(Machine { fst, .. }) =
            Machine::parse_binary(&otolith_testkit::damaged(&binary, rng))
        {
            assert!(connect(&fst).states().len() <= fst.states().len());
        }
    }
}
