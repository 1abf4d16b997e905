//! Words to one model's phones: by its dictionaries and, failing those, from their spelling.

use std::collections::HashMap;

use otolith_decoder::Variant;
use otolith_lexicon::{
    Dictionary, G2p, Pronunciation, english_readings, fold, read_text, trim_punctuation,
};
use unicode_normalization::char::is_combining_mark;

use super::{GrammarError, PhoneSet};
use crate::digits::{Meaning, Numerals};

const NOT_LISTED: &str = "not in the model's dictionary";

/// The way to the phones of a word that no dictionary has.
#[derive(Clone)]
pub enum Speller {
    /// With its code.
    Language(G2p, String),
    /// With the text of its file.
    Rules(G2p, String),
    /// Each letter is a phone.
    Letters,
}

/// In lower case, each with its marks. Hyphens and apostrophes make no sound.
pub fn letters(word: &str) -> Vec<String> {
    let mut letters = Vec::<String>::new();
    for character in fold(word).chars() {
        match letters.last_mut() {
            Some(letter) if is_combining_mark(character) => letter.push(character),
            _ if character.is_alphanumeric() => letters.push(character.into()),
            _ => {}
        }
    }
    letters
}

impl Speller {
    /// A built-in language, or else a rule file.
    pub fn open(code_or_file: &str) -> Result<Self, GrammarError> {
        let g2p = G2p::open(code_or_file).map_err(GrammarError::new)?;
        match G2p::builtin(code_or_file) {
            Ok(_) => Ok(Self::Language(g2p, code_or_file.trim().to_lowercase())),
            Err(_) => {
                Ok(Self::Rules(g2p, read_text(code_or_file.as_ref()).map_err(GrammarError::new)?))
            }
        }
    }

    /// No pronunciation is empty. Markers such as `<unk>` and `[noise]` are not spellings.
    pub fn spell(&self, word: &str) -> Result<Vec<Vec<String>>, String> {
        match self {
            _ if word.contains(['<', '[', '|', '#']) => {
                Err("it is a mark or syntax, not a spelling".into())
            }
            _ if letters(word).is_empty() => Err(NOT_LISTED.into()),
            Self::Letters if !word.contains(char::is_alphabetic) => {
                Err("a number must be written out".into())
            }
            Self::Language(g2p, _) | Self::Rules(g2p, _) => {
                g2p.pronounce(word).map_err(|error| error.to_string())
            }
            Self::Letters => Ok(vec![letters(word)]),
        }
    }
}

#[derive(Clone, Default)]
pub struct Pronouncer {
    pub phones: PhoneSet,
    /// By folded word, each spelling with a way to say it.
    known: HashMap<String, Vec<(Box<str>, Variant)>>,
    pub speller: Option<Speller>,
    /// Without a table, the dictionary tells the language.
    pub own_numerals: Option<Numerals>,
}

pub(crate) struct Pronounced {
    pub(crate) variants: Vec<Variant>,
    /// Whether it needs a phone that the model lacks, and another stands in.
    pub(super) is_rough: bool,
}

impl Pronouncer {
    /// A model whose phones are ARPAbet is taken to be English.
    pub fn new(phones: PhoneSet) -> Self {
        let speller = phones.is_arpabet().then(|| Speller::open("en").ok()).flatten();
        Self { phones, known: HashMap::new(), speller, own_numerals: None }
    }

    /// All that it knows, in order of spelling.
    pub(crate) fn dictionary(&self) -> Dictionary {
        let (mut entries, mut dictionary) =
            (Vec::from_iter(self.known.values().flatten()), Dictionary::default());
        entries.sort_by_key(|(spelling, _)| spelling);
        for (spelling, Variant { phones, cost }) in entries {
            let phones = phones.iter().map(|&phone| self.phones.name(phone).to_owned()).collect();
            dictionary.add(spelling, Pronunciation { phones, probability: (-cost).exp() });
        }
        dictionary
    }

