//! English: CMUdict, and for other words a model trained on it.

#[cfg(test)]
mod accuracy;
mod align;
mod arpabet;
mod cmudict;
mod model;
mod train;
mod trie;

use std::sync::LazyLock;

pub(super) use arpabet::to_ipa;
use model::Model;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::tokens::is_initials;
use super::{Fault, by_parts};
use crate::EstimateError;

static MODEL_FILE: &[u8] = include_bytes!("../../../english/graphones.bin");
static MODEL: LazyLock<Model> =
    LazyLock::new(|| Model::read(MODEL_FILE).expect("a test reads the embedded model"));

/// A runner-up is offered too if it has this share of the probability.
const LEAST_SHARE: f64 = 0.2;
/// An unknown word in capitals is first of all spelled out up to this length (NFC),
const LONGEST_INITIALISM: usize = 3;
/// and may be spelled out up to this one (UCSF).
const LONGEST_ACRONYM: usize = 5;

type Phones = Vec<&'static str>;

/// The content of `english/graphones.bin`, trained afresh on the embedded dictionary.
pub fn train_english_model() -> Result<Vec<u8>, EstimateError> {
    train::train(cmudict::entries())
}

pub(super) fn pronounce(word: &str) -> Result<Vec<Vec<String>>, Fault> {
    let owned = |all: Vec<Phones>| -> Vec<Vec<String>> {
        all.into_iter().map(|phones| phones.into_iter().map(String::from).collect()).collect()
    };
    let word = in_ascii(word)?;
    let known = cmudict::lookup(&word.to_ascii_lowercase());
    if !known.is_empty() {
        Ok(owned(known))
    } else if is_initials(&word) && word.contains(char::is_alphabetic) {
        Ok(owned(vec![spell(&word.to_ascii_lowercase())]))
    } else {
        by_parts(&word, |part| Ok(owned(pronounce_part(part))))
    }
}

/// Whether the dictionary has the word, or each of its parts.
pub(super) fn is_listed(word: &str) -> bool {
    let has = |word: &str| !cmudict::lookup(&word.to_ascii_lowercase()).is_empty();
    in_ascii(word).is_ok_and(|word| has(&word) || word.split_terminator(super::JOINERS).all(has))
}

/// Accents are dropped, as CMUdict drops them.
fn in_ascii(word: &str) -> Result<String, Fault> {
    let mut ascii = String::new();
    for (at, character) in word.char_indices() {
        for plain in character.nfkd().filter(|&c| !is_combining_mark(c)) {
            match plain.to_lowercase().next().unwrap_or(plain) {
                _ if !character.is_numeric() && plain.is_ascii_alphabetic() => ascii.push(plain),
                '\'' | '-' | '_' | '.' => ascii.push(plain),
                'ß' => ascii += "ss",
                'æ' => ascii += "ae",
                'œ' => ascii += "oe",
                'þ' | 'ð' => ascii += "th",
                'ø' => ascii += "o",
                'ł' => ascii += "l",
                'đ' => ascii += "d",
                'ı' => ascii += "i",
                'ʻ' => ascii += "'",
                _ => return Err(Fault::at(&word[at..])),
            }
        }
    }
    Ok(ascii)
}

fn pronounce_part(typed: &str) -> Vec<Phones> {
    let word = typed.to_ascii_lowercase();
    let known = cmudict::lookup(&word);
    if !known.is_empty() {
        return known;
    }
    if typed.trim_matches('\'') != typed {
        return pronounce_part(typed.trim_matches('\''));
    }
    let is_capitals = |text: &str| text.len() > 1 && text.chars().all(|c| c.is_ascii_uppercase());
    let possessor = word.ends_with("'s").then(|| &typed[..typed.len() - 2]);
    if let Some(stem) = possessor.or(typed.strip_suffix('s').filter(|stem| is_capitals(stem))) {
        return pronounce_part(stem).into_iter().map(with_s).collect();
    }
    if !word.contains(['a', 'e', 'i', 'o', 'u', 'y']) {
        return vec![spell(&word)];
    }
    let guesses = MODEL.guess(&word).into_iter().enumerate();
    let likely = guesses.take_while(|(rank, guess)| *rank == 0 || guess.1 >= LEAST_SHARE);
    let mut pronunciations: Vec<_> = likely.map(|(_, guess)| guess.0).collect();
    if pronunciations.is_empty() || is_capitals(typed) && word.len() <= LONGEST_INITIALISM {
        pronunciations.insert(0, spell(&word));
    } else if is_capitals(typed) && word.len() <= LONGEST_ACRONYM {
        pronunciations.push(spell(&word));
    }
    pronunciations
}

/// CMUdict has each letter's name under `a.`, `b.` and so on.
fn spell(word: &str) -> Phones {
    let name = |letter| cmudict::lookup(&format!("{letter}.")).into_iter().next();
    word.chars().filter_map(name).flatten().collect()
}

/// The ending of a plural or a possessive.
fn with_s(mut phones: Phones) -> Phones {
    phones.extend(match phones.last().copied() {
        Some("S" | "Z" | "SH" | "ZH" | "CH" | "JH") => &["IH0", "Z"][..],
        Some("P" | "T" | "K" | "F" | "TH") => &["S"],
        _ => &["Z"],
    });
    phones
}
