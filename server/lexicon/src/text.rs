//! The one place where a text file is read, however its editor saved it.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use unicode_normalization::UnicodeNormalization;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("line {line} is not UTF-8: convert the file, with iconv for example")]
    Encoding { line: usize },
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
}

/// A word without the punctuation of the sentence around it.
pub fn trim_punctuation(word: &str) -> &str {
    word.trim_matches(|c| ".,;:!?¡¿\"“”„«»()…—–、。，！？".contains(c))
}

/// The bytes themselves or, if they are gzipped, what they hold.
pub fn inflate(bytes: &[u8], limit: u64) -> io::Result<Cow<'_, [u8]>> {
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(bytes.into());
    }
    let mut text = Vec::new();
    MultiGzDecoder::new(bytes).take(limit + 1).read_to_end(&mut text).map_err(|error| {
        io::Error::other(format!("the gzip data is cut off or damaged: {error}"))
    })?;
    if text.len() as u64 > limit {
        return Err(io::Error::other(format!("the gzip data holds more than {limit} bytes")));
    }
    Ok(text.into())
}

/// See [`decode_text`].
pub fn read_text(path: &Path) -> Result<String, TextError> {
    decode_text(&std::fs::read(path)?)
}

/// Takes UTF-8, or UTF-16 with a byte-order mark. Marks are dropped, and every line ends in `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    let not_text = |before: &str| TextError::Encoding { line: before.matches('\n').count() + 1 };
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).try_fold(
            String::new(),
            |mut text, next| {
                text.push(next.map_err(|_| not_text(&text))?);
                Ok::<_, TextError>(text)
            },
        )
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            not_text(&String::from_utf8_lossy(&bytes[..error.utf8_error().valid_up_to()]))
        })?,
    };
    if let Some((before, _)) = text.split_once('\0') {
        return Err(not_text(before));
    }
    // Joining files leaves marks in the middle, and old editors end a file with Ctrl-Z.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], ""))
}

/// The lines that are not blank, trimmed, each with its number.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim_ascii)).filter(|(_, line)| !line.trim().is_empty())
}

/// The key by which words match: lower case, NFC, and one kind of apostrophe.
pub fn fold(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    word.to_lowercase().replace(['’', '‘', 'ʼ'], "'").nfc().collect()
}

/// As much of a bad field as an error repeats.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_reads_alike_however_it_was_saved() {
        let utf16: Vec<u8> =
            "\u{feff}a 1\r\n\r\nò 2".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            "a 1\n\nò 2\n".as_bytes(),
            "\u{feff}a 1 \r\n\t\r\nò 2".as_bytes(),
            " a 1\r\rò 2\r".as_bytes(),
            &utf16,
        ] {
            let text = decode_text(bytes).unwrap();
            assert_eq!(lines(&text).collect::<Vec<_>>(), [(1, "a 1"), (3, "ò 2")]);
        }
    }

    #[test]
    fn words_fold_across_case_composition_and_apostrophes() {
        assert_eq!(fold("L’E\u{301}TÉ"), "l'été");
        assert_eq!(fold("O\u{301}\u{323}"), fold("ọ\u{301}"));
    }

    #[test]
    fn another_encoding_is_refused_by_line() {
        assert!(matches!(decode_text(b"one\ncaf\xe9\n"), Err(TextError::Encoding { line: 2 })));
    }
}
