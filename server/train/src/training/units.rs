//! What is modelled: the phones or whole words, their HMMs, and each transcript in terms of them.

use std::collections::BTreeSet;

use otolith_acoustic::{HmmState, PhoneId, Share, Topology};
use otolith_decoder::{Lexicon, PhonePosition, Variant};
use otolith_lexicon::{Dictionary, Pronunciation, SymbolTable, english_readings, fold, is_mark};
use otolith_recognizer::authoring::{Numerals, PhoneSet, Pronouncer, Speller};
use otolith_wfst::grammar::listed;
use otolith_wfst::{Fst, Label, NEVER, StdArc};

use super::recipe::{UnitKind, Units};
use super::{Progress, TrainError, numbers};

pub(super) const UNKNOWN: &str = "<unk>";
pub(super) const SILENCE: PhoneId = PhoneId(1);
/// Silence, and the sound of words that have no pronunciation.
const NOT_SPEECH: [&str; 2] = ["SIL", "SPN"];
/// Clustering takes time that grows with the cube of their number.
const MOST_UNITS: usize = 3000;
pub(super) const PLACES: [PhonePosition; 4] =
    [PhonePosition::Begin, PhonePosition::Internal, PhonePosition::End, PhonePosition::Singleton];

/// A phone apart from its place in a word.
pub(super) struct Unit {
    /// Its forms, in the order of [`PLACES`]. Silence has a fifth, for between words.
    pub(super) phones: Vec<PhoneId>,
    pub(super) is_speech: bool,
    pub(super) is_twin: bool,
}

pub(super) struct Inventory {
    /// Silence comes first.
    pub(super) units: Vec<Unit>,
    pub(super) topology: Topology,
    pub(super) pronouncer: Pronouncer,
    /// The words of each utterance, with `<unk>` for those that have no pronunciation.
    pub(super) transcripts: Vec<Vec<String>>,
    pub(super) numerals: Numerals,
    /// By utterance. One that has a guide follows it, and not its transcript.
    pub(super) guides: Vec<Option<Guide>>,
    /// Whether the transcripts show where words begin and end, so that a tree may ask.
    pub(super) knows_words: bool,
}

/// What an utterance may say, when nobody has transcribed it.
#[derive(Clone)]
pub(super) struct Guide {
    /// An acceptor of [`Inventory::phone_lexicon`].
    pub(super) phones: Fst,
    /// Whether each frame of the recording is left out of the statistics. Empty if none is.
    pub(super) doubts: Vec<bool>,
    /// If it was recognised: on the other frames, the lattice's posteriors of that model's pdfs.
    pub(super) posteriors: Vec<Share>,
}

impl Guide {
    pub(super) fn has_choices(&self) -> bool {
        self.phones.all_arcs().len() >= self.phones.states().len()
    }

    pub(super) fn of_string(labels: &[Label]) -> Self {
        let mut phones = Fst::starting_at(Some(0));
        for (next, &label) in (1..).zip(labels) {
            phones.push_state(NEVER, [StdArc::new(label, label, 0.0, next)]);
        }
        phones.push_state(0.0, []);
        Self::of_acceptor(phones)
    }

    pub(super) fn of_acceptor(phones: Fst) -> Self {
        Self { phones, doubts: Vec::new(), posteriors: Vec::new() }
    }
}

/// A speech unit's states follow one another. Of five states of silence, the middle three may come in any order.
fn hmms(recipe: &Units) -> Vec<Vec<HmmState>> {
    let reach = |state: u32| if recipe.skips && state + 2 < recipe.states { 2 } else { 1 };
    let speech = (0..recipe.states).map(|state| (state..=state + reach(state)).collect()).collect();
    let noise = match recipe.silence_states {
        1 => vec![vec![0, 1]],
        _ => {
            vec![vec![0, 1, 2, 3], vec![1, 2, 3, 4], vec![1, 2, 3, 4], vec![1, 2, 3, 4], vec![4, 5]]
        }
    };
    let hmm = |successors: Vec<Vec<u32>>| {
        let emitting = (0..)
            .zip(successors)
            .map(|(class, successors)| HmmState { classes: Some((class, class)), successors });
        emitting.chain([HmmState { classes: None, successors: Vec::new() }]).collect()
    };
    [speech, noise].map(hmm).into()
}

