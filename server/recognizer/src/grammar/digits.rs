//! The words for digits.

/// Each digit's words, from 0 to 9. The first of each is the usual one.
type Numerals = [&'static [&'static str]; 10];

const LANGUAGES: [Numerals; 3] = [
    [
        &["zero", "oh"],
        &["one"],
        &["two"],
        &["three"],
        &["four"],
        &["five"],
        &["six"],
        &["seven"],
        &["eight"],
        &["nine"],
    ],
    [
        &["零", "〇"],
        &["一", "幺"],
        &["二"],
        &["三"],
        &["四"],
        &["五"],
        &["六"],
        &["七"],
        &["八"],
        &["九"],
    ],
    [
        &["ling", "ling2"],
        &["yi", "yi1", "yao", "yao1"],
        &["er", "er4"],
        &["san", "san1"],
        &["si", "si4"],
        &["wu", "wu3"],
        &["liu", "liu4"],
        &["qi", "qi1"],
        &["ba", "ba1"],
        &["jiu", "jiu3"],
    ],
];

/// For each digit, its words as a dictionary spells them, in the language that the dictionary covers best.
/// A digit that it lacks keeps its usual word.
pub(super) fn numerals<'a>(spelling: impl Fn(&str) -> Option<&'a str>) -> [Vec<&'a str>; 10] {
    let known = |words: &[&str]| words.iter().filter_map(|word| spelling(word)).collect::<Vec<_>>();
    let coverage =
        |language: &&Numerals| language.iter().filter(|words| !known(words).is_empty()).count();
    // The last of equals wins, and that should be English.
    let language = LANGUAGES.iter().rev().max_by_key(coverage).unwrap_or(&LANGUAGES[0]);
    language.map(|words| {
        Some(known(words)).filter(|known| !known.is_empty()).unwrap_or_else(|| vec![words[0]])
    })
}
