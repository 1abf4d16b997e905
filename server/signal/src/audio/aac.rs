//! AAC: its configuration, which MP4 and Matroska carry too, and the ADTS stream (ISO/IEC 14496-3).

use symphonia::core::codecs::audio::well_known::CODEC_ID_AAC;

use super::codec::Codec;
use super::input::{Input, big_endian};
use super::{AudioError, Container, Read, mp3};

const FORMAT: &str = "AAC";
const HEADER: usize = 7;
/// A channel takes at most 768 bytes of a frame, and there are at most eight.
const LONGEST_FRAME: usize = 8 * 768 + 9;
const LOW_COMPLEXITY: u8 = 2;
/// These object types add a high band, or that and stereo, to a core of low complexity.
const HIGH_EFFICIENCY: [u8; 2] = [5, 29];

/// The decoder for an `AudioSpecificConfig`. Of HE-AAC only the core is decoded, which holds the band of speech.
pub(super) fn codec(config: &[u8]) -> Result<Codec, AudioError> {
    let &[first, second, ..] = config else {
        return Err(AudioError::damaged(FORMAT, "its configuration is missing"));
    };
    let (object_type, channels) = (first >> 3, second >> 3 & 15);
    if object_type != LOW_COMPLEXITY && !HIGH_EFFICIENCY.contains(&object_type) {
        return Err(AudioError::unsupported(FORMAT, format!("object type {object_type}")));
    }
    if !(1..=2).contains(&channels) {
        return Err(AudioError::unsupported(FORMAT, "more than two channels"));
    }
    Codec::new(FORMAT, CODEC_ID_AAC, &[LOW_COMPLEXITY << 3 | first & 7, second & 0xf8])
}

struct Header {
    config: [u8; 2],
    /// The bytes of the header with any checksum, and of the whole frame.
    own_length: usize,
    length: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let bits = big_endian(bytes.get(..HEADER)?);
        let field =
            |first: u32, width: u32| (bits >> (56 - first - width) & ((1 << width) - 1)) as u16;
        let (object_type, rate_index, channels) = (field(16, 2) + 1, field(18, 4), field(23, 3));
        let (own_length, length) =
            (HEADER + if field(15, 1) == 0 { 2 } else { 0 }, field(30, 13).into());
        let is_valid = field(0, 12) == 0xfff
            && field(13, 2) == 0
            && rate_index < 13
            && (own_length + 1..=LONGEST_FRAME).contains(&length);
        let config = (object_type << 11 | rate_index << 7 | channels << 3).to_be_bytes();
        is_valid.then_some(Self { config, own_length, length })
    }
}

pub(super) fn is_frame_header(bytes: &[u8]) -> bool {
    Header::parse(bytes).is_some()
}

/// Whether these bytes begin with three like frames, or hold nothing but fewer. None if more bytes must be seen.
pub(super) fn begins_stream(input: &Input) -> Option<bool> {
    let (mut at, mut config) = (0, None);
    for _ in 0..3 {
        let bytes = input.peek_up_to(at + HEADER)?;
        match bytes.get(at..).and_then(Header::parse) {
            Some(header) if *config.get_or_insert(header.config) == header.config => {
                at += header.length
            }
            _ => return Some(at > 0 && at == bytes.len()),
        }
    }
    Some(true)
}

#[derive(Default)]
pub(super) struct Adts {
    /// The decoder, and the configuration that it was made for.
    codec: Option<(Codec, [u8; 2])>,
}

impl Container for Adts {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        let Some(head) = input.peek_up_to(mp3::ID3_HEADER).filter(|it| it.len() >= HEADER) else {
            return Ok(Read::Starved);
        };
        if let Some(length) = mp3::id3_length(head) {
            input.skip(length);
            return Ok(Read::Skipped);
        }
        let Some(header) = Header::parse(head) else {
            let is_tag = head.starts_with(b"TAG") || head.starts_with(b"APETAG");
            return if is_tag {
                Ok(Read::Finished)
            } else {
                Err(AudioError::damaged(FORMAT, "a frame is missing"))
            };
        };
        let Some(frame) = input.peek(header.length) else { return Ok(Read::Starved) };
        let (codec, _) = match &mut self.codec {
            Some(known) if known.1 == header.config => known,
            other => other.insert((codec(&header.config)?, header.config)),
        };
        let shape = codec.decode(&frame[header.own_length..], samples)?;
        input.skip(header.length as u64);
        Ok(Read::Samples(shape))
    }

    /// The stream states no length, so as with MP3 a part of a frame at the end is dropped.
    fn check_end(&mut self, _: &Input) -> Result<(), AudioError> {
        Ok(())
    }
}
