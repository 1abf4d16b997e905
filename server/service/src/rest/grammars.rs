//! `/v1/grammars`: store, list, read and delete.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use otolith_lexicon::decode_text;
use serde_json::{Value, json};

use super::upload::Upload;
use super::{Name, Shared, name_in};
use crate::engine::Engine;
use crate::error::Error;
use crate::grammars::{GrammarChoice, Grammars, LARGEST_GRAMMAR};

type Stored = Result<(StatusCode, Json<Value>), Error>;

pub(super) async fn list(State(engine): Shared) -> Result<Json<Value>, Error> {
    let entry = |(name, bytes)| json!({ "name": name, "bytes": bytes });
    Ok(Json(
        json!({ "grammars": Vec::from_iter(engine.store.grammars().await?.into_iter().map(entry)) }),
    ))
}

pub(super) async fn read(State(engine): Shared, name: Name) -> Result<Json<Value>, Error> {
    let name = name_in(name)?;
    Grammars::check_name(&name)?;
    let text = engine.grammars.get(&name).await?;
    // The only other encoding that a stored grammar can have is Latin-1.
    let source =
        decode_text(&text).unwrap_or_else(|_| text.iter().copied().map(char::from).collect());
    Ok(Json(json!({ "name": name, "bytes": text.len(), "source": source })))
}

pub(super) async fn delete(State(engine): Shared, name: Name) -> Result<StatusCode, Error> {
    let name = name_in(name)?;
    Grammars::check_name(&name)?;
    engine.grammars.delete(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn put(State(engine): Shared, name: Name, request: Request) -> Stored {
    store(&engine, Some(name_in(name)?), request).await
}

pub(super) async fn post(State(engine): Shared, request: Request) -> Stored {
    store(&engine, None, request).await
}

/// With a `model`, the grammar is also compiled for it: its words are checked, and its first use is quick.
async fn store(engine: &Engine, name: Option<String>, request: Request) -> Stored {
    let Upload { mut parameters, content, grammar } =
        Upload::read(request, LARGEST_GRAMMAR).await?;
    let text = grammar
        .or(content)
        .or_else(|| parameters.text("grammar").map(Into::into))
        .unwrap_or_default();
    let (name, model) =
        (name.or_else(|| parameters.text("name")).unwrap_or_default(), parameters.text("model"));
    parameters.finish("name and model")?;
    Grammars::check_name(&name)?;
    let warnings = match model {
        Some(model) => {
            let (model, grammar) =
                (engine.registry.get(Some(&model))?, GrammarChoice::Text(text.clone()));
            engine.grammars.apply(model, &grammar, &[]).await?.warnings().to_vec()
        }
        None => engine.grammars.check(text.clone()).await?,
    };
    let status =
        if engine.grammars.put(&name, &text).await? { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(json!({ "name": name, "bytes": text.len(), "warnings": warnings }))))
}
