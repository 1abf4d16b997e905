//! Grammars by name, and the cache of the graphs that are compiled from any grammar.

use std::collections::BTreeMap;
use std::hash::RandomState;
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use otolith_recognizer::{Digits, Grammar, GrammarError, Model};
use quick_cache::sync::{Cache, DefaultLifecycle};
use tokio::sync::Semaphore;

use crate::Config;
use crate::error::{Error, excerpt};

pub(crate) const LARGEST_GRAMMAR: usize = 8 << 20;
const LONGEST_NAME: usize = 100;
/// The most named grammars, and their bytes together.
const STORE_LIMITS: (usize, usize) = (10_000, 256 << 20);

/// A grammar as a request gives it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum GrammarChoice {
    Name(String),
    Text(Bytes),
    Digits(Digits),
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c))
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
        }
    }
}

/// A stored grammar is keyed by its text, so replacing it needs no invalidation.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    model: String,
    grammar: GrammarChoice,
    rules: Vec<String>,
}

#[derive(Clone)]
struct ApproximateBytes;

impl quick_cache::Weighter<Key, Model> for ApproximateBytes {
    fn weight(&self, key: &Key, model: &Model) -> u64 {
        let text = if let GrammarChoice::Text(text) = &key.grammar { text.len() } else { 0 };
        let info = model.info();
        (4096 + 16 * info.graph_states + 20 * info.graph_arcs + 200 * info.words + 16 * text) as u64
    }
}

pub(crate) struct Grammars {
    named: Mutex<BTreeMap<String, Bytes>>,
    compiled: Cache<Key, Model, ApproximateBytes, RandomState>,
    /// Compiling has threads of its own, so that it never takes a stream's turn in the decoding pool.
    compilers: Arc<Semaphore>,
}

impl Grammars {
    pub(crate) fn new(config: &Config) -> std::io::Result<Self> {
        let mut options = quick_cache::OptionsBuilder::new();
        let options = options
            .shards(1)
            .estimated_items_capacity(1024)
            .weight_capacity(config.grammar_cache_bytes);
        let options = options.build().map_err(std::io::Error::other)?;
        Ok(Self {
            named: Mutex::default(),
            compiled: Cache::with_options(
                options,
                ApproximateBytes,
                RandomState::new(),
                DefaultLifecycle::default(),
            ),
            compilers: Arc::new(Semaphore::new(config.threads.get().max(2))),
        })
    }

    fn named(&self) -> MutexGuard<'_, BTreeMap<String, Bytes>> {
        self.named.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.compilers.clone().acquire_owned().await.map_err(|_| Error::Internal)?;
        let task = tokio::task::spawn_blocking(move || (work(), permit).0);
        task.await.map_err(|_| Error::Internal)?
    }

    /// The model with the grammar's graph. Requests for one that is being compiled wait for it.
    pub(crate) async fn apply(
        &self,
        (name, model): (&str, &Model),
        grammar: &GrammarChoice,
        rules: &[String],
    ) -> Result<Model, Error> {
        let grammar = match grammar {
            GrammarChoice::Name(name) => {
                self.get(name).map_or_else(|_| grammar.clone(), GrammarChoice::Text)
            }
            GrammarChoice::Text(text) => GrammarChoice::Text(Bytes::copy_from_slice(text)),
            GrammarChoice::Digits(_) => grammar.clone(),
        };
        let key = Key { model: name.to_owned(), grammar, rules: rules.to_vec() };
        let (model, Key { grammar, rules, .. }) = (model.clone(), key.clone());
        let compile = move || Ok(model.with_grammar(&grammar.parse()?.with_rules(&rules)?)?);
        self.compiled.get_or_insert_async(&key, self.run(compile)).await
    }

    /// Finds what can be wrong with a grammar whatever the model, and returns its warnings.
    pub(crate) async fn check(&self, text: Bytes) -> Result<Vec<String>, Error> {
        self.run(move || {
            GrammarChoice::Text(text)
                .parse()?
                .to_fst()
                .map(|(_, warnings)| warnings)
                .map_err(Error::from)
        })
        .await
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
    pub(crate) fn put(&self, name: &str, text: &[u8]) -> Result<bool, Error> {
        let mut named = self.named();
        let others =
            || named.iter().filter(|(other, _)| *other != name).map(|(_, text)| text.len());
        let (count, bytes) = STORE_LIMITS;
        if others().count() >= count || others().sum::<usize>() + text.len() > bytes {
            return Err(Error::StoreFull { count, bytes });
        }
        Ok(named.insert(name.to_owned(), Bytes::copy_from_slice(text)).is_none())
    }

    pub(crate) fn get(&self, name: &str) -> Result<Bytes, Error> {
        self.named().get(name).cloned().ok_or_else(|| Error::UnknownGrammar(excerpt(name)))
    }

    pub(crate) fn delete(&self, name: &str) -> Result<(), Error> {
        self.named().remove(name).map(drop).ok_or_else(|| Error::UnknownGrammar(excerpt(name)))
    }

    /// Names and sizes.
    pub(crate) fn list(&self) -> Vec<(String, usize)> {
        self.named().iter().map(|(name, text)| (name.clone(), text.len())).collect()
    }
}
