//! A recogniser for a language that nobody has transcribed (Liu and others). `docs/languages.md` tells the course.

mod borrow;
mod course;
mod folder;
mod inputs;
mod layout;
mod listening;
mod map;
mod pieces;
#[cfg(test)]
mod tests;
mod vocabulary;

use std::collections::BTreeMap;
use std::path::PathBuf;

pub use inputs::Prepared;

use super::Recipe;
use crate::pt::{Channel, Pt};

/// How far to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    /// The seed as it is, with the language's phones and graphs.
    Seed,
    /// The seed after MAP, as in the paper.
    Map,
    /// Then a model of the language's own, by the recipe.
    Full,
}

impl std::str::FromStr for Course {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match &*name.trim().to_lowercase() {
            "seed" => Ok(Self::Seed),
            "map" => Ok(Self::Map),
            "end" => Ok(Self::Full),
            _ => Err("until must be seed, map or end"),
        }
    }
}

pub struct LanguageAdaptation {
    /// A model's built-in name or folder.
    pub seed: PathBuf,
    /// A code or a rule file.
    pub lang: String,
    pub text: PathBuf,
    /// Their transcripts are never read.
    pub corpora: Vec<PathBuf>,
    /// Corpora whose transcripts are.
    pub native: Vec<PathBuf>,
    pub corpus_options: crate::CorpusOptions,
    /// Whether the files of answers in the corpora's folders are read.
    pub finds_answers: bool,
    /// Other files of answers.
    pub answers: Vec<PathBuf>,
    /// Transcripts that were made elsewhere, by utterance.
    pub lattices: BTreeMap<String, Pt>,
    pub channel: Channel,
    /// In bits for each phone.
    pub entropy: f64,
    /// None is the full course if there is speech enough for it, and otherwise MAP.
    pub course: Option<Course>,
    pub recipe: Recipe,
    pub bounds: Option<layout::Bounds>,
}

impl LanguageAdaptation {
    pub const SEED: &str = "multi";
    pub const ENTROPY: f64 = 1.0;

    pub fn new(lang: String, text: PathBuf, corpora: Vec<PathBuf>) -> Self {
        Self {
            seed: Self::SEED.into(),
            lang,
            text,
            corpora,
            native: Vec::new(),
            corpus_options: Default::default(),
            finds_answers: true,
            answers: Vec::new(),
            lattices: BTreeMap::new(),
            channel: Channel::builtin(),
            entropy: Self::ENTROPY,
            course: None,
            bounds: None,
            recipe: Recipe::parse(otolith_models::LANGUAGE_RECIPE.into())
                .expect("a test parses it"),
        }
    }
}
