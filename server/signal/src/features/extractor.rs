//! Cuts samples into frames and computes the cepstra of each.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;
use realfft::num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use super::cepstrum::Cepstrum;
use super::mel::MelBank;
use super::pitch::Pitch;
use super::window::Window;
use super::{FeatureError, FeatureOptions, Frames, dot};

/// A frame is digital silence below this variance. Zeros with a last bit of dither stay under it.
const SILENT_VARIANCE: f32 = 0.5;

/// The tables for one set of options, shared by all streams.
pub struct FrontEnd {
    pub(super) options: FeatureOptions,
    pub(super) window: Window,
    fft: Arc<dyn RealToComplex<f32>>,
    pub(super) mel: MelBank,
    pub(super) cepstrum: Cepstrum,
    /// The band energies of white noise of variance 1.
    pub(super) noise_bands: Vec<f32>,
    /// Their sum.
    noise_energy: f32,
}

impl FrontEnd {
    pub fn new(options: FeatureOptions) -> Result<Self, FeatureError> {
        options.validate()?;
        let (window, mel, size) =
            (Window::new(&options), MelBank::new(&options, 1.0)?, options.fft_size());
        let noise: Vec<f32> =
            (0..size).map(|bin| window.noise_power(bin as f32 / size as f32)).collect();
        let mut noise_bands = vec![0.0; options.num_mel_bins];
        mel.apply(&noise, &mut noise_bands);
        let cepstrum = Cepstrum::new(&options, mel.centres());
        Ok(Self {
            fft: RealFftPlanner::new().plan_fft_forward(size),
            options,
            window,
            mel,
            cepstrum,
            noise_energy: noise_bands.iter().sum(),
            noise_bands,
        })
    }

    pub fn options(&self) -> &FeatureOptions {
        &self.options
    }

    pub fn sample_rate(&self) -> u32 {
        self.options.sample_frequency
    }

    /// The number of values in a frame.
    pub fn dimension(&self) -> usize {
        self.options.dimension()
    }

    /// Seconds from one frame to the next.
    pub fn frame_period(&self) -> f64 {
        self.options.shift_samples() as f64 / f64::from(self.sample_rate())
    }

    /// How many frames fewer than whole periods a stream has given at any time, because windows overlap.
    pub fn lag(&self) -> usize {
        let end_of_first = self.frame_start(0) + self.window.len() as i64;
        (end_of_first.max(1) as usize).div_ceil(self.options.shift_samples()) - 1
    }

    pub(super) fn level(&self, bands: &[f32]) -> f32 {
        10.0 * (bands.iter().sum::<f32>() / self.noise_energy).max(f32::EPSILON).log10()
    }

    /// The first sample of a frame. Without snipped edges, early frames begin before the audio.
    fn frame_start(&self, frame: usize) -> i64 {
        let shift = self.options.shift_samples() as i64;
        frame as i64 * shift
            + if self.options.snip_edges { 0 } else { shift / 2 - self.window.len() as i64 / 2 }
    }
}

/// The state of one stream.
pub struct Extractor {
    front_end: Arc<FrontEnd>,
    samples: Vec<f32>,
    /// The position in the stream of `samples[0]`.
    offset: i64,
    next_frame: usize,
    frame: Vec<f32>,
    spectrum: Vec<Complex32>,
    fft_scratch: Vec<Complex32>,
    bands: Vec<f32>,
    cepstrum_scratch: Vec<f32>,
    warped_mel: Option<MelBank>,
    pitch: Pitch,
    muted: VecDeque<Range<usize>>,
}

impl Extractor {
    pub fn new(front_end: Arc<FrontEnd>) -> Self {
        Self {
            samples: Vec::new(),
            offset: 0,
            next_frame: 0,
            frame: front_end.fft.make_input_vec(),
            spectrum: front_end.fft.make_output_vec(),
            fft_scratch: front_end.fft.make_scratch_vec(),
            bands: vec![0.0; front_end.options.num_mel_bins],
            cepstrum_scratch: Vec::new(),
            warped_mel: None,
            pitch: Pitch::default(),
            muted: VecDeque::new(),
            front_end,
        }
    }

    /// Hears the voice as from a vocal tract `warp` times shorter, unless that leaves a band empty.
    pub fn warped(front_end: Arc<FrontEnd>, warp: f32) -> Self {
        Self { warped_mel: MelBank::new(&front_end.options, warp).ok(), ..Self::new(front_end) }
    }

