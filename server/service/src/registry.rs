//! The models that are served, by name. A call keeps the one that it began with, whatever happens here.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};

use otolith_recognizer::authoring::predecessor;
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

pub(crate) struct Served {
    pub(crate) name: String,
    /// No other model has had it, under this name or another.
    pub(crate) generation: u64,
    pub(crate) model: Model,
    /// Under the same name, for speakers whose profiles were made for it.
    pub(crate) predecessor: Option<Arc<Served>>,
}

#[derive(Clone, Default)]
struct Catalog {
    models: BTreeMap<String, Arc<Served>>,
    /// Why a folder as it is now is not served. An earlier model of its name may be.
    broken: BTreeMap<String, String>,
}

/// The versions of a folder: the one that was last loaded or tried, and the one at the last look. None is no folder.
#[derive(Clone, Copy, Default)]
struct Versions {
    tried: Option<u64>,
    seen: Option<u64>,
}

type Folders = BTreeMap<String, PathBuf>;

pub struct Registry {
    folder: Option<PathBuf>,
    default: String,
    catalog: RwLock<Catalog>,
    versions: Mutex<BTreeMap<String, Versions>>,
    is_unreadable: AtomicBool,
}

fn name_of(folder: &Path) -> String {
    let real = folder.canonicalize().unwrap_or_default();
    folder.file_name().or(real.file_name()).unwrap_or_default().to_string_lossy().into_owned()
}

/// Callers are told the file's name and the cause. Only the log has the server's paths.
fn for_callers(error: &ModelError) -> String {
    format!("{}: {}", error.file().file_name().unwrap_or_default().display(), error.cause())
}

/// The model folders by name, and the other folders. `folder` may itself be a model.
fn survey(folder: &Path) -> std::io::Result<(Folders, Folders)> {
    let entries: Vec<_> = folder.read_dir().and_then(Iterator::collect)?;
    let is_one =
        ["manifest.toml", "final.mdl", "HCLG.fst"].iter().any(|it| folder.join(it).exists());
    let paths =
        if is_one { vec![folder.to_owned()] } else { entries.iter().map(|it| it.path()).collect() };
    let shown =
        paths.into_iter().filter(|it| is_one || !it.is_file() && !name_of(it).starts_with('.'));
    Ok(shown.map(|path| (name_of(&path), path)).partition(|(_, path)| Model::is_model_folder(path)))
}

/// It changes when a file of the folder or of a graph in it does, or when a link leads elsewhere.
fn version_of(folder: &Path) -> u64 {
    let of_entry = |entry: std::fs::DirEntry| {
        let (path, mut hasher) = (entry.path(), DefaultHasher::new());
        match path.metadata() {
            Ok(file) if file.is_file() => {
                (entry.file_name(), file.len(), file.modified().ok()).hash(&mut hasher);
                // Copying may keep the other time.
                #[cfg(unix)]
                {
                    use std::os::unix::fs::MetadataExt;
                    (file.ino(), file.ctime(), file.ctime_nsec()).hash(&mut hasher);
                }
                hasher.finish()
            }
            _ => 0,
        }
    };
    let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten();
    let graphs = entries(folder).filter(|it| it.file_name().to_string_lossy().starts_with("graph"));
    let files = entries(folder).chain(graphs.flat_map(|graph| entries(&graph.path())));
    files.map(of_entry).fold(0, u64::wrapping_add)
}

impl Served {
    pub(crate) fn new(name: &str, model: Model) -> Arc<Self> {
        static LOADED: AtomicU64 = AtomicU64::new(0);
        // It is slow the first time, and no request should wait for it.
        model.fingerprint();
        Arc::new(Self {
            name: name.into(),
            generation: LOADED.fetch_add(1, Ordering::Relaxed),
            predecessor: predecessor(&model).map(|it| Self::new(name, it)),
            model,
        })
    }
}

impl Catalog {
    fn serve(&mut self, name: &str, model: Model) {
        self.models.insert(name.into(), Served::new(name, model));
        self.broken.remove(name);
    }

    fn take(&mut self, name: &str, outcome: Result<Model, ModelError>) {
        match outcome {
            Ok(model) => {
                let info = model.info();
                tracing::info!(
                    model = name,
                    graph = &*info.graph_file.to_string_lossy(),
                    features = &*info.feature_file.to_string_lossy(),
                    kernel = info.kernel,
                    "loaded"
                );
                self.serve(name, model);
            }
            Err(error) => {
                let old_one_stays = self.models.contains_key(name);
                tracing::error!(
                    model = name,
                    error = error.to_string(),
                    old_one_stays,
                    "cannot be served"
                );
                self.broken.insert(name.into(), for_callers(&error));
            }
        }
    }

    /// A built-in model takes its name back.
    fn withdraw(&mut self, name: &str, is_default: bool) {
        if let Ok(model) = Model::builtin(name) {
            self.serve(name, model);
        } else if is_default {
            tracing::error!(model = name, "its folder is gone, but the default model stays");
            self.broken.insert(name.into(), "its folder is gone".into());
            return;
        } else {
            self.models.remove(name);
            self.broken.remove(name);
        }
        tracing::info!(model = name, "removed");
    }
}

