//! The rule-file format, which `docs/pronunciation.md` describes.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::context::{Context, Element, Times};
use super::{Pass, Rule, Rules, Sequence, letters};
use crate::text::excerpt;
use crate::{TextError, fold, lines};

/// Classes multiply, so a short file could otherwise ask for any amount of memory.
const MOST_BYTES: usize = 1_000_000;
const NOTHING: [&str; 2] = ["∅", "0"];
/// Holds a combining mark so that it can be seen.
const DOTTED_CIRCLE: char = '◌';

impl Rules {
    pub(in crate::g2p) fn parse(text: &str) -> Result<Self, TextError> {
        let rules = Self { tones: HashMap::new(), passes: vec![Pass::new()] };
        let mut parser = Parser { rules, classes: HashMap::new(), spent_bytes: Cell::new(0) };
        for (line, content) in lines(text) {
            let content = content.split("//").next().unwrap_or_default().trim();
            if !content.is_empty() && !content.starts_with('#') {
                let content: String = content.replace('→', "->").nfc().collect();
                parser.read(line, &content).map_err(|problem| TextError::Line { line, problem })?;
            }
        }
        if parser.rules.passes[0].is_empty() {
            let problem = "there are no rules for letters, such as \"sh -> ʃ\"".to_owned();
            return Err(TextError::Line { line: 1, problem });
        }
        Ok(parser.rules)
    }
}

struct Parser {
    rules: Rules,
    classes: HashMap<String, Vec<String>>,
    spent_bytes: Cell<usize>,
}

impl Parser {
    fn read(&mut self, line: usize, content: &str) -> Result<(), String> {
        if let Some((left, right)) = content.split_once("->") {
            match left.split_whitespace().collect::<Vec<_>>()[..] {
                [] => Err("the rule has nothing before its arrow".to_owned()),
                ["tone", sign] => self.read_tone(line, sign, right.trim()),
                ref target => self.read_rule(line, target, right),
            }
        } else if let Some((name, members)) = content.split_once('=') {
            self.read_class(name.trim(), members)
        } else if content == "then" {
            self.rules.passes.push(Pass::new());
            Ok(())
        } else {
            Err("expected \"letters -> phones\", \"Class = members\" or \"then\"".to_owned())
        }
    }

    fn read_class(&mut self, name: &str, members: &str) -> Result<(), String> {
        if !is_class_name(name) || name.contains(char::is_whitespace) {
            return Err("a class is named by one word with a capital; a rule needs ->".to_owned());
        }
        let members = members.split([',', '|']).flat_map(str::split_whitespace);
        let members = members.map(|member| self.members(member)).collect::<Result<Vec<_>, _>>()?;
        if members.is_empty() {
            return Err("the class has no members".to_owned());
        }
        match self.classes.insert(name.to_owned(), members.concat()) {
            Some(_) => Err(format!("the class {} is already defined", excerpt(name))),
            None => Ok(()),
        }
    }

    fn read_tone(&mut self, line: usize, sign: &str, accent: &str) -> Result<(), String> {
        let [sign] = fold(sign).replace(DOTTED_CIRCLE, "").chars().collect::<Vec<_>>()[..] else {
            return Err("a tone is written with one character, or one mark on ◌".to_owned());
        };
        let accent = phones(accent)?.concat().replace(DOTTED_CIRCLE, "");
        if self.rules.tones.insert(sign, accent).is_some() {
            return Err("this tone is already defined".to_owned());
        }
        if is_combining_mark(sign) {
            return Ok(());
        }
        let silent =
            Rule { line, target: vec![sign.into()], outputs: vec![vec![]], contexts: Arc::new([]) };
        insert(&mut self.rules.passes[0], silent)
    }

    fn read_rule(&mut self, line: usize, target: &[&str], right: &str) -> Result<(), String> {
        let (outputs, contexts) = match right.split_once('/') {
            Some((outputs, contexts)) => (
                outputs,
                contexts.split(',').map(|one| self.context(one)).collect::<Result<_, _>>()?,
            ),
            None => (right, Arc::<[Context]>::from([])),
        };
        let outputs = outputs.split('|').map(phones).collect::<Result<Vec<_>, _>>()?;
        let targets = self.targets(target)?;
        let count = targets.len();
        for (index, target) in targets.into_iter().enumerate() {
            let paired = |output: &Sequence| -> Result<Sequence, String> {
                output.iter().map(|phone| self.paired(phone, index, count)).collect()
            };
            let outputs = outputs.iter().map(paired).collect::<Result<_, _>>()?;
            let rule = Rule { line, target, outputs, contexts: contexts.clone() };
            let newest = self.rules.passes.len() - 1;
            insert(&mut self.rules.passes[newest], rule)?;
        }
        Ok(())
    }

    /// Every sequence that the items can stand for.
    fn targets(&self, items: &[&str]) -> Result<Vec<Sequence>, String> {
        let mut targets = vec![Sequence::new()];
        for item in items {
            let choices = self.choices(item)?;
            if choices.contains(&Sequence::new()) {
                return Err("# belongs in the context, as in \"e -> ∅ / _ #\"".to_owned());
            }
            let pairs =
                targets.iter().flat_map(|head| choices.iter().map(move |tail| (head, tail)));
            let joined = pairs.map(|(head, tail)| {
                self.spend(head.iter().chain(tail)).map(|()| [&head[..], tail].concat())
            });
            targets = joined.collect::<Result<_, _>>()?;
        }
        Ok(targets)
    }

