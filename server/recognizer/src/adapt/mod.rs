//! Speaker adaptation: profiles that are made from recordings, and transforms that are learned while decoding.

mod clip;
mod enrol;
mod follower;
mod guess;
mod profile;
mod target;
mod transcript;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use otolith_acoustic::{Scorer, Transform};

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
    scorer: Arc<dyn Scorer>,
    /// Those that are not the model's.
    gaussians: usize,
}

impl Overlay {
    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        let dimension = self.scorer.dimension();
        4 * (dimension + 1) * (dimension + 2 * self.gaussians)
    }

    pub fn apply(self, model: &Model) -> Model {
        Model(model.0.clone(), Some(self))
    }
}

impl Model {
    /// Log-likelihoods of features that have not been adapted.
    pub(crate) fn score(&self, features: ArrayView2<f32>) -> Array2<f32> {
        match &self.1 {
            Some(Overlay { transform, scorer, .. }) => {
                scorer.score(transform.apply(features).view())
            }
            None => self.0.acoustics.scorer.score(features),
        }
    }

    /// A model that hears as the profile's speaker speaks, and shares all else with this one. The profile must
    /// have been made with the same acoustic model, though with any graph or grammar.
    pub fn with_profile(&self, profile: &Profile) -> Result<Self, ProfileError> {
        Ok(profile.overlay(self)?.apply(self))
    }
}
