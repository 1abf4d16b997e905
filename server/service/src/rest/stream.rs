//! `/v1/stream`: a live stream over a WebSocket. Audio is binary, and the config and the events are JSON.

use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{self, CloseFrame, WebSocket, WebSocketUpgrade};
use axum::http::Uri;
use axum::response::Response;
use otolith_recognizer::{Event, Partial, Recognition};
use serde::Serialize;
use serde_json::{Map, Value};
use tracing::Instrument;

use super::openapi::{Listening, Number, Words};
use super::parameters::Parameters;
use super::{Shared, Who};
use crate::conversation::{Line, Message};
use crate::engine::Request;
use crate::error::{Error, Problem, excerpt};
use crate::grammars::GrammarChoice;

const LARGEST_MESSAGE: usize = 16 << 20;
/// Parsed JSON takes many times its text.
const LARGEST_TEXT: usize = 1 << 20;
/// How long a client has to read the last messages and answer the close.
const CLOSING: Duration = Duration::from_secs(2);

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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// The fields of gRPC's config as options, by either spelling of their names.
fn add_fields(parameters: &mut Parameters, fields: Map<String, Value>) -> Result<(), Error> {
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

fn request(mut parameters: Parameters) -> Result<Request, Error> {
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

struct Socket {
    socket: WebSocket,
    /// The query's, until the first message has added its own.
    options: Option<Parameters>,
    /// A first message that was no config.
    early: Option<Message>,
}

fn fields_of(text: &str) -> Result<Map<String, Value>, Error> {
    if text.len() > LARGEST_TEXT {
        return Err(Error::BodyTooLarge { limit: LARGEST_TEXT });
    }
    serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
        Error::BadRequest(format!(
            "a text message must be a JSON object, either the config or {{\"end\": true}}: see line {}, column {}",
            error.line(),
            error.column()
        ))
    })
}

impl Line for Socket {
    async fn receive(&mut self) -> Result<Message, Error> {
        if let Some(message) = self.early.take() {
            return Ok(message);
        }
        let message = loop {
            match self.socket.recv().await {
                Some(Ok(ws::Message::Binary(audio))) => break Message::Audio(audio),
                Some(Ok(ws::Message::Text(text))) => {
                    let fields = fields_of(&text)?;
                    match fields.get("end") {
                        Some(Value::Bool(true)) if fields.len() == 1 => break Message::End,
                        Some(_) => {
                            return Err(Error::BadRequest(
                                r#"the end is {"end": true}, and nothing else"#.into(),
                            ));
                        }
                        None => {}
                    }
                    let after = || {
                        Error::BadRequest("only the first message may be a config: end the audio with {\"end\": true}".into())
                    };
                    let mut options = self.options.take().ok_or_else(after)?;
                    add_fields(&mut options, fields)?;
                    return Ok(Message::Config(request(options)?.into()));
                }
                Some(Ok(ws::Message::Ping(_) | ws::Message::Pong(_))) => {}
                // Axum hides the type of the error.
                Some(Err(error)) if error.to_string().contains("too long") => {
                    return Err(Error::BodyTooLarge { limit: LARGEST_MESSAGE });
                }
                Some(Ok(ws::Message::Close(_)) | Err(_)) | None => return Err(Error::Gone),
            }
        };
        let Some(options) = self.options.take() else { return Ok(message) };
        self.early = Some(message);
        Ok(Message::Config(request(options)?.into()))
    }

    async fn send(&mut self, event: Event, warnings: Vec<String>) -> Result<(), Error> {
        let event = match event {
            Event::Partial(partial) => Outbound::Partial(partial),
            Event::Final(recognition) => Outbound::Final(recognition.into()),
            Event::SpeechStarted(start) => Outbound::SpeechStarted { start },
            _ => return Ok(()),
        };
        self.say(Envelope { event, warnings }).await
    }
}

impl Socket {
    async fn say(&mut self, envelope: Envelope) -> Result<(), Error> {
        let text = serde_json::to_string(&envelope).expect("it is plain data");
        self.socket.send(ws::Message::text(text)).await.map_err(|_| Error::Gone)
    }

    /// An error's code is 4000 plus its HTTP status.
    async fn close(mut self, outcome: Result<(), Error>) {
        let mut frame = CloseFrame { code: ws::close_code::NORMAL, reason: "".into() };
        if let Err(error) = outcome {
            let (reason, problem) = (error.kind().into(), Problem::from(error));
            frame = CloseFrame { code: 4000 + problem.status, reason };
            drop(
                self.say(Envelope { event: Outbound::Error(problem), warnings: Vec::new() }).await,
            );
        }
        drop(self.socket.send(ws::Message::Close(Some(frame))).await);
        // To close with audio unread would reset the connection, and the client could lose those messages.
        while let Some(Ok(_)) = self.socket.recv().await {}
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
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Error> {
    let upgrade =
        upgrade.map_err(|_| Error::BadRequest("this route takes only a WebSocket".into()))?;
    let (options, span) = (Some(Parameters::of_query(&uri)?), caller.span.clone());
    let talk = async move |socket| {
        let mut socket = Socket { socket, options, early: None };
        let outcome = engine.converse(&caller, &mut socket).await;
        drop(tokio::time::timeout(CLOSING, socket.close(outcome)).await);
    };
    let upgrade = upgrade.protocols(["otolith"]).read_buffer_size(8 << 10);
    Ok(upgrade
        .max_message_size(LARGEST_MESSAGE)
        .max_frame_size(LARGEST_MESSAGE)
        .on_upgrade(|socket| talk(socket).instrument(span)))
}
