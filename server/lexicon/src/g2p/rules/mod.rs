//! Languages whose spelling is regular enough for a file of rewrite rules.

mod context;
mod parse;

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Fault, MOST_PRONUNCIATIONS};
use context::Context;

const IPA_VOWELS: &str = "iyɨʉɯuɪʏʊeøɘɵɤoəɚɛœɜɞʌɔæɐaɶɑɒ";
const SYLLABIC: char = '\u{329}';
/// Bounds a word under passes that each make it longer.
const MOST_PHONES: usize = 1000;

/// Letters in the first pass, and phones in later ones.
type Sequence = Vec<String>;

#[derive(Debug)]
pub(super) struct Rules {
    /// From a combining mark or a character of the spelling to the accent that its vowel gets.
    tones: HashMap<char, String>,
    passes: Vec<Pass>,
}

/// Rules by their first symbol: longer targets first, then in the file's order.
type Pass = HashMap<String, Vec<Rule>>;

#[derive(Debug)]
struct Rule {
    line: usize,
    target: Sequence,
    outputs: Vec<Sequence>,
    /// Any one will do. With none, the rule always applies.
    contexts: std::sync::Arc<[Context]>,
}

/// Tones lie beside the symbols, so that a rule for a vowel serves all its tones.
#[derive(Clone, Default)]
struct Form<'a> {
    symbols: Vec<&'a str>,
    tones: Vec<Option<&'a str>>,
}

impl Rules {
    /// The word must be folded, and have no hyphen.
    pub(super) fn pronounce(&self, word: &str) -> Result<Vec<Vec<String>>, Fault> {
        let (letters, tones): (Vec<_>, _) =
            letters(word).iter().map(|letter| self.split_tone(letter)).unzip();
        let mut forms = vec![Form { symbols: letters.iter().map(String::as_str).collect(), tones }];
        for (index, pass) in self.passes.iter().enumerate() {
            let rewritten = forms.iter().map(|form| rewrite(pass, form, index == 0));
            forms = rewritten.collect::<Result<Vec<_>, _>>()?.concat();
            forms.truncate(MOST_PRONUNCIATIONS);
        }
        Ok(forms.iter().map(Form::phones).collect())
    }

    fn split_tone(&self, letter: &str) -> (String, Option<&str>) {
        match letter.nfd().find_map(|sign| self.tones.get_key_value(&sign)) {
            Some((&sign, tone)) if is_combining_mark(sign) => {
                (letter.nfd().filter(|&other| other != sign).nfc().collect(), Some(tone))
            }
            found => (letter.to_owned(), found.map(|(_, tone)| tone.as_str())),
        }
    }
}

/// Each character with the combining marks that follow it.
fn letters(word: &str) -> Sequence {
    let mut letters = Sequence::new();
    for character in word.chars() {
        match letters.last_mut() {
            Some(letter) if is_combining_mark(character) => letter.push(character),
            _ => letters.push(character.into()),
        }
    }
    letters
}

/// Goes from left to right. Contexts see the pass's input, never its output.
fn rewrite<'a>(pass: &'a Pass, input: &Form<'a>, is_first: bool) -> Result<Vec<Form<'a>>, Fault> {
    let (mut forms, mut start) = (vec![Form::default()], 0);
    while let Some(&symbol) = input.symbols.get(start) {
        let mut rules = pass.get(symbol).into_iter().flatten();
        let rule = rules.find(|rule| rule.applies(&input.symbols, start));
        let rest = || input.symbols[start..].concat();
        let outputs: Vec<Vec<&str>> = match rule {
            Some(rule) => rule.outputs.iter().map(|o| o.iter().map(|p| &**p).collect()).collect(),
            None if !is_first => vec![vec![symbol]],
            None if symbol == "'" => vec![vec![]],
            None if pass.contains_key(symbol) => return Err(Fault::NoRule(symbol.to_owned())),
            None => return Err(Fault::at(&rest())),
        };
        let end = start + rule.map_or(1, |rule| rule.target.len());
        let tones = &input.tones[start..end];
        let choices =
            outputs.iter().flat_map(|output| forms.iter().map(move |form| (form, output)));
        let extended = choices.take(MOST_PRONUNCIATIONS).map(|(form, more)| form.then(more, tones));
        forms = extended.collect::<Option<_>>().ok_or_else(|| match Fault::at(&rest()) {
            numeral @ Fault::Numeral(_) => numeral,
            _ => Fault::StrayTone(symbol.to_owned()),
        })?;
        if forms.iter().any(|form| form.symbols.len() > MOST_PHONES) {
            return Err(Fault::TooManyPhones(MOST_PHONES));
        }
        start = end;
    }
    Ok(forms)
}

impl Rule {
    fn applies(&self, symbols: &[&str], start: usize) -> bool {
        let end = start + self.target.len();
        symbols.get(start..end).is_some_and(|found| self.target == found)
            && (self.contexts.is_empty()
                || self.contexts.iter().any(|context| context.holds(symbols, start..end)))
    }
}

impl<'a> Form<'a> {
    /// Appends the phones, and puts the tone on the last vowel so far. That must have none yet.
    fn then(&self, phones: &[&'a str], tones: &[Option<&'a str>]) -> Option<Self> {
        let mut longer = self.clone();
        longer.symbols.extend(phones);
        longer.tones.resize(longer.symbols.len(), None);
        for &tone in tones.iter().flatten() {
            let vowel = longer.symbols.iter().rposition(|phone| bears_tone(phone))?;
            if longer.tones[vowel].replace(tone).is_some() {
                return None;
            }
        }
        Some(longer)
    }

    fn phones(&self) -> Vec<String> {
        let toned = self.symbols.iter().zip(&self.tones).map(|(phone, tone)| {
            let (vowel, length) = phone.split_at(phone.find('ː').unwrap_or(phone.len()));
            [vowel, tone.unwrap_or_default(), length].concat().nfc().collect()
        });
        toned.collect()
    }
}

fn bears_tone(phone: &str) -> bool {
    phone.nfd().any(|part| part == SYLLABIC || IPA_VOWELS.contains(part))
}
