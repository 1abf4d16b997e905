//! Where a recipe keeps things.

use std::path::{Path, PathBuf};

use super::is_present;
use crate::ModelError;
use crate::error::InFile;

pub(super) const GRAPH_FILE: &str = "HCLG.fst";
const MODEL_FILE: &str = "final.mdl";
/// A model is at `exp/NAME`, or a level or two deeper in recipes for several languages.
const DEEPEST_MODEL: usize = 4;

pub(super) struct Layout {
    pub(super) model: PathBuf,
    graph: Option<PathBuf>,
}

/// The folder itself if it holds a graph. Otherwise `graph`, or the first by name of those that do.
fn graph_folder(folder: &Path) -> Option<PathBuf> {
    let mut inner: Vec<PathBuf> =
        folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    inner.sort_by_key(|path| {
        (
            !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"graph"),
            path.clone(),
        )
    });
    std::iter::once(folder.to_owned()).chain(inner).find(|path| is_present(&path.join(GRAPH_FILE)))
}

pub(crate) fn is_model_folder(folder: &Path) -> bool {
    Layout::find(folder).is_ok_and(|layout| layout.graph.is_some())
}

impl Layout {
    /// `folder` is a model's folder, or one of its graph folders, or a link to either.
    pub(super) fn find(folder: &Path) -> Result<Self, ModelError> {
        let real = folder.canonicalize().in_file(folder)?;
        if !real.is_dir() {
            return Err(ModelError::new(
                folder,
                "it is a file: give the folder that holds final.mdl",
            ));
        }
        if is_present(&folder.join(MODEL_FILE)) || !is_present(&folder.join(GRAPH_FILE)) {
            return Ok(Self { model: folder.to_owned(), graph: graph_folder(folder) });
        }
        let parents = [folder.parent(), real.parent()];
        let model =
            parents.into_iter().flatten().find(|parent| is_present(&parent.join(MODEL_FILE)));
        Ok(Self { model: model.unwrap_or(folder).to_owned(), graph: Some(folder.to_owned()) })
    }

    pub(super) fn graph(&self) -> Result<&Path, ModelError> {
        let missing = || {
            ModelError::new(
                &self.model,
                "it has no graph*/HCLG.fst: build one with utils/mkgraph.sh",
            )
        };
        self.graph.as_deref().ok_or_else(missing)
    }

    /// The folders that may hold the feature options, in order of trust: the model's own, that of the
    /// data it was trained on, and the recipe's.
    pub(super) fn conf_folders(&self) -> Vec<PathBuf> {
        let (real, given) = (self.model.canonicalize(), std::path::absolute(&self.model));
        let models = [real, given]
            .into_iter()
            .flatten()
            .filter(|path| !path.iter().any(|part| part == ".."));
        let recipes: Vec<PathBuf> = models
            .flat_map(|model| {
                model
                    .ancestors()
                    .skip(1)
                    .take(DEEPEST_MODEL)
                    .map(Path::to_owned)
                    .collect::<Vec<_>>()
            })
            .collect();
        let data = self.training_data();
        let of_data =
            recipes.iter().filter_map(|recipe| Some(recipe.join(data.as_ref()?).join("conf")));
        let of_recipe = recipes.iter().map(|recipe| recipe.join("conf"));
        [self.model.clone(), self.model.join("conf")]
            .into_iter()
            .chain(of_data)
            .chain(of_recipe)
            .collect()
    }

    /// The data folder that the first training log names. Kaldi copies the feature options into it.
    fn training_data(&self) -> Option<PathBuf> {
        let log = std::fs::read_to_string(self.model.join("log/acc.1.1.log")).ok()?;
        let features = log
            .split_whitespace()
            .find(|word| word.ends_with("/feats.scp"))?
            .strip_prefix("scp:")?;
        Some(features.rsplit_once("/split")?.0.into())
    }
}
