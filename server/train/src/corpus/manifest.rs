//! A CSV or TSV file with a header and a row for each recording, such as Common Voice's.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use otolith_lexicon::read_text;
use unicode_normalization::UnicodeNormalization;

use super::{Corpus, CorpusError, Source, Utterance, id_of, locate};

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
/// A title or notes may come before the header.
const LAST_HEADER_LINE: usize = 20;

pub(super) fn is_manifest(path: &Path) -> bool {
    !path.is_dir()
        && path.extension().is_some_and(|ending| {
            ending.eq_ignore_ascii_case("csv") || ending.eq_ignore_ascii_case("tsv")
        })
}

struct Header {
    line: usize,
    separator: u8,
    width: usize,
    path: usize,
    text: Option<usize>,
    speaker: Option<usize>,
}

fn find_header(text: &str) -> Option<Header> {
    let header = |(line, row): (usize, &str)| {
        let separator = *b",;|\t"
            .iter()
            .max_by_key(|&&separator| row.bytes().filter(|&byte| byte == separator).count())?;
        let names: Vec<String> = row
            .split(char::from(separator))
            .map(|name| {
                name.trim().trim_matches('"').trim().to_lowercase().replace([' ', '-'], "_")
            })
            .collect();
        let column = |known: &[&str]| {
            known.iter().find_map(|known| names.iter().position(|name| name == known))
        };
        Some(Header {
            line,
            separator,
            width: names.len(),
            path: column(PATH)?,
            text: column(TEXT),
            speaker: column(SPEAKER),
        })
    };
    (1..=LAST_HEADER_LINE).zip(text.lines()).find_map(header)
}

pub(super) fn read(file: &Path) -> Result<Corpus, CorpusError> {
    let text = read_text(file).map_err(|cause| CorpusError::new(file, cause))?;
    let header = find_header(&text).ok_or_else(|| {
        CorpusError::new(
            file,
            "it needs a header with the columns path and text, and perhaps speaker",
        )
    })?;
    let body: String = text.split_inclusive('\n').skip(header.line).collect();
    // Common Voice's sentences hold bare quotation marks, which may never be closed.
    let is_quoted = header.separator != b'\t';
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(header.separator)
        .quoting(is_quoted)
        .from_reader(body.as_bytes());
    let folder = file.parent().unwrap_or(Path::new(""));
    let bases = [folder.to_owned(), folder.join("clips"), PathBuf::new()];

    let (mut corpus, mut seen) = (Corpus::default(), HashMap::new());
    if header.text.is_none() {
        let problem =
            CorpusError::at(file, header.line, format!("there is no column {}", TEXT.join(" or ")));
        corpus.transcript_problems.push(CorpusError { is_absence: true, ..problem });
    }
    for row in reader.records() {
        let row = row.map_err(|cause| CorpusError::new(file, cause))?;
        let line = header.line + row.position().map_or(0, |position| position.line() as usize);
        let cell = |column: usize| row.get(column).unwrap_or_default().trim().trim_matches('"');
        let (path, filled) =
            (cell(header.path), (0..row.len()).rfind(|&column| !cell(column).is_empty()));
        let problem = match filled {
            None => continue,
            Some(last) if last >= header.width => format!(
                "it has more than the header's {} columns: quote text that holds the separator",
                header.width
            ),
            _ if path.is_empty() => "it names no audio file".to_owned(),
            _ if *seen.entry(path.to_owned()).or_insert(line) != line => {
                format!("{path:?} is also on line {}", seen[path])
            }
            _ => {
                let mut utterance = Utterance::new(
                    id_of(&Path::new(&path.replace('\\', "/")).with_extension("")),
                    Source::File(locate(&bases, path)),
                );
                utterance.text = header.text.map(|column| cell(column).to_owned());
                utterance.speaker = header
                    .speaker
                    .map(cell)
                    .filter(|name| !name.is_empty())
                    .map_or(utterance.speaker, |name| name.nfc().collect());
                corpus.utterances.push(utterance);
                continue;
            }
        };
        corpus.listing_problems.push(CorpusError::at(file, line, problem));
    }
    Ok(corpus)
}