fn is_english(dictionary: &Dictionary) -> bool {
    let phones = dictionary.entries().flat_map(|(_, all)| all).flat_map(|one| &one.phones);
    PhoneSet::is_arpabet_alphabet(&phones.map(String::as_str).collect())
}

/// English stress marks would only spread the data thinner.
fn unit_names(phones: &[String], is_english: bool) -> Vec<String> {
    let name =
        |phone: &String| match NOT_SPEECH.iter().find(|name| phone.eq_ignore_ascii_case(name)) {
            Some(name) => (*name).to_owned(),
            None if is_english && phone.len() == 3 => {
                phone.trim_end_matches(['0', '1', '2']).to_owned()
            }
            None => phone.clone(),
        };
    phones.iter().map(name).collect()
}

impl Inventory {
    /// The units are those that the transcripts use, and the `kept` ones. Words that need others cannot be recognised.
    pub(super) fn new(
        recipe: &Units,
        own_numerals: Option<&Numerals>,
        kept: &BTreeSet<String>,
        mut transcripts: Vec<Vec<String>>,
        given: Option<Dictionary>,
        speller: Option<Speller>,
        progress: &dyn Progress,
    ) -> Result<Self, TrainError> {
        let (by_words, numerals) =
            (recipe.kind.is_whole_words(), numbers::language(own_numerals, &transcripts));
        if by_words && (given.is_some() || speller.is_some()) {
            progress.warn(
                "whole words need no pronunciations, so the dictionary and language are not used",
            );
        }
        let (has_dictionary, given) =
            (given.is_some() && !by_words, given.filter(|_| !by_words).unwrap_or_default());
        let is_implied = speller.is_none();
        let speller = match speller {
            _ if by_words => None,
            None if is_english(&given) => Speller::open("en").ok(),
            None if !has_dictionary => Some(Speller::Letters),
            other => other,
        };
        let is_english = is_english(&given)
            || matches!(&speller, Some(Speller::Language(_, code)) if code.starts_with("en"));
        let mut dictionary = Dictionary::default();
        let spoken = |word: &String| match english_readings(word).first() {
            _ if given.lookup(word).is_some() => vec![word.clone()],
            Some(reading) if is_english && !by_words => {
                reading.split(' ').map(str::to_owned).collect()
            }
            // The optional silence between words takes in a cough, or whatever else a mark notes.
            _ if is_mark(word) && !["<unk>", "[unk]"].contains(&word.as_str()) => Vec::new(),
            _ => vec![word.clone()],
        };
        for words in &mut transcripts {
            let said = Vec::from_iter(words.iter().flat_map(spoken));
            // A transcript of marks alone is trained as an unknown word.
            if !said.is_empty() {
                *words = said;
            }
        }
        if recipe.kind == UnitKind::Digits {
            let split =
                |words: &Vec<String>| words.iter().flat_map(|word| numerals.split(word)).collect();
            transcripts = transcripts.iter().map(split).collect();
            dictionary = numbers::whole_word_models(&numerals, &transcripts)?;
        }
        let add = |dictionary: &mut Dictionary, word: &str, phones: &[String], probability| {
            dictionary.add(
                word,
                Pronunciation {
                    phones: if by_words { phones.to_vec() } else { unit_names(phones, is_english) },
                    probability,
                },
            )
        };
        for (word, all) in given.entries().filter(|(word, _)| !word.eq_ignore_ascii_case(UNKNOWN)) {
            all.iter().for_each(|one| add(&mut dictionary, word, &one.phones, one.probability));
        }
        // A digit that has phones of its own keeps them, though no transcript says it.
        let owners = kept
            .iter()
            .filter_map(|unit| Some(unit.split_once(PhoneSet::OWNER_MARK)?.1.to_owned()));
        let words: BTreeSet<String> =
            transcripts.iter().flatten().cloned().chain(owners.filter(|_| !by_words)).collect();
        let mut names = BTreeSet::<String>::new();
        let phones_of = |dictionary: &Dictionary, word: &str| {
            dictionary
                .lookup(word)
                .into_iter()
                .flat_map(|(_, all)| all)
                .flat_map(|one| one.phones.clone())
                .collect::<Vec<_>>()
        };
        words.iter().for_each(|word| names.extend(phones_of(&dictionary, word)));

        // Spelling takes the dictionary's letter case. Only a language that was asked for may add phones to it.
        let alphabet: BTreeSet<String> =
            dictionary.entries().flat_map(|(word, _)| phones_of(&dictionary, word)).collect();
        let own = |name: &String| {
            let known = alphabet
                .get(name)
                .or_else(|| alphabet.iter().find(|own| own.eq_ignore_ascii_case(name)));
            known.or((!is_implied).then_some(name)).cloned()
        };
        let in_alphabet = |phones: Vec<String>| match has_dictionary {
            true => unit_names(&phones, is_english).iter().map(own).collect(),
            false => Some(phones),
        };
        let (mut spelled, mut unknown) = (Vec::new(), BTreeSet::new());
        for word in
            words.iter().filter(|word| dictionary.lookup(word).is_none()).collect::<Vec<_>>()
        {
            let whole = (by_words
                && !word.starts_with(['<', '['])
                && !word.contains(['#', '('])
                && !word.starts_with(";;;"))
            .then(|| vec![vec![word.clone()]]);
            let ways = whole.or_else(|| speller.as_ref()?.spell(word).ok()).unwrap_or_default();
            ways.into_iter()
                .filter_map(in_alphabet)
                .for_each(|phones| add(&mut dictionary, word, &phones, 1.0));
            if dictionary.lookup(word).is_some() {
                spelled.push(word)
            } else {
                _ = unknown.insert(word)
            }
            names.extend(phones_of(&dictionary, word));
        }
        if has_dictionary && !spelled.is_empty() {
            progress.warn(&format!(
                "words that are not in the dictionary are pronounced from their spelling: {}",
                listed(spelled.iter())
            ));
        }
        let signs: BTreeSet<char> = spelled
            .iter()
            .flat_map(|word| word.chars())
            .filter(|c| c.is_ascii_punctuation() && *c != '-')
            .collect();
        if matches!(speller, Some(Speller::Letters)) && !signs.is_empty() {
            progress.warn(&format!("these signs are not letters, and get no phone unless a dictionary gives them one: {}", String::from_iter(signs)));
        }
        if !unknown.is_empty() {
            progress.warn(&format!(
                "words that have no pronunciation are trained as {UNKNOWN}: {}",
                listed(unknown.iter())
            ));
            add(&mut dictionary, UNKNOWN, &[NOT_SPEECH[1].to_owned()], 1.0);
            transcripts
                .iter_mut()
                .flatten()
                .filter(|word| unknown.contains(&**word))
                .for_each(|word| *word = UNKNOWN.to_owned());
        }
        if unknown.len() * 2 > words.len() {
            return Err(TrainError::new(
                "most words have no pronunciation: is the dictionary or language the right one?",
            ));
        }
        if recipe.own_digits && !by_words {
            let is_said_digit = |word: &str| {
                Some(fold(word))
                    .is_some_and(|it| numerals.digit(&it).is_some() && words.contains(&it))
            };
            dictionary = numbers::with_own_phones(&dictionary, is_said_digit);
            names = words.iter().flat_map(|word| phones_of(&dictionary, word)).collect();
        }
        names.extend(kept.iter().cloned());
        names.retain(|name| !NOT_SPEECH.contains(&name.as_str()));
        if !(1..=MOST_UNITS).contains(&names.len()) {
            return Err(TrainError::new(format!(
                "the transcripts need {} phones or whole words, and there must be 1 to {MOST_UNITS}",
                names.len()
            )));
        }
        let mut inventory = Self::with_units(&names, &dictionary, recipe, numerals, transcripts)?;
        (inventory.pronouncer.speller, inventory.pronouncer.own_numerals) =
            (speller, own_numerals.cloned());
        Ok(inventory)
    }

