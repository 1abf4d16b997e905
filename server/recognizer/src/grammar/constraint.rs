use std::sync::Arc;

use otolith_decoder::WordId;
use otolith_wfst::Budget;
use otolith_wfst::grammar::{Cfg, Semantics};

/// Enough to parse an hour of words with an ordinary grammar.
const PARSING_STEPS: u64 = 2_000_000;

/// Marks a graph whose results must each be one whole sentence of its grammar.
#[derive(Default)]
pub(crate) struct Constraint {
    /// Kept where the graph alone does not tell a sentence's tags, or whether it is one.
    pub(super) rules: Option<Arc<Cfg>>,
    pub(crate) is_approximate: bool,
    /// Only where tags give the meaning of a sentence.
    pub(crate) semantics: Option<Semantics>,
    /// The logarithm of the number of arcs for each state of G. It is high where many words can be confused.
    pub(crate) branching: f32,
}

impl Constraint {
    /// One for all the candidates of an utterance.
    pub(crate) fn budget() -> Budget {
        Budget::new(PARSING_STEPS)
    }

    /// The tags of a complete path's words. None if only the approximation allows those words, or if the grammar is so
    /// ambiguous that the budget runs out: an answer must never be given without its tags.
    pub(crate) fn tags(
        &self,
        words: impl Iterator<Item = WordId>,
        budget: &Budget,
    ) -> Option<Vec<String>> {
        let Some(rules) = &self.rules else { return Some(Vec::new()) };
        match rules.tags_of(&words.map(|word| word.0).collect::<Vec<_>>(), budget).ok()? {
            Some(tags) => Some(tags.into_iter().map(str::to_owned).collect()),
            // A path that stops short of a sentence has no tags, and is refused for its ending.
            None => (!self.is_approximate).then(Vec::new),
        }
    }
}
