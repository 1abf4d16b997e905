//! The routes for operators, balancers and monitors.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use super::Shared;
use crate::error::Error;

/// Check that the process is alive
#[utoipa::path(get, path = "/healthz", security(()), responses((status = OK, body = String)))]
pub(super) async fn health() -> &'static str {
    "ok\n"
}

/// Check that it takes requests
///
/// Models are loaded before the port opens, so it is unready only while it shuts down or has no default model.
#[utoipa::path(get, path = "/readyz", security(()), responses((status = OK, body = String)))]
pub(super) async fn readiness(State(engine): Shared) -> Result<&'static str, Error> {
    if engine.unready.is_cancelled() {
        return Err(Error::ShuttingDown);
    }
    engine.registry.has_default().then_some("ready\n").ok_or(Error::NoDefaultModel)
}

/// Read the metrics, in Prometheus's text format
#[utoipa::path(get, path = "/metrics", responses((status = OK, body = String)))]
pub(super) async fn metrics(State(engine): Shared) -> Result<impl IntoResponse, Error> {
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], engine.scrape().await?))
}

/// Read this replica's models, keys and certificate again
#[utoipa::path(post, path = "/v1/reload", responses((status = NO_CONTENT, description = "All are in use as they are on disk")))]
pub(super) async fn reload(State(engine): Shared) -> Result<StatusCode, Error> {
    engine.reload().await.map(|()| StatusCode::NO_CONTENT)
}
