//! Files, standard streams and pipes.

use std::fmt::Display;
use std::io::{BufWriter, IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) type Output = BufWriter<Box<dyn Write>>;

/// Unlike `eprintln!`, this does not panic when standard error is closed.
pub(crate) fn say(kind: &str, message: impl Display) {
    drop(writeln!(std::io::stderr(), "{kind}: {message}"));
}

pub(crate) fn warn_of(warnings: &[String]) {
    warnings.iter().for_each(|warning| say("warning", warning));
}

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What a message calls an input.
pub(crate) fn name(path: &Path) -> String {
    if is_standard(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// A whole file, or for `-` standard input.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    if !is_standard(path) {
        return std::fs::read(path).with_context(|| name(path));
    }
    ensure!(!std::io::stdin().is_terminal(), "name a file, or pipe one in");
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// To a file, or for none or `-` to standard output.
pub(crate) fn write(
    path: Option<&Path>,
    fill: impl FnOnce(&mut Output) -> std::io::Result<()>,
) -> Result<()> {
    let mut out: Output = BufWriter::new(match path.filter(|path| !is_standard(path)) {
        Some(path) => Box::new(std::fs::File::create(path).with_context(|| name(path))?),
        None => Box::new(std::io::stdout().lock()),
    });
    Ok(fill(&mut out).and_then(|()| out.flush())?)
}

pub(crate) fn write_binary(
    path: Option<&Path>,
    fill: impl FnOnce(&mut Output) -> std::io::Result<()>,
) -> Result<()> {
    let to_terminal = path.is_none_or(is_standard) && std::io::stdout().is_terminal();
    ensure!(
        !to_terminal,
        "the result is binary: send it to a file, or pipe it to otolith fst print"
    );
    write(path, fill)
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
    let (fresh, old) = (scratch.path().join("new"), scratch.path().join("old"));
    std::fs::create_dir(&fresh).with_context(failed)?;
    let result = fill(&fresh)?;
    if path.exists() {
        std::fs::rename(path, &old).with_context(failed)?;
    }
    std::fs::rename(&fresh, path)
        .inspect_err(|_| drop(std::fs::rename(&old, path)))
        .with_context(failed)?;
    Ok(result)
}
