//! Pronunciations from spelling.

mod english;
mod error;
mod frequencies;
mod rules;
mod tokens;
mod transcription;
mod yoruba;

use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use english::train_english_model;
use error::Fault;
pub use error::{LanguageError, WordError};
pub use frequencies::Frequency;
use rules::Rules;
pub use transcription::{Transcription, Unreadable, Word};
pub use yoruba::{Shape, Syllable, Tone};

use crate::text::excerpt;
use crate::{fold, read_text};

const LONGEST_WORD: usize = 100;
/// Of a word whose parts or letters each have several readings.
const MOST_PRONUNCIATIONS: usize = 4;
/// The parts of a word between these are read as words.
const JOINERS: [char; 3] = ['-', '_', '.'];

const RULE_FILES: [(&str, &str); 7] = [
    ("es", include_str!("../../languages/es.rules")),
    ("fr", include_str!("../../languages/fr.rules")),
    ("it", include_str!("../../languages/it.rules")),
    ("ru", include_str!("../../languages/ru.rules")),
    ("sw", include_str!("../../languages/sw.rules")),
    ("wo", include_str!("../../languages/wo.rules")),
    ("zh", include_str!("../../languages/zh.rules")),
];

/// One language's way from spelling to phones. Clones share their rules.
#[derive(Clone, Debug)]
pub struct G2p(Language);

#[derive(Clone, Debug)]
enum Language {
    English,
    Yoruba,
    Rules(Arc<Rules>),
}

impl G2p {
    /// The ISO 639-1 codes of the built-in languages.
    pub fn codes() -> impl Iterator<Item = &'static str> {
        ["en", "yo"].into_iter().chain(RULE_FILES.map(|(code, _)| code))
    }

    /// Never reads a file, so the code may come from a request. A region, as in `en-US`, is ignored.
    pub fn builtin(code: &str) -> Result<Self, LanguageError> {
        static PARSED: [OnceLock<Arc<Rules>>; RULE_FILES.len()] = [const { OnceLock::new() }; _];
        let is_region = |text: &str| text.len() == 2 && text.chars().all(|c| c.is_alphabetic());
        let language = match code.trim().split_once(['-', '_']) {
            Some((language, region)) if is_region(region) => language,
            _ => code.trim(),
        };
        Ok(Self(match &*language.to_ascii_lowercase() {
            "en" => Language::English,
            "yo" => Language::Yoruba,
            language => {
                let index = RULE_FILES.iter().position(|(known, _)| *known == language);
                let index = index.ok_or_else(|| LanguageError::UnknownCode(excerpt(code)))?;
                let parse = || Rules::parse(RULE_FILES[index].1).expect("a test parses each file");
                Language::Rules(PARSED[index].get_or_init(|| parse().into()).clone())
            }
        }))
    }

    /// A built-in language, or else a rule file.
    pub fn open(code_or_rules_path: &str) -> Result<Self, LanguageError> {
        let path = Path::new(code_or_rules_path);
        Self::builtin(code_or_rules_path).or_else(|_| {
            if !path.exists() {
                return Err(LanguageError::NotFound(code_or_rules_path.to_owned()));
            }
            let g2p = read_text(path).and_then(|text| Self::from_rules(&text));
            g2p.map_err(|problem| LanguageError::Rules { path: path.to_owned(), problem })
        })
    }

    /// From the text of a rule file.
    pub fn from_rules(text: &str) -> Result<Self, crate::TextError> {
        Ok(Self(Language::Rules(Rules::parse(text)?.into())))
    }

    /// The word's pronunciations, best first: at least one, and none empty. English phones are
    /// ARPAbet with stress digits; the others are IPA in NFC, with tones on their vowels.
    pub fn pronounce(&self, word: &str) -> Result<Vec<Vec<String>>, WordError> {
        let pronunciations = match &self.0 {
            _ if word.chars().nth(LONGEST_WORD).is_some() => Err(Fault::TooLong),
            Language::English => english::pronounce(&tokens::tidy(word)),
            Language::Yoruba => yoruba::syllabify(&self.spelling(word))
                .map(|syllables| vec![syllables.into_iter().flat_map(|s| s.phones).collect()]),
            Language::Rules(rules) => by_parts(&self.spelling(word), |part| rules.pronounce(part)),
        };
        pronunciations.map_err(|fault| WordError { word: excerpt(word), fault })
    }

    /// Whether neither rules nor a dictionary give the word's pronunciation.
    pub fn would_guess(&self, word: &str) -> bool {
        matches!(self.0, Language::English) && !english::is_listed(&tokens::tidy(word))
    }

    /// Phones from [`Self::pronounce`] in the IPA that all languages share.
    pub fn to_ipa(&self, phones: &[String]) -> Vec<String> {
        match self.0 {
            Language::English => {
                phones.iter().flat_map(|phone| english::to_ipa(phone)).map(|&p| p.into()).collect()
            }
            _ => phones.to_vec(),
        }
    }

    /// The same for every way of typing a word.
    fn spelling(&self, word: &str) -> String {
        let folded = fold(&tokens::tidy(word));
        if matches!(self.0, Language::Yoruba) { yoruba::spelling(&folded) } else { folded }
    }
}

/// Strings together the pronunciations of a word's parts.
fn by_parts(
    word: &str,
    pronounce: impl Fn(&str) -> Result<Vec<Vec<String>>, Fault>,
) -> Result<Vec<Vec<String>>, Fault> {
    let mut wholes = vec![Vec::new()];
    for part in word.split(JOINERS).filter(|part| !part.trim_matches('\'').is_empty()) {
        let mut longer = Vec::new();
        for tail in pronounce(part)? {
            for whole in wholes.iter().map(|head| [&head[..], &tail].concat()) {
                if longer.len() < MOST_PRONUNCIATIONS && !longer.contains(&whole) {
                    longer.push(whole);
                }
            }
        }
        wholes = longer;
    }
    wholes.retain(|phones| !phones.is_empty());
    if wholes.is_empty() { Err(Fault::Silent) } else { Ok(wholes) }
}
