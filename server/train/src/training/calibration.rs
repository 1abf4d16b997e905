//! Fits the confidences on held-out speakers, through the same sessions that serve users.
//!
//! Held-out speech is easier than what strangers bring, and nearly always in the grammar. So each clip is also
//! heard through worse lines, and beside speech and noise that must be refused.

use std::collections::{BTreeMap, BTreeSet};

use otolith_recognizer::authoring::{
    Calibration, Calibrations, Definition, Evidence, evidence, phrases,
};
use otolith_recognizer::{Digits, Encoding, Grammar, Model, Options, RawFormat};
use otolith_signal::audio::FULL_SCALE;
use rand::prelude::*;

use super::augment::{Augmenter, hiss};
use super::held_out::speaker_weights;
use super::inputs::Inputs;
use super::recipe::Augment;
use super::regression::{Example, fit};
use super::{GRAPH_STEPS, Progress, seeded};
use crate::Verdict;
use crate::clips::map_clips;

/// With fewer right answers, or fewer wrong ones, a kind of graph is left uncalibrated.
const LEAST_EXAMPLES: usize = 15;
/// What must be refused weighs this much in all, against what could be answered.
const STRAY_SHARE: f64 = 0.3;
/// Longer stray speech is easy to refuse, so it is cut.
const STRAY_SECONDS: usize = 2;
/// The default threshold for numbers refuses this share of right answers, as the paper's does, within these bounds.
const REFUSED_SHARE: f64 = 0.05;
const THRESHOLDS: (f32, f32) = (0.3, 0.5);
/// The most phrases in a trial grammar, apart from those that the held-out speakers say.
const DECOYS: usize = 100;
const WORSE_LINES: Augment = Augment {
    copies: 3,
    strings: 0.0,
    speed: [0.8, 1.25],
    warp: [1.0; 2],
    gain_db: [-20.0, 6.0],
    drift_db: 10.0,
    noise: 0.3,
    hiss: 0.3,
    noise_snr_db: [3.0, 30.0],
    colour: 0.7,
    reverb: 0.3,
    reverb_seconds: [0.1, 0.8],
    telephone: 0.3,
    gate: 0.0,
    mu_law: 0.3,
};

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is in the grammar.
    Answerable,
    /// It is not.
    Stray,
    /// Played backwards, any speech is stray. A small corpus has no other kind.
    Backwards,
    /// Noise takes its place.
    Noise,
}

struct Trial {
    evidence: Evidence,
    verdict: Verdict,
    role: Role,
    corpus: usize,
    weight: f64,
}

pub(super) struct Calibrator<'a> {
    pub(super) inputs: &'a Inputs,
    /// The held-out items that were not altered, with the speakers in turn.
    pub(super) items: &'a [usize],
    /// Of each role.
    pub(super) minutes: f64,
    pub(super) seed: u64,
    pub(super) progress: &'a dyn Progress,
}

fn fit_all(trials: &[Trial]) -> Option<Calibration> {
    let answerable = || trials.iter().filter(|trial| trial.role == Role::Answerable);
    let right = answerable().filter(|trial| trial.verdict.string.is_right).count();
    if right.min(answerable().count() - right) < LEAST_EXAMPLES {
        return None;
    }
    let words = answerable().flat_map(|Trial { evidence, verdict, weight, .. }| {
        let weight = weight / (verdict.words.len() as f64).sqrt();
        evidence.word_signs().zip(&verdict.words).map(move |(signs, word)| Example {
            signs,
            is_right: word.is_right,
            weight,
        })
    });
    let calibration = Calibration { word: fit(&Vec::from_iter(words))?, ..Calibration::default() };
    let strings = answerable().map(|Trial { evidence, verdict, weight, .. }| Example {
        signs: evidence.string_signs(&calibration.of_words(evidence)),
        is_right: verdict.string.is_right,
        weight: *weight,
    });
    let roles = trials.iter().map(|Trial { evidence, role, weight, .. }| Example {
        signs: evidence.grammar_signs(),
        is_right: *role == Role::Answerable,
        weight: *weight,
    });
    let has_strays = trials.len() - answerable().count() >= LEAST_EXAMPLES;
    Some(Calibration {
        string: fit(&Vec::from_iter(strings))?,
        in_grammar: if has_strays { Some(fit(&Vec::from_iter(roles))?) } else { None },
        ..calibration
    })
}

