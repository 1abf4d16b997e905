//! Generated noises, for training the voice activity detector and for calibrating confidences.
//!
//! Recorded noise is scarce, and a model soon learns the few recordings by heart. These generators give endless
//! variations on the kinds of sound that a caller's microphone picks up. Levels are arbitrary: mixing sets them.

use std::f32::consts::TAU;

use rand::prelude::*;

use super::augment::{amplitude, hiss, power, resonate};

/// A value between the bounds, with every ratio equally likely.
pub(super) fn log_uniform(least: f32, most: f32, rng: &mut StdRng) -> f32 {
    rng.random_range(least.ln()..most.ln()).exp()
}

/// Plays `samples` this many times faster, by linear interpolation.
pub(super) fn at_speed(samples: &[f32], speed: f32) -> impl Iterator<Item = f32> {
    (0..).map_while(move |index| {
        let place = f64::from(index) * f64::from(speed);
        let pair = samples.get(place as usize..place as usize + 2)?;
        Some(pair[0] + place.fract() as f32 * (pair[1] - pair[0]))
    })
}

/// Adds `sound` to `track` from the sample `start` on, as far as there is room.
pub(super) fn add_at(track: &mut [f32], start: usize, sound: &[f32], gain: f32) {
    track.iter_mut().skip(start).zip(sound).for_each(|(sum, sample)| *sum += gain * sample);
}

/// The root mean square of the loudest eighth of a second, which is how the level of an uneven sound is judged.
pub(super) fn peak_level(samples: &[f32], rate: u32) -> f32 {
    samples.chunks(rate as usize / 8).map(power).fold(1e-6, f32::max).sqrt()
}

/// How a pitch wavers: by which share of itself, and how often in a second.
#[derive(Clone, Copy)]
struct Vibrato {
    depth: f32,
    hertz: f32,
}

impl Vibrato {
    fn of(depth: f32, rng: &mut StdRng) -> Self {
        Self { depth, hertz: log_uniform(0.2, 8.0, rng) }
    }
}

pub(super) struct NoiseMaker<'a> {
    pub(super) rate: u32,
    /// Recordings of noise at `rate`. There may be none.
    pub(super) recordings: &'a [Vec<f32>],
}

