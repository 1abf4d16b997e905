use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::value_parser;
use otolith_service::{Access, Config, Limits, Registry, StoreLocation, Telemetry};
use tokio::net::{TcpListener, TcpSocket};
use tracing::level_filters::LevelFilter;

use crate::flags::RecognitionFlags;

pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";
const STREAMS_PER_THREAD: usize = 1000;
const REQUESTS_PER_THREAD: usize = 400;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Role {
    /// Answer requests, and leave jobs to others
    Api,
    /// Run jobs, and answer only operators
    Worker,
    /// Both
    All,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Jobs and the store")]
struct JobFlags {
    /// sqlite://FILE or postgres://USER:PASSWORD@HOST/DATABASE [default: SQLite in the user's data folder]
    #[arg(long, env = "OTOLITH_STORE", value_name = "URL", hide_env_values = true)]
    store: Option<String>,
    /// What this replica does
    #[arg(long, env = "OTOLITH_ROLE", value_enum, default_value = "all", ignore_case = true)]
    role: Role,
    /// How long a job stays with a worker that has gone silent, from 0.1 to 3600
    #[arg(long, env = "OTOLITH_LEASE_SECONDS", default_value = "15", value_name = "SECONDS", value_parser = parse_period)]
    lease_seconds: Duration,
    /// How often a job may lose its worker before it fails
    #[arg(long, env = "OTOLITH_MAX_TRIES", default_value_t = 5, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_tries: u32,
    /// The most jobs that may be queued or running
    #[arg(long, env = "OTOLITH_MAX_QUEUED_JOBS", default_value_t = 1000, value_name = "N")]
    max_queued_jobs: usize,
    /// About the most memory that speakers' profiles keep
    #[arg(long, env = "OTOLITH_PROFILE_CACHE_BYTES", default_value_t = 256 << 20, value_name = "BYTES")]
    profile_cache_bytes: u64,
}

fn parse_period(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be a number from 0.1 to 3600")
}

/// As a browser sends it.
fn parse_origin(text: &str) -> Result<String, &'static str> {
    let origin = text.trim().trim_end_matches('/').to_lowercase();
    match origin.split_once("://") {
        None if origin == "*" || origin.is_empty() => Ok(origin),
        Some((scheme, host)) if !host.is_empty() && !host.contains(['/', '*', ' ']) => {
            Ok(origin.trim_end_matches(if scheme == "https" { ":443" } else { ":80" }).into())
        }
        _ => Err("an origin is * or like https://app.example.com, with no path"),
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Load")]
struct LoadFlags {
    /// The most live streams; another gets 429 [default: 1000 for each thread]
    #[arg(long, env = "OTOLITH_MAX_STREAMS", value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    max_streams: Option<u32>,
    /// The most files being sent or decoded, and apart from them the most other requests [default: 400 for each thread]
    #[arg(long, env = "OTOLITH_MAX_REQUESTS", value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    max_requests: Option<u32>,
    /// What all open requests may hold together, past the first MiB of each
    #[arg(long, env = "OTOLITH_MAX_UPLOAD_BYTES", default_value_t = 1 << 30, value_name = "BYTES")]
    max_upload_bytes: usize,
    /// How long a client may send next to nothing, or read nothing, from 0.1 to 3600
    #[arg(long, env = "OTOLITH_IDLE_SECONDS", default_value = "30", value_name = "SECONDS", value_parser = parse_period)]
    idle_seconds: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
struct AccessFlags {
    /// Take only the API keys in this file, which `otolith key` writes
    #[arg(long, env = "OTOLITH_KEYS", value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Speak TLS with this certificate chain, in PEM form
    #[arg(long, env = "OTOLITH_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, env = "OTOLITH_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The origins whose web pages may call, with commas between, or * for all
    #[arg(long, env = "OTOLITH_CORS_ORIGINS", value_name = "ORIGINS", value_delimiter = ',', value_parser = parse_origin)]
    cors_origins: Vec<String>,
    /// With no keys, serve jobs, speakers and stored grammars to whoever reaches the port, even off loopback
    #[arg(long, env = "OTOLITH_OPEN_TO_ALL", value_parser = clap::builder::BoolishValueParser::new(), value_name = "YES")]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, require_equals = true, default_value = "false", default_missing_value = "true")]
    open_to_all: bool,
}

impl AccessFlags {
    fn access(mut self) -> Result<Access> {
        let tls = match (self.tls_cert, self.tls_key) {
            (Some(certificate), Some(key)) => Some([certificate, key]),
            (None, None) => None,
            _ => anyhow::bail!("TLS needs both --tls-cert and --tls-key"),
        };
        self.cors_origins.retain(|origin| !origin.is_empty());
        Ok(Access {
            keys: self.keys,
            tls,
            origins: self.cors_origins,
            is_open_to_all: self.open_to_all,
        })
    }
}

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// A TOML file whose keys are these flags. A flag or a variable wins over it
    #[arg(long, env = "OTOLITH_CONFIG", value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Address and port for gRPC, REST and WebSockets
    #[arg(long, env = "OTOLITH_LISTEN", default_value = DEFAULT_ADDRESS, value_name = "ADDRESS")]
    listen: String,
    /// Serve each model folder in this one under its name, such as a Kaldi exp folder
    #[arg(long, env = "OTOLITH_MODELS", value_name = "DIR")]
    models: Option<PathBuf>,
    /// The model for requests that name none [default: en]
    #[arg(long, env = "OTOLITH_DEFAULT_MODEL", value_name = "NAME")]
    default_model: Option<String>,
    /// Largest REST body or gRPC message
    #[arg(long, env = "OTOLITH_MAX_BODY_BYTES", default_value_t = 128 << 20, value_name = "BYTES", value_parser = value_parser!(u32).range(1..))]
    max_body_bytes: u32,
    /// Longest file, once decoded; streams have no limit
    #[arg(long, env = "OTOLITH_MAX_AUDIO_SECONDS", default_value_t = 3600, value_name = "SECONDS", value_parser = value_parser!(u32).range(1..))]
    max_audio_seconds: u32,
    /// About the most memory that compiled grammars keep
    #[arg(long, env = "OTOLITH_GRAMMAR_CACHE_BYTES", default_value_t = 512 << 20, value_name = "BYTES")]
    grammar_cache_bytes: u64,
    /// How long new requests are still taken after SIGTERM, while a balancer notices that it is unready
    #[arg(long, env = "OTOLITH_DRAIN_SECONDS", default_value_t = 0, value_name = "SECONDS")]
    drain_seconds: u32,
    /// How long open requests may go on after that
    #[arg(long, env = "OTOLITH_GRACE_SECONDS", default_value_t = 25, value_name = "SECONDS")]
    grace_seconds: u32,
    /// What to log: error, warn, info or debug
    #[arg(long, env = "OTOLITH_LOG", default_value = "info", value_name = "LEVEL")]
    log: LevelFilter,
    /// The form of the log's lines
    #[arg(
        long,
        env = "OTOLITH_LOG_FORMAT",
        value_enum,
        default_value = "text",
        ignore_case = true,
        value_name = "FORMAT"
    )]
    log_format: LogFormat,
    /// Send traces to this OpenTelemetry collector, by OTLP over HTTP [default: OTEL_EXPORTER_OTLP_ENDPOINT]
    #[arg(long, env = "OTOLITH_OTLP_ENDPOINT", value_name = "URL", hide_env_values = true)]
    otlp_endpoint: Option<String>,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    access: AccessFlags,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    recognition: RecognitionFlags,
}

