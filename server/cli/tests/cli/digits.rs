//! Dialling by voice: the route, the stream, the recipes and the reports.

use otolith_proto::v1::streaming_recognize_response::Event;
use otolith_proto::v1::{DigitsConfig, Ending, Reason, RecognitionConfig};
use otolith_testkit::{Form, Speech, ToyRecipe, WORDS};
use rand::prelude::*;
use serde_json::{Value, json};

use crate::grpc::{config, messages, stream};
use crate::harness::{Server, printed, refusal};
use crate::training::train;

#[test]
fn the_route_gives_a_number_or_a_reason() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    let audio = Speech::of("one two <5>", 1).wav();
    let ask = |query: &str| server.post(&format!("/v1/digits?{query}"), &audio);
    let reply = ask("nbest=3").1;
    assert_eq!((&reply["digits"], &reply["calibrated"]), (&json!("125"), &json!(false)));
    assert_eq!(
        (&reply["words"][2]["keypad"], &reply["words"][1]["digit"]),
        (&json!(true), &json!("2"))
    );
    assert_eq!(server.post_form("/v1/digits", &[("audio", &audio), ("nbest", b"3")]).1, reply);
    for (query, reason) in [
        ("length=3&luhn=true", Value::Null),
        ("pattern=1X+", Value::Null),
        ("length=4-", json!("wrong_length")),
        ("pattern=NXX", json!("not_in_grammar")),
        ("threshold=1", json!("low_confidence")),
    ] {
        let (status, reply) = ask(query);
        assert_eq!((status, &reply["reason"]), (200, &reason), "{query}");
        assert_eq!(reply["accepted"], reason.is_null());
    }
    for (query, cause) in [
        ("length=0", "from 1 to 100"),
        ("length=seven", "such as 7"),
        ("pattern=(1", "pattern"),
        ("pattern=XX&length=3", "no number"),
        ("luhn=perhaps", "luhn"),
        ("grammar=digits", "grammar"),
    ] {
        let (status, problem) = ask(query);
        assert!(status == 400 && problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
}

#[tokio::test]
async fn a_call_has_timers_and_an_event_for_barging_in() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp");
    let dialling = RecognitionConfig {
        digits: Some(DigitsConfig { length: "4".into(), ..DigitsConfig::default() }),
        no_input_timeout: Some(1.5),
        ..config("toy")
    };
    let audio = Speech::of(". . . . six six . . . zero nine . . <7> <#>", 1).wav();
    let events = stream(&server, messages(dialling.clone(), &audio, 3200)).await.unwrap();
    let told = events.iter().filter_map(|event| match event {
        Event::Final(it) => Some(Some((it.digits.as_str(), it.reason(), it.ended_by()))),
        Event::SpeechStarted(_) => Some(None),
        Event::Partial(_) => None,
    });
    let expected = [
        Some(("", Reason::NoSpeech, Ending::NoInput)),
        None,
        Some(("6609", Reason::Unspecified, Ending::Silence)),
        None,
        Some(("7", Reason::WrongLength, Ending::Keypad)),
    ];
    assert_eq!(Vec::from_iter(told), expected);
    let both = RecognitionConfig { grammar: "digits".into(), ..dialling };
    assert!(stream(&server, messages(both, &audio, 3200)).await.is_err());
}

/// A corpus `data` with no speaker labels, whose transcripts use these words, and `unseen.wav`.
fn numbers_written_as(numerals: [&str; 10], separator: &str) -> ToyRecipe {
    let (folder, rng) = (ToyRecipe::new(Form::Binary), &mut StdRng::seed_from_u64(0));
    for number in 0..60 {
        let digits: Vec<usize> = (0..4).map(|_| rng.random_range(0..10)).collect();
        let text = |words: &[&str], between| {
            Vec::from_iter(digits.iter().map(|&it| words[it])).join(between)
        };
        folder.write(&format!("data/{number}.wav"), Speech::of(&text(&WORDS, " "), number).wav());
        folder.write(&format!("data/{number}.txt"), text(&numerals, separator));
    }
    folder.write("unseen.wav", Speech::of("nine one four two zero", 99).wav());
    folder
}

