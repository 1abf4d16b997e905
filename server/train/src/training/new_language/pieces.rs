//! A language model over pieces of words. A little text lacks many of the words that will be said, and pieces spell them.

use std::collections::{BTreeMap, BTreeSet};

use otolith_lexicon::{Dictionary, NgramModel, Pronunciation, Smoothing, Sound};
use otolith_recognizer::authoring::JOINER;
use rayon::prelude::*;
use unicode_normalization::char::is_combining_mark;

use super::super::TrainError;
use super::super::recipe::GraphRecipe;
use super::vocabulary::{Phones, Vocabulary};

type Piece = (String, Phones);

/// The shortest runs of letters that sound alone as they do in the word. So `sh` is one, where it is one phone.
fn atoms(vocabulary: &Vocabulary, word: &str) -> Option<Vec<Piece>> {
    let (mut rest, mut phones, mut atoms) = (word, vocabulary.by_rules(word)?, Vec::new());
    loop {
        let cuts = rest.char_indices().skip(1);
        let clean = |(place, _)| {
            let (head, tail) = rest.split_at(place);
            let (first, others) = (vocabulary.by_rules(head)?, vocabulary.by_rules(tail)?);
            first.iter().chain(&others).eq(&phones).then_some((
                (head.to_owned(), first),
                tail,
                others,
            ))
        };
        match cuts
            .filter(|&(_, sign)| sign.is_alphabetic() && !is_combining_mark(sign))
            .find_map(clean)
        {
            Some((atom, tail, others)) => (atoms.push(atom), rest = tail, phones = others).0,
            None => return Some([atoms, vec![(rest.to_owned(), phones)]].concat()),
        }
    }
}

fn joined(atoms: &[Piece]) -> Piece {
    (
        atoms.iter().map(|it| it.0.as_str()).collect(),
        atoms.iter().flat_map(|it| it.1.clone()).collect(),
    )
}

/// Each ends with a vowel, or with the word.
fn syllables(atoms: &[Piece]) -> Vec<Piece> {
    let is_vowel = |phone: &String| Sound::of(phone).is_none_or(Sound::is_vowel);
    atoms.split_inclusive(|atom| atom.1.last().is_some_and(is_vowel)).map(joined).collect()
}

/// The model, and the dictionary of its pieces. `native` are more sentences, whose unreadable words are passed over.
pub(super) fn language_model(
    vocabulary: &Vocabulary,
    native: &[Vec<String>],
    recipe: &GraphRecipe,
) -> Result<(NgramModel, Dictionary), TrainError> {
    let sentences = BTreeSet::from_iter(vocabulary.sentences.iter().chain(native));
    let words = BTreeSet::from_iter(sentences.iter().copied().flatten());
    let atoms: BTreeMap<&String, Vec<Piece>> =
        words.par_iter().filter_map(|&word| Some((word, atoms(vocabulary, word)?))).collect();

    let mut dictionary = Dictionary::default();
    let mut label = |place: usize, (spelling, phones): Piece| {
        let label = if place == 0 { spelling } else { format!("{JOINER}{spelling}") };
        dictionary.add(&label, Pronunciation { phones, probability: 1.0 });
        label
    };
    let mut labels = BTreeMap::<&String, Vec<String>>::new();
    for (&word, atoms) in &atoms {
        if !vocabulary.loans.contains_key(word) {
            labels.insert(
                word,
                syllables(atoms)
                    .into_iter()
                    .enumerate()
                    .map(|(place, it)| label(place, it))
                    .collect(),
            );
        }
    }
    for (word, phones) in &vocabulary.loans {
        // It may be the language's own word after all.
        vocabulary.by_rules(word).into_iter().for_each(|own| drop(label(0, (word.clone(), own))));
        labels.insert(word, vec![label(0, (word.clone(), phones.clone()))]);
    }
    // With every letter on its own, at the start of a word and inside one, any word can be spelled.
    let letters = BTreeSet::from_iter(atoms.values().flatten().filter(|atom| atom.1.len() == 1));
    let letters = Vec::from_iter(
        letters.into_iter().map(|atom| [0, 1].map(|place| label(place, atom.clone())).to_vec()),
    );
    let in_pieces = sentences.iter().map(|words| {
        Vec::from_iter(words.iter().filter_map(|word| labels.get(word)).flatten().cloned())
    });
    let mut model =
        NgramModel::estimate(in_pieces.chain(letters), recipe.order, Smoothing::KneserNey)
            .map_err(TrainError::new)?;
    recipe.most_ngrams.into_iter().for_each(|count| model.prune(count));
    Ok((model, dictionary))
}
