//! Google Cloud Speech-to-Text v1.

mod config;
mod stream;

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt};
use otolith_proto::google::recognition_audio::AudioSource;
use otolith_proto::google::{
    self, SpeechRecognitionAlternative, StreamingRecognizeRequest, StreamingRecognizeResponse,
    speech_server,
};
use otolith_recognizer::{Alternative, Recognition, Word};
use prost_types::Duration;
use tonic::{Request, Response, Status, Streaming};

use super::split;
use super::streaming::{self, Replies};
use crate::engine::Engine;
use crate::error::Error;
use crate::refusal::must_withhold;

pub(super) struct Speech(pub(super) Arc<Engine>);

fn duration(seconds: f64) -> Option<Duration> {
    let milliseconds = (seconds * 1000.0).round() as i64;
    Some(Duration { seconds: milliseconds / 1000, nanos: (milliseconds % 1000) as i32 * 1_000_000 })
}

/// What a caller wants of each result.
#[derive(Default)]
struct Wishes {
    times: bool,
    confidences: bool,
    language: String,
}

impl Wishes {
    fn of(config: &google::RecognitionConfig) -> Self {
        Self {
            times: config.enable_word_time_offsets,
            confidences: config.enable_word_confidence,
            language: config.language_code.to_lowercase(),
        }
    }

    /// Only the best lists its words.
    fn alternatives(&self, alternatives: Vec<Alternative>) -> Vec<SpeechRecognitionAlternative> {
        let word = |word: Word| google::WordInfo {
            start_time: duration(word.start).filter(|_| self.times),
            end_time: duration(word.end).filter(|_| self.times),
            confidence: if self.confidences { word.confidence } else { 0.0 },
            word: word.word,
        };
        let alternative = |(rank, Alternative { text, confidence, words, .. })| {
            let words = words.into_iter().filter(|_| rank == 0 && (self.times || self.confidences));
            SpeechRecognitionAlternative {
                transcript: text,
                confidence,
                words: words.map(word).collect(),
            }
        };
        alternatives.into_iter().enumerate().map(alternative).collect()
    }
}

#[tonic::async_trait]
impl speech_server::Speech for Speech {
    async fn recognize(
        &self,
        request: Request<google::RecognizeRequest>,
    ) -> Result<Response<google::RecognizeResponse>, Status> {
        let (caller, google::RecognizeRequest { config, audio }) = split(request)?;
        let audio = match audio.and_then(|audio| audio.audio_source) {
            Some(AudioSource::Content(audio)) => audio,
            Some(AudioSource::Uri(_)) => return Err(Error::Lacks("audio.uri".into()).into()),
            None => return Err(Error::BadRequest("audio.content is missing".into()).into()),
        };
        let config = config.unwrap_or_default();
        let wishes = Wishes::of(&config);
        let heard = self.0.recognize(&caller, &config::request(config)?, audio).await;
        let (recognitions, _) = heard.map_err(|error| config::in_their_terms(error.into()))?;
        let result = |recognition: Recognition| google::SpeechRecognitionResult {
            alternatives: wishes.alternatives(recognition.alternatives),
            channel_tag: recognition.channel.unwrap_or(0) as i32,
            result_end_time: duration(recognition.end),
            language_code: wishes.language.clone(),
        };
        let given =
            recognitions.into_iter().filter(|it| !must_withhold(it, false) && !it.words.is_empty());
        let results = given.map(result).collect();
        Ok(Response::new(google::RecognizeResponse { results }))
    }

    type StreamingRecognizeStream = Replies<StreamingRecognizeResponse>;

    async fn streaming_recognize(
        &self,
        request: Request<Streaming<StreamingRecognizeRequest>>,
    ) -> Result<Response<Self::StreamingRecognizeStream>, Status> {
        let replies = streaming::converse(&self.0, request, stream::Stream::new)?;
        Ok(replies.map(|replies| replies.map_err(config::in_their_terms).boxed()))
    }

    async fn long_running_recognize(
        &self,
        _: Request<google::Unread>,
    ) -> Result<Response<google::Unread>, Status> {
        Err(Status::unimplemented(
            "LongRunningRecognize is not supported: Recognize takes long files too",
        ))
    }
}