    pub(super) fn with_units(
        names: &BTreeSet<String>,
        dictionary: &Dictionary,
        recipe: &Units,
        numerals: Numerals,
        transcripts: Vec<Vec<String>>,
    ) -> Result<Self, TrainError> {
        let (mut symbols, mut units) =
            (vec!["<eps>".to_owned(), NOT_SPEECH[0].to_owned()], Vec::new());
        for name in NOT_SPEECH.into_iter().chain(names.iter().map(String::as_str)) {
            let phones = (symbols.len() as u32..).take(PLACES.len()).map(PhoneId).collect();
            symbols.extend(PLACES.map(|place| format!("{name}{}", place.suffix())));
            units.push(Unit {
                phones,
                is_speech: !NOT_SPEECH.contains(&name),
                is_twin: numbers::is_twin(name),
            });
        }
        units[0].phones.push(SILENCE);
        let hmm_of_phone = units
            .iter()
            .flat_map(|unit| unit.phones.iter().map(|&phone| (phone, usize::from(!unit.is_speech))))
            .collect();
        let mut silences: Vec<PhoneId> = units
            .iter()
            .filter(|unit| !unit.is_speech)
            .flat_map(|unit| unit.phones.clone())
            .collect();
        silences.sort_unstable();

        let symbols: SymbolTable = (0..).zip(symbols).collect();
        let positions = PhoneSet::positions_by_suffix(&symbols);
        let (mut pronouncer, mut usable) = (
            Pronouncer::new(PhoneSet::new(symbols, positions, silences, vec![SILENCE])),
            Dictionary::default(),
        );
        let is_trained = |one: &&Pronunciation| {
            one.phones
                .iter()
                .all(|name| names.contains(name) || NOT_SPEECH.contains(&name.as_str()))
        };
        dictionary.entries().for_each(|(word, all)| {
            all.iter().filter(is_trained).for_each(|one| usable.add(word, one.clone()))
        });
        pronouncer.add_dictionary(&usable).map_err(TrainError::new)?;
        Ok(Self {
            units,
            topology: Topology { hmms: hmms(recipe), hmm_of_phone },
            numerals,
            pronouncer,
            transcripts,
            guides: Vec::new(),
            knows_words: recipe.kind != UnitKind::Ipa,
        })
    }

