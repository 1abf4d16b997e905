//! `/v1/jobs/language`.

use axum::Extension;
use axum::extract::{Request, State};
use axum::response::Response;

use super::jobs::{accepted, idempotency_key};
use super::openapi::LanguageJobForm;
use super::upload::{Content, Part, Upload, read_request};
use super::{Shared, Who};
use crate::archive::MOST_FILES;
use crate::error::{Error, excerpt};
use crate::jobs::{Job, LanguageRequest};

const KNOWN: &str = "lang, model, replace, entropy, until, idempotency_key, archive, text, rules, answers and audio";

/// The options and the files of a form. A bare body is an archive.
async fn read_submission(request: Request, limit: usize) -> Result<LanguageRequest, Error> {
    let (key, mut all, mut options) =
        (idempotency_key(&request), LanguageRequest::default(), Vec::new());
    let (parameters, content) = read_request(request, limit, MOST_FILES).await?;
    let parts = match content {
        Content::Form(parts) => parts,
        Content::Bare(bytes) => vec![Part { name: "archive".into(), file_name: None, bytes }],
    };
    for Part { name, file_name, bytes } in parts {
        let slot = match name.trim_end_matches("[]") {
            "archive" | "file" => &mut all.archive,
            "text" => &mut all.text,
            "rules" => &mut all.rules,
            "answers" => {
                all.answers.push(bytes);
                continue;
            }
            "audio" => {
                all.audio.push((file_name.unwrap_or_default(), bytes));
                continue;
            }
            _ if file_name.is_some() && !KNOWN.split([',', ' ']).any(|it| it == name) => {
                return Err(Error::BadRequest(format!(
                    "there is no part {:?}: this takes {KNOWN}",
                    excerpt(&name)
                )));
            }
            _ => {
                options.push(Part { name, file_name: None, bytes });
                continue;
            }
        };
        if !std::mem::replace(slot, bytes).is_empty() {
            return Err(Error::BadRequest(format!("the multipart form has more than one {name}")));
        }
    }
    let mut parameters = Upload::of_form(parameters, options)?.parameters;
    key.iter().try_for_each(|key| parameters.add("idempotency_key", key))?;
    let request = LanguageRequest {
        lang: parameters.text("lang"),
        model: parameters.text("model"),
        replaces: parameters.switch("replace")?.unwrap_or(false),
        entropy: parameters.number("entropy", "a number of bits")?,
        until: parameters.text("until"),
        key: parameters.text("idempotency_key"),
        ..all
    };
    parameters.finish(KNOWN).map(|()| request)
}

/// Make a model for a new language
#[utoipa::path(post, path = "/v1/jobs/language", operation_id = "submitLanguageJob",
    params(("Idempotency-Key" = Option<String>, Header, description = "A retry with the same key gets the same job")),
    request_body(content = LanguageJobForm, content_type = "multipart/form-data"),
    responses((status = ACCEPTED, body = Job, description = "The job is stored")))]
pub(super) async fn submit(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Response, Error> {
    let request = read_submission(request, engine.config.max_body_bytes).await?;
    engine.submit_language(&caller.owner, request).await.map(accepted)
}
