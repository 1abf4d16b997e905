//! Pronouncing dictionaries in Kaldi's and CMU's text formats.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::text::excerpt;
use crate::{TextError, fold, lines};

#[derive(Clone, Debug, PartialEq)]
pub struct Pronunciation {
    pub phones: Vec<String>,
    /// Above 0 and at most 1. A word's probabilities need not sum to 1.
    pub probability: f32,
}

/// Words with their pronunciations, in the order they were added.
#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    entries: Vec<(String, Vec<Pronunciation>)>,
    by_spelling: HashMap<String, usize>,
    /// The first of the entries that fold alike.
    by_fold: HashMap<String, usize>,
}

impl Dictionary {
    /// Reads Kaldi's `lexicon.txt` or `lexiconp.txt`, a CMU, Sphinx or Montreal Forced Aligner dictionary, or a
    /// spreadsheet's CSV, if not empty.
    pub fn parse(text: &str) -> Result<Self, TextError> {
        let text = &without_csv_separators(text);
        // Phones may be named by numbers, so the column counts only if most lines look the part.
        let (all, weighted) = rows(text).fold((0, 0), |(all, weighted), (_, fields)| {
            let is_weighted = fields.get(1).is_some_and(|field| looks_like_probability(field));
            (all + 1, weighted + usize::from(is_weighted))
        });
        if all == 0 {
            let problem = "the dictionary has no words".to_owned();
            return Err(TextError::Line { line: 1, problem });
        }
        let has_probabilities = 2 * weighted >= all;
        // Montreal Forced Aligner gives probabilities to only some of its words.
        let is_mixed = rows(text).any(|(_, fields)| has_silence_columns(&fields[1..]));
        let mut dictionary = Self::default();
        for (line, mut fields) in rows(text) {
            let word = without_variant_number(fields[0]);
            if has_silence_columns(&fields[1..]) {
                fields.drain(2..5);
            }
            let has_probabilities = match is_mixed {
                true => fields.get(1).is_some_and(|field| looks_like_probability(field)),
                false => has_probabilities,
            };
            let pronunciation =
                pronunciation(&fields[1..], has_probabilities).map_err(|fault| {
                    TextError::Line { line, problem: format!("{:?} {fault}", excerpt(word)) }
                })?;
            dictionary.add(word, pronunciation);
        }
        Ok(dictionary)
    }

    /// If the word already has these phones, nothing changes.
    pub fn add(&mut self, word: &str, pronunciation: Pronunciation) {
        let index = *self.by_spelling.entry(word.to_owned()).or_insert(self.entries.len());
        if index == self.entries.len() {
            self.by_fold.entry(fold(word)).or_insert(index);
            self.entries.push((word.to_owned(), Vec::with_capacity(1)));
        }
        let known = &mut self.entries[index].1;
        if known.iter().all(|other| other.phones != pronunciation.phones) {
            known.push(pronunciation);
        }
    }

    /// The word as the dictionary spells it. An exact match wins over one by [`fold`].
    pub fn lookup(&self, word: &str) -> Option<(&str, &[Pronunciation])> {
        let index = self.by_spelling.get(word).or_else(|| self.by_fold.get(&fold(word)))?;
        let (spelling, pronunciations) = &self.entries[*index];
        Some((spelling, pronunciations))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, &[Pronunciation])> {
        self.entries.iter().map(|(word, pronunciations)| (word.as_str(), &pronunciations[..]))
    }

    /// As `lexiconp.txt`, or as `lexicon.txt` when no probability is needed.
    pub fn write(&self) -> String {
        let needs_probabilities = self.entries().flat_map(|(_, all)| all).any(|one| {
            one.probability != 1.0 || one.phones.first().is_some_and(|p| looks_like_probability(p))
        });
        let mut text = String::new();
        for (word, pronunciations) in self.entries() {
            for Pronunciation { phones, probability } in pronunciations {
                let column =
                    if needs_probabilities { format!("{probability:?} ") } else { String::new() };
                text += &format!("{word} {column}{}\n", phones.join(" "));
            }
        }
        text
    }
}

