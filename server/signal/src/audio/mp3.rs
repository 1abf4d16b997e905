//! MPEG audio layer III framing, with ID3 and LAME tags.

use symphonia::core::codecs::audio::well_known::CODEC_ID_MP3;

use super::codec::Codec;
use super::input::{Input, big_endian};
use super::{AudioError, Container, Read, Shape};

const FORMAT: &str = "MP3";
const HEADER: usize = 4;
pub(super) const ID3_HEADER: usize = 10;
/// How far into unknown data the first frames are looked for.
pub(super) const SEARCH_BYTES: usize = 8192;
/// Samples by which every layer III decoder lags its input.
const DECODER_DELAY: usize = 529;

/// The whole length of the ID3v2 tag that these bytes begin.
pub(super) fn id3_length(bytes: &[u8]) -> Option<u64> {
    let &[b'I', b'D', b'3', 2..=4, 0, flags, ..] = bytes else { return None };
    let size =
        bytes.get(6..ID3_HEADER)?.iter().fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f));
    Some(size + ID3_HEADER as u64 * if flags & 0x10 == 0 { 1 } else { 2 })
}

pub(super) fn is_frame_header(bytes: &[u8]) -> bool {
    Header::parse(bytes).is_some()
}

/// The offset of the first of three frames in a row, or of a shorter run from the very start to the end.
pub(super) fn first_frame(window: &[u8]) -> Option<usize> {
    (0..window.len()).find(|&start| {
        let Some(first) = Header::parse(&window[start..]) else { return false };
        let mut at = start + first.length;
        for _ in 0..2 {
            match window.get(at..).and_then(Header::parse) {
                Some(next) if next.rate == first.rate => at += next.length,
                _ => return start == 0 && at == window.len(),
            }
        }
        true
    })
}

#[derive(Clone, Copy)]
struct Header {
    rate: u32,
    mono: bool,
    length: usize,
    samples: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        const MPEG1_KBITS: [usize; 14] =
            [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
        const MPEG2_KBITS: [usize; 14] =
            [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
        let &[0xff, kind, rates, mode, ..] = bytes else { return None };
        let (kbits, rate_divisor, samples) = match kind & 0xfe {
            0xfa => (&MPEG1_KBITS, 1, 1152),
            0xf2 => (&MPEG2_KBITS, 2, 576),
            0xe2 => (&MPEG2_KBITS, 4, 576),
            _ => return None,
        };
        let kbits = kbits.get(usize::from(rates >> 4).checked_sub(1)?)?;
        let rate = [44_100, 48_000, 32_000].get(usize::from(rates >> 2 & 3))? / rate_divisor;
        let length = samples * kbits * 125 / rate as usize + usize::from(rates >> 1 & 1);
        Some(Self { rate, mono: mode >> 6 == 3, length, samples })
    }

    /// Where the side information ends and an encoder's tag may begin.
    fn tag_offset(&self) -> usize {
        HEADER + [[17, 9], [32, 17]][usize::from(self.samples == 1152)][usize::from(self.mono)]
    }
}

/// What an encoder's first frame, which holds no audio, says about the rest.
struct EncoderTag {
    frames: Option<u64>,
    delay: usize,
}

impl EncoderTag {
    fn parse(tag: &[u8]) -> Option<Self> {
        if !tag.starts_with(b"Xing") && !tag.starts_with(b"Info") {
            return None;
        }
        let flags = *tag.get(7)?;
        let frames = tag.get(8..12).filter(|_| flags & 1 != 0).map(big_endian);
        let fields: usize = [4, 4, 100, 4]
            .iter()
            .enumerate()
            .map(|(bit, size)| size * usize::from(flags >> bit & 1))
            .sum();
        let lame = tag.get(8 + fields..).filter(|lame| lame.starts_with(b"L"));
        let delay =
            lame.and_then(|lame| lame.get(21..23)).map(|delay| (big_endian(delay) >> 4) as usize);
        Some(Self { frames, delay: delay.map_or(0, |delay| delay + DECODER_DELAY) })
    }
}

#[derive(Default)]
pub(super) struct Mp3 {
    /// The decoder, and the rate and mode that it was made for.
    codec: Option<(Codec, u32, bool)>,
    /// After stray bytes, a header counts only if another follows it.
    lost_sync: bool,
    stated_frames: Option<u64>,
    frames: u64,
    samples_to_drop: usize,
}

impl Mp3 {
    fn decode(
        &mut self,
        header: Header,
        frame: &[u8],
        samples: &mut Vec<f32>,
    ) -> Result<Read, AudioError> {
        if let Some(tag) = frame.get(header.tag_offset()..).and_then(EncoderTag::parse) {
            (self.stated_frames, self.frames, self.samples_to_drop) = (tag.frames, 0, tag.delay);
            return Ok(Read::Skipped);
        }
        let (codec, ..) = match &mut self.codec {
            Some(codec) if (codec.1, codec.2) == (header.rate, header.mono) => codec,
            other => {
                other.insert((Codec::new(FORMAT, CODEC_ID_MP3, &[])?, header.rate, header.mono))
            }
        };
        // Players fill a bad frame with silence, and a capture that starts in mid-stream begins with some.
        let shape = Shape { rate: header.rate, channels: if header.mono { 1 } else { 2 } };
        if codec.decode(frame, samples).is_err() {
            samples.resize(header.samples * shape.channels, 0.0);
        }
        self.frames += 1;
        let dropped = self.samples_to_drop.min(samples.len() / shape.channels);
        samples.drain(..dropped * shape.channels);
        self.samples_to_drop -= dropped;
        Ok(Read::Samples(shape))
    }
}

impl Container for Mp3 {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        let Some(head) = input.peek_up_to(ID3_HEADER).filter(|head| head.len() >= HEADER) else {
            return Ok(Read::Starved);
        };
        if let Some(length) = id3_length(head) {
            input.skip(length);
            return Ok(Read::Skipped);
        }
        if let Some(header) = Header::parse(head) {
            let wanted = header.length + if self.lost_sync { HEADER } else { 0 };
            let Some(bytes) = input.peek(wanted) else { return Ok(Read::Starved) };
            let (frame, next) = bytes.split_at(header.length);
            if !self.lost_sync || Header::parse(next).is_some_and(|next| next.rate == header.rate) {
                self.lost_sync = false;
                let read = self.decode(header, frame, samples);
                input.skip(header.length as u64);
                return read;
            }
        }
        self.lost_sync = true;
        input.skip(1);
        Ok(Read::Skipped)
    }

    fn check_end(&mut self, _: &Input) -> Result<(), AudioError> {
        match self.stated_frames {
            // Encoders differ on whether the tag's own frame counts.
            Some(stated) if self.frames + 1 < stated => Err(AudioError::cut_off(
                FORMAT,
                format!("it holds {} of its {stated} frames", self.frames),
            )),
            _ => Ok(()),
        }
    }
}
