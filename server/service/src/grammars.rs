//! Grammars by name, and the cache of the graphs that are compiled from any grammar.

use std::sync::Arc;

use bytes::Bytes;
use otolith_recognizer::authoring::{
    Hint, Outline, any_order, focus_bytes, outline, with_hints, with_small_grammar,
};
use otolith_recognizer::{Digits, Grammar, GrammarError, Model};

use crate::Config;
use crate::cache::{self, Cache};
use crate::chores::Chores;
use crate::error::{Error, excerpt};
use crate::registry::Served;
use crate::store::{Owner, Stamp, Store};

pub(crate) const LARGEST_GRAMMAR: usize = 8 << 20;
/// A grammar of up to this many bytes is first tried with a small budget.
const SMALL_GRAMMAR: usize = 8 << 10;
pub(crate) const MOST_HINTS: usize = 5000;
const LONGEST_HINT: usize = 100;
const LONGEST_NAME: usize = 100;
/// For the texts of stored grammars.
const TEXT_CACHE_BYTES: u64 = 64 << 20;

/// A grammar as a request gives it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum GrammarChoice {
    Name(String),
    Text(Bytes),
    Digits(Digits),
    /// Their words in any order.
    Phrases(Vec<String>),
    /// The model's own graph, in which these are likelier.
    Hints(Vec<Hint>),
}

pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c))
}

pub(crate) fn check_hints<'a>(
    mut phrases: impl ExactSizeIterator<Item = &'a str>,
) -> Result<(), Error> {
    if phrases.len() > MOST_HINTS || phrases.any(|it| it.chars().count() > LONGEST_HINT) {
        return Err(Error::BadRequest(format!(
            "there may be {MOST_HINTS} phrase hints, of {LONGEST_HINT} characters each"
        )));
    }
    Ok(())
}

impl GrammarChoice {
    /// One plain word is a name, and anything else is the grammar itself.
    pub(crate) fn of(text: String) -> Self {
        if is_name(&text) { Self::Name(text) } else { Self::Text(text.into()) }
    }

    pub(crate) fn digits(
        length: Option<String>,
        pattern: Option<String>,
        luhn: bool,
    ) -> Result<Self, Error> {
        let mut rules = Digits::default();
        length
            .iter()
            .try_for_each(|length| rules.set_length(length))
            .map_err(|error| Error::BadRequest(error.to_string()))?;
        (rules.pattern, rules.luhn) = (pattern, luhn);
        Ok(Self::Digits(rules))
    }

    fn parse(&self) -> Result<Grammar, Error> {
        match self {
            Self::Name(name) => {
                Grammar::builtin(name)?.ok_or_else(|| Error::UnknownGrammar(excerpt(name)))
            }
            Self::Text(text) if text.len() > LARGEST_GRAMMAR => Err(Error::GrammarTooLarge),
            Self::Text(text) => Ok(Grammar::parse(text)?),
            Self::Digits(rules) => {
                Grammar::digits(rules).map_err(|error| Error::BadRequest(error.to_string()))
            }
            Self::Phrases(_) | Self::Hints(_) => Err(Error::Internal),
        }
    }

    fn for_model(&self, model: &Model, rules: &[String]) -> Result<Grammar, Error> {
        let Self::Phrases(phrases) = self else { return Ok(self.parse()?.with_rules(rules)?) };
        let (grammar, left_out) = any_order(model, phrases)?;
        if left_out > 0 {
            tracing::warn!(
                words = left_out,
                "words of a phrase_list have no pronunciation, and are left out"
            );
        }
        Ok(grammar)
    }

    /// About the bytes of its text.
    fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Phrases(phrases) => phrases.iter().map(|it| it.len() + 2).sum(),
            Self::Hints(hints) => 64 * hints.len(),
            Self::Name(_) | Self::Digits(_) => 0,
        }
    }

    /// None if it turns out to need more than a little work.
    fn compile_quickly(&self, model: &Model, rules: &[String]) -> Result<Option<Model>, Error> {
        match self {
            Self::Hints(_) => self.compile(model, rules).map(Some),
            _ => Ok(with_small_grammar(model, &self.for_model(model, rules)?)?),
        }
    }

    fn compile(&self, model: &Model, rules: &[String]) -> Result<Model, Error> {
        match self {
            Self::Hints(hints) => Ok(with_hints(model, hints)?),
            _ => Ok(model.with_grammar(&self.for_model(model, rules)?)?),
        }
    }
}

/// A stored grammar is keyed by its text, so replacing it needs no invalidation.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    generation: u64,
    grammar: GrammarChoice,
    rules: Vec<String>,
}

/// About the memory of a model's graph.
pub(crate) fn graph_bytes(model: &Model) -> usize {
    let info = model.info();
    16 * info.graph_states + 20 * info.graph_arcs + 200 * info.words + focus_bytes(model)
}

fn approximate_bytes(key: &Key, model: &Model) -> usize {
    graph_bytes(model) + 16 * key.grammar.size()
}

pub(crate) struct Grammars {
    store: Arc<Store>,
    /// Each stored grammar as it was last seen.
    texts: Cache<(Owner, String), (Stamp, Bytes)>,
    compiled: Cache<Key, Model>,
    compilers: Chores,
    /// Small grammars have threads of their own, so that a call never waits behind large ones.
    quick_compilers: Chores,
}

impl Grammars {
    pub(crate) fn new(store: Arc<Store>, config: &Config) -> std::io::Result<Self> {
        Ok(Self {
            store,
            texts: cache::bounded(TEXT_CACHE_BYTES, |_, (_, text)| text.len()),
            compiled: cache::bounded(config.grammar_cache_bytes, approximate_bytes),
            compilers: Chores::new("compile", config.threads.get())?,
            quick_compilers: Chores::new("compile-small", config.threads.get())?,
        })
    }

