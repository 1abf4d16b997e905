//! The models that a caller may use: the operator's, and then those that the caller's own jobs have made.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use otolith_recognizer::authoring::{language, model_of_files};

use crate::archive;
use crate::cache::{self, Cache};
use crate::engine::{Engine, Request};
use crate::error::{Error, excerpt};
use crate::grammars::{graph_bytes, is_name};
use crate::registry::Served;
use crate::store::{Owner, Stamp};

/// Those that jobs may make for one owner.
const MOST_MODELS: usize = 32;
const LONGEST_NAME: usize = 60;
const CACHE_BYTES: u64 = 1 << 30;

/// The stored models that are loaded.
pub(crate) struct MadeModels(Cache<(Owner, String, Stamp), Arc<Served>>);

impl MadeModels {
    pub(crate) fn new() -> Self {
        Self(cache::bounded(CACHE_BYTES, |_, it| {
            graph_bytes(&it.model) + 1000 * it.model.info().gaussians
        }))
    }

    fn loaded(&self, owner: &Owner) -> impl Iterator<Item = Arc<Served>> {
        self.0.iter().filter(move |(key, _)| key.0 == *owner).map(|(_, served)| served)
    }
}

fn load(name: &str, content: &[u8]) -> Result<Arc<Served>, Error> {
    let (mut files, broken) = (BTreeMap::new(), |cause: String| {
        Error::UnfitStore(format!("the model {name:?} in it is damaged: {cause}"))
    });
    let take = |path: String, content: &mut dyn Read| {
        let file = files.entry(path.split_once('/').unwrap_or_default().1.to_owned()).or_default();
        content.read_to_end(file).map(drop).map_err(|error| Error::BadArchive(error.to_string()))
    };
    archive::for_each_file(content, take).map_err(|error| broken(error.to_string()))?;
    Ok(Served::new(name, model_of_files(name, files).map_err(|error| broken(error.to_string()))?))
}

fn is_model_name(name: &str) -> bool {
    is_name(name)
        && name.starts_with(char::is_alphanumeric)
        && !name.contains(':')
        && name.chars().count() <= LONGEST_NAME
}

/// The language of a tag such as `en-US`, by its ISO 639-1 code.
pub(crate) fn language_of(tag: &str) -> String {
    let code = tag.trim().split(['-', '_']).next().unwrap_or_default().to_lowercase();
    if code == "cmn" { "zh".into() } else { code }
}

impl Served {
    pub(crate) fn language(&self) -> Option<&str> {
        language(&self.model)
    }
}

impl Engine {
    /// The store is asked each time, so that every replica has a model as soon as its job has ended. While the store is
    /// down, one that is loaded still serves.
    async fn made_model(&self, owner: &Owner, name: &str) -> Result<Option<Arc<Served>>, Error> {
        let (cache, loaded) =
            (&self.made_models.0, || self.made_models.loaded(owner).find(|it| it.name == name));
        if let Some(served) = self.store.is_down().then(loaded).flatten() {
            return Ok(Some(served));
        }
        let stamp = match self.store.model_stamp(owner, name).await {
            Ok(stamp) => stamp,
            Err(error) => return loaded().map(Some).ok_or(error),
        };
        let key = stamp.map(|stamp| (owner.clone(), name.to_owned(), stamp));
        if !key.as_ref().is_some_and(|key| cache.contains_key(key)) && loaded().is_some() {
            cache.retain(|own, _| (&own.0, &*own.1) != (owner, name));
            self.drop_stale_graphs();
        }
        let Some(key) = key else { return Ok(None) };
        let load = async {
            let (content, name) = (self.model_archive(owner, name).await?, name.to_owned());
            self.loader.run(move || load(&name, &content)).await
        };
        cache.get_or_insert_async(&key, load).await.map(Some)
    }

    pub(crate) fn drop_stale_graphs(&self) {
        let made = self.made_models.0.iter().map(|(_, served)| served);
        self.grammars.keep_only(&Vec::from_iter(self.registry.models().into_iter().chain(made)));
    }

