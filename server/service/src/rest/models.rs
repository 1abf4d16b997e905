//! `/v1/models`: list, read, download and delete.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use otolith_recognizer::ModelInfo;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::File;
use super::{Name, Shared, Who, name_in};
use crate::engine::Engine;
use crate::error::Error;
use crate::registry::Served;

#[derive(Serialize, ToSchema)]
pub(super) struct Model {
    name: String,
    is_default: bool,
    /// It stands for the Gaussians and any network. A speaker's profile has that of the model that it was made for.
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
pub(super) async fn list(State(engine): Shared, Extension(caller): Who) -> Json<Models> {
    Json(Models {
        models: engine.models(&caller.owner).await.iter().map(|it| describe(&engine, it)).collect(),
    })
}

/// Describe a model
#[utoipa::path(get, path = "/v1/models/{name}", operation_id = "getModel",
    params(("name" = String, Path, example = "en")), responses((status = OK, body = Model)))]
pub(super) async fn read(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<Json<Model>, Error> {
    Ok(Json(describe(&engine, &*engine.model(&caller.owner, Some(&name_in(name)?)).await?)))
}

/// Download the folder of a model that a job made
#[utoipa::path(get, path = "/v1/models/{name}/archive", operation_id = "getModelArchive", params(("name" = String, Path)),
    responses((status = OK, body = File, content_type = "application/gzip")))]
pub(super) async fn archive(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<impl IntoResponse, Error> {
    Ok((
        [(header::CONTENT_TYPE, "application/gzip")],
        engine.model_archive(&caller.owner, &name_in(name)?).await?,
    ))
}

/// Delete a model that a job made
#[utoipa::path(delete, path = "/v1/models/{name}", operation_id = "deleteModel", params(("name" = String, Path)),
    responses((status = NO_CONTENT)))]
pub(super) async fn delete(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<StatusCode, Error> {
    engine.delete_model(&caller.owner, &name_in(name)?).await.map(|()| StatusCode::NO_CONTENT)
}
