//! CMUdict's phones.

/// Vowels end in 0, 1 or 2: unstressed, main stress, secondary stress.
pub(super) fn without_stress(phone: &str) -> &str {
    phone.trim_end_matches(['0', '1', '2'])
}

/// In the other languages' convention: no stress, and a diphthong as a vowel and a glide.
pub(crate) fn to_ipa(phone: &str) -> &'static [&'static str] {
    match phone {
        "AH0" => &["ə"],
        _ => IPA.iter().find(|pair| pair.0 == without_stress(phone)).map_or(&[], |pair| pair.1),
    }
}

#[rustfmt::skip]
const IPA: [(&str, &[&str]); 39] = [
    ("AA", &["ɑ"]), ("AE", &["æ"]), ("AH", &["ʌ"]), ("AO", &["ɔ"]), ("AW", &["a", "w"]),
    ("AY", &["a", "j"]), ("EH", &["ɛ"]), ("ER", &["ɚ"]), ("EY", &["e", "j"]), ("IH", &["ɪ"]),
    ("IY", &["i"]), ("OW", &["o", "w"]), ("OY", &["ɔ", "j"]), ("UH", &["ʊ"]), ("UW", &["u"]),
    ("B", &["b"]), ("CH", &["t͡ʃ"]), ("D", &["d"]), ("DH", &["ð"]), ("F", &["f"]), ("G", &["ɡ"]),
    ("HH", &["h"]), ("JH", &["d͡ʒ"]), ("K", &["k"]), ("L", &["l"]), ("M", &["m"]), ("N", &["n"]),
    ("NG", &["ŋ"]), ("P", &["p"]), ("R", &["ɹ"]), ("S", &["s"]), ("SH", &["ʃ"]), ("T", &["t"]),
    ("TH", &["θ"]), ("V", &["v"]), ("W", &["w"]), ("Y", &["j"]), ("Z", &["z"]), ("ZH", &["ʒ"]),
];

#[cfg(test)]
mod tests {
    use super::super::cmudict;
    use super::*;

    #[test]
    fn every_phone_of_the_dictionary_has_an_ipa_form() {
        assert!(cmudict::entries().flat_map(|entry| entry.1).all(|p| !to_ipa(p).is_empty()));
    }
}
