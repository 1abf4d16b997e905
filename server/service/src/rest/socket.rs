//! What the protocols over WebSockets share: the upgrade, the limits of a message, and the close.

use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{self, CloseFrame, WebSocket, WebSocketUpgrade};
use axum::response::Response;
use bytes::Bytes;
use serde_json::{Map, Value};
use tracing::{Instrument, Span};

use crate::error::{Error, Problem};

const LARGEST_MESSAGE: usize = 16 << 20;
/// Parsed JSON takes many times its text.
const LARGEST_TEXT: usize = 1 << 20;
/// How long a client has to read the last messages and answer the close.
const CLOSING: Duration = Duration::from_secs(2);

pub(super) type Upgrade = Result<WebSocketUpgrade, WebSocketUpgradeRejection>;
pub(super) type Fields = Map<String, Value>;

pub(super) enum Received {
    Audio(Bytes),
    Fields(Fields),
}

pub(super) struct Socket(WebSocket);

/// The first of `protocols` that the client offers is chosen.
pub(super) fn accept<Talk: Future<Output = ()> + Send + 'static>(
    upgrade: Upgrade,
    protocols: &'static [&'static str],
    span: Span,
    talk: impl FnOnce(Socket) -> Talk + Send + 'static,
) -> Result<Response, Error> {
    let upgrade =
        upgrade.map_err(|_| Error::BadRequest("this route takes only a WebSocket".into()))?;
    Ok(upgrade
        .protocols(protocols.iter().copied())
        .read_buffer_size(8 << 10)
        .max_message_size(LARGEST_MESSAGE)
        .max_frame_size(LARGEST_MESSAGE)
        .on_upgrade(|socket| talk(Socket(socket)).instrument(span)))
}

fn fields_of(text: &str, expected: &str) -> Result<Fields, Error> {
    if text.len() > LARGEST_TEXT {
        return Err(Error::BodyTooLarge { limit: LARGEST_TEXT });
    }
    serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
        Error::BadRequest(format!(
            "a text message must be a JSON object, {expected}: see line {}, column {}",
            error.line(),
            error.column()
        ))
    })
}

impl Socket {
    /// `expected` tells a client what its text may be. Dropping the future loses no message.
    pub(super) async fn receive(&mut self, expected: &str) -> Result<Received, Error> {
        loop {
            return match self.0.recv().await {
                Some(Ok(ws::Message::Binary(audio))) => Ok(Received::Audio(audio)),
                Some(Ok(ws::Message::Text(text))) => {
                    fields_of(&text, expected).map(Received::Fields)
                }
                Some(Ok(ws::Message::Ping(_) | ws::Message::Pong(_))) => continue,
                // Axum hides the type of the error.
                Some(Err(error)) if error.to_string().contains("too long") => {
                    Err(Error::BodyTooLarge { limit: LARGEST_MESSAGE })
                }
                Some(Ok(ws::Message::Close(_)) | Err(_)) | None => Err(Error::Gone),
            };
        }
    }

    pub(super) async fn say(&mut self, text: String) -> Result<(), Error> {
        self.0.send(ws::Message::text(text)).await.map_err(|_| Error::Gone)
    }

    /// Sends what is still owed, then any error as `tell` words it. An error's code is 4000 plus its HTTP status.
    pub(super) async fn close(
        mut self,
        mut owed: Vec<String>,
        outcome: Result<(), Error>,
        tell: impl FnOnce(Problem) -> String,
    ) {
        let mut frame = CloseFrame { code: ws::close_code::NORMAL, reason: "".into() };
        if let Err(error) = outcome {
            let (reason, problem) = (error.kind().into(), Problem::from(error));
            frame = CloseFrame { code: 4000 + problem.status, reason };
            owed.push(tell(problem));
        }
        let farewell = async {
            for text in owed {
                drop(self.say(text).await);
            }
            drop(self.0.send(ws::Message::Close(Some(frame))).await);
            // To close with audio unread would reset the connection, and the client could lose those messages.
            while let Some(Ok(_)) = self.0.recv().await {}
        };
        drop(tokio::time::timeout(CLOSING, farewell).await);
    }
}