    /// A class among the phones stands for its member in the same place as the target's.
    fn paired(&self, phone: &String, index: usize, count: usize) -> Result<String, String> {
        let paired = match self.class(phone)? {
            None => phone,
            Some(members) if members.len() == count => &members[index],
            Some(members) => {
                let (name, size) = (excerpt(phone), members.len());
                return Err(format!("{name} has {size} members to pair with {count} on the left"));
            }
        };
        self.spend([paired]).map(|()| as_ipa(paired))
    }

    fn context(&self, text: &str) -> Result<Context, String> {
        let [before, after] = text.split('_').collect::<Vec<_>>()[..] else {
            return Err("a context needs one _, and phones take no slashes".to_owned());
        };
        let element = |item| self.element(item);
        Ok(Context {
            before: before.split_whitespace().rev().map(element).collect::<Result<_, _>>()?,
            after: after.split_whitespace().map(element).collect::<Result<_, _>>()?,
        })
    }

    fn element(&self, item: &str) -> Result<Element, String> {
        let (item, times) = (item.strip_prefix('!').map(|item| (item, Times::Never)))
            .or_else(|| Some((item.strip_suffix('?')?, Times::AtMostOnce)))
            .or_else(|| Some((item.strip_suffix('*')?, Times::Any)))
            .unwrap_or((item, Times::Once));
        Ok(Element { choices: self.choices(item)?, times })
    }

    /// The sequences of `ch|Vowel|#`.
    fn choices(&self, item: &str) -> Result<Vec<Sequence>, String> {
        let members = item.split('|').map(|choice| self.members(choice));
        let sequence = |member: String| match &*member {
            "#" => Sequence::new(),
            _ if self.rules.passes.len() == 1 => letters(&fold(&member)),
            _ => vec![as_ipa(&member)],
        };
        Ok(members.collect::<Result<Vec<_>, _>>()?.concat().into_iter().map(sequence).collect())
    }

    fn members(&self, choice: &str) -> Result<Vec<String>, String> {
        if choice.is_empty() {
            return Err("a letter is missing beside |, !, ? or *: leave no space there".to_owned());
        }
        if choice != "#" && choice.contains(['#', '!', '?', '*', '+', '(', ')', '[', ']', '/']) {
            let choice = excerpt(choice);
            return Err(format!("{choice:?} is not a letter, a phone, a class or a lone #"));
        }
        let members = self.class(choice)?.map_or_else(|| vec![choice.to_owned()], <[_]>::to_vec);
        self.spend(&members).map(|()| members)
    }

    fn class(&self, name: &str) -> Result<Option<&[String]>, String> {
        match self.classes.get(name) {
            None if is_class_name(name) => Err(format!(
                "no class {} is defined above; letters and phones are in lower case",
                excerpt(name)
            )),
            found => Ok(found.map(Vec::as_slice)),
        }
    }

    fn spend<'a>(&self, symbols: impl IntoIterator<Item = &'a String>) -> Result<(), String> {
        let bytes: usize = symbols.into_iter().map(String::len).sum();
        self.spent_bytes.update(|spent| spent + bytes);
        if self.spent_bytes.get() > MOST_BYTES {
            return Err(format!("the rules expand to more than {MOST_BYTES} bytes"));
        }
        Ok(())
    }
}

fn is_class_name(name: &str) -> bool {
    name.starts_with(char::is_uppercase)
}

/// A keyboard's `g` and `:` become the IPA's, so that languages share their phones.
fn as_ipa(phone: &str) -> String {
    phone.replace('g', "ɡ").replace(':', "ː")
}

fn phones(text: &str) -> Result<Sequence, String> {
    let phone = |phone: &str| match phone {
        _ if phone.contains(['#', '_', ',', ';', '[', ']', '>']) => Err(format!(
            "{:?} is not a phone: a context follows /, and a comment follows //",
            excerpt(phone)
        )),
        _ => Ok(phone.to_owned()),
    };
    match text.split_whitespace().collect::<Vec<_>>()[..] {
        [] => Err("the rule has no phones: write ∅ or 0 for silence".to_owned()),
        [only] if NOTHING.contains(&only) => Ok(Sequence::new()),
        ref all => all.iter().copied().map(phone).collect(),
    }
}

fn insert(pass: &mut Pass, rule: Rule) -> Result<(), String> {
    let rules = pass.entry(rule.target[0].clone()).or_default();
    let hides = |other: &&Rule| other.target == rule.target && other.contexts.is_empty();
    if let Some(earlier) = rules.iter().find(hides) {
        let (line, target) = (earlier.line, excerpt(&rule.target.concat()));
        return Err(format!("the rule on line {line} takes every {target:?}: put this one first"));
    }
    rules.insert(rules.partition_point(|other| other.target.len() >= rule.target.len()), rule);
    Ok(())
}
