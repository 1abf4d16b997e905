//! Where a recipe keeps things.

use std::path::{Path, PathBuf};

use super::is_present;
use crate::ModelError;
use crate::error::InFile;

pub(super) const GRAPH_FILE: &str = "HCLG.fst";
const MODEL_FILE: &str = "final.mdl";
/// A model is at `exp/NAME`, or a level or two deeper in recipes for several languages.
const DEEPEST_MODEL: usize = 4;

/// `run.pl` begins a log with its command. `queue.pl` and `slurm.pl` put the host, the time and the environment first.
const LOG_HEADER_LINES: usize = 200;

pub(super) struct Layout {
    pub(super) model: PathBuf,
    graph: Option<PathBuf>,
}

/// By name, those that begin with `graph` first. Hidden ones may be half written.
fn inner_folders(folder: &Path) -> Vec<PathBuf> {
    let begins = |path: &Path, prefix: &[u8]| {
        path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(prefix)
    };
    let entries = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let mut inner: Vec<PathBuf> = entries.filter(|path| !begins(path, b".")).collect();
    inner.sort_by_key(|path| (!begins(path, b"graph"), path.clone()));
    inner
}

/// The folder itself if it holds a graph. Otherwise `graph`, or the first by name of those that do.
fn graph_folder(folder: &Path) -> Option<PathBuf> {
    std::iter::once(folder.to_owned())
        .chain(inner_folders(folder))
        .find(|path| is_present(&path.join(GRAPH_FILE)))
}

/// A graph that lacks its model counts, and so does a link to nothing: both should be reported.
pub(crate) fn is_model_folder(folder: &Path) -> bool {
    let is_dead_link = is_present(folder) && !folder.exists();
    is_dead_link
        || is_present(&folder.join(GRAPH_FILE))
        || Layout::find(folder).is_ok_and(|layout| layout.graph.is_some())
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
        let is_model = |folder: &Path| {
            [MODEL_FILE, "final.nnet"].iter().any(|name| is_present(&folder.join(name)))
        };
        if is_model(folder) {
            return Ok(Self { model: folder.to_owned(), graph: graph_folder(folder) });
        }
        if !is_present(&folder.join(GRAPH_FILE)) {
            let inner = inner_folders(folder).into_iter().find(|inner| is_model(inner));
            let hint = inner.map_or(String::new(), |inner| {
                format!(": give one model, such as {}", inner.display())
            });
            return Err(ModelError::new(folder, format!("it has no {MODEL_FILE}{hint}")));
        }
        let model =
            [folder.parent(), real.parent()].into_iter().flatten().find(|parent| is_model(parent));
        let orphan = || {
            ModelError::new(
                folder,
                "it is a graph with no final.mdl in or above it: move it into its model's folder",
            )
        };
        Ok(Self { model: model.ok_or_else(orphan)?.to_owned(), graph: Some(folder.to_owned()) })
    }

    pub(super) fn graph(&self) -> Result<&Path, ModelError> {
        let missing = || {
            ModelError::new(
                &self.model,
                "it has no graph*/HCLG.fst: build one with otolith graph build or utils/mkgraph.sh",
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

    /// The start of the log of the first training pass, which has its command line.
    fn training_log(&self) -> Option<String> {
        let log = std::fs::read(self.model.join("log/acc.1.1.log")).ok()?;
        let log = String::from_utf8_lossy(&log);
        Some(Vec::from_iter(log.lines().take(LOG_HEADER_LINES)).join("\n"))
    }

    /// The data folder that the training log names. Kaldi copies the feature options into it.
    fn training_data(&self) -> Option<PathBuf> {
        let log = self.training_log()?;
        let features = log
            .split_whitespace()
            .find(|word| word.ends_with("/feats.scp"))?
            .strip_prefix("scp:")?;
        Some(features.rsplit_once("/split")?.0.into())
    }
}
