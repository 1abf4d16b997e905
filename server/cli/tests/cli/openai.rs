//! OpenAI's route, and subtitles. `tests/clients` runs OpenAI's own client.

use otolith_testkit::{Form, SAMPLE_RATE, Speech, ToyRecipe, clatter, wav};
use serde_json::json;

use crate::harness::{Server, otolith, printed, refusal};

const ROUTE: &str = "/v1/audio/transcriptions";

#[test]
fn each_format_has_the_words_and_the_command_gives_the_same_subtitles() {
    let (recipe, audio) =
        (ToyRecipe::new(Form::Binary), Speech::of("one two . . . three", 2).wav());
    recipe.write("call.wav", &audio);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    let ask = |format: &str| {
        let prompt = [b'a'; 5000];
        let parts = [("file:a.wav", &audio[..]), ("model", b"whisper-1"), ("prompt", &prompt)];
        server.post_form(ROUTE, &[&parts[..], &[("response_format", format.as_bytes())]].concat()).1
    };
    assert_eq!(
        [ask(""), ask("TEXT")],
        [json!({"text": "one two three"}), json!("one two three\n")]
    );
    let (verbose, own) = (ask("verbose_json"), server.post("/v1/recognize", &audio).1);
    let second = &verbose["segments"][1];
    assert!(second["text"] == " three" && second["start"] == own["words"][2]["start"], "{verbose}");
    for format in ["srt", "vtt"] {
        let subtitles = printed(
            recipe.root(),
            &format!("transcribe --model exp/toy --format {format} call.wav"),
        );
        assert!(subtitles.contains("\none two\n\n") && ask(format) == subtitles, "{subtitles}");
    }
    recipe.write("other.wav", &audio);
    assert!(
        refusal(recipe.root(), "transcribe --format srt call.wav other.wav")
            .contains("one recording")
    );

    for (part, status, cause) in [
        (("response_format", "diarized_json"), 400, "diarized_json"),
        (("include[]", "logprobs"), 400, "include is not supported"),
        (("timestamp_granularities[]", "phone"), 400, "phone"),
        (("model", "tri9"), 404, "the models are"),
    ] {
        let reply = server.post_form(ROUTE, &[("file", &audio), (part.0, part.1.as_bytes())]);
        assert!(
            reply.0 == status && reply.1["error"]["message"].as_str().unwrap().contains(cause),
            "{reply:?}"
        );
    }
}

#[test]
fn a_refusal_is_withheld_under_a_grammar_and_warned_of_by_the_command() {
    let (recipe, audio) = (ToyRecipe::new(Form::Binary), Speech::of("one two", 2).wav());
    recipe.write("call.wav", &audio);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    let text = |parts: &[(&str, &[u8])]| {
        server.post_form(ROUTE, &[parts, &[("file", &audio)]].concat()).1["text"].clone()
    };
    let listed = [("grammar[]", &b"one two"[..]), ("grammar[]", b"one"), ("threshold", b"0.1")];
    assert_eq!(text(&listed), "one two");
    assert_eq!(text(&[("grammar", b"digits:3")]), "");
    let noise = wav(&clatter(5, 0), SAMPLE_RATE);
    assert_eq!(
        server.post_form(ROUTE, &[("model", b"en"), ("file", &noise)]).1,
        json!({"text": ""})
    );

    for (length, is_refused) in [(2, false), (3, true)] {
        let arguments =
            format!("transcribe --model exp/toy --format srt --length {length} call.wav");
        let log = otolith(recipe.root(), &arguments, b"").stderr;
        assert_eq!(log.contains("1 of 1 results are refused"), is_refused, "{log}");
    }
    let lost = server.post_form("/audio/transcriptions", &[("file", &audio)]).1;
    assert!(lost["error"]["message"].as_str().unwrap().contains(ROUTE), "{lost}");
}

#[test]
fn what_other_servers_take_is_taken() {
    let (folder, audio) = (tempfile::tempdir().unwrap(), crate::google::MENU);
    let server = Server::start(folder.path(), "");
    let text = |parts: &[(&str, &[u8])]| {
        let (status, reply) = server.post_form(ROUTE, &[parts, &[("file", audio)]].concat());
        reply["text"].as_str().unwrap_or_else(|| panic!("{status} {reply}")).to_owned()
    };
    let plain = text(&[]);
    assert_eq!(
        text(&[("model", b"large-v3"), ("language", b"auto"), ("vad_filter", b"true")]),
        plain
    );
    assert_eq!(
        text(&[
            ("model", b"Systran/faster-whisper-small"),
            ("languages[]", b"fr"),
            ("languages[]", b"en")
        ]),
        plain
    );
    assert!(
        text(&[("model", b"tiny.en"), ("keywords[]", b"Sailz department")])
            .ends_with("Sailz department")
    );
    let phrases = Vec::from_iter(
        (0..40)
            .map(|number| format!("room {number}"))
            .chain(["please call the sales department".into()]),
    );
    assert_eq!(
        text(&Vec::from_iter(phrases.iter().map(|it| ("grammar[]", it.as_bytes())))),
        phrases[40]
    );
}
