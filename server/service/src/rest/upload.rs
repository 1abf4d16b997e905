//! Reads the options and the content of a request: a query and a bare body, or a multipart form.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::StreamExt;

use super::parameters::Parameters;
use crate::error::{Error, excerpt};
use crate::grammars::GrammarChoice;

pub(super) const MOST_PARTS: usize = 32;
const LONGEST_TEXT_PART: usize = 1024;

pub(super) struct Upload {
    pub(super) parameters: Parameters,
    /// The bare body, or the form's part named `audio` or `file`, or any other with a file name.
    pub(super) content: Option<Bytes>,
    /// The form's part named `grammar`, if it is a file or is long.
    pub(super) grammar: Option<Bytes>,
}

pub(super) struct Part {
    /// In lower case.
    pub(super) name: String,
    pub(super) file_name: Option<String>,
    pub(super) bytes: Bytes,
}

pub(super) enum Content {
    Bare(Bytes),
    Form(Vec<Part>),
}

fn bad(problem: &str) -> Error {
    Error::BadRequest(format!("the multipart form {problem}"))
}

/// The query's options and the body.
pub(super) async fn read_request(
    request: axum::extract::Request,
    limit: usize,
    most_parts: usize,
) -> Result<(Parameters, Content), Error> {
    let (head, body) = request.into_parts();
    let (body, parameters) =
        (read_body(&head.headers, body, limit).await?, Parameters::of_query(&head.uri)?);
    let content_type = head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let Ok(boundary) = multer::parse_boundary(content_type.unwrap_or_default()) else {
        return Ok((parameters, Content::Bare(body)));
    };
    let (malformed, mut parts) = (|_| bad("is cut off or malformed"), Vec::new());
    let mut form =
        multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
    while let Some(part) = form.next_field().await.map_err(malformed)? {
        if parts.len() == most_parts {
            return Err(bad(&format!("has more than {most_parts} parts")));
        }
        let (name, file_name) =
            (part.name().unwrap_or_default().to_lowercase(), part.file_name().map(str::to_owned));
        parts.push(Part { name, file_name, bytes: part.bytes().await.map_err(malformed)? });
    }
    Ok((parameters, Content::Form(parts)))
}

impl Upload {
    pub(super) async fn read(request: axum::extract::Request, limit: usize) -> Result<Self, Error> {
        match read_request(request, limit, MOST_PARTS).await? {
            (parameters, Content::Bare(body)) => {
                Ok(Self { parameters, content: Some(body), grammar: None })
            }
            (parameters, Content::Form(parts)) => Self::of_form(parameters, parts),
        }
    }

    pub(super) fn of_form(parameters: Parameters, parts: Vec<Part>) -> Result<Self, Error> {
        let mut upload = Self { parameters, content: None, grammar: None };
        for Part { name, file_name, bytes } in parts {
            let is_file = name == "audio" || name == "file" || file_name.is_some();
            // A grammar's own lines must stay as they are, for the positions in its errors.
            let is_option = |text: &str| {
                !is_file
                    && text.len() <= LONGEST_TEXT_PART
                    && !(name == "grammar" && text.contains('\n'))
            };
            let (slot, kind) = match str::from_utf8(&bytes) {
                Ok(text) if is_option(text) => {
                    upload.parameters.add(&name, text)?;
                    continue;
                }
                _ if name == "grammar" => (&mut upload.grammar, "grammar"),
                _ if is_file => (&mut upload.content, "file"),
                _ => {
                    return Err(bad(&format!(
                        "has a part {:?} that is not a short text: name the audio part audio",
                        excerpt(&name)
                    )));
                }
            };
            if slot.replace(bytes).is_some() {
                return Err(bad(&format!("has more than one {kind}")));
            }
        }
        Ok(upload)
    }

    /// Of a request whose content is a grammar's text.
    pub(super) fn into_grammar(self) -> (Parameters, Bytes) {
        let Self { mut parameters, content, grammar } = self;
        let text = grammar.or(content).or_else(|| parameters.text("grammar").map(Into::into));
        (parameters, text.unwrap_or_default())
    }

    /// From the form's part or the parameter.
    pub(super) fn take_grammar(&mut self) -> Result<Option<GrammarChoice>, Error> {
        match (self.grammar.take(), self.parameters.text("grammar")) {
            (Some(_), Some(_)) => Err(Error::BadRequest("there are two grammars".into())),
            (file, text) => Ok(file.map(GrammarChoice::Text).or(text.map(GrammarChoice::of))),
        }
    }
}

pub(super) async fn read_body(
    headers: &HeaderMap,
    body: Body,
    limit: usize,
) -> Result<Bytes, Error> {
    let stated = headers
        .get(header::CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse::<usize>().ok())
        .unwrap_or(0);
    if stated > limit {
        return Err(Error::BodyTooLarge { limit });
    }
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|error| match error.into_inner().downcast() {
            Ok(refusal) => *refusal,
            Err(_) => Error::BadRequest(format!("the body broke off after {} bytes", bytes.len())),
        })?;
        if bytes.len() + chunk.len() > limit {
            return Err(Error::BodyTooLarge { limit });
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes.into())
}