/// Registers at once, so that a signal that comes early is not fatal. A later Ctrl-C stops it at once.
#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tokio::spawn(async move {
            interrupt.recv().await;
            std::process::exit(130)
        });
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// With a long queue, since calls come in bursts and one that finds it full waits a second.
async fn listen(address: &str) -> std::io::Result<TcpListener> {
    let bind = |address: SocketAddr| {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address).and_then(|()| socket.listen(4096))
    };
    let none = Err(std::io::Error::other("the name has no address"));
    tokio::net::lookup_host(address)
        .await?
        .fold(none, |bound, address| bound.or_else(|_| bind(address)))
}

impl Serve {
    pub(crate) fn run(self) -> Result<()> {
        let (collector, is_json) = (
            self.otlp_endpoint.clone().filter(|url| !url.is_empty()),
            self.log_format == LogFormat::Json,
        );
        let telemetry = Telemetry::start(self.log, is_json, collector.as_deref())?;
        match self.serve() {
            Err(error) if is_json && tracing::enabled!(tracing::Level::ERROR) => {
                tracing::error!(error = format!("{error:#}"), "cannot serve");
                drop(telemetry);
                std::process::exit(1)
            }
            outcome => outcome,
        }
    }

    fn serve(self) -> Result<()> {
        let threads = self.recognition.threads.count();
        let limit =
            |stated: Option<u32>, each| stated.map_or(each * threads.get(), |it| it as usize);
        let store = self.jobs.store.as_deref().filter(|url| !url.is_empty());
        let config = Config {
            store: store.map_or_else(StoreLocation::usual, StoreLocation::parse)?,
            is_api: self.jobs.role != Role::Worker,
            is_worker: self.jobs.role != Role::Api,
            lease: self.jobs.lease_seconds,
            max_tries: self.jobs.max_tries,
            max_queued_jobs: self.jobs.max_queued_jobs,
            profile_cache_bytes: self.jobs.profile_cache_bytes,
            threads,
            limits: Limits {
                streams: limit(self.load.max_streams, STREAMS_PER_THREAD),
                requests: limit(self.load.max_requests, REQUESTS_PER_THREAD),
                upload_bytes: self.load.max_upload_bytes,
                patience: self.load.idle_seconds,
            },
            access: self.access.access()?,
            drain: Duration::from_secs(self.drain_seconds.into()),
            max_body_bytes: self.max_body_bytes as usize,
            max_audio_seconds: self.max_audio_seconds.into(),
            grammar_cache_bytes: self.grammar_cache_bytes,
            grace: Duration::from_secs(self.grace_seconds.into()),
            options: self.recognition.options()?,
        };
        let registry = Registry::load(self.models.as_deref(), self.default_model.as_deref())?;
        crate::runtime::for_sockets()?.block_on(async {
            let stop = stop_signal()?;
            let listener = listen(&self.listen)
                .await
                .with_context(|| format!("cannot listen on {}", self.listen))?;
            Ok(otolith_service::serve(listener, registry, config, stop).await?)
        })
    }
}
