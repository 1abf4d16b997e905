//! A CSV or TSV file with a header and a row for each recording, such as Common Voice's.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use otolith_lexicon::read_text;
use unicode_normalization::UnicodeNormalization;

use super::{Corpus, CorpusError, Source, Utterance, id_of, locate};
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

pub(super) fn is_manifest(path: &Path) -> bool {
    !path.is_dir()
        && path.extension().is_some_and(|ending| {
            ending.eq_ignore_ascii_case("csv") || ending.eq_ignore_ascii_case("tsv")
        })
}

pub(super) fn read(file: &Path) -> Result<Corpus, CorpusError> {
    let text = read_text(file).map_err(|cause| CorpusError::new(file, cause))?;
    let found = Table::find(&text, PATH).and_then(|table| Some((table.column(PATH)?, table)));
    let (paths, table) = found.ok_or_else(|| {
        CorpusError::new(
            file,
            "it needs a header with the columns path and text, and perhaps speaker",
        )
    })?;
    let (texts, speakers) = (table.column(TEXT), table.column(SPEAKER));
    let folder = file.parent().unwrap_or(Path::new(""));
    let bases = [folder.to_owned(), folder.join("clips"), PathBuf::new()];

    let (mut corpus, mut seen) = (Corpus::default(), HashMap::new());
    if texts.is_none() {
        let problem = CorpusError::at(
            file,
            table.header_line,
            format!("there is no column {}", TEXT.join(" or ")),
        );
        corpus.transcript_problems.push(CorpusError { is_absence: true, ..problem });
    }
    for row in table.rows() {
        let row = row.map_err(|cause| CorpusError::new(file, cause))?;
        let (line, path, cell) = (row.line, row.cell(paths), |column| row.cell(column));
        let problem = match row.problem() {
            Some(problem) => problem,
            _ if path.is_empty() => "it names no audio file".to_owned(),
            _ if *seen.entry(path.to_owned()).or_insert(line) != line => {
                format!("{path:?} is also on line {}", seen[path])
            }
            _ => {
                let mut utterance = Utterance::new(
                    id_of(&Path::new(&path.replace('\\', "/")).with_extension("")),
                    Source::File(locate(&bases, path)),
                );
                utterance.text = texts.map(|column| cell(column).to_owned());
                utterance.speaker = speakers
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
