//! What a listener typed, as letters that each stand for about one sound.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// A place in [`LETTERS`].
pub(super) type Letter = u8;

/// The vowels come first. `-e` ends a word, where English mostly leaves it silent. A channel's file lists them.
pub(super) const LETTERS: [&str; 34] = [
    "a", "e", "i", "o", "u", "y", "ee", "oo", "ou", "ai", "-e", "b", "ch", "d", "f", "g", "h", "j",
    "k", "l", "m", "n", "ng", "p", "r", "s", "sh", "t", "th", "v", "w", "z", "zh", "kh",
];
pub(super) const COUNT: usize = LETTERS.len();
const VOWELS: Letter = 11;

/// Other spellings, which are tried first and in this order.
#[rustfmt::skip]
const SPELLINGS: [(&str, &[&str]); 15] = [
    ("tch", &["ch"]), ("ck", &["k"]), ("ph", &["f"]), ("wh", &["w"]), ("qu", &["k", "w"]), ("q", &["k"]),
    ("x", &["k", "s"]), ("ce", &["s", "e"]), ("ci", &["s", "i"]), ("cy", &["s", "y"]), ("ch", &["ch"]),
    ("c", &["k"]), ("ay", &["ai"]), ("dg", &["j"]), ("dj", &["j"]),
];
/// What people type for a clip with no speech.
const NOTHING: [&str; 12] = [
    "blank",
    "empty",
    "laughter",
    "music",
    "n/a",
    "nil",
    "noise",
    "none",
    "nothing",
    "null",
    "silence",
    "no speech",
];

pub(super) fn is_vowel(letter: Letter) -> bool {
    letter < VOWELS
}

fn letter(name: &str) -> Letter {
    LETTERS.iter().position(|known| *known == name).expect("the letter is listed") as Letter
}

fn spell(word: &str, letters: &mut Vec<Letter>) {
    let (first, mut rest) = (letters.len(), word);
    while !rest.is_empty() {
        let own = || {
            let known = LETTERS.iter().filter(|name| rest.starts_with(**name));
            known.max_by_key(|name| name.len()).map(|name| (*name, std::slice::from_ref(name)))
        };
        let other = SPELLINGS.into_iter().find(|(spelling, _)| rest.starts_with(spelling));
        let (spelling, names) = other.or_else(own).expect("every sign from a to z is known");
        for next in names.iter().map(|name| letter(name)) {
            letters.extend((letters[first..].last() != Some(&next)).then_some(next));
        }
        rest = &rest[spelling.len()..];
    }
    if let [_, _, .., before, last] = &mut letters[first..]
        && *last == letter("e")
        && !is_vowel(*before)
    {
        *last = letter("-e");
    }
}

/// The letters that English lacks even without their accents.
pub(super) fn foreign_letters(text: &str) -> impl Iterator<Item = char> {
    text.nfd().filter(|&sign| sign.is_alphabetic() && !sign.is_ascii() && !is_combining_mark(sign))
}

/// Case, accents, signs, doubled letters and remarks in brackets count for nothing.
pub(super) fn letters_of(text: &str) -> Vec<Letter> {
    let (text, mut plain, mut depth) = (text.to_lowercase(), String::new(), 0usize);
    if NOTHING.contains(&text.trim_matches(|sign: char| !sign.is_alphabetic())) {
        return Vec::new();
    }
    for sign in text.nfd() {
        match sign {
            '(' | '[' | '{' | '<' => depth += 1,
            ')' | ']' | '}' | '>' => depth = depth.saturating_sub(1),
            'a'..='z' if depth == 0 => plain.push(sign),
            _ if sign.is_whitespace() || sign == '-' => plain.push(' '),
            _ => {}
        }
    }
    let mut letters = Vec::new();
    plain.split(' ').for_each(|word| spell(word, &mut letters));
    letters
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelled(text: &str) -> String {
        Vec::from_iter(letters_of(text).into_iter().map(|it| LETTERS[usize::from(it)])).join(" ")
    }

    #[test]
    fn spellings_of_one_sound_are_one_letter() {
        assert_eq!(spelled("Catch the QUICK city bell"), "k a ch th e k w i k s i t y b e l");
        assert_eq!(spelled("phone, café (cough) moo'n"), "f o n -e k a f -e m oo n");
        assert_eq!(letters_of("a b c d e f g h i j k l m n o p q r s t u v w x y z").len(), 27);
        assert_eq!([spelled(" Music. "), spelled("{}"), spelled("N/A"), spelled("?? 12")], [""; 4]);
    }
}
