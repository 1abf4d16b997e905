//! The decoder of one audio track of an MP4 or Matroska file.

use super::codec::Codec;
use super::opus::Opus;
use super::pcm::Layout;
use super::{AudioError, Read};

/// No packet of audio is longer, so a container that states more is damaged.
pub(super) const LONGEST_PACKET: u64 = 4 << 20;

/// No encoder adds more seconds than this at the start. Dropped samples count towards no limit, so it bounds the work.
const LONGEST_DELAY: f64 = 10.0;

pub(super) enum PacketDecoder {
    Opus(Opus),
    Other(Codec),
    Pcm(Layout),
}

pub(super) struct Track {
    decoder: PacketDecoder,
    /// The seconds at the start that the encoder added, and that are yet to be dropped.
    delay: f64,
}

impl Track {
    /// Opus states its own delay, which takes the place of the container's.
    pub(super) fn new(decoder: PacketDecoder, delay: f64) -> Self {
        let delay = if let PacketDecoder::Opus(opus) = &decoder { opus.delay() } else { delay };
        Self { decoder, delay: delay.min(LONGEST_DELAY) }
    }

    pub(super) fn decode(
        &mut self,
        packet: &[u8],
        samples: &mut Vec<f32>,
    ) -> Result<Read, AudioError> {
        let shape = match &mut self.decoder {
            PacketDecoder::Opus(opus) => opus.decode(packet, samples)?,
            PacketDecoder::Other(codec) => codec.decode(packet, samples)?,
            PacketDecoder::Pcm(layout) => layout.decode(packet, samples),
        };
        let rate = f64::from(shape.rate);
        let frames = ((self.delay * rate).round() as usize).min(samples.len() / shape.channels);
        samples.drain(..frames * shape.channels);
        self.delay -= frames as f64 / rate;
        Ok(Read::Samples(shape))
    }
}
