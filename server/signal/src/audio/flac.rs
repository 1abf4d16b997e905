//! Native FLAC framing (RFC 9639).

use symphonia::core::checksum::{Crc8Ccitt, Crc16Ansi};
use symphonia::core::codecs::audio::well_known::CODEC_ID_FLAC;
use symphonia::core::io::Monitor;

use super::codec::Codec;
use super::input::{Input, big_endian};
use super::{AudioError, Container, Read, check_rate};

pub(super) const SIGNATURE: &[u8] = b"fLaC";
const FORMAT: &str = "FLAC";
const BLOCK_HEADER: usize = 4;
const STREAM_INFO: usize = 34;
/// The signature and the first metadata block, which describes the stream.
pub(super) const OPENING: usize = SIGNATURE.len() + BLOCK_HEADER + STREAM_INFO;
const LONGEST_FRAME_HEADER: usize = 16;
/// The largest block of eight 32-bit channels, stored verbatim.
const LONGEST_FRAME: usize = 65_535 * 8 * 33 / 8 + 1024;
const TRAILERS: [&[u8]; 4] = [b"TAG", b"ID3", b"APETAGEX", SIGNATURE];

/// The codec for a stream that starts with `opening`.
pub(super) fn codec(opening: &[u8]) -> Result<Codec, AudioError> {
    let info = opening.get(OPENING - STREAM_INFO..OPENING);
    let info =
        info.ok_or_else(|| AudioError::damaged(FORMAT, "its stream information is too short"))?;
    check_rate((big_endian(&info[10..13]) >> 4) as u32)?;
    Codec::new(FORMAT, CODEC_ID_FLAC, info)
}

#[derive(Default)]
pub(super) struct Flac {
    codec: Option<Codec>,
    in_frames: bool,
    decoded_samples: u64,
    /// How much of the current frame has been searched for its end, and the checksum of that part.
    searched: usize,
    checksum: u16,
}

fn is_frame_header(bytes: &[u8]) -> bool {
    let &[0xff, 0xf8 | 0xf9, codes, _, number, ..] = bytes else { return false };
    let block_size_bytes = match codes >> 4 {
        6 => 1,
        7 => 2,
        _ => 0,
    };
    let rate_bytes = match codes & 0x0f {
        12 => 1,
        13 | 14 => 2,
        _ => 0,
    };
    let length = 4 + number.leading_ones().max(1) as usize + block_size_bytes + rate_bytes + 1;
    bytes.get(..length).is_some_and(|header| {
        let mut checksum = Crc8Ccitt::new(0);
        checksum.process_buf_bytes(header);
        checksum.crc() == 0
    })
}

fn is_trailer(bytes: &[u8]) -> bool {
    TRAILERS.iter().any(|trailer| bytes.starts_with(trailer))
}

impl Flac {
    fn bad_checksum(&self) -> AudioError {
        AudioError::damaged(
            FORMAT,
            format!("the frame at sample {} fails its checksum", self.decoded_samples),
        )
    }

    fn read_metadata(&mut self, input: &mut Input) -> Result<Read, AudioError> {
        if self.codec.is_none() {
            let Some(opening) = input.peek(OPENING) else { return Ok(Read::Starved) };
            self.codec = Some(codec(opening)?);
            input.skip(SIGNATURE.len() as u64);
        }
        let Some(header) = input.peek(BLOCK_HEADER) else { return Ok(Read::Starved) };
        self.in_frames = header[0] & 0x80 != 0;
        input.skip(BLOCK_HEADER as u64 + big_endian(&header[1..]));
        Ok(Read::Skipped)
    }

    /// A frame does not state its length. It ends where its checksum holds and something else begins.
    fn find_frame_end(&mut self, input: &Input) -> Option<usize> {
        let bytes = input.bytes();
        let decidable = if input.ended() {
            bytes.len()
        } else {
            bytes.len().saturating_sub(LONGEST_FRAME_HEADER)
        };
        let mut checksum = Crc16Ansi::new(self.checksum);
        for end in self.searched + 1..=decidable.min(LONGEST_FRAME) {
            checksum.process_byte(bytes[end - 1]);
            (self.searched, self.checksum) = (end, checksum.crc());
            let rest = &bytes[end..];
            if self.checksum == 0 && (rest.is_empty() || is_frame_header(rest) || is_trailer(rest))
            {
                self.searched = 0;
                return Some(end);
            }
        }
        None
    }
}

impl Container for Flac {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        if !self.in_frames {
            return self.read_metadata(input);
        }
        if input.peek_up_to(LONGEST_FRAME_HEADER).is_some_and(is_trailer) {
            return Ok(Read::Finished);
        }
        match (self.find_frame_end(input), &mut self.codec) {
            (Some(end), Some(codec)) => {
                let shape = codec.decode(&input.bytes()[..end], samples)?;
                self.decoded_samples += (samples.len() / shape.channels) as u64;
                input.skip(end as u64);
                Ok(Read::Samples(shape))
            }
            _ if self.searched == LONGEST_FRAME => Err(self.bad_checksum()),
            _ => Ok(Read::Starved),
        }
    }

    /// The length that the header states is not checked, because a tool that copies some of the frames keeps the old one.
    fn check_end(&mut self, input: &Input) -> Result<(), AudioError> {
        let rest = input.bytes();
        if !self.in_frames || input.position() > input.received() {
            Err(AudioError::cut_off(FORMAT, "it ends inside its header"))
        } else if (1..rest.len()).filter(|&at| is_frame_header(&rest[at..])).nth(1).is_some() {
            Err(self.bad_checksum())
        } else if !rest.is_empty() {
            Err(AudioError::cut_off(FORMAT, "it ends inside a frame"))
        } else {
            Ok(())
        }
    }
}
