//! A language of tones. A phone is a chord, and a word is a consonant and a vowel.

use std::f32::consts::TAU;
use std::ops::Range;

use rand::prelude::*;

pub const SAMPLE_RATE: u32 = 16_000;

/// Names and chords, in Hz. A phone's number is its place here plus one.
pub(crate) const PHONES: [(&str, &[f32]); 8] = [
    ("SIL", &[]),
    ("p", &[300.0, 2900.0]),
    ("t", &[450.0, 2300.0]),
    ("k", &[620.0, 1800.0]),
    ("a", &[820.0, 1250.0]),
    ("e", &[380.0, 1500.0]),
    ("i", &[1020.0, 2600.0]),
    ("o", &[530.0, 950.0]),
];
pub(crate) const SILENCE: usize = 0;

/// A word's number is its place here plus one.
pub const WORDS: [&str; 12] =
    ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "yes", "no"];

/// Places in [`PHONES`].
pub(crate) fn pronunciation(word: usize) -> [usize; 2] {
    [1 + word / 4, 4 + word % 4]
}

/// Audio with its true alignment.
#[derive(Clone, Default)]
pub struct Speech {
    /// At [`SAMPLE_RATE`], on the scale of 16-bit audio.
    pub samples: Vec<f32>,
    /// Each word's start and end in seconds.
    pub word_times: Vec<(f64, f64)>,
    pub(crate) phones: Vec<(usize, Range<usize>)>,
}

impl Speech {
    /// Speaks [`WORDS`] between short silences. Each `.` is half a second of silence more, and `<5>` is a key.
    pub fn of(text: &str, seed: u64) -> Self {
        let (mut speech, rng) = (Self::default(), &mut StdRng::seed_from_u64(seed));
        speech.add(SILENCE, 0.25, rng);
        for token in text.split_whitespace() {
            if token == "." {
                speech.add(SILENCE, 0.5, rng);
                continue;
            }
            if let Some(key) = token.strip_prefix('<') {
                speech.press("123A456B789C*0#D".find(&key[..1]).expect("a key"), rng);
                continue;
            }
            let word = WORDS.iter().position(|word| *word == token).expect("a word of the toy");
            let start = speech.seconds();
            for phone in pronunciation(word) {
                speech.add(phone, rng.random_range(0.1..0.18), rng);
            }
            speech.word_times.push((start, speech.seconds()));
            if rng.random() {
                speech.add(SILENCE, rng.random_range(0.08..0.15), rng);
            }
        }
        speech.add(SILENCE, 0.25, rng);
        speech
    }

    pub fn seconds(&self) -> f64 {
        self.samples.len() as f64 / f64::from(SAMPLE_RATE)
    }

    pub fn wav(&self) -> Vec<u8> {
        wav(&self.samples, SAMPLE_RATE)
    }

    /// The same words from a speaker whose every tone is this many times higher. The times no longer hold.
    pub fn shifted(&self, factor: f32) -> Vec<u8> {
        let places = (0..).map(|index| index as f32 * factor);
        let sample = |place: f32| {
            let pair = self.samples.get(place as usize..place as usize + 2)?;
            Some(pair[0] + place.fract() * (pair[1] - pair[0]))
        };
        wav(&Vec::from_iter(places.map_while(sample)), SAMPLE_RATE)
    }

    /// `key` counts along the keypad's rows.
    fn press(&mut self, key: usize, rng: &mut StdRng) {
        let (rows, columns) = ([697.0, 770.0, 852.0, 941.0], [1209.0, 1336.0, 1477.0, 1633.0]);
        let start = self.samples.len() + SAMPLE_RATE as usize / 10;
        self.add(SILENCE, 0.3, rng);
        for (index, sample) in self.samples[start..][..1600].iter_mut().enumerate() {
            let tone = |hertz: f32| (TAU * hertz * index as f32 / SAMPLE_RATE as f32).sin();
            *sample += (4000.0 * (tone(rows[key / 4]) + tone(columns[key % 4]))).round();
        }
    }

    fn add(&mut self, phone: usize, seconds: f32, rng: &mut StdRng) {
        let span = self.samples.len()..self.samples.len() + (seconds * SAMPLE_RATE as f32) as usize;
        let (pitch, level) = (rng.random_range(0.98..1.02), rng.random_range(1500.0..3000.0));
        for index in 0..span.len() {
            let angle = TAU * pitch * index as f32 / SAMPLE_RATE as f32;
            let chord: f32 = PHONES[phone].1.iter().map(|hertz| (hertz * angle).sin()).sum();
            self.samples.push((level * chord + rng.random_range(-120.0..120.0f32)).round());
        }
        self.phones.push((phone, span));
    }
}

/// Headerless little-endian samples.
pub fn pcm16(samples: &[f32]) -> Vec<u8> {
    samples.iter().flat_map(|&sample| (sample as i16).to_le_bytes()).collect()
}

/// A mono 16-bit file, whose header takes 44 bytes.
pub fn wav(samples: &[f32], sample_rate: u32) -> Vec<u8> {
    let sample_format = hound::SampleFormat::Int;
    let spec = hound::WavSpec { channels: 1, sample_rate, bits_per_sample: 16, sample_format };
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, spec).unwrap();
    samples.iter().for_each(|&sample| writer.write_sample(sample as i16).unwrap());
    writer.finalize().unwrap();
    bytes.into_inner()
}

/// The shorter channel is filled up with silence.
pub fn stereo_wav(channels: [&[f32]; 2], sample_rate: u32) -> Vec<u8> {
    let spec = hound::WavSpec {
        channels: 2,
        sample_rate,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, spec).unwrap();
    for index in 0..channels[0].len().max(channels[1].len()) {
        channels
            .iter()
            .for_each(|it| writer.write_sample(it.get(index).map_or(0, |&it| it as i16)).unwrap());
    }
    writer.finalize().unwrap();
    bytes.into_inner()
}
