//! Turns the groups, weights and repeats of every syntax into plain productions.

use std::collections::HashMap;

use otolith_lexicon::tokens;

use super::{Cfg, CfgError, Production, Result, Rule, Symbol, excerpt};
use crate::lazy::Numbering;

const DEEPEST_NESTING: usize = 200;
const MOST_REPEATS: u32 = 10_000;
/// Counts the symbols and productions, with repeats written out.
const LARGEST_GRAMMAR: usize = 4_000_000;

pub(super) type Sequence = Vec<Symbol>;

#[derive(Clone, Copy)]
pub(super) struct Repeat {
    pub(super) least: u32,
    pub(super) most: Option<u32>,
    /// The chance of each repeat beyond the least.
    pub(super) probability: f32,
}

impl Repeat {
    pub(super) fn new(least: u32, most: Option<u32>) -> Self {
        Self { least, most, probability: 0.5 }
    }

    /// SRGS's `n`, `n-m` or `n-`, and its probability.
    pub(super) fn parse(counts: &str, probability: Option<&str>) -> Option<Self> {
        let count = |text: &str| {
            let digits = Some(text.trim())
                .filter(|it| !it.is_empty() && it.bytes().all(|b| b.is_ascii_digit()));
            digits.map(|digits| digits.parse().unwrap_or(u32::MAX))
        };
        let mut repeat = match counts.split_once('-') {
            None => Self::new(count(counts)?, count(counts)),
            Some((least, most)) if most.trim().is_empty() => Self::new(count(least)?, None),
            Some((least, most)) => Self::new(count(least)?, Some(count(most)?)),
        };
        if let Some(text) = probability {
            repeat.probability = text.trim().parse().ok().filter(|it| (0.0..=1.0).contains(it))?;
        }
        Some(repeat).filter(|it| it.most.is_none_or(|most| most >= it.least))
    }
}

/// Places in the source are byte offsets.
pub(super) struct Builder<'a> {
    source: &'a str,
    cfg: Cfg,
    words: Numbering<String>,
    /// Each named rule, and where it was first used if it is not yet defined.
    names: HashMap<String, (u32, Option<usize>)>,
    current: u32,
    depth: usize,
    size: usize,
}

impl<'a> Builder<'a> {
    pub(super) fn new(source: &'a str) -> Self {
        let (cfg, words, names, current, depth, size) = Default::default();
        Self { source, cfg, words, names, current, depth, size }
    }

    pub(super) fn error(&self, at: usize, problem: impl ToString) -> CfgError {
        let before = String::from_utf8_lossy(&self.source.as_bytes()[..at.min(self.source.len())]);
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        CfgError::Syntax {
            line: before.matches('\n').count() + 1,
            column,
            problem: problem.to_string(),
        }
    }

    /// Literal tags are left out, since they name no rules, and a caller may need the words beside them.
    pub(super) fn set_tag_format(&mut self, format: &str) {
        self.cfg.has_semantics = ["semantics/1.0", "swi-semantics/1.0"].contains(&format.trim());
    }

    pub(super) fn warn(&mut self, warning: String) {
        const MOST_WARNINGS: usize = 8;
        if self.cfg.warnings.len() < MOST_WARNINGS && !self.cfg.warnings.contains(&warning) {
            self.cfg.warnings.push(warning);
        }
    }

    pub(super) fn set_language(&mut self, tag: Option<&str>) {
        self.cfg.language = tag.filter(|tag| !tag.is_empty()).map(excerpt);
    }

    /// Call on entering a group, and [`Self::leave`] on leaving it.
    pub(super) fn enter(&mut self, at: usize) -> Result<()> {
        self.depth += 1;
        if self.depth > DEEPEST_NESTING {
            return Err(
                self.error(at, format!("groups are nested more than {DEEPEST_NESTING} deep"))
            );
        }
        Ok(())
    }

    pub(super) fn leave(&mut self) {
        self.depth -= 1;
    }

    pub(super) fn words(&mut self, text: &str) -> Sequence {
        let word = |word: &str| {
            let known = self.words.get_index_of(word);
            Symbol::Word(known.unwrap_or_else(|| self.words.insert_full(word.to_owned()).0) as u32)
        };
        tokens(text).map(word).collect()
    }

    pub(super) fn tag(&mut self, text: &str) -> Symbol {
        self.cfg.tags.push(text.trim().to_owned());
        Symbol::Tag(self.cfg.tags.len() as u32 - 1)
    }

    /// The rule of this name, which may be defined later.
    pub(super) fn named(&mut self, name: &str, at: usize) -> u32 {
        let rules = &mut self.cfg.rules;
        let entry = self.names.entry(name.to_owned()).or_insert_with(|| {
            let owner = rules.len() as u32;
            rules.push(Rule { name: Some(name.to_owned()), owner, productions: Vec::new() });
            (owner, Some(at))
        });
        entry.0
    }

    /// A reference in JSGF or SRGS, which have the same special rules.
    pub(super) fn reference(&mut self, name: &str, at: usize) -> Result<Sequence> {
        match name {
            "NULL" => Ok(Vec::new()),
            "VOID" => self.group(Vec::new()),
            "GARBAGE" => Err(self.error(
                at,
                "the special rule GARBAGE is not supported: list the words that may be said",
            )),
            _ => Ok(vec![Symbol::Rule(self.named(name, at))]),
        }
    }

    /// Begins a rule's definition. Groups belong to it from here on.
    pub(super) fn define(&mut self, name: &str, at: usize) -> Result<u32> {
        self.current = self.named(name, at);
        match self.names.get_mut(name).and_then(|(_, unresolved)| unresolved.take()) {
            Some(_) => Ok(self.current),
            None => Err(self.error(at, format!("the rule {:?} is defined twice", excerpt(name)))),
        }
    }

