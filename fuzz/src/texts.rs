//! Targets whose input is one file. What is read is also used or written, since a parser may let nonsense through.

use std::io::sink;

use otolith_lexicon::{Dictionary, G2p, NgramModel, SymbolTable, decode_text};
use otolith_recognizer::{Digits, Grammar};
use otolith_train::pt::{Answers, Channel, Phonotactics, Pt, Transcriber};
use otolith_wfst::files::{Machine, TextOptions};
use otolith_wfst::grammar::Cfg;
use otolith_wfst::ngram_acceptor;

use crate::in_checkout;

/// Far under the server's, so that a large grammar does not take the fuzzer's time.
const STEPS: u64 = 20_000;

fn owned(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().into()).collect()
}

pub(crate) fn fst(input: &[u8]) -> bool {
    let as_text = || {
        let (text, kinds) = (decode_text(input).ok()?, [false, true].into_iter());
        kinds
            .map(|acceptor| TextOptions { acceptor, ..TextOptions::default() })
            .find_map(|it| Machine::parse_text(&text, &it).ok())
    };
    let Some(machine) = Machine::parse_binary(input).ok().or_else(as_text) else { return false };
    machine.write_text(false, &mut sink()).and_then(|()| machine.write_binary(&mut sink())).is_ok()
}

pub(crate) fn fst_seeds() -> Vec<Vec<u8>> {
    let mut seeds = owned(&["0 1 1 2 0.5\n1 2 3 4\n2 1.25\n", "0 1 a b\n1 1 <eps> c 2\n1\n"]);
    for text in seeds.clone() {
        let mut binary = Vec::new();
        let machine = Machine::parse_text(&decode_text(&text).unwrap(), &TextOptions::default());
        machine.unwrap().write_binary(&mut binary).unwrap();
        seeds.push(binary);
    }
    // The same machine as OpenFst's other type, which has a table of states and then one of arcs.
    let numbers =
        |values: &[i32]| Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
    let head = [&numbers(&[2_125_659_606, 5])[..], b"const", &numbers(&[8]), b"standard"].concat();
    let sizes = numbers(&[2, 0, 0, 0, 0, 0, 2, 0, 1, 0]);
    seeds.push(
        [head, sizes, numbers(&[0x7f80_0000, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 1])].concat(),
    );
    seeds
}

/// An input that begins with `=` is a pattern of digits.
pub(crate) fn grammar(input: &[u8]) -> bool {
    if let Some(pattern) = input.strip_prefix(b"=") {
        let mut rules = Digits::default();
        rules.pattern = Some(String::from_utf8_lossy(pattern).into());
        return Grammar::digits(&rules).is_ok();
    }
    Cfg::parse(input).is_ok_and(|rules| rules.compile(STEPS).is_ok())
}

pub(crate) fn grammar_seeds() -> Vec<Vec<u8>> {
    owned(&[
        "yes please {yes}\nno thank you {no}\n",
        r#"["no", {"phrase": "yes please", "tag": "yes", "weight": 2}]"#,
        "#JSGF V1.0 UTF-8;\ngrammar calls; // all\npublic <call> = [please] (/3/ call | /1/ \"ring up\") <who> {dial};\n\
         <who> = ann {1} | (one | two)+ /* more */ <NULL> | x* <VOID>;",
        r##"<?xml version="1.0"?><grammar root="pin"><rule id="pin" scope="public"><item repeat="2-3" repeat-prob=".5"><one-of>
         <item weight="2">one</item><item><ruleref uri="#b"/><ruleref special="NULL"/></item></one-of></item><tag>pin</tag></rule>
         <rule id="b"><token>two &amp; three</token><![CDATA[x]]></rule></grammar>"##,
        "#ABNF 1.0;\nlanguage en;\nroot $pin;\npublic $pin = (/2/ one | two!en)<1-3 /.5/> [$b] {!{pin}!};\n$b = $NULL | x<2->;",
        "Z .1 -> X Y\nX .2 -> a Y | ε\nY .3 -> b X c\nY .4 -> c\n",
        "=1?[2-9]XX(N|Z){2,3}\\d+",
    ])
}

pub(crate) fn arpa(input: &[u8]) -> bool {
    NgramModel::parse_arpa(input).is_ok_and(|model| {
        ngram_acceptor(&model);
        model.write_arpa(sink()).is_ok()
    })
}

pub(crate) fn arpa_seeds() -> Vec<Vec<u8>> {
    owned(&[
        "\\data\\\nngram 1=4\nngram 2=3\nngram 3=1\n\n\\1-grams:\n-99 <s> -0.3\n-0.5 </s>\n-0.6 a -0.2\n-0.7 b -0.1\n\n\
        \\2-grams:\n-0.2 <s> a -0.1\n-0.3 a b\n-0.4 b </s>\n\n\\3-grams:\n-0.1 <s> a b\n\n\\end\\\n",
    ])
}

/// As a dictionary, a table of symbols and a file of spelling rules.
pub(crate) fn dictionary(input: &[u8]) -> bool {
    let Ok(text) = decode_text(input) else { return false };
    let words = format!("ng'ombe chakula {}", text.lines().last().unwrap_or_default());
    let spoken = G2p::from_rules(&text).map(|g2p| g2p.transcribe(&words));
    spoken.is_ok()
        | SymbolTable::parse(&text).is_ok()
        | Dictionary::parse(&text).map(|it| it.write()).is_ok()
}

pub(crate) fn dictionary_seeds() -> Vec<Vec<u8>> {
    let rules = ["sw", "es", "it"].map(|code| {
        std::fs::read(in_checkout(&format!("server/lexicon/languages/{code}.rules"))).unwrap()
    });
    [
        owned(&[
            ";;; note\nONE  W AH1 N\nONE(2)  HH W AH1 N # rare\n",
            "a 0.5 x y\nb\t1.0\tz\n",
            "<eps> 0\na 1\n#0 2\n",
        ]),
        rules.into(),
    ]
    .concat()
}

/// Answers, a channel or a lattice.
pub(crate) fn listeners(input: &[u8]) -> bool {
    if let Ok(pt) = Pt::parse(input, None) {
        return pt.least_errors(&[]) <= pt.best().len() && pt.entropy() >= 0.0;
    }
    let (Ok(text), mut answers) = (decode_text(input), Answers::default()) else { return false };
    let Ok(channel) = Channel::parse(&text) else {
        return answers.add(&text).is_ok()
            && answers.merge().values().all(|it| it.to_lattice().is_ok());
    };
    answers.add("id,listener,text\nu,1,ma").unwrap();
    let language = Phonotactics::of_text(&G2p::builtin("sw").unwrap(), "mama").unwrap();
    Transcriber::new(&channel, language).transcribe(&answers.merge()["u"], 0.0).is_ok()
}

pub(crate) fn listeners_seeds() -> Vec<Vec<u8>> {
    let sheet = "utterance,listener,text\nu,1,\"ma, ma\"\nu,2,mummer (cough)\nv,1,none\n";
    let batch = "WorkerId,AssignmentStatus,Input.audio1,Answer.text1\nA,Approved,part-1/u.mp3,ma\n";
    let (mut answers, mut lattice) = (Answers::default(), Vec::new());
    answers.add(sheet).unwrap();
    answers.merge()["u"].to_lattice().unwrap().to_machine().write_binary(&mut lattice).unwrap();
    [owned(&[sheet, batch, &Channel::builtin().to_text()]), vec![lattice]].concat()
}
