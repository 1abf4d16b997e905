//! Keypad tones (DTMF, ITU-T Q.23), found by Goertzel filters and cut out of the audio.

use std::collections::VecDeque;
use std::f32::consts::TAU;
use std::ops::Range;

use multiversion::multiversion;

use crate::features::dot;

const TONES_HZ: [f32; 8] = [697.0, 770.0, 852.0, 941.0, 1209.0, 1336.0, 1477.0, 1633.0];
/// A tone may be 1.5 % off, so each has a filter on either side.
const DETUNINGS: [f32; 2] = [0.9925, 1.0075];
const KEYS: [[char; 4]; 4] =
    [['1', '2', '3', 'A'], ['4', '5', '6', 'B'], ['7', '8', '9', 'C'], ['*', '0', '#', 'D']];
/// A block is two hops: long enough to part the tones, and short enough for the briefest press.
const HOP_SECONDS: f64 = 0.006_375;
/// A press is this many blocks in a row, about 32 ms. Q.24 has 40 ms accepted and 23 ms refused.
const LEAST_BLOCKS: usize = 4;
/// A press survives a gap of this many blocks, which a 10 ms dropout makes.
const LONGEST_GAP: usize = 4;
/// The share of a block's energy that the two tones must have. A vowel's two best harmonics seldom do.
const LEAST_PURITY: f32 = 0.72;
/// The same over all the blocks that make a press, in which a voice's harmonics drift and a key's tones do not.
const LASTING_PURITY: f32 = 0.93;
/// A press that never reaches this, 13 dB over the noise, was only just heard.
const CLEAR_PURITY: f32 = 0.953;
/// For those, each tone is sought in steps of this share of its frequency, so many to either side.
const FINE_TUNING: (f32, i32) = (0.002, 9);
/// The most by which one tone's power may pass the other's: 9.5 dB.
const MOST_TWIST: f32 = 9.0;
/// A tone's level holds within this factor from block to block, as no voice's does for long.
const STEADINESS: f32 = 1.6;
/// The mean square of a sample at about −50 dBFS.
const LEAST_POWER: f32 = 5000.0;
/// The hops on either side of a press that are silenced with it.
const MARGIN: usize = 2;
/// The hops by which the audio is held back, so that a press is known before its sound goes on.
const DELAY: usize = 2 * LEAST_BLOCKS + MARGIN + LONGEST_GAP;

/// One press. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Key {
    pub key: char,
    pub start: f64,
    pub end: f64,
    /// If not, others beside it may have been missed.
    pub is_clear: bool,
}

/// Blocks that hold one key.
struct Run {
    tones: [usize; 2],
    hops: Range<usize>,
    power: f32,
    steady_blocks: usize,
    purity: f32,
    is_press: bool,
}

/// Filters a stream. How the samples are cut up changes neither the keys nor the audio.
pub struct Keypad {
    rate: f64,
    hop: usize,
    coefficients: [f32; 16],
    held: Vec<f32>,
    /// The hops at which `held` begins, the next block to be read does, and the next to arrive.
    first: usize,
    next: usize,
    passed: usize,
    run: Option<Run>,
    silenced: VecDeque<Range<usize>>,
    /// The presses that are over, in order. The caller takes them.
    pub keys: VecDeque<Key>,
    /// The places in the stream of the samples that became silence. The caller takes them too.
    pub muted: Vec<Range<usize>>,
}

fn coefficient(hertz: f32, rate: f32) -> f32 {
    2.0 * (TAU * hertz / rate).cos()
}

fn mean_and_energy(samples: &[f32]) -> (f32, f32) {
    let (eights, rest) = samples.as_chunks::<8>();
    let sums = eights.iter().fold([0.0; 8], |sums, it| std::array::from_fn(|at| sums[at] + it[at]));
    let mean = sums.iter().chain(rest).sum::<f32>() / samples.len() as f32;
    (mean, dot(samples, samples) - samples.len() as f32 * mean * mean)
}

/// The energy of the tone that each filter finds.
#[multiversion(targets("x86_64+avx2"))]
fn goertzel<const N: usize>(samples: &[f32], mean: f32, coefficients: &[f32; N]) -> [f32; N] {
    let (mut last, mut before) = ([0.0f32; N], [0.0f32; N]);
    for sample in samples {
        for filter in 0..N {
            let next = (sample - mean - before[filter]) + coefficients[filter] * last[filter];
            (last[filter], before[filter]) = (next, last[filter]);
        }
    }
    std::array::from_fn(|filter| {
        let (a, b) = (last[filter], before[filter]);
        2.0 * (a * a + b * b - coefficients[filter] * a * b) / samples.len() as f32
    })
}

