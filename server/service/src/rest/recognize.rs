//! The routes that take a recording.

use axum::Json;
use axum::extract::{Request, State};
use bytes::Bytes;
use otolith_recognizer::Recognition;
use serde::Serialize;

use super::Shared;
use super::parameters::Parameters;
use super::upload::Upload;
use crate::engine::{self, Engine, log_refusal};
use crate::error::Error;
use crate::grammars::GrammarChoice;

#[derive(Serialize)]
pub(super) struct Reply {
    #[serde(flatten)]
    recognition: Recognition,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// Adds what both routes take. `own` names the parameters that are already in `request`.
fn complete(
    request: engine::Request,
    own: &str,
    mut parameters: Parameters,
    audio: Option<Bytes>,
) -> Result<(engine::Request, Bytes), Error> {
    let request = engine::Request {
        model: parameters.text("model"),
        speaker: parameters.text("speaker"),
        passes: parameters.number("passes", "1 or 2")?,
        nbest: parameters.number("nbest", "a whole number from 1 to 100")?,
        threshold: parameters.number("threshold", "a number from 0 to 1")?,
        encoding: parameters.text("encoding").map(|name| name.parse()).transpose()?,
        sample_rate: parameters.number("sample_rate", "a whole number of Hz")?,
        channels: parameters.number("channels", "a whole number")?,
        ..request
    };
    parameters.finish(&format!(
        "model, {own}, speaker, passes, nbest, threshold, encoding, sample_rate and channels"
    ))?;
    let audio = audio
        .ok_or_else(|| Error::BadRequest("the multipart form has no part named audio".into()))?;
    Ok((request, audio))
}

fn for_words(mut upload: Upload) -> Result<(engine::Request, Bytes), Error> {
    let rules = upload.parameters.text("rules").unwrap_or_default();
    let request = engine::Request {
        grammar: upload.take_grammar()?,
        rules: rules.split([',', ' ']).filter(|name| !name.is_empty()).map(str::to_owned).collect(),
        ..Default::default()
    };
    complete(request, "grammar, rules", upload.parameters, upload.content)
}

fn for_digits(
    Upload { mut parameters, content, grammar }: Upload,
) -> Result<(engine::Request, Bytes), Error> {
    if grammar.is_some() {
        return Err(Error::BadRequest("this route takes no grammar: use /v1/recognize".into()));
    }
    let rules = GrammarChoice::digits(
        parameters.text("length"),
        parameters.text("pattern"),
        parameters.switch("luhn")?.unwrap_or(false),
    )?;
    let request = engine::Request { grammar: Some(rules), ..Default::default() };
    complete(request, "length, pattern, luhn", parameters, content)
}

async fn answer(
    engine: &Engine,
    request: Request,
    read: fn(Upload) -> Result<(engine::Request, Bytes), Error>,
) -> Result<Json<Reply>, Error> {
    let upload = Upload::read(request, engine.config.max_body_bytes).await;
    let (request, audio) = upload.and_then(read).inspect_err(log_refusal)?;
    let (recognition, warnings) = engine.recognize(&request, audio).await?;
    Ok(Json(Reply { recognition, warnings }))
}

pub(super) async fn words(State(engine): Shared, request: Request) -> Result<Json<Reply>, Error> {
    answer(&engine, request, for_words).await
}

pub(super) async fn digits(State(engine): Shared, request: Request) -> Result<Json<Reply>, Error> {
    answer(&engine, request, for_digits).await
}
