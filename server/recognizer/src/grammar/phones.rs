//! A model's phones, found by the names that a dictionary or G2P gives them.

use std::collections::{BTreeSet, HashMap};

use otolith_acoustic::PhoneId;
use otolith_decoder::{PhonePosition, WordAligner};
use otolith_lexicon::{G2p, SymbolTable, toneless};

/// What an ARPAbet model that lacks a phone says in its place.
const STAND_INS: [(&str, &[&str]); 12] = [
    ("AO", &["AA"]),
    ("AW", &["AA", "UW"]),
    ("CH", &["T", "SH"]),
    ("DH", &["TH"]),
    ("JH", &["CH"]),
    ("NG", &["N"]),
    ("OY", &["AO", "IY"]),
    ("SH", &["CH"]),
    ("TH", &["F"]),
    ("UH", &["UW"]),
    ("Y", &["IY"]),
    ("ZH", &["JH"]),
];

/// Enough of ARPAbet to tell it from other alphabets.
const ARPABET: [&str; 10] = ["AA", "AE", "AH", "AY", "EH", "ER", "EY", "IH", "IY", "UW"];

#[derive(Clone, Default)]
pub struct PhoneSet {
    pub(crate) names: SymbolTable,
    numbers: HashMap<String, PhoneId>,
    /// Empty unless the phones depend on their place in a word.
    pub(crate) positions: Vec<(PhoneId, PhonePosition)>,
    /// Phones that are not speech, noises included.
    pub(crate) silences: Vec<PhoneId>,
    /// Those of them that stand between words.
    pub(crate) pauses: Vec<PhoneId>,
}

impl PhoneSet {
    /// It stands between a phone and the one word that has it, as in `AY@@five`.
    pub const OWNER_MARK: &str = "@@";

    pub fn new(
        names: SymbolTable,
        positions: Vec<(PhoneId, PhonePosition)>,
        silences: Vec<PhoneId>,
        pauses: Vec<PhoneId>,
    ) -> Self {
        let numbers = names
            .entries()
            .filter(|&(id, _)| id != 0)
            .map(|(id, name)| (name.to_owned(), PhoneId(id)))
            .collect();
        Self { names, numbers, positions, silences, pauses }
    }

    /// From endings such as `_B` in the names.
    pub fn positions_by_suffix(names: &SymbolTable) -> Vec<(PhoneId, PhonePosition)> {
        let position = |(id, name): (u32, &str)| {
            Some((
                PhoneId(id),
                PhonePosition::ALL.into_iter().find(|kind| name.ends_with(kind.suffix()))?,
            ))
        };
        let mut positions: Vec<_> = names
            .entries()
            .filter(|&(id, name)| id != 0 && !name.starts_with('#'))
            .filter_map(position)
            .collect();
        positions.sort_by_key(|&(phone, _)| phone);
        positions
    }

    /// The names of its phones, apart from their places in a word.
    pub fn units(&self) -> BTreeSet<String> {
        let first = PhonePosition::Begin.suffix();
        self.names
            .entries()
            .filter_map(|(_, name)| Some(name.strip_suffix(first)?.to_owned()))
            .collect()
    }

    pub fn is_numbered_like(&self, other: &Self) -> bool {
        self.names == other.names
    }

    pub(crate) fn aligner(&self) -> WordAligner {
        WordAligner::new(self.silences.clone(), &self.positions)
    }

    /// As a dictionary has it, without its place in a word.
    pub(crate) fn name(&self, phone: PhoneId) -> &str {
        let name = self.names.name(phone.0).unwrap_or("?");
        let bare = PhonePosition::ALL.iter().find_map(|kind| name.strip_suffix(kind.suffix()));
        bare.filter(|_| !self.positions.is_empty()).unwrap_or(name)
    }

    /// Without the word, for a phone that only one word has.
    pub(crate) fn sound(&self, phone: PhoneId) -> &str {
        let name = self.name(phone);
        name.split_once(Self::OWNER_MARK).map_or(name, |(sound, _)| sound)
    }

    /// The phone between words, and each speech phone as it is inside a word, by its name in IPA.
    pub fn in_ipa(&self) -> (Option<PhoneId>, Vec<(String, PhoneId)>) {
        let (english, is_arpabet) =
            (G2p::builtin("en").expect("it is built in"), self.is_arpabet());
        let named = |phone: PhoneId| {
            let name = self.name(phone).to_owned();
            let is_inside = self.positions.is_empty()
                || self.positions.contains(&(phone, PhonePosition::Internal));
            let ipa = if is_arpabet { english.to_ipa(&[name.to_uppercase()]) } else { vec![name] };
            let [ipa] = <[String; 1]>::try_from(ipa).ok()?;
            (is_inside && !self.silences.contains(&phone)).then_some((ipa, phone))
        };
        let phones = self.names.entries().filter(|&(id, _)| id != 0);
        (self.pauses.first().copied(), phones.filter_map(|(id, _)| named(PhoneId(id))).collect())
    }

    /// Letter case may differ, a stress or tone number may be on one side only, and the model may have no tones.
    fn find(&self, name: &str, suffix: &str) -> Option<PhoneId> {
        let bare = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let cased = |name: &str, ending: &str| {
            let get = |name: &str| self.numbers.get(&format!("{name}{ending}{suffix}")).copied();
            get(name).or_else(|| get(&name.to_lowercase())).or_else(|| get(&name.to_uppercase()))
        };
        cased(name, "")
            .or_else(|| ["", "1", "0", "2"].iter().find_map(|ending| cased(bare, ending)))
            .or_else(|| cased(&toneless(name), ""))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.number(&[name]).is_ok()
    }

    pub(super) fn is_arpabet(&self) -> bool {
        Self::is_arpabet_alphabet(&self.numbers.values().map(|&phone| self.name(phone)).collect())
    }

    /// In either letter case, with or without stress marks.
    pub fn is_arpabet_alphabet(names: &BTreeSet<&str>) -> bool {
        let has = |known: &&&str| {
            names
                .iter()
                .any(|name| name.trim_end_matches(['0', '1', '2']).eq_ignore_ascii_case(known))
        };
        ARPABET.iter().filter(has).count() >= ARPABET.len() - 2
    }

    /// The phones of one word, or the first name that the model lacks.
    pub(super) fn number<'a>(&self, names: &'a [impl AsRef<str>]) -> Result<Vec<PhoneId>, &'a str> {
        let phone = |(place, name): (usize, &'a _)| {
            let suffix = if self.positions.is_empty() {
                ""
            } else {
                PhonePosition::of(place, names.len()).suffix()
            };
            let name = AsRef::<str>::as_ref(name);
            self.find(name, suffix).ok_or(name)
        };
        names.iter().enumerate().map(phone).collect()
    }

    /// Replaces each ARPAbet phone that the model lacks by its nearest.
    pub(super) fn with_stand_ins<'a>(&self, names: &'a [String]) -> Vec<&'a str> {
        let replace = |name: &'a String| match STAND_INS
            .iter()
            .find(|(absent, _)| name.trim_end_matches(['0', '1', '2']) == *absent)
        {
            Some((_, stand_ins)) if !self.has(name) => stand_ins.to_vec(),
            _ => vec![name.as_str()],
        };
        names.iter().flat_map(replace).collect()
    }
}
