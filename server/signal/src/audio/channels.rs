//! Reduces audio with several channels to one.
//!
//! Channels are never added up. That would cancel a voice that is in opposite phase, and would merge the two sides of a
//! call into one answer. Unless a channel is named, a voice activity detector on each finds the one with the voice,
//! and finds out if they hold different speech. Between channels that are alike in that, the louder is followed.

use super::AudioError;
use crate::vad::{Activity, Detector, Method, STEP_SECONDS, Vad};

/// The most channels that are checked for speech, or that can be recognised each on its own.
pub const MOST_CHANNELS: usize = 8;
/// The share of a channel's energy that is remembered from one block to the next.
const MEMORY: f32 = 0.8;
/// Another channel is followed once it has this many times the energy.
const LOUDER: f32 = 4.0;
/// A channel leads in a block if it has this many times the energy of some other.
const LEAD: f32 = 10.0;
/// Two channels hold different speech if each leads the other in this many blocks of its own speech.
const BLOCKS_OF_SPEECH: u32 = 6;
/// The detector has decided on a block by the time that this many more have come.
const DECISION_BLOCKS: usize = 12;

/// Until a voice is found, this many blocks are held back, so that its first word is taken whole from its own channel.
const HELD_BLOCKS: usize = 25;

/// Which channel of the audio is decoded. Channels are counted from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Selection {
    /// The one that has the voice. Different speech in two channels is an error.
    #[default]
    Automatic,
    /// Audio that lacks this channel is an error.
    Exactly(u32),
    /// This one, unless the audio has only one.
    IfSeveral(u32),
}

/// Watches whether two channels hold different speech.
struct Comparison {
    detectors: Vec<(Detector, Activity)>,
    /// The energies of the blocks that the detectors have yet to decide on, oldest first.
    undecided: std::collections::VecDeque<Vec<f32>>,
    decided_blocks: usize,
    block_seconds: f64,
    /// For each pair of channels, the blocks of speech in the first in which it leads the second.
    leads: [[u32; MOST_CHANNELS]; MOST_CHANNELS],
}

impl Comparison {
    fn new(channels: usize, rate: u32, block_seconds: f64) -> Self {
        let vad = Vad::new(Method::Neural, rate).expect("the rate has been checked");
        let detectors =
            (0..channels.min(MOST_CHANNELS)).map(|_| (Detector::new(&vad), Activity::new(&vad)));
        let (undecided, decided_blocks, leads) = Default::default();
        Self { detectors: detectors.collect(), undecided, decided_blocks, block_seconds, leads }
    }

    fn push(&mut self, block: &[f32], energies: Vec<f32>) -> Result<(), AudioError> {
        for (channel, (detector, activity)) in self.detectors.iter_mut().enumerate() {
            detector
                .push(&Vec::from_iter(block.iter().skip(channel).step_by(energies.len()).copied()));
            detector.advance(f64::INFINITY, activity);
        }
        self.undecided.push_back(energies);
        self.decide(DECISION_BLOCKS)
    }

    fn finish(&mut self) -> Result<(), AudioError> {
        self.detectors.iter_mut().for_each(|(detector, activity)| detector.finish(activity));
        self.decide(0)
    }

    /// Whether a channel has had speech in the blocks that are not yet decided on.
    fn is_speaking(&self, channel: usize) -> bool {
        let since = self.decided_blocks as f64 * self.block_seconds;
        let activity = self.detectors.get(channel).map(|it| &it.1);
        activity.is_some_and(|it| it.segments_after(since).any(|speech| speech.is_probable()))
    }

    /// Counts the leads of all blocks but the `latest`.
    fn decide(&mut self, latest: usize) -> Result<(), AudioError> {
        let count = self.detectors.len();
        for energies in self.undecided.drain(..self.undecided.len().saturating_sub(latest)) {
            let time = self.decided_blocks as f64 * self.block_seconds;
            self.decided_blocks += 1;
            for (own, (_, activity)) in self.detectors.iter_mut().enumerate() {
                let speech = activity.segments_after(time).next();
                let is_speech = speech.is_some_and(|it| it.is_probable() && it.start <= time);
                activity.release_before(time);
                for other in
                    (0..count).filter(|&other| is_speech && energies[own] > LEAD * energies[other])
                {
                    self.leads[own][other] += 1;
                    if self.leads[own][other].min(self.leads[other][own]) >= BLOCKS_OF_SPEECH {
                        return Err(AudioError::DifferentSpeech(
                            own.min(other) + 1,
                            own.max(other) + 1,
                        ));
                    }
                }
            }
        }
        Ok(())
    }
}

/// Picks one channel from interleaved audio of one rate and one number of channels.
pub(super) struct Selector {
    pub(super) channels: usize,
    pub(super) rate: u32,
    /// Counted from 0.
    chosen: usize,
    is_automatic: bool,
    /// The samples of a block that is not yet whole.
    waiting: Vec<f32>,
    /// Whole blocks whose channel has not been chosen.
    held: Vec<f32>,
    has_found_voice: bool,
    recent_energies: Vec<f32>,
    /// None until some channel leads, so that copies of one signal cost no detection.
    comparison: Option<Comparison>,
}

