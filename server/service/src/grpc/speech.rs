use std::pin::Pin;
use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use otolith_proto::v1::streaming_recognize_request::Request as Inbound;
use otolith_proto::v1::{self, speech_server};
use otolith_recognizer::Event;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Request, Response, Status, Streaming};
use tracing::Instrument;

use super::{convert, split};
use crate::conversation::{Line, Message};
use crate::engine::Engine;
use crate::error::Error;

/// The most events that wait for a client to read them.
const UNREAD_EVENTS: usize = 16;

pub(super) struct Speech(pub(super) Arc<Engine>);

struct Messages {
    inbound: Streaming<v1::StreamingRecognizeRequest>,
    outbound: mpsc::Sender<Box<v1::StreamingRecognizeResponse>>,
}

impl Line for Messages {
    async fn receive(&mut self) -> Result<Message, Error> {
        let is_gone = |status: &Status| std::error::Error::source(status).is_some();
        let message = self.inbound.message().await;
        let message = message
            .map_err(|status| if is_gone(&status) { Error::Gone } else { Error::Grpc(status) })?;
        Ok(match message.map(|message| message.request) {
            Some(Some(Inbound::Config(config))) => {
                Message::Config(convert::request(config)?.into())
            }
            Some(Some(Inbound::Audio(audio))) => Message::Audio(audio),
            Some(None) => Message::Audio(Default::default()),
            None => Message::End,
        })
    }

    async fn send(&mut self, event: Event, warnings: Vec<String>) -> Result<(), Error> {
        self.outbound.send(convert::event(event, warnings).into()).await.map_err(|_| Error::Gone)
    }
}

#[tonic::async_trait]
impl speech_server::Speech for Speech {
    async fn recognize(
        &self,
        request: Request<v1::RecognizeRequest>,
    ) -> Result<Response<v1::RecognizeResponse>, Status> {
        let (caller, v1::RecognizeRequest { config, audio }) = split(request)?;
        let (recognition, warnings) = self
            .0
            .recognize(&caller, &convert::request(config.unwrap_or_default())?, audio)
            .await?;
        Ok(Response::new(v1::RecognizeResponse {
            result: Some(convert::recognition(recognition)),
            warnings,
        }))
    }

    type StreamingRecognizeStream =
        Pin<Box<dyn Stream<Item = Result<v1::StreamingRecognizeResponse, Status>> + Send>>;

    async fn streaming_recognize(
        &self,
        request: Request<Streaming<v1::StreamingRecognizeRequest>>,
    ) -> Result<Response<Self::StreamingRecognizeStream>, Status> {
        let ((caller, inbound), (outbound, mut events)) =
            (split(request)?, mpsc::channel(UNREAD_EVENTS));
        let (engine, span) = (self.0.clone(), caller.span.clone());
        // A task of its own keeps its deadlines while the client reads nothing. It goes when the response does.
        let talk =
            async move { engine.converse(&caller, &mut Messages { inbound, outbound }).await };
        let task = AbortOnDropHandle::new(tokio::spawn(talk.instrument(span)));
        let events =
            stream::poll_fn(move |context| events.poll_recv(context)).map(|event| Ok(*event));
        let failure = async {
            task.await.unwrap_or(Err(Error::Internal)).err().map(|error| Err(error.into()))
        };
        Ok(Response::new(Box::pin(
            events.chain(stream::once(failure).filter_map(std::future::ready)),
        )))
    }

    async fn list_models(
        &self,
        request: Request<v1::ListModelsRequest>,
    ) -> Result<Response<v1::ListModelsResponse>, Status> {
        let (registry, caller) = (&self.0.registry, split(request)?.0);
        let models = self.0.models(&caller.owner).await.into_iter().map(|served| v1::Model {
            name: served.name.clone(),
            is_default: registry.is_default(&served.name),
            sample_rate: served.model.info().sample_rate,
            calibrated: served.model.info().calibrated,
        });
        Ok(Response::new(v1::ListModelsResponse { models: models.collect() }))
    }
}
