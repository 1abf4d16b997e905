//! The words for digits.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use otolith_lexicon::fold;
use serde::{Deserialize, Serialize};

/// The rows of a table.
const KEYS: [&str; 12] = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "double", "triple"];

/// The first word of each row is the usual one.
const LANGUAGES: [&str; 4] = [
    "zero oh,one,two,three,four,five,six,seven,eight,nine,double,triple",
    "零 〇,一 幺,二,三,四,五,六,七,八,九,,",
    "ling ling2 líng,yi yi1 yi2 yi4 yī yao yao1 yāo,er er4 èr,san san1 sān,si si4 sì,wu wu3 wǔ,\
     liu liu4 liù,qi qi1 qī,ba ba1 bā,jiu jiu3 jiǔ,,",
    "0,1,2,3,4,5,6,7,8,9,,",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meaning {
    Digit(u8),
    /// The next digit stands this many times.
    Repeat(u8),
}

/// One language's words for each digit, and for saying one twice or three times.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, Row>", into = "BTreeMap<String, Row>")]
pub struct Numerals([Vec<String>; 12]);

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a word in quotes, or a list of them")]
enum Row {
    One(String),
    Many(Vec<String>),
}

impl TryFrom<BTreeMap<String, Row>> for Numerals {
    type Error = String;

    fn try_from(mut table: BTreeMap<String, Row>) -> Result<Self, String> {
        let rows = KEYS.map(|key| match table.remove(key) {
            Some(Row::One(word)) => vec![fold(word.trim())],
            Some(Row::Many(words)) => words.iter().map(|word| fold(word.trim())).collect(),
            None => Vec::new(),
        });
        let words = rows.concat();
        let is_unfit = |&(place, word): &(usize, &String)| {
            word.split_whitespace().count() != 1 || words[..place].contains(word)
        };
        if let Some(key) = table.keys().next() {
            Err(format!(
                "the numerals have a row {key:?}, and the rows are 0 to 9, double and triple"
            ))
        } else if let Some(digit) = rows[..10].iter().position(Vec::is_empty) {
            Err(format!("the numerals have no word for {digit}"))
        } else if let Some((_, word)) = words.iter().enumerate().find(is_unfit) {
            Err(format!("the numeral {word:?} is there twice, or is not one word"))
        } else {
            Ok(Self(rows))
        }
    }
}

impl From<Numerals> for BTreeMap<String, Row> {
    fn from(numerals: Numerals) -> Self {
        let rows = KEYS.into_iter().zip(numerals.0).filter(|(_, words)| !words.is_empty());
        rows.map(|(key, words)| (key.to_owned(), Row::Many(words))).collect()
    }
}

static BUILTIN: LazyLock<[Numerals; 4]> = LazyLock::new(|| {
    LANGUAGES.map(|table| {
        let mut rows = table.split(',').map(|row| row.split_whitespace().map(str::to_owned));
        Numerals(std::array::from_fn(|_| rows.next().into_iter().flatten().collect()))
    })
});

impl Numerals {
    /// English, Mandarin in hanzi, Mandarin in pinyin, and the figures themselves.
    pub fn builtin() -> &'static [Self; 4] {
        &BUILTIN
    }

    /// The built-in language of which `knows` has the most digits. English wins a tie, and wins if no other has
    /// most of its ten: the syllables of many languages look like pinyin.
    pub fn best_known(knows: impl Fn(&str) -> bool) -> Self {
        let coverage = |language: &Self| {
            language.0[..10].iter().filter(|row| row.iter().any(|word| knows(word))).count()
        };
        let [english, others @ ..] = Self::builtin().clone();
        others.into_iter().fold(english, |best, next| {
            if coverage(&next) > coverage(&best).max(6) { next } else { best }
        })
    }

    /// The digit that a folded word is, from 0 to 9.
    pub fn digit(&self, word: &str) -> Option<u8> {
        (0..)
            .zip(&self.0[..10])
            .find(|(_, row)| row.iter().any(|own| own == word))
            .map(|(digit, _)| digit)
    }

    /// The number that some folded words say, in this language or a built-in one. None if they say anything else.
    pub fn read(&self, words: &[String]) -> Option<String> {
        let read = |language: &Self| {
            let (mut number, mut times) = (String::new(), 1);
            for word in words.iter().flat_map(|word| language.split(word)) {
                match language.rows().find(|(_, row)| row.contains(&word))?.0 {
                    Meaning::Repeat(count) if times == 1 => times = count,
                    Meaning::Repeat(_) => return None,
                    Meaning::Digit(digit) => {
                        number.extend(
                            (0..std::mem::replace(&mut times, 1)).map(|_| char::from(b'0' + digit)),
                        );
                    }
                }
            }
            (times == 1 && !number.is_empty()).then_some(number)
        };
        read(self).or_else(|| BUILTIN.iter().find_map(read))
    }

    /// A word for each digit of `555-0199` or `一二三`, with figures as this language's words. Other words stay whole.
    pub fn split(&self, word: &str) -> Vec<String> {
        let numeral = |sign: char| match sign.to_digit(10) {
            Some(digit) => Some(self.0[digit as usize][0].clone()),
            None => Some(sign.to_string()).filter(|sign| self.digit(sign).is_some()),
        };
        let parts: Option<Vec<String>> =
            word.chars().filter(|&sign| sign != '-').map(numeral).collect();
        parts
            .filter(|parts| !parts.is_empty() && self.digit(word).is_none())
            .unwrap_or_else(|| vec![word.to_owned()])
    }

    /// A digit's words, the usual one first.
    pub fn words(&self, digit: u8) -> &[String] {
        &self.0[usize::from(digit)]
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = (Meaning, &[String])> {
        let meanings = (0..10).map(Meaning::Digit).chain([2, 3].map(Meaning::Repeat));
        meanings.zip(self.0.iter().map(Vec::as_slice))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_however_they_are_written() {
        let english = &Numerals::builtin()[0];
        let read = |text: &str| english.read(&Vec::from_iter(text.split(' ').map(fold)));
        for text in
            ["One oh double five", "1055", "1-0 55", "幺零 五五", "yao1 ling2 wu3 wǔ", "one 0 55"]
        {
            assert_eq!(read(text).as_deref(), Some("1055"), "{text}");
        }
        for text in ["one hundred", "five double", "double triple two", "-", "4th"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
