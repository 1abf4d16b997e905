use otolith_lexicon::Dictionary;

fn listed(dictionary: &Dictionary) -> Vec<String> {
    let entries = dictionary.entries().flat_map(|(word, all)| {
        all.iter().map(move |one| format!("{word} {} {}", one.probability, one.phones.join(" ")))
    });
    entries.collect()
}

#[test]
fn each_format_reads_and_is_written_back() {
    let plain = ["read 1 R IY D", "read 1 R EH D", "#sharp 1 SH #1"];
    for (text, expected) in [
        ("read R IY D\n#sharp\tSH #1\nread  R EH D\nread R IY D", &plain[..]),
        (";;; CMU\nread R IY D\nread(2) R EH D # past\n# note\n#sharp SH #1", &plain),
        ("read 1.0 R IY D\nread 2.5e-1 R EH D", &["read 1 R IY D", "read 0.25 R EH D"]),
        ("a 12 7\nb 1 9\nc 30", &["a 1 12 7", "b 1 1 9", "c 1 30"]),
    ] {
        let dictionary = Dictionary::parse(text).unwrap();
        assert_eq!(listed(&dictionary), expected);
        assert_eq!(listed(&Dictionary::parse(&dictionary.write()).unwrap()), expected);
    }
}

#[test]
fn the_exact_spelling_wins_and_any_other_folds() {
    let dictionary = Dictionary::parse("US Y UW EH S\nus AH S\nL'ÉTÉ L EY T EY").unwrap();
    let spelling = |word| dictionary.lookup(word).map(|(spelling, _)| spelling);
    assert_eq!(
        ["us", "Us", "l’e\u{301}té", "them"].map(spelling),
        [Some("us"), Some("US"), Some("L'ÉTÉ"), None]
    );
}

#[test]
fn bad_entries_are_refused_by_line() {
    for (text, expected) in [
        (";;; nothing", "line 1: the dictionary has no words"),
        ("a AH\n\nb # none", "line 3: \"b\" has no phones"),
        ("a 1.0 AH\nb 0.5", "line 2: \"b\" has no phones"),
        ("a 1.0 AH\nb 0,5 B", "line 2: \"b\" has \"0,5\" where a probability"),
        ("a 1.0 AH\nb 1.5 B", "line 2: \"b\" has \"1.5\" where a probability"),
        ("a AH\nb 0.5 B\nc K", "line 2: \"b\" has a probability"),
    ] {
        let error = Dictionary::parse(text).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}
