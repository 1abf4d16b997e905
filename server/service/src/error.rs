//! Everything that can go wrong with a request, and what each transport calls it.

use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use otolith_recognizer::authoring::Fault;
use otolith_recognizer::{AudioError, GrammarError, RecognizeError};
use serde::Serialize;
use tonic::Code;
use utoipa::ToSchema;

use crate::grammars::LARGEST_GRAMMAR;

/// The header or gRPC metadata that names an error's kind.
pub(crate) const PROBLEM: &str = "otolith-problem";

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    BadRequest(String),
    #[error("there is no model {name:?}; {}", served(.known))]
    UnknownModel { name: String, known: Vec<String> },
    #[error("no model is for the language {tag:?}; {}", served(.known))]
    UnknownLanguage { tag: String, known: Vec<String> },
    /// An option of another service's protocol.
    #[error("{0} is not supported")]
    Lacks(String),
    #[error("the model {name:?} could not be loaded ({cause}); {}", served(.known))]
    BrokenModel { name: String, cause: String, known: Vec<String> },
    #[error("the server is not ready, as its default model cannot be used: see its log")]
    NoDefaultModel,
    #[error("the grammar cannot be used: {0}")]
    Grammar(#[from] GrammarError),
    #[error(
        "there is no grammar {0:?}: store it at /v1/grammars, or for that one word send [{0:?}]"
    )]
    UnknownGrammar(String),
    #[error("the grammar is larger than the limit of {LARGEST_GRAMMAR} bytes")]
    GrammarTooLarge,
    #[error("the server keeps at most {count} grammars of {bytes} bytes together: delete some")]
    StoreFull { count: usize, bytes: usize },
    #[error("there is no speaker {0:?}: enrol them at /v1/jobs/speaker, and wait for the job")]
    UnknownSpeaker(String),
    #[error(
        "{speaker:?} has no profile for the model {model}, only for {others}: enrol them with this model"
    )]
    OtherModel { speaker: String, model: String, others: String },
    #[error("the archive cannot be used: {0}")]
    BadArchive(String),
    #[error("the archive holds more than the limit of {files} files or {bytes} bytes")]
    ArchiveTooLarge { files: usize, bytes: u64 },
    #[error("no model can be made of this: {0}")]
    Language(String),
    #[error("the server has no room for a job's files in its temporary folder: {0}")]
    NoScratch(std::io::Error),
    #[error("a model or an open job has the name {name:?}: {advice}")]
    NameTaken { name: String, advice: &'static str },
    #[error("no job has made a model {0:?}")]
    NotMade(String),
    #[error("the server keeps at most {0} models from jobs: delete some")]
    TooManyModels(usize),
    #[error("there is no job {0:?}")]
    UnknownJob(String),
    #[error("the job has already {0}")]
    JobOver(&'static str),
    #[error("this idempotency key was used for another job")]
    KeyReused,
    #[error("{0} jobs are waiting, which is the most: try again later")]
    QueueFull(usize),
    #[error("recording {index}{}: {fault}", if name.is_empty() { String::new() } else { format!(" ({name:?})") })]
    Recording { index: usize, name: String, fault: Fault },
    #[error("the store is not available: {0}")]
    StoreDown(String),
    #[error("the store cannot be used: {0}")]
    UnfitStore(String),
    #[error("the body is larger than the limit of {limit} bytes")]
    BodyTooLarge { limit: usize },
    #[error(transparent)]
    Recognize(#[from] RecognizeError),
    #[error(
        "there is no such route: try POST /v1/recognize, /v1/digits or /v1/audio/transcriptions; GET /openapi.json lists all that this server has"
    )]
    UnknownRoute,
    #[error("this route does not take that method")]
    WrongMethod,
    #[error(
        "this server needs an API key: send Authorization: Bearer KEY, or to Vosk's socket ?key=KEY"
    )]
    NoKey,
    #[error("this API key is not known")]
    UnknownKey,
    #[error("this API key does not have the scope {0}")]
    Forbidden(&'static str),
    #[error("pages of this origin may not call: the server's --cors-origins lists those that may")]
    OtherOrigin,
    #[error(
        "a server on loopback with no keys answers only to a local Host: list this one in its --cors-origins, or set --keys"
    )]
    OtherHost,
    #[error(
        "on a network, a server with no keys serves only recognition, health and metrics: start it with --keys, or with --open-to-all"
    )]
    NeedsKeys,
    #[error("this API key is over its rate of {rate} requests a second")]
    RateLimited { rate: f64, wait: Duration },
    #[error("the server is busy, as {0}: try again")]
    Busy(String),
    #[error("the client {0} in {seconds} s", seconds = .1.as_secs_f32())]
    TooSlow(&'static str, Duration),
    #[error("the caller's deadline has passed")]
    Deadline,
    #[error("the client has gone")]
    Gone,
    /// From reading a stream's messages.
    #[error("{}", .0.message())]
    Grpc(tonic::Status),
    #[error("the rest was reloaded, but not {0}")]
    NotReloaded(String),
    #[error("the server is shutting down")]
    ShuttingDown,
    #[error("the server failed on this request")]
    Internal,
}

