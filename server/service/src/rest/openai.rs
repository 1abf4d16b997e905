//! `/v1/audio/transcriptions`, as OpenAI's clients call it.

use std::io::Write;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use otolith_recognizer::authoring::{Hint, Hinted, cues, srt, vtt};
use otolith_recognizer::{Recognition, Word};
use serde_json::{Value, json};

use super::openapi::TranscriptionForm;
use super::upload::{Content, MOST_PARTS, Part, Upload, read_request};
use super::{Shared, Who};
use crate::engine;
use crate::error::{Error, Problem, excerpt};
use crate::grammars::{GrammarChoice, MOST_HINTS, check_hints};
use crate::refusal::must_withhold;

/// These parameters tune Whisper and its like, and are accepted and ignored. The first three are OpenAI's, and the rest
/// come from compatible servers.
const PASSED_OVER: &[&str] = &[
    "prompt",
    "temperature",
    "chunking_strategy",
    "audio_ctx",
    "batch_size",
    "beam_size",
    "best_of",
    "chunk_length",
    "compression_ratio_threshold",
    "condition_on_previous_text",
    "entropy_thold",
    "frequency_penalty",
    "initial_prompt",
    "length_penalty",
    "log_prob_threshold",
    "logprob_thold",
    "logprob_threshold",
    "max_completion_tokens",
    "max_context",
    "min_p",
    "no_speech_thold",
    "no_speech_threshold",
    "patience",
    "presence_penalty",
    "repetition_penalty",
    "seed",
    "service_tier",
    "stream_include_usage",
    "suppress_blank",
    "suppress_nst",
    "suppress_tokens",
    "temperature_inc",
    "top_k",
    "top_p",
    "user",
    "vad",
    "vad_filter",
    "vad_parameters",
    "without_timestamps",
    "word_timestamps",
];
/// Whisper's sizes, by which other servers name their models.
const SIZES: [&str; 7] = ["tiny", "base", "small", "medium", "large", "turbo", "distil"];
/// The most bytes in one part of a list.
const LONGEST_LIST: usize = 1 << 20;
const LACKED: [&str; 3] = ["include", "known_speaker_names", "known_speaker_references"];

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Json,
    Text,
    Verbose { words: bool, segments: bool },
    Srt,
    Vtt,
    Events,
}

/// Without the brackets of a list or an object.
fn stem(part: &Part) -> &str {
    part.name.split('[').next().unwrap_or_default()
}

/// Takes the items of the lists that have these names. An item may be a part, or a part may hold a JSON array or commas.
fn take_list(parts: &mut Vec<Part>, names: &[&str]) -> Vec<String> {
    let items = |part: Part| {
        let text = String::from_utf8_lossy(&part.bytes);
        serde_json::from_str(&text)
            .unwrap_or_else(|_| Vec::from_iter(text.split(',').map(str::to_owned)))
    };
    let items = parts
        .extract_if(.., |part| part.bytes.len() <= LONGEST_LIST && names.contains(&stem(part)))
        .flat_map(items);
    items.map(|item| item.trim().to_owned()).filter(|item| !item.is_empty()).collect()
}

/// Whether a model's name is one of OpenAI's or Whisper's.
fn is_their_model(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("whisper")
        || name.starts_with("gpt-")
        || name.split(['-', '.']).next().is_some_and(|it| SIZES.contains(&it))
}

/// A list comes as a part for each item, and becomes a phrase on each line.
fn with_one_grammar(parts: Vec<Part>) -> Vec<Part> {
    let (phrases, mut parts): (Vec<_>, Vec<_>) =
        parts.into_iter().partition(|part| part.name == "grammar[]");
    if !phrases.is_empty() {
        let lines = Vec::from_iter(phrases.iter().flat_map(|it| [&it.bytes[..], b"\n"])).concat();
        parts.push(Part { name: "grammar".into(), file_name: None, bytes: lines.into() });
    }
    parts
}

fn format(
    name: Option<String>,
    granularities: &[Part],
    is_streamed: bool,
) -> Result<Format, Error> {
    let bad = |problem: String| Err(Error::BadRequest(problem));
    let asked = Vec::from_iter(
        granularities.iter().map(|it| String::from_utf8_lossy(&it.bytes).trim().to_lowercase()),
    );
    if let Some(other) = asked.iter().find(|it| *it != "word" && *it != "segment") {
        return bad(format!(
            "timestamp_granularities has {:?}, but takes word and segment",
            excerpt(other)
        ));
    }
    let has = |kind| asked.iter().any(|it| it == kind);
    match name.map(|it| it.to_lowercase()).as_deref().unwrap_or("json") {
        "json" | "text" if is_streamed => Ok(Format::Events),
        "json" => Ok(Format::Json),
        "text" => Ok(Format::Text),
        "verbose_json" | "srt" | "vtt" if is_streamed => {
            bad("stream needs the response_format json or text".into())
        }
        "verbose_json" => {
            Ok(Format::Verbose { words: has("word"), segments: has("segment") || !has("word") })
        }
        "srt" => Ok(Format::Srt),
        "vtt" => Ok(Format::Vtt),
        other => bad(format!(
            "response_format is {:?}, but must be json, text, verbose_json, srt or vtt",
            excerpt(other)
        )),
    }
}

fn segment((id, words): (usize, &[Word])) -> Value {
    let text = String::from_iter(words.iter().flat_map(|it| [" ", &it.word]));
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    let packed =
        packer.write_all(text.as_bytes()).and_then(|()| packer.finish()).unwrap_or_default();
    let log_chances = words.iter().map(|it| f64::from(it.confidence).max(1e-6).ln());
    json!({
        "id": id,
        "seek": 0,
        "start": words[0].start,
        "end": words[words.len() - 1].end,
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": log_chances.sum::<f64>() / words.len() as f64,
        "compression_ratio": text.len() as f64 / packed.len().max(1) as f64,
        "no_speech_prob": 0.0,
        "text": text,
    })
}

