//! Bytes in any supported format to mono samples at one rate.
//!
//! The containers are parsed here, because a stream pushes its bytes while the usual demuxers pull
//! theirs. The codecs inside them come from libraries.

mod aac;
mod aiff;
mod channels;
mod codec;
mod error;
mod flac;
mod input;
mod matroska;
mod mp3;
mod mp4;
mod ogg;
mod opus;
mod pcm;
mod resample;
mod sniff;
mod sphere;
mod track;
mod wav;
mod wav_codecs;

pub use channels::{MOST_CHANNELS, Selection};
pub use error::AudioError;
pub use pcm::{Encoding, RawFormat};

use channels::Selector;
use input::Input;
use resample::Resampler;
use sniff::Sniffed;

/// Sample rates that are accepted, in Hz.
pub(crate) const SAMPLE_RATES: std::ops::RangeInclusive<u32> = 8_000..=192_000;

/// Samples keep the scale of 16-bit audio, as Kaldi's do.
pub const FULL_SCALE: f32 = 32_768.0;

/// What one call of [`AudioDecoder::read`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Some work was done, and more may be waiting.
    Advanced,
    /// Nothing more can be decoded until bytes are pushed or the input is ended.
    Starved,
    /// The last sample has been handed out.
    Ended,
}

/// One container format, read a packet at a time.
trait Container: Send {
    /// Does one bounded step, and appends any interleaved samples that it yields.
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError>;

    /// Called when the input has ended and `read` is starved: is this a proper place to stop?
    fn check_end(&mut self, input: &Input) -> Result<(), AudioError>;
}

/// The sample rate and the number of channels of some interleaved samples.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    rate: u32,
    channels: usize,
}

enum Read {
    Samples(Shape),
    /// Headers or other data were passed over.
    Skipped,
    Starved,
    /// The file is over. Another may follow it.
    Finished,
}

/// Decodes audio, takes one channel and resamples it as its bytes arrive.
pub struct AudioDecoder {
    input: Input,
    raw: Option<RawFormat>,
    rate: u32,
    selection: Selection,
    is_live: bool,
    selector: Option<Selector>,
    container: Option<Box<dyn Container>>,
    resampler: Option<Resampler>,
    /// The latest packet's samples, which are interleaved until a channel has been selected.
    decoded: Vec<f32>,
    any_samples: bool,
    lowest_source_rate: Option<u32>,
}

impl AudioDecoder {
    /// A decoder that yields samples at `rate`. `raw` describes bytes that turn out to have no header.
    pub fn new(rate: u32, raw: Option<RawFormat>) -> Self {
        Self {
            input: Input::default(),
            raw,
            rate,
            selection: Selection::default(),
            is_live: false,
            selector: None,
            container: None,
            resampler: None,
            decoded: Vec::new(),
            any_samples: false,
            lowest_source_rate: None,
        }
    }

