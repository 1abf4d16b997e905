//! A Kaldi data folder: `wav.scp`, and `segments`, `utt2spk` and `text` where they exist.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use otolith_lexicon::{lines, read_text};
use unicode_normalization::UnicodeNormalization;

use super::{Corpus, CorpusError, Source, Utterance, locate, seconds, span};

/// The rows of one file: an id, then the rest of the line.
struct Table {
    file: PathBuf,
    rows: Vec<Row>,
}

struct Row {
    line: usize,
    id: String,
    value: String,
}

type Problems = Vec<CorpusError>;

impl Corpus {
    /// What a file in the form of `text` has for each utterance, in order. Its other lines are ignored.
    pub fn read_hypotheses(&self, file: &Path) -> Result<Vec<String>, CorpusError> {
        let (mut problems, mut utterances) = (Vec::new(), self.utterances.clone());
        let set = |utterance: &mut Utterance, text: &str| utterance.text = Some(text.to_owned());
        let table = Table::read(file.to_owned(), &mut problems)?;
        let first_id = table.rows.first().map(|row| row.id.clone()).unwrap_or_default();
        let [missing, _] = table.assign(&mut utterances, &HashSet::new(), set);
        // No id that matches, or one that repeats, is the sign of another format, so one problem stands for all.
        let problem = match utterances.first() {
            Some(Utterance { id, .. }) if missing.len() == utterances.len() => {
                let cause = format!("it has ids such as {first_id:?}, and the corpus {id:?}");
                Some(CorpusError::new(file, cause))
            }
            _ => problems.into_iter().next(),
        };
        if let Some(problem) = problem {
            let expected = "one line for each utterance, of its id and then its words";
            return Err(format!("{problem}; expected {expected}").into());
        }
        CorpusError::check(&missing)?;
        Ok(utterances.into_iter().map(|it| it.text.unwrap_or_default()).collect())
    }
}

impl Table {
    /// Of rows with one id, the first is kept.
    fn read(file: PathBuf, problems: &mut Problems) -> Result<Self, CorpusError> {
        let text = read_text(&file).map_err(|cause| CorpusError::new(&file, cause))?;
        let (mut rows, mut seen) = (Vec::new(), HashMap::new());
        for (line, content) in lines(&text).filter(|(_, content)| !content.starts_with("# ")) {
            let (id, value) =
                content.trim().split_once(char::is_whitespace).unwrap_or((content.trim(), ""));
            let id: String = id.nfc().collect();
            match *seen.entry(id.clone()).or_insert(line) {
                first if first == line => {
                    rows.push(Row { line, id, value: value.trim().to_owned() })
                }
                first => problems.push(CorpusError::at(
                    &file,
                    line,
                    format!("the id {id:?} is also on line {first}"),
                )),
            }
        }
        Ok(Self { file, rows })
    }

    fn utterances(
        &self,
        problems: &mut Problems,
        read: impl Fn(&Row) -> Result<Utterance, String>,
    ) -> Vec<Utterance> {
        let sound = |row: &Row| {
            read(row)
                .map_err(|problem| problems.push(CorpusError::at(&self.file, row.line, problem)))
                .ok()
        };
        self.rows.iter().filter_map(sound).collect()
    }

    /// Hands each utterance its value. Returns the utterances that have no row, and the rows whose id is not `known`.
    fn assign(
        self,
        utterances: &mut [Utterance],
        known: &HashSet<String>,
        set: impl Fn(&mut Utterance, &str),
    ) -> [Problems; 2] {
        let values: HashMap<&str, &str> =
            self.rows.iter().map(|row| (row.id.as_str(), row.value.as_str())).collect();
        let mut missing = Vec::new();
        for utterance in utterances {
            match values.get(utterance.id.as_str()) {
                Some(value) => set(utterance, value),
                None => missing.push(CorpusError::absence(
                    &self.file,
                    format!("it has no line for {:?}", utterance.id),
                )),
            }
        }
        let extra = self.rows.iter().filter(|row| !known.contains(&row.id));
        [
            missing,
            extra
                .map(|row| {
                    CorpusError::at(&self.file, row.line, format!("{:?} has no audio", row.id))
                })
                .collect(),
        ]
    }
}

/// A path that is not found from the folder may be relative to the recipe, as Kaldi has it.
fn recording(folder: &Path, row: &Row) -> Result<Utterance, String> {
    if row.value.is_empty() {
        return Err("expected an id, a space and the path of an audio file".into());
    }
    if row.value.ends_with('|') {
        return Err("this is a command, and is never run: give the audio file's path, in any supported format".into());
    }
    let file = locate(&[folder.to_owned(), folder.join("../.."), PathBuf::new()], &row.value);
    Ok(Utterance::new(row.id.clone(), Source::File(file)))
}

fn segment(sources: &HashMap<String, Source>, row: &Row) -> Result<Utterance, String> {
    const MALFORMED: &str =
        "expected an utterance, its recording, and its start and end in seconds";
    let (recording, start, end, channel) = match row.value.split_whitespace().collect::<Vec<_>>()[..]
    {
        [recording, start, end] | [recording, start, end, "-1"] => (recording, start, end, None),
        [recording, start, end, channel] => {
            let channel = channel
                .parse::<u16>()
                .map_err(|_| "the fifth field must be a channel, counted from 0")?;
            (recording, start, end, Some(u32::from(channel) + 1))
        }
        _ => return Err(MALFORMED.into()),
    };
    let span = Some(span(seconds(start).ok_or(MALFORMED)?, seconds(end).ok_or(MALFORMED)?)?);
    let source = sources.get(&recording.nfc().collect::<String>());
    let source = source.ok_or_else(|| format!("the recording {recording:?} is not in wav.scp"))?;
    Ok(Utterance { span, channel, ..Utterance::new(row.id.clone(), source.clone()) })
}

pub(super) fn read(folder: &Path, reads_text: bool) -> Result<Corpus, CorpusError> {
    let mut corpus = Corpus { is_listed: true, ..Corpus::default() };
    let Corpus { utterances, listing_problems: problems, transcript_problems, leftovers, .. } =
        &mut corpus;
    let mut table = Table::read(folder.join("wav.scp"), problems)?;
    *utterances = table.utterances(problems, |row| recording(folder, row));
    if folder.join("segments").exists() {
        let sources = utterances.drain(..).map(|one| (one.id, one.source)).collect();
        table = Table::read(folder.join("segments"), problems)?;
        *utterances = table.utterances(problems, |row| segment(&sources, row));
    }
    let known = table.rows.into_iter().map(|row| row.id).collect();

    if folder.join("utt2spk").exists() {
        let mut table = Table::read(folder.join("utt2spk"), problems)?;
        table.rows.retain(|row| !row.value.is_empty());
        let [missing, extra] =
            table.assign(utterances, &known, |one, speaker| one.speaker = speaker.nfc().collect());
        problems.extend(missing);
        leftovers.extend(extra);
    }
    if !reads_text {
        return Ok(corpus);
    }
    match Table::read(folder.join("text"), transcript_problems) {
        Ok(table) => {
            let [missing, extra] =
                table.assign(utterances, &known, |one, text| one.text = Some(text.to_owned()));
            transcript_problems.extend(missing);
            leftovers.extend(extra);
        }
        Err(problem) => transcript_problems
            .push(CorpusError { is_absence: !folder.join("text").exists(), ..problem }),
    }
    Ok(corpus)
}
