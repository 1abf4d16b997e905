//! From any grammar to a strongly regular one: Mohri and Nederhof's approximation, as Mohri and Riley give it.

use std::collections::BTreeSet;

use super::{Cfg, CfgError, Production, Result, Rule, Symbol, listed};
use crate::algorithms::components;

/// A strongly regular grammar with one active rule, no tags, and nothing that cannot be said.
pub(super) struct Regular {
    pub(super) cfg: Cfg,
    /// False if it accepts more than the grammar that it was made from.
    pub(super) is_exact: bool,
}

/// The sets of mutually recursive rules.
pub(super) struct Recursion {
    pub(super) set_of_rule: Vec<u32>,
    /// For each set, whether its rules use each other only as their last symbol, and only as their first.
    right_linear: Vec<bool>,
    left_linear: Vec<bool>,
}

impl Recursion {
    pub(super) fn of(rules: &[Rule]) -> Self {
        let productions = || {
            (0..).zip(rules).flat_map(|(id, rule)| rule.productions.iter().map(move |it| (id, it)))
        };
        let uses = productions()
            .flat_map(|(id, production)| production.rules().map(move |used| (id, used)));
        let (right_linear, left_linear) = (vec![true; rules.len()], vec![true; rules.len()]);
        let mut recursion =
            Self { set_of_rule: components(rules.len(), uses), right_linear, left_linear };
        for (id, Production { body, .. }) in productions() {
            let set = recursion.set_of_rule[id as usize] as usize;
            for (place, symbol) in body.iter().enumerate() {
                if recursion.member(id, symbol).is_some() {
                    recursion.right_linear[set] &= place + 1 == body.len();
                    recursion.left_linear[set] &= place == 0;
                }
            }
        }
        recursion
    }

    /// The rule that `symbol` is, if that is in one set with `rule`.
    pub(super) fn member(&self, rule: u32, symbol: &Symbol) -> Option<u32> {
        let &Symbol::Rule(other) = symbol else { return None };
        (self.set_of_rule[other as usize] == self.set_of_rule[rule as usize]).then_some(other)
    }

    pub(super) fn is_right_linear(&self, rule: u32) -> bool {
        self.right_linear[self.set_of_rule[rule as usize] as usize]
    }

    fn is_linear(&self, rule: u32) -> bool {
        self.is_right_linear(rule) || self.left_linear[self.set_of_rule[rule as usize] as usize]
    }
}

/// Whether each rule can be said to its end, in time linear in the grammar.
fn productive(rules: &[Rule]) -> Vec<bool> {
    let (mut users, mut unproven, mut ready) =
        (vec![Vec::new(); rules.len()], Vec::new(), Vec::new());
    for (id, rule) in rules.iter().enumerate() {
        for production in &rule.productions {
            production.rules().for_each(|used| users[used as usize].push((id, unproven.len())));
            unproven.push(production.rules().count());
            ready.extend(production.rules().next().is_none().then_some(id));
        }
    }
    let mut productive = vec![false; rules.len()];
    while let Some(rule) = ready.pop() {
        productive[rule] = true;
        for (user, production) in std::mem::take(&mut users[rule]) {
            unproven[production] -= 1;
            ready.extend((unproven[production] == 0).then_some(user));
        }
    }
    productive
}

impl Cfg {
    fn owners(&self, rules: impl Iterator<Item = u32>) -> String {
        let owners: BTreeSet<u32> = rules.map(|rule| self.rules[rule as usize].owner).collect();
        listed(owners.into_iter().filter_map(|owner| self.rules[owner as usize].name.as_deref()))
    }

