//! Reads the options and the content of a request: a query and a bare body, or a multipart form.

use std::collections::HashMap;
use std::convert::Infallible;
use std::str::FromStr;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::StreamExt;

use crate::error::{Error, excerpt};

const MOST_PARTS: usize = 32;
const LONGEST_TEXT_PART: usize = 1024;
/// A client that is still sending may never see the answer to a body that is too large. So up to this
/// many bytes past the limit are read and dropped first.
const DRAINED_BYTES: usize = 1 << 28;

/// Options by name. Empty values count as absent.
#[derive(Default)]
pub(super) struct Parameters(HashMap<String, String>);

impl Parameters {
    fn add(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let (name, value) = (
            name.trim().to_lowercase().replace('-', "_"),
            value.trim_start_matches('\u{feff}').trim(),
        );
        let name = match name.as_str() {
            "rate" => "sample_rate".to_owned(),
            "rule" => "rules".to_owned(),
            _ => name,
        };
        if !value.is_empty()
            && self.0.insert(name.clone(), value.to_owned()).is_some_and(|earlier| earlier != value)
        {
            return Err(Error::BadRequest(format!(
                "{:?} is given twice, with different values",
                excerpt(&name)
            )));
        }
        Ok(())
    }

    pub(super) fn text(&mut self, name: &str) -> Option<String> {
        self.0.remove(name)
    }

    pub(super) fn number<T: FromStr>(
        &mut self,
        name: &str,
        kind: &str,
    ) -> Result<Option<T>, Error> {
        let parse = |text: String| {
            text.parse().map_err(|_| {
                Error::BadRequest(format!("{name} is {:?}, but must be {kind}", excerpt(&text)))
            })
        };
        self.0.remove(name).map(parse).transpose()
    }

    pub(super) fn switch(&mut self, name: &str) -> Result<bool, Error> {
        match self.text(name).map(|text| text.to_lowercase()).as_deref() {
            None | Some("false" | "0" | "no" | "off") => Ok(false),
            Some("true" | "1" | "yes" | "on") => Ok(true),
            Some(text) => Err(Error::BadRequest(format!(
                "{name} is {:?}, but must be true or false",
                excerpt(text)
            ))),
        }
    }

    /// Fails if any is left that is not among the `known`.
    pub(super) fn finish(self, known: &str) -> Result<(), Error> {
        let unknown = |name: &String| {
            Error::BadRequest(format!(
                "there is no parameter {:?}; there are {known}",
                excerpt(name)
            ))
        };
        self.0.keys().min().map_or(Ok(()), |name| Err(unknown(name)))
    }
}

#[derive(Default)]
pub(super) struct Upload {
    pub(super) parameters: Parameters,
    /// The bare body, or the form's part named `audio` or `file`, or any other with a file name.
    pub(super) content: Option<Bytes>,
    /// The form's part named `grammar`, if it is a file or is long.
    pub(super) grammar: Option<Bytes>,
}

impl Upload {
    pub(super) async fn read(request: axum::extract::Request, limit: usize) -> Result<Self, Error> {
        let (head, body) = request.into_parts();
        let (body, mut upload) = (read_body(&head.headers, body, limit).await?, Self::default());
        for pair in head.uri.query().unwrap_or_default().split('&') {
            let pair = match pair.to_lowercase() {
                // A plus in a pattern is never a space, and a check that is only named is wanted.
                lower if lower.starts_with("pattern=") => pair.replace('+', "%2B"),
                lower if lower == "luhn" => lower + "=true",
                _ => pair.to_owned(),
            };
            for (name, value) in form_urlencoded::parse(pair.as_bytes()) {
                upload.parameters.add(&name, &value)?;
            }
        }
        let content_type =
            head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        match multer::parse_boundary(content_type.unwrap_or_default()) {
            Ok(boundary) => upload.read_form(body, boundary).await?,
            Err(_) => upload.content = Some(body),
        }
        Ok(upload)
    }

    async fn read_form(&mut self, body: Bytes, boundary: String) -> Result<(), Error> {
        let bad = |problem: &str| Error::BadRequest(format!("the multipart form {problem}"));
        let malformed = |_| bad("is cut off or malformed");
        let mut form = multer::Multipart::new(
            futures_util::stream::iter([Ok::<_, Infallible>(body)]),
            boundary,
        );
        for _ in 0..=MOST_PARTS {
            let Some(part) = form.next_field().await.map_err(malformed)? else { return Ok(()) };
            let name = part.name().unwrap_or_default().to_lowercase();
            let is_file = name == "audio" || name == "file" || part.file_name().is_some();
            let bytes = part.bytes().await.map_err(malformed)?;
            // A grammar's own lines must stay as they are, for the positions in its errors.
            let is_option = |text: &str| {
                !is_file
                    && text.len() <= LONGEST_TEXT_PART
                    && !(name == "grammar" && text.contains('\n'))
            };
            let (slot, kind) = match str::from_utf8(&bytes) {
                Ok(text) if is_option(text) => {
                    self.parameters.add(&name, text)?;
                    continue;
                }
                _ if name == "grammar" => (&mut self.grammar, "grammar"),
                _ if is_file => (&mut self.content, "file"),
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
        Err(bad(&format!("has more than {MOST_PARTS} parts")))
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
    let most_read = limit.saturating_add(DRAINED_BYTES);
    if stated > limit && (headers.contains_key(header::EXPECT) || stated > most_read) {
        return Err(Error::BodyTooLarge { limit });
    }
    let (mut chunks, mut bytes, mut length) = (body.into_data_stream(), Vec::new(), 0);
    while length <= most_read
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk
            .map_err(|_| Error::BadRequest(format!("the body broke off after {length} bytes")))?;
        length += chunk.len();
        if length.max(stated) <= limit {
            bytes.extend_from_slice(&chunk);
        }
    }
    if length > limit { Err(Error::BodyTooLarge { limit }) } else { Ok(bytes.into()) }
}
