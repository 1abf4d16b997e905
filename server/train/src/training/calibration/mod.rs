//! Fits a model's confidences and default thresholds on speech that it was not trained on.
//!
//! Such speech is still easier than what strangers bring, and is never outside a grammar. So each recording is also played
//! through worse lines and in noise ([`trials`]), under grammars that hold its words and under ones that nearly do
//! ([`grammars`]). The answers come from the same sessions that serve users, and [`fitting`] turns them into weights.

mod command;
mod fitting;
mod grammars;
mod regression;
mod trials;

use std::collections::HashMap;

use otolith_recognizer::authoring::{Calibration, Calibrations, can_pronounce, numerals};
use otolith_recognizer::{Digits, Grammar, Model};
use rand::prelude::*;

pub use command::Recalibration;

use super::held_out::speaker_weights;
use super::noises::NoiseMaker;
use super::{Progress, seeded};
use crate::Utterance;
use crate::clips::map_clips;
use fitting::{LEAST_EXAMPLES, Target};
use grammars::GrammarMaker;
use trials::{Player, Recording, Role, Trial};

/// A wrong number costs a caller more than a wrong choice from a menu does, so fewer may be accepted.
const FOR_DIGITS: Target =
    Target { error_rate: 0.02, corpus_error_rate: 0.02, thresholds: (0.5, 0.95) };
const FOR_GRAMMARS: Target =
    Target { error_rate: 0.05, corpus_error_rate: 0.1, thresholds: (0.5, 0.9) };
/// A search with a language model is slow in noise, and gives many words to learn from, so it gets no more speech.
const LANGUAGE_MODEL_MINUTES: f64 = 5.0;
/// Answers to a prompt are short, so recordings of up to this many seconds are used first.
const SHORT_SECONDS: f64 = 6.0;

/// A recording that calibration may use.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    /// Its place among the utterances.
    pub(super) index: usize,
    pub(super) words: &'a [String],
    pub(super) seconds: f64,
    /// Whether it was spliced from single words, which suits only numbers.
    pub(super) is_spliced: bool,
}

pub(super) struct Calibrator<'a> {
    /// It has the graph of a language model, or of digits, and [`Calibrations::placeholder`].
    pub(super) model: &'a Model,
    pub(super) utterances: &'a [Utterance],
    pub(super) candidates: Vec<Candidate<'a>>,
    pub(super) noises: &'a [Vec<f32>],
    /// The most speech for each kind of graph and each [`Role`].
    pub(super) minutes: f64,
    pub(super) seed: u64,
    pub(super) progress: &'a dyn Progress,
}

