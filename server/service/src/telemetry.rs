//! Where logs and traces go.

use std::io::{IsTerminal, Write};
use std::sync::OnceLock;
use std::time::Duration;

use opentelemetry::trace::TracerProvider;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// A collector that takes longer loses those spans, and holds up nothing.
const EXPORTING: Duration = Duration::from_secs(3);

/// So many lines may wait for whatever reads the log. Later ones are dropped, and no call waits.
const UNREAD_LINES: usize = 10_000;

/// After writing, the log's thread rests so long. On a busy server it then wakes once for many lines.
const LOG_REST: Duration = Duration::from_millis(50);

static DROPPED_LINES: OnceLock<ErrorCounter> = OnceLock::new();

/// The last spans and lines are sent when this is dropped.
pub struct Telemetry {
    provider: Option<SdkTracerProvider>,
    _log: WorkerGuard,
}

pub(crate) fn dropped_lines() -> usize {
    DROPPED_LINES.get().map_or(0, ErrorCounter::dropped_lines)
}

/// Standard error, which is flushed whenever no line waits.
struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        std::io::stderr().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        std::thread::sleep(LOG_REST);
        Ok(())
    }
}

/// It blocks, on the exporter's own thread.
#[derive(Debug)]
struct Client(ureq::Agent);

#[tonic::async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let response = self.0.run(request.map(Vec::from));
        let response = response.inspect_err(|error| {
            tracing::warn!(error = error.to_string(), "traces cannot be sent")
        });
        let (head, mut body) = response?.into_parts();
        Ok(Response::from_parts(head, body.read_to_vec()?.into()))
    }
}

/// A variable that is empty is not set.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The variable for traces wins over that for all signals.
fn exporter_variable(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// Where spans go: to the operator's `collector`, or else where OpenTelemetry's variables say. None if nowhere.
fn traces_url(collector: Option<&str>) -> Option<String> {
    let is = |name, wanted| variable(name).is_some_and(|it| it.eq_ignore_ascii_case(wanted));
    if is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
        return None;
    }
    let under = |base: &str| {
        format!("{}/v1/traces", base.trim().trim_end_matches('/').trim_end_matches("/v1/traces"))
    };
    collector
        .map(under)
        .or_else(|| variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"))
        .or_else(|| variable("OTEL_EXPORTER_OTLP_ENDPOINT").as_deref().map(under))
}

fn tracer_provider(url: String) -> Result<SdkTracerProvider, String> {
    if !url.starts_with("http://") && !url.starts_with("https://") {
        return Err("it must begin with http:// or https://".into());
    }
    crate::use_ring();
    let patience = exporter_variable("TIMEOUT")
        .and_then(|it| it.parse().ok())
        .map_or(EXPORTING, Duration::from_millis);
    let agent = ureq::Agent::config_builder().timeout_global(Some(patience)).build().new_agent();
    let exporter = SpanExporter::builder().with_http().with_http_client(Client(agent));
    let exporter = exporter.with_protocol(Protocol::HttpBinary).with_endpoint(url).build();
    // The resource reads OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES itself.
    let attributes = variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    let is_named = variable("OTEL_SERVICE_NAME").is_some() || attributes.contains("service.name=");
    let resource = if is_named {
        Resource::builder()
    } else {
        Resource::builder().with_service_name("otolith")
    };
    Ok(SdkTracerProvider::builder()
        .with_resource(resource.build())
        .with_batch_exporter(exporter.map_err(|error| error.to_string())?)
        .build())
}

impl Telemetry {
    /// Logs go to standard error, and spans by OTLP over HTTP to the `collector`. Call it once.
    pub fn start(
        level: LevelFilter,
        is_json: bool,
        collector: Option<&str>,
    ) -> std::io::Result<Self> {
        let provider = traces_url(collector).map(tracer_provider).transpose();
        let provider = provider.map_err(|cause| {
            std::io::Error::other(format!("the collector's address cannot be used: {cause}"))
        })?;
        let traces = provider.as_ref().map(|provider| {
            let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("otolith"));
            let layer = layer.with_location(false).with_threads(false).with_target(false);
            layer.with_filter(Targets::new().with_target("otolith", LevelFilter::INFO))
        });
        // Libraries log no more than warnings, since their debugging output can hold what was sent.
        let filter = Targets::new()
            .with_default(level.min(LevelFilter::WARN))
            .with_target("otolith", level)
            // It would repeat at each try what the store says once.
            .with_target("sqlx", LevelFilter::OFF);
        let (writer, _log) =
            NonBlockingBuilder::default().buffered_lines_limit(UNREAD_LINES).finish(Log);
        DROPPED_LINES.get_or_init(|| writer.error_counter());
        let log = tracing_subscriber::fmt::layer()
            .with_target(false)
            .with_writer(writer)
            .log_internal_errors(false);
        let log = match is_json {
            true => log.json().flatten_event(true).with_span_list(false).boxed(),
            false => log.with_ansi(std::io::stderr().is_terminal()).boxed(),
        };
        tracing_subscriber::registry().with(traces).with(log.with_filter(filter)).init();
        if provider.is_some()
            && exporter_variable("PROTOCOL").is_some_and(|it| it != "http/protobuf")
        {
            tracing::warn!(
                "traces are sent as http/protobuf, whatever OTEL_EXPORTER_OTLP_PROTOCOL says: name the collector's HTTP port"
            );
        }
        // The usual hook prints the message, which may quote a caller's words.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(at = panic.location().map(ToString::to_string), "a task panicked");
        }));
        Ok(Self { provider, _log })
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        self.provider.iter().for_each(|provider| drop(provider.shutdown_with_timeout(EXPORTING)));
    }
}
