//! Tells built-in names, our folders and Kaldi's apart.

use std::path::{Path, PathBuf};

use crate::stored::{Folder, MANIFEST};

/// One of our models, and the graph folder inside it if that is what was named. A folder wins over a
/// built-in name only if it is a model, so that a corpus called `en` does not hide one.
pub(crate) fn stored(path: &Path) -> Option<(Folder, Option<PathBuf>)> {
    let is_ours = |folder: &Path| {
        folder.join(MANIFEST).symlink_metadata().is_ok()
            || folder.join("acoustic.safetensors").exists()
    };
    if is_ours(path) {
        return Some((Folder::Disk(path.to_owned()), None));
    }
    if path.join("final.mdl").symlink_metadata().is_ok() {
        return None;
    }
    if path.join("HCLG.fst").exists() {
        let parent =
            path.canonicalize().ok()?.parent().filter(|parent| is_ours(parent))?.to_owned();
        return Some((Folder::Disk(parent), Some(path.to_owned())));
    }
    Some((Folder::builtin(path.to_str()?)?, None))
}
