//! Distinctive features of IPA phones, by which one language's phones are likened to another's.

use unicode_normalization::UnicodeNormalization;

const VOWELS: &str = "iyɨʉɯuɪʏʊeøɘɵɤoəɚɛœɜʌɔæɐaɶɑɒ";
const GLIDES: &str = "jwɥɰʋɹɻ";
const NASALS: &str = "mɱnɳɲŋɴ";
const LIQUIDS: &str = "lɫɭʎrɾɽʀ";
const FRICATIVES: &str = "ɸβfvθðszʃʒʂʐɕʑçʝxɣχʁħʕhɦɬɮ";
const STOPS: &str = "pbtdʈɖcɟkɡqɢʔɓɗʄɠ";
const TONES: &str = "\u{300}\u{301}\u{302}\u{304}\u{30b}\u{30c}\u{30f}˥˦˧˨˩ˈˌ";
const TIES: [char; 2] = ['\u{361}', '\u{35c}'];

/// How much a difference in each counts, and the letters and diacritics that have it.
#[rustfmt::skip]
const FEATURES: [(&str, f32, &[&str]); 26] = [
    ("syllabic",     1.5, &[VOWELS, "\u{329}"]),
    ("consonantal",  2.0, &[NASALS, LIQUIDS, FRICATIVES, STOPS]),
    ("sonorant",     1.5, &[VOWELS, GLIDES, NASALS, LIQUIDS]),
    ("continuant",   1.0, &[VOWELS, GLIDES, LIQUIDS, FRICATIVES]),
    ("frication",    1.0, &[FRICATIVES, "cɟ"]),
    ("voiced",       1.0, &[VOWELS, GLIDES, NASALS, LIQUIDS, "βvðzʒʐʑʝɣʁʕɦɮbdɖɟɡɢɓɗʄɠ"]),
    ("nasal",        1.2, &[NASALS, "\u{303}ⁿᵐᵑ"]),
    ("lateral",      1.0, &["lɫɭʎɬɮ"]),
    ("rhotic",       1.0, &["rɾɽʀʁɹɻɚ˞"]),
    ("trilled",      0.3, &["rʀ"]),
    ("sibilant",     1.2, &["szʃʒʂʐɕʑ"]),
    ("aspirated",    0.7, &["hɦʰʱ"]),
    ("glottalised",  0.5, &["ʔɓɗʄɠʼ"]),
    ("labial",       1.0, &["pbɓmɱɸβfvʋ"]),
    ("round",        1.0, &["yʉuʏʊøɵoœɔɶɒwɥʷ"]),
    ("coronal",      1.0, &["tdɗʈɖcɟʄnɳɲθðszʃʒʂʐɕʑçʝɬɮlɫɭʎrɾɽɹɻ"]),
    ("postalveolar", 1.0, &["ʈɖɳʂʐɭɽɻʃʒɕʑcɟʄɲçʝʎ"]),
    ("retroflex",    0.3, &["ʈɖɳʂʐɭɽɻ"]),
    ("dental",       0.5, &["θðfvɱ\u{32a}"]),
    ("high",         0.8, &["iyɨʉɯuɪʏʊjwɥɰcɟʄɲçʝʎɕʑkɡɠŋxɣʲ"]),
    ("low",          1.0, &["æɐaɶɑɒħʕˤ"]),
    ("open",         0.4, &["ɛœɜʌɔæɐaɶɑɒ"]),
    ("front",        0.8, &["iyɪʏeøɛœæɶjɥcɟʄɲçʝʎɕʑʲ"]),
    ("back",         0.8, &["ɯuʊɤoʌɔɑɒwɰkɡɠŋxɣqɢɴχʁʀɫˠ"]),
    ("lax",          0.3, &["ɪʏʊəɚɐʌ"]),
    ("long",         0.3, &["ː:"]),
];

/// A set of distinctive features. Tone and stress are none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sound(u32);

