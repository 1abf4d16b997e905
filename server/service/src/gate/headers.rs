//! What the gate reads from a request's headers.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, Uri, header};
use base64::prelude::*;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TraceContextExt;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing::field::{Empty, display};
use tracing_opentelemetry::OpenTelemetrySpanExt;

pub(crate) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const LONGEST_ID: usize = 128;

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub(crate) fn is_grpc(headers: &HeaderMap) -> bool {
    text(headers, "content-type").is_some_and(|kind| kind.starts_with("application/grpc"))
}

pub(crate) fn is_upgrade(headers: &HeaderMap) -> bool {
    text(headers, "upgrade").is_some_and(|kind| kind.eq_ignore_ascii_case("websocket"))
}

/// The caller's or the balancer's, if it is fit for a log.
pub(super) fn request_id(headers: &HeaderMap) -> String {
    let is_plain = |sign: char| sign.is_ascii_alphanumeric() || "-_.:=+/".contains(sign);
    let given = text(headers, REQUEST_ID.as_str())
        .filter(|id| (1..=LONGEST_ID).contains(&id.len()) && id.chars().all(is_plain));
    given.map_or_else(|| format!("{:016x}", rand::random::<u64>()), str::to_owned)
}

/// A browser can set no header on a WebSocket but its subprotocols.
pub(super) fn secret(headers: &HeaderMap) -> Option<&str> {
    let bearer = text(headers, "authorization").and_then(|value| value.split_once(' '));
    let bearer =
        bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, key)| key);
    let protocols =
        headers.get_all(header::SEC_WEBSOCKET_PROTOCOL).iter().flat_map(|it| it.to_str());
    let offered =
        || protocols.flat_map(|it| it.split(',')).find_map(|it| it.trim().strip_prefix("bearer."));
    let named = text(headers, "x-api-key").or(text(headers, "x-goog-api-key"));
    bearer.or(named).or_else(offered).map(str::trim)
}

/// For clients of which only the URL can be set: its `key`, or its password, which they send as Basic.
pub(super) fn secret_of_url(uri: &Uri, headers: &HeaderMap) -> Option<String> {
    let mut query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    query.find(|(name, _)| name == "key").map(|(_, key)| key.into_owned()).or_else(|| {
        let (scheme, coded) = text(headers, "authorization")?.split_once(' ')?;
        let pair = String::from_utf8(BASE64_STANDARD.decode(coded.trim()).ok()?).ok()?;
        scheme.eq_ignore_ascii_case("basic").then_some(pair.split_once(':')?.1.to_owned())
    })
}

/// Up to eight digits, and a letter for their unit.
pub(super) fn grpc_timeout(headers: &HeaderMap) -> Option<Duration> {
    let value = text(headers, "grpc-timeout").filter(|value| (2..=9).contains(&value.len()))?;
    let (count, unit) = value.split_at(value.len() - 1);
    let nanoseconds = [
        ("n", 1),
        ("u", 1_000),
        ("m", 1_000_000),
        ("S", 1_000_000_000),
        ("M", 60_000_000_000),
        ("H", 3_600_000_000_000),
    ];
    let unit = nanoseconds.into_iter().find(|(name, _)| *name == unit)?.1;
    Some(Duration::from_nanos(unit) * count.parse().ok()?)
}

/// It continues the trace that `traceparent` names. Logs give the trace's id even when no span is exported.
pub(super) fn span(headers: &HeaderMap, request_id: &str, route: &str) -> Span {
    let parent = TraceContextPropagator::new().extract(&HeaderExtractor(headers));
    let span = tracing::info_span!(
        "request",
        request_id,
        route,
        key = Empty,
        trace_id = Empty,
        otel.kind = "server"
    );
    let own = if span.set_parent(parent.clone()).is_ok() { span.context() } else { parent };
    own.span().update_name(route.to_owned());
    if own.span().span_context().is_valid() {
        span.record("trace_id", display(own.span().span_context().trace_id()));
    }
    span
}
