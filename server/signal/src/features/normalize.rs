//! Cepstral mean and variance normalisation.
//!
//! A model expects the mean of ordinary utterances: speech with some silence around it. A line that is
//! silent for minutes would drag a plain mean far from that. So frames are summed by loudness, and the
//! quiet ones can be given less weight once it is clear which they are.

use std::ops::Range;

use super::{Frames, Prior};

const BAND_DB: f32 = 3.0;
const BANDS: usize = 36;
/// The noise floor is the band at which this share of all frames is reached.
const FLOOR_SHARE: f64 = 0.1;
/// The bands above the floor's own that still count as background.
const BACKGROUND_BANDS: usize = 2;
/// The weight of the prior, in frames.
const PRIOR_FRAMES: f64 = 50.0;
/// The most frames of background that count for each frame of speech.
const BACKGROUND_PER_SPEECH: f64 = 1.0;
/// Until speech is heard, its mean level is taken to lie this far above the background.
const ASSUMED_RISE_DB: f64 = 15.0;
/// The frames of speech that weigh as much as that assumption.
const ASSUMED_RISE_FRAMES: f64 = 10.0;
/// A stream halves its past each time it holds this many frames of speech or of background.
const MEMORY_FRAMES: f64 = 6000.0;
/// A whole recording with less speech than this has none to speak of.
const LEAST_SPEECH_FRAMES: f64 = 5.0;
/// A whole recording is mostly background when that is both this long and this many times the speech.
const LONG_BACKGROUND: (f64, f64) = (300.0, 3.0);

/// What a model was trained with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Normalization {
    None,
    #[default]
    Means,
    MeansAndVariances,
}

/// The shift and scale for each cepstral coefficient.
#[derive(Clone, Debug, PartialEq)]
pub struct Normalizer {
    means: Vec<f32>,
    scales: Vec<f32>,
}

impl Normalizer {
    /// Leaves frames as they are.
    pub fn identity(dimension: usize) -> Self {
        Self { means: vec![0.0; dimension], scales: vec![1.0; dimension] }
    }

    pub fn apply(&self, cepstra: &[f32]) -> impl Iterator<Item = f32> {
        cepstra
            .iter()
            .zip(&self.means)
            .zip(&self.scales)
            .map(|((value, mean), scale)| (value - mean) * scale)
    }
}

/// Weighted sums over frames. The vectors stay empty until a frame is added.
#[derive(Clone, Debug, Default)]
pub(super) struct Moments {
    pub(super) count: f64,
    pub(super) level: f64,
    /// For each coefficient, its sum and the sum of its squares.
    pub(super) sums: Vec<(f64, f64)>,
}

impl Moments {
    pub(super) fn add_frame(&mut self, cepstra: &[f32], level: f32) {
        self.count += 1.0;
        self.level += f64::from(level);
        self.sums.resize(cepstra.len(), (0.0, 0.0));
        for (sums, &value) in self.sums.iter_mut().zip(cepstra) {
            *sums = (sums.0 + f64::from(value), sums.1 + f64::from(value).powi(2));
        }
    }

    fn plus(mut self, other: &Self, weight: f64) -> Self {
        self.count += weight * other.count;
        self.level += weight * other.level;
        self.sums.resize(self.sums.len().max(other.sums.len()), (0.0, 0.0));
        for (sums, other) in self.sums.iter_mut().zip(&other.sums) {
            *sums = (sums.0 + weight * other.0, sums.1 + weight * other.1);
        }
        self
    }

    fn total(bands: &[Self]) -> Self {
        bands.iter().fold(Self::default(), |total, band| total.plus(band, 1.0))
    }

    pub(super) fn mean_level(&self) -> f64 {
        if self.count > 0.0 { self.level / self.count } else { 0.0 }
    }

