use otolith_testkit::{Form, Speech, ToyRecipe, pcm16, wav};
use serde_json::json;

use crate::harness::{Server, refusal};

const RECOGNIZE: &str = "/v1/recognize?model=toy";

#[test]
fn a_body_a_form_and_raw_samples_give_the_same_reply() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    let speech = Speech::of("four two", 1);
    let (status, reply) = server.post(RECOGNIZE, &speech.wav());
    assert_eq!(
        (status, &reply["text"], &reply["accepted"]),
        (200, &json!("four two"), &json!(true))
    );
    assert_eq!(reply["words"][1]["word"], "two");
    assert_eq!(reply["alternatives"][0]["confidence"], reply["confidence"]);

    let form: [(&str, &[u8]); 2] = [("model", b"toy"), ("audio", &speech.wav())];
    assert_eq!(server.post_form("/v1/recognize", &form).1, reply);
    assert_eq!(server.post("/v1/recognize?sample_rate=16000", &pcm16(&speech.samples)).1, reply);
}

#[test]
fn bad_requests_are_told_what_is_wrong() {
    let recipe = ToyRecipe::new(Form::Binary);
    let limits = "--models exp --max-body-bytes 100000 --max-audio-seconds 2";
    let (server, audio) = (Server::start(recipe.root(), limits), Speech::of("one", 1).wav());
    let cases: [(&str, &[u8], u16, &str); 11] = [
        ("model=toy", b"", 400, "empty"),
        ("model=toy", &audio[..20], 400, "cut off"),
        ("model=toy", b"hello, world", 415, "plain text"),
        ("model=toy", &[0; 100_001], 413, "100000 bytes"),
        ("model=toy", &wav(&[0.0; 32_001], 16_000), 413, "2 seconds"),
        ("model=tri9", &audio, 404, "the models are en, en-gmm, en-neural, multi, toy"),
        ("model=toy&nbest=101", &audio, 400, "from 1 to 100"),
        ("model=toy&nbest=-1", &audio, 400, "nbest"),
        ("model=toy&threshold=nan", &audio, 400, "threshold"),
        ("model=toy&nbets=2", &audio, 400, "nbets"),
        ("model=toy&encoding=mulaw", &[7; 99], 400, "sample rate"),
    ];
    for (query, body, expected, cause) in cases {
        let (status, problem) = server.post(&format!("/v1/recognize?{query}"), body);
        assert_eq!((status, &problem["status"]), (expected, &json!(expected)), "{problem}");
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
    assert_eq!(server.post_form(RECOGNIZE, &[("nbest", b"2")]).0, 400);
    assert_eq!((server.get("/v1/recognize").0, server.get("/v2").0), (405, 404));
    assert_eq!(server.post(RECOGNIZE, &audio).1["text"], "one");
}

#[test]
fn one_bad_folder_does_not_stop_the_others() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.add_model("broken", Form::Binary);
    recipe.write("exp/broken/final.mdl", b"\0B<Transi");
    recipe.write("exp/toy_ali/final.mdl", recipe.read("exp/toy/final.mdl"));
    recipe.write("exp/make_mfcc/log", "");
    let server = Server::start(recipe.root(), "--models exp");
    assert!(server.startup_log.contains("final.mdl: it is cut off"));
    let models = &server.get("/v1/models").1["models"];
    assert_eq!(
        *models,
        json!(
            ["en", "en-gmm", "en-neural", "multi", "toy"]
                .map(|it| server.get(&format!("/v1/models/{it}")).1)
        )
    );
    assert_eq!((&models[0]["is_default"], &models[4]["pdfs"]), (&json!(true), &json!(24)));
    assert!(server.get("/v1/models/broken").1["detail"].as_str().unwrap().contains("cut off"));
    assert_eq!((server.get("/healthz").0, server.get("/readyz").0), (200, 200));
    assert!(refusal(recipe.root(), "serve --models conf").contains("no model"));
}

#[test]
#[cfg(unix)]
fn the_log_holds_neither_words_nor_a_callers_text() {
    let recipe = ToyRecipe::new(Form::Binary);
    let mut server = Server::start(recipe.root(), "--models exp --log debug");
    assert_eq!(server.post(RECOGNIZE, &Speech::of("seven", 1).wav()).1["text"], "seven");
    assert_eq!(server.post("/v1/recognize?model=x%0Aforged", b"").0, 404);
    server.terminate();
    let (status, log) = server.wait();
    assert!(status.success() && log.contains("request over"), "{log}");
    assert!(!log.contains("seven") && !log.contains("forged"), "{log}");
}

#[test]
fn grammars_come_inline_or_by_name() {
    let recipe = ToyRecipe::new(Form::Binary);
    let (server, audio) =
        (Server::start(recipe.root(), "--models exp"), Speech::of("yes one", 1).wav());
    let ask = |query: &str| server.post(&format!("{RECOGNIZE}&{query}"), &audio);
    let jsgf = b"#JSGF V1.0;\ngrammar g;\npublic <a> = yes one {first};\n<b> = YES two;";
    let inline = server.post_form(RECOGNIZE, &[("grammar", jsgf), ("audio", &audio)]).1;
    assert_eq!((&inline["text"], &inline["tags"]), (&json!("yes one"), &json!(["first"])));
    assert_eq!(ask("grammar=%5B%22Yes+One%22%5D").1["text"], "Yes One");
    assert_eq!(ask("grammar=digits:2").1["words"].as_array().unwrap().len(), 2);
    assert!(ask("grammar=S+-%3E+yes+S+one+|").1["warnings"][0].as_str().unwrap().ends_with(": S"));

    let store = |route: &str, body: &[u8]| server.request(route, "text/plain", body);
    assert_eq!(store("PUT /v1/grammars/menu", jsgf).0, 201);
    assert_eq!(ask("grammar=menu").1, inline);
    assert_eq!(ask("grammar=menu&rules=b").1["text"], "YES two");
    assert_eq!(store("POST /v1/grammars?name=menu&model=toy", b"yes ONE").0, 200);
    assert_eq!(ask("grammar=menu").1["text"], "yes ONE");
    assert_eq!(server.get("/v1/grammars").1["grammars"], json!([{"name": "menu", "bytes": 7}]));

    let (status, problem) = store("PUT /v1/grammars/menu", b"#JSGF V1.0;\npublic <a> = (yes;");
    assert_eq!((status, &problem["line"], &problem["column"]), (400, &json!(2), &json!(18)));
    assert_eq!(store("PUT /v1/grammars/menu?model=toy", b"maybe").0, 400);
    assert_eq!(store("PUT /v1/grammars/menu", &vec![b'a'; (8 << 20) + 1]).0, 413);
    assert_eq!(store("PUT /v1/grammars/digits", b"yes").0, 400);
    assert_eq!(server.get("/v1/grammars/menu").1["source"], "yes ONE");
    assert_eq!(store("DELETE /v1/grammars/menu", b"").0, 204);
    assert_eq!(
        [ask("grammar=menu").0, ask("grammar=digits:0").0, ask("rules=a").0],
        [404, 400, 400]
    );
}
