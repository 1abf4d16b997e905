use otolith_lexicon::G2p;

fn all(word: &str) -> Vec<String> {
    let pronunciations = G2p::builtin("en-US").unwrap().pronounce(word).unwrap();
    pronunciations.iter().map(|phones| phones.join(" ")).collect()
}

#[test]
fn known_words_come_from_the_dictionary_however_they_are_typed() {
    assert_eq!(all("READ"), ["R EH1 D", "R IY1 D"]);
    assert_eq!(all("Don’t"), all("don't"));
    assert_eq!(all("Zoë"), all("zoe"));
    assert_eq!(all("Strauß"), all("strauss"));
}

#[test]
fn new_words_are_guessed_built_from_parts_or_spelled() {
    for (word, expected) in [
        ("blicket", "B L IH1 K"),
        ("snarfing", "S N AA1 R F IH0 NG"),
        ("cat-fox's", "K AE1 T F AA1 K S"),
        ("quiche's", "K IY1 SH IH0 Z"),
        ("NFC", "EH1 N EH1 F S IY1"),
        ("XAQs", "EH1 K S EY1 K Y UW1 Z"),
        ("q.a.z.", "K Y UW1 EY1 Z IY1"),
    ] {
        assert!(all(word)[0].starts_with(expected), "{word}: {:?}", all(word));
    }
    assert_eq!(all("UCSF").last().unwrap(), "Y UW1 S IY1 EH1 S EH1 F");
}

#[test]
fn arpabet_maps_to_ipa() {
    let word = &G2p::builtin("en").unwrap().transcribe("church's about").words[1];
    assert_eq!(word.ipa, ["ə", "b", "a", "w", "t"]);
}

#[test]
fn errors_name_the_word_and_the_cause() {
    for (word, expected) in [
        ("R22", "\"R22\": the numeral \"22\""),
        ("AT&T", "\"AT&T\": \"&\" is not"),
        ("да", "\"да\": \"д\" is not"),
        ("-'-", "none of it is sounded"),
        ("", "none of it is sounded"),
        (&"a".repeat(101), "longer than 100"),
    ] {
        let error = G2p::builtin("en").unwrap().pronounce(word).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
