//! The one place where a text file is read, however its editor saved it.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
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
    let is_punctuation = |c| ".,;:!?¡¿\"“”„«»()…—–、。，！？".contains(c);
    let word = word.trim_end_matches(is_punctuation);
    // The point of a decimal such as ".5" is part of the word.
    let is_decimal =
        word.strip_prefix('.').is_some_and(|it| it.starts_with(|c: char| c.is_ascii_digit()));
    if is_decimal { word } else { word.trim_start_matches(is_punctuation) }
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
    decode(bytes, UTF_8)
}

/// The same for a file whose first line may name another encoding, as the header of a grammar does.
pub fn decode_declared(bytes: &[u8]) -> Result<String, TextError> {
    let header = bytes.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let header = String::from_utf8_lossy(&header[..header.len().min(100)]).replace('_', "-");
    let names = header.split(|sign: char| !sign.is_ascii_alphanumeric() && sign != '-');
    let mut labels = names.flat_map(|name| [name.to_owned(), format!("iso-{name}")]);
    // A header outlives its encoding when the text is pasted into a request or saved again as UTF-8.
    let declared = labels.find_map(|label| Encoding::for_label(label.as_bytes()));
    decode(
        bytes,
        declared
            .filter(|_| str::from_utf8(bytes).is_err())
            .map_or(UTF_8, Encoding::output_encoding),
    )
}

fn decode(bytes: &[u8], encoding: &'static Encoding) -> Result<String, TextError> {
    let not_text = |before: &str| TextError::Encoding { line: before.matches('\n').count() + 1 };
    let (text, _, is_malformed) = encoding.decode(bytes);
    if is_malformed {
        return Err(not_text(text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default()));
    }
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
    fn a_header_may_name_the_encoding() {
        for name in ["windows-1252", "ISO-8859-1", "Cp1252", "ISO8859_1", "8859_1"] {
            let header = format!("#JSGF V1.0 {name};\n");
            for body in [&b"that\x92s caf\xe9"[..], "that’s café".as_bytes()] {
                let text = decode_declared(&[header.as_bytes(), body].concat()).unwrap();
                assert_eq!(text, format!("{header}that’s café"));
            }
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
