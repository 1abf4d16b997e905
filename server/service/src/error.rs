//! Everything that can go wrong with a request, and what each transport calls it.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use otolith_recognizer::authoring::Fault;
use otolith_recognizer::{AudioError, GrammarError, RecognizeError};
use tonic::Code;

use crate::grammars::LARGEST_GRAMMAR;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    BadRequest(String),
    #[error("there is no model {name:?}; {}", served(.known))]
    UnknownModel { name: String, known: Vec<String> },
    #[error("the model {name:?} could not be loaded ({cause}); {}", served(.known))]
    BrokenModel { name: String, cause: String, known: Vec<String> },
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
    #[error("there is no such route: try POST /v1/recognize, POST /v1/digits or GET /v1/models")]
    UnknownRoute,
    #[error("this route does not take that method")]
    WrongMethod,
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
            Channels, Encoding, MissingSampleRate, SampleRate, Unrecognized, Unsupported,
        };
        use RecognizeError::{Audio, TooLong};
        match self {
            Self::UnknownModel { .. } | Self::BrokenModel { .. } => {
                ("unknown-model", StatusCode::NOT_FOUND, Code::NotFound)
            }
            Self::Grammar(_) => ("bad-grammar", StatusCode::BAD_REQUEST, Code::InvalidArgument),
            Self::UnknownGrammar(_) => ("unknown-grammar", StatusCode::NOT_FOUND, Code::NotFound),
            Self::UnknownSpeaker(_) => ("unknown-speaker", StatusCode::NOT_FOUND, Code::NotFound),
            Self::OtherModel { .. } => {
                ("other-model", StatusCode::CONFLICT, Code::FailedPrecondition)
            }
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
            Self::StoreFull { .. } => ("store-full", StatusCode::CONFLICT, Code::ResourceExhausted),
            Self::BodyTooLarge { .. } | Self::GrammarTooLarge => {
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
                    Channels(_) | Encoding(_) | MissingSampleRate | SampleRate(_)
                ) =>
            {
                ("bad-audio", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::BadRequest(_) | Self::Recognize(_) => {
                ("bad-request", StatusCode::BAD_REQUEST, Code::InvalidArgument)
            }
            Self::UnknownRoute => ("unknown-route", StatusCode::NOT_FOUND, Code::Unimplemented),
            Self::WrongMethod => {
                ("wrong-method", StatusCode::METHOD_NOT_ALLOWED, Code::Unimplemented)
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
}

/// An RFC 9457 problem document.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (kind, status, _) = self.class();
        let mut problem = serde_json::json!({
            "type": format!("urn:otolith:problem:{kind}"),
            "title": kind.replace('-', " "),
            "status": status.as_u16(),
            "detail": self.to_string(),
        });
        if let Self::Grammar(error) = &self
            && let Some((line, column)) = error.position()
        {
            (problem["line"], problem["column"]) = (line.into(), column.into());
        }
        if let Self::Recording { index, .. } = self {
            problem["index"] = index.into();
        }
        let retry = matches!(self, Self::QueueFull(_) | Self::StoreDown(_))
            .then_some([(header::RETRY_AFTER, "5")]);
        if let Self::UnknownModel { known, .. } | Self::BrokenModel { known, .. } = self {
            problem["models"] = known.into();
        }
        (status, retry, [(header::CONTENT_TYPE, "application/problem+json")], Json(problem))
            .into_response()
    }
}

impl From<Error> for tonic::Status {
    fn from(error: Error) -> Self {
        // The message travels in a header, and clients refuse headers past 8 KiB.
        const LONGEST_MESSAGE: usize = 600;
        Self::new(
            error.class().2,
            error.to_string().chars().take(LONGEST_MESSAGE).collect::<String>(),
        )
    }
}