    pub(crate) fn add(&mut self, word: &str, variant: Variant) {
        let entries = self.known.entry(fold(word)).or_default();
        if !variant.phones.is_empty()
            && !entries
                .iter()
                .any(|(spelling, known)| **spelling == *word && known.phones == variant.phones)
        {
            entries.push((word.into(), variant));
        }
    }

    /// Its words lose the pronunciations that they had.
    pub fn add_dictionary(&mut self, dictionary: &Dictionary) -> Result<(), GrammarError> {
        dictionary.entries().for_each(|(word, _)| drop(self.known.remove(&fold(word))));
        for (word, pronunciations) in dictionary.entries() {
            for pronunciation in pronunciations {
                let unknown = |phone| {
                    GrammarError::new(format!(
                        "{word:?} has the phone {phone:?}, which the model lacks"
                    ))
                };
                let phones = self.phones.number(&pronunciation.phones).map_err(unknown)?;
                self.add(word, Variant { phones, cost: -pronunciation.probability.ln() });
            }
        }
        Ok(())
    }

    pub fn numerals(&self) -> Numerals {
        self.own_numerals.clone().unwrap_or_else(|| Numerals::best_known(|word| self.knows(word)))
    }

    /// The numerals as the dictionary spells them. A digit that it lacks keeps its usual word.
    pub(super) fn digit_words(&self, with_repeats: bool) -> Vec<(String, Meaning)> {
        let (numerals, mut words) = (self.numerals(), Vec::new());
        let spelling = |word: &String| Some(self.known.get(word)?.first()?.0.to_string());
        for (meaning, row) in numerals.rows() {
            let mut own: Vec<String> = row.iter().filter_map(spelling).collect();
            match meaning {
                Meaning::Digit(_) if own.is_empty() => own.push(row[0].clone()),
                Meaning::Digit(_) => {}
                Meaning::Repeat(_) if with_repeats => {
                    own = row.iter().filter(|word| self.can_pronounce(word)).cloned().collect();
                }
                Meaning::Repeat(_) => own.clear(),
            }
            words.extend(own.into_iter().map(|word| (word, meaning)));
        }
        words
    }

    /// A copy in which digits that have phones of their own may also be said with those of other words.
    pub(super) fn with_plain_digits(&self) -> Self {
        let mut copy = self.clone();
        for (word, _) in self.digit_words(false) {
            let spellings = self.speller.iter().flat_map(|speller| speller.spell(&word)).flatten();
            for phones in spellings.filter_map(|names| self.phones.number(&names).ok()) {
                copy.add(&word, Variant { phones, cost: 0.0 });
            }
        }
        copy
    }

    pub(crate) fn knows(&self, word: &str) -> bool {
        self.known.contains_key(&fold(word))
    }

    /// A dictionary that has this very spelling is taken to mean it. Otherwise any letter case will do.
    pub fn look_up(&self, word: &str) -> Option<Vec<Variant>> {
        let entries = self.known.get(&fold(word)).filter(|entries| !entries.is_empty())?;
        let has_exact = entries.iter().any(|(spelling, _)| **spelling == *word);
        let matching = entries.iter().filter(|(spelling, _)| !has_exact || **spelling == *word);
        Some(matching.map(|(_, variant)| variant.clone()).collect())
    }

    /// Whether no dictionary has the word, and its spelling leaves its sound open.
    pub(crate) fn would_guess(&self, word: &str) -> bool {
        let bare = trim_punctuation(word);
        !self.knows(word)
            && !self.knows(bare)
            && self.readings(bare).is_empty()
            && matches!(&self.speller, Some(Speller::Language(g2p, _)) if g2p.would_guess(bare))
    }

    /// The code of the language that it spells by, without any region.
    pub(crate) fn language(&self) -> Option<&str> {
        let Some(Speller::Language(_, code)) = &self.speller else { return None };
        code.split(['-', '_']).next()
    }

