//! Reads a corpus's audio a piece at a time.

use std::io::Read;

use otolith_recognizer::{RawFormat, RecognizeError};
use otolith_signal::audio::{AudioDecoder, Flow, Selection};

use crate::{PassError, Source};

const READ_BYTES: u64 = 1 << 16;

/// Stops when `take` returns false.
pub(crate) fn for_each_chunk(
    source: &Source,
    mut take: impl FnMut(&[u8]) -> Result<bool, RecognizeError>,
) -> Result<(), PassError> {
    let failed = |error: std::io::Error| PassError::Io(error.to_string());
    let mut reader: Box<dyn Read> = match source {
        Source::File(path) => Box::new(std::fs::File::open(path).map_err(failed)?),
        Source::StandardInput => Box::new(std::io::stdin().lock()),
    };
    let mut chunk = Vec::new();
    loop {
        chunk.clear();
        if reader.by_ref().take(READ_BYTES).read_to_end(&mut chunk).map_err(failed)? == 0
            || !take(&chunk)?
        {
            return Ok(());
        }
    }
}

/// A decoder of the named channel, or else of the one that has the voice.
pub(crate) fn decoder(rate: u32, raw: Option<RawFormat>, channel: Option<u32>) -> AudioDecoder {
    AudioDecoder::new(rate, raw)
        .with_channel(channel.map_or(Selection::Automatic, Selection::Exactly))
}

/// Hands over the decoded samples until `take` returns false. Returns the decoder, which knows what the audio was.
pub(crate) fn for_each_block(
    source: &Source,
    mut decoder: AudioDecoder,
    mut take: impl FnMut(&[f32]) -> Result<bool, RecognizeError>,
) -> Result<AudioDecoder, PassError> {
    let (mut samples, mut wants_more) = (Vec::new(), true);
    let mut drain = |decoder: &mut AudioDecoder| {
        let mut flow = Flow::Advanced;
        while wants_more && flow == Flow::Advanced {
            samples.clear();
            flow = decoder.read(&mut samples)?;
            wants_more = take(&samples)?;
        }
        Ok(wants_more)
    };
    for_each_chunk(source, |bytes| {
        decoder.push(bytes);
        drain(&mut decoder)
    })?;
    decoder.end();
    drain(&mut decoder)?;
    Ok(decoder)
}

/// About the first `seconds` of a file's first channel, and the rate that it had.
pub(crate) fn read_opening(
    source: &Source,
    rate: u32,
    seconds: f64,
) -> Result<(Vec<f32>, u32), PassError> {
    let mut samples = Vec::new();
    let decoder = for_each_block(source, decoder(rate, None, Some(1)), |block| {
        samples.extend_from_slice(block);
        Ok(samples.len() as f64 <= seconds * f64::from(rate))
    })?;
    Ok((samples, decoder.source_rate().unwrap_or(rate)))
}

/// The rate of a file's audio, from as little of it as will decode.
pub(crate) fn probe_rate(source: &Source) -> Result<u32, PassError> {
    read_opening(source, 16_000, 0.01).map(|(_, rate)| rate)
}

/// The number of a file's channels, from as little of it as will decode.
pub fn probe_channels(source: &Source, raw: Option<RawFormat>) -> Result<usize, PassError> {
    let decoder =
        for_each_block(source, decoder(16_000, raw, Some(1)), |block| Ok(block.is_empty()))?;
    Ok(decoder.channels().unwrap_or(1))
}
