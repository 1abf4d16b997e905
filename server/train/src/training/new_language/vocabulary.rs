//! The words of a text in a new language, and their phones.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use otolith_lexicon::{G2p, fold, toneless};

use super::super::universal::nearest;

/// A pair of phones is foreign if under this share of the language's own words have it.
const FOREIGN_SHARE: f64 = 0.002;
/// With fewer words of its own, a text does not show what is foreign.
const LEAST_OWN_WORDS: usize = 300;
const SHORTEST_LOAN: usize = 4;

pub(super) type Phones = Vec<String>;

pub(super) struct Vocabulary {
    pub(super) g2p: G2p,
    /// The language's own, in order. The label of each is its place plus one.
    pub(super) phones: Phones,
    /// Those of the text. One is cut at each word that cannot be read.
    pub(super) sentences: Vec<Vec<String>>,
    /// The English words among them, as English says them in the language's phones.
    pub(super) loans: BTreeMap<String, Phones>,
    pub(super) unreadable: BTreeSet<String>,
}

fn pairs(phones: &[String]) -> BTreeSet<[String; 2]> {
    let edged = [&[String::new()], phones, &[String::new()]].concat();
    edged.windows(2).map(|pair| [pair[0].clone(), pair[1].clone()]).collect()
}

impl Vocabulary {
    pub(super) fn new(g2p: G2p, phones: Phones, text: &str) -> Self {
        let (sentences, loans, unreadable) = Default::default();
        let mut this = Self { g2p, phones, sentences, loans, unreadable };
        let lines = Vec::from_iter(text.lines().map(|line| this.words_of(line)));
        let distinct = BTreeSet::from_iter(lines.iter().flatten());
        let own =
            BTreeMap::from_iter(distinct.iter().filter_map(|&it| Some((it, this.by_rules(it)?))));
        let english = G2p::builtin("en").expect("it is built in");
        let (mut counts, mut total) = (HashMap::new(), 0);
        for (_, phones) in own.iter().filter(|(word, _)| english.would_guess(word)) {
            pairs(phones).into_iter().for_each(|pair| *counts.entry(pair).or_insert(0) += 1);
            total += 1;
        }
        let is_foreign = |pair: &[String; 2]| {
            f64::from(counts.get(pair).copied().unwrap_or(0)) < FOREIGN_SHARE * total as f64
        };
        let is_loan = |word: &&String| match own.get(word) {
            None => word.chars().all(|sign| sign.is_ascii_alphabetic() || "'-".contains(sign)),
            Some(phones) => {
                total >= LEAST_OWN_WORDS
                    && word.len() >= SHORTEST_LOAN
                    && !english.would_guess(word)
                    && pairs(phones).iter().any(is_foreign)
            }
        };
        let loan = |word: &String| {
            let phones = english.to_ipa(&english.pronounce(word).ok()?[0]);
            Some((word.clone(), this.in_own_phones(&phones)?))
        };
        this.loans = distinct.iter().copied().filter(is_loan).filter_map(loan).collect();
        let is_unreadable =
            |word: &String| !own.contains_key(word) && !this.loans.contains_key(word);
        this.unreadable = distinct.into_iter().filter(|it| is_unreadable(it)).cloned().collect();
        let parts = lines.iter().flat_map(|line| line.split(is_unreadable));
        this.sentences = parts.filter(|part| !part.is_empty()).map(Vec::from).collect();
        this
    }

    /// Readable or not, in order and in lower case.
    pub(super) fn words_of(&self, line: &str) -> Vec<String> {
        let read = self.g2p.transcribe(line);
        let unreadable = read.unreadable.iter().map(|it| it.word);
        let mut words = Vec::from_iter(read.words.iter().map(|it| it.word).chain(unreadable));
        // They are all slices of the line.
        words.sort_by_key(|word| word.as_ptr());
        words.into_iter().map(fold).collect()
    }

    /// That of the phone itself, or of the language's nearest.
    pub(super) fn label(&self, phone: &str) -> Option<u32> {
        let place = self.phones.iter().position(|own| own == phone);
        place
            .or_else(|| nearest(&toneless(phone), self.phones.iter()))
            .map(|place| place as u32 + 1)
    }

    pub(super) fn name(&self, label: u32) -> &String {
        &self.phones[label as usize - 1]
    }

    fn in_own_phones(&self, phones: &[String]) -> Option<Phones> {
        phones.iter().map(|phone| Some(self.name(self.label(phone)?).clone())).collect()
    }

    /// Of a word, or of some letters.
    pub(super) fn by_rules(&self, spelling: &str) -> Option<Phones> {
        self.in_own_phones(&self.g2p.to_ipa(&self.g2p.pronounce(spelling).ok()?[0]))
    }
}
