use std::collections::{BTreeMap, BTreeSet};

use otolith_lexicon::{NgramModel, Smoothing};
use otolith_testkit::damaged;
use otolith_testkit::machines::{LONGEST, relation};
use otolith_wfst::grammar::Cfg;
use otolith_wfst::{Budget, EPSILON, NEVER, Semiring, ngram_acceptor};
use rand::prelude::*;

const STEPS: u64 = 300_000;

const JSGF: &str = r#"#JSGF V1.0 UTF-8 en;
grammar com.example.calls; // a comment
/** The only public rule. */
public <call> = [please] (/3/ call | /1/ "ring up") <calls.who> {dial};
<who> = ann {a\}1} | bob+ <NULL> | never <VOID>;
"#;
const ABNF: &str = r#"#ABNF 1.0 ISO-8859-1;
language en-GB; mode voice; root $call; tag-format <semantics/1.0-literals>;
meta "note" is "a; b";
$call = please <0-1> (/3/ call | /1/ "ring up"!en-US) $who {dial};
private $who = ann {!{a}1}!} | bob<1- /0.5/> () | never $VOID;
"#;
const XML: &str = r##"<?xml version="1.0"?>
<!DOCTYPE grammar PUBLIC "-//W3C//DTD GRAMMAR 1.0//EN" "http://www.w3.org/TR/speech-grammar/grammar.dtd">
<grammar xmlns="http://www.w3.org/2001/06/grammar" xml:lang="en" version="1.0" root="call">
  <meta name="note" content="a"/>
  <rule id="call"><example>call ann</example><item repeat="0-1">please</item>
    <one-of><item weight="3">c&#97;ll</item> <item><token>ring up</token></item></one-of>
    <ruleref uri="#who"/><tag><![CDATA[dial]]></tag>
  </rule>
  <rule id="who"><one-of>
    <item>ann <tag>a}1</tag></item><item repeat="1-">bob</item><item>never <ruleref special="VOID"/></item>
  </one-of></rule>
</grammar>"##;

fn parse(source: &str) -> Cfg {
    Cfg::parse(source.as_bytes()).unwrap()
}

/// The sentences of up to four words, with their costs.
fn sentences(cfg: &Cfg) -> BTreeMap<String, f64> {
    let acceptor = cfg.compile(STEPS).unwrap().acceptor;
    assert!(acceptor.is_deterministic());
    let spell = |labels: &[u32]| {
        labels.iter().map(|&label| &*cfg.words()[label as usize - 1]).collect::<Vec<_>>().join(" ")
    };
    relation(&acceptor, Semiring::Tropical)
        .into_iter()
        .map(|((labels, _), cost)| (spell(&labels), cost))
        .collect()
}

fn texts(cfg: &Cfg) -> Vec<String> {
    sentences(cfg).into_keys().collect()
}

fn tags<'a>(cfg: &'a Cfg, sentence: &str) -> Option<Vec<&'a str>> {
    let label =
        |word| cfg.words().iter().position(|known| known == word).map(|place| place as u32 + 1);
    cfg.tags_of(
        &sentence.split_whitespace().map(label).collect::<Option<Vec<_>>>()?,
        &Budget::new(STEPS),
    )
    .unwrap()
}

fn refusal(source: &str) -> String {
    Cfg::parse(source.as_bytes())
        .and_then(|cfg| cfg.compile(STEPS))
        .err()
        .expect(source)
        .to_string()
}

#[test]
fn the_papers_strongly_regular_grammar_compiles_exactly() {
    let cfg = parse("Z .1 -> X Y\nX .2 → a Y\nY .3 -> b X\nY .4 -> c");
    assert!(cfg.compile(STEPS).unwrap().is_exact);
    let costs = sentences(&cfg);
    assert!(costs.len() == 1 && (costs["a c c"] - 1.1).abs() < 1e-5);
    assert!(tags(&cfg, "a b a c b a c").is_some() && tags(&cfg, "a b c").is_none());
}

