//! The options of a request, from its query and its form.

use std::collections::HashMap;
use std::str::FromStr;

use axum::http::Uri;

use crate::engine::Request;
use crate::error::{Error, excerpt};
use crate::paging::PageRequest;

/// Options by name. Empty values count as absent.
#[derive(Clone, Default)]
pub(super) struct Parameters(HashMap<String, String>);

impl Parameters {
    pub(super) fn of_query(uri: &Uri) -> Result<Self, Error> {
        let mut parameters = Self::default();
        for pair in uri.query().unwrap_or_default().split('&') {
            let pair = match pair.to_lowercase() {
                // A plus in a pattern is never a space, and a check that is only named is wanted.
                lower if lower.starts_with("pattern=") => pair.replace('+', "%2B"),
                // Nor is one that begins a name, such as a telephone number.
                lower if lower.starts_with("speaker=+") => pair.replacen('+', "%2B", 1),
                lower if lower == "luhn" || lower == "digits" => lower + "=true",
                _ => pair.to_owned(),
            };
            for (name, value) in form_urlencoded::parse(pair.as_bytes()) {
                parameters.add(&name, &value)?;
            }
        }
        Ok(parameters)
    }

    pub(super) fn add(&mut self, name: &str, value: &str) -> Result<(), Error> {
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

    pub(super) fn switch(&mut self, name: &str) -> Result<Option<bool>, Error> {
        match self.text(name).map(|text| text.to_lowercase()).as_deref() {
            None => Ok(None),
            Some("false" | "0" | "no" | "off") => Ok(Some(false)),
            Some("true" | "1" | "yes" | "on") => Ok(Some(true)),
            Some(text) => Err(Error::BadRequest(format!(
                "{name} is {:?}, but must be true or false",
                excerpt(text)
            ))),
        }
    }

    pub(super) fn page(&mut self) -> Result<PageRequest, Error> {
        Ok(PageRequest {
            size: self.number("page_size", "a whole number")?,
            token: self.text("page_token"),
        })
    }

    pub(super) fn rules(&mut self) -> Vec<String> {
        let rules = self.text("rules").unwrap_or_default();
        rules.split([',', ' ']).filter(|name| !name.is_empty()).map(str::to_owned).collect()
    }

    /// Adds what every route that recognises takes. `own` names the parameters that are already in `request`.
    pub(super) fn complete(mut self, request: Request, own: &str) -> Result<Request, Error> {
        let request = Request {
            model: self.text("model"),
            speaker: self.text("speaker"),
            passes: self.number("passes", "1 or 2")?,
            nbest: self.number("nbest", "a whole number from 1 to 100")?,
            threshold: self.number("threshold", "a number from 0 to 1")?,
            encoding: self.text("encoding").map(|name| name.parse()).transpose()?,
            sample_rate: self.number("sample_rate", "a whole number of Hz")?,
            channels: self.number("channels", "a whole number")?,
            channel: self.text("channel").map(|text| text.parse()).transpose()?,
            ..request
        };
        self.finish(&format!(
            "model, {own}, speaker, passes, nbest, threshold, encoding, sample_rate, channels and channel"
        ))?;
        Ok(request)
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
