//! RIFF WAVE, with its big-endian (RIFX) and 64-bit (RF64) forms.
//!
//! Length fields are hints: a writer that cannot seek leaves them at 0, at a huge value, or at the size
//! of its first buffer. Samples go on until the input ends or something that is clearly a chunk begins.

use super::input::{Input, big_endian, little_endian};
use super::pcm::{Layout, Sample};
use super::wav_codecs::BlockCodec;
use super::{AudioError, Container, Read, Shape};

const FORMAT: &str = "WAV";
const CHUNK_HEADER: usize = 8;
const FILE_HEADER: usize = 12;
const LONGEST_FORMAT_CHUNK: usize = 40;
const EXTENSIBLE: u64 = 0xfffe;

pub(super) fn has_signature(head: &[u8]) -> bool {
    [b"RIFF", b"RIFX", b"RF64"].iter().any(|signature| head.starts_with(*signature))
        && b"WAVE".starts_with(head.get(8..).unwrap_or_default())
}

#[derive(Default)]
pub(super) struct Wav {
    stage: Stage,
    big_endian: bool,
    coding: Option<Coding>,
}

enum Coding {
    Pcm(Layout),
    Blocks(BlockCodec),
}

impl Coding {
    /// The fewest bytes that can be decoded.
    fn unit(&self) -> u64 {
        match self {
            Self::Pcm(layout) => layout.frame_size(),
            Self::Blocks(codec) => codec.fewest_bytes() as u64,
        }
    }

    /// Reads from the next `remaining` bytes, and counts what it has read off them.
    fn read(
        &mut self,
        remaining: &mut u64,
        input: &mut Input,
        samples: &mut Vec<f32>,
    ) -> Result<Read, AudioError> {
        let codec = match self {
            Self::Pcm(layout) => return Ok(layout.read_within(remaining, input, samples)),
            Self::Blocks(codec) => codec,
        };
        let length = (*remaining).min(codec.block_bytes as u64);
        let Some(block) = input.peek(length as usize) else { return Ok(Read::Starved) };
        let shape = codec.decode(block, samples)?;
        input.skip(length);
        *remaining -= length;
        Ok(Read::Samples(shape))
    }
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    FileHeader,
    BeforeData,
    Data {
        remaining: u64,
        padded: bool,
    },
    AfterData,
}

impl Wav {
    fn number(&self, bytes: &[u8]) -> u64 {
        if self.big_endian { big_endian(bytes) } else { little_endian(bytes) }
    }

    fn read_chunk(&mut self, input: &mut Input) -> Result<Read, AudioError> {
        let Some(header) = input.peek(CHUNK_HEADER) else { return Ok(Read::Starved) };
        let size = self.number(&header[4..]);
        match &header[..4] {
            b"data" => {
                self.stage = Stage::Data { remaining: size, padded: size % 2 == 1 };
                input.skip(CHUNK_HEADER as u64);
                return Ok(Read::Skipped);
            }
            b"fmt " => {
                let wanted = CHUNK_HEADER + size.min(LONGEST_FORMAT_CHUNK as u64) as usize;
                let Some(chunk) = input.peek(wanted) else { return Ok(Read::Starved) };
                self.coding = Some(self.parse_format(&chunk[CHUNK_HEADER..])?);
            }
            id if !id.iter().all(|&byte| byte == b' ' || byte.is_ascii_graphic()) => {
                return Err(AudioError::damaged(
                    FORMAT,
                    "its header holds something that is not a chunk",
                ));
            }
            _ => {}
        }
        input.skip(CHUNK_HEADER as u64 + size + size % 2);
        Ok(Read::Skipped)
    }

