//! Matroska and WebM (RFC 9559). The first audio track with a known codec is played.
//!
//! The elements are read as one flat sequence: a parent that matters is entered without regard to its length. So it makes
//! no difference that a live recorder, such as a browser's, leaves those lengths unknown.

use std::collections::VecDeque;

use symphonia::core::codecs::audio::well_known::{CODEC_ID_MP3, CODEC_ID_VORBIS};

use super::codec::Codec;
use super::input::{Input, big_endian};
use super::opus::Opus;
use super::pcm::{Layout, Sample};
use super::track::{LONGEST_PACKET, PacketDecoder, Track};
use super::{AudioError, Container, Read, aac, flac};

pub(super) const SIGNATURE: &[u8] = b"\x1a\x45\xdf\xa3";
const FORMAT: &str = "Matroska or WebM";

const FILE_HEADER: u64 = 0x1a45_dfa3;
/// Segment, Tracks, Audio, Cluster and BlockGroup.
const PARENTS: [u64; 5] = [0x1853_8067, 0x1654_ae6b, 0xe1, 0x1f43_b675, 0xa0];
const TRACK_ENTRY: u64 = 0xae;
const TRACK_NUMBER: u64 = 0xd7;
const CODEC_ID: u64 = 0x86;
const CODEC_PRIVATE: u64 = 0x63a2;
const CODEC_DELAY: u64 = 0x56aa;
const SAMPLE_RATE: u64 = 0xb5;
const CHANNELS: u64 = 0x9f;
const BIT_DEPTH: u64 = 0x6264;
const TRACK_FIELDS: [u64; 7] =
    [TRACK_NUMBER, CODEC_ID, CODEC_PRIVATE, CODEC_DELAY, SAMPLE_RATE, CHANNELS, BIT_DEPTH];
/// SimpleBlock and Block.
const BLOCKS: [u64; 2] = [0xa3, 0xa1];
/// A block begins with its track's number, then two bytes of time and one of flags.
const TIME_AND_FLAGS: usize = 3;

fn damaged(detail: &str) -> AudioError {
    AudioError::damaged(FORMAT, detail)
}

/// An integer whose leading zeros give its length: its bytes, and its value without that marker. None if it is cut off.
fn integer(bytes: &[u8]) -> Option<(&[u8], u64)> {
    let own = bytes.get(..(bytes.first()?.leading_zeros() as usize + 1).min(8))?;
    Some((own, big_endian(own) & ((1 << (7 * own.len())) - 1)))
}

/// Cuts packets that are laced together: `kind` is 1 for Xiph's lengths, 2 for equal ones and 3 for differences.
fn unlace(kind: u8, mut bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let earlier = usize::from(*bytes.split_off_first()?);
    let mut lengths = Vec::<usize>::new();
    for _ in 0..earlier {
        lengths.push(match kind {
            1 => {
                let last = bytes.iter().position(|&byte| byte < u8::MAX)?;
                bytes.split_off(..=last)?.iter().map(|&byte| usize::from(byte)).sum()
            }
            2 => bytes.len() / (earlier + 1),
            _ => {
                let (own, value) = integer(bytes)?;
                bytes = &bytes[own.len()..];
                let bias = (1 << (7 * own.len() - 1)) - 1;
                lengths
                    .last()
                    .map_or(Some(value), |&last| (value + last as u64).checked_sub(bias))?
                    .min(LONGEST_PACKET) as usize
            }
        });
    }
    let mut packets: Vec<_> =
        lengths.into_iter().map(|length| bytes.split_off(..length)).collect::<Option<_>>()?;
    packets.push(bytes);
    Some(packets)
}

/// The fields of a track's description that have been read.
#[derive(Default)]
struct TrackEntry(std::collections::HashMap<u64, Vec<u8>>);

impl TrackEntry {
    fn bytes(&self, id: u64) -> &[u8] {
        self.0.get(&id).map_or(&[], Vec::as_slice)
    }

    fn number(&self, id: u64) -> u64 {
        big_endian(self.bytes(id))
    }

    fn pcm(&self, is_float: bool) -> Result<Layout, AudioError> {
        let sample = match (is_float, self.number(BIT_DEPTH)) {
            (false, bits @ (16 | 24 | 32)) => Sample::Signed(bits as usize / 8),
            (true, 32) => Sample::Float32,
            (_, bits) => {
                return Err(AudioError::unsupported(FORMAT, format!("{bits}-bit samples")));
            }
        };
        let rate = match self.bytes(SAMPLE_RATE).len() {
            4 => f32::from_bits(self.number(SAMPLE_RATE) as u32).into(),
            _ => f64::from_bits(self.number(SAMPLE_RATE)),
        };
        Layout::new(sample, false, self.number(CHANNELS).max(1), rate as u32)
    }

