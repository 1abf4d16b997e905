//! Vosk's protocol. `tests/clients` has each real client's habits.

use std::net::TcpStream;

use otolith_testkit::{SAMPLE_RATE, Speech, clatter, wav};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message};

use crate::admission::{UPGRADE, toy_server};
use crate::harness::{Server, answer_head, printed};
use crate::site::Site;
use crate::websocket::Socket;

const EOF: &str = r#"{"eof" : 1}"#;
const WAV_HEADER: usize = 44;

fn open(server: &Server, path: &str) -> Socket {
    let url = format!("ws://{}{path}", server.address);
    Socket(tungstenite::client(url, TcpStream::connect(&server.address).unwrap()).unwrap().0)
}

/// Waits for the reply to each, as Vosk's samples do.
fn exchange(socket: &mut Socket, messages: impl IntoIterator<Item = Message>) -> Vec<Value> {
    let ask = |message| {
        socket.0.send(message).unwrap();
        serde_json::from_str(socket.0.read().unwrap().to_text().unwrap()).unwrap()
    };
    messages.into_iter().map(ask).collect()
}

fn frames(audio: &[u8], size: usize) -> impl Iterator<Item = Message> {
    audio.chunks(size).map(|frame| Message::binary(frame.to_vec()))
}

fn words(replies: &[Value]) -> String {
    let texts = replies.iter().filter_map(|reply| reply["text"].as_str());
    Vec::from_iter(texts.filter(|text| !text.is_empty())).join(" ")
}

/// The config that states a WAV file's rate, and its samples.
fn raw(wav: &[u8]) -> (String, &[u8]) {
    let rate = u32::from_le_bytes(wav[24..28].try_into().unwrap());
    (json!({"config": {"sample_rate": f64::from(rate)}}).to_string(), &wav[WAV_HEADER..])
}

#[test]
fn each_frame_gets_one_reply_however_the_audio_is_cut() {
    let (server, audio) = (toy_server(""), Speech::of("one two . . . three . . . four", 2).wav());
    let own = Socket::open(&server, "").play(&audio, 3200).end().0;
    let starts = |events: &[Value], list: &str| -> Vec<Value> {
        let words = events.iter().filter_map(|event| event.pointer(list)?.as_array());
        words.flatten().map(|word| word["start"].clone()).collect()
    };
    for (path, size) in [("/", 7), ("/vosk", 3201), ("/vosk/", 48_000), ("/vosk/toy", audio.len())]
    {
        let mut socket = open(&server, path);
        let messages = frames(&audio, size).chain([Message::binary(Vec::new()), EOF.into()]);
        let replies = exchange(&mut socket, messages);
        assert_eq!((&*words(&replies), socket.rest()), ("one two three four", (vec![], 1000)));
        assert_eq!(starts(&replies, "/result"), starts(&own, "/final/words"));
        assert!(replies.iter().all(|it| it["partial"].is_string() != it["text"].is_string()));

        let hasty = open(&server, path).play(&audio, size).say("{\"EOF\":true}\r\n").rest().0;
        assert_eq!((hasty.len(), words(&hasty)), (replies.len() - 1, words(&replies)));
    }
    assert_eq!(open(&server, "/").say(EOF).rest(), (vec![json!({"text": ""})], 1000));
}

