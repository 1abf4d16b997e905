use otolith_lexicon::{G2p, Shape, Word, fold, read_text};
use unicode_normalization::UnicodeNormalization;

fn yoruba() -> G2p {
    G2p::builtin("yo").unwrap()
}

fn each_word(text: &str, show: impl Fn(&Word) -> String) -> String {
    let transcription = yoruba().transcribe(text);
    assert!(transcription.unreadable.is_empty(), "{:?}", transcription.unreadable);
    transcription.words.iter().map(show).collect::<Vec<_>>().join(" ")
}

fn syllables(text: &str) -> String {
    each_word(text, |word| word.syllables.iter().map(|s| &*s.text).collect::<Vec<_>>().join("-"))
}

fn tones(text: &str) -> String {
    each_word(text, |word| word.syllables.iter().map(|syllable| syllable.tone.letter()).collect())
}

fn phones(text: &str) -> String {
    each_word(text, |word| word.phones.join(" "))
}

#[test]
fn the_papers_examples_come_out_as_printed() {
    assert_eq!(syllables("nnkan mbẹ labẹ oorun"), "n-n-kan m-bẹ la-bẹ o-o-run");
    assert_eq!(syllables("ǹǹkan m̀bẹ lábẹ́ òòrùn"), "ǹ-ǹ-kan m̀-bẹ lá-bẹ́ ò-ò-rùn");
    assert_eq!(syllables("Abímbọ́lá ti lọ sí oko."), "a-bí-m-bọ́-lá ti lọ sí o-ko");
    assert_eq!(tones("Abímbọ́lá ti lọ sí oko."), "MHMHH M M H MM");
}

#[test]
fn n_is_an_onset_a_nasal_vowel_or_a_syllable() {
    assert_eq!(
        syllables("ẹni ọ̀sán Òndó ń oǹ ńà gan-an won l’ẹ́sẹ̀"),
        "ẹ-ni ọ̀-sán ò-n-dó ń o-ǹ ń-à gan-an won lẹ́-sẹ̀"
    );
    let word = &yoruba().transcribe("àgbà-ńkan-an").words[0];
    let shapes: Vec<_> = word.syllables.iter().map(|syllable| syllable.shape).collect();
    assert_eq!(shapes, [Shape::V, Shape::CV, Shape::N, Shape::CVn, Shape::Vn]);
}

#[test]
fn phones_are_ipa_with_tones_on_their_vowels() {
    assert_eq!(phones("gbogbo pápà ṣẹ yọ"), "ɡ͡b o ɡ͡b o k͡p á k͡p à ʃ ɛ j ɔ");
    assert_eq!(phones("wán"), "w ɔ\u{303}\u{301}");
    assert_eq!(phones("wọ́n"), phones("wán"));
}

#[test]
fn every_way_of_typing_a_word_reads_and_counts_alike() {
    let forms = [
        "ṣọ\u{301}",
        "S\u{323}O\u{323}\u{301}",
        "ṣó\u{323}",
        "s\u{329}o\u{301}\u{329}",
        "şọ\u{329}\u{301}",
        "‘ṣ\u{ad}ọ\u{301}’",
    ];
    assert!(forms.iter().all(|form| phones(form) == "ʃ ɔ\u{301}"));
    let ranks = yoruba().frequencies(&format!("b, a. {}", forms.join("\n")));
    let rows: Vec<_> = ranks.iter().map(|w| (w.rank, &*w.word, w.count, w.percent)).collect();
    assert_eq!(rows, [(1, "ṣọ\u{301}", 6, 75.0), (2, "a", 1, 12.5), (3, "b", 1, 12.5)]);
}

#[test]
fn what_is_not_yoruba_is_reported() {
    let transcription = yoruba().transcribe("ilé\nChelsea 1960, bọ́s 5% ₦");
    assert_eq!(transcription.words.len(), 1);
    let expected = ["\"c\" is not", "numeral \"1960\"", "\"bọ́s\": \"s\" fits no", "\"5\"", "\"₦\""];
    assert_eq!(transcription.unreadable.len(), expected.len());
    for (word, expected) in transcription.unreadable.iter().zip(expected) {
        assert!(word.line == 2 && word.problem.contains(expected), "{word:?}");
    }
}

#[test]
#[ignore = "needs the corpora"]
fn a_marked_corpus_splits_into_syllables_that_join_back() {
    let text = read_text(&otolith_testkit::shared("corpora/yoruba/marked.txt")).unwrap();
    let transcription = yoruba().transcribe(&text);
    let joins_back = |word: &&Word| {
        let joined: String = word.syllables.iter().map(|syllable| &*syllable.text).collect();
        joined.nfd().eq(fold(word.word).replace(['\'', '-'], "").nfd())
    };
    let right = transcription.words.iter().filter(joins_back).count();
    let all = transcription.words.len() + transcription.unreadable.len();
    println!("{right} of {all} join back, {} reported", transcription.unreadable.len());
    assert!(right as f64 >= 0.99 * all as f64);
}
