//! Cepstral mean and variance normalisation.
//!
//! A model expects the mean of ordinary utterances: speech with some silence around it. A line that is
//! silent for minutes would drag a plain mean far from that. So frames are summed by loudness, and the
//! quiet ones can be given less weight once it is clear which they are.

use std::ops::Range;

use super::prior::VOICE_DB;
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
/// The peak is the mean level of the loudest frames: this many, or this share of the speech if that is more.
const PEAK_FRAMES: (f64, f64) = (6.0, 0.1);
/// The peak is taken to be at least this far above the floor, so that steady noise is never a voice.
const LEAST_PEAK_DB: f64 = 18.0;
/// A frame counts as voice by degrees: between these depths under the peak, and these heights over the floor.
const VOICE_DEPTH_DB: (f64, f64) = (24.0, 14.0);
const VOICE_HEIGHT_DB: (f64, f64) = (3.0, 9.0);
/// Before any voice is heard, its mean level is this far under the peak. That weighs so many frames.
const ASSUMED_DEPTH: (f64, f64) = (7.0, 3.0);
/// The weight of the usual voice, in frames. One word's mean says as much of the word as of the line.
const USUAL_VOICE_FRAMES: f64 = 40.0;

/// What a model was trained with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Normalization {
    None,
    #[default]
    Means,
    MeansAndVariances,
    /// The mean of the loud frames alone, drawn toward the usual voice. Silence does not move it.
    Speech,
    /// The mean of the first value alone, which is the energy.
    Energy,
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
        self.apply_to_all(cepstra.to_vec()).into_iter()
    }

    /// Takes frames end to end.
    pub fn apply_to_all(&self, mut frames: Vec<f32>) -> Vec<f32> {
        let dimension = self.means.len();
        for frame in frames.chunks_exact_mut(dimension) {
            let terms = frame.iter_mut().zip(&self.means).zip(&self.scales);
            terms.for_each(|((value, mean), scale)| *value = (*value - mean) * scale);
        }
        frames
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

    /// The sums that a gain would give, which brings the mean level to `level`.
    fn moved_to(mut self, level: f64, prior: &Prior) -> Self {
        let gain = self.count * level - self.level;
        self.sums.iter_mut().zip(&prior.per_decibel).for_each(|(sums, step)| sums.0 += gain * step);
        Self { level: self.count * level, ..self }
    }

    fn normalizer(&self, normalization: Normalization) -> Normalizer {
        let mut normalizer = Normalizer::identity(self.sums.len());
        for (index, (sum, squares)) in self.sums.iter().enumerate() {
            let mean = sum / self.count;
            if normalization != Normalization::None
                && (normalization != Normalization::Energy || index == 0)
            {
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

    /// The mean level of the first `count` frames of these bands.
    fn level_of_first<'a>(bands: impl Iterator<Item = &'a Moments>, count: f64) -> f64 {
        let (mut taken, mut sum) = (0.0, 0.0);
        for band in bands {
            let share = band.count.min(count - taken);
            (taken, sum) = (taken + share, sum + share * band.mean_level());
        }
        sum / f64::max(taken, f64::MIN_POSITIVE)
    }

    /// The levels of the background and of the loudest speech, in dB.
    fn floor_and_peak(&self) -> (f64, f64) {
        let frames: f64 = self.bands.iter().map(|band| band.count).sum();
        let loudest = PEAK_FRAMES.0.max(PEAK_FRAMES.1 * self.speech_frames());
        (
            Self::level_of_first(self.bands.iter(), FLOOR_SHARE * frames),
            Self::level_of_first(self.bands.iter().rev(), loudest),
        )
    }

    /// The frames that are surely a voice, and the level that it is taken to have.
    fn loud_frames(&self) -> (Moments, f64) {
        let (floor, peak) = self.floor_and_peak();
        let peak = peak.max(floor + LEAST_PEAK_DB);
        let ramp =
            |value: f64, (none, all): (f64, f64)| ((value - none) / (all - none)).clamp(0.0, 1.0);
        let heard = self.bands.iter().filter(|band| band.count > 0.0);
        let voice = heard.fold(Moments::default(), |voice, band| {
            let level = band.mean_level();
            match ramp(peak - level, VOICE_DEPTH_DB) * ramp(level - floor, VOICE_HEIGHT_DB) {
                0.0 => voice,
                weight => voice.plus(band, weight),
            }
        });
        let (depth, frames) = ASSUMED_DEPTH;
        let level = (voice.level + frames * (peak - depth)) / (voice.count + frames);
        (voice, level)
    }

    /// The mean loud frame at a fixed level. Empty if there is none.
    pub fn voice(&self, prior: &Prior) -> Vec<f32> {
        let voice = self.loud_frames().0.moved_to(VOICE_DB.into(), prior);
        let means = voice.sums.iter().map(|sums| (sums.0 / voice.count) as f32);
        means.filter(|_| voice.count >= 1.0).collect()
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
        if normalization == Normalization::Speech
            || speech.count < LEAST_SPEECH_FRAMES
            || background.count > long.max(times * speech.count)
        {
            return self.running(normalization, prior);
        }
        speech.plus(&background, 1.0).normalizer(normalization)
    }

    /// For a stream so far: the prior, the speech, and as much background as goes with that much speech.
    pub fn running(&self, normalization: Normalization, prior: &Prior) -> Normalizer {
        if normalization == Normalization::Speech {
            let (voice, level) = self.loud_frames();
            let mean =
                voice.moved_to(level, prior).plus(&prior.at_level(level), USUAL_VOICE_FRAMES);
            return mean.normalizer(normalization);
        }
        let (background, speech) = self.background_and_speech();
        let allowed = BACKGROUND_PER_SPEECH * (speech.count + PRIOR_FRAMES);
        let doubt = ASSUMED_RISE_FRAMES / (ASSUMED_RISE_FRAMES + speech.count);
        let heard = speech.plus(&background, (allowed / background.count).min(1.0));
        // A line's gain says nothing of the voice, so the prior is moved to the level that is heard.
        let rise = doubt * ASSUMED_RISE_DB * (1.0 + heard.count / PRIOR_FRAMES);
        let usual = prior.at_level(heard.mean_level() + rise);
        heard.plus(&usual, PRIOR_FRAMES).normalizer(normalization)
    }
}
