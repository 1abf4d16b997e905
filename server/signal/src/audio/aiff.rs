//! AIFF, and AIFF-C with samples that are not compressed or are G.711.

use super::input::{Input, big_endian};
use super::pcm::{Layout, Sample};
use super::{AudioError, Container, Read};

const FORMAT: &str = "AIFF";
const FILE_HEADER: usize = 12;
const CHUNK_HEADER: usize = 8;
/// The fields of the common chunk, without and with AIFF-C's type of compression.
const COMMON_FIELDS: (usize, usize) = (18, 22);
/// The offset and the block size, which precede the samples in their chunk.
const SOUND_FIELDS: usize = 8;

pub(super) fn has_signature(head: &[u8]) -> bool {
    head.starts_with(b"FORM") && matches!(head.get(8..FILE_HEADER), Some(b"AIFF" | b"AIFC"))
}

#[derive(Default)]
pub(super) struct Aiff {
    /// None until the file's header has been read.
    is_compressed_form: Option<bool>,
    layout: Option<Layout>,
    /// The bytes of samples that are yet to be read, once they have begun.
    remaining: Option<u64>,
}

/// The sample rate is an 80-bit float.
fn rate(bytes: &[u8]) -> u32 {
    let (exponent, mantissa) = (big_endian(&bytes[..2]) as i32 - 16_383, big_endian(&bytes[2..10]));
    (mantissa as f64 * 2f64.powi(exponent - 63)).round() as u32
}

fn parse_common(fields: &[u8]) -> Result<Layout, AudioError> {
    let size = big_endian(&fields[6..8]).div_ceil(8) as usize;
    let compression = fields[COMMON_FIELDS.0..].to_ascii_lowercase();
    let sample = match (&compression[..], size) {
        (b"" | b"none" | b"twos" | b"sowt" | b"in24" | b"in32", 1..=4) => Sample::Signed(size),
        (b"raw ", 1) => Sample::Unsigned8,
        (b"fl32", _) => Sample::Float32,
        (b"fl64", _) => Sample::Float64,
        (b"ulaw", _) => Sample::MuLaw,
        (b"alaw", _) => Sample::ALaw,
        (other, _) => {
            let feature = format!("{size}-byte samples coded as \"{}\"", other.escape_ascii());
            return Err(AudioError::unsupported(FORMAT, feature));
        }
    };
    Layout::new(sample, compression != b"sowt", big_endian(&fields[..2]), rate(&fields[8..18]))
}

impl Container for Aiff {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        if let Some((layout, remaining)) = self.layout.zip(self.remaining.as_mut()) {
            let is_over = *remaining < layout.frame_size();
            return Ok(if is_over {
                Read::Finished
            } else {
                layout.read_within(remaining, input, samples)
            });
        }
        let Some(header) = input.peek(CHUNK_HEADER + SOUND_FIELDS) else {
            return Ok(Read::Starved);
        };
        let Some(is_compressed_form) = self.is_compressed_form else {
            self.is_compressed_form = Some(&header[8..FILE_HEADER] == b"AIFC");
            input.skip(FILE_HEADER as u64);
            return Ok(Read::Skipped);
        };
        let size = big_endian(&header[4..CHUNK_HEADER]);
        let mut passed = size + size % 2;
        if header.starts_with(b"COMM") {
            let length = if is_compressed_form { COMMON_FIELDS.1 } else { COMMON_FIELDS.0 };
            let Some(chunk) = input.peek(CHUNK_HEADER + length) else { return Ok(Read::Starved) };
            self.layout = Some(parse_common(&chunk[CHUNK_HEADER..])?);
        } else if header.starts_with(b"SSND") {
            if self.layout.is_none() {
                return Err(AudioError::unsupported(
                    FORMAT,
                    "its samples before their description",
                ));
            }
            passed = SOUND_FIELDS as u64 + big_endian(&header[CHUNK_HEADER..][..4]);
            // A writer that cannot seek leaves the size at 0.
            self.remaining = Some(size.checked_sub(passed).unwrap_or(u64::MAX));
        }
        input.skip(CHUNK_HEADER as u64 + passed);
        Ok(Read::Skipped)
    }

    fn check_end(&mut self, _: &Input) -> Result<(), AudioError> {
        self.remaining
            .map(drop)
            .ok_or_else(|| AudioError::cut_off(FORMAT, "it ends inside its header"))
    }
}
