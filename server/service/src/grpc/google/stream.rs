//! A session's events as the responses of Google's `StreamingRecognize`.

use std::collections::BTreeMap;

use otolith_proto::google::streaming_recognize_request::StreamingRequest;
use otolith_proto::google::streaming_recognize_response::SpeechEventType;
use otolith_proto::google::{
    self, SpeechRecognitionAlternative, StreamingRecognizeRequest,
    StreamingRecognizeResponse as Response,
};
use otolith_recognizer::{Ending, Event, Recognition, RecognizeError};
use prost_types::Duration;

use super::super::streaming::Messages;
use super::{Wishes, config, duration};
use crate::conversation::{Line, Message};
use crate::engine::Request;
use crate::error::Error;
use crate::refusal::{is_speech, must_withhold};

/// The longest `speech_end_timeout`, in seconds, as at Google.
const LONGEST_END_TIMEOUT: f32 = 60.0;
/// A timeout up to this is also the pause that ends an utterance. With a longer one, finals come after the usual pause.
const LONGEST_PAUSE: f32 = 10.0;
/// The pause that ends an utterance is measured a little differently from the end of its last word.
const TIMEOUT_TOLERANCE: f64 = 0.2;

#[derive(Default)]
struct StreamSettings {
    wishes: Wishes,
    wants_interims: bool,
    wants_activity: bool,
    is_single: bool,
    /// The seconds after speech that end the stream.
    end_timeout: Option<f64>,
}

/// What has been sent about one channel.
#[derive(Default)]
struct Progress {
    is_speaking: bool,
    shows_interim: bool,
    has_transcript: bool,
}

pub(super) struct Stream {
    messages: Messages<StreamingRecognizeRequest, Response>,
    settings: StreamSettings,
    is_configured: bool,
    channels: BTreeMap<Option<u32>, Progress>,
    /// When speech last ended, in seconds of audio.
    speech_end: Option<f64>,
    is_over: bool,
    outbox: Vec<Response>,
}

fn bare(transcript: String) -> Vec<SpeechRecognitionAlternative> {
    vec![SpeechRecognitionAlternative { transcript, ..Default::default() }]
}

impl Stream {
    pub(super) fn new(messages: Messages<StreamingRecognizeRequest, Response>) -> Self {
        let (settings, is_configured, channels, speech_end, is_over, outbox) = Default::default();
        Self { messages, settings, is_configured, channels, speech_end, is_over, outbox }
    }

    fn configure(
        &mut self,
        streaming: google::StreamingRecognitionConfig,
    ) -> Result<Request, Error> {
        let (config, timeouts) = (
            streaming.config.unwrap_or_default(),
            streaming.voice_activity_timeout.unwrap_or_default(),
        );
        let seconds = |it: Option<Duration>| {
            it.map(|it| it.seconds as f32 + it.nanos as f32 / 1e9).filter(|&seconds| seconds != 0.0)
        };
        let end_timeout = seconds(timeouts.speech_end_timeout);
        if let Some(timeout) = end_timeout.filter(|it| !(0.1..=LONGEST_END_TIMEOUT).contains(it)) {
            let [value, least, most] = [timeout, 0.1, LONGEST_END_TIMEOUT].map(|it| it.to_string());
            return Err(RecognizeError::OptionOutOfRange {
                name: "speech_end_timeout",
                value,
                least,
                most,
            }
            .into());
        }
        if !std::mem::replace(&mut self.is_configured, true) {
            self.settings = StreamSettings {
                wishes: Wishes::of(&config),
                wants_interims: streaming.interim_results,
                wants_activity: streaming.enable_voice_activity_events,
                is_single: streaming.single_utterance,
                end_timeout: end_timeout.map(f64::from),
            };
        }
        Ok(Request {
            endpoint_silence: end_timeout.filter(|&it| it <= LONGEST_PAUSE),
            no_input_timeout: seconds(timeouts.speech_start_timeout),
            speech_events: Some(true),
            ..config::request(config)?
        })
    }

    fn signal(&mut self, kind: SpeechEventType, time: f64) {
        self.outbox.push(Response {
            speech_event_type: kind.into(),
            speech_event_time: duration(time),
            results: Vec::new(),
        });
    }

