//! Our model format, the built-in model, and alignment.

use std::path::{Path, PathBuf};

use otolith_testkit::{Form, Speech, ToyRecipe, run, shared};

use crate::harness::{BINARY, Server, printed, refusal};
use crate::peers::word_error_rate;

fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../models/samples")
}

#[test]
fn a_server_with_no_flags_recognises_the_samples() {
    let server = Server::start(&std::env::temp_dir(), "");
    let ask = |path: &str, clip: &str| {
        server.post(path, &std::fs::read(samples().join(clip)).unwrap()).1["text"].clone()
    };
    assert_eq!(ask("/v1/recognize?grammar=digits", "digits.wav"), "four one five nine two six");
    assert_eq!(
        ask("/v1/recognize?grammar=digits:6", "digits-phone.wav"),
        "four one five nine two six"
    );
    let grammar = std::fs::read(samples().join("menu.jsgf")).unwrap();
    let menu = server
        .post_form(
            "/v1/recognize",
            &[
                ("grammar", &grammar),
                ("audio", &std::fs::read(samples().join("menu.wav")).unwrap()),
            ],
        )
        .1;
    assert_eq!(
        (&menu["text"], &menu["tags"][0]),
        (&"please call the sales department".into(), &"sales".into())
    );
    assert_eq!(ask("/v1/recognize", "menu.wav"), "please call the sales department");
}

#[test]
fn the_embedded_files_stay_small() {
    let size = |folder: &str| {
        samples()
            .join(folder)
            .read_dir()
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().len())
            .sum::<u64>()
    };
    let [gaussians, network, seed, words] =
        ["../en-gmm", "../en-neural", "../multi", "../../server/lexicon/english"].map(size);
    assert!(gaussians + words < 15_000_000 && gaussians + network + seed + words < 35_000_000);
}

#[test]
fn an_imported_model_stands_alone_and_gives_the_same_replies() {
    let recipe = ToyRecipe::new(Form::Text);
    recipe.write("a.wav", Speech::of("two nine", 1).wav());
    let replies = |model: &str| {
        ["", "--grammar digits"].map(|flags| {
            printed(
                recipe.root(),
                &format!("transcribe --format json --model {model} {flags} a.wav"),
            )
        })
    };
    let expected = replies("exp/toy");
    printed(recipe.root(), "model import exp/toy --out ours");
    ["exp", "conf"].iter().for_each(|folder| std::fs::remove_dir_all(recipe.path(folder)).unwrap());
    assert_eq!(replies("ours"), expected);
    assert!(printed(recipe.root(), "model describe ours").contains("24 in 24 pdfs"));
    printed(recipe.root(), "graph build --model ours --out ours/pairs digits:2");
    assert_eq!(printed(recipe.root(), "transcribe --model ours/pairs a.wav"), "a two nine\n");
    assert_eq!(Server::start(recipe.root(), "--models .").get("/v1/models/ours").0, 200);

    for file in ["manifest.toml", "acoustic.safetensors", "hmm.json", "HCLG.fst", "words.txt"] {
        let (path, sound) = (format!("ours/{file}"), recipe.read(&format!("ours/{file}")));
        recipe.write(&path, &sound[..sound.len() / 2]);
        assert!(refusal(recipe.root(), "model check ours").starts_with(&format!("error: {path}")));
        recipe.write(&path, sound);
    }
    let manifest = String::from_utf8(recipe.read("ours/manifest.toml")).unwrap();
    recipe.write("ours/manifest.toml", manifest.replace("pauses = [1]", "pauses = [99]"));
    assert!(refusal(recipe.root(), "model check ours").contains("no grammar compiles"));
    recipe.write("ours/manifest.toml", "version = 99\n[something]\nnew = true");
    assert!(refusal(recipe.root(), "model check ours").contains("format version 99"));
}

#[test]
fn words_and_phones_are_aligned() {
    let (recipe, speech) = (ToyRecipe::new(Form::Binary), Speech::of("one . no", 1));
    recipe.write("a.wav", speech.wav());
    recipe.write("a.txt", "One - \"no\"\r\n");
    let rows = |format: &str| {
        let ctm = printed(recipe.root(), &format!("align --model exp/toy --format {format} a.wav"));
        ctm.lines()
            .map(|line| line.split(' ').collect::<Vec<_>>())
            .map(|row| (row[2].parse().unwrap(), row[4].to_owned()))
            .unzip::<f64, _, Vec<_>, Vec<_>>()
    };
    let ((starts, words), (phone_starts, phones)) = (rows("ctm"), rows("phone-ctm"));
    assert_eq!((words.join(" "), phones.join(" ")), ("One \"no\"".into(), "p e k o".into()));
    assert!((starts[1] - speech.word_times[1].0).abs() < 0.06 && phone_starts[2] == starts[1]);

    printed(recipe.root(), "align --model exp/toy --format textgrid --out grids a.wav");
    let grid = String::from_utf8(recipe.read("grids/a.TextGrid")).unwrap();
    assert!(
        grid.contains("intervals: size = 5")
            && grid.contains("intervals: size = 7")
            && grid.contains(r#"text = """no""""#),
        "{grid}"
    );
    recipe.write("a.txt", "one ".repeat(99));
    assert!(refusal(recipe.root(), "align --model exp/toy a.wav").contains("does not align"));
}

#[test]
#[ignore = "needs Praat and the shared corpora"]
fn praat_reads_our_textgrids() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#""$1" align --format textgrid --out . "$2"
        printf 'Read from file: "fcaw-an407.TextGrid"\nword$ = Get label of interval: 1, 2\nwriteInfoLine: word$\n' >read.praat
        praat_nogui --run read.praat"#;
    assert_eq!(run(folder.path(), script, &[&BINARY, &shared("corpora/an4/test")]), "erase\n");
}

#[test]
#[ignore = "needs the shared corpora"]
fn an_imported_lda_model_keeps_its_error_rate() {
    let folder = tempfile::tempdir().unwrap();
    let model = folder.path().join("model");
    printed(&shared(""), &format!("model import kaldi/an4/exp/tri3 --out {}", model.display()));
    let [ours, theirs] = [&model, Path::new("kaldi/an4/exp/tri3")]
        .map(|model| word_error_rate(&format!("--model {} corpora/an4/test", model.display())));
    assert_eq!(ours, theirs);
}