#[test]
fn the_papers_expressions_are_approximated_as_printed() {
    let cfg = parse("E -> E + T\nE -> T\nT -> T * F\nT -> F\nF -> ( E )\nF -> a");
    let (regular, warnings) = cfg.approximate().unwrap();
    let printed = "E' -> ε, T' -> ε, F' -> ε, E -> E, E' -> + T, T' -> E', E -> T, T -> T, T' -> * F, \
                   F' -> T', T -> F, F -> ( E, E' -> ) F', F -> a F'";
    assert_eq!(regular.to_string().lines().collect::<BTreeSet<_>>(), printed.split(", ").collect());
    assert!(warnings[0].ends_with(": E, T, F"), "{warnings:?}");

    let again = parse(&regular.to_string());
    assert!(again.compile(STEPS).unwrap().is_exact && texts(&again) == texts(&cfg));
    assert!(sentences(&cfg).contains_key("( a") && tags(&cfg, "( a").is_none());
}

#[test]
fn random_grammars_equal_brute_force() {
    let (mut exact, mut approximated) = (0, 0);
    for seed in 0..400 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let production = |index: usize| {
            let body: Vec<_> = (0..rng.random_range(0..4))
                .map(|_| *["A", "B", "C", "x", "y", "x"].choose(rng).unwrap())
                .collect();
            (["A", "B", "C"][index % 3], f64::from(rng.random_range(0..20)) / 10.0, body)
        };
        let productions: Vec<_> = (0..6).map(production).collect();
        let source: String = productions
            .iter()
            .map(|(name, cost, body)| format!("{name} {cost} -> {}\n", body.join(" ")))
            .collect();

        // The short strings of each symbol, to a fixed point.
        let mut strings =
            BTreeMap::from(["x", "y"].map(|word| (word, BTreeMap::from([(vec![word], 0.0)]))));
        let mut before = BTreeMap::new();
        while before != strings {
            before = strings.clone();
            for (name, cost, body) in &productions {
                let derived = body.iter().fold(vec![(vec![], *cost)], |heads, symbol| {
                    let tails = before.get(symbol).into_iter().flatten();
                    let joined = tails.flat_map(|(tail, y)| {
                        heads.iter().map(move |(head, x)| ([&head[..], tail].concat(), x + y))
                    });
                    joined.filter(|(words, _)| words.len() <= LONGEST).collect()
                });
                for (words, cost) in derived {
                    let least = strings.entry(name).or_default().entry(words).or_insert(cost);
                    *least = cost.min(*least);
                }
            }
        }
        let expected: BTreeMap<_, _> = strings
            .remove("A")
            .into_iter()
            .flatten()
            .map(|(words, cost)| (words.join(" "), cost))
            .collect();

        let cfg = parse(&source);
        let Ok(compiled) = cfg.compile(STEPS) else {
            assert!(expected.keys().all(String::is_empty), "{source}");
            continue;
        };
        let found = sentences(&cfg);
        assert!(
            found.keys().filter(|text| tags(&cfg, text).is_some()).eq(expected.keys()),
            "{source}"
        );
        if compiled.is_exact {
            assert!(
                found.iter().all(|(text, cost)| (expected[text] - cost).abs() < 4e-3),
                "{source}"
            );
        }
        *(if compiled.is_exact { &mut exact } else { &mut approximated }) += 1;
    }
    assert!(exact > 80 && approximated > 80, "{exact} {approximated}");
}

#[test]
fn the_three_syntaxes_say_the_same_however_they_were_saved() {
    for source in [JSGF, ABNF, XML]
        .into_iter()
        .flat_map(|it| [it.to_owned(), format!("\u{feff}\n{}", it.replace('\n', "\r\n"))])
    {
        let (cfg, chance) = (parse(&source), |cost: f64| (-cost).exp());
        let costs = sentences(&cfg);
        assert_eq!(costs.len(), 12, "{costs:?}");
        assert!((chance(costs["call ann"]) - 0.5 * 0.75 / 3.0).abs() < 1e-3);
        assert!((chance(costs["ring up bob bob"]) - 0.5 * 0.25 / 3.0 * 0.25).abs() < 1e-4);
        assert_eq!(tags(&cfg, "please call ann"), Some(vec!["a}1", "dial"]));
        assert_eq!(tags(&cfg, "call bob bob"), Some(vec!["dial"]));
    }
}

#[test]
fn phrase_lists_are_lines_or_json() {
    let json = r#"["no", {"phrase": "Yes  please", "tag": "yes", "weight": 1}, "yes PLEASE"]"#;
    for source in [json, "# answers\n\nno\nYes please {yes}\nNO\n"] {
        assert_eq!(texts(&parse(source)), ["Yes please", "no"]);
        assert_eq!(tags(&parse(source), "Yes please"), Some(vec!["yes"]));
    }
    assert_eq!(tags(&parse("yes {a->b}"), "yes"), Some(vec!["a->b"]));
    assert_eq!(
        texts(&Cfg::parse(b"#ABNF 1.0 ISO-8859-1;\npublic $a = caf\xe9;").unwrap()),
        ["café"]
    );
}

