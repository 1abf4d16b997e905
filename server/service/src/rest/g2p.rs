//! `/v1/g2p`: the pronunciation of a text in a built-in language.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use otolith_lexicon::{G2p, decode_text};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::Shared;
use super::upload::read_body;
use crate::engine::Engine;
use crate::error::{Error, excerpt};

const MOST_BYTES: usize = 1 << 16;

#[derive(Default, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
#[schema(as = Pronounce)]
#[serde(deny_unknown_fields)]
struct Fields {
    /// An ISO 639-1 code.
    #[param(example = "yo")]
    lang: Option<String>,
    text: Option<String>,
}

/// Pronounce a text
#[utoipa::path(get, path = "/v1/g2p", operation_id = "pronounce", params(Fields),
    responses((status = OK, body = Object, description = "The words with their phones")))]
pub(super) async fn of_query(State(engine): Shared, request: Request) -> Result<Response, Error> {
    answer(&engine, request).await
}

/// Pronounce the text in the body
#[utoipa::path(post, path = "/v1/g2p", operation_id = "pronounceBody", params(Fields),
    request_body(content((Fields = "application/json"), (String = "text/plain"))),
    responses((status = OK, body = Object, description = "The words with their phones")))]
pub(super) async fn of_body(State(engine): Shared, request: Request) -> Result<Response, Error> {
    answer(&engine, request).await
}

async fn answer(engine: &Engine, request: Request) -> Result<Response, Error> {
    let Fields { lang, text } = read(request).await?;
    let lang = lang.ok_or_else(|| {
        let codes = G2p::codes().collect::<Vec<_>>().join(", ");
        Error::BadRequest(format!("lang is missing; the codes are {codes}"))
    })?;
    let text = text.ok_or_else(|| {
        Error::BadRequest("there is no text: send it as text= or as the body of a POST".into())
    })?;
    let work = engine.uploads.run(move || {
        let g2p = G2p::builtin(&lang).map_err(|error| Error::BadRequest(error.to_string()))?;
        Ok(Json(g2p.transcribe(&text)).into_response())
    });
    work.await
}

/// `curl -d` calls any body a form, so one of that type is judged by how it starts.
async fn read(request: Request) -> Result<Fields, Error> {
    let (head, body) = request.into_parts();
    let body = decode_text(&read_body(&head.headers, body, MOST_BYTES).await?)
        .map_err(|error| Error::BadRequest(format!("in the body, {error}")))?;
    let content_type = head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let says = |kind| content_type.is_some_and(|value| value.to_ascii_lowercase().contains(kind));
    let mut fields = Fields::default();
    if says("multipart/") {
        return Err(Error::BadRequest("send the text itself or JSON, not a multipart form".into()));
    } else if says("json") || says("urlencoded") && body.trim_start().starts_with('{') {
        fields = serde_json::from_str(&body).map_err(|error| {
            Error::BadRequest(format!(
                "the body must be JSON with the strings lang and text: see line {}, column {}",
                error.line(),
                error.column()
            ))
        })?;
    } else if says("urlencoded") && (body.starts_with("lang=") || body.starts_with("text=")) {
        fields.add_query(&body)?;
    } else if !body.is_empty() {
        fields.text = Some(body);
    }
    fields.add_query(head.uri.query().unwrap_or_default())?;
    Ok(fields)
}

impl Fields {
    fn add_query(&mut self, query: &str) -> Result<(), Error> {
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            let field = match &*name.to_lowercase() {
                "lang" => &mut self.lang,
                "text" => &mut self.text,
                other => {
                    return Err(Error::BadRequest(format!(
                        "there is no parameter {:?}; there are lang and text",
                        excerpt(other)
                    )));
                }
            };
            if field.replace(value.to_string()).is_some_and(|earlier| earlier != value) {
                return Err(Error::BadRequest(format!(
                    "{name:?} is given twice, with different values"
                )));
            }
        }
        Ok(())
    }
}