fn served(known: &[String]) -> String {
    format!("the models are {}", known.join(", "))
}

/// As much of a caller's text as an error repeats.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(64).collect()
}

impl From<AudioError> for Error {
    fn from(error: AudioError) -> Self {
        Self::Recognize(error.into())
    }
}

impl Error {
    /// A stable name for the kind, and its statuses over HTTP and gRPC.
    fn class(&self) -> (&'static str, StatusCode, Code) {
        use AudioError::{
            Channels, DifferentSpeech, Encoding, MissingSampleRate, NoSuchChannel, SampleRate,
            Unrecognized, Unsupported,
        };
        use RecognizeError::{Audio, TooLong};
        match self {
            Self::NoDefaultModel => {
                ("not-ready", StatusCode::SERVICE_UNAVAILABLE, Code::Unavailable)
            }
            Self::UnknownModel { .. }
            | Self::UnknownLanguage { .. }
            | Self::BrokenModel { .. }
            | Self::NotMade(_) => ("unknown-model", StatusCode::NOT_FOUND, Code::NotFound),
            Self::Grammar(_) => ("bad-grammar", StatusCode::BAD_REQUEST, Code::InvalidArgument),
            Self::UnknownGrammar(_) => ("unknown-grammar", StatusCode::NOT_FOUND, Code::NotFound),
            Self::UnknownSpeaker(_) => ("unknown-speaker", StatusCode::NOT_FOUND, Code::NotFound),
            Self::OtherModel { .. } => {
                ("other-model", StatusCode::CONFLICT, Code::FailedPrecondition)
            }
            Self::BadArchive(_) => ("bad-archive", StatusCode::BAD_REQUEST, Code::InvalidArgument),
            Self::Language(_) => {
                ("bad-language-data", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::NoScratch(_) => {
                ("no-scratch", StatusCode::SERVICE_UNAVAILABLE, Code::Unavailable)
            }
            Self::NameTaken { .. } => ("name-taken", StatusCode::CONFLICT, Code::AlreadyExists),
            Self::UnknownJob(_) => ("unknown-job", StatusCode::NOT_FOUND, Code::NotFound),
            Self::JobOver(_) => ("job-over", StatusCode::CONFLICT, Code::FailedPrecondition),
            Self::KeyReused => ("key-reused", StatusCode::CONFLICT, Code::AlreadyExists),
            Self::QueueFull(_) => {
                ("queue-full", StatusCode::TOO_MANY_REQUESTS, Code::ResourceExhausted)
            }
            Self::Recording { fault: Fault::Audio(error), .. } => {
                Self::Recognize(error.clone()).class()
            }
            Self::Recording { .. } => {
                ("bad-transcript", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::StoreDown(_) | Self::UnfitStore(_) => {
                ("store-unavailable", StatusCode::SERVICE_UNAVAILABLE, Code::Unavailable)
            }
            Self::StoreFull { .. } | Self::TooManyModels(_) => {
                ("store-full", StatusCode::CONFLICT, Code::ResourceExhausted)
            }
            Self::BodyTooLarge { .. } | Self::GrammarTooLarge | Self::ArchiveTooLarge { .. } => {
                ("body-too-large", StatusCode::PAYLOAD_TOO_LARGE, Code::OutOfRange)
            }
            Self::Recognize(TooLong { .. }) => {
                ("audio-too-long", StatusCode::PAYLOAD_TOO_LARGE, Code::OutOfRange)
            }
            Self::Recognize(Audio(Unrecognized { .. } | Unsupported { .. })) => {
                ("unsupported-audio", StatusCode::UNSUPPORTED_MEDIA_TYPE, Code::InvalidArgument)
            }
            Self::Recognize(Audio(error))
                if !matches!(
                    error,
                    Channels(_)
                        | DifferentSpeech(..)
                        | NoSuchChannel { .. }
                        | Encoding(_)
                        | MissingSampleRate
                        | SampleRate(_)
                ) =>
            {
                ("bad-audio", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::BadRequest(_) | Self::Lacks(_) | Self::Recognize(_) => {
                ("bad-request", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::UnknownRoute => ("unknown-route", StatusCode::NOT_FOUND, Code::Unimplemented),
            Self::WrongMethod => {
                ("wrong-method", StatusCode::METHOD_NOT_ALLOWED, Code::Unimplemented)
            }
            Self::NoKey | Self::UnknownKey => {
                ("unauthenticated", StatusCode::UNAUTHORIZED, Code::Unauthenticated)
            }
            Self::Forbidden(_) | Self::NeedsKeys => {
                ("forbidden", StatusCode::FORBIDDEN, Code::PermissionDenied)
            }
            Self::OtherOrigin | Self::OtherHost => {
                ("other-origin", StatusCode::FORBIDDEN, Code::PermissionDenied)
            }
            Self::RateLimited { .. } => {
                ("rate-limited", StatusCode::TOO_MANY_REQUESTS, Code::ResourceExhausted)
            }
            Self::Busy(_) => ("busy", StatusCode::TOO_MANY_REQUESTS, Code::ResourceExhausted),
            Self::TooSlow(..) => ("too-slow", StatusCode::REQUEST_TIMEOUT, Code::DeadlineExceeded),
            Self::Deadline => ("deadline", StatusCode::REQUEST_TIMEOUT, Code::DeadlineExceeded),
            Self::Gone => ("abandoned", StatusCode::BAD_REQUEST, Code::Cancelled),
            Self::Grpc(status) => ("bad-request", StatusCode::BAD_REQUEST, status.code()),
            Self::NotReloaded(_) => {
                ("not-reloaded", StatusCode::CONFLICT, Code::FailedPrecondition)
            }
            Self::ShuttingDown => {
                ("shutting-down", StatusCode::SERVICE_UNAVAILABLE, Code::Unavailable)
            }
            Self::Internal => ("internal", StatusCode::INTERNAL_SERVER_ERROR, Code::Internal),
        }
    }

    /// What a log says of it. The message is left out, since it may repeat a caller's text.
    pub(crate) fn kind(&self) -> &'static str {
        self.class().0
    }

    fn retry_seconds(&self) -> Option<u64> {
        match self {
            Self::QueueFull(_) | Self::StoreDown(_) => Some(5),
            Self::Busy(_) | Self::ShuttingDown => Some(1),
            Self::RateLimited { wait, .. } => Some(wait.as_secs() + 1),
            _ => None,
        }
    }
}

/// An error, as RFC 9457 has it.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// `urn:otolith:problem:` and the kind.
    r#type: String,
    title: String,
    pub(crate) status: u16,
    /// The cause.
    detail: String,
    /// Of a grammar's error.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<usize>,
    /// Which of a job's recordings, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    index: Option<usize>,
    /// Those that are served.
    #[serde(skip_serializing_if = "Option::is_none")]
    models: Option<Vec<String>>,
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let (kind, status, _) = error.class();
        let position = if let Error::Grammar(error) = &error { error.position() } else { None };
        let (line, column) = position.unzip();
        Self {
            r#type: format!("urn:otolith:problem:{kind}"),
            title: kind.replace('-', " "),
            status: status.as_u16(),
            detail: error.to_string(),
            line,
            column,
            index: if let Error::Recording { index, .. } = error { Some(index) } else { None },
            models: match error {
                Error::UnknownModel { known, .. }
                | Error::UnknownLanguage { known, .. }
                | Error::BrokenModel { known, .. } => Some(known),
                _ => None,
            },
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (kind, status, _) = self.class();
        let retry =
            self.retry_seconds().map(|seconds| [(header::RETRY_AFTER, seconds.to_string())]);
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let headers = [("content-type", "application/problem+json"), (PROBLEM, kind)];
        let problem = Problem::from(self);
        (status, retry, challenge, headers, Extension(problem.clone()), Json(problem))
            .into_response()
    }
}

impl From<Error> for tonic::Status {
    fn from(error: Error) -> Self {
        // The message travels in a header, and clients refuse headers past 8 KiB.
        const LONGEST_MESSAGE: usize = 600;
        if let Error::Grpc(status) = error {
            return status;
        }
        let (kind, _, code) = error.class();
        let mut status =
            Self::new(code, String::from_iter(error.to_string().chars().take(LONGEST_MESSAGE)));
        status.metadata_mut().insert(PROBLEM, tonic::metadata::MetadataValue::from_static(kind));
        if let Some(seconds) = error.retry_seconds() {
            status.metadata_mut().insert("retry-after", seconds.into());
        }
        status
    }
}
