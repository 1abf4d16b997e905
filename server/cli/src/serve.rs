use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::value_parser;
use otolith_service::{Config, Registry, StoreLocation};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::flags::RecognitionFlags;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Role {
    /// Answer requests, and leave jobs to others
    Api,
    /// Run jobs, and answer only health checks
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
    #[arg(long, env = "OTOLITH_LEASE_SECONDS", default_value = "15", value_name = "SECONDS", value_parser = parse_lease)]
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

fn parse_lease(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be a number from 0.1 to 3600")
}

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Address and port for gRPC and REST
    #[arg(long, env = "OTOLITH_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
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
    /// How long open requests may go on after SIGTERM or Ctrl-C
    #[arg(long, env = "OTOLITH_GRACE_SECONDS", default_value_t = 25, value_name = "SECONDS")]
    grace_seconds: u32,
    /// What to log: error, warn, info or debug
    #[arg(long, env = "OTOLITH_LOG", default_value = "info", value_name = "LEVEL")]
    log: LevelFilter,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    recognition: RecognitionFlags,
}

/// Registers at once, so that a signal that comes early is not fatal.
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
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

impl Serve {
    pub(crate) fn run(self) -> Result<()> {
        // Libraries log no more than warnings, since their debugging output can hold what was sent.
        let filter = Targets::new()
            .with_default(self.log.min(LevelFilter::WARN))
            .with_target("otolith", self.log)
            // It would repeat at each try what the store says once.
            .with_target("sqlx", LevelFilter::OFF);
        let log = tracing_subscriber::fmt::layer().with_target(false).with_writer(std::io::stderr);
        let log = log.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false);
        tracing_subscriber::registry().with(log).with(filter).init();

        let store = self.jobs.store.as_deref().filter(|url| !url.is_empty());
        let config = Config {
            store: store.map_or_else(StoreLocation::usual, StoreLocation::parse)?,
            is_api: self.jobs.role != Role::Worker,
            is_worker: self.jobs.role != Role::Api,
            lease: self.jobs.lease_seconds,
            max_tries: self.jobs.max_tries,
            max_queued_jobs: self.jobs.max_queued_jobs,
            profile_cache_bytes: self.jobs.profile_cache_bytes,
            threads: self.recognition.threads.count(),
            max_body_bytes: self.max_body_bytes as usize,
            max_audio_seconds: self.max_audio_seconds.into(),
            grammar_cache_bytes: self.grammar_cache_bytes,
            grace: Duration::from_secs(self.grace_seconds.into()),
            options: self.recognition.options()?,
        };
        let registry = Registry::load(self.models.as_deref(), self.default_model.as_deref())?;
        tokio::runtime::Runtime::new()?.block_on(async {
            let stop = stop_signal()?;
            let listener = tokio::net::TcpListener::bind(&self.listen).await;
            let listener = listener.with_context(|| format!("cannot listen on {}", self.listen))?;
            Ok(otolith_service::serve(listener, registry, config, stop).await?)
        })
    }
}
