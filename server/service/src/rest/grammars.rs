//! `/v1/grammars`: store, list, read and delete.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use otolith_lexicon::decode_declared;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::GrammarForm;
use super::upload::Upload;
use super::{Name, Shared, Who, name_in};
use crate::engine::Engine;
use crate::error::Error;
use crate::grammars::{GrammarChoice, Grammars, LARGEST_GRAMMAR};
use crate::store::Owner;

type Stored = Result<(StatusCode, Json<Grammar>), Error>;

#[derive(Default, Serialize, ToSchema)]
pub(super) struct Grammar {
    name: String,
    bytes: usize,
    /// When it is read alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<String>,
    /// When it is stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    warnings: Option<Vec<String>>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct GrammarList {
    grammars: Vec<Grammar>,
}

/// List the stored grammars
#[utoipa::path(get, path = "/v1/grammars", operation_id = "listGrammars", responses((status = OK, body = GrammarList)))]
pub(super) async fn list(
    State(engine): Shared,
    Extension(caller): Who,
) -> Result<Json<GrammarList>, Error> {
    let entry = |(name, bytes)| Grammar { name, bytes: bytes as usize, ..Grammar::default() };
    let grammars = engine.store.grammars(&caller.owner).await?.into_iter().map(entry).collect();
    Ok(Json(GrammarList { grammars }))
}

/// Read a grammar's source
#[utoipa::path(get, path = "/v1/grammars/{name}", operation_id = "getGrammar",
    params(("name" = String, Path)), responses((status = OK, body = Grammar)))]
pub(super) async fn read(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<Json<Grammar>, Error> {
    let name = name_in(name)?;
    Grammars::check_name(&name)?;
    let text = engine.grammars.get(&caller.owner, &name).await?;
    let source = decode_declared(&text).map_err(|_| Error::Internal)?;
    Ok(Json(Grammar { name, bytes: text.len(), source: Some(source), warnings: None }))
}

/// Delete a grammar
#[utoipa::path(delete, path = "/v1/grammars/{name}", operation_id = "deleteGrammar",
    params(("name" = String, Path)), responses((status = NO_CONTENT)))]
pub(super) async fn delete(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
) -> Result<StatusCode, Error> {
    let name = name_in(name)?;
    Grammars::check_name(&name)?;
    engine.grammars.delete(&caller.owner, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Store a grammar under this name
#[utoipa::path(put, path = "/v1/grammars/{name}", operation_id = "putGrammar",
    params(("name" = String, Path), ("model" = Option<String>, Query, description = "Compile it for this model too")),
    request_body(content((String = "text/plain"), (GrammarForm = "multipart/form-data"))),
    responses((status = OK, body = Grammar, description = "Replaced"), (status = CREATED, body = Grammar)))]
pub(super) async fn put(
    State(engine): Shared,
    Extension(caller): Who,
    name: Name,
    request: Request,
) -> Stored {
    store(&engine, &caller.owner, Some(name_in(name)?), request).await
}

/// Store a grammar
#[utoipa::path(post, path = "/v1/grammars", operation_id = "postGrammar",
    params(("name" = String, Query), ("model" = Option<String>, Query, description = "Compile it for this model too")),
    request_body(content((String = "text/plain"), (GrammarForm = "multipart/form-data"))),
    responses((status = OK, body = Grammar, description = "Replaced"), (status = CREATED, body = Grammar)))]
pub(super) async fn post(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Stored {
    store(&engine, &caller.owner, None, request).await
}

/// With a `model`, the grammar is also compiled for it: its words are checked, and its first use is quick.
async fn store(engine: &Engine, owner: &Owner, name: Option<String>, request: Request) -> Stored {
    let (mut parameters, text) = Upload::read(request, LARGEST_GRAMMAR).await?.into_grammar();
    let (name, model) =
        (name.or_else(|| parameters.text("name")).unwrap_or_default(), parameters.text("model"));
    parameters.finish("name and model")?;
    Grammars::check_name(&name)?;
    let warnings = match model {
        Some(model) => {
            let (model, grammar) =
                (engine.model(owner, Some(&model)).await?, GrammarChoice::Text(text.clone()));
            engine.grammars.apply(owner, &model, &grammar, &[]).await?.warnings().to_vec()
        }
        None => engine.grammars.check(text.clone()).await?,
    };
    let status = if engine.grammars.put(owner, &name, &text).await? {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    };
    Ok((status, Json(Grammar { name, bytes: text.len(), source: None, warnings: Some(warnings) })))
}
