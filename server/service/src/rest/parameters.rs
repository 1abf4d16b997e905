//! The options of a request, from its query and its form.

use std::collections::HashMap;
use std::str::FromStr;

use axum::http::Uri;

use crate::error::{Error, excerpt};
use crate::paging::PageRequest;

/// Options by name. Empty values count as absent.
#[derive(Default)]
pub(super) struct Parameters(HashMap<String, String>);

impl Parameters {
    pub(super) fn of_query(uri: &Uri) -> Result<Self, Error> {
        let mut parameters = Self::default();
        for pair in uri.query().unwrap_or_default().split('&') {
            let pair = match pair.to_lowercase() {
                // A plus in a pattern is never a space, and a check that is only named is wanted.
                lower if lower.starts_with("pattern=") => pair.replace('+', "%2B"),
                lower if lower == "luhn" => lower + "=true",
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
