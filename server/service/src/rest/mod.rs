//! The REST routes.

mod g2p;
mod upload;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use otolith_recognizer::{ModelInfo, Recognition};
use serde::Serialize;
use serde_json::{Value, json};

use crate::engine::{Engine, log_refusal};
use crate::error::Error;

type Shared = State<Arc<Engine>>;

pub(crate) fn routes(engine: &Arc<Engine>) -> Router {
    Router::new()
        .route("/v1/recognize", post(recognize))
        .route("/v1/g2p", get(g2p::pronounce).post(g2p::pronounce))
        .route("/v1/models", get(list_models))
        .route("/v1/models/{name}", get(read_model))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .method_not_allowed_fallback(async || Error::WrongMethod)
        .with_state(engine.clone())
}

async fn recognize(State(engine): Shared, request: Request) -> Result<Json<Recognition>, Error> {
    let (request, audio) =
        upload::read(request, engine.config.max_body_bytes).await.inspect_err(log_refusal)?;
    engine.recognize(&request, audio).await.map(Json)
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

async fn read_model(
    State(engine): Shared,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<Value>, Error> {
    let Path(name) = name.map_err(|_| Error::BadRequest("the model's name is not UTF-8".into()))?;
    let (name, model) = engine.registry.get(Some(&name))?;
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