impl Selector {
    pub(super) fn new(
        selection: Selection,
        channels: usize,
        rate: u32,
    ) -> Result<Self, AudioError> {
        let named = match selection {
            Selection::IfSeveral(_) | Selection::Automatic if channels == 1 => Some(1),
            Selection::Exactly(channel) | Selection::IfSeveral(channel) => Some(channel as usize),
            Selection::Automatic => None,
        };
        if let Some(channel) = named.filter(|it| !(1..=channels).contains(it)) {
            return Err(AudioError::NoSuchChannel { channel, channels });
        }
        Ok(Self {
            channels,
            rate,
            chosen: named.map_or(0, |channel| channel - 1),
            is_automatic: named.is_none(),
            waiting: Vec::new(),
            held: Vec::new(),
            has_found_voice: false,
            recent_energies: vec![0.0; channels],
            comparison: None,
        })
    }

    /// The memory of the samples that wait.
    pub(super) fn held_bytes(&self) -> usize {
        size_of::<f32>() * (self.waiting.capacity() + self.held.capacity())
    }

    fn block_frames(&self) -> usize {
        (STEP_SECONDS * f64::from(self.rate)) as usize
    }

    /// Replaces interleaved `samples` by those of one channel. A few may be held back until more come.
    pub(super) fn select(&mut self, samples: &mut Vec<f32>) -> Result<(), AudioError> {
        if self.channels == 1 {
            return Ok(());
        }
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.append(samples);
        let block = self.channels * if self.is_automatic { self.block_frames() } else { 1 };
        let whole = waiting.len() - waiting.len() % block;
        match self.is_automatic {
            true => {
                waiting[..whole].chunks(block).try_for_each(|block| self.follow(block, samples))?
            }
            false => self.copy_chosen(&waiting[..whole], samples),
        }
        waiting.drain(..whole);
        self.waiting = waiting;
        Ok(())
    }

    /// Appends what was held back, once the audio has ended.
    pub(super) fn finish(mut self, mono: &mut Vec<f32>) -> Result<(), AudioError> {
        self.copy_chosen(&self.held, mono);
        self.copy_chosen(&self.waiting, mono);
        self.comparison.as_mut().map_or(Ok(()), Comparison::finish)
    }

    fn copy_chosen(&self, interleaved: &[f32], mono: &mut Vec<f32>) {
        mono.extend(interleaved.iter().skip(self.chosen).step_by(self.channels));
    }

    fn follow(&mut self, block: &[f32], mono: &mut Vec<f32>) -> Result<(), AudioError> {
        // Differences of neighbouring samples leave out any offset and most mains hum.
        let energy = |channel: usize| {
            let own = block.iter().skip(channel).step_by(self.channels);
            own.clone().zip(own.skip(1)).map(|(a, b)| (a - b) * (a - b)).sum::<f32>()
        };
        let energies = Vec::from_iter((0..self.channels).map(energy));
        for (recent, energy) in self.recent_energies.iter_mut().zip(&energies) {
            *recent = MEMORY * *recent + energy;
        }
        let [least, most] =
            [f32::min, f32::max].map(|pick| energies.iter().copied().fold(energies[0], pick));
        if self.comparison.is_none() && most > LEAD * least {
            let block_seconds = self.block_frames() as f64 / f64::from(self.rate);
            self.comparison = Some(Comparison::new(self.channels, self.rate, block_seconds));
        }
        self.comparison.as_mut().map_or(Ok(()), |it| it.push(block, energies))?;
        self.choose();

        self.held.extend_from_slice(block);
        let is_in_doubt = self.comparison.is_some() && !self.has_found_voice;
        let kept = if is_in_doubt { HELD_BLOCKS * block.len() } else { 0 };
        let ready = self.held.len().saturating_sub(kept);
        self.copy_chosen(&self.held[..ready], mono);
        self.held.drain(..ready);
        Ok(())
    }

    /// Once a voice has been found, only a channel with speech can take over, however loud the noise in another is.
    fn choose(&mut self) {
        let is_speaking =
            |channel| self.comparison.as_ref().is_some_and(|it| it.is_speaking(channel));
        self.has_found_voice |= (0..self.channels).any(is_speaking);
        let is_eligible = |&channel: &usize| !self.has_found_voice || is_speaking(channel);
        let recent = &self.recent_energies;
        let eligible = (0..self.channels).rev().filter(is_eligible);
        let loudest = eligible.max_by(|&a, &b| recent[a].total_cmp(&recent[b]));
        let takes_over =
            |&it: &usize| !is_eligible(&self.chosen) || recent[it] > LOUDER * recent[self.chosen];
        self.chosen = loudest.filter(takes_over).unwrap_or(self.chosen);
    }
}
