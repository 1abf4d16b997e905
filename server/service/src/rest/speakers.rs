//! `/v1/speakers`: list, read, download and delete.

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::{File, Paging};
use super::parameters::Parameters;
use super::{Name, Shared, Who, name_in};
use crate::error::Error;
use crate::speakers::Speaker;

#[derive(Serialize, ToSchema)]
pub(super) struct Speakers {
    speakers: Vec<Speaker>,
    next_page_token: Option<String>,
}

/// List speakers by name
#[utoipa::path(get, path = "/v1/speakers", operation_id = "listSpeakers", params(Paging),
    responses((status = OK, body = Speakers)))]
pub(super) async fn list(
    State(engine): Shared,
    Extension(caller): Who,
    uri: Uri,
) -> Result<Json<Speakers>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let request = parameters.page()?;
    parameters.finish("page_size and page_token")?;
    let page = engine.speakers.list(&caller.owner, &request).await?;
    Ok(Json(Speakers { speakers: page.items, next_page_token: page.next_token }))
}

/// Describe a speaker's profiles
#[utoipa::path(get, path = "/v1/speakers/{name}", operation_id = "getSpeaker", params(("name" = String, Path)),
    responses((status = OK, body = Speaker)))]
pub(super) async fn read(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<Json<Speaker>, Error> {
    Ok(Json(engine.speakers.read(&caller.owner, &name_in(name)?).await?))
}

/// Download a speaker's profile
#[utoipa::path(get, path = "/v1/speakers/{name}/profile", operation_id = "getProfile",
    params(("name" = String, Path), ("model" = Option<String>, Query)),
    responses((status = OK, body = File, content_type = "application/octet-stream")))]
pub(super) async fn profile(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
    uri: Uri,
) -> Result<Vec<u8>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let model = engine.model(&caller.owner, parameters.text("model").as_deref()).await?;
    parameters.finish("only model")?;
    engine.speakers.file(&caller.owner, &name_in(name)?, &model).await.map(|(bytes, _)| bytes)
}

/// Delete all of a speaker's profiles and jobs
///
/// It takes no parameters, so that `?model=` is not thought to narrow it.
#[utoipa::path(delete, path = "/v1/speakers/{name}", operation_id = "deleteSpeaker", params(("name" = String, Path)),
    responses((status = NO_CONTENT)))]
pub(super) async fn delete(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
    uri: Uri,
) -> Result<StatusCode, Error> {
    Parameters::of_query(&uri)?.finish("none")?;
    engine.speakers.delete(&caller.owner, &name_in(name)?).await.map(|()| StatusCode::NO_CONTENT)
}
