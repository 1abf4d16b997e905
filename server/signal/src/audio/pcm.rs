//! Uncompressed samples: raw streams, and the data of WAV, AIFF and SPHERE files.

use super::input::{Input, big_endian, little_endian};
use super::{AudioError, Container, FULL_SCALE, Read, Shape, check_rate};

/// How the samples of headerless audio are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Signed 16-bit integers, little-endian.
    Pcm16,
    /// G.711 µ-law.
    MuLaw,
    /// G.711 A-law.
    ALaw,
    /// 32-bit floats from -1 to 1, little-endian.
    Float32,
}

impl std::str::FromStr for Encoding {
    type Err = AudioError;

    /// Takes the usual names in any case. `L16` is not among them, since it means big-endian.
    fn from_str(name: &str) -> Result<Self, AudioError> {
        match name.trim().to_lowercase().replace(['-', '_'], "").as_str() {
            "pcm16" | "pcm" | "linear16" | "s16le" | "pcms16le" | "slin" => Ok(Self::Pcm16),
            "mulaw" | "ulaw" | "\u{b5}law" | "\u{3bc}law" | "pcmu" => Ok(Self::MuLaw),
            "alaw" | "pcma" => Ok(Self::ALaw),
            "float32" | "f32le" => Ok(Self::Float32),
            _ => Err(AudioError::Encoding(name.chars().take(40).collect())),
        }
    }
}

/// What a header would have said about raw audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RawFormat(Layout);

impl RawFormat {
    /// Fails if the rate is outside 8 to 192 kHz, or the channel count outside 1 to 65535.
    pub fn new(encoding: Encoding, sample_rate: u32, channels: u32) -> Result<Self, AudioError> {
        let sample = match encoding {
            Encoding::Pcm16 => Sample::Signed(2),
            Encoding::MuLaw => Sample::MuLaw,
            Encoding::ALaw => Sample::ALaw,
            Encoding::Float32 => Sample::Float32,
        };
        Layout::new(sample, false, channels.into(), sample_rate).map(Self)
    }

    /// From what a user stated. A rate alone means mono PCM16, and nothing at all means no raw format.
    pub fn from_parts(
        encoding: Option<Encoding>,
        sample_rate: Option<u32>,
        channels: Option<u32>,
    ) -> Result<Option<Self>, AudioError> {
        match sample_rate {
            Some(rate) => {
                Self::new(encoding.unwrap_or(Encoding::Pcm16), rate, channels.unwrap_or(1))
                    .map(Some)
            }
            None if encoding.is_some() || channels.is_some() => Err(AudioError::MissingSampleRate),
            None => Ok(None),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sample {
    Unsigned8,
    /// Two's complement, of one to four bytes.
    Signed(usize),
    Float32,
    Float64,
    MuLaw,
    ALaw,
}

impl Sample {
    fn size(self) -> usize {
        match self {
            Self::Unsigned8 | Self::MuLaw | Self::ALaw => 1,
            Self::Signed(bytes) => bytes,
            Self::Float32 => 4,
            Self::Float64 => 8,
        }
    }

    fn value(self, bits: u64) -> f32 {
        match self {
            Self::Unsigned8 => (bits as f32 - 128.0) * 256.0,
            Self::Signed(bytes) => (bits << (32 - 8 * bytes)) as i32 as f32 / 65_536.0,
            Self::Float32 => from_unit_scale(f32::from_bits(bits as u32)),
            Self::Float64 => from_unit_scale(f64::from_bits(bits) as f32),
            Self::MuLaw => expand_mu_law(bits as u8).into(),
            Self::ALaw => expand_a_law(bits as u8).into(),
        }
    }
}

/// Rescales a float sample. One that is not a number, or absurd, must not poison the features.
pub(super) fn from_unit_scale(sample: f32) -> f32 {
    if sample.is_finite() { sample.clamp(-FULL_SCALE, FULL_SCALE) * FULL_SCALE } else { 0.0 }
}

fn expand_mu_law(code: u8) -> i16 {
    let code = !code;
    let magnitude = (((i16::from(code & 0x0f) << 3) + 0x84) << (code >> 4 & 7)) - 0x84;
    if code & 0x80 == 0 { magnitude } else { -magnitude }
}

fn expand_a_law(code: u8) -> i16 {
    let code = code ^ 0x55;
    let step = (i16::from(code & 0x0f) << 4) + 8;
    let magnitude = match code >> 4 & 7 {
        0 => step,
        segment => (step + 0x100) << (segment - 1),
    };
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}

/// Interleaved samples of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    sample: Sample,
    big_endian: bool,
    channels: usize,
    rate: u32,
}

impl From<RawFormat> for Layout {
    fn from(raw: RawFormat) -> Self {
        raw.0
    }
}

impl Layout {
    const SAMPLES_PER_READ: usize = 4096;

    pub(super) fn new(
        sample: Sample,
        big_endian: bool,
        channels: u64,
        rate: u32,
    ) -> Result<Self, AudioError> {
        if !(1..=65_535).contains(&channels) {
            return Err(AudioError::Channels(channels));
        }
        Ok(Self { sample, big_endian, channels: channels as usize, rate: check_rate(rate)? })
    }

    /// The bytes that hold one instant of all channels.
    pub(super) fn frame_size(&self) -> u64 {
        (self.sample.size() * self.channels) as u64
    }

    /// Reads whole frames from the next `remaining` bytes, and counts them off it.
    pub(super) fn read_within(
        &self,
        remaining: &mut u64,
        input: &mut Input,
        samples: &mut Vec<f32>,
    ) -> Read {
        let frame_size = self.frame_size() as usize;
        let available = (input.bytes().len() as u64).min(*remaining) as usize;
        let length = (available / frame_size).min(Self::SAMPLES_PER_READ.div_ceil(self.channels))
            * frame_size;
        if length == 0 {
            return Read::Starved;
        }
        let shape = self.decode(&input.bytes()[..length], samples);
        input.skip(length as u64);
        *remaining -= length as u64;
        Read::Samples(shape)
    }

    /// Appends the interleaved samples of the whole frames in `bytes`.
    pub(super) fn decode(&self, bytes: &[u8], samples: &mut Vec<f32>) -> Shape {
        let bytes = &bytes[..bytes.len() - bytes.len() % self.frame_size() as usize];
        if (self.sample, self.big_endian) == (Sample::Signed(2), false) {
            samples.extend(bytes.as_chunks().0.iter().map(|&it| f32::from(i16::from_le_bytes(it))));
        } else {
            let bits = if self.big_endian { big_endian } else { little_endian };
            samples.extend(
                bytes.chunks_exact(self.sample.size()).map(|bytes| self.sample.value(bits(bytes))),
            );
        }
        Shape { rate: self.rate, channels: self.channels }
    }
}

impl Container for Layout {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        let mut unbounded = u64::MAX;
        Ok(self.read_within(&mut unbounded, input, samples))
    }

    fn check_end(&mut self, _: &Input) -> Result<(), AudioError> {
        Ok(())
    }
}
