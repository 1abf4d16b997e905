//! What each route asks of a caller, and what it counts against.

use axum::extract::{MatchedPath, Request};
use axum::http::Method;

use super::{Class, is_upgrade};
use crate::Scope;

pub(super) const VOSK: &str = "/vosk";
pub(super) const CONSOLE_FILE: &str = "/console/{file}";
const UNKNOWN: &str = "unknown";
const GRPC_FILES: [&str; 2] =
    ["/otolith.v1.Speech/Recognize", "/google.cloud.speech.v1.Speech/Recognize"];
const GRPC_STREAMS: [&str; 2] =
    ["/otolith.v1.Speech/StreamingRecognize", "/google.cloud.speech.v1.Speech/StreamingRecognize"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Nothing,
    AnyKey,
    Scope(Scope),
}

pub(super) struct Route {
    /// One of a fixed few, so that it can label a metric.
    pub(super) name: String,
    pub(super) need: Need,
    pub(super) class: Class,
}

impl Route {
    /// Whether a server with no keys answers it on a network: recognition, its list of models, health and metrics.
    pub(super) fn is_open_to_strangers(&self) -> bool {
        const SERVICES: [&str; 2] = ["/otolith.v1.Speech", "/google.cloud.speech.v1.Speech"];
        let names_models = self.name.starts_with("/v1/models") || SERVICES.contains(&&*self.name);
        match self.need {
            Need::Nothing | Need::Scope(Scope::Recognize) => true,
            Need::AnyKey => names_models || self.name == UNKNOWN,
            Need::Scope(_) => self.name == "/metrics",
        }
    }

    pub(super) fn of(request: &Request) -> Self {
        const RECOGNIZE: Need = Need::Scope(Scope::Recognize);
        const ADAPT: Need = Need::Scope(Scope::Adapt);
        let path = request.uri().path();
        let name = match request.extensions().get::<MatchedPath>().map(MatchedPath::as_str) {
            None => "",
            Some(_) if GRPC_FILES.contains(&path) || GRPC_STREAMS.contains(&path) => path,
            Some("/") if is_upgrade(request.headers()) => VOSK,
            Some(pattern) if pattern.starts_with(VOSK) => VOSK,
            Some(pattern) => pattern.trim_end_matches("/{*method}"),
        };
        let is_under = |prefix| name.starts_with(prefix);
        let (need, class) = match name {
            "/v1/stream" | VOSK => (RECOGNIZE, Class::Stream),
            _ if GRPC_STREAMS.contains(&name) => (RECOGNIZE, Class::Stream),
            "/v1/recognize" | "/v1/digits" | "/v1/audio/transcriptions" => (RECOGNIZE, Class::File),
            _ if GRPC_FILES.contains(&name) => (RECOGNIZE, Class::File),
            "/healthz" | "/readyz" | "/openapi.json" | "/" | CONSOLE_FILE => {
                (Need::Nothing, Class::Probe)
            }
            _ if is_under("/grpc.") => (Need::Nothing, Class::Probe),
            "" | "/otolith.v1.Speech" | "/google.cloud.speech.v1.Speech" | "/v1/g2p" => {
                (Need::AnyKey, Class::Other)
            }
            "/v1/check-grammar" => (RECOGNIZE, Class::Other),
            "/v1/models/{name}/archive" => (ADAPT, Class::Other),
            _ if request.method() == Method::GET
                && (is_under("/v1/models") || is_under("/v1/grammars")) =>
            {
                (Need::AnyKey, Class::Other)
            }
            _ if [
                "/v1/jobs",
                "/v1/speakers",
                "/v1/grammars",
                "/v1/models",
                "/otolith.v1.Adaptation",
            ]
            .into_iter()
            .any(is_under) =>
            {
                (ADAPT, Class::Other)
            }
            "/metrics" => (Need::Scope(Scope::Admin), Class::Probe),
            _ => (Need::Scope(Scope::Admin), Class::Other),
        };
        Self { name: if name.is_empty() { UNKNOWN } else { name }.to_owned(), need, class }
    }
}
