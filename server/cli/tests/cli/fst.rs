use std::path::Path;

use otolith_testkit::machines::{Kind, assert_same, random_machine, relation};
use otolith_testkit::run;
use otolith_wfst::Semiring;
use otolith_wfst::files::Machine;
use rand::prelude::*;

use crate::harness::{BINARY, otolith};

/// In the script, `o` is `otolith fst`.
fn shell(folder: &Path, script: &str) -> String {
    run(folder, &format!("binary=$1; o() {{ \"$binary\" fst \"$@\"; }}\n{script}"), &[&BINARY])
}

#[test]
fn commands_work_in_pipes_and_match_labels_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let script = r"printf '0 0 red .5\r\n0 1 green .3\r\n1 2 blue\r\n1 2 yellow .6\r\n2 .8' | o compile --acceptor >a
        printf '0 1 green vert\n1 2 yellow jaune 1\n2\n' | o compile | o compose a - | o project --output |
          o determinize | o push | o minimize | o print --acceptor
        o shortest-path -n 2 a | o info | grep -w arcs
        printf '0 1 x 0.0002\n0 1 x 0.0001\n1\n' | o compile -s probability --acceptor | o determinize | o print
        o closure a | o union a | o reverse | o invert | o rmepsilon >b; o equivalent a b 2>&1 || echo $?";
    let expected = "0\t1\tvert\t2.7\n1\t2\tjaune\n2\narcs              5\n0\t1\tx\tx\t0.0003\n1\n\
                    error: the machines are not equivalent\n2\n";
    assert_eq!(shell(folder.path(), script), expected);
}

#[test]
fn faults_are_named() {
    let folder = tempfile::tempdir().unwrap();
    shell(
        folder.path(),
        r"printf '0 1 a\n0 2 a\n1 1 b 1\n2 2 b 2\n1 3 c\n2 3 d\n3' | o compile --acceptor >twins",
    );
    for (command, input, cause) in [
        ("compile", "0 1 a b\n1 2 c\n", "line 2: an arc has 4 fields"),
        ("compile -s boolean", "0 1 1 1 0.5", "not a weight of the boolean semiring"),
        ("print", "0 1 a b", "otolith fst compile"),
        (
            "determinize twins --budget 9999",
            "",
            "budget of 9999 steps: it may not be determinisable",
        ),
        ("minimize twins", "", "determinize it first"),
        ("difference twins twins", "", "without weights"),
    ] {
        let output = otolith(folder.path(), &format!("fst {command}"), input.as_bytes());
        assert!(!output.success && output.stderr.contains(cause), "{}", output.stderr);
    }
}

#[test]
#[ignore = "needs OpenFst"]
fn every_operation_agrees_with_openfst() {
    use Kind::*;
    let sorted = "fstarcsort --sort_type=olabel a";
    let cases: [(&[Kind], &str, &str); 19] = [
        (
            &Kind::ALL,
            "o print a | fstcompile --arc_type=$arc",
            "fstprint a | o compile -s $semiring",
        ),
        (&Kind::ALL, "fstconvert --fst_type=const a | o connect", "fstconnect a"),
        (&Kind::ALL, "o union a b", "fstunion a b"),
        (&Kind::ALL, "o concat a b", "fstconcat a b"),
        (&Kind::ALL, "o concat letter a | o closure", "fstconcat letter a | fstclosure"),
        (&Kind::ALL, "o reverse a", "fstreverse a"),
        (&Kind::ALL, "o invert a", "fstinvert a"),
        (&[Acyclic], "o project --output a", "fstproject --project_type=output a"),
        (&[Acyclic, Acceptor], "o compose a b", &format!("{sorted} | fstcompose - b")),
        (&[Acceptor], "o intersect a b", &format!("{sorted} | fstintersect - b")),
        (&[Acceptor], "o difference a plain", &format!("{sorted} | fstdifference - plain")),
        (&Kind::ALL, "o rmepsilon a", "fstrmepsilon a"),
        (
            &Kind::ALL,
            "o push --weights --labels a",
            "fstconnect a | fstpush --push_weights --push_labels",
        ),
        (&[AcyclicAcceptor], "o determinize a", "fstrmepsilon a | fstdeterminize"),
        (
            &[AcyclicAcceptor],
            "o determinize a | o minimize",
            "fstrmepsilon a | fstdeterminize | fstminimize",
        ),
        (
            &[AcyclicAcceptor],
            "o equivalent a a >&2; cat a",
            "o determinize a | o minimize >m; fstrmepsilon a | fstdeterminize | fstequivalent --delta=0.01 --random - m; cat m",
        ),
        (&[Acyclic], "o shortest-path -n 3 jittered", "fstshortestpath --nshortest=3 jittered"),
        (
            &[AcyclicAcceptor],
            "o shortest-path -n 3 --unique jittered",
            "fstrmepsilon jittered | fstshortestpath --nshortest=3 --unique",
        ),
        (&[Acyclic], "o prune --beam 1 jittered", "fstprune --weight=1 jittered | fstconnect"),
    ];
    for (seed, kind) in (0..30).zip(Kind::ALL.into_iter().cycle()) {
        let (semiring, arc) =
            [(Semiring::Tropical, "standard"), (Semiring::Log, "log")][seed as usize % 2];
        let (folder, rng) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(seed));
        for name in ["a", "b"] {
            let machine = Machine {
                fst: random_machine(kind, semiring, rng),
                semiring,
                ..Machine::default()
            };
            machine
                .write_binary(&mut std::fs::File::create(folder.path().join(name)).unwrap())
                .unwrap();
        }
        // Ties between paths may be broken either way, so the searches get weights that have none.
        let setup = format!(
            r"printf '0 1 1 1 2\n1' | fstcompile --arc_type={arc} >letter
            fstproject b | fstmap --map_type=rmweight | fstmap --map_type=to_std | fstrmepsilon | fstdeterminize | fstprint | fstcompile --arc_type={arc} | fstarcsort >plain
            fstprint a | awk 'NF > 3 {{$5 += sqrt(NR + 0.3) / 3}} 1' | fstcompile >jittered"
        );
        shell(folder.path(), &setup);
        for (_, ours, theirs) in cases.iter().filter(|case| case.0.contains(&kind)) {
            println!("seed {seed}: {ours}");
            shell(
                folder.path(),
                &format!(
                    "arc={arc} semiring={}; {{ {ours}; }} >ours; {{ {theirs}; }} >theirs; fstinfo ours",
                    semiring.name()
                ),
            );
            let read = |name| {
                Machine::parse_binary(&std::fs::read(folder.path().join(name)).unwrap()).unwrap()
            };
            let (our, their) = (read("ours"), read("theirs"));
            assert_same(&our.fst, &relation(&their.fst, their.semiring), our.semiring);
            if ours.ends_with("minimize") || ours.ends_with("connect") {
                assert!(our.fst.states().len() <= their.fst.states().len());
            }
        }
        let numbers = |command: &str| {
            let table = shell(folder.path(), &format!("fstconnect a | {command} --reverse"));
            table
                .lines()
                .map(|row| row.split('\t').nth(1).unwrap().parse().unwrap())
                .collect::<Vec<f32>>()
        };
        let (ours, theirs) = (numbers("o shortest-distance"), numbers("fstshortestdistance"));
        assert!(
            ours.len() == theirs.len()
                && ours.iter().zip(&theirs).all(|(a, b)| (a - b).abs() < 1e-3)
        );
    }
}