fn bit(name: &str) -> u32 {
    1 << FEATURES.iter().position(|feature| feature.0 == name).expect("the feature is listed")
}

fn features_of(sign: char) -> u32 {
    let sign = if sign == 'g' { 'ɡ' } else { sign };
    let has = |(place, (_, _, signs)): (usize, &(_, _, &[&str]))| {
        u32::from(signs.iter().any(|signs| signs.contains(sign))) << place
    };
    FEATURES.iter().enumerate().map(has).sum()
}

/// The phone without its marks of tone and stress, in NFC.
pub fn toneless(phone: &str) -> String {
    phone.nfd().filter(|&sign| !TONES.contains(sign)).nfc().collect()
}

impl Sound {
    /// None if it has a sign that is not known here. Two letters are an affricate or a double articulation.
    pub fn of(phone: &str) -> Option<Self> {
        let signs = String::from_iter(toneless(phone).nfd()).replace("c\u{327}", "ç");
        let (mut set, mut has_stop) = (0, false);
        for sign in signs.chars().filter(|sign| !TIES.contains(sign)) {
            set |= Some(features_of(sign)).filter(|&own| own != 0)?;
            has_stop |= STOPS.contains(sign);
        }
        (set != 0).then(|| Self(if has_stop { set & !bit("continuant") } else { set }))
    }

    pub fn is_vowel(self) -> bool {
        self.0 & bit("consonantal") == 0 && self.0 & bit("syllabic") != 0
    }

    /// About 1 for each feature in which they differ.
    pub fn distance(self, other: Self) -> f32 {
        let differs = |&(place, _): &(usize, _)| (self.0 ^ other.0) >> place & 1 == 1;
        FEATURES.iter().enumerate().filter(differs).map(|(_, feature)| feature.1).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::G2p;

    fn nearest<'a>(phone: &str, others: &'a str) -> &'a str {
        let distance = |other: &&str| Sound::of(phone).unwrap().distance(Sound::of(other).unwrap());
        others.split(' ').min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap()
    }

    #[test]
    fn a_phone_is_nearest_to_its_kin() {
        let common = "a e i o u p b t d k ɡ f v s z ʃ x m n l r j w t͡ʃ d͡ʒ";
        for pair in "ɛ>e ɔ̃̀>o aː>a ɪ>i ɾ>r ʂ>ʃ t͡ɕ>t͡ʃ ɟ>d͡ʒ kː>k ɓ>b χ>x nʲ>n pʰ>p g>ɡ".split(' ')
        {
            let (phone, kin) = pair.split_once('>').unwrap();
            assert_eq!(nearest(phone, common), kin, "{phone}");
        }
    }

    #[test]
    fn tones_are_dropped_and_other_signs_are_refused() {
        assert_eq!([toneless("ɔ̃́"), toneless("à"), toneless("ń̩")], ["ɔ̃", "a", "n̩"]);
        assert!(Sound::of("ç").is_some() && !Sound::of("n̩").unwrap().is_vowel());
        assert_eq!([Sound::of("AH0"), Sound::of(""), Sound::of("#2")], [None; 3]);
    }

    #[test]
    fn every_phone_of_the_built_in_languages_is_known() {
        let texts = [
            (
                "en",
                "the quick brown foxes judge my measure of azure thought, boy, sing good chairs",
            ),
            ("yo", "Abímbọ́lá ti ń lọ sí oko gbogbo pápá ṣùgbọ́n"),
            ("fr", "un bon vin blanc nuit deux peur agneau"),
            ("ru", "щука цапля жизнь часы люди"),
            ("zh", "zhōngguó qù rì xièxie cè èr"),
            ("sw", "ng'ombe dhahabu ghali nyama"),
        ];
        for (code, text) in texts {
            for phone in
                G2p::builtin(code).unwrap().transcribe(text).words.iter().flat_map(|it| &it.ipa)
            {
                assert!(Sound::of(phone).is_some(), "{code}: {phone}");
            }
        }
    }
}
