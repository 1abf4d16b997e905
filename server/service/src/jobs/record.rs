//! What is kept of a job. The store holds `Settings`, `Role` and `Summary` as JSON, so they are part of its format.

use bytes::Bytes;
use otolith_recognizer::authoring::LeftOut;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::{Error, excerpt};
use crate::grammars::GrammarChoice;
use crate::store::Product;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum State {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl State {
    pub(crate) const ALL: [Self; 5] =
        [Self::Queued, Self::Running, Self::Succeeded, Self::Failed, Self::Cancelled];

    pub(crate) fn name(self) -> &'static str {
        ["queued", "running", "succeeded", "failed", "cancelled"][self as usize]
    }

    pub(crate) fn parse(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|state| state.name().eq_ignore_ascii_case(name)).ok_or_else(
            || {
                Error::BadRequest(format!(
                    "state is {:?}, but must be one of {}",
                    excerpt(name),
                    Self::ALL.map(Self::name).join(", ")
                ))
            },
        )
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Speaker,
    Language,
}

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        ["speaker", "language"][self as usize]
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Job {
    pub(crate) id: String,
    pub(crate) state: State,
    pub(crate) kind: String,
    pub(crate) speaker: String,
    pub(crate) model: String,
    pub(crate) progress: f64,
    pub(crate) tries: i64,
    pub(crate) created_at: Time,
    pub(crate) started_at: Option<Time>,
    pub(crate) finished_at: Option<Time>,
    pub(crate) reason: Option<String>,
    pub(crate) summary: Option<Summary>,
    #[serde(skip)]
    pub(crate) turn: i64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) weights: Option<bool>,
    pub(crate) variances: Option<bool>,
    pub(crate) encoding: Option<String>,
    pub(crate) sample_rate: Option<u32>,
    pub(crate) channels: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) channel: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lang: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) entropy: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    /// Either may be empty.
    Recording {
        name: String,
        text: String,
    },
    Grammar,
    /// The content is the name of a grammar that is built in.
    BuiltinGrammar,
    /// Of a language's files.
    Archive,
    /// One more of them, and its path among them.
    File(String),
    /// An archive of work that an earlier try finished.
    Checkpoint,
}

#[derive(Clone)]
pub(crate) struct Input {
    pub(crate) role: Role,
    pub(crate) content: Bytes,
}

impl Input {
    /// As much of a file's name is kept.
    const LONGEST_NAME: usize = 200;

    pub(crate) fn recording(name: &str, text: String, audio: Bytes) -> Self {
        Self {
            role: Role::Recording { name: name.chars().take(Self::LONGEST_NAME).collect(), text },
            content: audio,
        }
    }

    pub(super) fn of_grammar(grammar: GrammarChoice) -> Option<Self> {
        match grammar {
            GrammarChoice::Name(name) => {
                Some(Self { role: Role::BuiltinGrammar, content: name.into() })
            }
            GrammarChoice::Text(content) => Some(Self { role: Role::Grammar, content }),
            GrammarChoice::Digits(_) | GrammarChoice::Phrases(_) | GrammarChoice::Hints(_) => None,
        }
    }

    pub(super) fn grammar(&self) -> Option<GrammarChoice> {
        match self.role {
            Role::Grammar => Some(GrammarChoice::Text(self.content.clone())),
            Role::BuiltinGrammar => {
                Some(GrammarChoice::Name(String::from_utf8_lossy(&self.content).into()))
            }
            _ => None,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Summary {
    pub(crate) recordings: u32,
    pub(crate) used: u32,
    /// The speech that was used.
    pub(crate) seconds: f64,
    pub(crate) left_out: Vec<Omission>,
    /// About a language's inputs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Omission {
    /// Its place among the job's recordings, from 0.
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) reason: LeftOut,
}

/// A product or the reason why there is none, and a summary if the recordings were heard.
pub(super) type Outcome = (Result<Product, String>, Option<Summary>);
