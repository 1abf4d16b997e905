//! Pr(π): a phone bigram of a language, from text that nobody need have spoken.

use std::collections::BTreeSet;

use otolith_lexicon::{G2p, NgramModel, Smoothing, toneless};

use super::{PtError, some_of};

/// Past this share of unreadable words, the text is taken to be in another language or script.
const MOST_UNREADABLE: f64 = 0.2;
const MOST_PHONES: usize = 200;

#[derive(Clone, Debug)]
pub struct Phonotactics {
    pub(crate) model: NgramModel,
    pub(crate) sentences: Vec<Vec<String>>,
    pub(crate) phones: Vec<String>,
    /// By the phone before, and then by the next. The last row is for the start, and the last column for the end.
    pub(super) costs: Vec<Vec<f32>>,
    pub warning: Option<String>,
}

/// In IPA and without tones, which listeners do not type. A word that the language's rules cannot read is read as
/// English. If that fails too, it is the error.
pub fn phones_of<'a>(g2p: &G2p, line: &'a str) -> Result<Vec<String>, &'a str> {
    let (own, english) = (g2p.transcribe(line), G2p::builtin("en").expect("it is built in"));
    let mut words = Vec::from_iter(own.words.into_iter().map(|it| (it.word, it.ipa)));
    for word in own.unreadable.into_iter().map(|it| it.word) {
        let is_english = word.chars().all(|sign| sign.is_ascii_alphabetic() || "'-".contains(sign));
        let phones = is_english.then(|| english.pronounce(word).ok()).flatten().ok_or(word)?;
        words.push((word, english.to_ipa(&phones[0])));
    }
    // They are all slices of the line.
    words.sort_by_key(|(word, _)| word.as_ptr());
    Ok(words.iter().flat_map(|(_, phones)| phones).map(|phone| toneless(phone)).collect())
}

impl Phonotactics {
    /// The text has a sentence on each line. One is cut at each word that the rules cannot read, so that only the
    /// language's own phones are listed.
    pub fn of_text(g2p: &G2p, text: &str) -> Result<Self, PtError> {
        let (mut sentences, mut unreadable, mut count) = (Vec::new(), Vec::new(), 0);
        for own in text.lines().map(|line| g2p.transcribe(line)) {
            let cuts_before =
                |word: &str| own.unreadable.partition_point(|it| it.word.as_ptr() < word.as_ptr());
            for words in own.words.chunk_by(|a, b| cuts_before(a.word) == cuts_before(b.word)) {
                sentences.push(Vec::from_iter(
                    words.iter().flat_map(|it| &it.ipa).map(|it| toneless(it)),
                ));
            }
            unreadable.extend(own.unreadable.iter().map(|it| it.word));
            count += own.words.len() + own.unreadable.len();
        }
        let distinct = Vec::from_iter(BTreeSet::from_iter(unreadable.iter().copied()));
        let warning = (!distinct.is_empty()).then(|| {
            format!(
                "{} of its {count} words cannot be read: {}",
                unreadable.len(),
                some_of(&distinct)
            )
        });
        match warning {
            Some(problem) if unreadable.len() as f64 > MOST_UNREADABLE * count as f64 => {
                Err(PtError(problem))
            }
            _ => Ok(Self { warning, ..Self::of_phones(&sentences)? }),
        }
    }

    pub(super) fn of_phones(sentences: &[Vec<String>]) -> Result<Self, PtError> {
        let model = NgramModel::estimate(sentences.iter(), 2, Smoothing::WittenBell)
            .map_err(PtError::new)?;
        let phones =
            Vec::from_iter(BTreeSet::from_iter(sentences.iter().flatten()).into_iter().cloned());
        if phones.len() > MOST_PHONES {
            return Err(PtError(format!(
                "it has {} phones, and the limit is {MOST_PHONES}",
                phones.len()
            )));
        }
        let number =
            |name: &str| model.words().iter().position(|it| it == name).unwrap_or(0) as u32;
        let ending_in =
            |edge| Vec::from_iter(phones.iter().map(|it| number(it)).chain([number(edge)]));
        let (befores, nexts) = (ending_in("<s>"), ending_in("</s>"));
        let row = |&before: &u32| {
            let cost =
                |&next: &u32| -std::f32::consts::LN_10 * model.log10_probability(&[before], next);
            nexts.iter().map(cost).collect()
        };
        Ok(Self {
            costs: befores.iter().map(row).collect(),
            model,
            sentences: sentences.into(),
            phones,
            warning: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_gives_a_bigram_unless_it_is_in_another_script() {
        let swahili = G2p::builtin("sw").unwrap();
        let bigram = Phonotactics::of_text(&swahili, "Mama na baba.\nbaba 12 na mama").unwrap();
        assert_eq!(bigram.phones, ["a", "b", "m", "n"]);
        assert_eq!(bigram.warning.unwrap(), r#"1 of its 7 words cannot be read: "12""#);
        for row in &bigram.costs {
            assert!((row.iter().map(|cost| (-cost).exp()).sum::<f32>() - 1.0).abs() < 1e-4);
        }
        assert!(bigram.costs[1][0] < 0.3 && bigram.costs[1][2] > 3.0);
        assert!(Phonotactics::of_text(&swahili, "мама и папа").err().unwrap().0.contains("папа"));
    }

    #[test]
    fn english_words_keep_their_places() {
        let russian = G2p::builtin("ru").unwrap();
        assert_eq!(phones_of(&russian, "да think да").unwrap().concat(), "daθɪŋkda");
        assert_eq!(phones_of(&russian, "да 7"), Err("7"));
    }
}