#[test]
fn the_active_rules_can_be_chosen() {
    assert!(
        parse("S -> one Tail\nTial -> two").compile(STEPS).unwrap().warnings[0].ends_with("Tial")
    );
    let mut cfg = parse("public <a> = one; public <b> = two; <c> = three;");
    assert_eq!(texts(&cfg), ["one", "two"]);
    cfg.activate(&["<c>", "B"]).unwrap();
    assert_eq!(texts(&cfg), ["three", "two"]);
    assert!(cfg.activate(&["d"]).unwrap_err().to_string().ends_with("the rules are a, b, c"));
}

#[test]
fn recursion_on_one_side_is_exact_even_with_tags() {
    for source in ["public <a> = <a> x {t} | y;", "public <a> = x <a> {t} | y;"] {
        let cfg = parse(source);
        assert!(cfg.compile(STEPS).unwrap().is_exact);
        assert!(
            texts(&cfg)
                .iter()
                .all(|text| tags(&cfg, text).unwrap().len() == text.matches('x').count())
        );
    }
}

#[test]
fn a_grammar_with_no_deterministic_form_still_compiles() {
    let costs = sentences(&parse("S -> A | B\nA 1 -> x A\nA -> y\nB 2 -> x B\nB -> z"));
    assert_eq!((costs.len(), costs["x x y"].round(), costs["x x z"].round()), (8, 2.0, 4.0));
}

#[test]
fn faults_are_named_with_their_place() {
    let entity = "<!DOCTYPE g [<!ENTITY x SYSTEM \"words.txt\">]>\n<grammar root=\"a\"><rule id=\"a\">&x;</rule></grammar>";
    let doubling: String = (0..40).map(|n| format!("R{n} -> R{0} R{0}\n", n + 1)).collect();
    for (source, cause) in [
        (
            "#JSGF V1.0;\npublic <é> = one two\n<b> = x;",
            "line 3, column 5: expected \";\", but found \"=\"",
        ),
        ("#JSGF V1.0;\npublic <a> = (one | );", "line 2, column 21: expected a word"),
        ("public <a> = x <b>;", "line 1, column 16: the rule \"b\" is not defined"),
        ("public <a> = x; <a> = y;", "defined twice"),
        ("public <a> = x {tag;", "column 16: this { is never closed"),
        ("public <a> = /-1/ x;", "the weight \"-1\""),
        ("public <a> = <GARBAGE>;", "GARBAGE"),
        ("public <a> = x <a>;", "allows no words"),
        ("<a> = x;", "no root or public rule"),
        ("#JSGF V1.0; import <other.*>;", "never read"),
        ("#ABNF 1.0; public $a = $<other.gram#b>;", "never read"),
        ("#ABNF 1.0; public $a = x<5-2>;", "a repeat is"),
        ("#ABNF 1.0; public $a = x<99999999999>;", "over the limit"),
        ("#ABNF 1.0; public $a = ((x<9999>)<9999>)<9999>;", "budget"),
        (&(doubling + "R40 -> x"), "budget"),
        (&format!("public <a> = {}x;", "(".repeat(100_000)), "nested"),
        (&format!("<grammar><rule id=\"a\">{}", "<item>".repeat(100_000)), "nested"),
        (entity, "line 2, column 32: the entity &x;"),
        (
            "<grammar>\n<rule id=\"a\"><ruleref uri=\"b.grxml\"/></rule></grammar>",
            "line 2, column 14: other grammars",
        ),
        (
            "<grammar><rule id=\"a\"><one-of> x </one-of></rule></grammar>",
            "column 32: words are not allowed",
        ),
        ("<grammar><rule id=\"a\">x</item></grammar>", "line 1, column 24"),
        ("[\"yes\",\n \"no\" \"maybe\"]", "line 2, column 7"),
        ("<s:grammar xmlns:s=\"x\"><s:rule id=\"a\"><s:item repeats=\"2\"/>", "but no \"repeats\""),
        ("yes\nno\tNO", "line 2, column 3: a phrase list has one column"),
        ("0 1 yes\n1", "fst compile"),
        ("S -> a\nS b", "line 2, column 1"),
        ("", "allows no words"),
    ] {
        assert!(refusal(source).contains(cause), "{:?} should say {cause:?}", refusal(source));
    }
}

