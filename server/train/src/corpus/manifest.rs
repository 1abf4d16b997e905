//! A file with a row for each utterance: CSV or TSV with a header, NeMo's JSON lines, or LJSpeech's `metadata.csv`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use otolith_lexicon::{lines, read_text};
use serde_json::{Map, Value};
use unicode_normalization::UnicodeNormalization;

use super::{Corpus, CorpusError, Source, Utterance, id_of, locate, seconds, span};
use crate::table::Table;

const PATH: &[&str] = &[
    "path",
    "audio",
    "file",
    "file_name",
    "filename",
    "wav",
    "wav_filename",
    "audio_path",
    "audio_file",
    "audio_filepath",
];
const TEXT: &[&str] = &["text", "sentence", "transcript", "transcription"];
const SPEAKER: &[&str] = &["speaker", "speaker_id", "client_id"];
const START: &[&str] = &["start", "offset", "begin", "start_ms", "offset_ms", "begin_ms"];
const END: &[&str] = &["end", "stop", "end_ms", "stop_ms"];
const DURATION: &[&str] = &["duration", "duration_ms"];

/// The values of one row by the names of their columns, or what is wrong with the row.
type Fields = Result<HashMap<String, String>, String>;

pub(super) fn is_manifest(path: &Path) -> bool {
    let has = |ending: &&str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending));
    !path.is_dir() && ["csv", "tsv", "json", "jsonl"].iter().any(has)
}

/// One spelling for the names of columns of times, so that `Start time (s)` is `start` and `End [ms]` is `end_ms`.
fn column_name(written: &str) -> String {
    let name = written.to_lowercase();
    let mut parts = name.split(|sign: char| !sign.is_alphanumeric()).filter(|it| !it.is_empty());
    let first = parts.next().unwrap_or_default().trim_end_matches("time");
    let unit = Vec::from_iter(parts.filter(|&it| it != "time" && it != "in")).concat();
    match ([START, END, DURATION].concat().contains(&first), &*unit) {
        (true, "" | "s" | "sec" | "secs" | "seconds") => first.to_owned(),
        (true, "ms" | "msec" | "millis" | "milliseconds") => format!("{first}_ms"),
        _ => name,
    }
}

fn json_row(line: &str) -> Fields {
    let object: Map<String, Value> = serde_json::from_str(line)
        .map_err(|error| format!("it is not one JSON object: see column {}", error.column()))?;
    let field = |(name, value): (String, Value)| match value {
        Value::String(text) => Some((column_name(&name), text.trim().to_owned())),
        Value::Number(number) => Some((column_name(&name), number.to_string())),
        _ => None,
    };
    Ok(object.into_iter().filter_map(field).collect())
}

/// A row is `name|text` or `name|text|normalised text`, and its audio is `wavs/name.wav`.
fn ljspeech_row(line: &str) -> Fields {
    let (name, text) = match Vec::from_iter(line.split('|').map(str::trim))[..] {
        [name, text] | [name, text, ""] | [name, _, text] => (name, text),
        _ => {
            return Err(
                "expected a name, a text and perhaps a normalised text, with | between them".into(),
            );
        }
    };
    let path =
        if name.to_lowercase().ends_with(".wav") { name.to_owned() } else { format!("{name}.wav") };
    Ok(HashMap::from([("path".into(), path), ("text".into(), text.into())]))
}

fn rows(file: &Path, text: &str) -> Result<Vec<(usize, Fields)>, CorpusError> {
    let first = lines(text).next().map_or("", |(_, line)| line);
    let by_line =
        |read: fn(&str) -> Fields| Ok(lines(text).map(|(line, row)| (line, read(row))).collect());
    if first.starts_with('{') {
        return by_line(json_row);
    }
    let Some(table) = Table::find(text, PATH) else {
        let advice = "it needs a header with the columns path and text, and perhaps speaker, or a JSON object on each line";
        return if first.contains('|') {
            by_line(ljspeech_row)
        } else {
            Err(CorpusError::new(file, advice))
        };
    };
    let names = Vec::from_iter(table.names.iter().map(|name| column_name(name)));
    let mut rows = Vec::new();
    for row in table.rows() {
        let row = row.map_err(|cause| CorpusError::new(file, cause))?;
        // Of two columns with one name, the first counts.
        let cells = names
            .iter()
            .enumerate()
            .rev()
            .map(|(column, name)| (name.clone(), row.cell(column).to_owned()));
        rows.push((row.line, row.problem().map_or_else(|| Ok(cells.collect()), Err)));
    }
    Ok(rows)
}

fn utterance(fields: &HashMap<String, String>, bases: &[PathBuf]) -> Result<Utterance, String> {
    let field = |names: &[&str]| names.iter().find_map(|&name| fields.get_key_value(name));
    let filled = |names| field(names).filter(|(_, value)| !value.is_empty());
    let time = |names| {
        let read = |(name, value): (&String, &String)| {
            let time = seconds(value).ok_or(format!("its {name} is not a number of seconds"))?;
            Ok::<_, String>(if name.ends_with("_ms") { time / 1000.0 } else { time })
        };
        filled(names).map(read).transpose()
    };
    let (_, path) = filled(PATH).ok_or("it names no audio file")?;
    let mut id = id_of(&Path::new(&path.replace('\\', "/")).with_extension(""));
    // A duration alone only describes the file.
    let span = match (time(START)?, time(END)?) {
        (None, None) => None,
        (Some(start), None) => {
            Some(span(start, time(DURATION)?.map_or(f64::INFINITY, |it| start + it))?)
        }
        (start, Some(end)) => Some(span(start.unwrap_or(0.0), end)?),
    };
    let speaker = filled(SPEAKER).map(|(_, name)| name.nfc().collect());
    if let Some((start, _)) = span {
        id += &format!("-{:08.0}", 1000.0 * start);
    }
    let utterance = Utterance::new(id, Source::File(locate(bases, path)));
    Ok(Utterance {
        span,
        text: field(TEXT).map(|(_, text)| text.clone()),
        speaker: speaker.unwrap_or_else(|| utterance.speaker.clone()),
        ..utterance
    })
}

pub(super) fn read(file: &Path) -> Result<Corpus, CorpusError> {
    let text = read_text(file).map_err(|cause| CorpusError::new(file, cause))?;
    let folder = file.parent().unwrap_or(Path::new(""));
    let bases = [folder.to_owned(), folder.join("clips"), folder.join("wavs"), PathBuf::new()];
    let (mut corpus, mut seen) = (Corpus { is_listed: true, ..Corpus::default() }, HashMap::new());
    for (line, fields) in rows(file, &text)? {
        let distinct = fields.and_then(|fields| utterance(&fields, &bases)).and_then(|one| {
            match *seen.entry((one.source.clone(), one.id.clone())).or_insert(line) {
                first if first == line => Ok(one),
                first => Err(format!("{:?} is also on line {first}", one.id)),
            }
        });
        match distinct {
            Ok(utterance) => {
                if utterance.text.is_none() && corpus.transcript_problems.is_empty() {
                    let cause = format!("line {line}: there is no column {}", TEXT.join(" or "));
                    corpus.transcript_problems.push(CorpusError::absence(file, cause));
                }
                corpus.utterances.push(utterance);
            }
            Err(problem) => corpus.listing_problems.push(CorpusError::at(file, line, problem)),
        }
    }
    Ok(corpus)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_column_of_times_may_name_its_unit() {
        let names = ["start_(s)", "End time [ms]", "startTime", "offset_seconds", "end_word"];
        assert_eq!(
            names.map(super::column_name),
            ["start", "end_ms", "start", "offset", "end_word"]
        );
    }
}
