use otolith_testkit::{Form, Speech, ToyRecipe, run, shared};
use serde_json::Value;

use crate::harness::{BINARY, otolith, printed, refusal};
use crate::peers::{DIGITS, an4_digit_errors, only_digits, word_error_rate};

#[test]
fn text_becomes_a_language_model_and_then_a_graph_that_the_model_uses() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("text", "u1 uno due\r\nu2 due due uno\r\n");
    recipe.write("dict/lexicon.txt", "uno p e\ndue P I\n");
    recipe.write("a.wav", Speech::of("two one one", 1).wav());
    recipe.write("lm.arpa", printed(recipe.root(), "graph lm --ids --order 2 text"));
    let build = "graph build --model exp/toy --dictionary dict lm.arpa --out";
    printed(recipe.root(), &format!("{build} exp/toy/graph_it"));
    for model in ["exp/toy/graph_it", "exp/toy --graph exp/toy/graph_it"] {
        assert_eq!(
            printed(recipe.root(), &format!("transcribe a.wav --model {model}")),
            "a due uno uno\n"
        );
    }
    assert!(refusal(recipe.root(), &format!("{build} exp/toy/graph_it")).contains("--force"));
    assert!(
        refusal(recipe.root(), &format!("{build} exp/toy --force")).contains("not a graph folder")
    );
    assert!(
        printed(recipe.root(), "graph lm --ids --dictionary dict/lexicon.txt text")
            .contains("p e P")
    );

    recipe.write("dict/lexicon.txt", "uno p x\n");
    assert!(
        refusal(recipe.root(), &format!("{build} other")).contains("\"uno\" has the phone \"x\"")
    );
    assert!(!recipe.path("other").exists());
}

#[test]
fn a_grammar_can_be_rewritten_drawn_and_used_as_an_acceptor() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("g.txt", "S -> one S two | yes");
    recipe.write("a.wav", Speech::of("one yes two two", 1).wav());
    let output = otolith(recipe.root(), "graph approximate g.txt", b"");
    assert!(output.stdout.contains("S' -> two S'") && output.stderr.starts_with("warning"));
    let script = r#""$1" graph acceptor g.txt >g.fst; "$1" fst draw g.fst
        "$1" transcribe --model exp/toy --grammar g.fst a.wav"#;
    let said = run(recipe.root(), script, &[&BINARY]);
    assert!(said.contains("label=\"yes\"") && said.ends_with("a one yes two two\n"), "{said}");
}

#[test]
#[ignore = "needs OpenFst and the shared corpora"]
fn our_graphs_are_as_small_and_as_accurate_as_kaldis() {
    for (name, beam, kaldis_wer) in [("an4", 16, 10.22), ("libri", 13, 33.33)] {
        let (folder, recipe) = (tempfile::tempdir().unwrap(), shared(&format!("kaldi/{name}")));
        let script = r#"ulimit -v 2000000
            "$1" graph build --model "$2/exp/tri2" --dictionary "$2/data/local/dict" "$2/data/local/lm.arpa" --out g >&2
            for graph in g "$2/exp/tri2/graph"; do fstinfo "$graph/HCLG.fst" | awk '/^# of (states|arcs) / {print $NF}'; done"#;
        let sizes: Vec<f64> = run(folder.path(), script, &[&BINARY, &recipe])
            .lines()
            .map(|size| size.parse().unwrap())
            .collect();
        assert!(sizes[0] <= 1.2 * sizes[2] && sizes[1] <= 1.2 * sizes[3], "{sizes:?}");
        let graph = folder.path().join("g");
        let wer = word_error_rate(&format!(
            "--beam {beam} --model kaldi/{name}/exp/tri2 --graph {} corpora/{name}/test",
            graph.display()
        ));
        assert!((wer - kaldis_wer).abs() <= 0.3, "{name}: {wer}");
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn a_lang_folder_gives_the_scores_of_kaldis_own_graph() {
    for model in ["mono", "tri2"] {
        let folder = tempfile::tempdir().unwrap();
        let build = format!(
            "graph build --model exp/{model} --dictionary data/lang data/lang/G.fst --out {}",
            folder.path().display()
        );
        printed(&shared("kaldi/an4"), &build);
        let scores = |graph: &str| {
            let command = format!(
                "transcribe --format json --beam 30 --model kaldi/an4/exp/{model} {graph} corpora/an4/test"
            );
            let score = |line: &str| {
                serde_json::from_str::<Value>(line).unwrap()["alternatives"][0]["score"]
                    .as_f64()
                    .unwrap()
            };
            printed(&shared(""), &command).lines().map(score).collect::<Vec<_>>()
        };
        let (ours, theirs) = (scores(&format!("--graph {}", folder.path().display())), scores(""));
        assert!(
            ours.len() == 130 && ours.iter().zip(&theirs).all(|(a, b)| (a - b).abs() < 0.05),
            "{ours:?} {theirs:?}"
        );
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn a_jsgf_digit_loop_gives_only_digits_and_the_right_ones() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("g"),
        format!("#JSGF V1.0; grammar d; public <d> = ({DIGITS})+;"),
    )
    .unwrap();
    let common = format!("--model kaldi/an4/exp/tri2 --grammar {}/g", folder.path().display());
    let heard = printed(&shared(""), &format!("transcribe {common} corpora/an4/test"));
    assert_eq!(heard.lines().filter(only_digits).count(), 130);
    let errors = an4_digit_errors(&heard);
    assert!(errors.word_error_rate().unwrap() <= 5.0, "{errors:?}");
}

#[test]
#[ignore = "needs the shared corpora"]
fn words_that_the_model_never_had_are_pronounced() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("g"),
        "Erayse see cue Kew eff 7\nplease ring Shirley\nerase it all\n",
    )
    .unwrap();
    let command = format!(
        "transcribe --model kaldi/an4/exp/tri2 --grammar {}/g corpora/an4/test/audio/fcaw-an407.flac",
        folder.path().display()
    );
    let output = otolith(&shared(""), &command, b"");
    assert_eq!(output.stdout, "fcaw-an407 Erayse see cue Kew eff 7\n");
    assert!(output.stderr.ends_with("stands in: ring, Shirley\n"), "{}", output.stderr);
}
