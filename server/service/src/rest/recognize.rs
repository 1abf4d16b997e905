//! The routes that take a recording.

use axum::extract::{Request, State};
use axum::{Extension, Json};
use otolith_recognizer::Recognition;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::{AudioForm, File, Listening, Number, Words};
use super::upload::Upload;
use super::{Shared, Who};
use crate::engine::{self, Engine};
use crate::error::Error;
use crate::gate::Caller;
use crate::grammars::GrammarChoice;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Results {
    One(Box<Recognition>),
    /// With `channel=each`.
    EachChannel {
        channels: Vec<Recognition>,
    },
}

#[derive(Serialize, ToSchema)]
pub(super) struct Reply {
    #[serde(flatten)]
    results: Results,
    /// What was approximated or left out when the grammar was compiled.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// `own` names the parameters that are already in `request`.
async fn answer(
    engine: &Engine,
    caller: &Caller,
    request: engine::Request,
    own: &str,
    upload: Upload,
) -> Result<Json<Reply>, Error> {
    let request = upload.parameters.complete(request, own)?;
    let audio = upload
        .content
        .ok_or_else(|| Error::BadRequest("the multipart form has no part named audio".into()))?;
    let (mut channels, warnings) = engine.recognize(caller, &request, audio).await?;
    let results = match channels.pop_if(|only| only.channel.is_none()) {
        Some(only) => Results::One(only.into()),
        None => Results::EachChannel { channels },
    };
    Ok(Json(Reply { results, warnings }))
}

/// Recognise a recording
#[utoipa::path(post, path = "/v1/recognize", operation_id = "recognize", params(Listening, Words),
    request_body(content((File = "application/octet-stream"), (AudioForm = "multipart/form-data"))),
    responses((status = OK, body = Reply, description = "The answer, accepted or not")))]
pub(super) async fn words(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Json<Reply>, Error> {
    let mut upload = Upload::read(request, engine.config.max_body_bytes).await?;
    let (grammar, rules) = (upload.take_grammar()?, upload.parameters.rules());
    let request = engine::Request { grammar, rules, ..Default::default() };
    answer(&engine, &caller, request, "grammar, rules", upload).await
}

/// Recognise a number, said or keyed
#[utoipa::path(post, path = "/v1/digits", params(Listening, Number),
    request_body(content((File = "application/octet-stream"), (AudioForm = "multipart/form-data"))),
    responses((status = OK, body = Reply, description = "The answer, accepted or not")))]
pub(super) async fn digits(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Json<Reply>, Error> {
    let mut upload = Upload::read(request, engine.config.max_body_bytes).await?;
    let Upload { parameters, grammar: None, .. } = &mut upload else {
        return Err(Error::BadRequest("this route takes no grammar: use /v1/recognize".into()));
    };
    let rules = GrammarChoice::digits(
        parameters.text("length"),
        parameters.text("pattern"),
        parameters.switch("luhn")?.unwrap_or(false),
    )?;
    let request = engine::Request { grammar: Some(rules), ..Default::default() };
    answer(&engine, &caller, request, "length, pattern, luhn", upload).await
}
