//! Files, standard streams and pipes.

use std::fmt::Display;
use std::io::{BufWriter, IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) type Output = BufWriter<Box<dyn Write>>;

/// Unlike `eprintln!`, this does not panic when standard error is closed.
pub(crate) fn note(line: impl Display) {
    drop(writeln!(std::io::stderr(), "{line}"));
}

pub(crate) fn say(kind: &str, message: impl Display) {
    note(format_args!("{kind}: {message}"));
}

pub(crate) fn warn_of(warnings: &[impl Display]) {
    const MOST: usize = 10;
    warnings.iter().take(MOST).for_each(|warning| say("warning", warning));
    if warnings.len() > MOST {
        say("warning", format_args!("and {} more", warnings.len() - MOST));
    }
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
