//! Words to one model's phones: by its dictionaries and, failing those, from their spelling.

use std::collections::HashMap;

use otolith_decoder::Variant;
use otolith_lexicon::{Dictionary, G2p, fold};

use super::{GrammarError, PhoneSet, digits};

#[derive(Clone, Default)]
pub(crate) struct Pronouncer {
    pub(crate) phones: PhoneSet,
    /// By folded word, each spelling with a way to say it.
    known: HashMap<String, Vec<(Box<str>, Variant)>>,
    g2p: Option<G2p>,
}

pub(super) struct Pronounced {
    pub(super) variants: Vec<Variant>,
    /// Whether it needs a phone that the model lacks, and another stands in.
    pub(super) is_rough: bool,
}

impl Pronouncer {
    /// A model whose phones are ARPAbet is taken to be English.
    pub(crate) fn new(phones: PhoneSet) -> Self {
        let g2p = phones.is_arpabet().then(|| G2p::builtin("en").ok()).flatten();
        Self { phones, known: HashMap::new(), g2p }
    }

    pub(super) fn set_g2p(&mut self, g2p: G2p) {
        self.g2p = Some(g2p);
    }

    pub(crate) fn add(&mut self, word: &str, variant: Variant) {
        let entries = self.known.entry(fold(word)).or_default();
        if !variant.phones.is_empty()
            && !entries
                .iter()
                .any(|(spelling, known)| **spelling == *word && known.phones == variant.phones)
        {
            entries.push((word.into(), variant));
        }
    }

    /// Its words lose the pronunciations that they had.
    pub(super) fn add_dictionary(&mut self, dictionary: &Dictionary) -> Result<(), GrammarError> {
        dictionary.entries().for_each(|(word, _)| drop(self.known.remove(&fold(word))));
        for (word, pronunciations) in dictionary.entries() {
            for pronunciation in pronunciations {
                let unknown = |phone| {
                    GrammarError::new(format!(
                        "{word:?} has the phone {phone:?}, which the model lacks"
                    ))
                };
                let phones = self.phones.number(&pronunciation.phones).map_err(unknown)?;
                self.add(word, Variant { phones, cost: -pronunciation.probability.ln() });
            }
        }
        Ok(())
    }

    /// For each digit, its words as the dictionary spells them.
    pub(super) fn numerals(&self) -> [Vec<&str>; 10] {
        digits::numerals(|word| Some(&*self.known.get(word)?.first()?.0))
    }

    pub(super) fn knows(&self, word: &str) -> bool {
        self.known.contains_key(&fold(word))
    }

    /// A dictionary that has this very spelling is taken to mean it. Otherwise any letter case will do.
    fn look_up(&self, word: &str) -> Option<Vec<Variant>> {
        let entries = self.known.get(&fold(word)).filter(|entries| !entries.is_empty())?;
        let has_exact = entries.iter().any(|(spelling, _)| **spelling == *word);
        let matching = entries.iter().filter(|(spelling, _)| !has_exact || **spelling == *word);
        Some(matching.map(|(_, variant)| variant.clone()).collect())
    }

    /// The error says why the word has no pronunciation.
    pub(super) fn pronounce(&self, word: &str) -> Result<Pronounced, String> {
        let bare = word.trim_matches(|c| ".,;:!?¡¿\"“”„«»()…、。，".contains(c));
        if let Some(variants) = self.look_up(word).or_else(|| self.look_up(bare)) {
            return Ok(Pronounced { variants, is_rough: false });
        }
        if let &[digit @ b'0'..=b'9'] = bare.as_bytes() {
            let spoken =
                self.numerals().into_iter().nth(usize::from(digit - b'0')).unwrap_or_default();
            let all: Vec<Pronounced> =
                spoken.into_iter().map(|word| self.pronounce(word)).collect::<Result<_, _>>()?;
            let is_rough = all.iter().any(|one| one.is_rough);
            return Ok(Pronounced {
                variants: all.into_iter().flat_map(|one| one.variants).collect(),
                is_rough,
            });
        }
        // Markers such as <unk> and [noise] are not spellings.
        let g2p =
            self.g2p.as_ref().filter(|_| !bare.is_empty() && !bare.contains(['<', '[', '|', '#']));
        let spellings = g2p
            .ok_or("not in the model's dictionary")?
            .pronounce(bare)
            .map_err(|error| error.to_string())?;
        let (mut pronounced, mut problem) =
            (Pronounced { variants: Vec::new(), is_rough: false }, "it has no sounds".to_owned());
        for names in spellings.iter().filter(|names| !names.is_empty()) {
            let exact = self.phones.number(names).ok();
            pronounced.is_rough |= exact.is_none();
            match exact.map_or_else(
                || self.phones.number(&self.phones.with_stand_ins(names)).map_err(str::to_owned),
                Ok,
            ) {
                Ok(phones) if pronounced.variants.iter().any(|known| known.phones == phones) => {}
                Ok(phones) => pronounced.variants.push(Variant { phones, cost: 0.0 }),
                Err(phone) => problem = format!("the model lacks its phone {phone}"),
            }
        }
        if pronounced.variants.is_empty() { Err(problem) } else { Ok(pronounced) }
    }
}
