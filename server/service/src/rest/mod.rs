//! The REST routes.

mod g2p;
mod grammars;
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

use crate::engine::{self, Engine, log_refusal};
use crate::error::Error;
use crate::grammars::GrammarChoice;
use upload::Upload;

type Shared = State<Arc<Engine>>;

pub(crate) fn routes(engine: &Arc<Engine>) -> Router {
    Router::new()
        .route("/v1/recognize", post(recognize))
        .route("/v1/g2p", get(g2p::pronounce).post(g2p::pronounce))
        .route("/v1/models", get(list_models))
        .route("/v1/models/{name}", get(read_model))
        .route("/v1/grammars", get(grammars::list).post(grammars::post))
        .route(
            "/v1/grammars/{name}",
            get(grammars::read).put(grammars::put).delete(grammars::delete),
        )
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .method_not_allowed_fallback(async || Error::WrongMethod)
        .with_state(engine.clone())
}

fn name_in(path: Result<Path<String>, PathRejection>) -> Result<String, Error> {
    path.map(|Path(name)| name).map_err(|_| Error::BadRequest("the name is not UTF-8".into()))
}

#[derive(Serialize)]
struct Reply {
    #[serde(flatten)]
    recognition: Recognition,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

fn recognition_request(upload: Upload) -> Result<(engine::Request, bytes::Bytes), Error> {
    let Upload { mut parameters, content, grammar } = upload;
    let rules = parameters.text("rules").unwrap_or_default();
    let request = engine::Request {
        model: parameters.text("model"),
        grammar: match (grammar, parameters.text("grammar")) {
            (Some(_), Some(_)) => return Err(Error::BadRequest("there are two grammars".into())),
            (file, text) => file.map(GrammarChoice::Text).or(text.map(GrammarChoice::of)),
        },
        rules: rules.split([',', ' ']).filter(|name| !name.is_empty()).map(str::to_owned).collect(),
        nbest: parameters.number("nbest", "a whole number from 1 to 100")?,
        threshold: parameters.number("threshold", "a number from 0 to 1")?,
        encoding: parameters.text("encoding").map(|name| name.parse()).transpose()?,
        sample_rate: parameters.number("sample_rate", "a whole number of Hz")?,
        channels: parameters.number("channels", "a whole number")?,
        endpoint_silence: None,
    };
    parameters
        .finish("model, grammar, rules, nbest, threshold, encoding, sample_rate and channels")?;
    Ok((
        request,
        content.ok_or_else(|| {
            Error::BadRequest("the multipart form has no part named audio".into())
        })?,
    ))
}

async fn recognize(State(engine): Shared, request: Request) -> Result<Json<Reply>, Error> {
    let upload = Upload::read(request, engine.config.max_body_bytes).await;
    let (request, audio) = upload.and_then(recognition_request).inspect_err(log_refusal)?;
    let (recognition, warnings) = engine.recognize(&request, audio).await?;
    Ok(Json(Reply { recognition, warnings }))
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