fn reply(
    format: Format,
    language: &str,
    Recognition { text, words, end, .. }: Recognition,
) -> Response {
    let typed = |kind, body: String| ([(header::CONTENT_TYPE, kind)], body).into_response();
    match format {
        Format::Json => Json(json!({"text": text})).into_response(),
        Format::Text => (text + "\n").into_response(),
        Format::Srt => srt(&words).into_response(),
        Format::Vtt => typed("text/vtt; charset=utf-8", vtt(&words)),
        Format::Events => {
            let delta = json!({"type": "transcript.text.delta", "delta": text});
            let done = json!({"type": "transcript.text.done", "text": text});
            typed("text/event-stream", format!("data: {delta}\n\ndata: {done}\n\ndata: [DONE]\n\n"))
        }
        Format::Verbose { words: has_words, segments: has_segments } => {
            let mut body =
                json!({"task": "transcribe", "language": language, "duration": end, "text": text});
            if has_words {
                let word = |it: &Word| json!({"word": it.word, "start": it.start, "end": it.end});
                body["words"] = words.iter().map(word).collect();
            }
            if has_segments {
                body["segments"] = cues(&words).into_iter().enumerate().map(segment).collect();
            }
            Json(body).into_response()
        }
    }
}

/// Transcribe a recording, as OpenAI's API does
#[utoipa::path(post, path = "/v1/audio/transcriptions", operation_id = "createTranscription",
    request_body(content((TranscriptionForm = "multipart/form-data"))),
    responses((status = OK, description = "In the response_format", content(
        (Object = "application/json"), (String = "text/plain"), (String = "text/vtt"), (String = "text/event-stream")))))]
pub(super) async fn transcribe(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Response, Error> {
    let no_file =
        || Error::BadRequest("send a multipart form with the audio as its part file".into());
    let (parameters, Content::Form(mut parts)) =
        read_request(request, engine.config.max_body_bytes, MOST_PARTS + MOST_HINTS).await?
    else {
        return Err(no_file());
    };
    if let Some(name) = parts.iter().map(stem).find(|name| LACKED.contains(name)) {
        return Err(Error::Lacks(name.into()));
    }
    parts.retain(|part| !PASSED_OVER.contains(&stem(part)));
    let (languages, keywords) =
        (take_list(&mut parts, &["languages"]), take_list(&mut parts, &["keywords", "hotwords"]));
    check_hints(keywords.iter().map(String::as_str))?;
    let hints =
        Vec::from_iter(keywords.into_iter().map(|it| Hint { what: Hinted::Phrase(it), boost: 0 }));
    let (granularities, parts): (Vec<_>, _) =
        parts.into_iter().partition(|part| stem(part) == "timestamp_granularities");
    let mut upload = Upload::of_form(parameters, with_one_grammar(parts))?;
    let (grammar, Upload { mut parameters, content, .. }) = (upload.take_grammar()?, upload);
    let is_streamed = parameters.switch("stream")?.unwrap_or(false);
    let format = format(parameters.text("response_format"), &granularities, is_streamed)?;
    let grammar = grammar.or((!hints.is_empty()).then_some(GrammarChoice::Hints(hints)));
    let mut languages = parameters
        .text("language")
        .into_iter()
        .chain(languages)
        .filter(|it| !it.eq_ignore_ascii_case("auto"))
        .take(MOST_PARTS);
    let (rules, language) = (parameters.rules(), languages.next());
    let mut request = parameters.complete(
        engine::Request { grammar, rules, language, ..Default::default() },
        "language, languages, keywords, response_format, timestamp_granularities, stream, grammar, rules",
    )?;
    request.check_one_channel()?;
    request.is_model_optional = request.model.as_deref().is_some_and(is_their_model);
    // Of several languages, the first that has a model is taken.
    let served = loop {
        match (engine.model_for(&caller.owner, &request).await, languages.next()) {
            (Err(Error::UnknownLanguage { .. }), Some(next)) => request.language = Some(next),
            (served, _) => break served?,
        }
    };
    let (mut results, _) =
        engine.recognize(&caller, &request, content.ok_or_else(no_file)?).await?;
    let mut recognition = results.pop().ok_or(Error::Internal)?;
    if must_withhold(&recognition, request.threshold.is_some()) {
        (recognition.text, recognition.words) = Default::default();
    }
    Ok(reply(
        format,
        served.language().or(request.language.as_deref()).unwrap_or_default(),
        recognition,
    ))
}

/// Gives this route's errors, those of the gate too, the member that OpenAI's clients read.
pub(crate) async fn with_their_errors(request: Request, next: Next) -> Response {
    // A client with a wrong base URL, or one that asks for a translation, must learn why too.
    let is_theirs = request.uri().path().contains("/audio/");
    let mut response = next.run(request).await;
    if is_theirs && let Some(problem) = response.extensions_mut().remove::<Problem>() {
        let kind = if problem.status < 500 { "invalid_request_error" } else { "server_error" };
        let mut body = json!(problem);
        let code = body["title"].as_str().map(|title| title.replace(' ', "_"));
        body["error"] =
            json!({"message": body["detail"], "type": kind, "param": null, "code": code});
        response.headers_mut().remove(header::CONTENT_LENGTH);
        *response.body_mut() = Body::from(body.to_string());
    }
    response
}
