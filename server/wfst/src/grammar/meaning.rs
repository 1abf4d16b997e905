//! Which words of a sentence bear on its meaning, in a grammar whose tags are its semantics.
//!
//! A grammar that declares a semantic `tag-format` is read through its tags, and through the rules that those tags name.
//! Its other words, such as those of "can I get", are a carrier phrase: to mishear them changes nothing. Where that cannot
//! be told for sure, every word counts.

use std::collections::HashSet;

use super::{Cfg, Symbol};
use crate::{Budget, Label};

/// A script that holds one of these may read the words of any rule.
const OPEN_REFERENCES: [&str; 6] = ["current", "latest", "SWI_literal", "$$", "rules[", "meta["];

/// Tags that no grammar can have. One of the first two follows each word, and the third each tag of an active rule.
const MARKS: [&str; 3] = ["\0read", "\0carrier", "\0assigned"];

/// A copy of a grammar, with marks among its tags.
pub struct Semantics(Cfg);

pub struct Meaning<'a> {
    /// The tags, and the words that they can read, in order. Sentences that agree in these mean the same.
    pub content: Vec<&'a str>,
    /// For each word, whether it is only part of a carrier phrase.
    pub carriers: Vec<bool>,
}

impl Cfg {
    /// None unless its tags are declared to be its semantics, and read only rules that they name.
    pub fn semantics(&self) -> Option<Semantics> {
        let is_open = |tag: &String| OPEN_REFERENCES.iter().any(|it| tag.contains(it));
        if !self.has_semantics || !self.has_tags() || self.tags.iter().any(is_open) {
            return None;
        }
        let is_separator = |sign: char| !sign.is_alphanumeric() && sign != '_';
        let names =
            HashSet::<_>::from_iter(self.tags.iter().flat_map(|tag| tag.split(is_separator)));
        let is_named =
            |&rule: &usize| self.rules[rule].name.as_deref().is_some_and(|it| names.contains(it));
        let (mut stack, mut is_read) =
            (Vec::from_iter((0..self.rules.len()).filter(is_named)), vec![false; self.rules.len()]);
        while let Some(rule) = stack.pop() {
            if !std::mem::replace(&mut is_read[rule], true) {
                stack.extend(
                    self.rules[rule]
                        .productions
                        .iter()
                        .flat_map(|it| it.rules())
                        .map(|it| it as usize),
                );
            }
        }
        let (mut marked, first_mark) = (self.clone(), self.tags.len() as u32);
        marked.tags.extend(MARKS.map(str::to_owned));
        for (rule, is_read) in marked.rules.iter_mut().zip(is_read) {
            let is_active = self.active.contains(&rule.owner);
            let mark = |symbol: Symbol| match symbol {
                Symbol::Word(_) => Some(Symbol::Tag(first_mark + u32::from(!is_read))),
                Symbol::Tag(_) if is_active => Some(Symbol::Tag(first_mark + 2)),
                _ => None,
            };
            for production in &mut rule.productions {
                production.body =
                    production.body.iter().flat_map(|&it| [Some(it), mark(it)]).flatten().collect();
            }
        }
        Some(Semantics(marked))
    }
}

impl Semantics {
    /// None if the words are no sentence, or pass no tag of an active rule. The value of such a rule is then its text.
    pub fn meaning_of(&self, words: &[Label], budget: &Budget) -> Option<Meaning<'_>> {
        let [read, carrier, assigned] = MARKS;
        let tags = self.0.tags_of(words, budget).ok()?.filter(|tags| tags.contains(&assigned))?;
        let mut meaning = Meaning { content: Vec::new(), carriers: Vec::new() };
        for tag in tags {
            if tag == read {
                meaning.content.push(&self.0.words[words[meaning.carriers.len()] as usize - 1]);
            }
            match tag == read || tag == carrier {
                true => meaning.carriers.push(tag == carrier),
                false => meaning.content.push(tag),
            }
        }
        Some(meaning)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The words of the sentence that are no carriers, if the grammar tells.
    fn content_words(header: &str, order: &str, sentence: &str) -> Option<String> {
        let rules =
            "$ask = i want | get me; $drink = $size (tea | coffee); $size = a small | a large;";
        let cfg = Cfg::parse(
            format!("#ABNF 1.0; {header} root $order; $order = {order}; {rules}").as_bytes(),
        )
        .unwrap();
        let label = |word| cfg.words().iter().position(|it| it == word).unwrap() as Label + 1;
        let (labels, semantics) =
            (Vec::from_iter(sentence.split(' ').map(label)), cfg.semantics()?);
        let carriers = semantics.meaning_of(&labels, &Budget::new(10_000))?.carriers;
        Some(
            Vec::from_iter(sentence.split(' ').zip(carriers).filter(|it| !it.1).map(|it| it.0))
                .join(" "),
        )
    }

    #[test]
    fn only_words_that_no_tag_can_read_are_carriers() {
        let (header, sentence) = ("tag-format <semantics/1.0>;", "get me a large tea");
        let order = "$ask $drink {out.drink = rules.drink}";
        assert_eq!(content_words(header, order, sentence).as_deref(), Some("a large tea"));
        assert_eq!(content_words("", order, sentence), None);
        assert_eq!(
            content_words(header, "$ask $drink {out = meta.current().text}", sentence),
            None
        );
        assert_eq!(
            content_words(header, "$ask $drink [please {out = rules.drink}]", sentence),
            None
        );
    }
}
