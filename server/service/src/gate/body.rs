//! Request bodies, held to a pace and to the common limit of memory.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::BoxError;
use axum::body::{Body, HttpBody};
use bytes::Bytes;
use futures_util::StreamExt;
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::{Caller, Memory};
use crate::error::Error;

/// Each so many bytes renew the server's patience. The thinnest codec sends more in its default of 30 s.
const STRIDE: usize = 16 << 10;
/// The most that is read of a body that was refused.
const DRAINED_BYTES: usize = 1 << 28;
/// The most times that gzip data can grow when it is inflated.
const GZIP_GROWTH: usize = 1032;

/// A client that is still sending may never see an answer that closes its connection. So the rest of its body is read
/// and dropped, for a while, with no place held.
pub(super) fn drain(body: Body, patience: Duration) {
    let (mut chunks, mut length) = (body.into_data_stream(), 0);
    tokio::spawn(timeout(patience, async move {
        while length < DRAINED_BYTES
            && let Some(Ok(chunk)) = chunks.next().await
        {
            length += chunk.len();
        }
    }));
}

/// Follows the messages of a gRPC body. Their decoder sets room aside as soon as one states its length, and keeps it.
pub(super) struct Messages {
    /// A flag and a length come before each message.
    prefix: Vec<u8>,
    payload_left: usize,
    largest: usize,
    /// The decoder refuses a longer message.
    limit: usize,
}

impl Messages {
    pub(super) fn new(limit: usize) -> Self {
        Self { prefix: Vec::new(), payload_left: 0, largest: 0, limit }
    }

    /// Returns the most bytes that any message so far can take.
    fn follow(&mut self, mut bytes: &[u8]) -> usize {
        while !bytes.is_empty() {
            let count = self.payload_left.min(bytes.len());
            (self.payload_left, bytes) = (self.payload_left - count, &bytes[count..]);
            self.prefix.extend(bytes.split_off_first());
            if let [is_compressed, a, b, c, d] = self.prefix[..] {
                self.payload_left = u32::from_be_bytes([a, b, c, d]) as usize;
                let growth = if is_compressed == 0 { 1 } else { GZIP_GROWTH };
                let inflated = self.payload_left.saturating_mul(growth);
                self.largest = self.largest.max(inflated.min(self.limit));
                self.prefix.clear();
            }
        }
        self.largest
    }
}

type Received = Option<Result<Frame<Bytes>, axum::Error>>;

pub(super) struct Metered {
    body: Body,
    caller: Caller,
    /// Only a gRPC body has these.
    messages: Option<Messages>,
    /// None on a stream, whose pace is measured in audio.
    deadline: Option<Pin<Box<Sleep>>>,
    patience: Duration,
    since_renewal: usize,
    /// Whether a client may be sending what has not been read.
    is_unread: bool,
}

impl Metered {
    /// `expects_continue` is for a client that sent `Expect: 100-continue`, and sends no body until it is asked for.
    pub(super) fn wrap(
        body: Body,
        caller: Caller,
        messages: Option<Messages>,
        expects_continue: bool,
        patience: Duration,
        is_paced: bool,
    ) -> Body {
        let deadline = is_paced.then(|| Box::pin(sleep(patience)));
        let is_unread = !expects_continue;
        Body::new(Self { body, caller, messages, deadline, patience, since_renewal: 0, is_unread })
    }

    fn poll(&mut self, context: &mut Context) -> Poll<Result<Received, Error>> {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) else {
            let Some(deadline) = &mut self.deadline else { return Poll::Pending };
            ready!(deadline.as_mut().poll(context));
            self.is_unread = false;
            return Poll::Ready(Err(Error::TooSlow("sent next to nothing", self.patience)));
        };
        self.is_unread = matches!(frame, Some(Ok(_)));
        let data = frame.iter().flatten().find_map(Frame::data_ref).map_or(&[][..], |it| it);
        self.since_renewal += data.len();
        if let Some(deadline) = self.deadline.as_mut().filter(|_| self.since_renewal >= STRIDE) {
            deadline.as_mut().reset(Instant::now() + self.patience);
            self.since_renewal = 0;
        }
        let place = &self.caller.place;
        let held = match &mut self.messages {
            Some(messages) => place.hold(Memory::Socket, messages.follow(data)),
            None => place.hold(Memory::Upload, place.held(Memory::Upload) + data.len()),
        };
        Poll::Ready(held.map(|()| frame))
    }
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Poll::Ready(match ready!(self.poll(context)) {
            Ok(frame) => frame.map(|frame| frame.map_err(axum::Error::into_inner)),
            Err(error) if self.messages.is_some() => Some(Err(tonic::Status::from(error).into())),
            Err(error) => Some(Err(error.into())),
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        if self.is_unread && self.messages.is_none() && !self.body.is_end_stream() {
            drain(std::mem::take(&mut self.body), self.patience);
        }
    }
}
