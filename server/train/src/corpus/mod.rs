//! Utterances: from a Kaldi data folder, a manifest, or audio files with or without transcripts beside them.

mod audio_files;
mod data_folder;
mod manifest;
mod options;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use otolith_lexicon::read_text;
use unicode_normalization::UnicodeNormalization;

pub use options::CorpusOptions;

/// One problem, or several on lines of their own.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct CorpusError {
    message: String,
    /// Whether it only says that a transcript is not there.
    is_absence: bool,
}

impl From<String> for CorpusError {
    fn from(message: String) -> Self {
        Self { message, is_absence: false }
    }
}

impl CorpusError {
    fn absence(file: &Path, cause: impl std::fmt::Display) -> Self {
        Self { is_absence: true, ..Self::new(file, cause) }
    }

    pub(crate) fn new(file: &Path, cause: impl std::fmt::Display) -> Self {
        Self::from(format!("{}: {cause}", file.display()))
    }

    fn at(file: &Path, line: usize, cause: impl std::fmt::Display) -> Self {
        Self::new(file, format!("line {line}: {cause}"))
    }

    /// Fails with all of them, if there are any.
    pub(crate) fn check(problems: &[Self]) -> Result<(), Self> {
        match problems {
            [] => Ok(()),
            [only] => Err(only.clone()),
            _ => Err(Self::from(
                problems.iter().fold(format!("{} problems", problems.len()), |all, one| {
                    all + "\n  " + &one.message
                }),
            )),
        }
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
    /// The channel of the source that it is in, counted from 1, if one was named.
    pub channel: Option<u32>,
    pub text: Option<String>,
    /// Which of the inputs it is from.
    pub(crate) input: usize,
}

impl Utterance {
    /// Of a whole file, as its own speaker.
    fn new(id: String, source: Source) -> Self {
        Self { speaker: id.clone(), id, source, span: None, channel: None, text: None, input: 0 }
    }

    /// Its speaker as its own input names them. None if it is its own speaker.
    pub fn named_speaker(&self) -> Option<&str> {
        let name = self.speaker.strip_prefix(&format!("{}:", self.input)).unwrap_or(&self.speaker);
        let is_own = name == self.id
            || matches!(&self.source, Source::File(file) if id_of(file).ends_with(name));
        (!is_own).then_some(name)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Corpus {
    pub utterances: Vec<Utterance>,
    /// Lines that give no utterance.
    listing_problems: Vec<CorpusError>,
    transcript_problems: Vec<CorpusError>,
    /// Lines about utterances that have no audio.
    leftovers: Vec<CorpusError>,
    /// Whether a list names its audio, which may then have moved.
    is_listed: bool,
}

pub(crate) fn id_of(name: &Path) -> String {
    name.to_string_lossy().nfc().map(|c| if c.is_whitespace() { '_' } else { c }).collect()
}

/// The first of the `bases` in which the path is found, even if it was written on another system.
fn locate(bases: &[PathBuf], written: &str) -> PathBuf {
    let plain = written.trim_matches('"').replace('\\', "/");
    let spellings = [written.to_owned(), plain.nfc().collect(), plain.nfd().collect()];
    let mut paths =
        bases.iter().flat_map(|base| spellings.iter().map(|spelling| base.join(spelling)));
    paths.find(|path| path.exists()).unwrap_or_else(|| bases[0].join(written))
}

/// Seconds with a decimal point or comma, perhaps after hours and minutes, as in `1:02.5`.
fn seconds(text: &str) -> Option<f64> {
    let add =
        |total: f64, part: &str| Some(60.0 * total + part.replace(',', ".").parse::<f64>().ok()?);
    text.split(':').try_fold(0.0, add)
}

/// An end of -1 is the recording's own.
fn span(start: f64, end: f64) -> Result<(f64, f64), &'static str> {
    let end = if end == -1.0 { f64::INFINITY } else { end };
    (0.0..end)
        .contains(&start)
        .then_some((start, end))
        .ok_or("the start must be 0 or more, and before the end")
}

fn own_manifest(folder: &Path) -> Option<PathBuf> {
    ["metadata.csv", "metadata.tsv", "metadata.jsonl"]
        .map(|name| folder.join(name))
        .into_iter()
        .find(|file| file.exists())
}

/// Whether a folder has a list of its recordings.
pub(crate) fn is_listed(folder: &Path) -> bool {
    folder.join("wav.scp").exists() || own_manifest(folder).is_some()
}

impl Corpus {
    /// Keeps what is sound, and notes all that is not.
    fn survey(path: &Path, reads_text: bool) -> Result<Self, CorpusError> {
        let own_manifest = own_manifest(path);
        let corpus = if path == Path::new("-") {
            Self {
                utterances: vec![Utterance::new("stdin".into(), Source::StandardInput)],
                ..Self::default()
            }
        } else if path.join("wav.scp").exists() {
            data_folder::read(path, reads_text)?
        } else if let Some(file) =
            own_manifest.as_deref().or(manifest::is_manifest(path).then_some(path))
        {
            manifest::read(file)?
        } else if path.is_dir() {
            Self::of_folder(path)?
        } else {
            Self::of_files(path.parent().unwrap_or(path), vec![path.to_owned()])
        };
        if corpus.utterances.is_empty() && corpus.listing_problems.is_empty() {
            return Err(CorpusError::new(path, "it lists no utterances"));
        }
        Ok(corpus)
    }

