use std::sync::LazyLock;

use otolith_recognizer::{Event, Grammar, Model, Options, Recognition, Session};
use otolith_testkit::{Form, Speech, ToyRecipe, WORDS};
use rand::prelude::*;

static MODEL: LazyLock<Model> =
    LazyLock::new(|| Model::load(ToyRecipe::new(Form::Text).path("exp/toy")).unwrap());

fn model(grammar: &str) -> Model {
    let builtin = Grammar::builtin(grammar).unwrap();
    MODEL.with_grammar(&builtin.unwrap_or_else(|| Grammar::parse(grammar).unwrap())).unwrap()
}

fn hear(model: &Model, text: &str) -> Recognition {
    let mut options = Options::default();
    options.nbest = Some(10);
    model.recognize(&Speech::of(text, 1).wav(), &options).unwrap()
}

fn stream(model: &Model, text: &str) -> Vec<Event> {
    let mut session = Session::live(model, &Options::default()).unwrap();
    session.push(&Speech::of(text, 2).wav());
    session.end();
    std::iter::from_fn(|| session.next_event().unwrap()).collect()
}

#[test]
fn words_come_back_as_the_grammar_spells_them_with_tags_and_times() {
    let model = model("public <a> = (YES {y} | No, {n}) <d>+; <d> = 1 {one} | two;");
    let (result, speech) = (hear(&model, "no one two"), Speech::of("no one two", 1));
    assert_eq!((result.text.as_str(), result.accepted), ("No, 1 two", true));
    assert_eq!(result.tags, ["n", "one"]);
    assert!(
        result
            .words
            .iter()
            .zip(speech.word_times)
            .all(|(word, truth)| (word.end - truth.1).abs() < 0.06)
    );
}

#[test]
fn nothing_outside_a_grammar_is_returned() {
    let rng = &mut StdRng::seed_from_u64(1);
    type Allows = fn(&[&str]) -> bool;
    let cases: [(&str, Allows); 4] = [
        ("digits", |words| words.iter().all(|word| WORDS[..10].contains(word))),
        ("digits:4", |words| {
            words.len() == 4 && words.iter().all(|word| WORDS[..10].contains(word))
        }),
        ("yes no\nsix six one", |words| words == ["yes", "no"] || words == ["six", "six", "one"]),
        ("S -> one S two | one two", |words| {
            words.len() % 2 == 0
                && words
                    .iter()
                    .enumerate()
                    .all(|(at, word)| *word == ["one", "two"][2 * at / words.len()])
        }),
    ];
    for (grammar, allows) in cases {
        let (model, mut results) = (model(grammar), Vec::new());
        for count in [1, 2, 3, 4, 4, 7] {
            let said: Vec<&str> =
                (0..count).map(|_| *["one", "two", "yes", "."].choose(rng).unwrap()).collect();
            results.push(hear(&model, &said.join(" ")));
            results.extend(
                stream(&model, &said.join(" "))
                    .into_iter()
                    .filter_map(|it| if let Event::Final(it) = it { Some(it) } else { None }),
            );
        }
        results.push(hear(&model, "one one two two"));
        let texts: Vec<&str> = results
            .iter()
            .flat_map(|result| &result.alternatives)
            .map(|it| it.text.as_str())
            .collect();
        assert!(
            !texts.is_empty()
                && texts.iter().all(|text| allows(&text.split(' ').collect::<Vec<_>>())),
            "{grammar}: {texts:?}"
        );
    }
}

#[test]
fn a_long_file_is_still_one_sentence() {
    let said = format!("one {} two", ". ".repeat(150));
    assert_eq!(hear(&model("digits:2"), &said).text, "one two");
}

#[test]
fn silence_is_not_forced_into_the_grammar() {
    let model = model("yes one\nyes two");
    assert_eq!(hear(&model, ". . . .").text, "");
    let events = stream(&model, ". . . . yes two . . . . . .");
    let finals: Vec<_> = events.iter().filter(|event| matches!(event, Event::Final(_))).collect();
    assert!(matches!(finals[..], [Event::Final(only)] if only.text == "yes two"), "{events:?}");
    assert!(matches!(&events[0], Event::Partial(first) if first.end > 2.2), "{events:?}");
}

#[test]
fn a_language_model_loses_unknown_words_but_a_grammar_is_refused() {
    let arpa =
        "\\data\\\nngram 1=5\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 one\n-1 NINE\n-1 ten\n\\end\\\n";
    assert_eq!(hear(&model(arpa), "nine one nine").text, "NINE one NINE");
    assert!(model(arpa).warnings()[0].ends_with("left out: \"ten\""));
    let error = MODEL.with_grammar(&Grammar::parse("one\nten eleven").unwrap()).unwrap_err();
    assert!(error.to_string().contains("no pronunciation for \"ten\", \"eleven\""), "{error}");
}

#[test]
fn homophones_and_prefixes_stay_apart() {
    let recipe = ToyRecipe::new(Form::Binary);
    let append =
        |file: &str, text: &str| recipe.write(file, [recipe.read(file), text.into()].concat());
    append("exp/toy/graph/words.txt", "won 13\noneone 14\nhush 15\n");
    append("exp/toy/graph/phones/align_lexicon.int", "13 13 2 6\n14 14 2 6 2 6\n15 15 1\n");
    let grammar =
        Grammar::parse("public <a> = (/5/ one | /4/ won | /1/ oneone | /0.0001/ hush)+;").unwrap();
    let model = Model::load(recipe.path("exp/toy")).unwrap().with_grammar(&grammar).unwrap();
    let result = hear(&model, "one");
    assert_eq!([&result.alternatives[0].text, &result.alternatives[1].text], ["one", "won"]);
    assert!(
        (result.alternatives[0].score - result.alternatives[1].score - 1.25f64.ln()).abs() < 0.01
    );
}

#[test]
fn a_pause_inside_a_sentence_is_waited_out_and_half_a_sentence_is_not_accepted() {
    let model = model("one two three four five six");
    let verdicts = |text| {
        stream(&model, text)
            .into_iter()
            .filter_map(|it| if let Event::Final(it) = it { Some(it.accepted) } else { None })
            .collect::<Vec<_>>()
    };
    assert_eq!(verdicts("one two three . . . . . four five six"), [true]);
    assert_eq!(verdicts("one two three"), [false]);
}

#[test]
fn spellings_of_one_answer_do_not_split_its_confidence() {
    assert!(hear(&model("public <a> = Yes | yes | YES! | no;"), "yes").confidence > 0.99);
}
