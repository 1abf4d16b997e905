//! Several languages on one set of IPA phones (Liu and others, section 4).

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use otolith_lexicon::{Dictionary, G2p, Pronunciation, Sound};
use otolith_wfst::grammar::listed;
use unicode_normalization::UnicodeNormalization;

use super::recipe::Units;
use super::{Progress, TrainError, Training};
use crate::Utterance;
use crate::pt::phones_of;

/// A language has a phone if it is this share of its phones. A rarer one comes from loans.
const LEAST_SHARE: f64 = 0.001;

/// Unicode's modifier letters and combining marks.
const MARKS: std::ops::Range<char> = '\u{2b0}'..'\u{370}';

/// Parts each `LANG=CORPUS`.
pub(super) fn split_names(training: &Training) -> Result<(Vec<String>, Vec<PathBuf>), TrainError> {
    if training.lexicon.is_some() || training.spelling().is_some() {
        return Err(TrainError::new(
            "a recipe for several languages takes no dictionary, and no one language",
        ));
    }
    let split = |name: &PathBuf| {
        let parts = name.to_str().and_then(|it| it.split_once('='));
        parts.map(|(lang, path)| (lang.to_owned(), PathBuf::from(path))).ok_or_else(|| {
            TrainError::new(format!(
                "{}: this recipe needs each corpus's language, as in es=data/spanish",
                name.display()
            ))
        })
    };
    training.corpora.iter().map(split).collect()
}

/// The place of the candidate that differs in the fewest features. None if the phone is not IPA.
pub(super) fn nearest<'a>(
    phone: &str,
    candidates: impl Iterator<Item = &'a String>,
) -> Option<usize> {
    let (sound, letters) = (Sound::of(phone), |it: &str| {
        String::from_iter(it.nfd().filter(|&sign| !MARKS.contains(&sign)))
    });
    let distance = |other: &String| match other == phone {
        true => Some(-1.0),
        // The same letter with other marks is nearer than its features say.
        false => Some(
            sound?.distance(Sound::of(other)?) - 0.9 * f32::from(letters(other) == letters(phone)),
        ),
    };
    let distances =
        candidates.enumerate().filter_map(|(place, other)| Some((distance(other)?, place)));
    distances.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, place)| place)
}

/// Each phone as a word.
pub(super) fn as_words<'a>(phones: impl IntoIterator<Item = &'a String>) -> Dictionary {
    let mut dictionary = Dictionary::default();
    for phone in phones {
        dictionary.add(phone, Pronunciation { phones: vec![phone.clone()], probability: 1.0 });
    }
    dictionary
}

/// What each phone becomes. One that fewer than two languages have joins its nearest, the rarest first.
fn merge(counts: &BTreeMap<&str, BTreeMap<String, usize>>) -> BTreeMap<String, String> {
    let mut left = BTreeMap::<String, (BTreeSet<&str>, usize)>::new();
    for (&language, own) in counts {
        let least = LEAST_SHARE * own.values().sum::<usize>() as f64;
        for (phone, &count) in own {
            let (languages, total) = left.entry(phone.clone()).or_default();
            languages.extend((count as f64 >= least).then_some(language));
            *total += count;
        }
    }
    let mut fates = BTreeMap::from_iter(left.keys().map(|phone| (phone.clone(), phone.clone())));
    let mut order = Vec::from_iter(left.keys().cloned());
    order.sort_by_key(|phone| left[phone].1);
    for phone in order {
        let others = || left.keys().filter(|other| **other != phone);
        let heir = nearest(&phone, others()).and_then(|place| others().nth(place).cloned());
        if let Some(heir) = heir.filter(|_| left[&phone].0.len() < counts.len().min(2)) {
            let (languages, _) = left.remove(&phone).unwrap_or_default();
            left.entry(heir.clone()).or_default().0.extend(languages);
            fates.values_mut().filter(|fate| **fate == phone).for_each(|fate| *fate = heir.clone());
        }
    }
    fates
}

/// Turns each transcript into phones, and returns their dictionary. `languages` has one for each corpus.
pub(super) fn rewrite(
    utterances: &mut Vec<Utterance>,
    languages: &[String],
    recipe: &Units,
    progress: &dyn Progress,
) -> Result<Dictionary, TrainError> {
    let g2ps: Vec<G2p> = languages
        .iter()
        .map(|it| G2p::open(it).map_err(TrainError::new))
        .collect::<Result<_, _>>()?;
    let (mut read, mut unreadable, mut totals) = (Vec::new(), BTreeSet::new(), BTreeMap::new());
    for one in std::mem::take(utterances) {
        match phones_of(&g2ps[one.input], one.text.as_deref().unwrap_or_default()) {
            Ok(phones) => {
                *totals.entry(&languages[one.input]).or_insert(0) += phones.len();
                read.push((one, phones));
            }
            Err(word) => _ = unreadable.insert(word.to_owned()),
        }
    }
    if !unreadable.is_empty() {
        progress.warn(&format!(
            "utterances with words that cannot be read are left out: {}",
            listed(unreadable.iter())
        ));
    }
    // A large language is thinned evenly, so that it keeps all its speakers.
    let (mut credits, mut counts) = (BTreeMap::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
    read.retain(|(one, phones)| {
        let language = &languages[one.input];
        let (total, credit) = (totals[language], credits.entry(language).or_insert(0));
        *credit += recipe.phones_per_language.map_or(total, |most| total.min(most.get()));
        let is_kept = *credit >= total;
        if is_kept {
            *credit -= total;
            let own = counts.entry(language.as_str()).or_default();
            phones.iter().for_each(|phone| *own.entry(phone.clone()).or_insert(0) += 1);
        }
        is_kept
    });
    let fates = merge(&counts);
    let merged = fates
        .iter()
        .filter(|(phone, heir)| phone != heir)
        .map(|(phone, heir)| format!(" {phone}→{heir}"));
    progress.note(&format!("phones that were merged:{}", String::from_iter(merged)));
    for (one, phones) in read {
        let text = Vec::from_iter(phones.iter().map(|phone| fates[phone].as_str())).join(" ");
        utterances.push(Utterance { text: Some(text), ..one });
    }
    Ok(as_words(BTreeSet::from_iter(fates.values())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_phone_that_is_left_is_in_two_languages() {
        let count = |phones: &str| phones.split(' ').map(|it| (it.to_owned(), 10)).collect();
        let languages =
            [("one", count("a i ɪ t ʈ ɾ")), ("two", count("a i t r ɲ n")), ("three", count("ɑ n"))];
        let merged = merge(&languages.into()).into_iter().filter(|(phone, heir)| phone != heir);
        let merged = Vec::from_iter(merged.map(|(phone, heir)| phone + &heir));
        assert_eq!(merged, ["rɾ", "ɑa", "ɪi", "ɲn", "ʈt"]);
        assert!(merge(&[("one", count("a ɑ"))].into()).iter().all(|(phone, heir)| phone == heir));
    }
}
