//! Reads a corpus's audio a piece at a time.

use std::io::Read;

use otolith_recognizer::{RawFormat, RecognizeError};
use otolith_signal::audio::{AudioDecoder, Flow};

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

/// Hands over the samples at `rate` until `take` returns false. Returns the rate that the audio had.
pub(crate) fn for_each_block(
    source: &Source,
    rate: u32,
    raw: Option<RawFormat>,
    mut take: impl FnMut(&[f32]) -> Result<bool, RecognizeError>,
) -> Result<u32, PassError> {
    let (mut decoder, mut samples, mut wants_more) =
        (AudioDecoder::new(rate, raw), Vec::new(), true);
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
    Ok(decoder.source_rate().unwrap_or(rate))
}

/// About the first `seconds` of a file, and the rate that it had.
pub(crate) fn read_opening(
    source: &Source,
    rate: u32,
    seconds: f64,
) -> Result<(Vec<f32>, u32), PassError> {
    let mut samples = Vec::new();
    let source_rate = for_each_block(source, rate, None, |block| {
        samples.extend_from_slice(block);
        Ok(samples.len() as f64 <= seconds * f64::from(rate))
    })?;
    Ok((samples, source_rate))
}

/// The rate of a file's audio, from as little of it as will decode.
pub(crate) fn probe_rate(source: &Source) -> Result<u32, PassError> {
    read_opening(source, 16_000, 0.01).map(|(_, rate)| rate)
}
