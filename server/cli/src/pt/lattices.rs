//! Folders of probabilistic transcripts.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use otolith_lexicon::{SymbolTable, read_text};
use otolith_train::pt::{ENDING, Pt, SYMBOLS};
use unicode_normalization::UnicodeNormalization;

use crate::{folders, streams};

/// By utterance.
pub(super) type Lattices = BTreeMap<String, Pt>;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// A folder of UTTERANCE.lat.fst files, or one of them
    lattices: PathBuf,
    /// Their table of symbols [default: phones.txt beside them, or else their own]
    #[arg(long, value_name = "FILE")]
    symbols: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Destination {
    /// The folder for the lattices
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Replace a folder of lattices
    #[arg(long)]
    force: bool,
}

fn id_of(file: &Path) -> Option<String> {
    Some(file.file_name()?.to_str()?.strip_suffix(ENDING)?.replace("%2F", "/").nfc().collect())
}

fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    folder.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

pub(crate) fn read_lattices(lattices: PathBuf) -> Result<Lattices> {
    Source { lattices, symbols: None }.read()
}

impl Source {
    pub(super) fn read(&self) -> Result<Lattices> {
        let (path, named) = (&self.lattices, |file: &Path| file.display().to_string());
        let (beside, files) = match path.is_dir() {
            true => {
                let files = files_in(path).with_context(|| named(path))?.into_iter();
                (path.join(SYMBOLS), files.filter_map(|file| Some((id_of(&file)?, file))).collect())
            }
            false => (
                path.with_file_name(SYMBOLS),
                vec![(id_of(path).unwrap_or(named(path)), path.clone())],
            ),
        };
        ensure!(!files.is_empty(), "{} has no file whose name ends in {ENDING}", path.display());
        let table = self.symbols.clone().or(beside.exists().then_some(beside));
        let read = |file: PathBuf| {
            read_text(&file).and_then(|it| SymbolTable::parse(&it)).with_context(|| named(&file))
        };
        let symbols = table.map(read).transpose()?;
        let parse = |(id, file): (String, PathBuf)| {
            Ok((
                id,
                Pt::parse(&streams::read(&file)?, symbols.as_ref())
                    .with_context(|| named(&file))?,
            ))
        };
        files.into_iter().map(parse).collect()
    }
}

impl Destination {
    pub(super) fn check(&self) -> Result<()> {
        let is_ours = |file: &PathBuf| file.ends_with(SYMBOLS) || id_of(file).is_some();
        let is_same_kind = files_in(&self.out).is_ok_and(|files| files.iter().all(is_ours));
        folders::check_replaceable(
            &self.out,
            is_same_kind,
            "a folder of lattices alone",
            self.force,
        )
    }

    pub(super) fn write(&self, lattices: &Lattices) -> Result<()> {
        folders::write_folder(&self.out, |folder| {
            for (id, pt) in lattices {
                let file = folder.join(id.replace(['/', '\\'], "%2F") + ENDING);
                streams::write(Some(&file), |out| pt.to_machine().write_binary(out))?;
            }
            let mut tables = lattices.values().map(Pt::symbols);
            let shared = tables.next().filter(|&first| tables.all(|other| other == first));
            shared.map_or(Ok(()), |it| Ok(std::fs::write(folder.join(SYMBOLS), it.to_string())?))
        })?;
        let entropy = lattices.values().map(Pt::entropy).sum::<f64>() / lattices.len() as f64;
        streams::note(format_args!(
            "Wrote {} lattices, of {entropy:.2} bits a symbol.",
            lattices.len()
        ));
        Ok(())
    }
}
