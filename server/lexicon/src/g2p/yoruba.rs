//! Standard Yorùbá, after Ìyàndá and Ọdẹ́jọbí: letters, nasal vowels, syllables, then phones.

use serde::Serialize;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Fault, JOINERS};

const DOT_BELOW: &str = "\u{323}";
/// A vertical line, a cedilla, a comma and an ogonek all stand in for the dot.
const LIKE_A_DOT: [char; 4] = ['\u{329}', '\u{327}', '\u{326}', '\u{328}'];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Tone {
    #[serde(rename = "H")]
    High,
    #[serde(rename = "M")]
    Mid,
    #[serde(rename = "L")]
    Low,
}

impl Tone {
    pub fn letter(self) -> char {
        match self {
            Self::High => 'H',
            Self::Mid => 'M',
            Self::Low => 'L',
        }
    }
}

/// An oral vowel, a nasal vowel, a syllabic nasal, or a consonant before either kind of vowel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Shape {
    V,
    Vn,
    N,
    CV,
    CVn,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Syllable {
    /// In lower case and NFC.
    pub text: String,
    pub shape: Shape,
    pub tone: Tone,
    pub phones: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Consonant,
    /// `m` or `n`: a consonant before a vowel, and otherwise a syllable.
    Nasal,
    Vowel,
    NasalVowel,
}

/// One phone's worth of letters.
struct Token {
    text: String,
    class: Class,
    phone: &'static str,
    marked_tone: Option<Tone>,
}

/// The one form of a folded word that can be typed in several.
pub(super) fn spelling(word: &str) -> String {
    let decomposed: String = word.nfd().collect();
    let mut characters: Vec<_> = decomposed.replace(LIKE_A_DOT, DOT_BELOW).chars().collect();
    // A mark typed twice looks like one.
    characters.dedup_by(|a, b| a == b && is_combining_mark(*a));
    characters.into_iter().nfc().collect()
}

/// A hyphen ends a syllable. An apostrophe stands for an elided vowel, and is read through.
pub(super) fn syllabify(spelling: &str) -> Result<Vec<Syllable>, Fault> {
    let letters: String = spelling.nfd().filter(|&c| c != '\'').collect();
    let mut syllables = Vec::new();
    for part in letters.split(JOINERS) {
        syllables.extend(transduce(join_nasal_vowels(tokenise(part)?))?);
    }
    if syllables.is_empty() { Err(Fault::Silent) } else { Ok(syllables) }
}

fn tokenise(mut rest: &str) -> Result<Vec<Token>, Fault> {
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let marks_at = if rest.starts_with("gb") { 2 } else { first.len_utf8() };
        let after = rest[marks_at..].trim_start_matches(is_combining_mark);
        let text = &rest[..rest.len() - after.len()];
        tokens.push(token(text).ok_or_else(|| Fault::at(rest))?);
        rest = after;
    }
    Ok(tokens)
}

/// In NFD a tone mark follows the dot, in whichever order they were typed.
fn token(text: &str) -> Option<Token> {
    let tones = [('\u{301}', Tone::High), ('\u{304}', Tone::Mid), ('\u{300}', Tone::Low)];
    let marked =
        tones.iter().find_map(|&(mark, tone)| Some((text.strip_suffix(mark)?, Some(tone))));
    let (letter, marked_tone) = marked.unwrap_or((text, None));
    let (class, phone) = match letter {
        "a" => (Class::Vowel, "a"),
        "e" => (Class::Vowel, "e"),
        "e\u{323}" => (Class::Vowel, "ɛ"),
        "i" => (Class::Vowel, "i"),
        "o" => (Class::Vowel, "o"),
        "o\u{323}" => (Class::Vowel, "ɔ"),
        "u" => (Class::Vowel, "u"),
        "m" => (Class::Nasal, "m"),
        "n" => (Class::Nasal, "n"),
        _ => (Class::Consonant, consonant(text)?),
    };
    Some(Token { text: text.to_owned(), class, phone, marked_tone })
}

