//! Google Cloud Speech-to-Text v1.

mod config;

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt};
use otolith_proto::google::recognition_audio::AudioSource;
use otolith_proto::google::streaming_recognize_request::StreamingRequest;
use otolith_proto::google::streaming_recognize_response::SpeechEventType;
use otolith_proto::google::{
    self, SpeechRecognitionAlternative, StreamingRecognizeRequest, StreamingRecognizeResponse,
    speech_server,
};
use otolith_recognizer::{Alternative, Ending, Event, Recognition, Word};
use prost_types::Duration;
use tonic::{Request, Response, Status, Streaming};

use super::split;
use super::streaming::{self, Messages, Replies};
use crate::conversation::{Line, Message};
use crate::engine::{self, Engine};
use crate::error::Error;
use crate::refusal::{is_speech, must_withhold};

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

#[derive(Default)]
struct Manner {
    wishes: Wishes,
    wants_interims: bool,
    wants_activity: bool,
    is_single: bool,
    /// Whether the silence that ends an utterance also ends the stream.
    has_end_timeout: bool,
}

struct Stream {
    messages: Messages<StreamingRecognizeRequest, StreamingRecognizeResponse>,
    /// That of the first config.
    manner: Option<Manner>,
    is_speaking: bool,
    has_spoken: bool,
    shows_interim: bool,
    is_over: bool,
}

impl Stream {
    fn configure(
        &mut self,
        streaming: google::StreamingRecognitionConfig,
    ) -> Result<engine::Request, Error> {
        let (config, timeouts) = (
            streaming.config.unwrap_or_default(),
            streaming.voice_activity_timeout.unwrap_or_default(),
        );
        let seconds = |it: Option<Duration>| {
            it.map(|it| it.seconds as f32 + it.nanos as f32 / 1e9).filter(|&seconds| seconds != 0.0)
        };
        let endpoint_silence = seconds(timeouts.speech_end_timeout);
        self.manner.get_or_insert(Manner {
            wishes: Wishes::of(&config),
            wants_interims: streaming.interim_results,
            wants_activity: streaming.enable_voice_activity_events,
            is_single: streaming.single_utterance,
            has_end_timeout: endpoint_silence.is_some(),
        });
        Ok(engine::Request {
            endpoint_silence,
            no_input_timeout: seconds(timeouts.speech_start_timeout),
            speech_events: Some(streaming.enable_voice_activity_events),
            ..config::request(config)?
        })
    }

    fn replies(&mut self, event: Event) -> Vec<StreamingRecognizeResponse> {
        let Some(manner) = &self.manner else { return Vec::new() };
        let signal = |kind: SpeechEventType, time| StreamingRecognizeResponse {
            speech_event_type: kind.into(),
            speech_event_time: duration(time),
            results: Vec::new(),
        };
        let result = |alternatives, is_final, end| {
            let (result_end_time, language_code) = (duration(end), manner.wishes.language.clone());
            let result = google::StreamingRecognitionResult {
                alternatives,
                is_final,
                result_end_time,
                language_code,
            };
            StreamingRecognizeResponse { results: vec![result], ..Default::default() }
        };
        let bare =
            |transcript| vec![SpeechRecognitionAlternative { transcript, ..Default::default() }];
        let mut replies = Vec::new();
        match event {
            Event::SpeechStarted(start) if manner.wants_activity => {
                self.is_speaking = true;
                replies.push(signal(SpeechEventType::SpeechActivityBegin, start));
            }
            Event::Partial(partial) if manner.wants_interims => {
                self.shows_interim = true;
                replies.push(result(bare(partial.text), false, partial.end));
            }
            Event::Final(recognition) => {
                let (is_speech, is_withheld) =
                    (is_speech(&recognition), must_withhold(&recognition, false));
                let Recognition { alternatives, words, end, ended_by, .. } = recognition;
                let speech_end = is_speech.then(|| words.last().map_or(end, |word| word.end));
                if std::mem::take(&mut self.is_speaking) {
                    replies.push(signal(
                        SpeechEventType::SpeechActivityEnd,
                        speech_end.unwrap_or(end),
                    ));
                }
                if let Some(time) = speech_end.filter(|_| manner.is_single) {
                    self.is_over = true;
                    replies.push(signal(SpeechEventType::EndOfSingleUtterance, time));
                }
                if !is_withheld && !words.is_empty() {
                    replies.push(result(manner.wishes.alternatives(alternatives), true, end));
                } else if self.shows_interim || is_speech {
                    replies.push(result(bare(String::new()), true, end));
                }
                (self.shows_interim, self.has_spoken) =
                    (false, self.has_spoken || speech_end.is_some());
                let has_timed_out = match ended_by {
                    Ending::NoInput => !self.has_spoken,
                    Ending::Silence => manner.has_end_timeout && speech_end.is_some(),
                    _ => false,
                };
                self.is_over |= has_timed_out;
                replies.extend(
                    has_timed_out.then(|| signal(SpeechEventType::SpeechActivityTimeout, end)),
                );
            }
            _ => {}
        }
        replies
    }
}

impl Line for Stream {
    async fn receive(&mut self) -> Result<Message, Error> {
        Ok(match self.messages.read().await?.map(|message| message.streaming_request) {
            Some(Some(StreamingRequest::StreamingConfig(config))) => {
                Message::Config(self.configure(config)?.into())
            }
            Some(Some(StreamingRequest::AudioContent(audio))) => Message::Audio(audio),
            Some(None) => Message::Audio(Default::default()),
            None => Message::End,
        })
    }

    async fn send(&mut self, event: Event, _: Vec<String>) -> Result<(), Error> {
        for reply in self.replies(event) {
            self.messages.write(reply).await?;
        }
        Ok(())
    }

    fn is_satisfied(&self) -> bool {
        self.is_over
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
        let (recognition, _) = heard.map_err(|error| config::in_their_terms(error.into()))?;
        let is_withheld = must_withhold(&recognition, false);
        let result = google::SpeechRecognitionResult {
            alternatives: wishes.alternatives(recognition.alternatives),
            result_end_time: duration(recognition.end),
            language_code: wishes.language,
        };
        let results =
            Vec::from_iter(Some(result).filter(|it| !is_withheld && !it.alternatives.is_empty()));
        Ok(Response::new(google::RecognizeResponse { results }))
    }

    type StreamingRecognizeStream = Replies<StreamingRecognizeResponse>;

    async fn streaming_recognize(
        &self,
        request: Request<Streaming<StreamingRecognizeRequest>>,
    ) -> Result<Response<Self::StreamingRecognizeStream>, Status> {
        let replies = streaming::converse(&self.0, request, |messages| Stream {
            messages,
            manner: None,
            is_speaking: false,
            has_spoken: false,
            shows_interim: false,
            is_over: false,
        })?;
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