#[track_caller]
fn dialled(folder: &ToyRecipe) -> Value {
    let arguments = "transcribe --model model --digits --format json unseen.wav";
    let reply: Value = serde_json::from_str(&printed(folder.root(), arguments)).unwrap();
    assert_eq!(reply["digits"], "91420");
    reply
}

#[test]
fn the_papers_recipe_learns_hanzi_with_no_dictionary() {
    let folder =
        numbers_written_as(["零", "一", "二", "三", "四", "五", "六", "七", "八", "九"], "");
    train(&folder, "train --recipe digits-paper --out model data");
    assert_eq!(dialled(&folder)["text"], "九 一 四 二 零");
    // Eleven words of seven states, silence, the pause, and one for words that cannot be said.
    assert!(printed(folder.root(), "model describe model").contains(" in 80 pdfs"));
}

#[test]
fn a_table_adds_a_language() {
    let swahili =
        ["sifuri", "moja", "mbili", "tatu", "nne", "tano", "sita", "saba", "nane", "tisa"];
    let folder = numbers_written_as(swahili, " ");
    assert!(
        refusal(folder.root(), "train --recipe digits --out model data").contains("[numerals]")
    );
    let rows = String::from_iter(
        (0..).zip(swahili).map(|(digit, word)| format!("{digit} = \"{word}\"\n")),
    );
    let recipe = printed(folder.root(), "train --recipe digits --print-recipe");
    folder.write("recipe.toml", format!("{recipe}\n[numerals]\n{rows}"));
    train(&folder, "train --recipe recipe.toml --no-augment --out model data");
    assert_eq!(dialled(&folder)["text"], "tisa moja nne mbili sifuri");
}

#[test]
fn eval_counts_refusals_and_prints_the_papers_tables() {
    let folder = ToyRecipe::new(Form::Binary);
    for (seed, (said, written)) in (0..).zip([
        ("one two", "12"),
        ("six", "Six."),
        ("nine", "five"),
        ("yes yes", "yes yes"),
        (".", ""),
    ]) {
        folder.write(&format!("data/{seed}.wav"), Speech::of(said, seed).wav());
        folder.write(&format!("data/{seed}.txt"), written);
    }
    let eval = "eval --model exp/toy --tables --plot plot.svg --force data";
    let report: Value =
        serde_json::from_str(&printed(folder.root(), &format!("{eval} --format json"))).unwrap();
    let tallies = ["right", "wrong", "unanswerable"]
        .map(|kind| ["utterances", "accepted"].map(|key| report["refusals"][kind][key].clone()));
    assert_eq!(json!(tallies), json!([[2, 2], [1, 1], [2, 0]]));
    assert_eq!(report["tables"]["with_durations"][1]["error_shares"], json!([100.0, 0.0, 0.0]));
    let text = printed(folder.root(), eval);
    assert!(text.contains("5. Digits") && text.contains("66.7"), "{text}");
    let in_use =
        json!({"accepted": 3, "wrong": 1, "acceptance_rate": 0.6, "error_rate": 1.0 / 3.0});
    assert_eq!(report["refusals"]["in_use"], in_use);
    let rows = report["refusals"]["thresholds"].as_array().unwrap();
    assert_eq!([&rows[2]["threshold"], &rows[2]["accepted"]], [&json!(0.5), &json!(3)]);
    assert!(rows.is_sorted_by(|a, b| a["accepted"].as_u64() >= b["accepted"].as_u64()));
    assert!(text.contains("accepted answers that are wrong 33.3 % (1 of 3)"), "{text}");
    let plot = String::from_utf8(folder.read("plot.svg")).unwrap();
    assert!(plot.matches("<polyline").count() == 6 && plot.contains("the threshold in use"));
}
