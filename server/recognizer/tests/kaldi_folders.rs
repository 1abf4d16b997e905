//! What varies between recipes, and what can be wrong with a folder.

use std::fs;

use otolith_recognizer::{Model, Options};
use otolith_testkit::{Form, Speech, ToyRecipe, damaged};
use rand::prelude::*;
use rustfst::prelude::*;

const TEXT: &str = "seven no two";
const GRAPH: &str = "exp/toy/graph/HCLG.fst";

#[track_caller]
fn assert_recognises(recipe: &ToyRecipe, folder: &str) {
    let (model, speech) = (Model::load(recipe.path(folder)).unwrap(), Speech::of(TEXT, 1));
    let result = model.recognize(&speech.wav(), &Options::default()).unwrap();
    assert_eq!(result.text, TEXT);
    assert!((result.words[1].start - speech.word_times[1].0).abs() < 0.06);
}

fn change_graph(recipe: &ToyRecipe, change: impl Fn(&mut Tr<TropicalWeight>)) {
    let mut fst = VectorFst::<TropicalWeight>::read(recipe.path(GRAPH)).unwrap();
    for state in 0..fst.num_states() as u32 {
        for mut arc in fst.pop_trs(state).unwrap() {
            change(&mut arc);
            fst.add_tr(state, arc).unwrap();
        }
    }
    fst.write(recipe.path(GRAPH)).unwrap();
}

#[test]
fn binary_and_text_models_give_the_same_result() {
    let results = [Form::Binary, Form::Text].map(|form| {
        let model = Model::load(ToyRecipe::new(form).path("exp/toy")).unwrap();
        model.recognize(&Speech::of(TEXT, 1).wav(), &Options::default()).unwrap()
    });
    assert_eq!((results[0].text.as_str(), &results[0]), (TEXT, &results[1]));
}

#[test]
#[cfg(unix)]
fn links_const_graphs_and_other_graph_names_are_followed() {
    let recipe = ToyRecipe::new(Form::Binary);
    let fst = VectorFst::<TropicalWeight>::read(recipe.path(GRAPH)).unwrap();
    ConstFst::from(fst).write(recipe.path(GRAPH)).unwrap();
    fs::rename(recipe.path("exp/toy/graph"), recipe.path("exp/toy/graph_tgpr")).unwrap();
    fs::rename(recipe.path("exp/toy/final.mdl"), recipe.path("exp/toy/40.mdl")).unwrap();
    std::os::unix::fs::symlink("40.mdl", recipe.path("exp/toy/final.mdl")).unwrap();
    assert_recognises(&recipe, "exp/toy");
    assert_recognises(&recipe, "exp/toy/graph_tgpr");

    fs::remove_file(recipe.path("exp/toy/40.mdl")).unwrap();
    let error = Model::load(recipe.path("exp/toy")).unwrap_err();
    assert_eq!(error.cause(), "it links to 40.mdl, which is missing");
}

#[test]
fn only_the_model_the_graph_the_words_and_the_feature_options_are_needed() {
    let recipe = ToyRecipe::new(Form::Binary);
    fs::remove_dir_all(recipe.path("exp/toy/graph/phones")).unwrap();
    for file in ["tree", "cmvn_opts", "graph/phones.txt"] {
        fs::remove_file(recipe.path("exp/toy").join(file)).unwrap();
    }
    assert_recognises(&recipe, "exp/toy");
}

#[test]
fn text_files_are_read_however_they_were_saved() {
    let recipe = ToyRecipe::new(Form::Text);
    for file in ["conf/mfcc.conf", "exp/toy/graph/words.txt", "exp/toy/final.mdl", "exp/toy/tree"] {
        let text = String::from_utf8(recipe.read(file)).unwrap();
        recipe.write(file, format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n\r\n")));
    }
    assert_recognises(&recipe, "exp/toy");
}

#[test]
fn a_model_trained_with_fake_statistics_is_not_normalised() {
    let recipe = ToyRecipe::new(Form::Text);
    let features = || Model::load(recipe.path("exp/toy")).unwrap().info().features.clone();
    assert!(!features().contains("not normalised"));
    // Every Gaussian gets a large C0, as raw cepstra have.
    let text = String::from_utf8(recipe.read("exp/toy/final.mdl")).unwrap();
    let mut parts = text.split("<MEANS_INVVARS> [\n");
    let head = parts.next().unwrap().to_owned();
    let raw = parts
        .fold(head, |text, part| text + "<MEANS_INVVARS> [\n9 " + part.split_once(' ').unwrap().1);
    recipe.write("exp/toy/final.mdl", raw);
    assert!(features().contains("not normalised"));
}

#[test]
fn the_scale_of_the_model_chooses_between_two_feature_files() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("conf/plp.conf", "");
    assert_recognises(&recipe, "exp/toy");
}

#[test]
fn a_transform_that_computes_deltas_gives_their_words() {
    const TAPS: [[f32; 9]; 3] = [
        [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, -0.2, -0.1, 0.0, 0.1, 0.2, 0.0, 0.0],
        [0.04, 0.04, 0.01, -0.04, -0.1, -0.04, 0.01, 0.04, 0.04],
    ];
    let row = |out: usize| {
        let value = |at: usize| if at % 13 == out % 13 { TAPS[out / 13][at / 13] } else { 0.0 };
        (0..9 * 13).map(|at| format!("{} ", value(at))).collect::<String>()
    };
    let recipe = ToyRecipe::new(Form::Binary);
    let rows: Vec<String> = (0..39).map(row).collect();
    recipe.write("exp/toy/final.mat", format!(" [\n{}]\n", rows.join("\n")));
    recipe.write("exp/toy/splice_opts", "\n");
    assert_recognises(&recipe, "exp/toy");

    recipe.write("exp/toy/splice_opts", "--left-context=3 --right-context=3\n");
    assert!(Model::load(recipe.path("exp/toy")).unwrap_err().file().ends_with("final.mat"));
}

