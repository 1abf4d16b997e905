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

/// The item one symbol shorter, and the finished item of that symbol if it is a rule.
type Derivation = Option<(usize, Option<usize>)>;

struct Chart<'a> {
    cfg: &'a Cfg,
    words: &'a [Label],
    items: Numbering<Item>,
    /// The first way in which each item was made.
    derivations: Vec<Derivation>,
    /// By rule and word: the items that need the rule there, and the finished items of it that start there.
    uses: FxHashMap<(u32, u32), (Vec<usize>, Vec<usize>)>,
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
        self.add(Item { dot: item.dot + 1, end, ..item }, Some((index, child)));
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
                self.add(Item { rule, production, dot: 0, origin: at, end: at }, None);
            }
        }
        productions.len() / 64
    }

    /// Items may come in any order, since each pairing is made by whichever of the two comes later.
    fn extend(&mut self, index: usize) -> usize {
        let item = self.items[index];
        match self.body(&item).get(item.dot as usize).copied() {
            Some(Symbol::Word(word)) if self.matches(word, item.end) => {
                self.advance(index, item.end + 1, None)
            }
            Some(Symbol::Word(_)) => {}
            Some(Symbol::Tag(_)) => self.advance(index, item.end, None),
            Some(Symbol::Rule(rule)) => {
                let (waiting, finished) = self.uses.entry((rule, item.end)).or_default();
                waiting.push(index);
                let (is_first, finished) = (waiting.len() == 1, finished.clone());
                finished
                    .iter()
                    .for_each(|&child| self.advance(index, self.items[child].end, Some(child)));
                return finished.len() + if is_first { self.predict(rule, item.end) } else { 0 };
            }
            None => {
                let (waiting, finished) = self.uses.entry((item.rule, item.origin)).or_default();
                finished.push(index);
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
            let Some((shorter, child)) = self.derivations[index] else { continue };
            let item = &self.items[shorter];
            budget.spend(1)?;
            if let Symbol::Tag(tag) = self.body(item)[item.dot as usize] {
                budget.spend(self.cfg.tags[tag as usize].len() / 8)?;
                tags.push(tag);
            }
            stack.extend([shorter].into_iter().chain(child));
        }
        Ok(tags)
    }
}

impl Cfg {
    /// The tags that the words pass, in order, or None if the active rules do not allow the words.
    pub fn tags_of(&self, words: &[Label], budget: &Budget) -> Result<Option<Vec<&str>>> {
        let (items, derivations, uses) = Default::default();
        let mut chart = Chart { cfg: self, words, items, derivations, uses };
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
        }
        Ok(None)
    }
}
