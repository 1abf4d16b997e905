//! Sample-rate conversion that keeps the signal's timing and length.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Async, Fft, FixedAsync, FixedSync, SincInterpolationParameters, WindowFunction};

/// Input is converted in blocks of about this many to the second.
const BLOCKS_PER_SECOND: usize = 50;
/// An FFT block spans a whole period of the two rates, which must be short to be of use on a stream.
const LEAST_COMMON_RATE: u32 = 25;

pub(super) struct Resampler {
    engine: Box<dyn rubato::Resampler<f32>>,
    source_rate: u32,
    target_rate: u32,
    waiting: Vec<f32>,
    block: Vec<f32>,
    /// Output still to be dropped, so that the filter's delay does not shift word times.
    delay: usize,
    received: u64,
    produced: u64,
}

fn greatest_common_divisor(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

impl Resampler {
    /// Both rates must be above zero.
    pub(super) fn new(source_rate: u32, target_rate: u32) -> Self {
        let (source, target) = (source_rate as usize, target_rate as usize);
        let block = source.div_ceil(BLOCKS_PER_SECOND);
        let engine: Result<Box<dyn rubato::Resampler<f32>>, _> =
            if greatest_common_divisor(source_rate, target_rate) >= LEAST_COMMON_RATE {
                Fft::new_custom(
                    source,
                    target,
                    block,
                    1,
                    1,
                    WindowFunction::BlackmanHarris2,
                    FixedSync::Both,
                )
                .map(|engine| Box::new(engine) as _)
            } else {
                // The filter spans about 16 ms of input at any rate.
                let filter = SincInterpolationParameters::new(
                    (source / 512).max(16) * 8,
                    WindowFunction::Blackman,
                );
                Async::new_sinc(
                    target as f64 / source as f64,
                    1.0,
                    &filter,
                    block,
                    1,
                    FixedAsync::Input,
                )
                .map(|engine| Box::new(engine) as _)
            };
        let engine = engine.expect("rates above zero have a resampler");
        let (block, delay) = (vec![0.0; engine.output_frames_max()], engine.output_delay());
        Self {
            engine,
            source_rate,
            target_rate,
            waiting: Vec::new(),
            block,
            delay,
            received: 0,
            produced: 0,
        }
    }

    pub(super) fn source_rate(&self) -> u32 {
        self.source_rate
    }

    pub(super) fn push(&mut self, samples: &[f32], output: &mut Vec<f32>) {
        self.received += samples.len() as u64;
        self.waiting.extend_from_slice(samples);
        self.convert(output, u64::MAX);
    }

    /// Appends what the filter still holds.
    pub(super) fn flush(mut self, output: &mut Vec<f32>) {
        let total = self.received * u64::from(self.target_rate) / u64::from(self.source_rate);
        while self.produced < total {
            self.waiting.resize(self.engine.input_frames_next(), 0.0);
            self.convert(output, total);
        }
    }

    fn convert(&mut self, output: &mut Vec<f32>, total: u64) {
        const SIZED: &str = "the buffers have the sizes that the resampler asks for";
        let mut start = 0;
        while let Some(input) = self.waiting.get(start..start + self.engine.input_frames_next()) {
            let capacity = self.block.len();
            let input = InterleavedSlice::new(input, 1, input.len()).expect(SIZED);
            let mut block = InterleavedSlice::new_mut(&mut self.block, 1, capacity).expect(SIZED);
            let (read, written) =
                self.engine.process_into_buffer(&input, &mut block, None).expect(SIZED);
            start += read;
            let dropped = self.delay.min(written);
            self.delay -= dropped;
            let kept = ((written - dropped) as u64).min(total - self.produced);
            output.extend_from_slice(&self.block[dropped..][..kept as usize]);
            self.produced += kept;
        }
        self.waiting.drain(..start);
    }
}