impl Keypad {
    pub fn new(rate: u32) -> Self {
        Self {
            rate: rate.into(),
            hop: (HOP_SECONDS * f64::from(rate)).round() as usize,
            coefficients: std::array::from_fn(|filter| {
                coefficient(TONES_HZ[filter / 2] * DETUNINGS[filter % 2], rate as f32)
            }),
            held: Vec::new(),
            first: 0,
            next: 0,
            passed: 0,
            run: None,
            silenced: VecDeque::new(),
            keys: VecDeque::new(),
            muted: Vec::new(),
        }
    }

    /// The row and column of the key that a block holds, and its energy.
    fn key_in(&self, block: &[f32]) -> Option<([usize; 2], f32)> {
        let (mean, energy) = mean_and_energy(block);
        if energy < LEAST_POWER * block.len() as f32 {
            return None;
        }
        let shares = goertzel(block, mean, &self.coefficients).map(|own| own / energy);
        let share = |tone: usize| shares[2 * tone].max(shares[2 * tone + 1]);
        let strongest = |tones: Range<usize>| tones.max_by(|&a, &b| share(a).total_cmp(&share(b)));
        let tones = [strongest(0..4)?, strongest(4..8)?];
        let [low, high] = tones.map(share);
        (low + high >= LEAST_PURITY && low.max(high) <= MOST_TWIST * low.min(high))
            .then_some((tones, energy))
    }

    /// The share of the latest blocks' energy that these two tones have.
    fn purity(&self, tones: [usize; 2]) -> f32 {
        const FILTERS: usize = 2 * FINE_TUNING.1 as usize + 1;
        let start = (self.next - LEAST_BLOCKS - self.first) * self.hop;
        let samples = &self.held[start..][..(LEAST_BLOCKS + 1) * self.hop];
        let (mean, energy) = mean_and_energy(samples);
        let own = |tone: usize| {
            let filters: [f32; FILTERS] = std::array::from_fn(|filter| {
                let detuning = 1.0 + FINE_TUNING.0 * (filter as i32 - FINE_TUNING.1) as f32;
                coefficient(TONES_HZ[tone] * detuning, self.rate as f32)
            });
            goertzel(samples, mean, &filters).into_iter().fold(0.0, f32::max)
        };
        (own(tones[0]) + own(tones[1])) / energy.max(1.0)
    }

    fn end_run(&mut self) {
        if let Some(Run { tones, hops, purity, .. }) = self.run.take().filter(|run| run.is_press) {
            let key = KEYS[tones[0]][tones[1] - 4];
            let seconds = |hop: usize| (hop * self.hop) as f64 / self.rate;
            let (start, end) = (seconds(hops.start), seconds(hops.end));
            self.keys.push_back(Key { key, start, end, is_clear: purity >= CLEAR_PURITY });
            self.silenced.push_back(hops);
        }
    }

    fn key_at(&self, hop: usize) -> Option<([usize; 2], f32)> {
        self.key_in(&self.held[(hop - self.first) * self.hop..][..2 * self.hop])
    }

    /// Every press holds one in each [`LEAST_BLOCKS`] blocks. So the others are read only beside a tone.
    fn pass_block(&mut self) {
        self.passed += 1;
        if self.run.is_none() {
            if self.passed < self.next + LEAST_BLOCKS {
                return;
            }
            if self.key_at(self.passed - 1).is_none() {
                self.next = self.passed;
            }
        }
        while self.next < self.passed {
            self.take_block();
        }
    }

    fn take_block(&mut self) {
        let (at, found) = (self.next, self.key_at(self.next));
        self.next += 1;
        let is_due =
            |run: &&Run| run.purity < CLEAR_PURITY && run.steady_blocks + 1 >= LEAST_BLOCKS;
        let purity = self.run.as_ref().filter(is_due).map_or(0.0, |run| self.purity(run.tones));
        match (&mut self.run, found) {
            (Some(run), Some((tones, power))) if run.tones == tones => {
                let is_steady = power.max(run.power) <= STEADINESS * power.min(run.power);
                if !is_steady && !run.is_press {
                    (run.steady_blocks, run.hops.start) = (0, at);
                }
                run.steady_blocks += 1;
                (run.hops.end, run.power, run.purity) = (at + 2, power, purity.max(run.purity));
                run.is_press |= run.steady_blocks >= LEAST_BLOCKS && purity >= LASTING_PURITY;
            }
            (Some(run), _) if run.is_press && at + 2 <= run.hops.end + LONGEST_GAP => {}
            _ => {
                self.end_run();
                self.run = found.map(|(tones, power)| Run {
                    tones,
                    hops: at..at + 2,
                    power,
                    steady_blocks: 1,
                    purity: 0.0,
                    is_press: false,
                });
            }
        }
    }

