//! Earley's parser, run on recognised words. It finds their tags, and tells whether they are in the
//! grammar itself and not only in its approximation.

use rustc_hash::FxHashMap;

use super::{Cfg, Symbol};
use crate::budget::Result;
use crate::lazy::Numbering;
use crate::{Budget, Label};

/// A production that has been matched from the word `origin` up to its symbol `dot` and the word `end`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Item {
    rule: u32,
    production: u32,
    dot: u32,
    origin: u32,
    end: u32,
}

#[derive(Clone, Copy)]
enum Derivation {
    Predicted,
    /// From the item one symbol shorter, and the finished item of that symbol if it is a rule.
    Advanced(usize, Option<usize>),
    /// From this finished item, by way of a chain of items that each end in the one before.
    Chained(usize),
}

struct Chart<'a> {
    cfg: &'a Cfg,
    words: &'a [Label],
    items: Numbering<Item>,
    /// The first way in which each item was made.
    derivations: Vec<Derivation>,
    /// By rule and word: the items that need the rule there, and the finished items of it that have no words.
    uses: FxHashMap<(u32, u32), (Vec<usize>, Vec<usize>)>,
    /// The items that the next word advances.
    scanned: Vec<usize>,
    /// The last item of the chain that each of these is in.
    tops: FxHashMap<usize, usize>,
}

impl Chart<'_> {
    fn body(&self, item: &Item) -> &[Symbol] {
        &self.cfg.rules[item.rule as usize].productions[item.production as usize].body
    }

    fn add(&mut self, item: Item, derivation: Derivation) {
        if self.items.insert(item) {
            self.derivations.push(derivation);
        }
    }

    fn advance(&mut self, index: usize, end: u32, child: Option<usize>) {
        let item = self.items[index];
        self.add(Item { dot: item.dot + 1, end, ..item }, Derivation::Advanced(index, child));
    }

    fn matches(&self, word: u32, at: u32) -> bool {
        self.words.get(at as usize) == Some(&(word + 1))
    }

    /// Returns the work done.
    fn predict(&mut self, rule: u32, at: u32) -> usize {
        let productions = &self.cfg.rules[rule as usize].productions;
        for (production, candidate) in (0..).zip(productions) {
            if !matches!(candidate.body.first(), Some(&Symbol::Word(word)) if !self.matches(word, at))
            {
                self.add(
                    Item { rule, production, dot: 0, origin: at, end: at },
                    Derivation::Predicted,
                );
            }
        }
        productions.len() / 64
    }

    /// The only item that waits for this one's rule, if it needs nothing after that but tags.
    fn sole_parent(&self, item: &Item) -> Option<usize> {
        let &[parent] = &self.uses.get(&(item.rule, item.origin))?.0[..] else { return None };
        let rest = &self.body(&self.items[parent])[self.items[parent].dot as usize + 1..];
        (item.origin > 0 && rest.iter().all(|it| matches!(it, Symbol::Tag(_)))).then_some(parent)
    }

    /// A finished item, and then each sole parent in turn.
    fn chain(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&child| self.sole_parent(&self.items[child]))
    }

    /// The last of an item's chain, unless that is the item itself. To finish only that one, and not each between,
    /// keeps right recursion linear (Leo, 1991).
    fn top(&mut self, index: usize) -> Option<usize> {
        let parents =
            Vec::from_iter(self.chain(index).skip(1).take_while(|it| !self.tops.contains_key(it)));
        let last = parents.last().copied();
        let known =
            self.sole_parent(&self.items[last.unwrap_or(index)]).map(|parent| self.tops[&parent]);
        let top = known.or(last)?;
        self.tops.extend(parents.into_iter().map(|parent| (parent, top)));
        Some(top)
    }

    /// Returns the work done. Every item that ends at an earlier word must have been extended.
    fn extend(&mut self, index: usize) -> usize {
        let item = self.items[index];
        match self.body(&item).get(item.dot as usize).copied() {
            Some(Symbol::Word(word)) if self.matches(word, item.end) => self.scanned.push(index),
            Some(Symbol::Word(_)) => {}
            Some(Symbol::Tag(_)) => self.advance(index, item.end, None),
            Some(Symbol::Rule(rule)) => {
                let (waiting, empty) = self.uses.entry((rule, item.end)).or_default();
                waiting.push(index);
                let (is_first, empty) = (waiting.len() == 1, empty.clone());
                empty.iter().for_each(|&child| self.advance(index, item.end, Some(child)));
                return empty.len() + if is_first { self.predict(rule, item.end) } else { 0 };
            }
            None if item.origin < item.end && self.top(index).is_some() => {
                let top = self.top(index).map_or(item, |top| self.items[top]);
                let dot = self.body(&top).len() as u32;
                self.add(Item { dot, end: item.end, ..top }, Derivation::Chained(index));
            }
            None => {
                let (waiting, empty) = self.uses.entry((item.rule, item.origin)).or_default();
                empty.extend((item.origin == item.end).then_some(index));
                let waiting = waiting.clone();
                waiting.iter().for_each(|&parent| self.advance(parent, item.end, Some(index)));
                return waiting.len();
            }
        }
        0
    }

    /// The tags of an item's derivation, last first. Empty rules can be shared, so the walk is budgeted too.
    fn reversed_tags(&self, index: usize, budget: &Budget) -> Result<Vec<u32>> {
        let (mut tags, mut stack) = (Vec::new(), vec![index]);
        while let Some(index) = stack.pop() {
            // Each item whose last symbols come next, with the number of those symbols. The outermost comes first.
            let passed = match self.derivations[index] {
                Derivation::Predicted => continue,
                Derivation::Advanced(shorter, child) => {
                    stack.extend([shorter].into_iter().chain(child));
                    vec![(shorter, 1)]
                }
                Derivation::Chained(first) => {
                    let chain = Vec::from_iter(self.chain(first));
                    stack.extend(chain.iter().rev());
                    chain[1..].iter().rev().map(|&parent| (parent, usize::MAX)).collect()
                }
            };
            for (index, count) in passed {
                let item = &self.items[index];
                budget.spend(1)?;
                for symbol in self.body(item)[item.dot as usize..].iter().take(count).rev() {
                    if let &Symbol::Tag(tag) = symbol {
                        budget.spend(self.cfg.tags[tag as usize].len() / 8)?;
                        tags.push(tag);
                    }
                }
            }
        }
        Ok(tags)
    }
}

impl Cfg {
    /// The tags that the words pass, in order, or None if the active rules do not allow the words.
    pub fn tags_of(&self, words: &[Label], budget: &Budget) -> Result<Option<Vec<&str>>> {
        let (items, derivations, uses, scanned, tops) = Default::default();
        let mut chart = Chart { cfg: self, words, items, derivations, uses, scanned, tops };
        self.active.iter().for_each(|&rule| _ = chart.predict(rule, 0));
        let mut index = 0;
        while let Some(item) = chart.items.get_index(index) {
            let is_whole = item.origin == 0 && item.end as usize == words.len();
            if is_whole
                && item.dot as usize == chart.body(item).len()
                && self.active.contains(&item.rule)
            {
                let tags = chart.reversed_tags(index, budget)?.into_iter().rev();
                return Ok(Some(tags.map(|tag| self.tags[tag as usize].as_str()).collect()));
            }
            budget.spend(1 + chart.extend(index))?;
            index += 1;
            if index == chart.items.len() {
                for shorter in std::mem::take(&mut chart.scanned) {
                    chart.advance(shorter, chart.items[shorter].end + 1, None);
                }
            }
        }
        Ok(None)
    }
}