    /// Clients join a stream's transcripts as they are, so each one after the first final begins with a space.
    fn result(
        &mut self,
        channel: Option<u32>,
        mut alternatives: Vec<SpeechRecognitionAlternative>,
        is_final: bool,
        end: f64,
    ) {
        let progress = self.channels.entry(channel).or_default();
        for text in alternatives.iter_mut().map(|it| &mut it.transcript).filter(|it| !it.is_empty())
        {
            text.insert_str(0, if progress.has_transcript { " " } else { "" });
        }
        progress.has_transcript |= is_final && !alternatives[0].transcript.is_empty();
        progress.shows_interim = !is_final;
        let result = google::StreamingRecognitionResult {
            alternatives,
            is_final,
            result_end_time: duration(end),
            channel_tag: channel.unwrap_or(0) as i32,
            language_code: self.settings.wishes.language.clone(),
        };
        self.outbox.push(Response { results: vec![result], ..Default::default() });
    }

    /// Ends the stream if nobody has spoken for the `speech_end_timeout` at this time.
    fn check_timeout(&mut self, now: f64) {
        let is_quiet = !self.is_over && self.channels.values().all(|it| !it.is_speaking);
        let deadline =
            self.speech_end.zip(self.settings.end_timeout).map(|(end, timeout)| end + timeout);
        if let Some(deadline) = deadline.filter(|&it| is_quiet && it <= now) {
            self.is_over = true;
            self.signal(SpeechEventType::SpeechActivityTimeout, deadline);
        }
    }

    fn conclude(&mut self, channel: Option<u32>, recognition: Recognition) {
        let (is_speech, is_withheld) =
            (is_speech(&recognition), must_withhold(&recognition, false));
        let Recognition { alternatives, words, end, ended_by, .. } = recognition;
        let speech_end = is_speech.then(|| words.last().map_or(end, |word| word.end));
        let progress = self.channels.entry(channel).or_default();
        let (was_speaking, shows_interim) =
            (std::mem::take(&mut progress.is_speaking), progress.shows_interim);
        if was_speaking && self.settings.wants_activity {
            self.signal(SpeechEventType::SpeechActivityEnd, speech_end.unwrap_or(end));
        }
        if let Some(time) = speech_end.filter(|_| self.settings.is_single) {
            self.is_over = true;
            self.signal(SpeechEventType::EndOfSingleUtterance, time);
        }
        if !is_withheld && !words.is_empty() {
            self.result(channel, self.settings.wishes.alternatives(alternatives), true, end);
        } else if shows_interim || is_speech {
            self.result(channel, bare(String::new()), true, end);
        }
        self.speech_end = speech_end.into_iter().chain(self.speech_end).reduce(f64::max);
        let is_unused =
            self.speech_end.is_none() && self.channels.values().all(|it| !it.is_speaking);
        match ended_by {
            Ending::NoInput if is_unused => {
                self.is_over = true;
                self.signal(SpeechEventType::SpeechActivityTimeout, end);
            }
            Ending::Silence => self.check_timeout(end + TIMEOUT_TOLERANCE),
            _ => {}
        }
    }

    async fn flush(&mut self) -> Result<(), Error> {
        for response in std::mem::take(&mut self.outbox) {
            self.messages.write(response).await?;
        }
        Ok(())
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
        match event.split() {
            (channel, Event::SpeechStarted(start)) => {
                self.check_timeout(start);
                self.channels.entry(channel).or_default().is_speaking = true;
                if self.settings.wants_activity && !self.is_over {
                    self.signal(SpeechEventType::SpeechActivityBegin, start);
                }
            }
            (channel, Event::Partial(partial)) if self.settings.wants_interims => {
                self.result(channel, bare(partial.text), false, partial.end);
            }
            (channel, Event::Final(recognition)) => self.conclude(channel, recognition),
            _ => {}
        }
        self.flush().await
    }

    async fn caught_up(&mut self, seconds: f64) -> Result<(), Error> {
        // Speech is announced up to this long after it began, so the latest audio is not yet known to be quiet.
        const DETECTION_SECONDS: f64 = 0.3;
        self.check_timeout(seconds - DETECTION_SECONDS);
        self.flush().await
    }

    fn is_satisfied(&self) -> bool {
        self.is_over
    }
}