fn consonant(letter: &str) -> Option<&'static str> {
    Some(match letter {
        "b" => "b",
        "d" => "d",
        "f" => "f",
        "g" => "ɡ",
        "gb" => "ɡ͡b",
        "h" => "h",
        "j" => "d͡ʒ",
        "k" => "k",
        "l" => "l",
        "p" => "k͡p",
        "r" => "ɾ",
        "s" => "s",
        "s\u{323}" => "ʃ",
        "t" => "t",
        "w" => "w",
        "y" => "j",
        _ => return None,
    })
}

/// A bare `n` makes the vowel before it nasal, unless a vowel follows (section 4.2).
fn join_nasal_vowels(tokens: Vec<Token>) -> Vec<Token> {
    let (mut joined, mut tokens) = (Vec::<Token>::new(), tokens.into_iter().peekable());
    while let Some(token) = tokens.next() {
        let next = tokens.peek().map(|next| next.class);
        if token.text == "n"
            && next != Some(Class::Vowel)
            && let Some(vowel) = joined.last_mut()
            && let Some(phone) = nasalised(vowel.phone, next.is_none())
        {
            vowel.text.push('n');
            (vowel.class, vowel.phone) = (Class::NasalVowel, phone);
        } else {
            joined.push(token);
        }
    }
    joined
}

/// `e` and `o` have no nasal form (Ò-n-dó), but at the end of a word they have only lost their dot.
fn nasalised(vowel: &str, ends_word: bool) -> Option<&'static str> {
    match (vowel, ends_word) {
        ("a" | "ɔ", _) | ("o", true) => Some("ɔ\u{303}"),
        ("ɛ", _) | ("e", true) => Some("ɛ\u{303}"),
        ("i", _) => Some("i\u{303}"),
        ("u", _) => Some("u\u{303}"),
        _ => None,
    }
}

/// The pushdown transducer of algorithm 1, whose stack never holds more than one token. Unlike the
/// paper's, it empties the stack at the end and refuses a consonant that no vowel follows.
fn transduce(tokens: Vec<Token>) -> Result<Vec<Syllable>, Fault> {
    let alone = |token: Token| match token.class {
        Class::Nasal => Ok(syllable(None, &token)),
        _ => Err(Fault::Syllable(token.text.nfc().collect())),
    };
    let (mut syllables, mut stack) = (Vec::new(), None::<Token>);
    for token in tokens {
        if matches!(token.class, Class::Vowel | Class::NasalVowel) {
            // A nasal with a tone mark is a syllable even before a vowel.
            let onset = stack.take_if(|top| top.marked_tone.is_none());
            syllables.extend(stack.take().map(alone).transpose()?);
            syllables.push(syllable(onset.as_ref(), &token));
        } else {
            syllables.extend(stack.replace(token).map(alone).transpose()?);
        }
    }
    syllables.extend(stack.map(alone).transpose()?);
    Ok(syllables)
}

fn syllable(onset: Option<&Token>, nucleus: &Token) -> Syllable {
    let shape = match (onset, nucleus.class) {
        (None, Class::Vowel) => Shape::V,
        (None, Class::NasalVowel) => Shape::Vn,
        (None, _) => Shape::N,
        (Some(_), Class::Vowel) => Shape::CV,
        (Some(_), _) => Shape::CVn,
    };
    let tone = nucleus.marked_tone.unwrap_or(Tone::Mid);
    let syllabic = if shape == Shape::N { "\u{329}" } else { "" };
    let accent = match tone {
        Tone::High => "\u{301}",
        Tone::Mid => "",
        Tone::Low => "\u{300}",
    };
    let toned = [nucleus.phone, syllabic, accent].concat().nfc().collect();
    let phones = onset.map(|onset| onset.phone.to_owned()).into_iter().chain([toned]).collect();
    let text = [onset.map_or("", |onset| &onset.text), &nucleus.text].concat().nfc().collect();
    Syllable { text, shape, tone, phones }
}
