//! What training knows of digits: the language that the transcripts count in, and the models that each word gets.

use std::collections::HashMap;

use otolith_lexicon::{Dictionary, Pronunciation};
use otolith_recognizer::authoring::{Numerals, PhoneSet};
use otolith_wfst::grammar::listed;

use super::TrainError;

/// Mandarin's other word for 1. Transcripts often write the usual one for it.
const YAO: [&str; 4] = ["幺", "yao", "yao1", "yāo"];
/// Transcripts that have it for this share of their ones are taken to tell the two apart.
const TRUSTED_SHARE: f32 = 0.1;
/// What the recogniser should not write, as the transcripts seldom do.
const UNUSUAL: f32 = 0.1;

/// The recipe's table, or else the built-in language that has the most of these digits.
pub(super) fn language(own: Option<&Numerals>, transcripts: &[Vec<String>]) -> Numerals {
    let [.., figures] = Numerals::builtin();
    let words: std::collections::HashSet<String> =
        transcripts.iter().flatten().flat_map(|word| figures.split(word)).collect();
    own.cloned().unwrap_or_else(|| Numerals::best_known(|word| words.contains(word)))
}

pub(super) fn is_mandarin(numerals: &Numerals) -> bool {
    numerals.words(1).iter().any(|word| YAO.contains(&word.as_str()))
}

/// The words that are not just one model of their own name. A word that hides two ways of saying it gets two.
pub(super) fn whole_word_models(
    numerals: &Numerals,
    transcripts: &[Vec<String>],
) -> Result<Dictionary, TrainError> {
    let mut counts = HashMap::<&str, f32>::new();
    transcripts.iter().flatten().for_each(|word| *counts.entry(word).or_default() += 1.0);
    let commonest = |digit: u8, is_yao: bool| {
        let words =
            numerals.words(digit).iter().filter(|word| YAO.contains(&word.as_str()) == is_yao);
        words
            .filter_map(|word| Some((word.as_str(), *counts.get(word.as_str())?)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let missing: Vec<u8> = (0..10)
        .filter(|&digit| commonest(digit, false).or(commonest(digit, true)).is_none())
        .collect();
    if !missing.is_empty() {
        return Err(TrainError::new(format!(
            "the transcripts have no word for {}: if they are not in English or Mandarin, give the recipe a [numerals] table",
            listed(missing.iter().map(u8::to_string))
        )));
    }
    let mut dictionary = Dictionary::default();
    let mut add = |word: &str, model: &str, probability| {
        dictionary.add(word, Pronunciation { phones: vec![model.to_owned()], probability })
    };
    for digit in [0, 1] {
        let Some((usual, count)) = commonest(digit, false) else { continue };
        let is_figure = usual.starts_with(|sign: char| sign.is_ascii_digit());
        let has_yao = numerals.words(digit).iter().any(|word| YAO.contains(&word.as_str()));
        match commonest(digit, true) {
            Some((_, own)) if own >= TRUSTED_SHARE * (own + count) => {}
            Some((yao, _)) => {
                [usual, yao].into_iter().for_each(|model| add(usual, model, 1.0));
                add(yao, yao, UNUSUAL);
            }
            None if has_yao || is_figure => {
                [usual, &twin(usual)].into_iter().for_each(|model| add(usual, model, 1.0));
            }
            None => {}
        }
    }
    Ok(dictionary)
}

fn twin(word: &str) -> String {
    format!("{word}{}other", PhoneSet::OWNER_MARK)
}

/// Whether a unit is a second model of a word, which no transcript asks for by name.
pub(super) fn is_twin(unit: &str) -> bool {
    unit.ends_with(&twin(""))
}

/// The same dictionary, but these words share no phone with any other.
pub(super) fn with_own_phones(
    dictionary: &Dictionary,
    is_owner: impl Fn(&str) -> bool,
) -> Dictionary {
    let mut changed = Dictionary::default();
    for (word, all) in dictionary.entries() {
        for mut one in all.iter().cloned() {
            let own = one.phones.iter_mut().filter(|_| is_owner(word));
            own.for_each(|phone| *phone = format!("{phone}{}{word}", PhoneSet::OWNER_MARK));
            changed.add(word, one);
        }
    }
    changed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn models(text: &str) -> Result<String, TrainError> {
        let transcripts = [crate::score::words(text)];
        whole_word_models(&language(None, &transcripts), &transcripts).map(|it| it.write())
    }

    #[test]
    fn one_has_two_models_unless_the_transcripts_tell_them_apart() {
        let hanzi = "零二三四五六七八九";
        assert_eq!(models(&format!("{hanzi}一")).unwrap(), "一 一\n一 一@@other\n");
        assert_eq!(models(&format!("{hanzi}一幺")).unwrap(), "");
        let rare = models(&format!("{hanzi}幺{}", "一".repeat(20))).unwrap();
        assert_eq!(rare, "一 1.0 一\n一 1.0 幺\n幺 0.1 幺\n");
        assert_eq!(models("oh one two three four five six seven eight nine").unwrap(), "");
        let error = models("ling yi er san wu liu qi jiu").unwrap_err().to_string();
        assert!(error.contains("no word for 4, 8"), "{error}");
    }
}
