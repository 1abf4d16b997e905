//! The folder in which a run keeps its finished stages, so that it can be taken up again.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use otolith_recognizer::authoring::{Parameters, read_parameters, write_parameters};

use super::TrainError;
use super::stage::Record;

const MARK: &str = "otolith-training.lock";
const RECORD: &str = "record.json";

pub(super) struct Checkpoints {
    folder: PathBuf,
    _lock: File,
}

impl Checkpoints {
    pub(super) fn open(folder: &Path) -> Result<Self, TrainError> {
        let blame = |cause: &dyn std::fmt::Display| {
            TrainError::new(format!("{}: {cause}", folder.display()))
        };
        let is_foreign = |entry: fs::DirEntry| !entry.path().join(RECORD).exists();
        if !folder.join(MARK).exists()
            && folder.read_dir().is_ok_and(|entries| entries.flatten().any(is_foreign))
        {
            return Err(blame(
                &"training needs this name for its checkpoints, and something else has it",
            ));
        }
        let lock = fs::create_dir_all(folder)
            .and_then(|()| File::create(folder.join(MARK)))
            .map_err(|error| blame(&error))?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(blame(&"another run is training here"));
        }
        Ok(Self { folder: folder.to_owned(), _lock: lock })
    }

    /// `key` stands for everything that a stage's result depends on, so a stale checkpoint is never found.
    pub(super) fn path(&self, key: u64) -> PathBuf {
        self.folder.join(format!("stage-{key:016x}"))
    }

    /// A checkpoint that cannot be read is as good as none.
    pub(super) fn load(&self, key: u64, cepstra: usize) -> Option<(Parameters, Record)> {
        let record = serde_json::from_slice(&fs::read(self.path(key).join(RECORD)).ok()?).ok()?;
        Some((read_parameters(&self.path(key), cepstra).ok()?, record))
    }

    /// The record is written last, and marks the checkpoint as whole.
    pub(super) fn save(
        &self,
        key: u64,
        model: &Parameters,
        record: &Record,
    ) -> std::io::Result<()> {
        fs::create_dir_all(self.path(key))?;
        write_parameters(model, &self.path(key))?;
        fs::write(self.path(key).join(RECORD), serde_json::to_vec(record)?)
    }
}

/// A folder that holds no stage is not worth leaving behind.
impl Drop for Checkpoints {
    fn drop(&mut self) {
        if self.folder.read_dir().is_ok_and(|entries| entries.count() == 1) {
            drop(fs::remove_dir_all(&self.folder));
        }
    }
}
