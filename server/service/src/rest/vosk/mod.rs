//! Vosk's protocol over a WebSocket. A reset, or a config that comes after audio, ends one call and begins the next
//! on the same socket and the same clock.

mod config;
mod replies;

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::Uri;
use axum::response::Response;
use bytes::Bytes;
use otolith_recognizer::Event;

use super::openapi::{Listening, Number, Words};
use super::parameters::Parameters;
use super::socket::{self, Fields, Received, Socket};
use super::{Name, Shared, Who, name_in};
use crate::conversation::{Line, Message};
use crate::engine::Engine;
use crate::error::Error;
use crate::gate::Caller;
use config::Config;
use replies::Replies;

const TEXTS: &str = r#"with the key "config", "eof" or "reset""#;

/// Why a client has ended a call.
#[derive(Clone, Copy, PartialEq)]
enum Stop {
    Eof,
    Reset,
    NewConfig,
}

struct Vosk {
    socket: Socket,
    config: Config,
    replies: Replies,
    is_in_call: bool,
    /// The message that began the call.
    early: Option<Message>,
    /// The audio frames that have had no reply.
    unanswered: usize,
    stop: Option<Stop>,
    /// The first byte of a sample whose second has not come.
    half_sample: Option<u8>,
}

/// Some clients send `{"eof" : 1}` or `{"reset" : 1}` in a binary frame.
fn command_in(frame: &[u8]) -> Option<Fields> {
    const LONGEST: usize = 32;
    let text = Some(frame.strip_suffix(b"\0").unwrap_or(frame)).filter(|it| it.len() <= LONGEST)?;
    serde_json::from_slice(text)
        .ok()
        .filter(|it: &Fields| it.contains_key("eof") || it.contains_key("reset"))
}

impl Vosk {
    fn hear(&mut self, mut audio: Bytes) -> Message {
        if let Some(half) = self.half_sample.take() {
            audio = [&[half], &audio[..]].concat().into();
        }
        if audio.len() % 2 == 1 {
            self.half_sample = Some(audio.split_off(audio.len() - 1)[0]);
        }
        self.unanswered += 1;
        Message::Audio(audio)
    }

    /// None if the call goes on as it is.
    fn obey(&mut self, fields: Fields) -> Result<Option<Stop>, Error> {
        let field = |name| fields.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| it.1);
        if let Some(config) = field("config") {
            let before = self.config.search.clone();
            self.config.update(config)?;
            return Ok((self.is_in_call && self.config.search != before).then_some(Stop::NewConfig));
        }
        let stop = field("eof").map(|_| Stop::Eof).or(field("reset").map(|_| Stop::Reset));
        stop.map(Some)
            .ok_or_else(|| Error::BadRequest(format!("a text message is an object {TEXTS}")))
    }
}

impl Line for Vosk {
    /// Asterisk sends nothing between prompts, nor Jigasi while someone is muted.
    const PATIENCE: u32 = 20;
    const IS_LOCKSTEP: bool = true;

    async fn receive(&mut self) -> Result<Message, Error> {
        if let Some(message) = self.early.take() {
            return Ok(message);
        }
        let message = loop {
            match self.socket.receive(TEXTS).await? {
                Received::Audio(bytes) => match command_in(&bytes) {
                    Some(fields) => self.stop = self.obey(fields)?,
                    None => break self.hear(bytes),
                },
                Received::Fields(fields) => self.stop = self.obey(fields)?,
            }
            if self.stop.is_some() {
                break Message::End;
            }
        };
        if std::mem::replace(&mut self.is_in_call, true) {
            return Ok(message);
        }
        (self.early, self.replies.style) = (Some(message), self.config.style());
        Ok(Message::Config(self.config.request()?.into()))
    }

    async fn send(&mut self, event: Event, _: Vec<String>) -> Result<(), Error> {
        self.replies.note(event);
        Ok(())
    }

    async fn caught_up(&mut self, seconds: f64) -> Result<(), Error> {
        self.replies.style.has_words = self.config.has_words;
        let wants_final = matches!(self.stop, Some(Stop::Eof | Stop::Reset));
        for reply in self.replies.take(std::mem::take(&mut self.unanswered), wants_final) {
            self.socket.say(reply).await?;
        }
        if self.stop.is_some() {
            self.replies.clock += seconds;
        }
        Ok(())
    }
}

async fn talk(engine: Arc<Engine>, caller: Caller, socket: Socket, config: Config) {
    let mut line = Vosk {
        socket,
        config,
        replies: Replies::default(),
        is_in_call: false,
        early: None,
        unanswered: 0,
        stop: None,
        half_sample: None,
    };
    let outcome = loop {
        match (engine.converse(&caller, &mut line).await, line.stop.take()) {
            (Ok(()), Some(Stop::Reset | Stop::NewConfig)) => line.is_in_call = false,
            (outcome, _) => break outcome,
        }
    };
    line.socket.close(line.replies.leftover(), outcome, replies::failure).await;
}

async fn begin(
    engine: Arc<Engine>,
    caller: Caller,
    model: Option<String>,
    uri: Uri,
    upgrade: Request,
) -> Result<Response, Error> {
    let config = Config::new(model, Parameters::of_query(&uri)?);
    // These clients show a failed connection more clearly than a message, so the URL is tried first.
    engine.model_for(&caller.owner, &config.request()?).await?;
    socket::accept(upgrade, &["ws", "otolith"], caller.clone(), |socket| {
        talk(engine, caller, socket, config)
    })
}

/// Recognise a live stream by Vosk's protocol
#[utoipa::path(get, path = "/vosk", operation_id = "vosk", params(Listening, Words, Number),
    responses((status = SWITCHING_PROTOCOLS, description = "The WebSocket is open")))]
pub(super) async fn open(
    State(engine): Shared,
    Extension(caller): Who,
    uri: Uri,
    upgrade: Request,
) -> Result<Response, Error> {
    begin(engine, caller, None, uri, upgrade).await
}

/// The same, with this model
#[utoipa::path(get, path = "/vosk/{name}", operation_id = "voskWithModel",
    params(("name" = String, Path, example = "en"), Words, Number),
    responses((status = SWITCHING_PROTOCOLS, description = "The WebSocket is open")))]
pub(super) async fn open_model(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
    uri: Uri,
    upgrade: Request,
) -> Result<Response, Error> {
    begin(engine, caller, Some(name_in(name)?), uri, upgrade).await
}