    fn of_folder(folder: &Path) -> Result<Self, CorpusError> {
        let [files, texts] = audio_files::find(folder)?;
        let stems: HashSet<PathBuf> = files.iter().map(|file| file.with_extension("")).collect();
        let is_note = |text: &Path| {
            text.file_stem().is_some_and(|stem| {
                ["readme", "license", "licence"].iter().any(|name| stem.eq_ignore_ascii_case(name))
            })
        };
        let orphans =
            texts.iter().filter(|text| !stems.contains(&text.with_extension("")) && !is_note(text));
        let leftovers =
            orphans.map(|text| CorpusError::new(text, "there is no audio beside it")).collect();
        let mut corpus = Self { leftovers, ..Self::of_files(folder, files) };
        if corpus.utterances.iter().all(|one| one.text.is_none()) {
            let advice = "no audio in it has a .txt beside it: for a manifest such as train.tsv, name that file";
            corpus.transcript_problems.retain(|problem| !problem.is_absence);
            if corpus.transcript_problems.is_empty() {
                corpus.transcript_problems.push(CorpusError::absence(folder, advice));
            }
        }
        Ok(corpus)
    }

    /// A file's transcript is the `.txt` or `.lab` file beside it. With one, its speaker is its subfolder.
    fn of_files(folder: &Path, files: Vec<PathBuf>) -> Self {
        let mut corpus = Self::default();
        for file in files {
            let name = file.strip_prefix(folder).unwrap_or(&file);
            let mut utterance =
                Utterance::new(id_of(&name.with_extension("")), Source::File(file.clone()));
            utterance.speaker = id_of(name);
            let beside = ["txt", "TXT", "lab"]
                .map(|ending| file.with_extension(ending))
                .into_iter()
                .find(|it| it.exists());
            match beside.as_ref().map(|text| (text, read_text(text))) {
                Some((_, Ok(text))) => {
                    utterance.text = Some(text.split_whitespace().collect::<Vec<_>>().join(" "));
                    utterance.speaker = name
                        .parent()
                        .map(id_of)
                        .filter(|it| !it.is_empty())
                        .unwrap_or(utterance.speaker);
                }
                Some((text, Err(cause))) => {
                    corpus.transcript_problems.push(CorpusError::new(text, cause))
                }
                None if file.exists() => corpus
                    .transcript_problems
                    .push(CorpusError::absence(&file, "there is no .txt beside it")),
                None => corpus.transcript_problems.push(CorpusError::new(&file, "it is not there")),
            }
            corpus.utterances.push(utterance);
        }
        corpus
    }

