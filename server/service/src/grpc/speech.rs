use std::sync::Arc;

use otolith_proto::v1::streaming_recognize_request::Request as Inbound;
use otolith_proto::v1::{self, speech_server};
use otolith_recognizer::Event;
use tonic::{Request, Response, Status, Streaming};

use super::streaming::{self, Messages, Replies};
use super::{convert, split};
use crate::conversation::{Line, Message};
use crate::engine::Engine;
use crate::error::Error;

pub(super) struct Speech(pub(super) Arc<Engine>);

impl Line for Messages<v1::StreamingRecognizeRequest, v1::StreamingRecognizeResponse> {
    async fn receive(&mut self) -> Result<Message, Error> {
        Ok(match self.read().await?.map(|message| message.request) {
            Some(Some(Inbound::Config(config))) => {
                Message::Config(convert::request(config)?.into())
            }
            Some(Some(Inbound::Audio(audio))) => Message::Audio(audio),
            Some(None) => Message::Audio(Default::default()),
            None => Message::End,
        })
    }

    async fn send(&mut self, event: Event, warnings: Vec<String>) -> Result<(), Error> {
        self.write(convert::event(event, warnings)).await
    }
}

#[tonic::async_trait]
impl speech_server::Speech for Speech {
    async fn recognize(
        &self,
        request: Request<v1::RecognizeRequest>,
    ) -> Result<Response<v1::RecognizeResponse>, Status> {
        let (caller, v1::RecognizeRequest { config, audio }) = split(request)?;
        let (results, warnings) = self
            .0
            .recognize(&caller, &convert::request(config.unwrap_or_default())?, audio)
            .await?;
        let mut channels = Vec::from_iter(results.into_iter().map(convert::recognition));
        let result = channels.pop_if(|only| only.channel == 0);
        Ok(Response::new(v1::RecognizeResponse { result, channels, warnings }))
    }

    type StreamingRecognizeStream = Replies<v1::StreamingRecognizeResponse>;

    async fn streaming_recognize(
        &self,
        request: Request<Streaming<v1::StreamingRecognizeRequest>>,
    ) -> Result<Response<Self::StreamingRecognizeStream>, Status> {
        streaming::converse(&self.0, request, std::convert::identity)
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
