//! Speakers by name, and the cache of their profiles.
//!
//! Each request asks the store which profile is current, so a replica never uses one that was replaced or deleted.

use std::sync::Arc;
use std::time::Duration;

use otolith_recognizer::authoring::Overlay;
use otolith_recognizer::{Model, Profile};
use serde::Serialize;
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use crate::Config;
use crate::cache::{self, Cache};
use crate::chores::Chores;
use crate::error::{Error, excerpt};
use crate::paging::{Page, PageRequest};
use crate::registry::Served;
use crate::store::{Owner, Stamp, Store};
use crate::time::Time;

const LONGEST_NAME: usize = 200;
/// How often the cache is cleared of what the store no longer has.
const SWEEP: Duration = Duration::from_secs(2);

#[derive(Serialize, ToSchema)]
pub(crate) struct Speaker {
    pub(crate) name: String,
    /// The newest is last.
    pub(crate) profiles: Vec<ProfileEntry>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ProfileEntry {
    pub(crate) model: String,
    pub(crate) fingerprint: String,
    pub(crate) recordings: i64,
    pub(crate) seconds: f64,
    pub(crate) bytes: i64,
    pub(crate) updated_at: Time,
    #[serde(skip)]
    pub(crate) stamp: Stamp,
}

/// One spelling for all the ways of typing a name. Letter case is kept.
pub(crate) fn speaker_name(text: &str) -> Result<String, Error> {
    let name: String = text.trim_start_matches('\u{feff}').trim().nfc().collect();
    // No URL can end in those two.
    if ["", ".", ".."].contains(&&*name)
        || name.chars().count() > LONGEST_NAME
        || name.contains(char::is_control)
    {
        return Err(Error::BadRequest(format!(
            "speaker must be a name of 1 to {LONGEST_NAME} characters on one line, and not . or .."
        )));
    }
    Ok(name)
}

impl Speaker {
    /// The fullest profile for the model's parameters under any name, or else for its predecessor's. Also returns
    /// the model that it is for.
    fn profile_for(&self, served: &Arc<Served>) -> Result<(Stamp, Arc<Served>), Error> {
        let name = &served.name;
        let own = |served: &Arc<Served>| {
            let fitting =
                self.profiles.iter().filter(|it| it.fingerprint == served.model.fingerprint());
            fitting
                .max_by_key(|it| (it.recordings, it.model == *name))
                .map(|it| (it.stamp, served.clone()))
        };
        own(served).or_else(|| own(served.predecessor.as_ref()?)).ok_or_else(|| {
            let described = |it: &ProfileEntry| {
                if it.model == *name {
                    format!("another version of {name}")
                } else {
                    it.model.clone()
                }
            };
            let others = Vec::from_iter(self.profiles.iter().map(described)).join(", ");
            Error::OtherModel { speaker: excerpt(&self.name), model: name.to_owned(), others }
        })
    }
}

pub(crate) struct Speakers {
    store: Arc<Store>,
    prepared: Cache<Stamp, Option<Overlay>>,
    chores: Chores,
}

impl Speakers {
    pub(crate) fn new(store: Arc<Store>, config: &Config) -> std::io::Result<Self> {
        let prepared = cache::bounded(config.profile_cache_bytes, |_, it: &Option<Overlay>| {
            it.as_ref().map_or(0, Overlay::bytes)
        });
        Ok(Self { store, prepared, chores: Chores::new("profile", config.threads.get())? })
    }

    pub(crate) async fn read(&self, owner: &Owner, name: &str) -> Result<Speaker, Error> {
        self.store
            .speaker(owner, &speaker_name(name)?)
            .await?
            .ok_or_else(|| Error::UnknownSpeaker(excerpt(name)))
    }

    pub(crate) async fn list(
        &self,
        owner: &Owner,
        request: &PageRequest,
    ) -> Result<Page<Speaker>, Error> {
        let after: String = request.last_key()?.unwrap_or_default();
        Ok(request.page(self.store.speakers(owner, &after, request.count()?).await?, |it| {
            it.name.clone()
        }))
    }

    pub(crate) async fn delete(&self, owner: &Owner, name: &str) -> Result<(), Error> {
        let is_known = self.store.delete_speaker(owner, &speaker_name(name)?).await?;
        self.sweep().await;
        if is_known { Ok(()) } else { Err(Error::UnknownSpeaker(excerpt(name))) }
    }

    /// The profile's file, and the model that it is for.
    pub(crate) async fn file(
        &self,
        owner: &Owner,
        name: &str,
        model: &Arc<Served>,
    ) -> Result<(Vec<u8>, Arc<Served>), Error> {
        // A job may replace it between the two reads.
        loop {
            let (stamp, model) = self.read(owner, name).await?.profile_for(model)?;
            if let Some(bytes) = self.store.profile(stamp).await? {
                return Ok((bytes, model));
            }
        }
    }

    async fn prepare(&self, stamp: Stamp, model: Model) -> Result<Option<Overlay>, Error> {
        let Some(bytes) = self.store.profile(stamp).await? else { return Ok(None) };
        let overlay = move || Profile::parse(&bytes)?.overlay(&model).map(Some);
        self.chores
            .run(move || {
                overlay().map_err(|error| {
                    Error::UnfitStore(format!("a profile in it cannot be used: {error}"))
                })
            })
            .await
    }

    pub(crate) async fn overlay(
        &self,
        owner: &Owner,
        name: &str,
        model: &Arc<Served>,
    ) -> Result<(Overlay, Arc<Served>), Error> {
        // As above.
        loop {
            let (stamp, model) = self.read(owner, name).await?.profile_for(model)?;
            if let Some(overlay) = self
                .prepared
                .get_or_insert_async(&stamp, self.prepare(stamp, model.model.clone()))
                .await?
            {
                return Ok((overlay, model));
            }
        }
    }

    /// A store that is down cannot say who has been deleted, so then all are forgotten.
    async fn sweep(&self) {
        let held = Vec::from_iter(self.prepared.iter().map(|(stamp, _)| stamp));
        let current = self.store.current_profiles(&held).await.unwrap_or_default();
        let gone = held.iter().filter(|stamp| !current.contains(stamp));
        let dropped = gone.filter_map(|stamp| self.prepared.remove(stamp)).count();
        if dropped > 0 {
            tracing::debug!(dropped, "profiles dropped from the cache");
        }
    }

    pub(crate) async fn keep_sweeping(&self) {
        loop {
            tokio::time::sleep(SWEEP).await;
            self.sweep().await;
        }
    }
}
