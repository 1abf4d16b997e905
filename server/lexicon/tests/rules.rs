use otolith_lexicon::{G2p, LanguageError, read_text};
use rand::prelude::*;
use unicode_normalization::UnicodeNormalization;

fn from_file(rules: &str) -> Result<G2p, LanguageError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rules).unwrap();
    G2p::open(file.path().to_str().unwrap())
}

/// Cases are `word phones | phones`, with commas between.
#[track_caller]
fn check(g2p: &G2p, cases: &str) {
    for (word, expected) in cases.split(',').filter_map(|case| case.trim().split_once(' ')) {
        for typed in [word.to_owned(), word.to_uppercase().nfd().collect()] {
            let all: Vec<_> = g2p.pronounce(&typed).unwrap().iter().map(|p| p.join(" ")).collect();
            assert_eq!(all.join(" | "), expected.nfc().collect::<String>(), "{typed}");
        }
    }
}

#[test]
fn built_in_languages_read_their_typical_words() {
    for (code, cases) in [
        ("sw", "ng’ombe ŋ ɔ m b ɛ, chungwa t͡ʃ u ŋ ɡ w a, dhahabu ð a h a b u, nyanya ɲ a ɲ a"),
        ("wo", "jërëjëf ɟ ə r ə ɟ ə f, xaalis x aː l i s, bakkan b a kː a n, ñaar ɲ aː r"),
        ("es", "guerra ɡ e r a, cinco s i ŋ k o, hoy o j, pingüino p i ŋ ɡ w i n o, día d i a"),
        ("it", "ciao t͡ʃ a o, gnocchi ɲ o kː i, figlio f i ʎ o, qui k w i, c'è t͡ʃ ɛ, zio d͡z i o"),
        ("ru", "пять pʲ a tʲ, водка v o t k a, его j e v o, мно́го m n o ɡ o, жизнь ʐ ɨ z nʲ"),
        ("ru", "сделать z dʲ e l a tʲ, свой s v o j, ёж j o ʂ, вход f x o t"),
        ("zh", "nǐhǎo n ì x à w, ni3hao3 n ì x à w, xi1an1 ɕ í á n, xian1 ɕ j ɛ́ n, ma5 m a"),
        ("zh", "nǚ n ỳ, nv3 n ỳ, shi2 ʂ ɨ̌, yuè ɥ ɛ̂, wu3 ù, líng l ǐ ŋ"),
        ("fr", "bonjour b ɔ̃ ʒ u ʁ, l'oiseau l w a z o, fille f i j, ville v i l, cent s ɑ̃"),
        (
            "fr",
            "nation n a s j ɔ̃, deux d ø | d ø z, chantent ʃ ɑ̃ t | ʃ ɑ̃ t ɑ̃, demi-tour d ə m i t u ʁ",
        ),
    ] {
        check(&G2p::builtin(code).unwrap(), cases);
    }
}

#[test]
fn a_file_adds_a_language() {
    let rules = "# A made-up language\nVowel = a, i\nSoft = b d g\nHard = p t k\ntone ◌́ -> ◌́\n\
        s -> z / Vowel _ Vowel // between vowels\ns -> s\nsh → ʃ | s h\nh -> 0 / # Soft* _ !i\n\
        h -> h\naa -> a:\nVowel -> Vowel\nSoft -> Soft\nthen\nSoft -> Hard / _ s? #";
    let cases = "asa a z a, ash a ʃ | a s h, bdha b d a, hi h i, aha a h a, gáags ɡ áː k s";
    check(&from_file(rules).unwrap(), cases);
}

#[test]
fn a_bad_file_is_refused_by_line() {
    let huge = format!("V = a b c d e f g h\n{}-> a", "V ".repeat(30));
    for (rules, expected) in [
        ("", "line 1: there are no rules"),
        ("a -> a\n\nb b", "line 3: expected"),
        ("a ->", "line 1: the rule has no phones"),
        ("a -> a # why", "line 1: \"#\" is not a phone"),
        ("a -> /a/", "line 1: a context needs one _"),
        ("a -> a / _ Front", "line 1: no class Front"),
        ("a -> a / _ b | c", "line 1: a letter is missing"),
        ("a -> a\na -> e / _ #", "line 2: the rule on line 1 takes every \"a\""),
        ("V = a e\nW = a\nV -> W", "line 3: W has 1 members to pair with 2"),
        ("V = a\nV = e", "line 2: the class V is already"),
        (&huge, "line 2: the rules expand"),
    ] {
        let error = from_file(rules).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_word_that_the_rules_cannot_read_is_refused() {
    let pinyin = G2p::builtin("zh").unwrap();
    let doubling = from_file(&"a -> a a\nthen\n".repeat(40)).unwrap();
    for (g2p, word, expected) in [
        (&pinyin, "12", "the numeral \"12\""),
        (&pinyin, "mā1", "the numeral \"1\""),
        (&pinyin, "八", "\"八\" is not in"),
        (&pinyin, "bat", "no rule reads \"t\""),
        (&doubling, "a", "more than 1000 phones"),
    ] {
        let error = g2p.pronounce(word).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn only_open_takes_a_path() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/languages/sw.rules");
    check(&G2p::open(path).unwrap(), "saa s a a");
    assert!(G2p::builtin(path).unwrap_err().to_string().contains("the codes are en, yo, es"));
}

#[test]
fn any_word_gets_phones_or_an_error() {
    let alphabet: Vec<_> = "aaeeiouynnmghsSt''-._1ọİß\u{301}\u{323}аьв八".chars().collect();
    let mut random = StdRng::seed_from_u64(3);
    for g2p in G2p::codes().map(|code| G2p::builtin(code).unwrap()) {
        let words = (0..4000).map(|n| alphabet.choose_multiple(&mut random, n % 7).collect());
        let read: Vec<_> = words.filter_map(|word: String| g2p.pronounce(&word).ok()).collect();
        assert!(read.len() > 20);
        assert!(read.iter().all(|all| !all.is_empty() && all.iter().all(|one| !one.is_empty())));
    }
}

#[test]
#[ignore = "needs the corpora"]
fn the_rules_cover_real_transcripts() {
    for (code, corpus) in [
        ("sw", "swahili"),
        ("wo", "wolof"),
        ("es", "spanish"),
        ("fr", "french"),
        ("it", "italian"),
        ("ru", "russian"),
    ] {
        let table = read_text(&otolith_testkit::shared(&format!("corpora/{corpus}/train/text")));
        let table = table.unwrap();
        let text: Vec<_> = table.lines().filter_map(|line| Some(line.split_once(' ')?.1)).collect();
        let text = text.join("\n");
        let transcription = G2p::builtin(code).unwrap().transcribe(&text);
        let (read, unread) = (transcription.words.len(), transcription.unreadable.len());
        println!("{code}: {read} of {} words read", read + unread);
        assert!(read > 200 * unread);
    }
}
