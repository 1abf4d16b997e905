//! `/v1/jobs`: submit, read, wait, list, cancel and delete.

use axum::extract::{Request, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use otolith_lexicon::decode_text;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::{Paging, SpeakerJobForm};
use super::parameters::Parameters;
use super::upload::{Content, Part, Upload, read_request};
use super::{Name, Shared, Who, name_in};
use crate::error::Error;
use crate::jobs::{self, Input, Job, MOST_RECORDINGS, SpeakerRequest};

/// The first `audio` goes with the first `text`, and so on. With no `text` at all, none has a transcript.
fn pair(audio: Vec<Part>, texts: Vec<Part>) -> Result<Vec<Input>, Error> {
    if !texts.is_empty() && texts.len() != audio.len() {
        return Err(Error::BadRequest(format!(
            "audio and text must come in pairs, but there are {} of audio and {} of text: send an empty text where there is no transcript",
            audio.len(),
            texts.len()
        )));
    }
    let recording = |(index, part): (usize, Part)| {
        let length = texts.get(index).map_or(0, |text| text.bytes.len());
        jobs::check_text_length(index, part.file_name.as_deref().unwrap_or_default(), length)?;
        let text = texts.get(index).map(|text| decode_text(&text.bytes)).transpose();
        let text = text.map_err(|error| {
            Error::BadRequest(format!("the text of recording {index} cannot be read: {error}"))
        })?;
        Ok(Input::recording(
            &part.file_name.unwrap_or_default(),
            text.unwrap_or_default(),
            part.bytes,
        ))
    };
    audio.into_iter().enumerate().map(recording).collect()
}

pub(super) fn idempotency_key(request: &Request) -> Option<String> {
    request
        .headers()
        .get("idempotency-key")
        .map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned())
}

pub(super) fn accepted(job: Job) -> Response {
    (StatusCode::ACCEPTED, [(header::LOCATION, format!("/v1/jobs/{}", job.id))], Json(job))
        .into_response()
}

async fn read_submission(request: Request, limit: usize) -> Result<SpeakerRequest, Error> {
    let key = idempotency_key(&request);
    let (parameters, Content::Form(parts)) =
        read_request(request, limit, 2 * MOST_RECORDINGS + 32).await?
    else {
        return Err(Error::BadRequest(
            "send a multipart form: speaker, and then audio and text in pairs".into(),
        ));
    };
    let is = |part: &Part, name| part.name.trim_end_matches("[]") == name;
    let (audio, others): (Vec<_>, Vec<_>) =
        parts.into_iter().partition(|part| is(part, "audio") || is(part, "file"));
    let (texts, others): (Vec<_>, Vec<_>) = others.into_iter().partition(|part| is(part, "text"));
    // Some clients give every part a file name, and only a grammar can be a file here.
    let plain =
        |part: Part| Part { file_name: part.file_name.filter(|_| part.name == "grammar"), ..part };
    let mut upload = Upload::of_form(parameters, others.into_iter().map(plain).collect())?;
    let (grammar, mut parameters) = (upload.take_grammar()?, upload.parameters);
    key.iter().try_for_each(|key| parameters.add("idempotency_key", key))?;
    let request = SpeakerRequest {
        speaker: parameters.text("speaker").unwrap_or_default(),
        model: parameters.text("model"),
        key: parameters.text("idempotency_key"),
        grammar,
        weights: parameters.switch("weights")?,
        variances: parameters.switch("variances")?,
        encoding: parameters.text("encoding").map(|name| name.parse()).transpose()?,
        sample_rate: parameters.number("sample_rate", "a whole number of Hz")?,
        channels: parameters.number("channels", "a whole number")?,
        channel: parameters.number("channel", "a whole number from 1")?,
        recordings: pair(audio, texts)?,
    };
    parameters.finish("speaker, model, audio, text, grammar, weights, variances, idempotency_key, encoding, sample_rate, channels and channel")?;
    Ok(request)
}

/// Enrol a speaker, or add to their profile
#[utoipa::path(post, path = "/v1/jobs/speaker", operation_id = "submitSpeakerJob",
    params(("Idempotency-Key" = Option<String>, Header, description = "A retry with the same key gets the same job")),
    request_body(content = SpeakerJobForm, content_type = "multipart/form-data"),
    responses((status = ACCEPTED, body = Job, description = "The job is stored")))]
pub(super) async fn submit(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Response, Error> {
    let request = read_submission(request, engine.config.max_body_bytes).await?;
    engine.submit_speaker(&caller.owner, request).await.map(accepted)
}

/// Read a job, or wait for it
#[utoipa::path(get, path = "/v1/jobs/{id}", operation_id = "getJob",
    params(("id" = String, Path), ("wait" = Option<f64>, Query, minimum = 0, maximum = 300, description = "Seconds to wait for its end")),
    responses((status = OK, body = Job)))]
pub(super) async fn read(
    State(engine): Shared,
    Extension(caller): Who,
    id: Name,
    uri: Uri,
) -> Result<Json<Job>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let seconds = parameters.number("wait", "a number of seconds")?;
    parameters.finish("only wait")?;
    Ok(Json(engine.wait_for_job(&caller.owner, &name_in(id)?, seconds.unwrap_or(0.0)).await?))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Jobs {
    jobs: Vec<Job>,
    next_page_token: Option<String>,
}

/// List jobs, newest first
#[utoipa::path(get, path = "/v1/jobs", operation_id = "listJobs",
    params(("speaker" = Option<String>, Query), ("state" = Option<jobs::State>, Query), Paging),
    responses((status = OK, body = Jobs)))]
pub(super) async fn list(
    State(engine): Shared,
    Extension(caller): Who,
    uri: Uri,
) -> Result<Json<Jobs>, Error> {
    let mut parameters = Parameters::of_query(&uri)?;
    let state = parameters.text("state").as_deref().map(jobs::State::parse).transpose()?;
    let (speaker, request) = (parameters.text("speaker"), parameters.page()?);
    parameters.finish("speaker, state, page_size and page_token")?;
    let page = engine.jobs(&caller.owner, speaker, state, &request).await?;
    Ok(Json(Jobs { jobs: page.items, next_page_token: page.next_token }))
}

/// Cancel a job
#[utoipa::path(post, path = "/v1/jobs/{id}/cancel", operation_id = "cancelJob",
    params(("id" = String, Path)), responses((status = OK, body = Job)))]
pub(super) async fn cancel(
    State(engine): Shared,
    Extension(caller): Who,
    id: Name,
) -> Result<Json<Job>, Error> {
    Ok(Json(engine.cancel_job(&caller.owner, &name_in(id)?).await?))
}

/// Delete a job's record
///
/// An open job is cancelled and its record stays, so that whoever waits for it learns why.
#[utoipa::path(delete, path = "/v1/jobs/{id}", operation_id = "deleteJob", params(("id" = String, Path)),
    responses((status = OK, body = Job, description = "Cancelled"), (status = NO_CONTENT, description = "Deleted")))]
pub(super) async fn delete(
    State(engine): Shared,
    Extension(caller): Who,
    id: Name,
) -> Result<Response, Error> {
    let job = engine.job(&caller.owner, &name_in(id)?).await?;
    match job.finished_at {
        None => Ok(Json(engine.cancel_job(&caller.owner, &job.id).await?).into_response()),
        Some(_) => engine
            .delete_job(&caller.owner, &job.id)
            .await
            .map(|()| StatusCode::NO_CONTENT.into_response()),
    }
}