#[test]
fn a_damaged_grammar_is_refused_or_compiles_soundly() {
    let (rng, mut refused) = (&mut StdRng::seed_from_u64(1), 0);
    for source in [JSGF, ABNF, XML].into_iter().cycle().take(3000) {
        let mut bytes = damaged(source.as_bytes(), rng);
        bytes
            .iter_mut()
            .filter(|byte| !(1..0x7f).contains(*byte))
            .for_each(|byte| *byte = *b"<>/{}[]()\"$*|;\\&".choose(rng).unwrap());
        match Cfg::parse(&bytes).and_then(|cfg| cfg.compile(STEPS)) {
            Ok(compiled) => assert!(compiled.acceptor.is_deterministic()),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 1000);
}

#[test]
fn the_acceptor_of_an_ngram_model_gives_its_probabilities() {
    let rng = &mut StdRng::seed_from_u64(2);
    let mut sentence = || {
        (0..rng.random_range(1..7))
            .map(|_| *["a", "b", "c", "d", "e"].choose(rng).unwrap())
            .collect::<Vec<_>>()
    };
    for order in 1..=4 {
        let model =
            NgramModel::estimate((0..30).map(|_| sentence()), order, Smoothing::KneserNey).unwrap();
        let (fst, id) = (ngram_acceptor(&model), |word| {
            model.words().iter().position(|known| known == word).unwrap() as u32
        });
        for _ in 0..50 {
            let words: Vec<u32> =
                ["<s>"].into_iter().chain(sentence()).chain(["</s>"]).map(id).collect();
            let (mut state, mut cost, mut expected) = (fst.start().unwrap(), 0.0, 0.0);
            for (place, &word) in words.iter().enumerate().skip(1) {
                expected -=
                    std::f32::consts::LN_10 * model.log10_probability(&words[..place], word);
                loop {
                    let find = |label| fst.arcs(state).iter().find(|arc| arc.ilabel == label);
                    if place + 1 == words.len() && fst.final_weight(state) < NEVER {
                        break cost += fst.final_weight(state);
                    }
                    let arc = find(word + 1).or(find(EPSILON)).unwrap();
                    (state, cost) = (arc.next, cost + arc.weight);
                    if arc.ilabel != EPSILON {
                        break;
                    }
                }
            }
            assert!((cost - expected).abs() < 1e-3, "order {order}: {cost} {expected}");
        }
    }
}

#[test]
fn a_phrase_list_reads_alike_with_bullets_and_stray_commas() {
    let clean = parse("yes {y}\n1 moment").to_string();
    for source in [
        "1. yes {y}\n2. 1 moment",
        "1.yes {y} # the usual one\nb) 1 - moment",
        "-yes {y}\n'1 moment'",
        "- yes {y},\n-\t1 moment,",
        "1) \"yes\", {y}\n* 1 moment ,\n,",
        r#"[{"phrase": "yes", "tag": "y",}, "1 moment",]"#,
    ] {
        assert_eq!(parse(source).to_string(), clean, "{source}");
    }
}

#[test]
fn a_tag_may_be_an_attribute_and_abnf_may_lack_its_header() {
    let xml = r##"<grammar root="a"><rule id="a"><ruleref uri="#b" tag="outer"/></rule>
        <rule id="b"><one-of><item tag="inner">yes</item><item>no</item></one-of></rule></grammar>"##;
    for source in [xml, "tag-format <semantics/1.0>;\nroot $a; $a = (yes {inner} | no) {outer};"] {
        assert_eq!(tags(&parse(source), "yes").unwrap(), ["inner", "outer"]);
    }
}

#[test]
fn right_recursion_is_parsed_in_linear_time_with_all_its_tags() {
    let cfg = parse("public <b> = <a> end; <a> = <d> [<a>] {up}; <d> = one {1} | two {2};");
    let mut words = [1, 2]
        .map(|at| {
            cfg.words().iter().position(|it| it == ["", "one", "two"][at]).unwrap() as u32 + 1
        })
        .repeat(2500);
    words.push(1);
    let tags = cfg.tags_of(&words, &otolith_wfst::Budget::new(40 * 5000)).unwrap().unwrap();
    assert!(tags == [["1", "2"].repeat(2500), vec!["up"; 5000]].concat());
}