    /// The length of the audio so far.
    pub fn seconds(&self) -> f64 {
        self.received() as f64 / f64::from(self.front_end.sample_rate())
    }

    fn received(&self) -> i64 {
        self.offset + self.samples.len() as i64
    }

    /// Makes digital silence of each frame that touches these samples, which are yet to be pushed. Zeros alone
    /// would leave a click in the frames at their edges.
    pub fn mute(&mut self, samples: Range<usize>) {
        self.muted.push_back(samples);
    }

    /// Appends each frame whose samples have now all arrived.
    pub fn push(&mut self, samples: &[f32], frames: &mut Frames) {
        self.samples.extend_from_slice(samples);
        let length = self.front_end.window.len() as i64;
        while self.front_end.frame_start(self.next_frame) + length <= self.received() {
            self.compute(frames);
        }
        // A window's worth stays behind the next frame, for its pitch and to be mirrored at the end.
        let unneeded = (self.front_end.frame_start(self.next_frame) - length - self.offset)
            .clamp(0, self.samples.len() as i64);
        self.samples.drain(..unneeded as usize);
        self.offset += unneeded;
    }

    /// Appends the frames that reach past the end, which exist only when edges are not snipped.
    pub fn finish(&mut self, frames: &mut Frames) {
        let options = &self.front_end.options;
        if !options.snip_edges {
            let total =
                (self.received() as usize + options.shift_samples() / 2) / options.shift_samples();
            while self.next_frame < total {
                self.compute(frames);
            }
        }
    }

    /// The samples of a frame that crosses an edge of the audio, mirrored at that edge.
    fn mirrored(&self, start: i64) -> Vec<f32> {
        let period = 2 * self.received();
        let sample = |position: i64| {
            let folded = position.rem_euclid(period);
            self.samples[(folded.min(period - 1 - folded) - self.offset) as usize]
        };
        (start..).take(self.front_end.window.len()).map(sample).collect()
    }

    fn compute(&mut self, frames: &mut Frames) {
        #[multiversion(targets("x86_64+avx2"))]
        fn compute(extractor: &mut Extractor, frames: &mut Frames) {
            extractor.add_frame(frames);
        }
        compute(self, frames);
    }

    #[inline(always)]
    fn add_frame(&mut self, frames: &mut Frames) {
        let front_end = &*self.front_end;
        let (options, window) = (&front_end.options, &front_end.window);
        let start = front_end.frame_start(self.next_frame);
        self.next_frame += 1;
        let inside = usize::try_from(start - self.offset)
            .ok()
            .and_then(|at| self.samples.get(at..at + window.len()));
        let energy = match inside {
            Some(samples) => window.apply(samples, &mut self.frame),
            None => window.apply(&self.mirrored(start), &mut self.frame),
        };
        while self.muted.front().is_some_and(|muted| muted.end as i64 <= start) {
            self.muted.pop_front();
        }
        let end = start + window.len() as i64;
        let is_muted = self.muted.front().is_some_and(|muted| (muted.start as i64) < end);
        if is_muted || energy.about_mean < SILENT_VARIANCE * window.len() as f32 {
            frames.add(None);
            return;
        }
        let dither = options.dither * options.dither;
        let energy = match options.raw_energy {
            true => energy.raw + dither * window.len() as f32,
            false => dot(&self.frame, &self.frame) + dither * window.noise_energy(),
        };
        front_end
            .fft
            .process_with_scratch(&mut self.frame, &mut self.spectrum, &mut self.fft_scratch)
            .expect("the plan made these buffers");
        self.frame.iter_mut().zip(&self.spectrum).for_each(|(power, bin)| *power = bin.norm_sqr());
        self.warped_mel.as_ref().unwrap_or(&front_end.mel).apply(&self.frame, &mut self.bands);
        self.bands
            .iter_mut()
            .zip(&front_end.noise_bands)
            .for_each(|(band, noise)| *band += dither * noise);
        let (cepstra, pitch) =
            frames.add(Some(front_end.level(&self.bands))).split_at_mut(options.num_ceps);
        front_end.cepstrum.compute(&mut self.bands, energy, &mut self.cepstrum_scratch, cepstra);
        if options.pitch {
            let length = window.len() as i64;
            let [from, to] = [start - length, start + length]
                .map(|place| (place - self.offset).clamp(0, self.samples.len() as i64) as usize);
            let (samples, rate) = (&self.samples[from..to], options.sample_frequency);
            pitch.copy_from_slice(&self.pitch.next(samples, window.len(), rate));
        }
    }
}
