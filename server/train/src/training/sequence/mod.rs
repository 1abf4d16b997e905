//! Discriminative training over lattices: MPE (Sim and Gales, section 4) and boosted MMI (Povey and others, 2008).
//!
//! The lattices and the transcripts' alignments are made once, with the model that the stage starts from.

mod lattices;

use ndarray::Array2;
use otolith_acoustic::{Contrast, Damping, PdfId, PdfScorer, fit, variance_floors};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::gather::{Alignments, Data, Path, row};
use super::recipe::{Stage, StageKind};
use super::stage::Record;
use super::{TrainError, sat};
use lattices::Rivals;

/// Training stops after this many passes that do no better on the held-out speech.
const PATIENCE: usize = 2;
/// With fewer held-out phones, their errors are mostly luck, and every pass is made.
const LEAST_HELD_PHONES: usize = 1000;
const NEGLIGIBLE: f32 = 1e-3;

/// Some utterances, with their lattices.
struct Part<'a> {
    data: Data<'a>,
    rivals: &'a [Option<Rivals>],
    stage: &'a Stage,
}

/// A pdf, a frame, and its share of the numerator, or of the denominator if that is negative.
type Weight = (PdfId, usize, f32);

/// The transcript's occupancies less the lattice's. A frame whose pdf the lattice lacks is left out: it is mostly a wrong
/// transcript, and would pull hardest.
fn mmi_weights(
    lattice: impl Iterator<Item = Weight>,
    right: impl Fn(usize) -> PdfId,
    frames: usize,
) -> Vec<Weight> {
    let mut is_known = vec![false; frames];
    let difference = |(pdf, frame, posterior): Weight| {
        is_known[frame] |= right(frame) == pdf;
        (pdf, frame, f32::from(right(frame) == pdf) - posterior)
    };
    let mut weights = Vec::from_iter(lattice.map(difference));
    weights.retain(|weight| is_known[weight.1]);
    weights
}

impl Part<'_> {
    fn phones(&self) -> usize {
        self.rivals.iter().flatten().map(|it| it.phones).sum()
    }

    /// Scores the lattices again, and gives the phone errors of their best paths in per cent. `weigh` takes an item's
    /// place, lattice and scaled scores. `take` gets each batch's expanded frames and their weights, by pdf.
    fn pass(
        &self,
        model: &Parameters,
        scorers: &[PdfScorer],
        weigh: impl Fn(usize, &Rivals, &[f32]) -> Vec<Weight> + Sync,
        mut take: impl FnMut(Vec<Vec<(&[f32], f32)>>),
    ) -> Result<f64, TrainError> {
        let (form, mut right) = (model.form(), 0.0);
        let work = |place: usize, features: Array2<f32>| {
            let rivals = self.rivals[place].as_ref()?;
            let (frames, mut scratch) = (form.expand_frames(features.view()), Vec::new());
            let score = |(pdf, frame): (PdfId, usize)| {
                self.stage.scale * scorers[pdf.0 as usize].score(row(&frames, frame), &mut scratch)
            };
            let scores = Vec::from_iter(rivals.lattice.cells().map(score));
            let mut weights = weigh(place, rivals, &scores);
            weights.retain(|weight| weight.2.abs() > NEGLIGIBLE);
            Some((frames, weights, rivals.lattice.best_accuracy(&scores)))
        };
        self.data.for_batches(&model.context, work, |batch| {
            let mut by_pdf = vec![Vec::new(); scorers.len()];
            for (frames, weights, accuracy) in batch.iter().filter_map(|it| it.1.as_ref()) {
                right += accuracy;
                for &(pdf, frame, weight) in weights {
                    by_pdf[pdf.0 as usize].push((row(frames, frame), weight));
                }
            }
            take(by_pdf);
        })?;
        Ok(100.0 * (1.0 - right / self.phones().max(1) as f64))
    }

    fn errors(&self, model: &Parameters) -> Result<f64, TrainError> {
        let scorers: Vec<_> = model.mixtures.par_iter().map(PdfScorer::new).collect();
        self.pass(model, &scorers, |_, _, _| Vec::new(), |_| {})
    }

    /// Returns the errors before it.
    fn update(&self, model: &mut Parameters, paths: &mut [Path]) -> Result<f64, TrainError> {
        let Stage { kind, boost, tau, damping, smoothing, .. } = *self.stage;
        let scorers: Vec<_> = model.mixtures.par_iter().map(PdfScorer::new).collect();
        let mut contrasts = Vec::from_iter(model.mixtures.iter().map(Contrast::new));
        let weigh = |place: usize, Rivals { lattice, .. }: &Rivals, scores: &[f32]| {
            let found = match kind {
                StageKind::Mpe => lattice.expected_accuracy(scores),
                _ => lattice.log_likelihood(scores, boost),
            };
            let weights =
                lattice.cells().zip(found.weights).map(|((pdf, frame), it)| (pdf, frame, it));
            match kind {
                StageKind::Mpe => weights.collect(),
                _ => mmi_weights(
                    weights,
                    |at| model.transitions[paths[place][at]].pdf,
                    paths[place].len(),
                ),
            }
        };
        let errors = self.pass(model, &scorers, weigh, |by_pdf| {
            (&mut contrasts, &scorers, by_pdf).into_par_iter().for_each(
                |(both, scorer, frames)| {
                    for (frame, weight) in frames {
                        let side =
                            if weight > 0.0 { &mut both.numerator } else { &mut both.denominator };
                        side.add_frame(scorer, frame, weight.abs());
                    }
                },
            );
        })?;
        let aligned = self.data.gather(model, Alignments::Keep, paths)?.pdfs;
        let estimates: Vec<_> = (&model.mixtures, &contrasts, &aligned)
            .into_par_iter()
            .map(|(mixture, contrast, aligned)| {
                contrast.estimate(
                    mixture,
                    &aligned.likeliest(mixture, smoothing),
                    Damping { tau, factor: damping },
                )
            })
            .collect();
        fit(&mut model.mixtures, &estimates, &variance_floors(&aligned));
        Ok(errors)
    }
}

