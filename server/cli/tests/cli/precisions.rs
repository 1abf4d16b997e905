//! Precision models, VTLN and discriminative training, as stages of a recipe.

use otolith_testkit::{Speech, ToyRecipe, shared};
use serde_json::Value;

use crate::harness::{BINARY, printed, refusal};
use crate::peers::word_error_rate;
use crate::training::{TRAIN, UNSEEN, assert_recognises, train, workshop};

const START: &str = r#"
features = { kind = "plp", num_ceps = 6, use_energy = false }
normalize.kind = "means-and-variances"
held_out = { final_passes = 1, calibrate = false }
stage = [
  { kind = "monophones", method = "baum-welch", passes = 6, gaussians = 60, deltas = 1 },
  { kind = "triphones", passes = 4, leaves = 40, gaussians = 70 },
"#;
const EMLLT: &str = r#"{ kind = "precision", passes = 3, bases = 19, update_vectors = true }"#;

fn train_with(folder: &ToyRecipe, stages: &str, flags: &str) -> String {
    folder.write("recipe.toml", format!("{START}{stages}]"));
    train(folder, &format!("{TRAIN} --force --out model {flags} data"))
}

fn json(folder: &ToyRecipe, arguments: &str) -> Value {
    serde_json::from_str(&printed(folder.root(), arguments)).unwrap()
}

#[test]
fn each_form_trains_stores_streams_and_takes_a_profile() {
    let folder = workshop();
    let forms = [
        ("", None, 12),
        (", project = 9", None, 9),
        (", shared = 3", Some(12), 12),
        (", shared = 3, axes = 6, update_vectors = true", Some(18), 12),
        (", project = 9, bases = 14", Some(14), 9),
        (", bases = 18, coefficients = 7, update_vectors = true", Some(18), 12),
        (", bases = 18, gaussians = 100, tie_covariances = true", Some(18), 12),
    ];
    for (number, (keys, vectors, dimension)) in forms.into_iter().enumerate() {
        let criterion = ["mpe", "boosted-mmi", "mce"][number % 3];
        let stages = format!(
            r#"{{ kind = "precision", passes = 3{keys} }}, {{ kind = "{criterion}", passes = 1 }}"#
        );
        let log = train_with(&folder, &stages, "--checkpoints kept");
        assert_eq!(log.contains("2. triphones: taken from its checkpoint"), number > 0, "{log}");
        let info = json(&folder, "model describe --json model");
        assert_eq!(info["basis_vectors"].as_u64(), vectors, "{keys}");
        assert!(
            info["features"].as_str().unwrap().contains(&format!(" {dimension} values")),
            "{info}"
        );

        assert_recognises(&folder, "model");
        drop(std::fs::remove_file(folder.path("s1")));
        printed(folder.root(), "adapt speaker --model model --variances --out s1 data/s1");
        for flags in ["--profile s1", "--passes 2", "--normalize live"] {
            let heard =
                printed(folder.root(), &format!("transcribe --model model {flags} unseen.wav"));
            assert!(heard.ends_with("four four zero\n"), "{keys}, {flags}: {heard}");
        }
    }
}

#[test]
fn vtln_finds_a_warp_for_each_voice_and_the_model_is_the_same_on_any_threads() {
    let folder = workshop();
    for number in (0..60).filter(|number| number % 10 < 4) {
        let name = format!("data/s{}/u{number:02}", number % 10);
        let text = String::from_utf8(folder.read(&format!("{name}.txt"))).unwrap();
        folder.write(
            &format!("{name}.wav"),
            Speech::of(&text, number).shifted([0.95, 1.05][number as usize % 2]),
        );
    }
    let stages =
        format!(r#"{{ kind = "vtln", passes = 4 }}, {EMLLT}, {{ kind = "mpe", passes = 1 }}"#);
    let [first, second] = [1, 3].map(|threads| {
        (
            train_with(&folder, &stages, &format!("--threads {threads}")),
            folder.read("model/acoustic.safetensors"),
        )
    });
    assert!(first.1 == second.1);
    assert!(
        first.0.contains("vtln: warps from 0.9") && !first.0.contains(" to 1.000"),
        "{}",
        first.0
    );
    folder.write("high.wav", Speech::of(UNSEEN, 99).shifted(1.05));
    let [one, two] = [1, 2].map(|passes| {
        json(&folder, &format!("transcribe --model model --format json --passes {passes} high.wav"))
    });
    assert!(
        two["text"] == UNSEEN && one["alternatives"][0]["score"] != two["alternatives"][0]["score"],
        "{two}"
    );
}

#[test]
fn keys_that_do_not_fit_are_refused_before_any_work() {
    let folder = workshop();
    for (stages, cause) in [
        (r#"{ kind = "precision", bases = 11 }"#, "stage 3: bases must be from 12 to 48"),
        (
            r#"{ kind = "precision", project = 8 }, { kind = "precision", project = 9 }"#,
            "stage 4: project must be from 1 to 8",
        ),
        (r#"{ kind = "precision", project = 8, shared = 2 }"#, "set it or them"),
        (r#"{ kind = "precision", shared = 12 }"#, "shared must be from 0 to 11"),
        (r#"{ kind = "precision", coefficients = 13 }"#, "coefficients must be from 1 to 12"),
        (r#"{ kind = "refine", bases = 20 }"#, "for a stage of kind \"precision\""),
        (
            r#"{ kind = "precision" }, { kind = "refine", update_vectors = true }"#,
            "refines its basis",
        ),
        (r#"{ kind = "sat" }, { kind = "vtln" }"#, "\"sat\" must come after any of kind \"vtln\""),
        (r#"{ kind = "mpe" }, { kind = "refine" }"#, "must come after all others"),
        (r#"{ kind = "vtln" }, { kind = "vtln" }"#, "only one stage"),
        (r#"{ kind = "precision", passes = 1, update_vectors = true }"#, "two passes or more"),
        (r#"{ kind = "mpe", damping = 0 }"#, "damping must be from"),
    ] {
        folder.write("recipe.toml", format!("{START}{stages}]"));
        let error = refusal(folder.root(), &format!("{TRAIN} --out model data"));
        assert!(error.contains(cause), "{error}");
    }
    folder.write("recipe.toml", format!("{START}]"));
    assert!(
        refusal(folder.root(), &format!("{TRAIN} --out model --checkpoints model/kept data"))
            .contains("outside")
    );
}

#[test]
fn eval_compares_with_a_model_or_with_what_another_recogniser_heard() {
    let folder = workshop();
    let compare = |other: &str| {
        json(&folder, &format!("eval --format json --model exp/toy --against {other} data"))
    };
    let same = compare("exp/toy");
    assert!(
        same["against"]["difference"] == 0.0 && same["against"]["significant"] == false,
        "{same}"
    );

    let heard = printed(folder.root(), "transcribe --model exp/toy data");
    for (wrong, is_significant) in [(1, false), (12, true)] {
        let line = |(at, line): (usize, &str)| {
            format!("{line}{}\r\n", if at < wrong { " Maybe" } else { "" })
        };
        folder.write(
            "heard.txt",
            "\u{feff}".to_owned() + &String::from_iter(heard.lines().enumerate().map(line)),
        );
        let against = &compare("heard.txt")["against"];
        assert!(
            (against["difference"].as_f64().unwrap() + wrong as f64 / 2.4).abs() < 1e-9,
            "{against}"
        );
        assert_eq!(against["significant"], is_significant);
    }
    assert!(
        printed(folder.root(), "eval --model exp/toy --against heard.txt data")
            .contains("significantly better")
    );
    folder.write("heard.txt", heard.replace('\n', " <unk>\n"));
    assert!(
        train(&folder, "eval --model exp/toy --against heard.txt data").contains("marks such as")
    );
    for (text, cause) in [
        ("u00 one", "no line for \"u01\""),
        ("u00.wav one", "ids such as \"u00.wav\", and the corpus \"u00\""),
        ("u00 1 0.1 0.3 one\nu00 1 0.4 0.3 two", "also on line 1; expected one line for each"),
    ] {
        folder.write("heard.txt", text);
        let error = refusal(folder.root(), "eval --model exp/toy --against heard.txt data");
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn baum_welch_refines_a_basis() {
    let refine = r#"{ kind = "refine", method = "baum-welch", passes = 2, update_vectors = true }"#;
    let log = train_with(
        &workshop(),
        &format!("{EMLLT}, {refine}, {{ kind = \"mpe\", passes = 1 }}"),
        "",
    );
    assert!(
        log.contains("refine, pass 2 of 2") && log.contains("too few to choose a pass"),
        "{log}"
    );
}

/// Trains in under 4 GB, and returns the WER on the test set.
fn accurate_wer(name: &str) -> f64 {
    let (folder, local) =
        (tempfile::tempdir().unwrap(), shared(&format!("kaldi/{name}/data/local")));
    let script = r#"ulimit -d 4000000; "$1" train --recipe accurate --lexicon "$2/dict/lexicon.txt" --lm "$2/lm.arpa" --out model "$3""#;
    otolith_testkit::run(
        folder.path(),
        script,
        &[&BINARY, &local, &shared(&format!("corpora/{name}/train"))],
    );
    word_error_rate(&format!("--model {}/model corpora/{name}/test", folder.path().display()))
}

#[test]
#[ignore = "needs the shared corpora"]
fn the_accurate_recipe_at_length_beats_kaldi() {
    let [an4, libri] = ["an4", "libri"].map(accurate_wer);
    assert!(an4 <= 6.0 && libri <= 30.0, "{an4} {libri}");
}
