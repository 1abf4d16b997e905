//! Ogg pages (RFC 3533) that carry Opus, Vorbis or FLAC. Chained streams play one after another.

use std::collections::VecDeque;

use symphonia::core::checksum::Crc32;
use symphonia::core::codecs::audio::well_known::CODEC_ID_VORBIS;
use symphonia::core::io::Monitor;

use super::codec::Codec;
use super::input::{Input, little_endian};
use super::opus::{self, Opus};
use super::{AudioError, Container, Read, flac};

pub(super) const SIGNATURE: &[u8] = b"OggS";
const FORMAT: &str = "Ogg";
const PAGE_HEADER: usize = 27;
const FIRST_PAGE: u8 = 2;
const LAST_PAGE: u8 = 4;
/// Only comments with pictures are longer, and what is past this is dropped unread.
const LONGEST_PACKET: usize = 1 << 20;
/// The bytes that Ogg puts before a native FLAC opening.
const FLAC_PREFIX: usize = 9;

enum Payload {
    Opus(Opus),
    /// Vorbis, while its identification header waits for the setup header.
    VorbisHeaders(Vec<u8>),
    Vorbis(Codec),
    Flac(Codec),
}

/// The logical stream that is being played.
struct Track {
    serial: u64,
    payload: Payload,
    unfinished_packet: Vec<u8>,
    packets: VecDeque<Vec<u8>>,
    decoded: u64,
    /// The granule position of the last page, once that has been read.
    end: Option<u64>,
}

impl Track {
    /// Starts on a stream's first packet, if it is of a known codec.
    fn open(serial: u64, packet: &[u8], wanted_rate: u32) -> Result<Option<Self>, AudioError> {
        let payload = if packet.starts_with(opus::SIGNATURE) {
            Payload::Opus(Opus::new(packet, wanted_rate)?)
        } else if packet.starts_with(b"\x01vorbis") {
            Payload::VorbisHeaders(packet.to_vec())
        } else if packet.starts_with(b"\x7fFLAC") {
            Payload::Flac(flac::codec(packet.get(FLAC_PREFIX..).unwrap_or_default())?)
        } else {
            return Ok(None);
        };
        Ok(Some(Self {
            serial,
            payload,
            unfinished_packet: Vec::new(),
            packets: VecDeque::new(),
            decoded: 0,
            end: None,
        }))
    }

    fn add_segments(&mut self, lengths: &[u8], mut body: &[u8]) {
        for &length in lengths {
            let segment;
            (segment, body) = body.split_at(length.into());
            if self.unfinished_packet.len() < LONGEST_PACKET {
                self.unfinished_packet.extend_from_slice(segment);
            }
            if length < u8::MAX {
                self.packets.push_back(std::mem::take(&mut self.unfinished_packet));
            }
        }
    }

    fn decode(&mut self, packet: &[u8], samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        let (shape, start, end) = match &mut self.payload {
            Payload::Opus(opus) if !packet.starts_with(b"OpusTags") => (
                opus.decode(packet, samples)?,
                opus.pre_skip(),
                self.end.map(|granule| opus.samples_at(granule)),
            ),
            Payload::VorbisHeaders(identification) if packet.starts_with(b"\x05vorbis") => {
                let setup = [identification, packet].concat();
                self.payload = Payload::Vorbis(Codec::new("Ogg Vorbis", CODEC_ID_VORBIS, &setup)?);
                return Ok(Read::Skipped);
            }
            Payload::Vorbis(codec) if !packet.is_empty() => {
                (codec.decode(packet, samples)?, 0, self.end)
            }
            Payload::Flac(codec) if packet.starts_with(&[0xff]) => {
                (codec.decode(packet, samples)?, 0, None)
            }
            _ => return Ok(Read::Skipped),
        };
        let (position, length) = (self.decoded, (samples.len() / shape.channels) as u64);
        self.decoded += length;
        let kept = end.map_or(length, |end| end.saturating_sub(position).min(length));
        samples.truncate(kept as usize * shape.channels);
        samples.drain(..start.saturating_sub(position).min(kept) as usize * shape.channels);
        Ok(Read::Samples(shape))
    }
}

pub(super) struct Ogg {
    wanted_rate: u32,
    track: Option<Track>,
    /// Whether the last page opened a stream: streams that are mixed together all open first.
    opening: bool,
}

impl Ogg {
    pub(super) fn new(wanted_rate: u32) -> Self {
        Self { wanted_rate, track: None, opening: false }
    }

    fn read_page(&mut self, page: &[u8], lengths: &[u8], body: &[u8]) -> Result<(), AudioError> {
        let mut checksum = Crc32::new(0);
        [&page[..22], &[0; 4], &page[26..]]
            .iter()
            .for_each(|part| checksum.process_buf_bytes(part));
        if u64::from(checksum.crc()) != little_endian(&page[22..26]) {
            return Err(AudioError::damaged(
                FORMAT,
                format!("page {} fails its checksum", little_endian(&page[18..22])),
            ));
        }
        let (flags, serial) = (page[5], little_endian(&page[14..18]));
        let was_opening = std::mem::replace(&mut self.opening, flags & FIRST_PAGE != 0);
        match &mut self.track {
            Some(_) if self.opening && was_opening => {}
            _ if self.opening => self.track = Track::open(serial, body, self.wanted_rate)?,
            None => {
                return Err(AudioError::unsupported(
                    FORMAT,
                    "no header of an Opus, Vorbis or FLAC stream",
                ));
            }
            Some(track) if track.serial == serial => {
                track.add_segments(lengths, body);
                track.end = (flags & LAST_PAGE != 0).then(|| little_endian(&page[6..14]));
            }
            Some(_) => {}
        }
        Ok(())
    }
}

/// The whole page at the head of the input, its segment lengths and its body.
fn next_page(input: &Input) -> Option<(&[u8], &[u8], &[u8])> {
    let body_start = PAGE_HEADER + usize::from(input.peek(PAGE_HEADER)?[PAGE_HEADER - 1]);
    let lengths = &input.peek(body_start)?[PAGE_HEADER..];
    let page = input
        .peek(body_start + lengths.iter().map(|&length| usize::from(length)).sum::<usize>())?;
    Some((page, lengths, &page[body_start..]))
}

impl Container for Ogg {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        if let Some(track) = &mut self.track
            && let Some(packet) = track.packets.pop_front()
        {
            return track.decode(&packet, samples);
        }
        if input.peek(SIGNATURE.len()).is_some_and(|head| head != SIGNATURE) {
            let is_over = self.track.as_ref().is_some_and(|track| track.end.is_some());
            return if is_over {
                Ok(Read::Finished)
            } else {
                Err(AudioError::damaged(FORMAT, "a page is missing"))
            };
        }
        let Some((page, lengths, body)) = next_page(input) else { return Ok(Read::Starved) };
        self.read_page(page, lengths, body)?;
        input.skip(page.len() as u64);
        Ok(Read::Skipped)
    }

    /// A recorder that is stopped leaves no last page, so only a part of a page counts as a cut.
    fn check_end(&mut self, input: &Input) -> Result<(), AudioError> {
        let is_over = self.track.as_ref().is_some_and(|track| track.end.is_some());
        if input.bytes().is_empty() || is_over && input.peek(SIGNATURE.len()).is_none() {
            return Ok(());
        }
        Err(AudioError::cut_off(
            FORMAT,
            format!("it ends inside a page, after {} bytes", input.received()),
        ))
    }
}
