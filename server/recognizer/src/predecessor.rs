//! A built-in model that a newer one stands in for stays in use for the profiles that were made for it.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::model::Parts;
use crate::stored::Folder;
use crate::{Grammar, Model, ModelError, Profile, ProfileError};

/// What a model's graph was made from.
pub(crate) enum Origin {
    /// The model's own, or one that only a server builds.
    Own,
    Folder(std::path::PathBuf),
    Grammar(Grammar),
}

impl Model {
    /// Shares one copy among all who hold it, so that a server has no second one as a predecessor.
    pub(crate) fn shared_builtin(name: &'static str, folder: &Folder) -> Result<Self, ModelError> {
        static LOADED: Mutex<Vec<(&str, Weak<Parts>)>> = Mutex::new(Vec::new());
        let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(parts) = loaded.iter().filter(|it| it.0 == name).find_map(|it| it.1.upgrade()) {
            return Ok(Self(parts, None));
        }
        let model = Self::from_stored(folder, None)?;
        loaded.retain(|it| it.0 != name);
        loaded.push((name, Arc::downgrade(&model.0)));
        Ok(model)
    }

    /// With the same graph. None unless this is a built-in model that has one.
    pub(crate) fn predecessor(&self) -> Option<Self> {
        let name = self.0.acoustics.predecessor?;
        match &self.0.language.origin {
            Origin::Own => Self::builtin(name).ok(),
            Origin::Folder(graph) => Self::from_stored(&Folder::builtin(name)?, Some(graph)).ok(),
            Origin::Grammar(grammar) => Self::builtin(name).ok()?.with_grammar(grammar).ok(),
        }
    }

    /// This model or its predecessor, whichever the profile was made for.
    pub(crate) fn owner_of(&self, profile: &Profile) -> Result<Self, ProfileError> {
        match profile.check(self) {
            Ok(()) => Ok(self.clone()),
            Err(error) => self.predecessor().filter(|it| profile.check(it).is_ok()).ok_or(error),
        }
    }
}