    /// With no name, the default.
    pub(crate) async fn model(
        &self,
        owner: &Owner,
        name: Option<&str>,
    ) -> Result<Arc<Served>, Error> {
        let (name, mut known) = match (self.registry.get(name), name) {
            (Err(Error::UnknownModel { known, .. }), Some(name)) if is_model_name(name) => {
                (name, known)
            }
            (found, _) => return found,
        };
        if let Some(served) = self.made_model(owner, name).await? {
            return Ok(served);
        }
        known.extend(self.store.model_names(owner, false).await.unwrap_or_default());
        Err(Error::UnknownModel { name: name.into(), known })
    }

    pub(crate) async fn model_for(
        &self,
        owner: &Owner,
        request: &Request,
    ) -> Result<Arc<Served>, Error> {
        let name = request.model.as_deref();
        match &request.language {
            _ if name.is_some_and(|it| {
                !request.is_model_optional || self.registry.get(Some(it)).is_ok()
            }) =>
            {
                self.model(owner, name).await
            }
            Some(tag) => self.model_of_language(owner, tag).await,
            None => self.registry.get(None),
        }
    }

    /// The store is asked only if none of the operator's models will do. A default of no known language may have any.
    async fn model_of_language(&self, owner: &Owner, tag: &str) -> Result<Arc<Served>, Error> {
        let (code, default) = (language_of(tag), self.registry.get(None).ok());
        let best = |models: Vec<Arc<Served>>| {
            let rank = |it: &Served| {
                let speaks_it = it.language().is_some_and(|own| language_of(own) == code);
                let ways = [
                    tag.len() > code.len() && it.name.eq_ignore_ascii_case(tag),
                    speaks_it && self.registry.is_default(&it.name),
                    it.name.eq_ignore_ascii_case(&code),
                    speaks_it,
                ];
                ways.iter().position(|&fits| fits)
            };
            let ranked = models.into_iter().filter_map(|it| Some((rank(&it)?, it)));
            ranked.min_by_key(|it| it.0).map(|it| it.1)
        };
        if let Some(served) = best(self.registry.models()) {
            return Ok(served);
        }
        let models = self.models(owner).await;
        let known = models.iter().map(|it| it.name.clone()).collect();
        best(models)
            .or(default.filter(|it| it.language().is_none()))
            .ok_or_else(|| Error::UnknownLanguage { tag: excerpt(tag), known })
    }

    pub(crate) async fn models(&self, owner: &Owner) -> Vec<Arc<Served>> {
        let stored = if self.store.is_down() {
            None
        } else {
            self.store.model_names(owner, false).await.ok()
        };
        let mut models = self.registry.models();
        for name in stored
            .unwrap_or_else(|| self.made_models.loaded(owner).map(|it| it.name.clone()).collect())
        {
            if models.iter().all(|it| it.name != name) {
                models.extend(self.made_model(owner, &name).await.ok().flatten());
            }
        }
        models
    }

    /// Whether a job may make a model of this name.
    pub(crate) async fn check_model_name(
        &self,
        owner: &Owner,
        name: &str,
        replaces: bool,
    ) -> Result<(), Error> {
        if !is_model_name(name) {
            return Err(Error::BadRequest(format!(
                "model, the name of the new model, is 1 to {LONGEST_NAME} letters, digits and -_. and begins with a letter or a digit"
            )));
        } else if !matches!(self.registry.get(Some(name)), Err(Error::UnknownModel { .. })) {
            return Err(Error::NameTaken {
                name: name.into(),
                advice: "it is the server's own, so choose another",
            });
        }
        let names = self.store.model_names(owner, true).await?;
        match names.iter().any(|it| it == name) {
            true if !replaces => Err(Error::NameTaken {
                name: name.into(),
                advice: "choose another, or set replace",
            }),
            false if names.len() >= MOST_MODELS => Err(Error::TooManyModels(MOST_MODELS)),
            _ => Ok(()),
        }
    }

    /// A .tar.gz of the folder of a model that a job made.
    pub(crate) async fn model_archive(&self, owner: &Owner, name: &str) -> Result<Vec<u8>, Error> {
        let content = if is_model_name(name) { self.store.model(owner, name).await? } else { None };
        content.ok_or_else(|| Error::NotMade(excerpt(name)))
    }

    pub(crate) async fn delete_model(&self, owner: &Owner, name: &str) -> Result<(), Error> {
        if !(is_model_name(name)
            && self.store.exists()
            && self.store.delete_model(owner, name).await?)
        {
            return Err(Error::NotMade(excerpt(name)));
        }
        self.made_model(owner, name).await.map(drop)
    }
}
