use otolith_testkit::{Form, Speech, ToyRecipe, pcm16};
use serde_json::Value;

use crate::harness::{otolith, printed, refusal};

const TRANSCRIBE: &str = "transcribe --model exp/toy";
const WORDS: &str = "a one two\nb three\nc yes no four\n";

/// With a corpus `data` that says [`WORDS`].
fn recipe() -> ToyRecipe {
    let recipe = ToyRecipe::new(Form::Binary);
    for (seed, (id, text)) in (0..).zip(WORDS.lines().filter_map(|line| line.split_once(' '))) {
        recipe.write(&format!("data/audio/{id}.wav"), Speech::of(text, seed).wav());
    }
    recipe.write("data/wav.scp", "a audio/a.wav\nb audio/b.wav\nc audio/c.wav\n");
    recipe.write("data/utt2spk", "a ann\nb bo\nc ann\n");
    recipe
}

#[test]
fn corpora_folders_files_and_standard_input_are_transcribed() {
    let recipe = recipe();
    recipe.write("data/audio/notes.txt", "not audio");
    let files = "data/audio/a.wav data/audio/b.wav data/audio/c.wav";
    for input in ["data", "data --threads 1", "data --normalize live", "data/audio", files] {
        assert_eq!(printed(recipe.root(), &format!("{TRANSCRIBE} {input}")), WORDS, "{input}");
    }
    let raw = pcm16(&Speech::of("six", 1).samples);
    let piped = otolith(recipe.root(), &format!("{TRANSCRIBE} --sample-rate 16000 -"), &raw);
    assert_eq!(piped.stdout, "stdin six\n");
}

#[test]
fn json_and_ctm_hold_the_same_words() {
    let recipe = recipe();
    let print = |format| {
        printed(recipe.root(), &format!("{TRANSCRIBE} --format {format} data/audio/b.wav"))
    };
    let (reply, ctm) = (serde_json::from_str::<Value>(&print("json")).unwrap(), print("ctm"));
    let fields: Vec<&str> = ctm.split_whitespace().collect();
    assert_eq!((fields.len(), fields[0], fields[4]), (6, "b", "three"));
    assert!(reply["id"] == "b" && reply["text"] == "three");
    assert_eq!(reply["words"][0]["start"], fields[2].parse::<f64>().unwrap());
}

#[test]
fn segments_are_cut_from_their_recording() {
    let (recipe, speech) = (ToyRecipe::new(Form::Binary), Speech::of("one two . . three four", 1));
    let middle = speech.word_times[2].0 - 0.4;
    recipe.write("data/call.wav", speech.wav());
    recipe.write("data/wav.scp", "call call.wav\n");
    recipe.write("data/segments", format!("x call 0 {middle}\ny call {middle} -1\n"));
    assert_eq!(printed(recipe.root(), &format!("{TRANSCRIBE} data")), "x one two\ny three four\n");
}

#[test]
fn eval_counts_each_kind_of_error_by_speaker() {
    let recipe = recipe();
    recipe.write("data/text", "\u{feff}a\tONE  two\r\n\r\nb five six\r\nc yes four");
    let report = printed(recipe.root(), "eval --model exp/toy --format json data");
    let report: Value = serde_json::from_str(&report).unwrap();
    let counts = ["words", "substitutions", "insertions", "deletions", "strings_right"];
    assert_eq!(counts.map(|name| report[name].as_u64().unwrap()), [6, 1, 1, 1, 1]);
    assert!(report["wer"] == 50.0 && report["speakers"]["ann"]["wer"] == 25.0);
    assert!(printed(recipe.root(), "eval --model exp/toy data").starts_with("WER 50.00 %"));
}

#[test]
fn an_unreadable_file_is_reported_and_the_rest_go_on() {
    let recipe = recipe();
    recipe.write("data/audio/b.wav", "oops");
    let output = otolith(recipe.root(), &format!("{TRANSCRIBE} data"), b"");
    assert!(!output.success && output.stderr.contains("b.wav"));
    assert_eq!(output.stdout, "a one two\nc yes no four\n");
}

#[test]
fn transcripts_without_audio_and_ids_that_clash_are_not_hidden() {
    let recipe = recipe();
    recipe.write("data/text", format!("{WORDS}lost five\n"));
    let output = otolith(recipe.root(), "eval --model exp/toy data", b"");
    assert!(output.success && output.stderr.ends_with("\"lost\" has no audio\n"));
    let lines = printed(recipe.root(), &format!("{TRANSCRIBE} data data/audio/b.wav"));
    assert!(
        lines.contains("data/b three") && lines.ends_with("data/audio/b.wav three\n"),
        "{lines}"
    );
}

#[test]
fn a_faulty_corpus_is_refused_by_file_and_line() {
    for (file, content, cause) in [
        ("wav.scp", "a touch ran |\n", "wav.scp: line 1: this is a command"),
        ("wav.scp", "a audio/a.wav\na audio/b.wav\n", "line 2: the id \"a\" is also on line 1"),
        ("utt2spk", "a ann\n", "utt2spk: it has no line for \"b\""),
        ("segments", "x a 2 1\n", "segments: line 1: the start"),
    ] {
        let recipe = recipe();
        recipe.write(&format!("data/{file}"), content);
        let said = refusal(recipe.root(), &format!("{TRANSCRIBE} data"));
        assert!(said.contains(cause) && !recipe.path("ran").exists(), "{said}");
    }
}
