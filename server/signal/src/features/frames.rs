use std::ops::Range;

/// Cepstral frames, numbered from the start of the audio. Old ones can be dropped.
#[derive(Clone, Debug)]
pub struct Frames {
    dimension: usize,
    first: usize,
    cepstra: Vec<f32>,
    levels: Vec<Option<f32>>,
}

impl Frames {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, first: 0, cepstra: Vec::new(), levels: Vec::new() }
    }

    /// The numbers of the frames that are held.
    pub fn range(&self) -> Range<usize> {
        self.first..self.first + self.levels.len()
    }

    /// The memory that they take.
    pub fn held_bytes(&self) -> usize {
        size_of::<f32>() * self.cepstra.capacity()
            + size_of::<Option<f32>>() * self.levels.capacity()
    }

    pub fn cepstra(&self, frame: usize) -> &[f32] {
        &self.cepstra[(frame - self.first) * self.dimension..][..self.dimension]
    }

    /// Whether the frame is digital silence, whose cepstra say nothing about the voice or the line.
    pub fn is_silent(&self, frame: usize) -> bool {
        self.level(frame).is_none()
    }

    /// Loudness in dB above white noise of one 16-bit step.
    pub fn level(&self, frame: usize) -> Option<f32> {
        self.levels[frame - self.first]
    }

    /// Makes a frame count as digital silence.
    pub fn mute(&mut self, frame: usize) {
        self.levels[frame - self.first] = None;
    }

    /// Adds a frame, and returns its cepstra to be filled.
    pub(super) fn add(&mut self, level: Option<f32>) -> &mut [f32] {
        self.levels.push(level);
        let start = self.cepstra.len();
        self.cepstra.resize(start + self.dimension, 0.0);
        &mut self.cepstra[start..]
    }

    /// Lets go of the frames before `frame`. They are moved out only once they are half of all.
    pub fn release_before(&mut self, frame: usize) {
        let count = frame.saturating_sub(self.first).min(self.levels.len());
        if count > self.levels.len() / 2 {
            self.levels.drain(..count);
            self.cepstra.drain(..count * self.dimension);
            self.first += count;
        }
    }
}