impl<'a> Calibrator<'a> {
    fn take(&self, wanted: impl Fn(&Candidate) -> bool) -> Vec<Candidate<'a>> {
        self.take_minutes(self.minutes, wanted)
    }

    /// As many of the wanted recordings as the minutes allow. Corpora take turns, and so do the speakers of each.
    fn take_minutes(
        &self,
        minutes: f64,
        wanted: impl Fn(&Candidate) -> bool,
    ) -> Vec<Candidate<'a>> {
        let mut taken = Vec::from_iter(self.candidates.iter().copied().filter(wanted));
        taken.shuffle(&mut seeded(self.seed, "calibration"));
        let mut clips_of_speaker = HashMap::<_, u32>::new();
        taken.sort_by_cached_key(|it| {
            let count = clips_of_speaker.entry(&self.utterances[it.index].speaker).or_default();
            (it.seconds > SHORT_SECONDS, std::mem::replace(count, *count + 1))
        });
        let mut seconds_of_corpus = HashMap::<_, f64>::new();
        taken.sort_by_cached_key(|it| {
            let seconds = seconds_of_corpus.entry(self.utterances[it.index].input).or_default();
            std::mem::replace(seconds, *seconds + it.seconds) as u64
        });
        let mut left = 60.0 * minutes;
        taken.retain(|it| {
            left -= it.seconds;
            left + it.seconds > 0.0
        });
        taken
    }

    /// Plays each role's recordings to the model that `model_for` gives for each.
    fn play(
        &self,
        task: &str,
        roles: &[(Role, &[Candidate])],
        model_for: impl Fn(&[String], Role, &mut StdRng) -> Option<Model> + Sync,
    ) -> Vec<Trial> {
        self.progress.begin(task, roles.iter().map(|role| role.1.len() as u64).sum());
        let rate = self.model.info().sample_rate;
        let player = Player {
            noise: NoiseMaker { rate, recordings: self.noises },
            numerals: numerals(self.model),
        };
        let play_all = |&(role, candidates): &(Role, &[Candidate])| {
            let indices = Vec::from_iter(candidates.iter().map(|it| it.index));
            let transcripts =
                HashMap::<_, _>::from_iter(candidates.iter().map(|it| (it.index, it.words)));
            let weights = speaker_weights(self.utterances, indices.iter().copied());
            map_clips(self.utterances, &indices, rate, |index, samples| {
                let (Utterance { id, input, .. }, words) =
                    (&self.utterances[index], transcripts[&index]);
                let recording =
                    Recording { samples, words, corpus: *input, weight: weights(index) };
                let rng = &mut seeded(self.seed, (task, role, id));
                self.progress.advance(1);
                model_for(words, role, rng)
                    .map_or(Vec::new(), |model| player.play(&model, &recording, role, rng))
            })
        };
        roles.iter().flat_map(play_all).flatten().collect()
    }

    /// Backwards speech and noise are made from some of the answerable recordings.
    fn roles<'b>(
        answerable: &'b [Candidate],
        outside: &'b [Candidate],
    ) -> [(Role, &'b [Candidate<'b>]); 4] {
        let backwards = answerable.len() / if outside.len() < LEAST_EXAMPLES { 2 } else { 12 };
        [
            (Role::Answerable, answerable),
            (Role::OutOfGrammar, outside),
            (Role::Backwards, &answerable[..backwards]),
            (Role::Noise, &answerable[..answerable.len() / 2]),
        ]
    }

    pub(super) fn for_digits(&self) -> Option<Calibration> {
        let numerals = numerals(self.model);
        let numbers =
            Some(self.take(|it| numerals.read(it.words).is_some())).filter(|it| !it.is_empty())?;
        let outside = self.take(|it| {
            !it.is_spliced && it.seconds <= SHORT_SECONDS && numerals.read(it.words).is_none()
        });
        let model = self.model.with_grammar(&Grammar::digits(&Digits::default()).ok()?).ok()?;
        let trials =
            self.play("calibrating digits", &Self::roles(&numbers, &outside), |_, _, _| {
                Some(model.clone())
            });
        fitting::fit(trials, Some(FOR_DIGITS))
    }

    fn for_grammars(&self) -> Option<Calibration> {
        let is_usable = |it: &Candidate| {
            !it.is_spliced && it.words.iter().all(|word| can_pronounce(self.model, word))
        };
        let usable =
            Vec::from_iter(self.candidates.iter().filter(|it| is_usable(it)).map(|it| it.words));
        let (maker, taken) = (GrammarMaker::new(usable), self.take(is_usable));
        let trials = self.play(
            "calibrating grammars",
            &Self::roles(&taken, &taken[..taken.len() / 2]),
            |words, role, rng| {
                self.model.with_grammar(&maker.make(words, role != Role::OutOfGrammar, rng)?).ok()
            },
        );
        fitting::fit(trials, Some(FOR_GRAMMARS))
    }

    /// Only noise is outside a language model. Few whole sentences are right, so no threshold is fitted.
    fn for_language_model(&self) -> Option<Calibration> {
        let taken =
            self.take_minutes(self.minutes.min(LANGUAGE_MODEL_MINUTES), |it| !it.is_spliced);
        let roles = [(Role::Answerable, &taken[..]), (Role::Noise, &taken[..])];
        fitting::fit(self.play("calibrating", &roles, |_, _, _| Some(self.model.clone())), None)
    }

    pub(super) fn run(&self) -> Calibrations {
        Calibrations {
            digits: self.for_digits(),
            grammar: self.for_grammars(),
            language_model: self.for_language_model(),
        }
    }
}
