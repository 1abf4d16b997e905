//! The pronunciation of a whole text.

use serde::Serialize;

use super::{G2p, Language, Syllable, tokens, yoruba};

/// Each word of a text is in one list or the other.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Transcription<'a> {
    pub words: Vec<Word<'a>>,
    pub unreadable: Vec<Unreadable<'a>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Word<'a> {
    /// From 1.
    pub line: usize,
    pub word: &'a str,
    pub phones: Vec<String>,
    pub ipa: Vec<String>,
    /// Less likely pronunciations.
    pub alternatives: Vec<Vec<String>>,
    /// Yorùbá only.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub syllables: Vec<Syllable>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Unreadable<'a> {
    pub line: usize,
    pub word: &'a str,
    pub problem: String,
}

impl G2p {
    /// Pronounces each word of running text, and passes over its punctuation.
    pub fn transcribe<'a>(&self, text: &'a str) -> Transcription<'a> {
        let mut transcription = Transcription::default();
        for (line, content) in (1..).zip(text.lines()) {
            for word in tokens::words(content) {
                match self.pronounce(word) {
                    Ok(mut alternatives) => {
                        let phones = alternatives.remove(0);
                        let (ipa, syllables) = (self.to_ipa(&phones), self.syllables(word));
                        let word = Word { line, word, phones, ipa, alternatives, syllables };
                        transcription.words.push(word);
                    }
                    Err(error) => {
                        let problem = error.to_string();
                        transcription.unreadable.push(Unreadable { line, word, problem });
                    }
                }
            }
        }
        transcription
    }

    fn syllables(&self, word: &str) -> Vec<Syllable> {
        match self.0 {
            Language::Yoruba => yoruba::syllabify(&self.spelling(word)).unwrap_or_default(),
            _ => Vec::new(),
        }
    }
}
