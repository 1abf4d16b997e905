//! The life of a server: its routes, its background work and its shutdown.

use std::sync::Arc;
use std::time::Duration;

use axum::response::IntoResponse;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tokio_util::task::TaskTracker;
use tonic_health::server::HealthReporter;

use crate::engine::Engine;
use crate::error::Error;
use crate::{Config, Registry, connections, gate, grpc, jobs, rest};

/// The longest that starting waits for the store.
const STORE_CHECK: Duration = Duration::from_secs(2);
/// How long the last answers may take to go out.
const FAREWELL: Duration = Duration::from_secs(2);

async fn unknown_route(request: axum::extract::Request) -> axum::response::Response {
    match gate::is_grpc(request.headers()) {
        true => tonic::Status::unimplemented(
            "there is no such service: use otolith.v1 or google.cloud.speech.v1",
        )
        .into_http(),
        false => Error::UnknownRoute.into_response(),
    }
}

/// Never returns.
async fn await_default_model(engine: &Engine, health: &HealthReporter) {
    while !engine.registry.has_default() {
        sleep(Duration::from_millis(200)).await;
    }
    grpc::report(health, engine).await;
    std::future::pending().await
}

/// Turns unready, then takes no more work, and then waits for what is open.
async fn wind_down(engine: &Engine, health: &HealthReporter, connections: &TaskTracker) {
    tracing::info!("shutting down");
    engine.unready.cancel();
    grpc::report(health, engine).await;
    sleep(engine.config.drain).await;
    engine.closed.cancel();
    connections.close();
    if timeout(engine.config.grace, engine.admission.emptied()).await.is_err() {
        tracing::warn!("requests were still open at the end of the grace period");
        engine.expired.cancel();
    }
    let farewell = async { tokio::join!(engine.admission.emptied(), connections.wait()) };
    drop(timeout(FAREWELL, farewell).await);
}

/// Serves until `shutdown` completes and the open requests have ended, or the grace period has.
pub async fn serve(
    listener: TcpListener,
    registry: Registry,
    config: Config,
    shutdown: impl Future<Output = ()>,
) -> std::io::Result<()> {
    let (address, engine) = (listener.local_addr()?, Arc::new(Engine::new(registry, config)?));
    // A store that is down may come back, but one that is too new never will.
    if engine.store.exists()
        && let Ok(Err(error @ Error::UnfitStore(_))) =
            timeout(STORE_CHECK, engine.store.prepare()).await
    {
        return Err(std::io::Error::other(error.to_string()));
    }
    let (grpc_routes, health) = grpc::routes(&engine).await?;
    grpc::report(&health, &engine).await;
    let routes = rest::routes(&engine).merge(grpc_routes).fallback(unknown_route);
    let routes = gate::guard(routes, &engine, address.ip().is_loopback())
        .layer(axum::middleware::from_fn(rest::openai::with_their_errors));
    let reloading = engine.keep_current()?;

    match (address.ip().is_loopback(), &engine.keys, &engine.tls) {
        (false, None, _) if !engine.config.access.is_open_to_all => tracing::warn!(
            "OPEN TO THE NETWORK WITH NO API KEYS: whoever can reach this port can use it to recognise. Jobs, speakers \
             and stored grammars are refused until --keys or --open-to-all is set"
        ),
        (false, None, _) => tracing::warn!(
            "OPEN TO THE NETWORK WITH NO API KEYS: whoever can reach this port can use the server, and read or \
             delete its speakers, jobs and grammars. Set --keys"
        ),
        (false, Some(_), None) => {
            tracing::warn!("keys and audio cross the network in the clear, unless a proxy adds TLS")
        }
        _ => {}
    }
    tracing::info!(
        threads = engine.config.threads,
        max_streams = engine.config.limits.streams,
        store = ?engine.config.store,
        "listening on {}://{address}",
        if engine.tls.is_some() { "https" } else { "http" },
    );

    let connections = TaskTracker::new();
    let serving = async {
        tokio::select! {
            () = async { shutdown.await; wind_down(&engine, &health, &connections).await } => {}
            () = connections::accept(listener, routes, &engine, &connections) => {}
            () = engine.speakers.keep_sweeping() => {}
            () = reloading => {}
            () = await_default_model(&engine, &health) => {}
        }
        Ok(())
    };
    let working =
        async { if engine.config.is_worker { jobs::work(&engine).await } else { Ok(()) } };
    tokio::try_join!(serving, working)?;
    engine.store.close().await;
    Ok(())
}