    fn parse_format(&self, chunk: &[u8]) -> Result<Coding, AudioError> {
        let field = |range| {
            let bytes = chunk
                .get(range)
                .ok_or_else(|| AudioError::damaged(FORMAT, "its format chunk is too short"))?;
            Ok::<_, AudioError>(self.number(bytes))
        };
        let (channels, rate, block, bits) =
            (field(2..4)?, field(4..8)?, field(12..14)?, field(14..16)?);
        let tag = match field(0..2)? {
            EXTENSIBLE => field(24..28)?,
            tag => tag,
        };
        let shape = Shape { rate: rate as u32, channels: channels as usize };
        if let Some(codec) = BlockCodec::new(tag, shape, block as usize, bits)? {
            return Ok(Coding::Blocks(codec));
        }
        // A sample may sit in a wider slot, such as 24 bits in 32. Some writers get the block size wrong.
        let least = bits.div_ceil(8);
        let size = block
            .checked_div(channels)
            .filter(|slot| bits > 16 && (least..=4).contains(slot))
            .unwrap_or(least);
        let sample = match (tag, size) {
            (1, 1) => Sample::Unsigned8,
            (1, 2..=4) => Sample::Signed(size as usize),
            (3, 4) => Sample::Float32,
            (3, 8) => Sample::Float64,
            (6, _) => Sample::ALaw,
            (7, _) => Sample::MuLaw,
            (1 | 3, _) => {
                return Err(AudioError::unsupported(FORMAT, format!("{bits}-bit samples")));
            }
            _ => return Err(AudioError::unsupported(FORMAT, format!("format tag {tag:#06x}"))),
        };
        Layout::new(sample, self.big_endian, channels, rate as u32).map(Coding::Pcm)
    }

    /// Whether these bytes begin a chunk, a tag or another file, and so are not samples.
    fn ends_samples(&self, bytes: &[u8]) -> bool {
        let is_id = |id: &[u8]| {
            id.iter().all(|&byte| byte.is_ascii_alphanumeric() || b" _".contains(&byte))
        };
        bytes.starts_with(b"ID3")
            || bytes.len() < CHUNK_HEADER
            || has_signature(&bytes[..CHUNK_HEADER])
            || is_id(&bytes[..4]) && self.number(&bytes[4..CHUNK_HEADER]) < 1 << 24
    }

    /// At the stated end of the data, with `leftover` bytes of it too few for a sample.
    fn leave_data(&mut self, leftover: u64, padded: bool, input: &mut Input) -> Read {
        let (unpadded, next) = (leftover as usize, leftover as usize + usize::from(padded));
        let Some(bytes) = input.peek_up_to(next + CHUNK_HEADER) else { return Read::Starved };
        match [next, unpadded]
            .into_iter()
            .find(|&at| self.ends_samples(bytes.get(at..).unwrap_or_default()))
        {
            Some(at) => {
                input.skip(at as u64);
                self.stage = Stage::AfterData;
            }
            None => self.stage = Stage::Data { remaining: u64::MAX, padded: false },
        }
        Read::Skipped
    }

    fn skip_trailing_chunk(&self, input: &mut Input) -> Read {
        let Some(header) = input.peek(CHUNK_HEADER) else { return Read::Starved };
        if has_signature(header) {
            return Read::Finished;
        }
        let size = self.number(&header[4..]);
        input.skip(if self.ends_samples(header) {
            CHUNK_HEADER as u64 + size + size % 2
        } else {
            u64::MAX
        });
        Read::Skipped
    }
}

impl Container for Wav {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        Ok(match self.stage {
            Stage::FileHeader => {
                let Some(header) = input.peek(FILE_HEADER) else { return Ok(Read::Starved) };
                self.big_endian = header.starts_with(b"RIFX");
                self.stage = Stage::BeforeData;
                input.skip(FILE_HEADER as u64);
                Read::Skipped
            }
            Stage::BeforeData => self.read_chunk(input)?,
            Stage::Data { ref mut remaining, padded } => match &mut self.coding {
                None => {
                    return Err(AudioError::damaged(FORMAT, "no format chunk precedes the data"));
                }
                Some(coding) if *remaining >= coding.unit() => {
                    coding.read(remaining, input, samples)?
                }
                Some(_) => {
                    let leftover = *remaining;
                    self.leave_data(leftover, padded, input)
                }
            },
            Stage::AfterData => self.skip_trailing_chunk(input),
        })
    }

    fn check_end(&mut self, input: &Input) -> Result<(), AudioError> {
        match self.stage {
            Stage::Data { .. } | Stage::AfterData => Ok(()),
            _ => Err(AudioError::cut_off(
                FORMAT,
                format!("it ends inside its header, after {} bytes", input.received()),
            )),
        }
    }
}
