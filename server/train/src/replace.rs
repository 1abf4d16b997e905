//! Writing a file that may be read at any moment, or whose old contents must outlive a crash.

use std::io::Write;
use std::path::Path;

/// The file is never half written. Only its owner can read it.
pub fn replace_file(file: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut fresh = tempfile::NamedTempFile::new_in(file.with_file_name("."))?;
    fresh.write_all(bytes).and_then(|()| fresh.as_file().sync_all())?;
    Ok(fresh.persist(file).map(drop)?)
}
