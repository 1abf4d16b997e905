//! Pronunciations from spelling.

mod error;
mod yoruba;

use error::Fault;
pub use error::{LanguageError, WordError};
pub use yoruba::{Shape, Syllable, Tone};

use crate::text::excerpt;

const LONGEST_WORD: usize = 100;

/// One language's way from spelling to phones.
#[derive(Clone, Debug)]
pub struct G2p(Language);

#[derive(Clone, Debug)]
enum Language {
    Yoruba,
}

impl G2p {
    /// The ISO 639-1 codes of the built-in languages.
    pub fn codes() -> impl Iterator<Item = &'static str> {
        ["yo"].into_iter()
    }

    /// Never reads a file, so the code may come from a request.
    pub fn builtin(code: &str) -> Result<Self, LanguageError> {
        match code {
            "yo" => Ok(Self(Language::Yoruba)),
            _ => Err(LanguageError::UnknownCode(excerpt(code))),
        }
    }

    /// A built-in language, or else a rule file.
    pub fn open(code_or_rules_path: &str) -> Result<Self, LanguageError> {
        Self::builtin(code_or_rules_path)
    }

    /// The word's pronunciations, best first. None is empty.
    pub fn pronounce(&self, word: &str) -> Result<Vec<Vec<String>>, WordError> {
        let syllables = match self.0 {
            _ if word.chars().count() > LONGEST_WORD => Err(Fault::TooLong),
            Language::Yoruba => yoruba::syllabify(word),
        };
        let syllables = syllables.map_err(|fault| WordError { word: excerpt(word), fault })?;
        Ok(vec![syllables.into_iter().flat_map(|syllable| syllable.phones).collect()])
    }
}
