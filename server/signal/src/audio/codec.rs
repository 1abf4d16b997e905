//! The codecs that `symphonia` provides, fed one packet at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};

use symphonia::core::codecs::audio::{
    AudioCodecId, AudioCodecParameters, AudioDecoder, AudioDecoderOptions,
};
use symphonia::core::packet::PacketRef;
use symphonia::core::units::{Duration, Timestamp};

use super::AudioError;
use super::pcm::from_unit_scale;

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

/// Appends the mean of each group of `channels` samples, which run from -1 to 1.
pub(super) fn mix_down(interleaved: &[f32], channels: usize, mono: &mut Vec<f32>) {
    let frames = interleaved.chunks_exact(channels.max(1));
    mono.extend(
        frames.map(|frame| from_unit_scale(frame.iter().sum::<f32>() / frame.len() as f32)),
    );
}

pub(super) struct Codec {
    format: &'static str,
    decoder: Box<dyn AudioDecoder>,
    interleaved: Vec<f32>,
}

impl Codec {
    pub(super) fn new(
        format: &'static str,
        id: AudioCodecId,
        setup: &[u8],
    ) -> Result<Self, AudioError> {
        let mut parameters = AudioCodecParameters::new();
        parameters.for_codec(id).with_extra_data(setup.into());
        let codecs = symphonia::default::get_codecs();
        let decoder = guarded(format, || {
            codecs.make_audio_decoder(&parameters, &AudioDecoderOptions::default())
        })?;
        Ok(Self { format, decoder, interleaved: Vec::new() })
    }

    /// Appends the packet's samples and returns their rate.
    pub(super) fn decode(&mut self, packet: &[u8], mono: &mut Vec<f32>) -> Result<u32, AudioError> {
        let packet = PacketRef::new(0, Timestamp::ZERO, Duration::ZERO, packet);
        guarded(self.format, || {
            self.decoder.decode_ref(&packet).map(|audio| {
                audio.copy_to_vec_interleaved(&mut self.interleaved);
                mix_down(&self.interleaved, audio.spec().channels().count(), mono);
                audio.spec().rate()
            })
        })
    }
}
