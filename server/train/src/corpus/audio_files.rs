//! Finds the audio in a folder that has other things in it too.

use std::io::Read;
use std::path::{Path, PathBuf};

use otolith_signal::audio::{self, AudioError};

use super::CorpusError;

/// A file with one of these endings is meant as audio, so it is reported if it cannot be read.
const ENDINGS: &[&str] = &[
    "wav", "flac", "ogg", "oga", "opus", "mp3", "sph", "raw", "pcm", "ul", "ulaw", "al", "alaw",
    "sln", "m4a", "aac", "webm", "aiff", "wma", "amr", "aif", "aifc", "mka", "mp4", "weba",
];
const SNIFFED_BYTES: u64 = 16_384;

fn is_audio(file: &Path) -> bool {
    let by_content = || {
        let mut head = Vec::new();
        std::fs::File::open(file)
            .and_then(|file| file.take(SNIFFED_BYTES).read_to_end(&mut head))
            .is_ok()
            && !matches!(
                audio::decode(&head, 16_000, None),
                Err(AudioError::Unrecognized { .. } | AudioError::Empty)
            )
    };
    ENDINGS
        .iter()
        .any(|ending| file.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending)))
        || file.is_file() && by_content()
}

/// All audio files under `folder`, and all `.txt` files, each sorted. Hidden entries and links to folders are passed over.
pub(crate) fn find(folder: &Path) -> Result<[Vec<PathBuf>; 2], CorpusError> {
    let (mut folders, mut files, mut texts) = (vec![folder.to_owned()], Vec::new(), Vec::new());
    while let Some(folder) = folders.pop() {
        let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
        for entry in entries.map_err(|cause| CorpusError::new(&folder, cause))? {
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                continue;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push(entry.path());
            } else if entry
                .path()
                .extension()
                .is_some_and(|ending| ending.eq_ignore_ascii_case("txt"))
            {
                texts.push(entry.path());
            } else if is_audio(&entry.path()) {
                files.push(entry.path());
            }
        }
    }
    if files.is_empty() {
        return Err(CorpusError::new(folder, "it holds neither a wav.scp nor any audio file"));
    }
    files.sort();
    texts.sort();
    Ok([files, texts])
}
