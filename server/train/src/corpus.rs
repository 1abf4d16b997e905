//! Utterances, from a Kaldi data folder or from loose audio files.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use otolith_lexicon::{lines, read_text};
use unicode_normalization::UnicodeNormalization;

use crate::audio_files;

#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", file.display())]
pub struct CorpusError {
    file: PathBuf,
    cause: String,
}

impl CorpusError {
    pub(crate) fn new(file: &Path, cause: impl ToString) -> Self {
        Self { file: file.to_owned(), cause: cause.to_string() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    File(PathBuf),
    StandardInput,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Utterance {
    pub id: String,
    pub speaker: String,
    pub source: Source,
    /// The seconds of the source at which it starts and ends, if it is only a part.
    pub span: Option<(f64, f64)>,
}

#[derive(Clone, Debug, Default)]
pub struct Corpus {
    pub utterances: Vec<Utterance>,
}

/// The rows of one of a data folder's files: an id, then the rest of the line.
struct Table {
    file: PathBuf,
    rows: Vec<Row>,
}

struct Row {
    line: usize,
    id: String,
    value: String,
}

impl Table {
    fn read(file: PathBuf) -> Result<Self, CorpusError> {
        let text = read_text(&file).map_err(|cause| CorpusError::new(&file, cause))?;
        let row = |(line, content): (usize, &str)| {
            let (id, value) =
                content.trim().split_once(char::is_whitespace).unwrap_or((content.trim(), ""));
            Row { line, id: id.nfc().collect(), value: value.trim().to_owned() }
        };
        let table = Self {
            rows: lines(&text).filter(|(_, content)| !content.starts_with("# ")).map(row).collect(),
            file,
        };
        let mut seen = HashMap::new();
        for row in &table.rows {
            if let Some(first) = seen.insert(&row.id, row.line) {
                return Err(
                    table.error(row, format!("the id {:?} is also on line {first}", row.id))
                );
            }
        }
        Ok(table)
    }

    fn read_if_present(file: PathBuf) -> Result<Option<Self>, CorpusError> {
        file.exists().then(|| Self::read(file)).transpose()
    }

    fn error(&self, row: &Row, problem: impl std::fmt::Display) -> CorpusError {
        CorpusError::new(&self.file, format!("line {}: {problem}", row.line))
    }

    /// The row of each utterance. Rows for other ids are left over.
    fn rows_for(&self, utterances: &[Utterance]) -> Result<Vec<&Row>, CorpusError> {
        let rows: HashMap<&str, &Row> =
            self.rows.iter().map(|row| (row.id.as_str(), row)).collect();
        let missing: Vec<&str> = utterances
            .iter()
            .map(|one| one.id.as_str())
            .filter(|id| !rows.contains_key(id))
            .collect();
        match missing[..] {
            [] => Ok(utterances.iter().map(|utterance| rows[utterance.id.as_str()]).collect()),
            [first, ..] => Err(CorpusError::new(
                &self.file,
                format!("it has no line for {first:?} ({} missing in all)", missing.len()),
            )),
        }
    }
}

/// Paths are relative to the data folder. One that is not found there may be relative to the recipe, as
/// Kaldi has it, or have been written on another system.
fn locate(folder: &Path, written: &str) -> PathBuf {
    let plain = written.trim_matches('"').replace('\\', "/");
    let spellings = [written.to_owned(), plain.nfc().collect(), plain.nfd().collect()];
    let bases = [folder.to_owned(), folder.join("../.."), PathBuf::new()];
    let mut paths =
        bases.iter().flat_map(|base| spellings.iter().map(|spelling| base.join(spelling)));
    paths.find(|path| path.exists()).unwrap_or_else(|| folder.join(written))
}

fn recordings(folder: &Path) -> Result<Vec<Utterance>, CorpusError> {
    let table = Table::read(folder.join("wav.scp"))?;
    let recording = |row: &Row| {
        if row.value.is_empty() {
            return Err(table.error(row, "expected an id, a space and the path of an audio file"));
        }
        if row.value.ends_with('|') {
            let advice = "give the audio file's path, in any supported format";
            return Err(table.error(row, format!("this is a command, and is never run: {advice}")));
        }
        let source = Source::File(locate(folder, &row.value));
        Ok(Utterance { id: row.id.clone(), speaker: row.id.clone(), source, span: None })
    };
    table.rows.iter().map(recording).collect()
}

fn segments(table: &Table, recordings: &[Utterance]) -> Result<Vec<Utterance>, CorpusError> {
    let sources: HashMap<&str, &Source> =
        recordings.iter().map(|one| (one.id.as_str(), &one.source)).collect();
    let segment = |row: &Row| {
        let malformed = || {
            table.error(
                row,
                "expected an utterance, its recording, and its start and end in seconds",
            )
        };
        let [recording, start, end] = row.value.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let seconds = |text: &str| text.replace(',', ".").parse::<f64>().map_err(|_| malformed());
        let (start, end) = (seconds(start)?, seconds(end)?);
        let end = if end == -1.0 { f64::INFINITY } else { end };
        if !(0.0..end).contains(&start) {
            return Err(table.error(row, "the start must be 0 or more, and before the end"));
        }
        let source = sources.get(recording.nfc().collect::<String>().as_str());
        let source = source.ok_or_else(|| {
            table.error(row, format!("the recording {recording:?} is not in wav.scp"))
        })?;
        Ok(Utterance {
            id: row.id.clone(),
            speaker: row.id.clone(),
            source: (*source).clone(),
            span: Some((start, end)),
        })
    };
    table.rows.iter().map(segment).collect()
}

impl Corpus {
    /// Reads `wav.scp`, and `segments` and `utt2spk` where they exist.
    pub fn open(folder: &Path) -> Result<Self, CorpusError> {
        let mut utterances = recordings(folder)?;
        if let Some(table) = Table::read_if_present(folder.join("segments"))? {
            utterances = segments(&table, &utterances)?;
        }
        if utterances.is_empty() {
            return Err(CorpusError::new(folder, "it lists no utterances"));
        }
        if let Some(table) = Table::read_if_present(folder.join("utt2spk"))? {
            for (row, utterance) in table.rows_for(&utterances)?.into_iter().zip(&mut utterances) {
                if row.value.is_empty() {
                    return Err(table.error(row, "expected an utterance, a space and its speaker"));
                }
                utterance.speaker = row.value.nfc().collect();
            }
        }
        Ok(Self { utterances })
    }

    /// The words of each utterance, from a file like a data folder's `text`, and the ids that it has beyond them.
    pub fn transcripts(&self, file: &Path) -> Result<(Vec<String>, Vec<String>), CorpusError> {
        let table = Table::read(file.to_owned())?;
        let words =
            table.rows_for(&self.utterances)?.into_iter().map(|row| row.value.clone()).collect();
        let known: HashSet<&str> = self.utterances.iter().map(|one| one.id.as_str()).collect();
        Ok((
            words,
            table
                .rows
                .into_iter()
                .map(|row| row.id)
                .filter(|id| !known.contains(id.as_str()))
                .collect(),
        ))
    }

    /// Takes data folders, folders of audio, audio files, and `-` for standard input. A loose file is its
    /// own speaker, and so is each speaker of each data folder, whatever names they share.
    pub fn gather(paths: &[PathBuf]) -> Result<Self, CorpusError> {
        let (mut utterances, mut long_names) = (Vec::new(), Vec::new());
        let loose = |name: &Path, source: Source| {
            let id = name.with_extension("").to_string_lossy().replace(char::is_whitespace, "_");
            Utterance { speaker: name.to_string_lossy().into_owned(), id, source, span: None }
        };
        for (number, path) in paths.iter().enumerate() {
            let is_corpus = path.join("wav.scp").exists();
            let found = if path == Path::new("-") {
                vec![loose(Path::new("stdin"), Source::StandardInput)]
            } else if is_corpus {
                Self::open(path)?.utterances
            } else if path.is_dir() {
                let files = audio_files::find(path)?.into_iter();
                files
                    .map(|file| {
                        loose(file.strip_prefix(path).unwrap_or(&file), Source::File(file.clone()))
                    })
                    .collect()
            } else {
                vec![loose(
                    Path::new(path.file_name().unwrap_or_default()),
                    Source::File(path.clone()),
                )]
            };
            long_names.extend(found.iter().map(|one| match &one.source {
                Source::File(file) if !is_corpus => file.clone(),
                _ => path.join(&one.id),
            }));
            utterances.extend(
                found
                    .into_iter()
                    .map(|one| Utterance { speaker: format!("{number} {}", one.speaker), ..one }),
            );
        }
        name_clashes_by_path(&mut utterances, long_names);
        Ok(Self { utterances })
    }
}

/// `a/call.wav` and `b/call.wav` must not both be printed as `call`, nor two corpora's `u1` as `u1`.
fn name_clashes_by_path(utterances: &mut [Utterance], long_names: Vec<PathBuf>) {
    let mut seen = HashSet::new();
    let clashes: HashSet<String> =
        utterances.iter().filter(|one| !seen.insert(&one.id)).map(|one| one.id.clone()).collect();
    for (utterance, name) in
        utterances.iter_mut().zip(long_names).filter(|(one, _)| clashes.contains(&one.id))
    {
        utterance.id = name.to_string_lossy().replace(char::is_whitespace, "_");
    }
}
