//! MP4, M4A and QuickTime files, whole or in fragments. The first audio track is played.
//!
//! The index says where each packet lies. If it comes after the packets, they are held until it has arrived.

mod boxes;

use std::iter::Peekable;

use symphonia::core::codecs::audio::well_known::{CODEC_ID_ALAC, CODEC_ID_MP3};

use super::codec::Codec;
use super::input::Input;
use super::opus::Opus;
use super::track::{LONGEST_PACKET, PacketDecoder, Track};
use super::{AudioError, Container, Read, aac, flac, opus};
use boxes::{Header, Packets, TrackBox, find};

const FORMAT: &str = "MP4";
/// The longest index, which is enough for a day of audio, and the most bytes that are held before one.
const LONGEST_INDEX: u64 = 32 << 20;
/// The largest index of one fragment, which is enough for an hour.
const LONGEST_FRAGMENT_INDEX: u64 = 4 << 20;
const MOST_HELD: u64 = 1 << 30;
/// The object types of MPEG-1 and MPEG-2 audio, which is MP3 in practice.
const MP3_OBJECT_TYPES: [u8; 2] = [0x69, 0x6b];

pub(super) fn has_signature(head: &[u8]) -> bool {
    head.get(4..8) == Some(b"ftyp")
}

fn malformed() -> AudioError {
    AudioError::damaged(FORMAT, "its index is malformed")
}

/// Opus's configuration in MP4 has the fields of its Ogg header, but in the other byte order.
fn opus_head(config: &[u8]) -> Option<Vec<u8>> {
    let mut head = [opus::SIGNATURE, config].concat();
    for field in [10..12, 12..16, 16..18] {
        head.get_mut(field)?.reverse();
    }
    Some(head)
}

fn decoder(track: &TrackBox, wanted_rate: u32) -> Result<PacketDecoder, AudioError> {
    let (codec, boxes) = track.description().ok_or_else(malformed)?;
    let config = |kind| find(boxes, kind).ok_or_else(malformed);
    let after_version = |kind| config(kind)?.get(4..).ok_or_else(malformed);
    Ok(match &codec {
        b"mp4a" => match boxes::elementary_stream(config("esds")?).ok_or_else(malformed)? {
            (kind, _) if MP3_OBJECT_TYPES.contains(&kind) => {
                PacketDecoder::Other(Codec::new(FORMAT, CODEC_ID_MP3, &[])?)
            }
            (_, config) => PacketDecoder::Other(aac::codec(config)?),
        },
        b"Opus" => PacketDecoder::Opus(Opus::new(
            &opus_head(config("dOps")?).ok_or_else(malformed)?,
            wanted_rate,
        )?),
        b"fLaC" => {
            PacketDecoder::Other(flac::codec(&[flac::SIGNATURE, after_version("dfLa")?].concat())?)
        }
        b"alac" => PacketDecoder::Other(Codec::new(FORMAT, CODEC_ID_ALAC, after_version("alac")?)?),
        other => {
            return Err(AudioError::unsupported(
                FORMAT,
                format!("the codec \"{}\"", other.escape_ascii()),
            ));
        }
    })
}

/// What the index says of the track that is played.
struct Movie {
    track: Track,
    id: u64,
    default_size: u64,
    packets: Peekable<Packets>,
}

impl Movie {
    fn parse(index: &[u8], wanted_rate: u32) -> Result<Self, AudioError> {
        let track = TrackBox::first_audio(index)
            .ok_or_else(|| AudioError::unsupported(FORMAT, "no audio track"))?;
        let id = track.id().ok_or_else(malformed)?;
        Ok(Self {
            track: Track::new(decoder(&track, wanted_rate)?, track.delay().unwrap_or(0.0)),
            id,
            default_size: boxes::default_size(index, id).unwrap_or(0),
            packets: track.packets().ok_or_else(malformed)?.peekable(),
        })
    }
}

