//! What the protocols over WebSockets share: the upgrade, the limits of a message, and the close.

mod meter;

use std::time::Duration;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use serde_json::{Map, Value};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};
use tracing::Instrument;

use crate::error::{Error, Problem};
use crate::gate::Caller;
use meter::Metered;

const LARGEST_MESSAGE: usize = 16 << 20;
/// Parsed JSON takes many times its text.
const LARGEST_TEXT: usize = 1 << 20;
/// How long a client has to read the last messages and answer the close.
const CLOSING: Duration = Duration::from_secs(2);

pub(super) type Fields = Map<String, Value>;

pub(super) enum Received {
    Audio(Bytes),
    Fields(Fields),
}

pub(super) struct Socket(WebSocketStream<Metered<TokioIo<Upgraded>>>);

/// The first of `protocols` that the client offers is chosen.
pub(super) fn accept<Talk: Future<Output = ()> + Send + 'static>(
    mut request: Request,
    protocols: &'static [&'static str],
    caller: Caller,
    talk: impl FnOnce(Socket) -> Talk + Send + 'static,
) -> Result<Response, Error> {
    let response = create_response_with_body(&request, || ())
        .map_err(|_| Error::BadRequest("this route takes only a WebSocket".into()))?;
    let offers = request.headers().get_all(header::SEC_WEBSOCKET_PROTOCOL).iter();
    let offers = Vec::from_iter(
        offers.flat_map(|it| it.to_str().unwrap_or_default().split(',')).map(str::trim),
    );
    let chosen = protocols
        .iter()
        .find(|it| offers.contains(it))
        .map(|&it| [(header::SEC_WEBSOCKET_PROTOCOL, it)]);
    let (upgrade, span) = (hyper::upgrade::on(&mut request), caller.span.clone());
    let conversation = async move {
        let Ok(socket) = upgrade.await else { return };
        let config = WebSocketConfig::default()
            .read_buffer_size(8 << 10)
            // Pongs pile up here if a client pings and never reads.
            .max_write_buffer_size(LARGEST_MESSAGE)
            .max_message_size(Some(LARGEST_MESSAGE))
            .max_frame_size(Some(LARGEST_MESSAGE));
        let socket = Metered::new(TokioIo::new(socket), caller);
        talk(Socket(WebSocketStream::from_raw_socket(socket, Role::Server, Some(config)).await))
            .await;
    };
    tokio::spawn(conversation.instrument(span));
    Ok((StatusCode::SWITCHING_PROTOCOLS, response.into_parts().0.headers, chosen, ())
        .into_response())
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
            return match self.0.next().await {
                Some(Ok(Message::Binary(audio))) => Ok(Received::Audio(audio)),
                Some(Ok(Message::Text(text))) => fields_of(&text, expected).map(Received::Fields),
                Some(Ok(Message::Ping(_) | Message::Pong(_) | Message::Frame(_))) => continue,
                Some(Err(tungstenite::Error::Capacity(_))) => {
                    Err(Error::BodyTooLarge { limit: LARGEST_MESSAGE })
                }
                Some(Err(tungstenite::Error::Io(error))) => {
                    Err(error.downcast().unwrap_or(Error::Gone))
                }
                Some(Ok(Message::Close(_)) | Err(_)) | None => Err(Error::Gone),
            };
        }
    }

    pub(super) async fn say(&mut self, text: String) -> Result<(), Error> {
        self.0.send(Message::text(text)).await.map_err(|_| Error::Gone)
    }

    /// Sends what is still owed, then any error as `tell` words it. An error's code is 4000 plus its HTTP status.
    pub(super) async fn close(
        mut self,
        mut owed: Vec<String>,
        outcome: Result<(), Error>,
        tell: impl FnOnce(Problem) -> String,
    ) {
        let mut frame = CloseFrame { code: CloseCode::Normal, reason: "".into() };
        let is_mid_message = matches!(outcome, Err(Error::Busy(_) | Error::BodyTooLarge { .. }));
        if let Err(error) = outcome {
            let (reason, problem) = (error.kind().into(), Problem::from(error));
            frame = CloseFrame { code: (4000 + problem.status).into(), reason };
            owed.push(tell(problem));
        }
        let farewell = async {
            for text in owed {
                drop(self.say(text).await);
            }
            drop(self.0.send(Message::Close(Some(frame))).await);
            // To close with audio unread would reset the connection, and the client could lose those messages.
            // A message that was refused half way has no end to read up to, so its bytes are dropped unparsed.
            if is_mid_message {
                drop(tokio::io::copy(self.0.get_mut().inner(), &mut tokio::io::sink()).await);
            }
            while let Some(Ok(_)) = self.0.next().await {}
        };
        drop(tokio::time::timeout(CLOSING, farewell).await);
    }
}
