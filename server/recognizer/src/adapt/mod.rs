//! Speaker adaptation: profiles that are made from recordings, and transforms that are learned while decoding.

mod clip;
mod enrol;
mod follower;
mod guess;
mod profile;
mod target;
mod transcript;
mod tune;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use otolith_acoustic::{Leaders, Scorer, Transform};

pub use clip::{Clip, Fault};
pub use enrol::{Adaptation, LeftOut, Summary};
pub(crate) use follower::Follower;
pub(crate) use guess::{Guess, Paths};
pub use profile::{Profile, ProfileError};
pub(crate) use target::Target;

use crate::Model;

/// How one speaker is heard. It serves any graph of the model that it was made for, and clones share it.
#[derive(Clone)]
pub struct Overlay {
    transform: Arc<Transform>,
    /// What the search scores with: Gaussians, or a network's last layer.
    scorer: Arc<dyn Scorer>,
    /// Of a scorer that is not the model's.
    own_bytes: usize,
}

impl Overlay {
    /// The most memory that it takes.
    pub fn bytes(&self) -> usize {
        4 * self.transform.matrix().len() + self.own_bytes
    }

    pub fn apply(self, model: &Model) -> Model {
        let focused = model.0.language.focus.as_ref().map(|focus| {
            match Arc::ptr_eq(&self.scorer, &model.0.acoustics.scorer) {
                true => focus.scorer.clone(),
                false => self.scorer.narrowed(&focus.pdfs),
            }
        });
        Model(model.0.clone(), Some(Hearing { overlay: self, focused }))
    }
}

/// An overlay, as one graph uses it.
#[derive(Clone)]
pub(crate) struct Hearing {
    overlay: Overlay,
    /// Some if the graph has a focus.
    focused: Option<Arc<dyn Scorer>>,
}

impl Model {
    /// This model's graph, with the other's overlay if it has one.
    pub(crate) fn hearing_as(&self, other: &Self) -> Self {
        other
            .1
            .as_ref()
            .map_or_else(|| Self(self.0.clone(), None), |it| it.overlay.clone().apply(self))
    }

    /// Features as the speaker's transform leaves them, if there is one.
    pub(crate) fn moved(&self, features: Array2<f32>) -> Array2<f32> {
        match &self.1 {
            Some(hearing) => hearing.overlay.transform.apply(features.view()),
            None => features,
        }
    }

    fn scorer(&self) -> &Arc<dyn Scorer> {
        self.1.as_ref().map_or(&self.0.acoustics.scorer, |it| &it.overlay.scorer)
    }

    /// Log-likelihoods of what [`Self::vectors`] gives.
    pub(crate) fn score(&self, vectors: ArrayView2<f32>) -> Array2<f32> {
        self.scorer().score(vectors)
    }

    /// Likewise, but only the better scores of each frame need be close.
    pub(crate) fn score_leaders(&self, vectors: ArrayView2<f32>) -> Leaders<'_> {
        self.scorer().score_leaders(vectors)
    }

    /// Likewise, but only for the pdfs of the graph's focus, if it has one.
    pub(crate) fn score_in_focus(&self, vectors: ArrayView2<f32>) -> Array2<f32> {
        match (&self.1, &self.0.language.focus) {
            (Some(Hearing { focused: Some(scorer), .. }), _) => scorer.score(vectors),
            (None, Some(focus)) => focus.scorer.score(vectors),
            _ => self.score(vectors),
        }
    }

    /// A model that hears as the profile's speaker speaks, and shares all else with this one. The profile must
    /// have been made with the same acoustic model, though with any graph or grammar. `en` also takes a
    /// profile of `en-gmm`, and then gives that model.
    pub fn with_profile(&self, profile: &Profile) -> Result<Self, ProfileError> {
        let model = &self.owner_of(profile)?;
        Ok(profile.overlay(model)?.apply(model))
    }
}
