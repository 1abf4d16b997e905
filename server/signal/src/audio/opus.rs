//! Opus packets as Ogg carries them (RFC 7845).

use opus_rs::OpusDecoder;
use opus_rs::multistream::{ChannelMappingTable, MultistreamDecoder};

use super::AudioError;
use super::codec::{guarded, mix_down};
use super::input::little_endian;

pub(super) const SIGNATURE: &[u8] = b"OpusHead";
const FORMAT: &str = "Ogg Opus";
const HEADER: usize = 19;
/// Positions in an Opus stream count at this rate, whatever rate it is decoded at.
const CLOCK_RATE: u32 = 48_000;
const LONGEST_PACKET_MS: usize = 120;

enum Streams {
    /// One mono or stereo stream, which the codec mixes down itself.
    Single(Box<OpusDecoder>),
    Several(MultistreamDecoder, usize),
}

pub(super) struct Opus {
    streams: Streams,
    rate: u32,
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
            Streams::Single(Box::new(guarded(FORMAT, || OpusDecoder::new(rate as i32, 1))?))
        } else {
            let table = ChannelMappingTable::parse(family, channels, table).ok_or_else(damaged)?;
            let decoded_channels = u16::from(table.stream_count) + u16::from(table.coupled_count);
            let is_valid =
                |&channel: &u8| channel == u8::MAX || u16::from(channel) < decoded_channels;
            if channels == 0 || table.stream_count == 0 || !table.mapping.iter().all(is_valid) {
                return Err(damaged());
            }
            Streams::Several(
                guarded(FORMAT, || MultistreamDecoder::new(rate as i32, table))?,
                channels.into(),
            )
        };
        let decibels = f32::from(little_endian(&fixed[16..18]) as i16) / 256.0;
        let gain = 10f32.powf(decibels / 20.0);
        Ok(Self {
            streams,
            rate,
            gain,
            pre_skip: little_endian(&fixed[10..12]),
            interleaved: Vec::new(),
        })
    }

    /// The decoded samples that precede the audio proper.
    pub(super) fn pre_skip(&self) -> u64 {
        self.samples_at(self.pre_skip)
    }

    /// The number of samples decoded up to a granule position.
    pub(super) fn samples_at(&self, granule: u64) -> u64 {
        granule / u64::from(CLOCK_RATE / self.rate)
    }

    /// Appends the packet's samples and returns their rate.
    pub(super) fn decode(&mut self, packet: &[u8], mono: &mut Vec<f32>) -> Result<u32, AudioError> {
        if packet.is_empty() {
            return Ok(self.rate);
        }
        let capacity = self.rate as usize * LONGEST_PACKET_MS / 1000;
        let channels = if let Streams::Several(_, channels) = self.streams { channels } else { 1 };
        self.interleaved.resize(capacity * channels, 0.0);
        let frames = guarded(FORMAT, || match &mut self.streams {
            Streams::Single(decoder) => decoder.decode(packet, capacity, &mut self.interleaved),
            Streams::Several(decoder, _) => decoder.decode(packet, capacity, &mut self.interleaved),
        })?;
        let decoded = &mut self.interleaved[..frames.min(capacity) * channels];
        decoded.iter_mut().for_each(|sample| *sample *= self.gain);
        mix_down(decoded, channels, mono);
        Ok(self.rate)
    }
}