    /// Each speech unit as a word, in order.
    pub(super) fn phone_lexicon(&self) -> Lexicon {
        let alone = |unit: &Unit| vec![Variant { phones: vec![unit.phones[3]], cost: 0.0 }];
        let words = self.units.iter().filter(|unit| unit.is_speech).map(alone).collect();
        Lexicon { words, silence: Some(SILENCE) }
    }

    /// In that lexicon. None if the phone is not speech.
    pub(super) fn label_of(phone: PhoneId) -> Option<Label> {
        let unit = phone.0.checked_sub(SILENCE.0 + 1)? / PLACES.len() as u32;
        Some(unit.checked_sub(NOT_SPEECH.len() as u32)? + 1)
    }

    pub(super) fn guide(&self, utterance: usize) -> Option<&Guide> {
        self.guides.get(utterance)?.as_ref()
    }

    pub(super) fn speech_phones(&self) -> BTreeSet<PhoneId> {
        self.units
            .iter()
            .filter(|unit| unit.is_speech)
            .flat_map(|unit| unit.phones.clone())
            .collect()
    }

    /// Whether an utterance has only digits.
    pub(super) fn is_number(&self, utterance: usize) -> bool {
        self.transcripts[utterance].iter().all(|word| self.numerals.digit(word).is_some())
    }

    /// A silence of one state is too plain for both an utterance's ends and its pauses, so those get a pdf each.
    pub(super) fn has_pause(&self) -> bool {
        self.states(&self.units[0]) == 1
    }

    /// The pronunciations of one utterance's words, in order.
    pub(super) fn transcript(&self, utterance: usize) -> Lexicon {
        self.lexicon(&self.transcripts[utterance])
    }

    pub(super) fn lexicon<'a>(&self, words: impl IntoIterator<Item = &'a String>) -> Lexicon {
        let words = words.into_iter().map(|word| self.pronouncer.look_up(word).unwrap_or_default());
        Lexicon { words: words.collect(), silence: Some(SILENCE) }
    }

    /// The states of a unit that take a frame.
    pub(super) fn states(&self, unit: &Unit) -> u32 {
        self.topology.hmm(unit.phones[0]).map_or(0, |hmm| hmm.len() as u32 - 1)
    }
}
