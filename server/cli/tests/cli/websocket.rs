use std::net::TcpStream;

use otolith_proto::v1::streaming_recognize_response::Event;
use otolith_testkit::{Form, Speech, ToyRecipe};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::grpc::{config, messages, stream};
use crate::harness::Server;

pub(crate) struct Socket(pub(crate) WebSocket<TcpStream>);

impl Socket {
    pub(crate) fn open(server: &Server, query: &str) -> Self {
        let url = format!("ws://{}/v1/stream?{query}", server.address);
        Self(tungstenite::client(url, TcpStream::connect(&server.address).unwrap()).unwrap().0)
    }

    pub(crate) fn say(mut self, text: &str) -> Self {
        self.0.send(Message::text(text)).map(|()| self).unwrap()
    }

    pub(crate) fn play(mut self, audio: &[u8], chunk: usize) -> Self {
        audio.chunks(chunk).for_each(|chunk| self.0.send(Message::binary(chunk.to_vec())).unwrap());
        self
    }

    /// The events until the server closes it, and the code that it closes with.
    pub(crate) fn rest(mut self) -> (Vec<Value>, u16) {
        let mut events = Vec::new();
        loop {
            match self.0.read().unwrap() {
                Message::Close(frame) => return (events, frame.unwrap().code.into()),
                message => events.push(serde_json::from_str(message.to_text().unwrap()).unwrap()),
            }
        }
    }

    pub(crate) fn end(self) -> (Vec<Value>, u16) {
        self.say(r#"{"end": true}"#).rest()
    }
}

pub(crate) fn finals(events: &[Value]) -> Vec<&str> {
    events.iter().filter_map(|event| event["final"]["text"].as_str()).collect()
}

#[tokio::test]
async fn its_events_are_those_of_grpc() {
    let recipe = ToyRecipe::new(Form::Binary);
    let (server, audio) =
        (Server::start(recipe.root(), "--models exp"), Speech::of("one two . . . three", 2).wav());
    let (events, code) = Socket::open(&server, "model=toy").play(&audio, 333).end();
    assert_eq!((finals(&events), code), (vec!["one two", "three"], 1000));
    let twins = stream(&server, messages(config("toy"), &audio, 3200)).await.unwrap();
    assert_eq!(events.len(), twins.len());
    for (event, twin) in events.iter().zip(twins) {
        match twin {
            Event::Partial(it) => {
                assert_eq!(*event, json!({"partial": {"text": it.text, "end": it.end}}))
            }
            Event::Final(it) => assert_eq!(
                (&event["final"]["text"], &event["final"]["end"]),
                (&json!(it.text), &json!(it.end))
            ),
            Event::SpeechStarted(_) => panic!("none was asked for"),
        }
    }
}

#[test]
fn the_config_is_the_query_or_a_first_message() {
    let recipe = ToyRecipe::new(Form::Binary);
    let (server, audio) =
        (Server::start(recipe.root(), "--models exp"), Speech::of("four two", 1).wav());
    let events =
        Socket::open(&server, "model=toy&length=2&no_input_timeout=9").play(&audio, 3200).end().0;
    assert!(events[0]["speech_started"]["start"].is_number());
    assert_eq!(events.last().unwrap()["final"]["digits"], "42");
    for config in [
        r#"{"config": {"model": "toy", "digits": {"length": "2"}, "noInputTimeout": 9}}"#,
        "\u{feff}{\"Model\": \"toy\", \"length\": 2, \"no_input_timeout\": 9.0, \"speaker\": null}\r\n",
    ] {
        assert_eq!(Socket::open(&server, "").say(config).play(&audio, 3200).end().0, events);
    }
    let phrases = Socket::open(&server, "model=toy").say(r#"{"grammar": ["Four two", "no"]}"#);
    assert_eq!(finals(&phrases.play(&audio, 3200).end().0), ["Four two"]);
}

#[test]
fn an_error_is_an_event_and_a_close_code() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    let open = || Socket::open(&server, "");
    for (socket, expected, cause) in [
        (open().say("hello"), 4400, "JSON object"),
        (open().say(r#"{"modle": "toy"}"#), 4400, "modle"),
        (open().say(r#"{"model": "tri9"}"#), 4404, "the models are"),
        (open().say(r#"{"model": ["toy"]}"#), 4400, "list"),
        (open().say("{}").say("{}"), 4400, "only the first"),
        (open().play(&[b'a'; 40_000], 4000), 4415, "plain text"),
        (open().say(&"[".repeat(100_000)), 4400, "JSON object"),
        (open().say(&" ".repeat((1 << 20) + 1)), 4413, "1048576 bytes"),
    ] {
        let (events, code) = socket.rest();
        assert!(
            code == expected && events[0]["error"]["detail"].as_str().unwrap().contains(cause),
            "{code} {events:?}"
        );
    }
    assert_eq!(server.get("/v1/stream").0, 400);
}