    /// Hands on one hop.
    fn release(&mut self, hop: usize, out: &mut Vec<f32>) {
        while self.silenced.front().is_some_and(|hops| hops.end + MARGIN <= hop) {
            self.silenced.pop_front();
        }
        let pressed = self.run.iter().filter(|run| run.is_press).map(|run| &run.hops);
        let is_tone = (self.silenced.iter().chain(pressed))
            .any(|hops| hops.start <= hop + MARGIN && hop < hops.end + MARGIN);
        self.muted.extend(is_tone.then(|| hop * self.hop..(hop + 1) * self.hop));
        let held = &self.held[(hop - self.first) * self.hop..];
        let own = &held[..self.hop.min(held.len())];
        if is_tone { out.resize(out.len() + own.len(), 0.0) } else { out.extend_from_slice(own) }
    }

    /// Replaces the samples by those that are now ready, with silence in place of each press.
    pub fn filter(&mut self, samples: &mut Vec<f32>, is_last: bool) {
        self.held.append(samples);
        let mut released = self.first;
        while (self.passed + 2 - self.first) * self.hop <= self.held.len() {
            self.pass_block();
            if self.passed > released + DELAY {
                self.release(released, samples);
                released += 1;
            }
        }
        if is_last {
            self.end_run();
            let end = self.first + self.held.len().div_ceil(self.hop);
            (released..end).for_each(|hop| self.release(hop, samples));
            self.held.clear();
        } else {
            self.held.drain(..(released - self.first) * self.hop);
            self.first = released;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn press(rate: u32, key: usize, seconds: f32, detuning: f32, twist: f32) -> Vec<f32> {
        let tone = |hertz: f32, at: usize| (TAU * hertz * detuning * at as f32 / rate as f32).sin();
        let sample =
            |at| 3000.0 * (tone(TONES_HZ[key / 4], at) + twist * tone(TONES_HZ[4 + key % 4], at));
        (0..(seconds * rate as f32) as usize).map(sample).collect()
    }

    fn heard(rate: u32, audio: &[f32], chunk: usize) -> (String, Vec<f32>) {
        let (mut keypad, mut out) = (Keypad::new(rate), Vec::new());
        for piece in audio.chunks(chunk).chain([&[][..]]) {
            let mut samples = piece.to_vec();
            keypad.filter(&mut samples, piece.is_empty());
            out.extend(samples);
        }
        (keypad.keys.iter().map(|key| key.key).collect(), out)
    }

    #[test]
    fn every_key_within_the_standard_is_heard_once_and_silenced() {
        for (rate, detuning, twist) in
            [(8000, 1.0, 1.0), (8000, 1.015, 0.5), (16_000, 0.985, 1.5), (44_100, 1.0, 0.45)]
        {
            let gap = vec![0.0; rate as usize / 20];
            let pressed = |key| [press(rate, key, 0.045, detuning, twist), gap.clone()].concat();
            let audio: Vec<f32> = (0..16).chain([15]).flat_map(pressed).collect();
            let (keys, rest) = heard(rate, &audio, 77);
            assert_eq!(keys, "123A456B789C*0#DD", "{rate} {detuning}");
            assert!(rest.len() == audio.len() && rest.iter().all(|&sample| sample == 0.0));
            assert_eq!(heard(rate, &audio, usize::MAX), (keys, rest));
        }
    }

    #[test]
    fn a_key_is_heard_in_noise_and_a_gliding_voice_is_no_key() {
        let rng = &mut StdRng::seed_from_u64(0);
        for key in 0..16 {
            // The noise is 15 dB under the tones.
            let mut audio =
                [vec![0.0; 400 + key], press(8000, key, 0.05, 1.0, 1.0), vec![0.0; 400]].concat();
            audio.iter_mut().for_each(|sample| *sample += rng.random_range(-920.0..920.0));
            assert_eq!(heard(8000, &audio, 100).0, KEYS[key / 4][key % 4].to_string());
        }
        // The third and fifth harmonics pass by the tones of keys, as the pitch falls by a tenth in 100 ms.
        let voice = |at: usize| {
            let seconds = at as f32 / 8000.0;
            let phase = TAU * 270.0 * seconds * (1.0 - seconds / 2.0);
            3000.0 * ((3.0 * phase).sin() + (5.0 * phase).sin()) + 1500.0 * (2.0 * phase).sin()
        };
        assert_eq!(heard(8000, &Vec::from_iter((0..2400).map(voice)), 100).0, "");
    }

    #[test]
    fn blips_single_tones_and_wrong_tones_pass_through() {
        let dropout = [press(8000, 5, 0.1, 1.0, 1.0), vec![0.0; 80], press(8000, 5, 0.1, 1.0, 1.0)];
        assert_eq!(heard(8000, &dropout.concat(), 100).0, "5");
        for audio in [
            [vec![0.0; 333], press(8000, 5, 0.02, 1.0, 1.0), vec![0.0; 800]].concat(),
            press(8000, 5, 0.2, 1.0, 0.0),
            press(8000, 5, 0.2, 1.045, 1.0),
        ] {
            assert_eq!(heard(8000, &audio, 100), (String::new(), audio));
        }
    }
}
