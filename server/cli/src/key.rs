use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use otolith_lexicon::read_text;
use otolith_service::{KeyEntry, KeyFile, Scope};

use crate::streams;

#[derive(clap::Args)]
pub(crate) struct Location {
    /// The file that `serve --keys` reads
    #[arg(long, env = "OTOLITH_KEYS", value_name = "FILE")]
    keys: PathBuf,
}

#[derive(clap::Subcommand)]
pub(crate) enum Key {
    /// Make a key and print it. Only its hash is kept
    Add {
        /// What logs call it
        name: String,
        #[command(flatten)]
        file: Location,
        /// Any of recognize, adapt and admin, with commas between
        #[arg(long, alias = "scope", default_value = "recognize", value_delimiter = ',', value_parser = |name: &str| Scope::try_from(name.to_owned()))]
        scopes: Vec<Scope>,
        /// Requests and new streams a second, on each replica
        #[arg(long, default_value_t = 1000.0)]
        rate: f64,
        /// Keys of one owner see the same speakers, jobs and grammars [default: the name]
        #[arg(long)]
        owner: Option<String>,
        /// Hide from it what was stored before there were keys
        #[arg(long)]
        isolated: bool,
    },
    /// Print each key's name, owner, scopes and rate
    List(Location),
    /// Revoke a key. What its owner stored stays
    Remove {
        name: String,
        #[command(flatten)]
        file: Location,
    },
}

fn read(file: &Path) -> Result<KeyFile> {
    let read = || KeyFile::parse(&read_text(file)?).map_err(|cause| anyhow!(cause));
    read().with_context(|| file.display().to_string())
}

/// A server that reads meanwhile sees the old file or the new one, and two commands at once take turns.
fn edit(file: &Path, change: impl FnOnce(&mut KeyFile) -> Result<()>) -> Result<()> {
    let file = &file.canonicalize().or_else(|_| std::path::absolute(file))?;
    let (folder, failed) =
        (file.parent().unwrap_or(file), || format!("cannot write {}", file.display()));
    let _turn = std::fs::File::open(folder).inspect(|folder| drop(folder.lock()));
    let mut keys = if file.exists() { read(file)? } else { KeyFile::default() };
    change(&mut keys)?;
    let text = keys.to_text().map_err(|cause| anyhow!(cause))?;
    // The server may be another user, and the hashes give nothing away.
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
    let mut fresh = builder.tempfile_in(folder).with_context(failed)?;
    fresh
        .write_all(text.as_bytes())
        .and_then(|()| fresh.as_file().sync_all())
        .with_context(failed)?;
    if let Ok(old) = file.metadata() {
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            drop(std::os::unix::fs::fchown(&fresh, Some(old.uid()), Some(old.gid())));
        }
        fresh.as_file().set_permissions(old.permissions()).with_context(failed)?;
    }
    fresh.persist(file).map(drop).with_context(failed)
}

impl Key {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Add { name, file, scopes, rate, owner, isolated } => {
                let mut entry =
                    KeyEntry { name, owner, scopes, rate, isolated, sha256: String::new() };
                let secret = entry.renew();
                edit(&file.keys, |file| {
                    file.keys.push(entry);
                    Ok(())
                })?;
                streams::write(None, |out| writeln!(out, "{secret}"))
            }
            Self::List(file) => {
                let line = |KeyEntry { name, owner, scopes, rate, isolated, .. }| {
                    let scopes = Vec::from_iter(scopes.into_iter().map(Scope::name)).join(",");
                    let (owner, isolated) =
                        (owner.unwrap_or(name.clone()), if isolated { "\tisolated" } else { "" });
                    format!("{name}\t{owner}\t{scopes}\t{rate}/s{isolated}\n")
                };
                streams::note("name\towner\tscopes\trate");
                let text = String::from_iter(read(&file.keys)?.keys.into_iter().map(line));
                streams::write(None, |out| out.write_all(text.as_bytes()))
            }
            Self::Remove { name, file } => edit(&file.keys, |file| {
                ensure!(file.keys.iter().any(|key| key.name == name), "there is no key {name:?}");
                file.keys.retain(|key| key.name != name);
                Ok(())
            }),
        }
    }
}
