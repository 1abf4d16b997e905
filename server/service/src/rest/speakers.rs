//! `/v1/speakers`: list, read, download and delete.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use serde_json::{Value, json};

use super::parameters::Parameters;
use super::{Name, Shared, name_in};
use crate::error::Error;
use crate::speakers::Speaker;

pub(super) async fn list(State(engine): Shared, uri: Uri) -> Result<Json<Value>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let request = parameters.page()?;
    parameters.finish("page_size and page_token")?;
    let page = engine.speakers.list(&request).await?;
    Ok(Json(json!({ "speakers": page.items, "next_page_token": page.next_token })))
}

pub(super) async fn read(State(engine): Shared, name: Name) -> Result<Json<Speaker>, Error> {
    Ok(Json(engine.speakers.read(&name_in(name)?).await?))
}

pub(super) async fn profile(State(engine): Shared, name: Name, uri: Uri) -> Result<Vec<u8>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let model = engine.registry.get(parameters.text("model").as_deref())?;
    parameters.finish("only model")?;
    engine.speakers.file(&name_in(name)?, model).await
}

/// It takes no parameters, so that `?model=` is not thought to narrow it.
pub(super) async fn delete(
    State(engine): Shared,
    name: Name,
    uri: Uri,
) -> Result<StatusCode, Error> {
    Parameters::of_query(&uri)?.finish("none")?;
    engine.speakers.delete(&name_in(name)?).await.map(|()| StatusCode::NO_CONTENT)
}
