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

use super::Caller;
use crate::error::Error;

/// Each so many bytes renew the server's patience. The thinnest codec sends more in its default of 30 s.
const STRIDE: usize = 16 << 10;
/// The most that is read of a body that was refused.
const DRAINED_BYTES: usize = 1 << 28;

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

type Received = Option<Result<Frame<Bytes>, axum::Error>>;

pub(super) struct Metered {
    body: Body,
    caller: Caller,
    is_grpc: bool,
    /// None on a stream, whose pace is measured in audio.
    deadline: Option<Pin<Box<Sleep>>>,
    patience: Duration,
    since_renewal: usize,
    /// Whether a client may be sending what has not been read.
    is_unread: bool,
}

impl Metered {
    /// A client that `awaits_leave` sends nothing until the body is asked for.
    pub(super) fn wrap(
        body: Body,
        caller: Caller,
        is_grpc: bool,
        awaits_leave: bool,
        patience: Duration,
        is_paced: bool,
    ) -> Body {
        let deadline = is_paced.then(|| Box::pin(sleep(patience)));
        let is_unread = !awaits_leave;
        Body::new(Self { body, caller, is_grpc, deadline, patience, since_renewal: 0, is_unread })
    }

    fn poll(&mut self, context: &mut Context) -> Poll<Result<Received, Error>> {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) else {
            let Some(deadline) = &mut self.deadline else { return Poll::Pending };
            ready!(deadline.as_mut().poll(context));
            self.is_unread = false;
            return Poll::Ready(Err(Error::TooSlow("sent next to nothing", self.patience)));
        };
        self.is_unread = matches!(frame, Some(Ok(_)));
        let length =
            frame.iter().flatten().filter_map(Frame::data_ref).map(Bytes::len).sum::<usize>();
        self.since_renewal += length;
        if let Some(deadline) = self.deadline.as_mut().filter(|_| self.since_renewal >= STRIDE) {
            deadline.as_mut().reset(Instant::now() + self.patience);
            self.since_renewal = 0;
        }
        Poll::Ready(self.caller.place.hold(self.caller.place.held() + length).map(|()| frame))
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
            Err(error) if self.is_grpc => Some(Err(tonic::Status::from(error).into())),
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
        if self.is_unread && !self.is_grpc && !self.body.is_end_stream() {
            drain(std::mem::take(&mut self.body), self.patience);
        }
    }
}