#[test]
fn a_fault_is_reported_with_its_file_and_cause() {
    fn halve(recipe: &ToyRecipe, file: &str) {
        let bytes = recipe.read(file);
        recipe.write(file, &bytes[..bytes.len() / 2]);
    }
    fn make_neural(recipe: &ToyRecipe) {
        let text = String::from_utf8(recipe.read("exp/toy/final.mdl")).unwrap();
        recipe.write("exp/toy/final.mdl", text.replace("<DIMENSION>", "<Nnet3>"));
    }
    type Fault = fn(&ToyRecipe);
    let cases: [(Fault, &str, &str); 14] = [
        (make_neural, "final.mdl", "neural"),
        (|it| halve(it, "exp/toy/final.mdl"), "final.mdl", "cut off"),
        (|it| halve(it, "exp/toy/tree"), "tree", "cut off"),
        (|it| halve(it, GRAPH), "HCLG.fst", "cut off"),
        (|it| _ = it.write(GRAPH, "0 1 2 3\n"), "HCLG.fst", "fstcompile"),
        (|it| change_graph(it, |arc| arc.ilabel *= 2), "HCLG.fst", "another model or tree"),
        (
            |it| change_graph(it, |arc| arc.ilabel = arc.ilabel * 5 % 48),
            "HCLG.fst",
            "another model",
        ),
        (|it| _ = it.write("exp/toy/graph/words.txt", "zero 1\n"), "words.txt", "lacks word 2"),
        (|it| _ = it.write("conf/mfcc.conf", "--num-ceps=10\n"), "final.mdl", "pitch"),
        (
            |it| _ = it.write("conf/mfcc.conf", "\n--nun-ceps=9\n"),
            "mfcc.conf",
            "line 2, --nun-ceps=9",
        ),
        (
            |it| _ = it.write("exp/toy/delta_opts", "--delta-order=3"),
            "final.mdl",
            "takes 39 values",
        ),
        (
            |it| {
                _ = it.write(
                    "exp/toy/graph/words.txt",
                    (0..99).map(|id| format!("w{id} {id}\n")).collect::<String>(),
                )
            },
            "words.txt",
            "another graph",
        ),
        (|it| fs::remove_dir_all(it.path("conf")).unwrap(), "toy", "no conf/mfcc.conf"),
        (|it| fs::remove_file(it.path(GRAPH)).unwrap(), "toy", "no graph"),
    ];
    for (fault, file, cause) in cases {
        let recipe = ToyRecipe::new(Form::Text);
        fault(&recipe);
        let error = Model::load(recipe.path("exp/toy")).unwrap_err();
        assert!(error.file().ends_with(file) && error.cause().contains(cause), "{error}: {cause}");
    }
}

#[test]
fn a_damaged_file_is_refused_or_gives_a_model_that_runs() {
    let (recipe, rng) = (ToyRecipe::new(Form::Binary), &mut StdRng::seed_from_u64(1));
    let (audio, mut refused) = (Speech::of("one", 1).wav(), 0);
    for file in
        ["exp/toy/final.mdl", "exp/toy/tree", GRAPH, "exp/toy/graph/phones/align_lexicon.int"]
    {
        let sound = recipe.read(file);
        for _ in 0..150 {
            recipe.write(file, damaged(&sound, rng));
            match Model::load(recipe.path("exp/toy")) {
                Ok(model) => {
                    let confidence =
                        model.recognize(&audio, &Options::default()).unwrap().confidence;
                    assert!((0.0..=1.0).contains(&confidence));
                }
                Err(_) => refused += 1,
            }
        }
        recipe.write(file, sound);
    }
    assert!(refused > 300);
}

#[test]
fn a_queues_log_leads_to_the_feature_options_too() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("data/train/conf/mfcc.conf", recipe.read("conf/mfcc.conf"));
    recipe.write("conf/mfcc.conf", "--low-freq=3000");
    let command =
        "# gmm-acc-stats-ali 1.mdl \"ark:apply-cmvn scp:data/train/split4/1/feats.scp ark:- |\"";
    recipe.write(
        "exp/toy/log/acc.1.1.log",
        format!("# Running on node7\n# Started at noon\n{command}\n"),
    );
    assert_recognises(&recipe, "exp/toy");
}

#[test]
fn a_manifest_cut_at_any_line_and_zeroed_tensors_are_refused() {
    let recipe = ToyRecipe::new(Form::Binary);
    fs::create_dir(recipe.path("own")).unwrap();
    otolith_recognizer::authoring::import(&recipe.path("exp/toy"), &recipe.path("own")).unwrap();
    let manifest = recipe.read("own/manifest.toml");
    for end in (0..manifest.len() - 1).filter(|&at| manifest[at] == b'\n') {
        recipe.write("own/manifest.toml", &manifest[..=end]);
        assert!(Model::load(recipe.path("own")).is_err(), "cut at byte {end}");
    }
    recipe.write("own/manifest.toml", manifest);
    let mut tensors = recipe.read("own/acoustic.safetensors");
    let middle = tensors.len() / 2;
    tensors[middle..middle + 64].fill(0);
    recipe.write("own/acoustic.safetensors", tensors);
    assert!(Model::load(recipe.path("own")).unwrap_err().cause().contains("checksum"));
}