    /// The ways to read a token of figures or symbols aloud. Only English has any.
    pub(crate) fn readings(&self, token: &str) -> Vec<String> {
        if self.language() == Some("en") { english_readings(&fold(token)) } else { Vec::new() }
    }

    /// Joins the words of each reading into one pronunciation, so that a result keeps the grammar's own token.
    fn pronounce_readings(&self, readings: &[String]) -> Result<Pronounced, String> {
        let mut all = Pronounced { variants: Vec::new(), is_rough: false };
        for reading in readings {
            // The first has each word's first pronunciation, and the second each word's last.
            let mut ways = [Vec::new(), Vec::new()];
            for word in reading.split(' ') {
                let Pronounced { variants, is_rough } = self.pronounce(word)?;
                // In a reading, "a" is the letter and not the article.
                let is_letter = |it: &&Variant| {
                    word != "a" || self.phones.sound(it.phones[0]).to_uppercase().starts_with("EY")
                };
                let own = Vec::from_iter(variants.iter().filter(is_letter));
                for (names, variant) in ways.iter_mut().zip([own.first(), own.last()]) {
                    names.extend(
                        variant
                            .copied()
                            .unwrap_or(&variants[0])
                            .phones
                            .iter()
                            .map(|&phone| self.phones.name(phone)),
                    );
                }
                all.is_rough |= is_rough;
            }
            for names in ways {
                let phones = self
                    .phones
                    .number(&names)
                    .map_err(|phone| format!("the model lacks its phone {phone}"))?;
                if all.variants.iter().all(|known| known.phones != phones) {
                    all.variants.push(Variant { phones, cost: 0.0 });
                }
            }
        }
        Ok(all)
    }

    pub fn can_pronounce(&self, word: &str) -> bool {
        self.pronounce(word).is_ok()
    }

    /// The error says why the word has no pronunciation.
    pub(crate) fn pronounce(&self, word: &str) -> Result<Pronounced, String> {
        // Vosk spells the unknown word with square brackets.
        let bare =
            if word.eq_ignore_ascii_case("[unk]") { "<unk>" } else { trim_punctuation(word) };
        if let Some(variants) = self.look_up(word).or_else(|| self.look_up(bare)) {
            return Ok(Pronounced { variants, is_rough: false });
        }
        if let &[digit @ b'0'..=b'9'] = bare.as_bytes() {
            let is_spoken = |(word, meaning): &(String, Meaning)| {
                *meaning == Meaning::Digit(digit - b'0') && word != bare
            };
            let spoken = self.digit_words(false).into_iter().filter(is_spoken);
            let all: Vec<Pronounced> =
                spoken.map(|(word, _)| self.pronounce(&word)).collect::<Result<_, _>>()?;
            if all.is_empty() {
                return Err(NOT_LISTED.into());
            }
            let is_rough = all.iter().any(|one| one.is_rough);
            return Ok(Pronounced {
                variants: all.into_iter().flat_map(|one| one.variants).collect(),
                is_rough,
            });
        }
        let readings = self.readings(bare);
        if !readings.is_empty() {
            return self.pronounce_readings(&readings);
        }
        let spellings = self.speller.as_ref().ok_or(NOT_LISTED)?.spell(bare)?;
        let (mut pronounced, mut problem) =
            (Pronounced { variants: Vec::new(), is_rough: false }, String::new());
        for names in &spellings {
            let exact = self.phones.number(names).ok();
            pronounced.is_rough |= exact.is_none();
            match exact.map_or_else(
                || self.phones.number(&self.phones.with_stand_ins(names)).map_err(str::to_owned),
                Ok,
            ) {
                Ok(phones) if pronounced.variants.iter().any(|known| known.phones == phones) => {}
                Ok(phones) => pronounced.variants.push(Variant { phones, cost: 0.0 }),
                Err(phone) => problem = format!("the model lacks its phone {phone}"),
            }
        }
        if pronounced.variants.is_empty() { Err(problem) } else { Ok(pronounced) }
    }
}
