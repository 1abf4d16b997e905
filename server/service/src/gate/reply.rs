//! Large replies, held to a pace and to the common limit of memory until the client has read them.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header;
use axum::response::Response;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::{Caller, Memory};
use crate::error::Error;

/// A reply goes out in pieces of this size, and each that is read renews the server's patience.
const PIECE_BYTES: usize = 64 << 10;

type Sender = mpsc::Sender<Frame<Bytes>>;

async fn send(
    mut body: Body,
    pieces: Sender,
    caller: Caller,
    patience: Duration,
) -> Result<(), Error> {
    let send = async |frame| {
        let sent = timeout(patience, pieces.send(frame)).await;
        sent.map_err(|_| Error::TooSlow("read next to nothing", patience))?.map_err(|_| Error::Gone)
    };
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Error::Internal)?;
        let Some(data) = frame.data_ref().filter(|data| data.len() > PIECE_BYTES) else {
            send(frame).await?;
            continue;
        };
        caller.place.hold(Memory::Reply, data.len())?;
        for piece in data.chunks(PIECE_BYTES) {
            // A slice would keep all of the reply in memory for as long as the connection holds it.
            send(Frame::data(Bytes::copy_from_slice(piece))).await?;
        }
    }
    Ok(())
}

/// A task of its own sends a large reply, and drops it if the client stops reading. The request keeps its place until then.
pub(super) fn paced(
    response: Response,
    caller: Caller,
    patience: Duration,
) -> Result<Response, Error> {
    let length = response.body().size_hint().exact();
    if length.is_some_and(|length| length <= PIECE_BYTES as u64) {
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    caller.place.release(Memory::Upload);
    if let Some(length) = length {
        caller.place.hold(Memory::Reply, length as usize)?;
        head.headers.insert(header::CONTENT_LENGTH, length.into());
    }
    let (sender, mut receiver) = mpsc::channel(2);
    let task = AbortOnDropHandle::new(tokio::spawn(send(body, sender, caller, patience)));
    let failure = async { task.await.unwrap_or(Err(Error::Internal)).err().map(Err) };
    let pieces = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
    let frames = pieces.chain(stream::once(failure).filter_map(std::future::ready));
    Ok(Response::from_parts(head, Body::new(StreamBody::new(frames))))
}
