//! Opus packets, and the header that describes them (RFC 7845).

use opus_rs::OpusDecoder;
use opus_rs::multistream::{ChannelMappingTable, MultistreamDecoder};

use super::codec::guarded;
use super::input::little_endian;
use super::pcm::from_unit_scale;
use super::{AudioError, Shape};

pub(super) const SIGNATURE: &[u8] = b"OpusHead";
const FORMAT: &str = "Opus";
const HEADER: usize = 19;
/// Positions in an Opus stream count at this rate, whatever rate it is decoded at.
const CLOCK_RATE: u32 = 48_000;
const LONGEST_PACKET_MS: usize = 120;

enum Streams {
    /// One mono or stereo stream.
    Single(Box<OpusDecoder>),
    Several(MultistreamDecoder),
}

pub(super) struct Opus {
    streams: Streams,
    shape: Shape,
    gain: f32,
    pre_skip: u64,
    interleaved: Vec<f32>,
}

impl Opus {
    pub(super) fn new(head: &[u8], wanted_rate: u32) -> Result<Self, AudioError> {
        let damaged = || AudioError::damaged(FORMAT, "its header is malformed");
        let (fixed, table) = head.split_at_checked(HEADER).ok_or_else(damaged)?;
        let (channels, family) = (fixed[9], fixed[18]);
        // At 16 kHz the codec skips the upper bands. At 8 kHz its output differs from libopus's.
        let rate = if wanted_rate <= 16_000 { 16_000 } else { CLOCK_RATE };
        let streams = if family == 0 {
            Streams::Single(Box::new(guarded(FORMAT, || {
                OpusDecoder::new(rate as i32, channels.into())
            })?))
        } else {
            let table = ChannelMappingTable::parse(family, channels, table).ok_or_else(damaged)?;
            let decoded_channels = u16::from(table.stream_count) + u16::from(table.coupled_count);
            let is_valid =
                |&channel: &u8| channel == u8::MAX || u16::from(channel) < decoded_channels;
            if channels == 0 || table.stream_count == 0 || !table.mapping.iter().all(is_valid) {
                return Err(damaged());
            }
            Streams::Several(guarded(FORMAT, || MultistreamDecoder::new(rate as i32, table))?)
        };
        let decibels = f32::from(little_endian(&fixed[16..18]) as i16) / 256.0;
        let gain = 10f32.powf(decibels / 20.0);
        Ok(Self {
            streams,
            shape: Shape { rate, channels: usize::from(channels).max(1) },
            gain,
            pre_skip: little_endian(&fixed[10..12]),
            interleaved: Vec::new(),
        })
    }

    /// The decoded samples that precede the audio proper.
    pub(super) fn pre_skip(&self) -> u64 {
        self.samples_at(self.pre_skip)
    }

    /// The same in seconds.
    pub(super) fn delay(&self) -> f64 {
        self.pre_skip as f64 / f64::from(CLOCK_RATE)
    }

    /// The number of samples decoded up to a granule position.
    pub(super) fn samples_at(&self, granule: u64) -> u64 {
        granule / u64::from(CLOCK_RATE / self.shape.rate)
    }

    /// Appends the packet's interleaved samples.
    pub(super) fn decode(
        &mut self,
        packet: &[u8],
        samples: &mut Vec<f32>,
    ) -> Result<Shape, AudioError> {
        if packet.is_empty() {
            return Ok(self.shape);
        }
        let capacity = self.shape.rate as usize * LONGEST_PACKET_MS / 1000;
        let channels = self.shape.channels;
        self.interleaved.resize(capacity * channels, 0.0);
        let frames = guarded(FORMAT, || match &mut self.streams {
            Streams::Single(decoder) => decoder.decode(packet, capacity, &mut self.interleaved),
            Streams::Several(decoder) => decoder.decode(packet, capacity, &mut self.interleaved),
        })?;
        let decoded = &self.interleaved[..frames.min(capacity) * channels];
        samples.extend(decoded.iter().map(|sample| from_unit_scale(self.gain * sample)));
        Ok(self.shape)
    }
}
