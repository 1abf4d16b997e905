//! Mohri and Riley's rule format: `NAME [cost] -> symbols`, where a symbol that has no rule is a word.

use std::collections::HashSet;
use std::fmt::{Display, Formatter};

use super::builder::Builder;
use super::read::content_lines;
use super::{Cfg, Result, Symbol, excerpt, listed};

const EMPTY: [&str; 3] = ["ε", "<eps>", "<epsilon>"];
/// Larger costs would swamp the precision of a path's.
const LARGEST_COST: f32 = 1e6;

pub(super) fn split_at_arrow(line: &str) -> Option<(&str, &str)> {
    line.split_once("->").or_else(|| line.split_once('→'))
}

/// The first rule is the one that may be spoken.
pub(super) fn parse(source: &str) -> Result<Cfg> {
    let (mut builder, mut names, mut rows) = (Builder::new(source), HashSet::new(), Vec::new());
    for (at, line) in content_lines(source) {
        let malformed = || {
            builder
                .error(at, "expected a rule's name, perhaps a cost, \"->\" and what it stands for")
        };
        let (head, body) = split_at_arrow(line).ok_or_else(malformed)?;
        let (name, cost) = match head.split_whitespace().collect::<Vec<_>>()[..] {
            [name] => (name, 0.0),
            [name, cost] => {
                let problem = || {
                    builder.error(
                        at + head.rfind(cost).unwrap_or(0),
                        format!("the cost {:?} is not a number in range", excerpt(cost)),
                    )
                };
                (
                    name,
                    cost.parse()
                        .ok()
                        .filter(|cost: &f32| cost.abs() <= LARGEST_COST)
                        .ok_or_else(problem)?,
                )
            }
            _ => return Err(malformed()),
        };
        let rule =
            if names.insert(name) { builder.define(name, at)? } else { builder.named(name, at) };
        rows.push((rule, cost, body));
    }
    for &(rule, cost, body) in &rows {
        for choice in body.split_whitespace().collect::<Vec<_>>().split(|&token| token == "|") {
            let mut symbols = Vec::new();
            for &token in choice.iter().filter(|token| !EMPTY.contains(token)) {
                match token.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
                    _ if names.contains(token) => {
                        symbols.push(Symbol::Rule(builder.named(token, 0)))
                    }
                    Some(tag) => symbols.push(builder.tag(tag)),
                    None => symbols.extend(builder.words(token)),
                }
            }
            builder.add(rule, cost, symbols)?;
        }
    }
    let used: HashSet<&str> = rows.iter().flat_map(|row| row.2.split_whitespace()).collect();
    let mut unused: Vec<&str> =
        names.difference(&used).copied().filter(|name| builder.named(name, 0) != 0).collect();
    unused.sort_unstable();
    if !unused.is_empty() {
        builder.warn(format!(
            "no rule uses these, so a word elsewhere may be a misspelling of them: {}",
            listed(unused.iter())
        ));
    }
    builder.finish(rows.first().map(|row| row.0).into_iter().collect())
}

impl Cfg {
    /// A name for each rule that is neither a word nor another rule's.
    fn printed_names(&self) -> Vec<String> {
        let mut taken: HashSet<String> = self.words.iter().cloned().collect();
        let name = |(id, rule): (usize, &super::Rule)| {
            let owner = self.rules[rule.owner as usize].name.as_deref().unwrap_or_default();
            let mut name = rule.name.clone().unwrap_or_else(|| format!("{owner}.{id}"));
            while !taken.insert(name.clone()) {
                name = format!("<{name}>");
            }
            name
        };
        self.rules.iter().enumerate().map(name).collect()
    }
}

/// In the rule format, the active rules first.
impl Display for Cfg {
    fn fmt(&self, out: &mut Formatter) -> std::fmt::Result {
        let (names, active) = (self.printed_names(), self.active.iter().copied());
        for rule in
            active.chain((0..self.rules.len() as u32).filter(|rule| !self.active.contains(rule)))
        {
            for production in &self.rules[rule as usize].productions {
                write!(out, "{}", names[rule as usize])?;
                if production.cost != 0.0 {
                    write!(out, " {}", production.cost)?;
                }
                write!(out, " ->")?;
                for &symbol in &production.body {
                    match symbol {
                        Symbol::Word(word) => write!(out, " {}", self.words[word as usize])?,
                        Symbol::Rule(rule) => write!(out, " {}", names[rule as usize])?,
                        Symbol::Tag(tag) => write!(out, " {{{}}}", self.tags[tag as usize])?,
                    }
                }
                writeln!(out, "{}", if production.body.is_empty() { " ε" } else { "" })?;
            }
        }
        Ok(())
    }
}
