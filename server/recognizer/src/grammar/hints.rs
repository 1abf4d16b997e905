//! Phrases that are made likelier in a model's own graph, which still allows all that it did.

use std::collections::HashMap;
use std::sync::Arc;

use otolith_decoder::{Graph, WordId};
use otolith_lexicon::{SymbolTable, fold};
use otolith_wfst::grammar::Cfg;

use super::compile::STEPS;
use super::{Grammar, GrammarError, Hclg, Pronouncer, Source};
use crate::model::{Acoustics, Language, Parts};
use crate::{Model, ModelInfo};

/// Of leaving the model's graph for the hints. With the choice among them, that is about what a common word costs.
const DETOUR_COST: f32 = 3.0;
/// What each step of boost takes off a hint's cost.
const BOOST_GAIN: f32 = 0.25;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Hinted {
    Phrase(String),
    AnyDigits,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Hint {
    pub what: Hinted,
    /// From 0 to 20.
    pub boost: u8,
}

/// With their weights. A phrase that the model cannot say is left out.
fn phrases(hints: &[Hint], pronouncer: &Pronouncer) -> Vec<(f32, String)> {
    let mut phrases = Vec::new();
    for Hint { what, boost } in hints {
        let weight = (BOOST_GAIN * f32::from(*boost)).exp();
        match what {
            Hinted::Phrase(phrase) => phrases.push((weight, phrase.clone())),
            Hinted::AnyDigits => {
                phrases.extend(pronouncer.digit_words(false).into_iter().map(|it| (weight, it.0)))
            }
        }
    }
    phrases.retain(|(_, phrase)| {
        !phrase.trim().is_empty()
            && phrase.split_whitespace().all(|it| pronouncer.can_pronounce(it))
    });
    phrases
}

/// Both tables in one, and the number in it of each of `added`. A known word keeps its number and its spelling.
fn merged(own: &SymbolTable, added: &SymbolTable) -> (SymbolTable, HashMap<u32, u32>) {
    let mut words = Vec::from_iter(own.entries().map(|(id, word)| (id, word.to_owned())));
    words.sort_unstable();
    let mut known: HashMap<String, u32> =
        words.iter().rev().map(|it| (fold(&it.1), it.0)).collect();
    let (mut added, mut numbers) = (Vec::from_iter(added.entries()), HashMap::new());
    added.sort_unstable();
    let first_free = words.last().map_or(1, |last| last.0.saturating_add(1));
    for (id, word) in added.into_iter().filter(|&(id, _)| id != 0) {
        let number = known.entry(fold(word)).or_insert_with(|| {
            words.push((first_free.saturating_add(id), word.to_owned()));
            first_free.saturating_add(id)
        });
        numbers.insert(id, *number);
    }
    numbers.insert(0, 0);
    (words.into_iter().collect(), numbers)
}

/// `model` must have its own graph, and not a grammar's.
pub fn with_hints(model: &Model, hints: &[Hint]) -> Result<Model, GrammarError> {
    let Parts { info, acoustics, language } = &*model.0;
    let Acoustics { pronouncer, transitions, tree, decoding, .. } = &**acoustics;
    // Otherwise "for" could fit a voice so much better than "four" that no hint would tell.
    let pronouncer = &pronouncer.with_plain_digits();
    let phrases = phrases(hints, pronouncer);
    if phrases.is_empty() {
        return Ok(model.clone());
    }
    let choices = phrases.iter().map(|(weight, phrase)| (*weight, phrase.as_str()));
    let cfg = Cfg::weighted_loop("hints", choices, 1, None).map_err(GrammarError::of_cfg)?;
    let Hclg { fst, words, lexicon, warnings, .. } = Grammar(Source::Rules(Arc::new(cfg))).hclg(
        pronouncer,
        tree.as_ref(),
        transitions,
        STEPS,
    )?;

    let ((words, numbers), mut aligner) =
        (merged(&language.words, &words), language.aligner.clone());
    for (word, variants) in (1..).zip(lexicon.words) {
        let word = WordId(numbers[&word]);
        variants.into_iter().for_each(|variant| aligner.add_pronunciation(word, variant.phones));
    }
    // The loop shares one chance out among its phrases, which takes off what their boosts have in common.
    let mean_weight = phrases.iter().map(|it| it.0).sum::<f32>() / phrases.len() as f32;
    let fst = fst.relabel(|transition, word| (transition, numbers[&word]));
    let graph = Graph::new(&fst, transitions, decoding.word_penalty)
        .and_then(|detour| language.graph.with_detour(&detour, DETOUR_COST - mean_weight.ln()))
        .map_err(GrammarError::new)?;
    let info = ModelInfo {
        graph_states: graph.state_count(),
        graph_arcs: graph.arc_count(),
        words: graph.words().len(),
        ..info.clone()
    };
    let language = Language { warnings, ..Language::open(graph, words, aligner) };
    Ok(Model(Arc::new(Parts { info, acoustics: acoustics.clone(), language }), None)
        .hearing_as(model))
}
