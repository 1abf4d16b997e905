//! One listener for both transports, and its shutdown.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use otolith_recognizer::Options;
use tokio::net::TcpListener;

use crate::engine::Engine;
use crate::error::Error;
use crate::{Registry, StoreLocation, grpc, jobs, rest};

/// The longest that starting waits for the store.
const STORE_CHECK: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct Config {
    /// The size of the decoding pool.
    pub threads: NonZeroUsize,
    /// The largest REST body or gRPC message.
    pub max_body_bytes: usize,
    /// The longest file. Streams have no limit.
    pub max_audio_seconds: f64,
    /// About the most memory that compiled grammars keep.
    pub grammar_cache_bytes: u64,
    /// About the most memory that prepared profiles keep.
    pub profile_cache_bytes: u64,
    pub store: StoreLocation,
    /// Whether it answers requests other than health checks, and whether it runs jobs.
    pub is_api: bool,
    pub is_worker: bool,
    /// How long a job stays with a worker that has gone silent.
    pub lease: Duration,
    /// How often a job may lose its worker before it fails.
    pub max_tries: u32,
    /// The most jobs that may be queued or running.
    pub max_queued_jobs: usize,
    /// How long open requests may go on once shutdown begins.
    pub grace: Duration,
    /// The search's settings, and the defaults for what a request may choose.
    pub options: Options,
}

async fn unknown_route(headers: HeaderMap) -> Response {
    match headers.get(header::CONTENT_TYPE) {
        Some(kind) if kind.as_bytes().starts_with(b"application/grpc") => {
            tonic::Status::unimplemented("there is no such service").into_http()
        }
        _ => Error::UnknownRoute.into_response(),
    }
}

/// Serves until `shutdown` completes and the open requests have ended, or the grace period has.
pub async fn serve(
    listener: TcpListener,
    registry: Registry,
    config: Config,
    shutdown: impl Future<Output = ()>,
) -> std::io::Result<()> {
    let engine = Arc::new(Engine::new(registry, config)?);
    // A store that is down may come back, but one that is too new never will.
    if engine.store.exists()
        && let Ok(Err(error @ Error::UnfitStore(_))) =
            tokio::time::timeout(STORE_CHECK, engine.store.prepare()).await
    {
        return Err(std::io::Error::other(error.to_string()));
    }
    let (grpc_routes, health) = grpc::routes(&engine).await?;
    let routes = rest::routes(&engine).merge(grpc_routes).fallback(unknown_route);
    tracing::info!(
        threads = engine.config.threads,
        store = ?engine.config.store,
        "listening on http://{}",
        listener.local_addr()?
    );

    // Events are small and due at once, so they must not wait to be merged into larger packets.
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let (begin_draining, draining) = tokio::sync::oneshot::channel::<()>();
    let server =
        axum::serve(listener, routes).with_graceful_shutdown(async { drop(draining.await) });
    let (stop_working, stop) = tokio::sync::watch::channel(());
    let deadline = async {
        shutdown.await;
        tracing::info!("shutting down");
        engine.shutting_down.store(true, Ordering::Relaxed);
        grpc::report_shutdown(&health).await;
        drop((begin_draining, stop_working));
        tokio::time::sleep(engine.config.grace).await;
        tracing::warn!("requests were still open at the end of the grace period");
    };
    let serving = async {
        tokio::select! {
            outcome = server => outcome,
            () = deadline => Ok(()),
            () = engine.speakers.keep_sweeping() => Ok(()),
        }
    };
    let working =
        async { if engine.config.is_worker { jobs::work(&engine, stop).await } else { Ok(()) } };
    tokio::try_join!(serving, working)?;
    engine.store.close().await;
    Ok(())
}