    /// Speakers of different inputs are different, whatever names they share. Ids that clash get their path.
    fn survey_all(paths: &[PathBuf], reads_text: bool) -> Result<Self, CorpusError> {
        let (mut all, mut long_names) = (Self::default(), Vec::new());
        for (number, path) in paths.iter().enumerate() {
            let Self {
                mut utterances,
                listing_problems,
                transcript_problems,
                leftovers,
                is_listed,
            } = Self::survey(path, reads_text)?;
            all.is_listed |= is_listed;
            for utterance in &mut utterances {
                long_names.push(match &utterance.source {
                    Source::File(file) if !is_listed => id_of(file),
                    _ => id_of(&path.join(&utterance.id)),
                });
                utterance.input = number;
                if paths.len() > 1 {
                    utterance.speaker = format!("{number}:{}", utterance.speaker);
                }
            }
            all.utterances.extend(utterances);
            all.listing_problems.extend(listing_problems);
            all.transcript_problems.extend(transcript_problems);
            all.leftovers.extend(leftovers);
        }
        let mut seen = HashSet::new();
        let clashes: HashSet<String> = all
            .utterances
            .iter()
            .filter(|one| !seen.insert(&one.id))
            .map(|one| one.id.clone())
            .collect();
        all.utterances
            .iter_mut()
            .zip(long_names)
            .filter(|(one, _)| clashes.contains(&one.id))
            .for_each(|(one, name)| one.id = name);
        Ok(all)
    }

    /// For recognition. It takes data folders, manifests, folders of audio, audio files, and `-` for standard input.
    pub fn open(paths: &[PathBuf]) -> Result<Self, CorpusError> {
        let corpus = Self::survey_all(paths, true)?;
        CorpusError::check(&corpus.listing_problems).map(|()| corpus)
    }

    /// Every utterance has a transcript, though it may be empty. Also returns the lines that have no audio.
    pub fn open_transcribed(paths: &[PathBuf]) -> Result<(Self, Vec<CorpusError>), CorpusError> {
        let mut corpus = Self::survey_all(paths, true)?;
        let leftovers = std::mem::take(&mut corpus.leftovers);
        CorpusError::check(&[&corpus.listing_problems[..], &corpus.transcript_problems].concat())
            .map(|()| (corpus, leftovers))
    }

    /// Some or all utterances may lack a transcript, but none may have one that cannot be read. With
    /// `drops_transcripts`, all lack one. Also returns the lines that have no audio.
    pub fn open_for_adaptation(
        paths: &[PathBuf],
        drops_transcripts: bool,
    ) -> Result<(Self, Vec<CorpusError>), CorpusError> {
        let mut corpus = Self::survey_all(paths, !drops_transcripts)?;
        CorpusError::check(&corpus.listing_problems)?;
        if drops_transcripts {
            corpus.utterances.iter_mut().for_each(|one| one.text = None);
            return Ok((corpus, Vec::new()));
        }
        corpus.transcript_problems.retain(|problem| !problem.is_absence);
        let leftovers = std::mem::take(&mut corpus.leftovers);
        CorpusError::check(&corpus.transcript_problems).map(|()| (corpus, leftovers))
    }

    /// The utterances that have both words and audio, and every problem with the rest.
    pub(crate) fn for_training(
        paths: &[PathBuf],
        options: &CorpusOptions,
    ) -> Result<(Vec<Utterance>, Vec<CorpusError>), CorpusError> {
        let Self { mut utterances, listing_problems, transcript_problems, leftovers, .. } =
            Self::survey_all(paths, true)?.with_options(options)?;
        let mut problems = [listing_problems, transcript_problems, leftovers].concat();
        utterances.retain(|Utterance { id, source, text, .. }| {
            let before = problems.len();
            match source {
                Source::File(file) if file.is_file() => {}
                Source::File(file) if text.is_none() && !file.exists() => {}
                Source::File(file) => problems
                    .push(CorpusError::new(file, format!("the audio of {id:?} is not there"))),
                Source::StandardInput => problems
                    .push(CorpusError::from("training cannot read standard input".to_owned())),
            }
            if text.as_ref().is_some_and(|text| crate::score::words(text).is_empty()) {
                problems.push(CorpusError::from(format!("the transcript of {id:?} is empty")));
            }
            text.is_some() && problems.len() == before
        });
        Ok((utterances, problems))
    }
}

/// Collects items by key, in the order of each key's first item.
pub(crate) fn group_by<K: std::hash::Hash + Eq, T>(
    items: impl Iterator<Item = (K, T)>,
) -> Vec<Vec<T>> {
    let (mut places, mut groups) = (HashMap::new(), Vec::<Vec<T>>::new());
    for (key, item) in items {
        let place = *places.entry(key).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(item);
    }
    groups
}
