//! The codecs that `symphonia` provides, fed one packet at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};

use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::{
    AudioCodecId, AudioCodecParameters, AudioDecoder, AudioDecoderOptions,
};
use symphonia::core::packet::PacketRef;
use symphonia::core::units::{Duration, Timestamp};

use super::pcm::from_unit_scale;
use super::{AudioError, Shape};

/// Runs a codec on untrusted bytes. A panic inside it means only that the audio is damaged.
pub(super) fn guarded<T, E: ToString>(
    format: &'static str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T, AudioError> {
    match catch_unwind(AssertUnwindSafe(decode)) {
        Ok(result) => result.map_err(|error| AudioError::damaged(format, error)),
        Err(_) => Err(AudioError::damaged(format, "a packet cannot be decoded")),
    }
}

pub(super) struct Codec {
    format: &'static str,
    decoder: Box<dyn AudioDecoder>,
    /// Zero unless the packets do not state their own length.
    block_frames: u64,
    interleaved: Vec<f32>,
}

impl Codec {
    pub(super) fn new(
        format: &'static str,
        id: AudioCodecId,
        setup: &[u8],
    ) -> Result<Self, AudioError> {
        Self::open(
            format,
            AudioCodecParameters::new().for_codec(id).with_extra_data(setup.into()),
            0,
        )
    }

    /// For a codec whose packets are blocks of so many `frames`, and do not describe themselves.
    pub(super) fn for_blocks(
        format: &'static str,
        id: AudioCodecId,
        shape: Shape,
        frames: usize,
    ) -> Result<Self, AudioError> {
        let mut parameters = AudioCodecParameters::new();
        parameters
            .for_codec(id)
            .with_sample_rate(shape.rate)
            .with_channels(Channels::Discrete(shape.channels as u16));
        parameters.with_frames_per_block(frames as u64).with_max_frames_per_packet(frames as u64);
        Self::open(format, &parameters, frames as u64)
    }

    fn open(
        format: &'static str,
        parameters: &AudioCodecParameters,
        block_frames: u64,
    ) -> Result<Self, AudioError> {
        let codecs = symphonia::default::get_codecs();
        let decoder = guarded(format, || {
            codecs.make_audio_decoder(parameters, &AudioDecoderOptions::default())
        })?;
        Ok(Self { format, decoder, block_frames, interleaved: Vec::new() })
    }

    /// Appends the packet's interleaved samples.
    pub(super) fn decode(
        &mut self,
        packet: &[u8],
        samples: &mut Vec<f32>,
    ) -> Result<Shape, AudioError> {
        let packet = PacketRef::new(0, Timestamp::ZERO, Duration::new(self.block_frames), packet);
        guarded(self.format, || {
            self.decoder.decode_ref(&packet).map(|audio| {
                audio.copy_to_vec_interleaved(&mut self.interleaved);
                samples.extend(self.interleaved.iter().copied().map(from_unit_scale));
                Shape {
                    rate: audio.spec().rate(),
                    channels: audio.spec().channels().count().max(1),
                }
            })
        })
    }
}