    /// None if it is not audio, or its codec is not known.
    fn open(&self, wanted_rate: u32) -> Result<Option<Track>, AudioError> {
        let private = self.bytes(CODEC_PRIVATE);
        let decoder = match self.bytes(CODEC_ID).split(|&byte| byte == 0).next().unwrap_or_default()
        {
            b"A_OPUS" => PacketDecoder::Opus(Opus::new(private, wanted_rate)?),
            b"A_AAC" => PacketDecoder::Other(aac::codec(private)?),
            b"A_FLAC" => PacketDecoder::Other(flac::codec(private)?),
            b"A_MPEG/L3" => PacketDecoder::Other(Codec::new(FORMAT, CODEC_ID_MP3, &[])?),
            b"A_VORBIS" => match unlace(1, private).as_deref() {
                Some(&[identification, _, setup]) => PacketDecoder::Other(Codec::new(
                    FORMAT,
                    CODEC_ID_VORBIS,
                    &[identification, setup].concat(),
                )?),
                _ => return Err(damaged("its Vorbis headers are malformed")),
            },
            b"A_PCM/INT/LIT" => PacketDecoder::Pcm(self.pcm(false)?),
            b"A_PCM/FLOAT/IEEE" => PacketDecoder::Pcm(self.pcm(true)?),
            _ => return Ok(None),
        };
        Ok(Some(Track::new(decoder, self.number(CODEC_DELAY) as f64 / 1e9)))
    }
}

pub(super) struct Matroska {
    wanted_rate: u32,
    entry: TrackEntry,
    /// The track that is played, and its number.
    track: Option<(Track, u64)>,
    packets: VecDeque<Vec<u8>>,
}

impl Matroska {
    pub(super) fn new(wanted_rate: u32) -> Self {
        Self { wanted_rate, entry: TrackEntry::default(), track: None, packets: VecDeque::new() }
    }

    /// Plays the track whose description has just ended, unless an earlier one is played.
    fn end_entry(&mut self) -> Result<(), AudioError> {
        let entry = std::mem::take(&mut self.entry);
        if self.track.is_none() {
            self.track =
                entry.open(self.wanted_rate)?.map(|track| (track, entry.number(TRACK_NUMBER)));
        }
        Ok(())
    }

    fn queue_packets(&mut self, block: &[u8]) -> Option<()> {
        let (flags, data) =
            block.get(integer(block)?.0.len()..)?.split_at_checked(TIME_AND_FLAGS)?;
        let packets = match flags[2] >> 1 & 3 {
            0 => vec![data],
            lacing => unlace(lacing, data)?,
        };
        self.packets.extend(packets.into_iter().map(<[u8]>::to_vec));
        Some(())
    }
}

impl Container for Matroska {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        if let Some(((track, _), packet)) = self.track.as_mut().zip(self.packets.pop_front()) {
            return track.decode(&packet, samples);
        }
        let Some((id, _)) = integer(input.bytes()) else { return Ok(Read::Starved) };
        let Some((length, size)) = integer(&input.bytes()[id.len()..]) else {
            return Ok(Read::Starved);
        };
        if id.len() > 4 || length[0] == 0 {
            return Err(damaged("it holds something that is not an element"));
        }
        let (header, id) = (id.len() + length.len(), big_endian(id));
        if id == FILE_HEADER && self.track.is_some() {
            return Ok(Read::Finished);
        }
        if id == TRACK_ENTRY || BLOCKS.contains(&id) {
            self.end_entry()?;
        }
        if id == TRACK_ENTRY || PARENTS.contains(&id) {
            input.skip(header as u64);
            return Ok(Read::Skipped);
        }
        let mut is_wanted = TRACK_FIELDS.contains(&id);
        if BLOCKS.contains(&id) {
            let no_track = || {
                AudioError::unsupported(FORMAT, "no track of Opus, Vorbis, AAC, MP3, FLAC or PCM")
            };
            let played = self.track.as_ref().ok_or_else(no_track)?.1;
            let Some((_, number)) = integer(&input.bytes()[header..]) else {
                return Ok(Read::Starved);
            };
            is_wanted = number == played;
        }
        if is_wanted {
            if size > LONGEST_PACKET {
                return Err(damaged("an element is too long"));
            }
            let Some(element) = input.peek(header + size as usize) else {
                return Ok(Read::Starved);
            };
            match BLOCKS.contains(&id) {
                true => self
                    .queue_packets(&element[header..])
                    .ok_or_else(|| damaged("a block is malformed"))?,
                false => drop(self.entry.0.insert(id, element[header..].to_vec())),
            }
        }
        input.skip(header as u64 + size);
        Ok(Read::Skipped)
    }

    /// A recorder that is stopped ends no parent, so only a part of an element counts as a cut.
    fn check_end(&mut self, input: &Input) -> Result<(), AudioError> {
        match input.bytes().is_empty() && self.track.is_some() {
            true => Ok(()),
            false => Err(AudioError::cut_off(
                FORMAT,
                format!("it ends inside an element, after {} bytes", input.received()),
            )),
        }
    }
}