impl NoiseMaker<'_> {
    /// One to three kinds of noise at once, recorded or generated, with a [`peak_level`] of 1.
    pub(super) fn make(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        let mut mix = vec![0.0; length];
        for source in 0..*[1, 1, 2, 2, 3].choose(rng).unwrap_or(&1) {
            let sound = match self.recordings.choose(rng).filter(|_| rng.random_bool(0.6)) {
                Some(recording) => self.replay(recording, length, rng),
                None => self.generate(length, rng),
            };
            let gain = if source == 0 { 1.0 } else { amplitude(rng.random_range(-25.0..0.0)) };
            add_at(&mut mix, 0, &sound, gain / peak_level(&sound, self.rate));
        }
        let level = peak_level(&mix, self.rate);
        mix.iter_mut().for_each(|sample| *sample /= level);
        mix
    }

    /// A recording on a loop, from any place, mostly at another speed, filtered, and sometimes backwards.
    fn replay(&self, recording: &[f32], length: usize, rng: &mut StdRng) -> Vec<f32> {
        let speed = if rng.random_bool(0.25) { 1.0 } else { log_uniform(0.55, 1.7, rng) };
        let looped = recording.iter().cycle().skip(rng.random_range(0..recording.len()));
        let looped = Vec::from_iter(looped.take((length as f32 * speed) as usize + 4).copied());
        let mut sound = Vec::from_iter(at_speed(&looped, speed).take(length));
        if rng.random_bool(0.1) {
            sound.reverse();
        }
        self.colour(&mut sound, rng);
        sound
    }

    fn generate(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        match rng.random_range(0..16) {
            0 => self.coloured_noise(length, rng),
            1 => self.harmonic_sound(
                length,
                log_uniform(45.0, 250.0, rng),
                Vibrato::of(0.01, rng),
                rng,
            ),
            2..5 => self.repeated(length, Self::impact, rng),
            5..7 => self.repeated(length, Self::rustle, rng),
            7 => self.repeated(length, Self::beep, rng),
            8..10 => self.repeated(length, Self::wail, rng),
            10 => self.engine(length, rng),
            11..13 => self.repeated(length, Self::bark, rng),
            _ => self.tune(length, rng),
        }
    }

    fn samples(&self, seconds: f32) -> usize {
        (seconds * self.rate as f32) as usize
    }

    /// A few different events, each of which comes many times at random moments and levels.
    fn repeated(
        &self,
        length: usize,
        event: fn(&Self, &mut StdRng) -> Vec<f32>,
        rng: &mut StdRng,
    ) -> Vec<f32> {
        let events = Vec::from_iter((0..rng.random_range(1..6)).map(|_| event(self, rng)));
        let (mut track, longest_gap) = (vec![0.0; length], log_uniform(0.15, 3.0, rng));
        let mut start = rng.random_range(0..=length / 2);
        while let Some(event) = events.choose(rng).filter(|_| start < length) {
            let gain = amplitude(rng.random_range(-15.0..0.0)) / peak_level(event, self.rate);
            add_at(&mut track, start, event, gain);
            start += event.len() / 3 + self.samples(rng.random_range(0.02..longest_gap));
        }
        track
    }

    /// Steady noise with a few broad peaks, like a fan, water or traffic.
    fn coloured_noise(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        let mut sound = hiss(length, rng.random(), rng);
        self.colour(&mut sound, rng);
        sound
    }

    fn colour(&self, sound: &mut [f32], rng: &mut StdRng) {
        for _ in 0..rng.random_range(0..4) {
            let centre = log_uniform(150.0, 3600.0, rng) / self.rate as f32;
            let gain = amplitude(rng.random_range(-10.0..24.0));
            resonate(sound, centre, log_uniform(0.5, 8.0, rng), gain);
        }
    }

    /// Something is struck and rings, like a dish, a door or a key.
    fn impact(&self, rng: &mut StdRng) -> Vec<f32> {
        let (length, lowest) =
            (self.samples(log_uniform(0.03, 0.9, rng)), log_uniform(80.0, 2000.0, rng));
        let mut sound = self.coloured_noise(length, rng);
        decay(&mut sound, length as f32 * log_uniform(0.05, 1.0, rng));
        let level = peak_level(&sound, self.rate);
        for _ in 0..rng.random_range(0..7) {
            let mut mode = self.tone(length, log_uniform(lowest, 3800.0, rng));
            decay(&mut mode, length as f32 * rng.random_range(0.3..1.0));
            add_at(&mut sound, 0, &mode, level * log_uniform(0.3, 10.0, rng));
        }
        sound
    }

    /// Noise that swells and dies away unevenly, like a breath, paper or a scrape.
    fn rustle(&self, rng: &mut StdRng) -> Vec<f32> {
        let mut sound = self.coloured_noise(self.samples(log_uniform(0.08, 1.5, rng)), rng);
        let (period, depth_db) = (log_uniform(0.005, 0.3, rng), rng.random_range(0.0..25.0));
        super::augment::drift(&mut sound, self.samples(period), depth_db, rng);
        swell(&mut sound, rng);
        sound
    }

    /// A motor whose speed rises and falls.
    fn engine(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        let vibrato =
            Vibrato { depth: rng.random_range(0.03..0.4), hertz: log_uniform(0.1, 1.0, rng) };
        let mut sound = self.harmonic_sound(length, log_uniform(40.0, 280.0, rng), vibrato, rng);
        self.roughen(&mut sound, rng);
        sound
    }

    /// A short, harsh call with resonances that do not move, as a dog or a crow makes.
    fn bark(&self, rng: &mut StdRng) -> Vec<f32> {
        let (length, seconds) =
            (self.samples(log_uniform(0.08, 0.5, rng)), log_uniform(0.2, 1.0, rng));
        let vibrato = Vibrato { depth: rng.random_range(0.1..0.35), hertz: seconds.recip() };
        let mut sound = self.harmonic_sound(length, log_uniform(330.0, 900.0, rng), vibrato, rng);
        self.roughen(&mut sound, rng);
        swell(&mut sound, rng);
        sound
    }

    /// Adds hiss to a sound, and gives both the same resonances.
    fn roughen(&self, sound: &mut [f32], rng: &mut StdRng) {
        let noise = hiss(sound.len(), rng.random(), rng);
        let gain = amplitude(rng.random_range(-25.0..3.0)) * (power(sound) / power(&noise)).sqrt();
        add_at(sound, 0, &noise, gain);
        self.colour(sound, rng);
    }

    /// A few instruments that play random notes on a beat, sometimes with drums.
    fn tune(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        let (mut track, beat) = (vec![0.0; length], self.samples(log_uniform(0.1, 0.5, rng)));
        for _ in 0..rng.random_range(1..5) {
            let (lowest, is_drum) = (log_uniform(55.0, 500.0, rng), rng.random_bool(0.2));
            let (vibrato, ringing) =
                (rng.random_range(-0.02..0.02f32).max(0.0), log_uniform(0.8, 4.0, rng));
            let (is_plucked, timbre) = (rng.random_bool(0.6), rng.random());
            let note = |_| {
                let (length, timbre) =
                    ((2.0 * ringing * beat as f32) as usize, &mut StdRng::seed_from_u64(timbre));
                let pitch = lowest * (rng.random_range(0..18) as f32 / 12.0).exp2();
                let mut sound = if is_drum {
                    self.impact(rng)
                } else {
                    self.harmonic_sound(length, pitch, Vibrato::of(vibrato, timbre), timbre)
                };
                sound.truncate(sound.len() / rng.random_range(1..4));
                if is_plucked {
                    decay(&mut sound, 2.0 * length as f32)
                } else {
                    swell(&mut sound, timbre)
                }
                sound
            };
            let notes = Vec::from_iter((0..5).map(note));
            let (gain, mut start) = (amplitude(rng.random_range(-12.0..0.0)), 0);
            while let Some(note) = notes.choose(rng).filter(|_| start < length) {
                add_at(&mut track, start, note, gain / peak_level(note, self.rate));
                start += beat * rng.random_range(1..4);
            }
        }
        track
    }

    fn tone(&self, length: usize, hertz: f32) -> Vec<f32> {
        let step = hertz / self.rate as f32;
        (0..length).map(|index| (TAU * (step * index as f32).fract()).sin()).collect()
    }

    /// One steady tone or two, like an appliance or a telephone.
    fn beep(&self, rng: &mut StdRng) -> Vec<f32> {
        let length = self.samples(log_uniform(0.05, 1.5, rng));
        if rng.random_bool(0.3) {
            return self.harmonic_sound(
                length,
                log_uniform(100.0, 1500.0, rng),
                Vibrato::of(0.0, rng),
                rng,
            );
        }
        let mut sound = self.tone(length, log_uniform(300.0, 3500.0, rng));
        if rng.random() {
            add_at(&mut sound, 0, &self.tone(length, log_uniform(300.0, 2000.0, rng)), 1.0);
        }
        sound
    }

    /// A gliding sound that is pitched above a voice, like a siren, a hinge or a bird.
    fn wail(&self, rng: &mut StdRng) -> Vec<f32> {
        let length = self.samples(log_uniform(0.08, 2.0, rng));
        let pitch = log_uniform(450.0, 2500.0, rng);
        let mut sound =
            self.harmonic_sound(length, pitch, Vibrato::of(rng.random_range(0.02..0.4), rng), rng);
        swell(&mut sound, rng);
        sound
    }

    /// A fundamental with its harmonics.
    fn harmonic_sound(
        &self,
        length: usize,
        hertz: f32,
        vibrato: Vibrato,
        rng: &mut StdRng,
    ) -> Vec<f32> {
        const CYCLE: usize = 512;
        let (slope, mut cycle) = (rng.random_range(0.3..2.5), [0.0; CYCLE]);
        for harmonic in 1..=((3900.0 / (hertz * (1.0 + vibrato.depth))) as usize).clamp(1, 40) {
            let size = log_uniform(0.2, 1.0, rng) / (harmonic as f32).powf(slope);
            for (place, value) in cycle.iter_mut().enumerate() {
                *value += size * (TAU * (harmonic * place) as f32 / CYCLE as f32).sin();
            }
        }
        let wavering = vibrato.hertz / self.rate as f32;
        let (offset, mut phase) = (rng.random::<f32>(), 0.0f32);
        let sample = |index: usize| {
            let pitch =
                hertz * (1.0 + vibrato.depth * (TAU * (offset + wavering * index as f32)).sin());
            phase = (phase + pitch / self.rate as f32).fract();
            cycle[(phase * CYCLE as f32) as usize % CYCLE]
        };
        (0..length).map(sample).collect()
    }
}

/// Makes a sound die away, by 60 dB in so many `samples`.
fn decay(sound: &mut [f32], samples: f32) {
    let (step, mut gain) = (amplitude(-60.0 / samples), 1.0f32);
    for sample in sound {
        (*sample, gain) = (*sample * gain, (gain * step).max(1e-9));
    }
}

/// Fades a sound in and out, with its peak at a random place.
fn swell(sound: &mut [f32], rng: &mut StdRng) {
    let (length, peak) = (sound.len() as f32, rng.random_range(0.02..0.9));
    for (index, sample) in sound.iter_mut().enumerate() {
        let place = index as f32 / length;
        *sample *= f32::min(place / peak, (1.0 - place) / (1.0 - peak));
    }
}