#[test]
fn a_reset_or_a_new_config_begins_again_on_the_same_clock() {
    let (server, audio) = (toy_server(""), Speech::of("five six", 1));
    let (audio, reset) = (audio.wav(), r#"{"reset":1}"#);
    let (config, samples) = raw(&audio);
    let mut socket = open(&server, "/vosk").say(&config);
    // The reset falls inside a sample.
    let (first, second) = ([samples, &samples[..1]].concat(), &samples[1..]);
    let [before, after] = [&first[..], second].map(|audio| {
        exchange(&mut socket, frames(audio, 3200).chain([reset.into()])).pop().unwrap()
    });
    let start = |reply: &Value| reply["result"][0]["start"].as_f64().unwrap();
    let seconds =
        samples.len() as f64 / f64::from(u32::from_le_bytes(audio[28..32].try_into().unwrap()));
    assert!(before["text"] == "five six" && after["text"] == "five six", "{before} {after}");
    assert!((start(&after) - start(&before) - seconds).abs() < 0.002, "{before} {after}");
    assert_eq!(exchange(&mut socket, [reset.into()]), [json!({"text": ""})]);

    let mut replies = exchange(&mut socket, frames(samples, 3200));
    let mut socket = socket.say(r#"{"config": {"phrase_list": ["Five Six", "no"], "words": 0}}"#);
    replies.extend(exchange(&mut socket, frames(samples, 3200).chain([EOF.into()])));
    assert_eq!(words(&replies), "five six Five Six");
    assert_eq!(*replies.last().unwrap(), json!({"text": "Five Six"}));
}

#[test]
fn the_config_chooses_alternatives_and_phrases() {
    let (server, audio) = (toy_server(""), Speech::of("nine two no", 3).wav());
    let last = |path: &str, config: Value| {
        let socket = open(&server, path).say(&json!({"config": config}).to_string());
        socket.play(&audio, 3200).say(EOF).rest().0.pop().unwrap()
    };
    let listed = last("/", json!({"max_alternatives": 3, "model": "toy", "unheard_of": [1]}));
    let best = &listed["alternatives"][0];
    assert!(best["text"] == "nine two no" && best["confidence"].is_number(), "{listed}");
    assert_eq!(best["result"][2]["word"], "no");
    let bare = last("/vosk/toy/", json!({"maxAlternatives": "1", "words": "False"}));
    let best = &bare["alternatives"][0];
    assert!(best["text"] == "nine two no" && best["result"].is_null(), "{bare}");

    let counted =
        json!({"phrase_list": ["zero one two three four", "five six seven eight nine", "no"]});
    assert_eq!(last("/", counted)["text"], "nine two no");
    assert_eq!(last("/", json!({"phrase_list": ["nine two", "no"]}))["text"], "nine two no");
    let reordered = last("/?threshold=0", json!({"phrase_list": ["nine two one", "six two no"]}));
    // As in Vosk, the list limits the words and only favours their order.
    assert_eq!(reordered["text"], "nine two no");
    let limited = last("/?threshold=0", json!({"phrase_list": ["six two", "no"]}));
    assert!(!limited["text"].as_str().unwrap().contains("nine"), "{limited}");
    assert_eq!(last("/?length=9", json!({}))["text"], "[unk]");
}

#[test]
fn refused_speech_is_unknown_and_noise_is_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "");
    let heard = |path: &str, list: Value| {
        let config = json!({"config": {"phrase_list": list}});
        let socket = open(&server, path).say(&config.to_string());
        words(&socket.play(crate::google::MENU, 8000).say(EOF).rest().0)
    };
    assert_eq!(heard("/", json!(["yes", "no"])), "[unk]");
    assert_eq!(heard("/", json!(["yes", "no", "[unk]"])), "[unk]");
    assert_eq!(heard("/?grammar=digits", json!([])), "[unk]");
    assert!(heard("/", json!([])).contains("department"));
    let nearest = heard("/?threshold=0", json!(["yes", "no"]));
    assert!(nearest.split(' ').all(|word| word == "yes" || word == "no"), "{nearest}");
    for path in ["/", "/?grammar=digits"] {
        let replies =
            open(&server, path).play(&wav(&clatter(10, 0), SAMPLE_RATE), 8000).say(EOF).rest().0;
        assert!(replies.iter().all(|it| it["partial"] == "" || it["text"] == ""), "{replies:?}");
    }
}

