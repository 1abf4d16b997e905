//! What a Vosk client asks for, in its URL and in its config messages.

use otolith_recognizer::MAX_NBEST;
use serde_json::Value;

use super::super::parameters::Parameters;
use super::super::stream;
use super::replies::{Style, UNKNOWN};
use crate::engine::Request;
use crate::error::Error;
use crate::grammars::GrammarChoice;

const USUAL_RATE: u32 = 8000;

/// The keys of a config that a call cannot change.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Search {
    model: Option<String>,
    sample_rate: Option<u32>,
    alternatives: usize,
    phrases: Vec<String>,
}

pub(super) struct Config {
    query: Parameters,
    pub(super) search: Search,
    pub(super) has_words: bool,
}

/// As Python has it, but for a text that spells false.
fn is_truthy(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(value) => *value,
        Value::Number(number) => number.as_f64() != Some(0.0),
        Value::String(text) => !["", "0", "false"].contains(&text.trim().to_lowercase().as_str()),
        Value::Array(items) => !items.is_empty(),
        Value::Object(fields) => !fields.is_empty(),
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

/// A list, or the JSON of one in a string, as Vosk's library takes it.
fn phrases(list: &Value) -> Option<Vec<String>> {
    match list {
        Value::Null => Some(Vec::new()),
        Value::String(text) => serde_json::from_str(text).ok(),
        _ => serde_json::from_value(list.clone()).ok(),
    }
}

impl Config {
    pub(super) fn new(model: Option<String>, mut query: Parameters) -> Self {
        // The gate has read it.
        query.text("key");
        Self { query, search: Search { model, ..Search::default() }, has_words: true }
    }

    /// Unknown keys are passed over, as Vosk does.
    pub(super) fn update(&mut self, config: &Value) -> Result<(), Error> {
        let must = |rule: &str| Error::BadRequest(rule.to_owned());
        for (name, value) in config.as_object().ok_or_else(|| must("config must be an object"))? {
            match name.to_lowercase().replace(['_', '-'], "").as_str() {
                "words" => self.has_words = is_truthy(value),
                "phraselist" => {
                    self.search.phrases = phrases(value)
                        .ok_or_else(|| must("phrase_list must be a list of strings"))?
                }
                _ if value.is_null() => {}
                "model" => {
                    let name =
                        value.as_str().ok_or_else(|| must("model must name a served model"))?;
                    self.search.model = Some(name.trim().to_owned()).filter(|it| !it.is_empty());
                }
                "samplerate" => {
                    let rate = number(value).ok_or_else(|| must("sample_rate must be a number"))?;
                    self.search.sample_rate = Some(rate.round() as u32);
                }
                "maxalternatives" => {
                    let count =
                        number(value).ok_or_else(|| must("max_alternatives must be a number"))?;
                    self.search.alternatives = (count as usize).min(MAX_NBEST);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A config wins over the URL.
    pub(super) fn request(&self) -> Result<Request, Error> {
        let (mut request, search) = (stream::request(self.query.clone())?, self.search.clone());
        request.check_one_channel()?;
        let mut phrases = search.phrases;
        phrases.retain(|phrase| phrase != UNKNOWN);
        if !phrases.is_empty() {
            (request.grammar, request.rules) = (Some(GrammarChoice::Phrases(phrases)), Vec::new());
        }
        Ok(Request {
            model: search.model.or(request.model),
            sample_rate: search.sample_rate.or(request.sample_rate).or(Some(USUAL_RATE)),
            nbest: Some(search.alternatives.max(1)),
            ..request
        })
    }

    pub(super) fn style(&self) -> Style {
        Style {
            has_words: self.has_words,
            has_alternatives: self.search.alternatives > 0,
            has_threshold: self.query.clone().text("threshold").is_some(),
        }
    }
}