impl Registry {
    /// The built-in models and those in `folder`, which take their place if they have their names. A model that fails
    /// is logged and left out. It is an error only if none is left of a folder that is not empty.
    pub fn load(folder: Option<&Path>, default: Option<&str>) -> Result<Self, RegistryError> {
        let mut registry = Self {
            folder: folder.map(Path::to_owned),
            default: default.or(Model::builtin_names().next()).unwrap_or_default().to_owned(),
            catalog: RwLock::default(),
            versions: Mutex::default(),
            is_unreadable: AtomicBool::default(),
        };
        if let Some(folder) = folder {
            let unreadable = |cause| RegistryError::Unreadable { folder: folder.to_owned(), cause };
            let others = survey(folder).map_err(unreadable)?.1;
            if !others.is_empty() {
                tracing::info!(
                    folders = Vec::from_iter(others.into_keys()).join(", "),
                    "passed over folders that have no graph"
                );
            }
            registry.refresh(true);
            let is_plain = |name: std::ffi::OsString| {
                name != "lost+found" && !name.as_encoded_bytes().starts_with(b".")
            };
            if registry.models().is_empty()
                && folder
                    .read_dir()
                    .map_err(unreadable)?
                    .flatten()
                    .any(|it| is_plain(it.file_name()))
            {
                return Err(RegistryError::NoModels(folder.to_owned()));
            }
        }
        let catalog = registry.catalog.get_mut().expect("nothing else has had it");
        for name in Model::builtin_names() {
            if !catalog.models.contains_key(name) && !catalog.broken.contains_key(name) {
                catalog.serve(name, Model::builtin(name)?);
            }
        }
        match registry.get(None) {
            Err(error @ Error::UnknownModel { .. }) => {
                Err(RegistryError::Default(error.to_string()))
            }
            _ => Ok(registry),
        }
    }

    /// Follows the folder. A change counts once two looks in a row have seen it, since a copy may be under way, or at
    /// once if `is_forced`. It blocks, and returns what is not served as it is on disk, and whether anything changed.
    pub(crate) fn refresh(&self, is_forced: bool) -> (Vec<String>, bool) {
        let mut versions = self.versions.lock().unwrap_or_else(PoisonError::into_inner);
        let found = self.folder.as_deref().map(survey).transpose();
        let was_unreadable = self.is_unreadable.swap(found.is_err(), Ordering::Relaxed);
        let (mut folders, others) = match found {
            Ok(found) => found.unwrap_or_default(),
            Err(error) => {
                if !was_unreadable {
                    tracing::error!(
                        error = error.to_string(),
                        "the folder of models cannot be read, so they stay"
                    );
                }
                return (vec![format!("the folder of models: {error}")], false);
            }
        };
        // A model that has lost its graph is broken, and not gone.
        folders.extend(others.into_iter().filter(|(name, _)| versions.contains_key(name)));
        folders.keys().for_each(|name| _ = versions.entry(name.clone()).or_default());
        let mut due = Vec::new();
        for (name, versions) in versions.iter_mut() {
            let now = folders.get(name).map(|folder| version_of(folder));
            let is_steady = std::mem::replace(&mut versions.seen, now) == now;
            if is_forced || is_steady && now != versions.tried {
                versions.tried = now;
                due.push(name.clone());
            }
        }
        versions.retain(|_, it| it.seen.or(it.tried).is_some());

        let loaded: Vec<_> =
            due.par_iter().map(|name| folders.get(name).map(Model::load)).collect();
        if !due.is_empty() {
            let mut catalog = self.catalog().clone();
            for (name, outcome) in due.iter().zip(loaded) {
                match outcome {
                    Some(outcome) => catalog.take(name, outcome),
                    None => catalog.withdraw(name, self.is_default(name)),
                }
            }
            // The old models are freed after the lock is.
            std::mem::swap(
                &mut catalog,
                &mut self.catalog.write().expect("nothing panics under it"),
            );
        }
        let problem = |(name, cause)| format!("the model {name}: {cause}");
        (self.catalog().broken.iter().map(problem).collect(), !due.is_empty())
    }

    fn catalog(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().expect("nothing panics under it")
    }

    pub(crate) fn is_default(&self, name: &str) -> bool {
        self.default == name
    }

    /// Once it has, it always has.
    pub(crate) fn has_default(&self) -> bool {
        self.catalog().models.contains_key(&self.default)
    }

    pub(crate) fn models(&self) -> Vec<Arc<Served>> {
        self.catalog().models.values().cloned().collect()
    }

    pub(crate) fn get(&self, name: Option<&str>) -> Result<Arc<Served>, Error> {
        let (catalog, name) = (self.catalog(), name.unwrap_or(&self.default));
        let known = || catalog.models.keys().cloned().collect();
        match (catalog.models.get(name), catalog.broken.get(name)) {
            (Some(served), _) => Ok(served.clone()),
            (None, Some(cause)) => Err(Error::BrokenModel {
                name: name.to_owned(),
                cause: cause.clone(),
                known: known(),
            }),
            (None, None) => Err(Error::UnknownModel { name: excerpt(name), known: known() }),
        }
    }
}
