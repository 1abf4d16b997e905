//! The REST routes.

mod g2p;
mod grammars;
mod jobs;
mod parameters;
mod recognize;
mod speakers;
mod upload;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use otolith_recognizer::ModelInfo;
use serde::Serialize;
use serde_json::{Value, json};

use crate::engine::Engine;
use crate::error::Error;

type Shared = State<Arc<Engine>>;
type Name = Result<Path<String>, PathRejection>;

fn api() -> Router<Arc<Engine>> {
    Router::new()
        .route("/v1/jobs", get(jobs::list))
        .route("/v1/jobs/speaker", post(jobs::submit))
        .route("/v1/jobs/{id}", get(jobs::read).delete(jobs::delete))
        .route("/v1/jobs/{id}/cancel", post(jobs::cancel))
        .route("/v1/speakers", get(speakers::list))
        .route("/v1/speakers/{name}", get(speakers::read).delete(speakers::delete))
        .route("/v1/speakers/{name}/profile", get(speakers::profile))
        .route("/v1/recognize", post(recognize::words))
        .route("/v1/digits", post(recognize::digits))
        .route("/v1/g2p", get(g2p::pronounce).post(g2p::pronounce))
        .route("/v1/models", get(list_models))
        .route("/v1/models/{name}", get(read_model))
        .route("/v1/grammars", get(grammars::list).post(grammars::post))
        .route(
            "/v1/grammars/{name}",
            get(grammars::read).put(grammars::put).delete(grammars::delete),
        )
}

pub(crate) fn routes(engine: &Arc<Engine>) -> Router {
    let routes = if engine.config.is_api { api() } else { Router::new() };
    routes
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .method_not_allowed_fallback(async || Error::WrongMethod)
        .with_state(engine.clone())
}

fn name_in(path: Name) -> Result<String, Error> {
    path.map(|Path(name)| name).map_err(|_| Error::BadRequest("the name is not UTF-8".into()))
}

#[derive(Serialize)]
struct ModelEntry<'a> {
    name: &'a str,
    is_default: bool,
    #[serde(flatten)]
    info: &'a ModelInfo,
}

fn entry<'a>(engine: &Engine, name: &'a str, info: &'a ModelInfo) -> ModelEntry<'a> {
    ModelEntry { name, is_default: engine.registry.is_default(name), info }
}

async fn list_models(State(engine): Shared) -> Json<Value> {
    let models: Vec<_> =
        engine.registry.models().map(|(name, model)| entry(&engine, name, model.info())).collect();
    Json(json!({ "models": models }))
}

async fn read_model(State(engine): Shared, name: Name) -> Result<Json<Value>, Error> {
    let (name, model) = engine.registry.get(Some(&name_in(name)?))?;
    Ok(Json(json!(entry(&engine, name, model.info()))))
}

/// Models are loaded before the port opens, so only shutting down makes the server unready.
async fn readiness(State(engine): Shared) -> Result<&'static str, Error> {
    if engine.shutting_down.load(Ordering::Relaxed) {
        Err(Error::ShuttingDown)
    } else {
        Ok("ready\n")
    }
}