/// The `held` items choose the best pass. Of a speaker-adaptive model, only the second pass's Gaussians are trained.
pub(super) fn train(
    data: Data,
    held: &[usize],
    stage: &Stage,
    mut model: Parameters,
    record: &mut Record,
) -> Result<Parameters, TrainError> {
    let (items, count) = (&[data.items, held].concat(), data.items.len());
    let (both, mut paths) =
        (Data { items, exchange: None, progress: &(), ..data }, vec![Path::new(); items.len()]);
    data.progress.begin(&format!("{}: lattices", record.name), data.store.frames(items) as u64);
    both.gather(&model, Alignments::Find(Method::Viterbi), &mut paths)?;
    let first_pass = model.adapted.take().map(|it| std::mem::replace(&mut model.mixtures, it));
    let transforms = &match first_pass {
        Some(_) => sat::settled_transforms(both, &model, &model.mixtures, &paths)?.0,
        None => Vec::new(),
    };
    if first_pass.is_some() {
        Data { transforms, ..both }.gather(
            &model,
            Alignments::Find(Method::Viterbi),
            &mut paths,
        )?;
    }
    let both = Data { transforms, progress: data.progress, ..both };
    let rivals = lattices::make(both, stage, &model, &paths, count)?;
    let [trained, held] = [0..count, count..items.len()].map(|places| Part {
        data: Data { items: &items[places.clone()], ..both },
        rivals: &rivals[places],
        stage,
    });
    if trained.phones() == 0 {
        return Err(TrainError::new(format!(
            "{}: no utterance gave a lattice; try a wider beam",
            record.name
        )));
    }
    if !held.data.items.is_empty() && held.phones() < LEAST_HELD_PHONES {
        data.progress.warn(&format!(
            "{}: {} held-out phones are too few to choose a pass, so every pass is kept, even if it does harm",
            record.name,
            held.phones()
        ));
    }
    let steps = 2 * data.store.frames(trained.data.items) + data.store.frames(held.data.items);
    data.progress.begin(&record.name, (steps * stage.passes) as u64);
    let judge = |model: &Parameters| {
        (held.phones() >= LEAST_HELD_PHONES).then(|| held.errors(model)).transpose()
    };
    let (mut best, mut least) = (model.clone(), judge(&model)?);
    let (mut errors, mut chosen) = (least, 0);
    for pass in 1..=stage.passes {
        let (own, before) = (trained.update(&mut model, &mut paths[..count])?, errors);
        errors = judge(&model)?;
        record.losses.push(own);
        let judged =
            before.zip(errors).map(|(a, b)| format!("; held out, from {a:.2} to {b:.2} %"));
        data.progress.note(&format!(
            "{}, pass {pass} of {}: phone errors {own:.2} %{}",
            record.name,
            stage.passes,
            judged.unwrap_or_default()
        ));
        if errors.is_none() || errors < least {
            (best, least, chosen) = (model.clone(), errors, pass);
        } else if pass >= chosen + PATIENCE {
            break;
        }
    }
    if least.is_some() {
        data.progress.note(&format!("{}: the held-out speech chose {chosen} passes", record.name));
    }
    record.chosen_passes = Some(chosen);
    best.adapted = first_pass.map(|it| std::mem::replace(&mut best.mixtures, it));
    Ok(best)
}
