//! The console's page and its files, which are all inside the binary.

use axum::extract::{Path, Request};
use axum::http::{HeaderMap, Uri, header};
use axum::response::{IntoResponse, Response};

use super::{Name, Shared, Who, vosk};
use crate::error::Error;
use crate::gate::is_upgrade;

/// Only its own files may run or be called, and no string may become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../console/", $name))),)* ("sample.wav", otolith_models::SAMPLE)]
    };
}

const FILES: &[(&str, &[u8])] = files![
    "api.js",
    "audio.js",
    "automaton.js",
    "call.js",
    "capture.js",
    "console.css",
    "dial.js",
    "dom.js",
    "grammar.js",
    "icon.svg",
    "jobs.js",
    "language.js",
    "listener.js",
    "main.js",
    "result.js",
    "scope.js",
    "speaker.js",
    "yoruba.js"
];

fn serve(name: &str, content: &'static [u8]) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "audio/wav",
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, content).into_response()
}

/// Some of Vosk's clients can set no path, so a WebSocket here is theirs.
pub(super) async fn page(
    engine: Shared,
    caller: Who,
    uri: Uri,
    headers: HeaderMap,
    upgrade: Request,
) -> Result<Response, Error> {
    match is_upgrade(&headers) {
        true => vosk::open(engine, caller, uri, upgrade).await,
        false => Ok(serve("index.html", include_bytes!("../../console/index.html"))),
    }
}

pub(super) async fn file(name: Name) -> Result<Response, Error> {
    let found = name.ok().and_then(|Path(name)| FILES.iter().find(|it| it.0 == name));
    found.map(|(name, content)| serve(name, content)).ok_or(Error::UnknownRoute)
}
