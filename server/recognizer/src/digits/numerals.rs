//! The words for digits.

use std::collections::BTreeMap;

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

impl Numerals {
    /// English, Mandarin in hanzi, Mandarin in pinyin, and the figures themselves.
    pub fn builtin() -> [Self; 4] {
        LANGUAGES.map(|table| {
            let mut rows = table.split(',').map(|row| row.split_whitespace().map(str::to_owned));
            Self(std::array::from_fn(|_| rows.next().into_iter().flatten().collect()))
        })
    }

    /// The built-in language of which `knows` has the most digits. English wins a tie.
    pub fn best_known(knows: impl Fn(&str) -> bool) -> Self {
        let coverage = |language: &Self| {
            language.0[..10].iter().filter(|row| row.iter().any(|word| knows(word))).count()
        };
        let [english, others @ ..] = Self::builtin();
        others
            .into_iter()
            .fold(english, |best, next| if coverage(&next) > coverage(&best) { next } else { best })
    }

    /// The digit that a folded word is, from 0 to 9.
    pub fn digit(&self, word: &str) -> Option<u8> {
        (0..)
            .zip(&self.0[..10])
            .find(|(_, row)| row.iter().any(|own| own == word))
            .map(|(digit, _)| digit)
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
