//! The models that are served, by name.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use otolith_recognizer::{Model, ModelError};
use rayon::prelude::*;

use crate::error::{Error, excerpt};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RegistryError {
    #[error("{}: {cause}", folder.display())]
    Unreadable { folder: PathBuf, cause: std::io::Error },
    #[error("{}: it holds no model that can be served; a model is a folder with manifest.toml, or with final.mdl and graph*/HCLG.fst", .0.display())]
    NoModels(PathBuf),
    #[error("the default model cannot be used: {0}")]
    Default(String),
    #[error(transparent)]
    Builtin(#[from] ModelError),
}

pub struct Registry {
    models: BTreeMap<String, Model>,
    broken: BTreeMap<String, String>,
    default: String,
}

fn name_of(folder: &Path) -> String {
    let real = folder.canonicalize().unwrap_or_default();
    folder.file_name().or(real.file_name()).unwrap_or_default().to_string_lossy().into_owned()
}

/// Callers are told the file's name and the cause. Only the log has the server's paths.
fn for_callers(error: &ModelError) -> String {
    format!("{}: {}", error.file().file_name().unwrap_or_default().display(), error.cause())
}

impl Registry {
    /// The built-in models and those in `folder`, which take their place if they have their names.
    pub fn load(folder: Option<&Path>, default: Option<&str>) -> Result<Self, RegistryError> {
        let default = default.or(Model::builtin_names().next()).unwrap_or_default().to_owned();
        let mut registry = Self { models: BTreeMap::new(), broken: BTreeMap::new(), default };
        folder.into_iter().try_for_each(|folder| registry.add_folder(folder))?;
        for name in Model::builtin_names() {
            if !registry.models.contains_key(name) && !registry.broken.contains_key(name) {
                registry.models.insert(name.to_owned(), Model::builtin(name)?);
            }
        }
        match registry.get(None) {
            Err(error @ Error::UnknownModel { .. }) => {
                Err(RegistryError::Default(error.to_string()))
            }
            _ => Ok(registry),
        }
    }

    /// Loads each model folder in `folder`, or `folder` itself if it is one. A model that fails is logged
    /// and left out, and it is an error only if none is left.
    fn add_folder(&mut self, folder: &Path) -> Result<(), RegistryError> {
        let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let entries = entries
            .map_err(|cause| RegistryError::Unreadable { folder: folder.to_owned(), cause })?;
        let folders: Vec<PathBuf> = match ["manifest.toml", "final.mdl", "HCLG.fst"]
            .iter()
            .any(|file| folder.join(file).exists())
        {
            true => vec![folder.to_owned()],
            false => entries
                .iter()
                .map(|entry| entry.path())
                .filter(|path| !path.is_file() && !name_of(path).starts_with('.'))
                .collect(),
        };
        let (models, others): (Vec<_>, Vec<_>) =
            folders.into_iter().partition(|path| Model::is_model_folder(path));
        if !others.is_empty() {
            let mut names: Vec<String> = others.iter().map(|path| name_of(path)).collect();
            names.sort();
            tracing::info!(folders = ?names, "passed over folders that have no graph");
        }

        let loaded: BTreeMap<_, _> =
            models.par_iter().map(|path| (name_of(path), Model::load(path))).collect();
        for (name, outcome) in loaded {
            match outcome {
                Ok(model) => {
                    let info = model.info();
                    tracing::info!(model = name, graph = ?info.graph_file, features = ?info.feature_file, kernel = info.kernel, "loaded");
                    self.models.insert(name, model);
                }
                Err(error) => {
                    tracing::error!(model = name, error = error.to_string(), "cannot be served");
                    self.broken.insert(name, for_callers(&error));
                }
            }
        }
        if self.models.is_empty() {
            Err(RegistryError::NoModels(folder.to_owned()))
        } else {
            Ok(())
        }
    }

    pub(crate) fn is_default(&self, name: &str) -> bool {
        self.default == name
    }

    pub(crate) fn models(&self) -> impl Iterator<Item = (&str, &Model)> {
        self.models.iter().map(|(name, model)| (name.as_str(), model))
    }

    pub(crate) fn get(&self, name: Option<&str>) -> Result<(&str, &Model), Error> {
        let known = || self.models.keys().cloned().collect();
        let name = name.unwrap_or(&self.default);
        match (self.models.get_key_value(name), self.broken.get(name)) {
            (Some((name, model)), _) => Ok((name, model)),
            (None, Some(cause)) => Err(Error::BrokenModel {
                name: name.to_owned(),
                cause: cause.clone(),
                known: known(),
            }),
            (None, None) => Err(Error::UnknownModel { name: excerpt(name), known: known() }),
        }
    }
}