/// The fields of each line that is not a comment. A lone `#` starts one; `#1` is a symbol.
fn rows(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    lines(text).filter(|(_, content)| !content.starts_with(";;;")).filter_map(|(line, content)| {
        let fields: Vec<_> =
            content.split_whitespace().take_while(|&field| !matches!(field, "#" | "##")).collect();
        (!fields.is_empty()).then_some((line, fields))
    })
}

/// If most lines have a comma or a semicolon after their word, turns those into spaces and drops quotes and any header.
fn without_csv_separators(text: &str) -> Cow<'_, str> {
    let is_separated = |line: &str| {
        line.split_whitespace()
            .next()
            .is_some_and(|first| first.chars().skip(1).any(|sign| ",;".contains(sign)))
    };
    let entries = || lines(text).map(|(_, line)| line).filter(|line| !line.starts_with(['#', ';']));
    if 2 * entries().filter(|line| is_separated(line)).count() <= entries().count() {
        return text.into();
    }
    let spaced = |line: &str| {
        let spaced = line.replace([',', ';', '"'], " ");
        let is_header = matches!(
            Vec::from_iter(spaced.to_lowercase().split_whitespace())[..],
            ["word", "pronunciation" | "phones" | "phonemes"]
        );
        if is_header || line.starts_with(";;;") { String::new() } else { spaced }
    };
    Vec::from_iter(text.lines().map(spaced)).join("\n").into()
}

/// Whether a probability is followed by three numbers about the silence around the word, which are not used.
fn has_silence_columns(fields: &[&str]) -> bool {
    let are_numbers =
        |four: &[&str]| four.iter().all(|it| it.parse::<f32>().is_ok_and(f32::is_finite));
    fields.len() > 4 && are_numbers(&fields[..4]) && fields[1..4].iter().any(|it| it.contains('.'))
}

fn looks_like_probability(field: &str) -> bool {
    let is_number = field.replace(',', ".").parse::<f32>().is_ok_and(f32::is_finite);
    field == "1" || is_number && field.contains(['.', ',', 'e', 'E'])
}

/// `read(2)` is `read`.
fn without_variant_number(word: &str) -> &str {
    match word.strip_suffix(')').and_then(|rest| rest.rsplit_once('(')) {
        Some((stem, number)) if !stem.is_empty() && number.parse::<u16>().is_ok() => stem,
        _ => word,
    }
}

fn pronunciation(fields: &[&str], has_probability: bool) -> Result<Pronunciation, String> {
    let (probability, phones) = match fields {
        [first, rest @ ..] if has_probability => match first.parse::<f32>() {
            Ok(probability) if probability > 0.0 && probability <= 1.0 => (probability, rest),
            _ => {
                return Err(format!(
                    "has {:?} where a probability above 0 and at most 1, such as 0.5, belongs",
                    excerpt(first)
                ));
            }
        },
        [first, ..] if *first != "1" && looks_like_probability(first) => {
            return Err("has a probability, but most lines have none".to_owned());
        }
        _ => (1.0, fields),
    };
    if phones.is_empty() {
        return Err("has no phones: put them after the word, with spaces between".to_owned());
    }
    Ok(Pronunciation { phones: phones.iter().map(|&phone| phone.into()).collect(), probability })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_tools_dictionaries_read_as_kaldis_do() {
        let read = |text| Dictionary::parse(text).unwrap().write();
        for text in [
            "word,phones\nno,N OW\nyes,Y EH S",
            "no, N OW\n\"yes\",\"Y EH S\"",
            "no;N OW;\nyes,Y,EH,S",
        ] {
            assert_eq!(read(text), "no N OW\nyes Y EH S\n");
        }
        assert_eq!(
            read("no\t0.5\t0.24\t1.1\t0.9\tN OW\nyes\tY EH S"),
            "no 0.5 N OW\nyes 1.0 Y EH S\n"
        );
    }
}
