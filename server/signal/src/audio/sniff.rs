//! Tells formats apart by their first bytes.

use super::input::Input;
use super::{
    AudioError, Container, RawFormat, aac, aiff, flac, matroska, mp3, mp4, ogg, pcm, sphere, wav,
};

pub(super) enum Sniffed {
    Container(Box<dyn Container>),
    /// An ID3 tag was passed over. The format shows after it.
    Tag,
    Undecided,
}

const SIGNATURE_BYTES: usize = 12;

/// Signatures of things that people send by mistake: offset, bytes and what to call them.
const OTHER_FORMATS: &[(usize, &[u8], &str)] = &[
    (8, b"AVI ", "an AVI file"),
    (0, b".snd", "a Sun AU file"),
    (0, b"caff", "a CAF file"),
    (0, b"#!AMR", "an AMR file"),
    (0, b"\x30\x26\xb2\x75", "a WMA or ASF file"),
    (0, b"\x89PNG", "a PNG image"),
    (0, b"\xff\xd8\xff\xe0", "a JPEG image"),
    (0, b"%PDF", "a PDF document"),
    (0, b"PK\x03\x04", "a ZIP archive"),
    (0, b"\x1f\x8b\x08\x00", "gzip data"),
    (0, b"\x1f\x8b\x08\x08", "gzip data"),
];

/// A header wins over `raw`, because clients often state a raw format and then send a whole file.
pub(super) fn sniff(
    input: &mut Input,
    raw: Option<RawFormat>,
    wanted_rate: u32,
    is_live: bool,
) -> Result<Sniffed, AudioError> {
    let Some(head) = input.peek_up_to(SIGNATURE_BYTES) else { return Ok(Sniffed::Undecided) };
    let container: Box<dyn Container> = if wav::has_signature(head) {
        Box::new(wav::Wav::default())
    } else if head.starts_with(flac::SIGNATURE) {
        Box::new(flac::Flac::default())
    } else if head.starts_with(ogg::SIGNATURE) {
        Box::new(ogg::Ogg::new(wanted_rate))
    } else if head.starts_with(sphere::SIGNATURE) {
        Box::new(sphere::Sphere::default())
    } else if mp4::has_signature(head) {
        Box::new(mp4::Mp4::new(input, wanted_rate, is_live))
    } else if head.starts_with(matroska::SIGNATURE) {
        Box::new(matroska::Matroska::new(wanted_rate))
    } else if aiff::has_signature(head) {
        Box::new(aiff::Aiff::default())
    } else if aac::is_frame_header(head) && aac::begins_stream(input) != Some(false) {
        // ADTS has no signature either, and raw samples near zero can look like one header of it.
        match aac::begins_stream(input) {
            Some(_) => Box::new(aac::Adts::default()),
            None => return Ok(Sniffed::Undecided),
        }
    } else if let Some(length) = mp3::id3_length(head) {
        input.skip(length);
        return Ok(Sniffed::Tag);
    } else if let Some(name) = other_format(head) {
        return Err(AudioError::Unrecognized { found: name.to_owned() });
    } else if let Some(raw) = raw.filter(|_| !mp3::is_frame_header(head)) {
        Box::new(pcm::Layout::from(raw))
    } else {
        // MP3 has no signature, so it takes several frames in a row to tell it from raw samples.
        let Some(window) = input.peek_up_to(mp3::SEARCH_BYTES) else {
            return Ok(Sniffed::Undecided);
        };
        match (mp3::first_frame(window), raw) {
            (Some(offset), _) => {
                input.skip(offset as u64);
                Box::new(mp3::Mp3::default())
            }
            (None, Some(raw)) => Box::new(pcm::Layout::from(raw)),
            (None, None) => return Err(describe(window)),
        }
    };
    Ok(Sniffed::Container(container))
}

fn other_format(head: &[u8]) -> Option<&'static str> {
    let matches = |offset: usize, signature| {
        head.get(offset..).is_some_and(|rest| rest.starts_with(signature))
    };
    OTHER_FORMATS
        .iter()
        .find(|&&(offset, signature, _)| matches(offset, signature))
        .map(|&(_, _, name)| name)
}

/// Names the kind of content without repeating it, since it may be somebody's audio or words.
fn describe(bytes: &[u8]) -> AudioError {
    let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let is_text =
        bytes.len() - text.len() < 4 && !text.chars().any(|c| c.is_control() && !c.is_whitespace());
    let found = match text.trim_start_matches('\u{feff}').trim_start().chars().next() {
        Some('{' | '[') if is_text => "JSON text",
        Some('<') if is_text => "HTML or XML text",
        Some(_) if is_text && text.starts_with("UklGR") => "a WAV file in base64 text",
        Some(_) if is_text && text.starts_with("--") => {
            "multipart text without its Content-Type header"
        }
        Some(_) if is_text => "plain text",
        _ => "binary data with no known header",
    };
    AudioError::Unrecognized { found: found.to_owned() }
}
