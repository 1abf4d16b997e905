//! Writes result folders whole or not at all, and never over anything else.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use otolith_recognizer::authoring::{MANIFEST, MODEL_FILES};

/// Whether it holds a model's files and nothing else, which would be lost with it.
fn is_only_a_model(path: &Path) -> bool {
    let is_ours =
        |entry: std::fs::DirEntry| MODEL_FILES.iter().any(|file| entry.file_name() == *file);
    path.join(MANIFEST).exists()
        && path.read_dir().is_ok_and(|entries| entries.flatten().all(is_ours))
}

/// Passes if nothing is at `path`, or if `force` is set and what is there `is_same_kind` as the new thing.
pub(crate) fn check_replaceable(
    path: &Path,
    is_same_kind: bool,
    kind: &str,
    force: bool,
) -> Result<()> {
    if path.read_dir().map_or(path.exists(), |mut entries| entries.next().is_some()) {
        ensure!(
            is_same_kind,
            "{} is there, and is not {kind}: choose another name",
            path.display()
        );
        ensure!(force, "{} is there: pass --force to replace it", path.display());
    }
    Ok(())
}

pub(crate) fn check_model_replaceable(path: &Path, force: bool) -> Result<()> {
    check_replaceable(path, is_only_a_model(path), "a model alone", force)
}

/// Fills a hidden folder beside `path` and then moves it there, in place of whatever was there. So the
/// folder appears whole or not at all.
pub(crate) fn write_folder<T>(path: &Path, fill: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    let parent =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let failed = || format!("cannot write {}", path.display());
    std::fs::create_dir_all(parent).with_context(failed)?;
    let scratch =
        tempfile::Builder::new().prefix(".otolith-").tempdir_in(parent).with_context(failed)?;
    let fresh = scratch.path().join("new");
    std::fs::create_dir(&fresh).with_context(failed)?;
    let result = fill(&fresh)?;
    move_folder(&fresh, path).map(|()| result)
}

/// What was at `path` is moved beside `fresh`, and goes when the caller removes their parent.
pub(crate) fn move_folder(fresh: &Path, path: &Path) -> Result<()> {
    let (old, failed) =
        (fresh.with_file_name("old"), || format!("cannot write {}", path.display()));
    if path.exists() {
        drop(std::fs::remove_dir_all(&old));
        std::fs::rename(path, &old).with_context(failed)?;
    }
    std::fs::rename(fresh, path)
        .inspect_err(|_| drop(std::fs::rename(&old, path)))
        .with_context(failed)
}
