//! Pr(λ | π): how listeners spell what they hear.
//!
//! Before each phone, and at the end, they may insert letters. Then the phone gives one letter, or is deleted.

mod training;

use std::collections::BTreeMap;

use otolith_lexicon::Sound;
use serde::{Deserialize, Serialize};

pub use training::Lesson;

use super::PtError;
use super::letters::{COUNT, LETTERS};

const VERSION: u32 = 1;
/// Its neighbours count as so many hearings of a phone.
const BORROWED_HEARINGS: f64 = 8.0;
/// A neighbour's say falls by this power of e for each feature that differs.
const NEARNESS: f64 = 2.5;
/// Added to every count, so that no spelling is impossible.
const FLOOR: f64 = 0.02;

/// One for each letter, and last one for none.
pub(super) type Row = [f64; COUNT + 1];

/// It holds expected counts, so a phone that was seldom heard can be told from one that is well known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Channel {
    version: u32,
    /// Those that it was trained on.
    pub languages: Vec<String>,
    letters: Vec<String>,
    /// The last count is of the chances at which nothing was inserted.
    insertions: Vec<f64>,
    phones: BTreeMap<String, Vec<f64>>,
}

fn shares(counts: &[f64]) -> Row {
    let total = counts.iter().sum::<f64>() + FLOOR * counts.len() as f64;
    std::array::from_fn(|place| (counts[place] + FLOOR) / total)
}

impl Channel {
    /// Trained on Yorùbá, Wolof, Spanish, French, Italian and Russian.
    pub fn builtin() -> Self {
        Self::parse(otolith_models::CHANNEL).expect("a test parses it")
    }

    pub fn parse(text: &str) -> Result<Self, PtError> {
        let damaged =
            |cause: &dyn std::fmt::Display| PtError(format!("it is not a channel: {cause}"));
        let value: serde_json::Value = serde_json::from_str(text).map_err(|it| damaged(&it))?;
        if let Some(version) = value["version"].as_u64().filter(|&it| it != u64::from(VERSION)) {
            return Err(PtError(format!(
                "it is of version {version}, and this release reads {VERSION}"
            )));
        }
        let channel: Self = serde_json::from_value(value).map_err(|it| damaged(&it))?;
        let is_sound = |row: &Vec<f64>| {
            row.len() == COUNT + 1 && row.iter().all(|it| (0.0..1e15).contains(it))
        };
        if channel.letters != LETTERS {
            Err(damaged(&"its letters are not the usual ones"))
        } else if channel.phones.is_empty()
            || !channel.phones.values().chain([&channel.insertions]).all(is_sound)
        {
            Err(damaged(&format!("it needs phones, and {} counts in each row", COUNT + 1)))
        } else {
            Ok(channel)
        }
    }

    /// JSON, with a line for each row.
    pub fn to_text(&self) -> String {
        serde_json::to_string(self).expect("it is plain data").replace("],", "],\n") + "\n"
    }

    pub(super) fn insertions(&self) -> Row {
        shares(&self.insertions)
    }

    /// Pr(λ), letter by letter.
    pub(super) fn letter_prior(&self) -> Row {
        let count =
            |place| self.phones.values().chain([&self.insertions]).map(|row| row[place]).sum();
        shares(&Vec::from_iter((0..COUNT).map(count).chain([0.0])))
    }

    /// The less a phone was heard, the more it is spelled as its neighbours are. One that is not IPA has all for those.
    pub(super) fn spellings(&self, phone: &str) -> Row {
        let (sound, mut borrowed) = (Sound::of(phone), [0.0; COUNT + 1]);
        for (other, counts) in self.phones.iter().filter(|(other, _)| *other != phone) {
            let far = if sound.is_some() { 20.0 } else { 0.0 };
            let distance = sound.zip(Sound::of(other)).map_or(far, |(a, b)| a.distance(b).into());
            let heard = counts.iter().sum::<f64>() + FLOOR;
            let say = (-NEARNESS * distance).exp() * heard / (heard + BORROWED_HEARINGS);
            borrowed.iter_mut().zip(shares(counts)).for_each(|(sum, share)| *sum += say * share);
        }
        let scale = BORROWED_HEARINGS / borrowed.iter().sum::<f64>().max(f64::MIN_POSITIVE * 1e3);
        let own = |place| self.phones.get(phone).map_or(0.0, |counts: &Vec<f64>| counts[place]);
        shares(&Vec::from_iter((0..=COUNT).map(|place| own(place) + scale * borrowed[place])))
    }

    /// A line for each phone, with its likeliest spellings in per cent.
    pub fn describe(&self) -> String {
        let line = |phone: &String| {
            let mut all = Vec::from_iter(
                self.spellings(phone).into_iter().zip(LETTERS.into_iter().chain(["∅"])),
            );
            all.sort_by(|a, b| b.0.total_cmp(&a.0));
            let named =
                all[..4].iter().map(|(share, letter)| format!("\t{letter} {:.0}", 100.0 * share));
            format!("{phone}{}\n", String::from_iter(named))
        };
        self.phones.keys().map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_one_knows_no_swahili_and_borrows_for_its_sounds() {
        let channel = Channel::builtin();
        assert_eq!(channel.languages, ["es", "fr", "it", "ru", "wo", "yo"]);
        for (phone, letters) in [("ɣ", "k g h"), ("ɓ", "b"), ("ʊ", "o u ou oo"), ("ɳ", "n")] {
            let row = channel.spellings(phone);
            let best = (0..COUNT).max_by(|&a, &b| row[a].total_cmp(&row[b])).unwrap();
            assert!(
                !channel.phones.contains_key(phone) && (row.iter().sum::<f64>() - 1.0).abs() < 1e-9
            );
            assert!(letters.split(' ').any(|it| it == LETTERS[best]), "{phone}: {}", LETTERS[best]);
        }
    }

    #[test]
    fn its_file_is_read_back_or_refused() {
        let text = Channel::builtin().to_text();
        assert_eq!(text, otolith_models::CHANNEL);
        let refusal = |from, to| Channel::parse(&text.replacen(from, to, 1)).unwrap_err().0;
        assert!(refusal(r#""version":1"#, r#""version":2"#).contains("version 2"));
        assert!(refusal(r#""insertions":["#, r#""insertions":[-"#).contains("35 counts"));
        assert!(refusal(r#""ee""#, r#""ea""#).contains("letters"));
    }
}