    /// Empties the rules that the active ones do not lead to, and drops tags and what cannot be finished.
    fn trim(&mut self) {
        let (productive, mut stack, mut endless) =
            (productive(&self.rules), self.active.clone(), Vec::new());
        let mut kept: Vec<Option<Vec<Production>>> = vec![None; self.rules.len()];
        let mut visit = |rule: u32, stack: &mut Vec<u32>| {
            let mut productions = std::mem::take(&mut self.rules[rule as usize].productions);
            productions.retain_mut(|production| {
                production.body.retain(|symbol| !matches!(symbol, Symbol::Tag(_)));
                let before = endless.len();
                endless.extend(production.rules().filter(|&used| !productive[used as usize]));
                endless.len() == before
            });
            stack.extend(productions.iter().flat_map(Production::rules));
            productions
        };
        while let Some(rule) = stack.pop() {
            kept[rule as usize].get_or_insert_with(|| visit(rule, &mut stack));
        }
        // A rule with no productions is VOID, which is meant never to be said.
        endless.retain(|&rule| {
            self.rules[rule as usize].name.is_some()
                && !self.rules[rule as usize].productions.is_empty()
        });
        if !endless.is_empty() {
            let names = self.owners(endless.into_iter());
            self.warnings.push(format!(
                "these rules can never be said to their end, and are left out: {names}"
            ));
        }
        self.rules
            .iter_mut()
            .zip(kept)
            .for_each(|(rule, kept)| rule.productions = kept.unwrap_or_default());
    }

    /// Gives each rule A of `embedding` a twin A′ for what may follow it, and cuts productions at the
    /// rules of their own set.
    fn rewrite(&mut self, embedding: &[u32], recursion: &Recursion) {
        let first_twin = self.rules.len() as u32;
        let twin = |rule: u32| first_twin + embedding.partition_point(|&other| other < rule) as u32;
        for &rule in embedding {
            let Rule { name, owner, .. } = &self.rules[rule as usize];
            let productions = vec![Production { cost: 0.0, body: Vec::new() }];
            self.rules.push(Rule {
                name: name.as_ref().map(|name| format!("{name}'")),
                owner: *owner,
                productions,
            });
        }
        for &rule in embedding {
            for Production { mut cost, mut body } in
                std::mem::take(&mut self.rules[rule as usize].productions)
            {
                body.push(Symbol::Rule(rule));
                let mut left = rule;
                let mut pieces = body
                    .split_inclusive(|symbol| recursion.member(rule, symbol).is_some())
                    .peekable();
                while let Some([lead @ .., Symbol::Rule(next)]) = pieces.next() {
                    let last =
                        Symbol::Rule(if pieces.peek().is_some() { *next } else { twin(rule) });
                    let body = [lead, &[last]].concat();
                    self.rules[left as usize]
                        .productions
                        .push(Production { cost: std::mem::take(&mut cost), body });
                    left = twin(*next);
                }
            }
        }
    }

    pub(super) fn regular(&self) -> Result<Regular> {
        let mut cfg = self.clone();
        if cfg.active.is_empty() {
            return Err(CfgError::Unusable(
                "it has no root or public rule: mark one, or name the active rules".into(),
            ));
        }
        if cfg.active.len() > 1 {
            let (start, choice) = (cfg.rules.len() as u32, |rule| Production {
                cost: 0.0,
                body: vec![Symbol::Rule(rule)],
            });
            let productions =
                std::mem::replace(&mut cfg.active, vec![start]).into_iter().map(choice).collect();
            cfg.rules.push(Rule { name: Some("start".into()), owner: start, productions });
        }
        cfg.trim();
        let mut productions = cfg.rules.iter().flat_map(|rule| &rule.productions);
        if !productions.any(|production| production.rules().count() < production.body.len()) {
            return Err(CfgError::Unusable(
                "it allows no words: it is empty, or its rules never end".into(),
            ));
        }
        let recursion = Recursion::of(&cfg.rules);
        let embedding: Vec<u32> =
            (0..cfg.rules.len() as u32).filter(|&rule| !recursion.is_linear(rule)).collect();
        if !embedding.is_empty() {
            let names = cfg.owners(embedding.iter().copied());
            cfg.warnings.push(format!("these rules embed themselves, so the graph is a regular approximation that allows more than they do: {names}"));
            cfg.rewrite(&embedding, &recursion);
        }
        Ok(Regular { cfg, is_exact: embedding.is_empty() })
    }

    /// The strongly regular grammar that is compiled in place of this one, and the warnings about it.
    pub fn approximate(&self) -> Result<(Self, Vec<String>)> {
        let mut cfg = self.regular()?.cfg;
        let warnings = std::mem::take(&mut cfg.warnings);
        Ok((cfg, warnings))
    }
}
