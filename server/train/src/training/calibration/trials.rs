//! Plays one recording to a model, as it is and through worse conditions, and keeps the evidence for each answer.

use otolith_recognizer::authoring::{Evidence, Numerals, evidence};
use otolith_recognizer::{Encoding, Model, Options, RawFormat, Recognition, Session};
use otolith_signal::audio::FULL_SCALE;
use rand::prelude::*;

use crate::Verdict;
use crate::training::augment::{Augmenter, amplitude};
use crate::training::noises::{NoiseMaker, add_at, peak_level};
use crate::training::recipe::Augment;

/// Other voices, rooms, microphones and lines.
const WORSE_LINES: Augment = Augment {
    copies: 2,
    speed: [0.78, 1.3],
    gain_db: [-20.0, 6.0],
    drift_db: 10.0,
    hiss: 0.25,
    noise_snr_db: [5.0, 30.0],
    colour: 0.7,
    reverb: 0.3,
    reverb_seconds: [0.1, 0.8],
    telephone: 0.3,
    gate: 0.1,
    mu_law: 0.3,
    ..Augment::NONE
};
/// Every altered copy but the first is set in noise, which begins and ends up to so many seconds outside it.
const NOISE_MARGIN_SECONDS: f32 = 1.5;
/// The ratio of the loudest speech to the loudest noise.
const PEAK_SNR_DB: std::ops::Range<f32> = 6.0..24.0;
/// Longer sound that must be refused is easy to refuse, so it is cut.
const OPENING_SECONDS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) enum Role {
    /// What is said is in the grammar.
    Answerable,
    /// It is not.
    OutOfGrammar,
    /// Played backwards, any speech is out of the grammar. A small corpus has no other such speech.
    Backwards,
    /// Noise takes the place of the speech.
    Noise,
}

pub(super) struct Trial {
    pub(super) evidence: Evidence,
    pub(super) verdict: Verdict,
    pub(super) role: Role,
    pub(super) is_altered: bool,
    pub(super) corpus: usize,
    pub(super) weight: f64,
}

pub(super) struct Recording<'a> {
    pub(super) samples: &'a [f32],
    pub(super) words: &'a [String],
    pub(super) corpus: usize,
    pub(super) weight: f64,
}

pub(super) struct Player<'a> {
    pub(super) noise: NoiseMaker<'a>,
    pub(super) numerals: Numerals,
}

impl Player<'_> {
    fn altered(&self, samples: &[f32], copy: u32, rng: &mut StdRng) -> Vec<f32> {
        let rate = self.noise.rate;
        let mut samples = samples.to_vec();
        if copy > 1 {
            let [before, after] = [(); 2]
                .map(|()| (rng.random::<f32>() * NOISE_MARGIN_SECONDS * rate as f32) as usize);
            let level = peak_level(&samples, rate) * amplitude(-rng.random_range(PEAK_SNR_DB));
            let mut mix = self.noise.make(before + samples.len() + after, rng);
            mix.iter_mut().for_each(|sample| *sample *= level);
            add_at(&mut mix, before, &samples, 1.0);
            samples = mix;
        }
        let augmenter = Augmenter { recipe: &WORSE_LINES, rate, noises: &[] };
        augmenter.alter(
            &samples,
            rng.random_range(1..=WORSE_LINES.copies),
            &mut StdRng::from_rng(rng),
            rng,
        )
    }

    /// Half of the trials are streams, whose evidence is a little rougher than that of files.
    fn recognize(&self, model: &Model, samples: &[f32], rng: &mut StdRng) -> Option<Recognition> {
        let mut options = Options::default();
        options.raw_format = RawFormat::new(Encoding::Float32, self.noise.rate, 1).ok();
        options.endpoint_silence = Some(10.0);
        let open = if rng.random() { Session::live } else { Session::whole };
        let mut session = open(model, &options).ok()?;
        session
            .push(&Vec::from_iter(samples.iter().flat_map(|it| (it / FULL_SCALE).to_le_bytes())));
        session.finish().ok()
    }

    /// Answers with no words are left out, as they have no confidence.
    pub(super) fn play(
        &self,
        model: &Model,
        recording: &Recording,
        role: Role,
        rng: &mut StdRng,
    ) -> Vec<Trial> {
        let &Recording { samples, words, corpus, weight } = recording;
        let opening = &samples[..samples.len().min(OPENING_SECONDS * self.noise.rate as usize)];
        let said = if role == Role::Answerable { words.join(" ") } else { String::new() };
        let trial = |copy: u32| {
            let sound = match role {
                Role::Answerable | Role::OutOfGrammar => samples.to_vec(),
                Role::Backwards => opening.iter().rev().copied().collect(),
                Role::Noise => {
                    let level = peak_level(samples, self.noise.rate);
                    let noise = self.noise.make(OPENING_SECONDS * self.noise.rate as usize, rng);
                    noise.into_iter().map(|sample| level * sample).collect()
                }
            };
            let sound = if copy == 0 { sound } else { self.altered(&sound, copy, rng) };
            let answer = self.recognize(model, &sound, rng)?;
            let numerals = answer.digits.as_ref().map(|_| &self.numerals);
            Some(Trial {
                verdict: Verdict::of(&said, &answer, numerals),
                evidence: evidence(&answer)?.clone(),
                role,
                is_altered: copy > 0,
                corpus,
                // The altered copies together weigh as much as the recording.
                weight: weight / if copy == 0 { 1.0 } else { f64::from(WORSE_LINES.copies) },
            })
        };
        (0..=WORSE_LINES.copies).filter_map(trial).collect()
    }
}