    /// Drops the graphs of other models, which would keep those in memory.
    pub(crate) fn keep_only(&self, models: &[Arc<Served>]) {
        let all = models.iter().chain(models.iter().flat_map(|it| &it.predecessor));
        self.compiled.retain(|key, _| all.clone().any(|it| it.generation == key.generation));
    }

    /// With a stored grammar's text in place of its name. While the store is down, the text last seen serves.
    pub(crate) async fn resolve(
        &self,
        owner: &Owner,
        grammar: &GrammarChoice,
    ) -> Result<GrammarChoice, Error> {
        Ok(GrammarChoice::Text(match grammar {
            GrammarChoice::Name(name) if Self::check_name(name).is_ok() => {
                match self.texts.get(&(owner.clone(), name.clone())) {
                    Some((_, text)) if self.store.is_down() => text,
                    Some((stamp, text))
                        if self
                            .store
                            .grammar_stamp(owner, name)
                            .await
                            .ok()
                            .is_none_or(|now| now == Some(stamp)) =>
                    {
                        text
                    }
                    _ => self.get(owner, name).await?,
                }
            }
            GrammarChoice::Text(text) => Bytes::copy_from_slice(text),
            _ => return Ok(grammar.clone()),
        }))
    }

    /// The model with the grammar's graph. Requests for one that is being compiled wait for it.
    pub(crate) async fn apply(
        &self,
        owner: &Owner,
        served: &Served,
        grammar: &GrammarChoice,
        rules: &[String],
    ) -> Result<Model, Error> {
        let key = Key {
            generation: served.generation,
            grammar: self.resolve(owner, grammar).await?,
            rules: rules.to_vec(),
        };
        self.compiled.get_or_insert_async(&key, self.compile(&served.model, &key)).await
    }

    async fn compile(&self, model: &Model, key: &Key) -> Result<Model, Error> {
        let inputs = || (model.clone(), key.clone());
        if key.grammar.size() <= SMALL_GRAMMAR {
            let (model, Key { grammar, rules, .. }) = inputs();
            if let Some(compiled) =
                self.quick_compilers.run(move || grammar.compile_quickly(&model, &rules)).await?
            {
                return Ok(compiled);
            }
        }
        let (model, Key { grammar, rules, .. }) = inputs();
        self.compilers.run(move || grammar.compile(&model, &rules)).await
    }

    /// Finds what can be wrong with a grammar whatever the model, and returns its warnings.
    pub(crate) async fn check(&self, text: Bytes) -> Result<Vec<String>, Error> {
        self.compilers
            .run(move || {
                GrammarChoice::Text(text)
                    .parse()?
                    .to_fst()
                    .map(|(_, warnings)| warnings)
                    .map_err(Error::from)
            })
            .await
    }

    /// Its automaton, if that is small enough to draw, and its warnings. An editor's drafts stay out of the cache.
    pub(crate) async fn outline(
        &self,
        served: &Served,
        grammar: GrammarChoice,
        rules: Vec<String>,
    ) -> Result<(Option<Outline>, Vec<String>), Error> {
        const MOST_ARCS: usize = 500;
        let model = served.model.clone();
        let work = move || {
            let grammar = grammar.parse()?.with_rules(&rules)?;
            let warnings = model.with_grammar(&grammar)?.warnings().to_vec();
            Ok((outline(&grammar, MOST_ARCS)?, warnings))
        };
        self.compilers.run(work).await
    }

    pub(crate) fn check_name(name: &str) -> Result<(), Error> {
        let is_builtin = |found: Result<Option<Grammar>, GrammarError>| !matches!(found, Ok(None));
        if !is_name(name) || name.chars().count() > LONGEST_NAME {
            Err(Error::BadRequest(format!(
                "a grammar's name is 1 to {LONGEST_NAME} letters, digits and -_.:"
            )))
        } else if is_builtin(Grammar::builtin(name)) {
            Err(Error::BadRequest(
                "the digits grammars are built in: they have no source, and cannot be changed"
                    .into(),
            ))
        } else {
            Ok(())
        }
    }

    /// True if the name is new.
    pub(crate) async fn put(&self, owner: &Owner, name: &str, text: &[u8]) -> Result<bool, Error> {
        if [".", ".."].contains(&name) {
            return Err(Error::BadRequest(
                "a grammar cannot be named . or .., as no URL can end in those".into(),
            ));
        }
        let is_new = self.store.put_grammar(owner, name, text).await?;
        self.texts.retain(|(_, cached), _| cached != name);
        drop(self.get(owner, name).await);
        Ok(is_new)
    }

    pub(crate) async fn get(&self, owner: &Owner, name: &str) -> Result<Bytes, Error> {
        let Some((stamp, text)) = self.store.grammar(owner, name).await? else {
            self.texts.remove(&(owner.clone(), name.to_owned()));
            return Err(Error::UnknownGrammar(excerpt(name)));
        };
        self.texts.insert((owner.clone(), name.to_owned()), (stamp, text.clone()));
        Ok(text)
    }

    pub(crate) async fn delete(&self, owner: &Owner, name: &str) -> Result<(), Error> {
        let is_known = self.store.delete_grammar(owner, name).await?;
        self.texts.retain(|(_, cached), _| cached != name);
        if is_known { Ok(()) } else { Err(Error::UnknownGrammar(excerpt(name))) }
    }
}
