//! What the streaming methods share: reading a message, and running a conversation behind a stream of replies.

use std::pin::Pin;
use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Request, Response, Status, Streaming};
use tracing::Instrument;

use super::split;
use crate::conversation::Line;
use crate::engine::Engine;
use crate::error::Error;

/// The most replies that wait for a client to read them.
const UNREAD_REPLIES: usize = 16;

pub(super) type Replies<Out> = Pin<Box<dyn Stream<Item = Result<Out, Status>> + Send>>;

pub(super) struct Messages<In, Out> {
    inbound: Streaming<In>,
    outbound: mpsc::Sender<Box<Out>>,
}

impl<In, Out> Messages<In, Out> {
    /// None once the client has ended its side.
    pub(super) async fn read(&mut self) -> Result<Option<In>, Error> {
        let is_gone = |status: &Status| std::error::Error::source(status).is_some();
        let message = self.inbound.message().await;
        message.map_err(|status| if is_gone(&status) { Error::Gone } else { Error::Grpc(status) })
    }

    pub(super) async fn write(&mut self, reply: Out) -> Result<(), Error> {
        self.outbound.send(reply.into()).await.map_err(|_| Error::Gone)
    }
}

pub(super) fn converse<In, Out: Send + 'static, L: Line + 'static>(
    engine: &Arc<Engine>,
    request: Request<Streaming<In>>,
    line: impl FnOnce(Messages<In, Out>) -> L,
) -> Result<Response<Replies<Out>>, Status> {
    let ((caller, inbound), (outbound, mut replies)) =
        (split(request)?, mpsc::channel(UNREAD_REPLIES));
    let (engine, span, mut line) =
        (engine.clone(), caller.span.clone(), line(Messages { inbound, outbound }));
    // A task of its own keeps its deadlines while the client reads nothing. It goes when the response does.
    let talk = async move { engine.converse(&caller, &mut line).await };
    let task = AbortOnDropHandle::new(tokio::spawn(talk.instrument(span)));
    let replies =
        stream::poll_fn(move |context| replies.poll_recv(context)).map(|reply| Ok(*reply));
    let failure =
        async { task.await.unwrap_or(Err(Error::Internal)).err().map(|error| Err(error.into())) };
    Ok(Response::new(Box::pin(replies.chain(stream::once(failure).filter_map(std::future::ready)))))
}