pub(super) struct Mp4 {
    wanted_rate: u32,
    is_live: bool,
    /// The position in the stream at which the file began, which its offsets count from.
    origin: u64,
    /// The position of the next box that has not been looked at.
    next_box: u64,
    has_passed_packets: bool,
    movie: Option<Movie>,
}

impl Mp4 {
    pub(super) fn new(input: &Input, wanted_rate: u32, is_live: bool) -> Self {
        let origin = input.position();
        Self {
            wanted_rate,
            is_live,
            origin,
            next_box: origin,
            has_passed_packets: false,
            movie: None,
        }
    }

    /// Looks at the next box. Bytes are let go of only if no packet in them can be needed later.
    fn read_box(&mut self, input: &mut Input) -> Result<Read, AudioError> {
        let may_hold_packets = self.movie.is_none() && self.has_passed_packets;
        if !may_hold_packets {
            input.skip(self.next_box.saturating_sub(input.position()));
        }
        let ahead = self.next_box.checked_sub(input.position()).ok_or_else(malformed)?;
        if ahead > MOST_HELD {
            return Err(AudioError::unsupported(FORMAT, "over 1 GiB before its index"));
        }
        let bytes = input.bytes().get(ahead as usize..).unwrap_or_default();
        let Some(Header { kind, own_length, length }) = Header::parse(bytes) else {
            return Ok(Read::Starved);
        };
        if length < own_length as u64 {
            return Err(AudioError::damaged(FORMAT, "it holds something that is not a box"));
        }
        match (&kind, &mut self.movie) {
            (b"ftyp", Some(_)) => return Ok(Read::Finished),
            (b"mdat", None) if self.is_live => {
                return Err(AudioError::unsupported(
                    FORMAT,
                    "its index at the end, on a live stream,",
                ));
            }
            (b"mdat", None) => self.has_passed_packets = true,
            (b"moof", Some(_)) if length > LONGEST_FRAGMENT_INDEX => return Err(malformed()),
            (b"moov", None) if length > LONGEST_INDEX => {
                return Err(malformed());
            }
            (b"moov", None) | (b"moof", Some(_)) => {
                let Some(content) = bytes.get(own_length..length as usize) else {
                    return Ok(Read::Starved);
                };
                match &mut self.movie {
                    None => self.movie = Some(Movie::parse(content, self.wanted_rate)?),
                    Some(Movie { id, default_size, packets, .. }) => {
                        let found = boxes::fragment_packets(
                            content,
                            self.next_box - self.origin,
                            *id,
                            *default_size,
                        );
                        *packets = found.ok_or_else(malformed)?.peekable();
                    }
                }
            }
            _ => {}
        }
        self.next_box = self.next_box.saturating_add(length);
        Ok(Read::Skipped)
    }
}

impl Container for Mp4 {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        let Some(Movie { track, packets, .. }) = &mut self.movie else {
            return self.read_box(input);
        };
        let Some(&(start, size)) = packets.peek() else { return self.read_box(input) };
        let start = start.saturating_add(self.origin);
        // The header of the box that holds the packet tells where the next box begins.
        if self.next_box <= start {
            return self.read_box(input);
        }
        let gap = start.checked_sub(input.position());
        input.skip(gap.filter(|_| (1..=LONGEST_PACKET).contains(&size)).ok_or_else(malformed)?);
        let Some(packet) = input.peek(size as usize) else { return Ok(Read::Starved) };
        let read = track.decode(packet, samples);
        input.skip(size);
        packets.next();
        read
    }

    fn check_end(&mut self, input: &Input) -> Result<(), AudioError> {
        let detail = match self.movie.as_mut().map(|movie| movie.packets.peek()) {
            Some(None) => return Ok(()),
            Some(Some(_)) => "it ends before its last packet",
            None => "it ends before its index",
        };
        Err(AudioError::cut_off(FORMAT, format!("{detail}, after {} bytes", input.received())))
    }
}
