//! The OpenAPI document: what all routes share, and the inputs that several have.
//!
//! Requests are read more leniently than a derived parser would, so these types only describe.
#![allow(dead_code, reason = "the fields are read by the derived descriptions")]

use std::sync::Arc;

use axum::http::header;
use axum::routing::{MethodRouter, get};
use bytes::Bytes;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoParams, OpenApi, ToSchema};

use crate::engine::Engine;
use crate::error::Problem;

#[derive(OpenApi)]
#[openapi(
    info(title = "Otolith", description = "Speech recognition. A key is needed only if the server has any."),
    components(schemas(Problem, Encoding)),
    security((), ("key" = []))
)]
struct Frame;

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub(super) struct File(Vec<u8>);

#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
enum Encoding {
    Pcm16,
    Mulaw,
    Alaw,
    Float32,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Listening {
    /// By default, the server's default.
    #[param(example = "en")]
    model: Option<String>,
    /// An enrolled speaker, whose profile is used.
    speaker: Option<String>,
    /// With 2, the search adapts to the speaker as it hears them.
    #[param(minimum = 1, maximum = 2)]
    passes: Option<u32>,
    /// The most alternatives, the best included.
    #[param(minimum = 1, maximum = 100)]
    nbest: Option<u32>,
    /// The least confidence of an accepted answer.
    #[param(minimum = 0, maximum = 1)]
    threshold: Option<f32>,
    /// Of audio with no header.
    encoding: Option<Encoding>,
    /// Of audio with no header, in Hz.
    #[param(minimum = 8000, maximum = 192000)]
    sample_rate: Option<u32>,
    /// Of audio with no header.
    #[param(minimum = 1)]
    channels: Option<u32>,
    /// The channel to recognise, counted from 1, or `each`. By default, the one that has the voice.
    #[param(pattern = "^([1-9][0-9]*|each)$")]
    channel: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Words {
    /// `digits`, `digits:N`, the name of a stored grammar, or the text of one.
    #[param(example = "digits")]
    grammar: Option<String>,
    /// The grammar's rules that may be spoken, with commas between.
    rules: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Number {
    /// A count of digits, or a range such as `7-11`.
    #[param(example = "7-11")]
    length: Option<String>,
    /// Such as `1?[2-9]XX[2-9]XXXXXX`.
    pattern: Option<String>,
    /// Whether the last digit is a Luhn check digit.
    luhn: Option<bool>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    #[param(minimum = 1, maximum = 1000, default = 100)]
    page_size: Option<u32>,
    /// The `next_page_token` of the page before.
    page_token: Option<String>,
}

/// The options of the query may be parts too.
#[derive(ToSchema)]
pub(super) struct AudioForm {
    audio: File,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum ResponseFormat {
    Json,
    Text,
    VerboseJson,
    Srt,
    Vtt,
}

/// The options of `/v1/recognize` may be parts too.
#[derive(ToSchema)]
pub(super) struct TranscriptionForm {
    file: File,
    /// A served model. One of OpenAI's names leaves the choice to `language`.
    #[schema(example = "whisper-1")]
    model: Option<String>,
    #[schema(example = "en")]
    language: Option<String>,
    response_format: Option<ResponseFormat>,
}

#[derive(ToSchema)]
pub(super) struct GrammarForm {
    grammar: File,
}

#[derive(ToSchema)]
pub(super) struct SpeakerJobForm {
    #[schema(min_length = 1, max_length = 200)]
    speaker: String,
    model: Option<String>,
    #[schema(min_items = 1, max_items = 1000)]
    audio: Vec<File>,
    /// None, or one for each recording. An empty one means that it has no transcript.
    text: Option<Vec<String>>,
    /// What recordings with no transcript may say.
    grammar: Option<String>,
    /// Whether the Gaussians' weights are adapted too.
    weights: Option<bool>,
    /// Whether their variances are.
    variances: Option<bool>,
    encoding: Option<Encoding>,
    sample_rate: Option<u32>,
    channels: Option<u32>,
}

#[derive(ToSchema)]
pub(super) struct LanguageJobForm {
    /// A built-in language's code. A file of rules takes its place.
    #[schema(example = "sw")]
    lang: Option<String>,
    /// The name of the new model. By default, `lang`.
    model: Option<String>,
    /// Whether it may take the place of one that an earlier job made.
    replace: Option<bool>,
    /// The most bits for each phone of a probabilistic transcript.
    #[schema(minimum = 0, maximum = 2)]
    entropy: Option<f64>,
    /// Where to stop: seed, map or end. By default end, or map if there is little speech.
    until: Option<String>,
    /// A ZIP or a tar with the recordings, and with any of the other files.
    archive: Option<File>,
    /// Any text in the language.
    text: Option<File>,
    /// Its spelling.
    rules: Option<File>,
    /// Listeners' answers, as CSV.
    answers: Option<Vec<File>>,
    /// Clips. Their files' names are their ids.
    audio: Option<Vec<File>>,
}

pub(super) fn route(paths: utoipa::openapi::OpenApi) -> MethodRouter<Arc<Engine>> {
    let mut document = Frame::openapi().merge_from(paths);
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("key", bearer);
    let problem = ResponseBuilder::new()
        .description("An error. After a 429 or a 503, Retry-After says when to try again.")
        .content("application/problem+json", Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    for path in document.paths.paths.values_mut() {
        for operation in
            [&mut path.get, &mut path.put, &mut path.post, &mut path.delete].into_iter().flatten()
        {
            for response in operation.responses.responses.values_mut() {
                if let RefOr::T(response) = response
                    && response.description.is_empty()
                {
                    response.description = "Success".into();
                }
            }
            operation.responses.responses.insert("default".into(), problem.clone().into());
        }
    }
    let text = Bytes::from(document.to_json().expect("it is plain data"));
    get(async move || ([(header::CONTENT_TYPE, "application/json")], text))
}