    pub fn with_channel(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// For a live stream, which refuses a format that would have to be held until its end.
    pub fn live(self, is_live: bool) -> Self {
        Self { is_live, ..self }
    }

    /// The number of channels, once a packet has been decoded.
    pub fn channels(&self) -> Option<usize> {
        self.selector.as_ref().map(|selector| selector.channels)
    }

    /// The memory that the bytes which are yet to be decoded take.
    pub fn held_bytes(&self) -> usize {
        self.input.held_bytes() + self.selector.as_ref().map_or(0, Selector::held_bytes)
    }

    /// Queues bytes. They may end anywhere, even inside a header or a sample.
    pub fn push(&mut self, bytes: &[u8]) {
        self.input.push(bytes);
    }

    /// Says that no more bytes will come.
    pub fn end(&mut self) {
        self.input.end();
    }

    /// The rate that the audio came in, once a sample has been decoded.
    pub fn source_rate(&self) -> Option<u32> {
        self.lowest_source_rate
    }

    /// Decodes at most one packet and appends its samples, so a small file that expands hugely can be
    /// stopped early. Samples may be appended together with an error about the input's end.
    pub fn read(&mut self, samples: &mut Vec<f32>) -> Result<Flow, AudioError> {
        let Some(container) = &mut self.container else {
            return self.open(samples);
        };
        self.decoded.clear();
        match container.read(&mut self.input, &mut self.decoded)? {
            Read::Samples(shape) => self.select(shape, samples)?,
            Read::Skipped => {}
            Read::Finished => self.container = None,
            Read::Starved if self.input.ended() => {
                let verdict = container.check_end(&self.input);
                let flow = self.close(samples);
                return verdict.and(flow);
            }
            Read::Starved => return Ok(Flow::Starved),
        }
        Ok(Flow::Advanced)
    }

    fn open(&mut self, samples: &mut Vec<f32>) -> Result<Flow, AudioError> {
        if self.input.is_exhausted() {
            return self.close(samples);
        }
        match sniff::sniff(&mut self.input, self.raw, self.rate, self.is_live) {
            Ok(Sniffed::Container(container)) => self.container = Some(container),
            Ok(Sniffed::Tag) => {}
            Ok(Sniffed::Undecided) => return Ok(Flow::Starved),
            // What follows a whole file is a tag or padding.
            Err(_) if self.any_samples => self.input.skip(u64::MAX),
            Err(error) => return Err(error),
        }
        Ok(Flow::Advanced)
    }

    /// Takes the interleaved samples that a container has left in `decoded`.
    fn select(&mut self, shape: Shape, samples: &mut Vec<f32>) -> Result<(), AudioError> {
        let Shape { rate, channels } = shape;
        self.any_samples |= !self.decoded.is_empty();
        if self.selector.as_ref().is_some_and(|it| (it.rate, it.channels) != (rate, channels)) {
            let interleaved = std::mem::take(&mut self.decoded);
            self.finish_selection(samples)?;
            self.decoded = interleaved;
        }
        let selector = match &mut self.selector {
            Some(selector) => selector,
            none => none.insert(Selector::new(self.selection, channels, check_rate(rate)?)?),
        };
        selector.select(&mut self.decoded)?;
        self.resample(rate, samples);
        Ok(())
    }

    fn finish_selection(&mut self, samples: &mut Vec<f32>) -> Result<(), AudioError> {
        let Some(selector) = self.selector.take() else { return Ok(()) };
        let rate = selector.rate;
        self.decoded.clear();
        selector.finish(&mut self.decoded)?;
        self.resample(rate, samples);
        Ok(())
    }

    fn resample(&mut self, source_rate: u32, samples: &mut Vec<f32>) {
        self.lowest_source_rate =
            Some(self.lowest_source_rate.map_or(source_rate, |rate| rate.min(source_rate)));
        if let Some(previous) =
            self.resampler.take_if(|resampler| resampler.source_rate() != source_rate)
        {
            previous.flush(samples);
        }
        if source_rate == self.rate && samples.is_empty() {
            std::mem::swap(samples, &mut self.decoded);
        } else if source_rate == self.rate {
            samples.extend_from_slice(&self.decoded);
        } else {
            self.resampler
                .get_or_insert_with(|| Resampler::new(source_rate, self.rate))
                .push(&self.decoded, samples);
        }
    }

    fn close(&mut self, samples: &mut Vec<f32>) -> Result<Flow, AudioError> {
        self.finish_selection(samples)?;
        if let Some(resampler) = self.resampler.take() {
            resampler.flush(samples);
        }
        match (self.any_samples, self.input.received()) {
            (true, _) => Ok(Flow::Ended),
            (false, 0) => Err(AudioError::Empty),
            (false, _) => Err(AudioError::NoSamples),
        }
    }
}

fn check_rate(rate: u32) -> Result<u32, AudioError> {
    if SAMPLE_RATES.contains(&rate) { Ok(rate) } else { Err(AudioError::SampleRate(rate)) }
}

/// A whole signal at another rate. Both rates must be above zero.
pub fn resample(samples: &[f32], source_rate: u32, target_rate: u32) -> Vec<f32> {
    let (mut resampler, mut output) = (Resampler::new(source_rate, target_rate), Vec::new());
    resampler.push(samples, &mut output);
    resampler.flush(&mut output);
    output
}

/// Decodes a whole file to mono samples at `rate`.
pub fn decode(bytes: &[u8], rate: u32, raw: Option<RawFormat>) -> Result<Vec<f32>, AudioError> {
    let mut decoder = AudioDecoder::new(rate, raw);
    decoder.push(bytes);
    decoder.end();
    let mut samples = Vec::new();
    while decoder.read(&mut samples)? != Flow::Ended {}
    Ok(samples)
}
