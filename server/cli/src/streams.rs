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