    fn normalizer(&self, normalization: Normalization) -> Normalizer {
        let mut normalizer = Normalizer::identity(self.sums.len());
        for (index, (sum, squares)) in self.sums.iter().enumerate() {
            let mean = sum / self.count;
            if normalization != Normalization::None {
                normalizer.means[index] = mean as f32;
            }
            if normalization == Normalization::MeansAndVariances {
                normalizer.scales[index] =
                    (squares / self.count - mean * mean).max(1e-6).sqrt().recip() as f32;
            }
        }
        normalizer
    }
}

/// What is known of the cepstra of one recording, speaker or stream. Digital silence is left out.
#[derive(Clone, Debug)]
pub struct Statistics {
    bands: Vec<Moments>,
}

impl Default for Statistics {
    fn default() -> Self {
        Self { bands: vec![Moments::default(); BANDS] }
    }
}

impl Statistics {
    pub fn observe(&mut self, frames: &Frames, range: Range<usize>) {
        for frame in range {
            if let Some(level) = frames.level(frame) {
                self.bands[((level / BAND_DB) as usize).min(BANDS - 1)]
                    .add_frame(frames.cepstra(frame), level);
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (band, other) in self.bands.iter_mut().zip(&other.bands) {
            *band = std::mem::take(band).plus(other, 1.0);
        }
    }

    /// The first band that holds speech.
    fn speech_band(&self) -> usize {
        let mut below = FLOOR_SHARE * self.bands.iter().map(|band| band.count).sum::<f64>();
        let floor = self.bands.iter().position(|band| {
            below -= band.count;
            below < 0.0
        });
        (floor.unwrap_or(0) + BACKGROUND_BANDS + 1).min(BANDS)
    }

    fn background_and_speech(&self) -> (Moments, Moments) {
        let (background, speech) = self.bands.split_at(self.speech_band());
        (Moments::total(background), Moments::total(speech))
    }

    /// The number of frames that stand clear of the background.
    pub fn speech_frames(&self) -> f64 {
        self.bands[self.speech_band()..].iter().map(|band| band.count).sum()
    }

    /// Fades the past, so that a long stream follows a change of voice or line. Background alone does
    /// not fade what is known of the voice.
    pub fn forget(&mut self) {
        let speech_band = self.speech_band();
        let background: f64 = self.bands[..speech_band].iter().map(|band| band.count).sum();
        let faded = match () {
            () if self.speech_frames() > MEMORY_FRAMES => BANDS,
            () if background > MEMORY_FRAMES => speech_band,
            () => 0,
        };
        self.bands[..faded].iter_mut().for_each(|band| *band = Moments::default().plus(band, 0.5));
    }

    /// For whole recordings: their plain mean, as Kaldi takes it, unless they are nearly all background.
    pub fn whole(&self, normalization: Normalization, prior: &Prior) -> Normalizer {
        let (background, speech) = self.background_and_speech();
        let (long, times) = LONG_BACKGROUND;
        if speech.count < LEAST_SPEECH_FRAMES || background.count > long.max(times * speech.count) {
            return self.running(normalization, prior);
        }
        speech.plus(&background, 1.0).normalizer(normalization)
    }

    /// For a stream so far: the prior, the speech, and as much background as goes with that much speech.
    pub fn running(&self, normalization: Normalization, prior: &Prior) -> Normalizer {
        let (background, speech) = self.background_and_speech();
        let allowed = BACKGROUND_PER_SPEECH * (speech.count + PRIOR_FRAMES);
        let doubt = ASSUMED_RISE_FRAMES / (ASSUMED_RISE_FRAMES + speech.count);
        let heard = speech.plus(&background, (allowed / background.count).min(1.0));
        // A line's gain says nothing of the voice, so the prior is moved to the level that is heard.
        let rise = doubt * ASSUMED_RISE_DB * (1.0 + heard.count / PRIOR_FRAMES);
        let prior = prior.at_level(heard.mean_level() + rise);
        heard.plus(&prior, PRIOR_FRAMES).normalizer(normalization)
    }
}