#[test]
fn an_error_has_a_text_and_a_close_code() {
    let server = toy_server("");
    for (text, expected, cause) in [
        ("eof", 4400, "JSON object"),
        (r#"{"end": true}"#, 4400, "\"reset\""),
        (r#"{"config": 1}"#, 4400, "must be an object"),
        (r#"{"config": {"sample_rate": "fast"}}"#, 4400, "sample_rate"),
        (r#"{"config": {"sample_rate": 1e99}}"#, 4400, "Hz"),
        (r#"{"config": {"phrase_list": [1]}}"#, 4400, "phrase_list"),
        (r#"{"config": {"phrase_list": ["xyzzy"]}}"#, 4400, "xyzzy"),
        (r#"{"config": {"model": "exp/toy"}}"#, 4404, "the models are"),
    ] {
        let (replies, code) = open(&server, "/").say(text).play(&[0; 100], 100).rest();
        let detail = replies[0]["error"]["detail"].as_str().unwrap();
        assert!(code == expected && replies[0]["text"] == "" && detail.contains(cause), "{detail}");
    }
    for (path, status) in [("/vosk/tri9", " 404 "), ("/?lenght=4", " 400 ")] {
        assert!(answer_head(&server.begin(&upgrade(path))).contains(status));
    }
}

fn upgrade(path: &str) -> String {
    format!("GET {path}|{}", UPGRADE.split_once('|').unwrap().1)
}

#[test]
fn a_key_may_be_in_the_url_and_the_limits_hold() {
    let site = Site::sqlite(&std::env::temp_dir());
    let key = printed(site.recipe.root(), "key add pbx --keys keys.toml --scopes recognize,admin");
    let (key, mut server) = (key.trim(), site.serve("--keys keys.toml --max-streams 1"));
    let head = |server: &Server, path: &str| answer_head(&server.begin(&upgrade(path)));
    for path in ["/", "/vosk?key=oto_1", &format!("/v1/stream?key={key}")] {
        assert!(head(&server, path).contains(" 401 "), "{path}");
    }
    let socket = open(&server, &format!("/?key={key}"));
    assert!(head(&server, &format!("/vosk/toy?key={key}")).contains(" 429 "));
    assert_eq!(socket.say(EOF).rest().1, 1000);
    server.use_key(key);
    server.await_metric(r#"otolith_requests_total{outcome="ok",route="/vosk"}"#, 1.0);
    assert!(!server.log().contains(key));
}

#[test]
fn a_client_may_idle_longer_than_ours_but_not_for_ever() {
    let server = toy_server("--idle-seconds 0.1");
    let (replies, code) = open(&server, "/").rest();
    assert!(
        code == 4408 && replies[0]["error"]["detail"].as_str().unwrap().contains("in 2 s"),
        "{replies:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_call_that_outlasts_the_grace_gets_its_final() {
    let (server, audio) = (toy_server("--grace-seconds 1"), Speech::of("nine", 1).wav());
    let mut socket = open(&server, "/");
    exchange(&mut socket, frames(&audio, 3200));
    server.terminate();
    let (replies, code) = socket.rest();
    assert_eq!((&*words(&replies), code), ("nine", 4503));
}

#[test]
fn listed_words_may_come_in_any_order_and_eof_in_a_binary_frame() {
    let (server, audio) = (toy_server(""), Speech::of("three one yes", 1).wav());
    let socket =
        open(&server, "/").say(r#"{"config": {"phrase_list": ["one two three", "yes zanzibar"]}}"#);
    let (replies, code) = socket.play(&audio, 3200).play(EOF.as_bytes(), 99).rest();
    assert_eq!((&*words(&replies), code), ("three one yes", 1000));
    crate::harness::eventually(|| server.log().contains("have no pronunciation").then_some(()));
    assert!(!server.log().contains("zanzibar"));
    let unusable = open(&server, "/").say(r#"{"config": {"phrase_list": ["zanzibar"]}}"#);
    assert_eq!(unusable.play(&audio[..100], 3200).rest().1, 4400);
}
