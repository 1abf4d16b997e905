//! `/v1/models`: list and read.

use axum::Json;
use axum::extract::State;
use otolith_recognizer::ModelInfo;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Name, Shared, name_in};
use crate::engine::Engine;
use crate::error::Error;
use crate::registry::Served;

#[derive(Serialize, ToSchema)]
pub(super) struct Model {
    name: String,
    is_default: bool,
    /// It stands for the Gaussians, and a speaker's profile must have the same.
    fingerprint: String,
    #[serde(flatten)]
    info: ModelInfo,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Models {
    models: Vec<Model>,
}

fn describe(engine: &Engine, Served { name, model, .. }: &Served) -> Model {
    let (is_default, fingerprint) =
        (engine.registry.is_default(name), model.fingerprint().to_owned());
    Model { name: name.clone(), is_default, fingerprint, info: model.info().clone() }
}

/// List the served models
#[utoipa::path(get, path = "/v1/models", operation_id = "listModels", responses((status = OK, body = Models)))]
pub(super) async fn list(State(engine): Shared) -> Json<Models> {
    Json(Models {
        models: engine.registry.models().iter().map(|it| describe(&engine, it)).collect(),
    })
}

/// Describe a model
#[utoipa::path(get, path = "/v1/models/{name}", operation_id = "getModel",
    params(("name" = String, Path, example = "en")), responses((status = OK, body = Model)))]
pub(super) async fn read(State(engine): Shared, name: Name) -> Result<Json<Model>, Error> {
    Ok(Json(describe(&engine, &*engine.registry.get(Some(&name_in(name)?))?)))
}
