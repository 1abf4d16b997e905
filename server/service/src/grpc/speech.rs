use std::pin::Pin;
use std::sync::Arc;

use futures_util::Stream;
use otolith_proto::v1::streaming_recognize_request::Request as Message;
use otolith_proto::v1::{self, speech_server};
use otolith_recognizer::Step;
use tonic::{Request, Response, Status, Streaming};

use super::convert;
use crate::engine::{Call, Engine};
use crate::error::Error;

pub(super) struct Speech(pub(super) Arc<Engine>);

/// A stream is driven by the reading of its responses. A client that stops reading stops the work, and
/// one that goes away drops it.
struct Conversation {
    engine: Arc<Engine>,
    inbound: Streaming<v1::StreamingRecognizeRequest>,
    call: Option<Call>,
}

fn out_of_order(problem: &str) -> Status {
    Error::BadRequest(format!("a stream is one config and then audio, but {problem}")).into()
}

impl Conversation {
    async fn next_response(
        mut self,
    ) -> Result<Option<(v1::StreamingRecognizeResponse, Self)>, Status> {
        let call = match &mut self.call {
            Some(call) => call,
            empty => match self.inbound.message().await?.and_then(|message| message.request) {
                Some(Message::Config(config)) => {
                    empty.insert(self.engine.open_stream(&convert::request(config)?).await?)
                }
                _ => return Err(out_of_order("this one did not begin with a config")),
            },
        };
        loop {
            match self.engine.next(call).await? {
                Step::Event(event) => {
                    let warnings = std::mem::take(&mut call.warnings);
                    return Ok(Some((convert::event(event, warnings), self)));
                }
                Step::Done => return Ok(None),
                Step::NeedsAudio | Step::Working => {
                    match self.inbound.message().await?.map(|message| message.request) {
                        Some(Some(Message::Audio(audio))) => call.push(audio),
                        Some(Some(Message::Config(_))) => {
                            return Err(out_of_order("this one has a second config"));
                        }
                        Some(None) => {}
                        None => call.end(),
                    }
                }
            }
        }
    }
}

#[tonic::async_trait]
impl speech_server::Speech for Speech {
    async fn recognize(
        &self,
        request: Request<v1::RecognizeRequest>,
    ) -> Result<Response<v1::RecognizeResponse>, Status> {
        let v1::RecognizeRequest { config, audio } = request.into_inner();
        let (recognition, warnings) =
            self.0.recognize(&convert::request(config.unwrap_or_default())?, audio).await?;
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
        let conversation =
            Conversation { engine: self.0.clone(), inbound: request.into_inner(), call: None };
        Ok(Response::new(Box::pin(futures_util::stream::try_unfold(
            conversation,
            Conversation::next_response,
        ))))
    }

    async fn list_models(
        &self,
        _: Request<v1::ListModelsRequest>,
    ) -> Result<Response<v1::ListModelsResponse>, Status> {
        let registry = &self.0.registry;
        let models = registry.models().map(|(name, model)| v1::Model {
            name: name.to_owned(),
            is_default: registry.is_default(name),
            sample_rate: model.info().sample_rate,
            calibrated: model.info().calibrated,
        });
        Ok(Response::new(v1::ListModelsResponse { models: models.collect() }))
    }
}