/// Makes each corpus count the same, so that a large and easy one does not speak for all callers.
fn level_corpora(trials: &mut [Trial]) {
    let mut totals = BTreeMap::<usize, f64>::new();
    trials.iter().for_each(|it| *totals.entry(it.corpus).or_default() += it.weight);
    let mean = totals.values().sum::<f64>() / totals.len() as f64;
    trials.iter_mut().for_each(|it| it.weight *= mean / totals[&it.corpus]);
}

fn threshold(calibration: &Calibration, trials: &[Trial]) -> f32 {
    let weighed = |it: &Trial| (calibration.of_answer(&it.evidence), it.weight);
    let mut right =
        Vec::from_iter(trials.iter().filter(|it| it.verdict.string.is_right).map(weighed));
    right.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = REFUSED_SHARE * right.iter().map(|it| it.1).sum::<f64>();
    let last = right.iter().find(|it| (left -= it.1, left < 0.0).1);
    let found = last.map_or(THRESHOLDS.1, |it| (it.0 * 100.0).floor() / 100.0);
    found.clamp(THRESHOLDS.0, THRESHOLDS.1)
}

impl Calibrator<'_> {
    /// The first utterances that are wanted, up to the minutes allowed.
    fn take(&self, wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let store = &self.inputs.store;
        let items: Vec<usize> = self
            .items
            .iter()
            .copied()
            .filter(|&item| wanted(store.items[item].utterance))
            .collect();
        store
            .first_minutes(&items, self.minutes)
            .iter()
            .map(|&item| store.items[item].utterance)
            .collect()
    }

    /// Answers with no words are left out, as they have no confidence.
    fn trials(&self, model: &Model, utterances: &[usize], role: Role, copies: u32) -> Vec<Trial> {
        let Inputs { utterances: all, inventory, noises, features, .. } = self.inputs;
        let (rate, mut options) = (features.sample_frequency, Options::default());
        options.raw_format = RawFormat::new(Encoding::Float32, rate, 1).ok();
        let weights = speaker_weights(all, utterances.iter().copied());
        let augmenter = Augmenter { recipe: &WORSE_LINES, rate, noises };
        let trials = |one: usize, samples: &[f32]| {
            let [conditions, chance] = &mut ["line", "chance"]
                .map(|purpose| seeded(self.seed, (purpose, role as u8, &all[one].id)));
            let opening = samples.iter().take(STRAY_SECONDS * rate as usize).copied();
            let (samples, said) = match role {
                Role::Answerable => (samples.to_vec(), inventory.transcripts[one].join(" ")),
                Role::Stray => (opening.collect(), String::new()),
                Role::Backwards => (opening.rev().collect(), String::new()),
                Role::Noise => (self.noise(opening.len(), chance), String::new()),
            };
            let trial = |copy: u32| {
                let altered = if copy == 0 {
                    samples.clone()
                } else {
                    augmenter.alter(&samples, copy, conditions, chance)
                };
                let bytes: Vec<u8> =
                    altered.iter().flat_map(|sample| (sample / FULL_SCALE).to_le_bytes()).collect();
                let answer = model.recognize(&bytes, &options).ok()?;
                Some(Trial {
                    verdict: Verdict::of(
                        &said,
                        &answer,
                        answer.digits.as_ref().map(|_| &inventory.numerals),
                    ),
                    evidence: evidence(&answer)?.clone(),
                    role,
                    corpus: all[one].input,
                    // The copies together weigh as much as the clip.
                    weight: weights(one) / if copy == 0 { 1.0 } else { f64::from(copies) },
                })
            };
            (Vec::from_iter((0..=copies).filter_map(trial)), self.progress.advance(1)).0
        };
        map_clips(all, utterances, rate, trials).into_iter().flatten().collect()
    }

    fn noise(&self, length: usize, rng: &mut StdRng) -> Vec<f32> {
        match self.inputs.noises.choose(rng).filter(|_| rng.random_ratio(3, 4)) {
            Some(noise) => noise
                .iter()
                .cycle()
                .skip(rng.random_range(0..noise.len()))
                .take(length)
                .copied()
                .collect(),
            None => hiss(length, rng.random(), rng),
        }
    }

    fn with_strays(
        &self,
        name: &str,
        model: &Model,
        answerable: &[usize],
        stray: &[usize],
    ) -> Vec<Trial> {
        let few =
            &answerable[..answerable.len() / if stray.len() < LEAST_EXAMPLES { 2 } else { 6 }];
        let roles = [
            (answerable, Role::Answerable),
            (stray, Role::Stray),
            (few, Role::Backwards),
            (&few[..few.len() / 2], Role::Noise),
        ];
        self.progress.begin(name, roles.iter().map(|role| role.0.len() as u64).sum());
        let mut trials: Vec<Trial> = roles
            .into_iter()
            .flat_map(|(utterances, role)| self.trials(model, utterances, role, WORSE_LINES.copies))
            .collect();
        let count = trials.partition_point(|it| it.role == Role::Answerable);
        level_corpora(&mut trials[..count]);
        let [answerable, stray] = [true, false].map(|wanted| {
            trials
                .iter()
                .filter(|it| (it.role == Role::Answerable) == wanted)
                .map(|it| it.weight)
                .sum::<f64>()
        });
        let scale = (STRAY_SHARE * answerable / stray).min(3.0);
        trials
            .iter_mut()
            .filter(|it| it.role != Role::Answerable)
            .for_each(|it| it.weight *= scale);
        trials
    }

    fn for_digits(&self, definition: &Definition) -> Option<Calibration> {
        let inventory = &self.inputs.inventory;
        let numbers =
            Some(self.take(|one| inventory.is_number(one))).filter(|it| !it.is_empty())?;
        let model = definition
            .clone()
            .with_grammar(&Grammar::digits(&Digits::default()).ok()?, GRAPH_STEPS)
            .ok()?;
        let has_no_digit = |one: usize| {
            inventory.transcripts[one].iter().all(|word| inventory.numerals.digit(word).is_none())
        };
        let stray = self.shortest(has_no_digit);
        let trials = self.with_strays("calibrating digits", &model, &numbers, &stray);
        let calibration = fit_all(&trials)?;
        Some(Calibration { threshold: Some(threshold(&calibration, &trials)), ..calibration })
    }

    /// Short utterances are most like what a grammar hears, and the hardest to judge.
    fn shortest(&self, wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let (store, mut items) = (&self.inputs.store, self.items.to_vec());
        items.sort_by_key(|&item| (store.minutes(&[item]) * 60.0 / 4.0) as usize);
        Calibrator { items: &items, ..*self }.take(|one| one < self.inputs.recorded && wanted(one))
    }

    /// A list of phrases that has two in three of those that were said.
    fn for_phrases(&self, definition: &Definition) -> Option<Calibration> {
        let Inputs { inventory, recorded, .. } = self.inputs;
        let text = |one: usize| inventory.transcripts[one].join(" ");
        let is_listed = |one: usize| seeded(self.seed, text(one)).random_ratio(2, 3);
        let (answerable, stray) = (self.shortest(is_listed), self.shortest(|one| !is_listed(one)));
        let mut decoys: Vec<usize> = (0..*recorded).filter(|&one| is_listed(one)).collect();
        decoys.sort_by_key(|&one| inventory.transcripts[one].len());
        let mut seen = BTreeSet::new();
        let decoys =
            decoys.into_iter().map(text).filter(|text| seen.insert(text.clone())).take(DECOYS);
        let listed: BTreeSet<String> =
            answerable.iter().map(|&one| text(one)).chain(decoys).collect();
        let grammar = phrases(&Vec::from_iter(listed.iter().map(String::as_str))).ok()?;
        let model = definition.clone().with_grammar(&grammar, GRAPH_STEPS).ok()?;
        fit_all(&self.with_strays("calibrating grammars", &model, &answerable, &stray))
    }

    fn for_language_model(&self, definition: &Definition, words: &Grammar) -> Option<Calibration> {
        // Sessions gather evidence on such a graph only if it has a calibration.
        let calibrations = Calibrations {
            language_model: Some(Calibration::default()),
            ..Calibrations::default()
        };
        let model = Definition { calibrations, ..definition.clone() }
            .with_grammar(words, GRAPH_STEPS)
            .ok()?;
        let utterances = self.take(|one| one < self.inputs.recorded);
        self.progress.begin("calibrating", utterances.len() as u64);
        fit_all(&self.trials(&model, &utterances, Role::Answerable, 1))
    }

    /// With no language model, the model's own graph is that of digits.
    pub(super) fn run(
        &self,
        definition: &Definition,
        language_model: Option<&Grammar>,
    ) -> Calibrations {
        let digits = self.for_digits(definition);
        match language_model {
            Some(words) => Calibrations {
                digits,
                grammar: self.for_phrases(definition),
                language_model: self.for_language_model(definition, words),
            },
            None => Calibrations { language_model: digits.clone(), digits, grammar: None },
        }
    }
}