    pub(super) fn add(&mut self, rule: u32, cost: f32, body: Sequence) -> Result<()> {
        self.size += 1 + body.len();
        if self.size > LARGEST_GRAMMAR {
            return Err(CfgError::Unusable(format!(
                "it is too large: with its repeats it has over {LARGEST_GRAMMAR} parts"
            )));
        }
        if cost.is_finite() {
            self.cfg.rules[rule as usize].productions.push(Production { cost, body });
        } else {
            let owner = self.cfg.rules[self.current as usize].name.as_deref().unwrap_or_default();
            self.warn(format!(
                "a choice in the rule {} has a weight of 0, and cannot be said",
                excerpt(owner)
            ));
        }
        Ok(())
    }

    fn part(&mut self) -> u32 {
        self.cfg.rules.push(Rule { name: None, owner: self.current, productions: Vec::new() });
        self.cfg.rules.len() as u32 - 1
    }

    /// A weight counts against the sum of the weights.
    pub(super) fn add_choices(&mut self, rule: u32, choices: Vec<(f32, Sequence)>) -> Result<()> {
        let total: f64 = choices.iter().map(|&(weight, _)| f64::from(weight)).sum();
        let cost = |weight: f32| (total / f64::from(weight)).ln() as f32;
        choices.into_iter().try_for_each(|(weight, body)| self.add(rule, cost(weight), body))
    }

    pub(super) fn group(&mut self, mut choices: Vec<(f32, Sequence)>) -> Result<Sequence> {
        if let [(weight, only)] = &mut choices[..]
            && *weight > 0.0
        {
            return Ok(std::mem::take(only));
        }
        let rule = self.part();
        self.add_choices(rule, choices).map(|()| vec![Symbol::Rule(rule)])
    }

    pub(super) fn weight(&self, text: &str, at: usize) -> Result<f32> {
        let weight = text.trim().trim_end_matches(['f', 'F']).parse().ok();
        let weight = weight.filter(|weight| (0.0..=f32::MAX).contains(weight));
        weight.ok_or_else(|| {
            self.error(at, format!("the weight {:?} is not a number from 0 to 1e38", excerpt(text)))
        })
    }

    pub(super) fn repeat(&mut self, body: Sequence, repeat: Repeat, at: usize) -> Result<Sequence> {
        let Repeat { least, most, probability } = repeat;
        if most.unwrap_or(least) > MOST_REPEATS {
            return Err(
                self.error(at, format!("a repeat count is over the limit of {MOST_REPEATS}"))
            );
        }
        // A probability steers the search, and must not forbid a count that the repeat allows.
        let probability = probability.clamp(1e-4, 1.0 - 1e-4);
        let (again, stop) = (-probability.ln(), -(1.0 - probability).ln());
        let (once, whole) = (self.part(), self.part());
        self.add(once, 0.0, body)?;
        let mut sequence = vec![Symbol::Rule(once); least as usize];
        let mut rest = None;
        for _ in least..most.unwrap_or(least + 1) {
            let more = self.part();
            let body = match most {
                // Left recursion keeps parsing linear.
                None => vec![more, once],
                Some(_) => [once].into_iter().chain(rest).collect(),
            };
            self.add(more, again, body.into_iter().map(Symbol::Rule).collect())?;
            self.add(more, stop, Vec::new())?;
            rest = Some(more);
        }
        sequence.extend(rest.map(Symbol::Rule));
        self.add(whole, 0.0, sequence).map(|()| vec![Symbol::Rule(whole)])
    }

    pub(super) fn finish(mut self, active: Vec<u32>) -> Result<Cfg> {
        let undefined = self.names.iter().filter_map(|(name, (_, at))| Some(((*at)?, name))).min();
        if let Some((at, name)) = undefined {
            return Err(self.error(at, format!("the rule {:?} is not defined", excerpt(name))));
        }
        (self.cfg.words, self.cfg.active) = (self.words.into_iter().collect(), active);
        Ok(self.cfg)
    }
}

impl Cfg {
    /// Strings of these words, of a length from `least` to `most`.
    pub fn word_loop(name: &str, words: &[&str], least: u32, most: Option<u32>) -> Result<Self> {
        Self::weighted_loop(name, words.iter().map(|&word| (1.0, word)), least, most)
    }

    /// One choice from each slot in turn.
    pub fn of_slots(slots: &[Vec<&str>]) -> Result<Self> {
        let (mut builder, mut body) = (Builder::new(""), Vec::new());
        let rule = builder.define("slots", 0)?;
        for slot in slots {
            let choices = slot.iter().map(|phrase| (1.0, builder.words(phrase))).collect();
            body.extend(builder.group(choices)?);
        }
        builder.add(rule, 0.0, body)?;
        builder.finish(vec![rule])
    }

    /// Strings of phrases, each as likely as its share of the weights.
    pub fn weighted_loop<'a>(
        name: &str,
        phrases: impl Iterator<Item = (f32, &'a str)>,
        least: u32,
        most: Option<u32>,
    ) -> Result<Self> {
        let mut builder = Builder::new("");
        let rule = builder.define(name, 0)?;
        let choices = phrases.map(|(weight, phrase)| (weight, builder.words(phrase))).collect();
        let any = builder.group(choices)?;
        let body = builder.repeat(any, Repeat::new(least, most), 0)?;
        builder.add(rule, 0.0, body)?;
        builder.finish(vec![rule])
    }
}
