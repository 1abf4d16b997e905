//! The language model of the model's graph, and a fair one for measuring it.

use std::collections::{BTreeSet, HashMap, HashSet};

use otolith_lexicon::{NgramModel, Smoothing, fold};

use super::TrainError;
use super::recipe::GraphRecipe;
use super::units::UNKNOWN;

/// Each sentence counts once, so that a prompt read by many speakers does not swamp the rest.
/// It is cut at `<unk>`, whose thin and broad model would be heard in every noise.
pub(super) fn estimate<'a>(
    sentences: impl Iterator<Item = &'a [String]>,
    recipe: &GraphRecipe,
) -> Result<NgramModel, TrainError> {
    let distinct: BTreeSet<&[String]> = sentences
        .flat_map(|words| words.split(|word| word == UNKNOWN))
        .filter(|part| !part.is_empty())
        .collect();
    let mut model = NgramModel::estimate(distinct.into_iter(), recipe.order, Smoothing::KneserNey)
        .map_err(TrainError::new)?;
    recipe.most_ngrams.into_iter().for_each(|count| model.prune(count));
    Ok(model)
}

/// A model that is given is often made from the transcripts, and then knows the held-out ones by heart.
/// It shows in holding nearly all the word pairs that only they have.
pub(super) fn has_seen(model: &NgramModel, held_out: &[&[String]], trained: &[&[String]]) -> bool {
    let familiar: HashSet<&[String]> =
        trained.iter().flat_map(|sentence| sentence.windows(2)).collect();
    let numbers: HashMap<String, u32> =
        model.words().iter().map(|word| fold(word)).zip(0..).collect();
    let novel = held_out
        .iter()
        .flat_map(|sentence| sentence.windows(2))
        .filter(|pair| !familiar.contains(pair));
    let novel: Vec<[u32; 2]> =
        novel.filter_map(|pair| Some([*numbers.get(&pair[0])?, *numbers.get(&pair[1])?])).collect();
    let listed: HashSet<&[u32]> = model.ngrams(2).map(|ngram| ngram.words).collect();
    !novel.is_empty()
        && novel.iter().filter(|pair| listed.contains(&pair[..])).count() * 100 >= novel.len() * 98
}

/// From the trained sentences, with each word that only the held-out ones have as a sentence of its own.
pub(super) fn without(
    held_out: &[&[String]],
    trained: &[&[String]],
    recipe: &GraphRecipe,
) -> Result<NgramModel, TrainError> {
    let known: HashSet<&String> = trained.iter().copied().flatten().collect();
    let new_words = held_out
        .iter()
        .flat_map(|sentence| sentence.chunks(1))
        .filter(|word| !known.contains(&word[0]));
    estimate(trained.iter().copied().chain(new_words), recipe)
}
