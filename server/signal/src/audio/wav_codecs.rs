//! The compressed codings that telephone systems put in WAV files, each of which is read in blocks of one size.

use audio_codec::g722::G722Decoder;
use oxideav_gsm::{DecoderState, MSGSM_BLOCK_LEN, UnpackedFrame};
use symphonia::core::codecs::audio::well_known::{CODEC_ID_ADPCM_IMA_WAV, CODEC_ID_ADPCM_MS};

use super::codec::{Codec, guarded};
use super::{AudioError, Shape, check_rate};

const FORMAT: &str = "WAV";
/// G.722 has no blocks of its own. This many bytes are 5 ms.
const G722_BLOCK: usize = 40;
/// G.722 always gives this rate, though some headers state the 8 kHz of its RTP clock.
const G722_RATE: u32 = 16_000;

enum Decoder {
    Adpcm(Codec),
    Gsm(Box<DecoderState>),
    G722(Box<G722Decoder>),
}

pub(super) struct BlockCodec {
    decoder: Decoder,
    pub(super) block_bytes: usize,
    shape: Shape,
}

impl BlockCodec {
    /// From the fields of a format chunk. None if the tag is not that of such a coding.
    pub(super) fn new(
        tag: u64,
        shape: Shape,
        block_bytes: usize,
        bits: u64,
    ) -> Result<Option<Self>, AudioError> {
        let Shape { rate, channels } = shape;
        // A block of ADPCM has a header for each channel, which holds its first samples, and then two samples a byte.
        let adpcm = |id, header_bytes: usize, header_samples: usize| {
            let bytes =
                block_bytes.checked_div(channels).and_then(|it| it.checked_sub(header_bytes));
            let bytes =
                bytes.ok_or_else(|| AudioError::damaged(FORMAT, "its blocks are too short"))?;
            check_rate(rate)?;
            Codec::for_blocks(FORMAT, id, shape, header_samples + 2 * bytes).map(Decoder::Adpcm)
        };
        let (decoder, block_bytes, rate) = match (tag, channels, bits) {
            (0x02, 1 | 2, 4) => (adpcm(CODEC_ID_ADPCM_MS, 7, 2)?, block_bytes, rate),
            (0x11, 1 | 2, 4) => (adpcm(CODEC_ID_ADPCM_IMA_WAV, 4, 1)?, block_bytes, rate),
            (0x31, 1, _) => (Decoder::Gsm(Box::default()), MSGSM_BLOCK_LEN, rate),
            (0x65 | 0x28f, 1, _) => (Decoder::G722(Box::default()), G722_BLOCK, G722_RATE),
            (0x02 | 0x11 | 0x31 | 0x65 | 0x28f, ..) => {
                let feature =
                    format!("{channels} channels of {bits} bits under the format tag {tag:#06x}");
                return Err(AudioError::unsupported(FORMAT, feature));
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { decoder, block_bytes, shape: Shape { rate, channels } }))
    }

    /// The last block of ADPCM may be short, but must hold more than the longest header.
    pub(super) fn fewest_bytes(&self) -> usize {
        match self.decoder {
            Decoder::Adpcm(_) => self.block_bytes.min(8 * self.shape.channels),
            _ => self.block_bytes,
        }
    }

    /// Appends the interleaved samples of one block.
    pub(super) fn decode(
        &mut self,
        block: &[u8],
        samples: &mut Vec<f32>,
    ) -> Result<Shape, AudioError> {
        let decoded: Vec<i16> = match &mut self.decoder {
            Decoder::Adpcm(codec) => {
                let missing = self.block_bytes - block.len();
                let shape = codec.decode(&[block, &vec![0; missing]].concat(), samples)?;
                let padding = (2 * missing).next_multiple_of(shape.channels);
                samples.truncate(samples.len().saturating_sub(padding));
                return Ok(shape);
            }
            Decoder::Gsm(state) => guarded(FORMAT, || {
                let frames = UnpackedFrame::pair_from_msgsm_block(block);
                frames.map(|(first, second)| {
                    [state.decode_frame(&first), state.decode_frame(&second)].concat()
                })
            })?,
            Decoder::G722(decoder) => {
                guarded(FORMAT, || Ok::<_, &str>(decoder.decode_frame(block)))?
            }
        };
        samples.extend(decoded.into_iter().map(f32::from));
        Ok(self.shape)
    }
}
