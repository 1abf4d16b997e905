//! Grammars as people write them, with the built-in model.

use otolith_recognizer::{Grammar, Model, Options};

const DIGITS: &[u8] = include_bytes!("../../../models/samples/digits.wav");
const MENU: &[u8] = include_bytes!("../../../models/samples/menu.wav");

fn english(grammar: &str) -> Model {
    Model::load("en").unwrap().with_grammar(&Grammar::parse(grammar).unwrap()).unwrap()
}

#[test]
fn numerals_and_symbols_are_heard_and_printed_as_written() {
    let model = english("room 101\n3rd floor\nR&D\nAT&T\n$5\n415 926\n415 927\n[unk]");
    let result = model.recognize(DIGITS, &Options::default()).unwrap();
    assert_eq!((&*result.text, result.accepted, result.words.len()), ("415 926", true, 2));
    assert!(result.words[0].end <= result.words[1].start && model.warnings()[0].contains("[unk]"));
    assert!(!model.recognize(MENU, &Options::default()).unwrap().accepted);
}

#[test]
fn another_language_is_warned_of() {
    let xml =
        |tag| format!(r#"<grammar xml:lang="{tag}" root="a"><rule id="a">yes</rule></grammar>"#);
    assert!(english(&xml("EN-gb")).warnings().is_empty());
    for grammar in [
        &xml("fr-FR"),
        "#ABNF 1.0; language fr-FR; public $a = yes;",
        "#JSGF V1.0 UTF-8 fr-FR;\ngrammar a; public <a> = yes;",
    ] {
        assert!(english(grammar).warnings()[0].contains("fr-FR"), "{grammar}");
    }
}
