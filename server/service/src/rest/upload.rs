//! Reads the options and the audio of a request: a query and a bare body, or a multipart form.

use std::collections::HashMap;
use std::convert::Infallible;
use std::str::FromStr;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::StreamExt;

use crate::engine::Request;
use crate::error::{Error, excerpt};

const PARAMETERS: &str = "model, nbest, threshold, encoding, sample_rate and channels";
const MOST_PARTS: usize = 32;
const LONGEST_TEXT_PART: usize = 1024;
/// A client that is still sending may never see the answer to a body that is too large. So up to this
/// many bytes past the limit are read and dropped first.
const DRAINED_BYTES: usize = 1 << 28;

/// Options by name. Empty values count as absent.
#[derive(Default)]
struct Parameters(HashMap<String, String>);

impl Parameters {
    fn add(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let (name, value) = (
            name.trim().to_lowercase().replace('-', "_"),
            value.trim_start_matches('\u{feff}').trim(),
        );
        let name = if name == "rate" { "sample_rate".to_owned() } else { name };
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

    fn take<T: FromStr>(&mut self, name: &str, kind: &str) -> Result<Option<T>, Error> {
        let parse = |text: String| {
            text.parse().map_err(|_| {
                Error::BadRequest(format!("{name} is {:?}, but must be {kind}", excerpt(&text)))
            })
        };
        self.0.remove(name).map(parse).transpose()
    }

    fn into_request(mut self) -> Result<Request, Error> {
        let request = Request {
            model: self.0.remove("model"),
            nbest: self.take("nbest", "a whole number from 1 to 100")?,
            threshold: self.take("threshold", "a number from 0 to 1")?,
            encoding: self.0.remove("encoding").map(|name| name.parse()).transpose()?,
            sample_rate: self.take("sample_rate", "a whole number of Hz")?,
            channels: self.take("channels", "a whole number")?,
            endpoint_silence: None,
        };
        match self.0.keys().min() {
            Some(name) => Err(Error::BadRequest(format!(
                "there is no parameter {:?}; there are {PARAMETERS}",
                excerpt(name)
            ))),
            None => Ok(request),
        }
    }
}

pub(super) async fn read(
    request: axum::extract::Request,
    limit: usize,
) -> Result<(Request, Bytes), Error> {
    let (head, body) = request.into_parts();
    let mut audio = read_body(&head.headers, body, limit).await?;
    let mut parameters = Parameters::default();
    for (name, value) in form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes()) {
        parameters.add(&name, &value)?;
    }
    let content_type = head
        .headers
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    if let Ok(boundary) = multer::parse_boundary(content_type) {
        audio = read_form(audio, boundary, &mut parameters).await?;
    }
    Ok((parameters.into_request()?, audio))
}

async fn read_body(headers: &HeaderMap, body: Body, limit: usize) -> Result<Bytes, Error> {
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

/// The audio is the part named `audio` or `file`, or any with a file name. Other parts are options.
async fn read_form(
    body: Bytes,
    boundary: String,
    parameters: &mut Parameters,
) -> Result<Bytes, Error> {
    let bad = |problem: &str| Error::BadRequest(format!("the multipart form {problem}"));
    let malformed = |_| bad("is cut off or malformed");
    let mut form =
        multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut audio = None;
    for _ in 0..=MOST_PARTS {
        let Some(part) = form.next_field().await.map_err(malformed)? else {
            return audio.ok_or_else(|| bad("has no part named audio"));
        };
        let name = part.name().unwrap_or_default().to_lowercase();
        let is_audio = name == "audio" || name == "file" || part.file_name().is_some();
        let content = part.bytes().await.map_err(malformed)?;
        match str::from_utf8(&content) {
            _ if is_audio && audio.is_some() => return Err(bad("has more than one audio part")),
            _ if is_audio => audio = Some(content),
            Ok(text) if text.len() <= LONGEST_TEXT_PART => parameters.add(&name, text)?,
            _ => {
                return Err(bad(&format!(
                    "has a part {:?} that is not a short text: name the audio part audio",
                    excerpt(&name)
                )));
            }
        }
    }
    Err(bad(&format!("has more than {MOST_PARTS} parts")))
}
