//! `/v1/stream`: a live stream over a WebSocket. Audio is binary, and the config and the events are JSON.

use axum::Extension;
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use otolith_recognizer::{Event, Partial, Recognition};
use serde::Serialize;
use serde_json::Value;

use super::openapi::{Listening, Number, Words};
use super::parameters::Parameters;
use super::socket::{self, Fields, Received, Socket};
use super::{Shared, Who};
use crate::conversation::{Line, Message};
use crate::engine::Request;
use crate::error::{Error, Problem, excerpt};
use crate::grammars::GrammarChoice;

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Outbound {
    Partial(Partial),
    Final(Box<Recognition>),
    SpeechStarted { start: f64 },
    Error(Problem),
}

#[derive(Serialize)]
struct Envelope {
    #[serde(flatten)]
    event: Outbound,
    #[serde(skip_serializing_if = "Option::is_none")]
    channel: Option<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// The fields of gRPC's config as options, by either spelling of their names.
fn add_fields(parameters: &mut Parameters, fields: Fields) -> Result<(), Error> {
    for (name, value) in fields {
        let name = [
            ("sampleRate", "sample_rate"),
            ("endpointSilence", "endpoint_silence"),
            ("incompleteSilence", "incomplete_silence"),
            ("noInputTimeout", "no_input_timeout"),
            ("maxSpeech", "max_speech"),
            ("speechEvents", "speech_events"),
        ]
        .into_iter()
        .find(|(camel, _)| *camel == name)
        .map_or(&*name, |(_, snake)| snake);
        let text = match (name, value) {
            (_, Value::Null) => continue,
            ("config", Value::Object(inner)) => {
                add_fields(parameters, inner)?;
                continue;
            }
            ("each_channel" | "eachChannel", Value::Bool(is_each)) => {
                parameters.add("channel", if is_each { "each" } else { "" })?;
                continue;
            }
            ("digits", Value::Object(inner)) => {
                add_fields(parameters, inner).map(|()| "true".into())?
            }
            ("rules", Value::Array(rules)) if rules.iter().all(Value::is_string) => {
                Vec::from_iter(rules.iter().filter_map(Value::as_str)).join(",")
            }
            ("encoding", Value::String(text)) => text.trim_start_matches("ENCODING_").into(),
            (_, Value::String(text)) => text,
            // A list of phrases is a grammar.
            ("grammar", value @ Value::Array(_))
            | (_, value @ (Value::Bool(_) | Value::Number(_))) => value.to_string(),
            _ => {
                return Err(Error::BadRequest(format!(
                    "{:?} cannot be a list or an object",
                    excerpt(name)
                )));
            }
        };
        parameters.add(name, &text)?;
    }
    Ok(())
}

pub(super) fn request(mut parameters: Parameters) -> Result<Request, Error> {
    let (length, pattern, luhn) =
        (parameters.text("length"), parameters.text("pattern"), parameters.switch("luhn")?);
    let is_number = parameters.switch("digits")?.unwrap_or(false)
        || length.is_some()
        || pattern.is_some()
        || luhn == Some(true);
    let grammar = match parameters.text("grammar") {
        Some(_) if is_number => {
            return Err(Error::BadRequest("set digits or grammar, and not both".into()));
        }
        None if is_number => Some(GrammarChoice::digits(length, pattern, luhn == Some(true))?),
        text => text.map(GrammarChoice::of),
    };
    let mut seconds = |name| parameters.number(name, "a number of seconds");
    let request = Request {
        grammar,
        endpoint_silence: seconds("endpoint_silence")?,
        incomplete_silence: seconds("incomplete_silence")?,
        no_input_timeout: seconds("no_input_timeout")?,
        max_speech: seconds("max_speech")?,
        speech_events: parameters.switch("speech_events")?,
        rules: parameters.rules(),
        ..Request::default()
    };
    parameters.complete(request, "grammar, rules, digits, length, pattern, luhn, endpoint_silence, incomplete_silence, no_input_timeout, max_speech, speech_events")
}

fn encode(event: Outbound, channel: Option<u32>, warnings: Vec<String>) -> String {
    serde_json::to_string(&Envelope { event, channel, warnings }).expect("it is plain data")
}

struct Stream {
    socket: Socket,
    /// The query's, until the first message has added its own.
    options: Option<Parameters>,
    /// A first message that was no config.
    early: Option<Message>,
}

impl Line for Stream {
    async fn receive(&mut self) -> Result<Message, Error> {
        if let Some(message) = self.early.take() {
            return Ok(message);
        }
        let bad = |problem: &str| Error::BadRequest(problem.into());
        let message = match self.socket.receive(r#"either the config or {"end": true}"#).await? {
            Received::Audio(audio) => Message::Audio(audio),
            Received::Fields(fields) => match fields.get("end") {
                Some(Value::Bool(true)) if fields.len() == 1 => Message::End,
                Some(_) => return Err(bad(r#"the end is {"end": true}, and nothing else"#)),
                None => {
                    let late = r#"only the first message may be a config: end the audio with {"end": true}"#;
                    let mut options = self.options.take().ok_or_else(|| bad(late))?;
                    add_fields(&mut options, fields)?;
                    return Ok(Message::Config(request(options)?.into()));
                }
            },
        };
        let Some(options) = self.options.take() else { return Ok(message) };
        self.early = Some(message);
        Ok(Message::Config(request(options)?.into()))
    }

    async fn send(&mut self, event: Event, warnings: Vec<String>) -> Result<(), Error> {
        let (channel, event) = event.split();
        let event = match event {
            Event::Partial(partial) => Outbound::Partial(partial),
            Event::Final(recognition) => Outbound::Final(recognition.into()),
            Event::SpeechStarted(start) => Outbound::SpeechStarted { start },
            _ => return Ok(()),
        };
        self.socket.say(encode(event, channel, warnings)).await
    }
}

/// Recognise a live stream over a WebSocket
///
/// Send the options in the query or as a first JSON message, then the audio in binary messages, and then
/// `{"end": true}`. Each event is an object with one of `partial`, `final`, `speech_started` and `error`.
#[utoipa::path(get, path = "/v1/stream", operation_id = "stream", params(Listening, Words, Number),
    responses((status = SWITCHING_PROTOCOLS, description = "The WebSocket is open")))]
pub(super) async fn open(
    State(engine): Shared,
    Extension(caller): Who,
    uri: Uri,
    upgrade: axum::extract::Request,
) -> Result<Response, Error> {
    let options = Some(Parameters::of_query(&uri)?);
    socket::accept(upgrade, &["otolith"], caller.clone(), |socket| async move {
        let mut stream = Stream { socket, options, early: None };
        let outcome = engine.converse(&caller, &mut stream).await;
        stream
            .socket
            .close(Vec::new(), outcome, |it| encode(Outbound::Error(it), None, Vec::new()))
            .await;
    })
}
