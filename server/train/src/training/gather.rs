//! Passes over the data. Utterances are aligned in parallel, and then each pdf sums its own frames, in the
//! corpus's order. So no sum depends on the number of threads, and there is one copy of the statistics.

use ndarray::Array2;
use otolith_acoustic::{
    Gaussians, Kernel, Mixture, MixtureStatistics, PdfId, PdfScorer, Scorer, Share, Transform,
    TransitionId,
};
use otolith_decoder::{Alignment, Method, Occupancy, TranscriptGraph};
use otolith_recognizer::authoring::Parameters;
use otolith_signal::features::Context;
use rayon::prelude::*;

use super::shards::Exchange;
use super::store::Store;
use super::units::{Guide, Inventory};
use super::{Progress, TrainError};

const BATCH_FRAMES_PER_THREAD: usize = 20_000;

/// The transition of each frame. Empty if the utterance did not align.
pub(super) type Path = Vec<TransitionId>;

/// Aligns an item, given its place, its features and their expansion.
type Aligner<'a> =
    dyn Fn(usize, &Array2<f32>, &Array2<f32>, Method) -> Option<Alignment> + Sync + 'a;

/// Some of the store's items.
#[derive(Clone, Copy)]
pub(super) struct Data<'a> {
    pub(super) store: &'a Store,
    pub(super) inventory: &'a Inventory,
    pub(super) items: &'a [usize],
    pub(super) progress: &'a dyn Progress,
    /// By [`Item::voice`](super::store::Item::voice), if the features are to be adapted.
    pub(super) transforms: &'a [Option<Transform>],
    /// Some if other processes share the gathering.
    pub(super) exchange: Option<&'a Exchange<'a>>,
}

/// How a pass finds its occupancies.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Alignments {
    /// The paths as they are.
    Keep,
    /// Viterbi also replaces the paths.
    Find(Method),
}

pub(super) struct Sums {
    pub(super) pdfs: Vec<MixtureStatistics>,
    /// By transition, from the first.
    pub(super) transitions: Vec<f64>,
    pub(super) frames: usize,
    /// Of the frames, the transitions and, for Baum-Welch, the choices of silence and pronunciation.
    pub(super) log_likelihood: f64,
    /// For each item, its log-likelihood for each frame if it was aligned in this pass.
    pub(super) fits: Vec<Option<f64>>,
}

impl Sums {
    pub(super) fn new(model: &Parameters, items: usize) -> Self {
        Self {
            pdfs: model.mixtures.iter().map(MixtureStatistics::new).collect(),
            transitions: vec![0.0; model.transitions.all().len()],
            frames: 0,
            log_likelihood: 0.0,
            fits: vec![None; items],
        }
    }
}

pub(super) fn row(frames: &Array2<f32>, frame: usize) -> &[f32] {
    &frames.as_slice().expect("frames are in row order")[frame * frames.ncols()..][..frames.ncols()]
}

pub(super) fn block_scorer(mixtures: &[Mixture]) -> Result<Gaussians, TrainError> {
    let scorer = Kernel::chosen().and_then(|kernel| Gaussians::rounded(mixtures, kernel));
    scorer.map_err(TrainError::new)
}

impl Data<'_> {
    pub(super) fn features(&self, place: usize, context: &Context) -> std::io::Result<Array2<f32>> {
        let item = self.items[place];
        let features = context.features_of_all(&self.store.cepstra(item)?);
        Ok(match self.transforms.get(self.store.items[item].voice) {
            Some(Some(transform)) => transform.apply(features.view()),
            _ => features,
        })
    }

    /// Runs `work` on each item's place and features in parallel, and hands the results to `take` in order,
    /// a batch at a time.
    pub(super) fn for_batches<T: Send>(
        &self,
        context: &Context,
        work: impl Fn(usize, Array2<f32>) -> T + Sync,
        mut take: impl FnMut(Vec<(usize, T)>),
    ) -> Result<(), TrainError> {
        let mut end = 0;
        while end < self.items.len() {
            self.progress.check()?;
            let (start, mut frames) = (end, 0);
            while end < self.items.len()
                && frames < BATCH_FRAMES_PER_THREAD * rayon::current_num_threads()
            {
                (end, frames) = (end + 1, frames + self.store.frames(&self.items[end..=end]));
            }
            let one = |place: usize| Ok((place, work(place, self.features(place, context)?)));
            take((start..end).into_par_iter().map(one).collect::<std::io::Result<_>>()?);
            self.progress.advance(frames as u64);
        }
        Ok(())
    }

    fn utterance(&self, place: usize) -> usize {
        self.store.items[self.items[place]].utterance
    }

    /// A pass over H∘C∘L∘T, where T is the transcript or the guide.
    fn align(
        &self,
        place: usize,
        frames: usize,
        model: &Parameters,
        score: impl FnMut(usize, PdfId) -> f32,
        method: Method,
    ) -> Option<Alignment> {
        let (inventory, tree, transitions) =
            (self.inventory, model.tree.as_ref()?, &model.transitions);
        let graph = match inventory.guide(self.utterance(place)) {
            Some(Guide { phones, .. }) => {
                TranscriptGraph::of_lattice(phones, &inventory.phone_lexicon(), tree, transitions)
            }
            None => TranscriptGraph::new(
                &inventory.transcript(self.utterance(place)),
                tree,
                transitions,
            ),
        };
        graph.ok()?.align(transitions, frames, score, method)
    }

    fn aligner<'b>(
        &'b self,
        model: &'b Parameters,
        scorers: &'b [PdfScorer],
    ) -> Result<Box<Aligner<'b>>, TrainError> {
        // A lattice keeps most pdfs in the beam, and then it is quicker to score them all.
        let has_choices = move |place| {
            self.inventory.guide(self.utterance(place)).is_some_and(Guide::has_choices)
        };
        let block_scorer = (0..self.items.len())
            .any(has_choices)
            .then(|| block_scorer(&model.mixtures))
            .transpose()?;
        Ok(Box::new(move |place, features, frames, method| {
            let all = block_scorer.as_ref().filter(|_| has_choices(place));
            let (all, mut scratch) = (all.map(|it| it.score(features.view())), Vec::new());
            let score = |frame: usize, PdfId(pdf): PdfId| match &all {
                Some(all) => all[[frame, pdf as usize]],
                None => scorers[pdf as usize].score(row(frames, frame), &mut scratch),
            };
            self.align(place, frames.nrows(), model, score, method)
        }))
    }

    /// For each item, the pdfs that hold its frames. None do if it does not align. One that was recognised, which
    /// must have been by this model, keeps its posteriors.
    pub(super) fn shares(
        &self,
        model: &Parameters,
        method: Method,
    ) -> Result<Vec<Vec<Share>>, TrainError> {
        let scorers: Vec<PdfScorer> = model.mixtures.par_iter().map(PdfScorer::new).collect();
        let (align, mut all) = (self.aligner(model, &scorers)?, Vec::new());
        let work = |place: usize, features: Array2<f32>| {
            let guide = self.inventory.guide(self.utterance(place));
            if let Some(guide) = guide.filter(|it| !it.doubts.is_empty()) {
                return guide.posteriors.clone();
            }
            let alignment =
                align(place, &features, &model.form().expand_frames(features.view()), method);
            let share = |it: &Occupancy| Share {
                frame: it.frame as usize,
                pdf: model.transitions[it.transition].pdf,
                weight: it.weight,
            };
            alignment.iter().flat_map(|it| &it.occupancies).map(share).collect()
        };
        self.for_batches(&model.context, work, |batch| {
            all.extend(batch.into_iter().map(|it| it.1))
        })?;
        Ok(all)
    }

    /// Adds the statistics of these items alone.
    pub(super) fn add_to(
        &self,
        sums: &mut Sums,
        model: &Parameters,
        alignments: Alignments,
        paths: &mut [Path],
    ) -> Result<(), TrainError> {
        let scorers: Vec<PdfScorer> = model.mixtures.par_iter().map(PdfScorer::new).collect();
        let align = self.aligner(model, &scorers)?;
        let (old_paths, mut new_paths) = (&*paths, Vec::new());
        let work = |place: usize, features: Array2<f32>| {
            let frames = model.form().expand_frames(features.view());
            let alignment = match alignments {
                Alignments::Find(method) => align(place, &features, &frames, method),
                Alignments::Keep => {
                    let occupancies = (0..)
                        .zip(&old_paths[place])
                        .map(|(frame, &transition)| Occupancy { frame, transition, weight: 1.0 });
                    Some(Alignment { occupancies: occupancies.collect(), log_likelihood: 0.0 })
                }
            };
            (frames, alignment.filter(|alignment| !alignment.occupancies.is_empty()))
        };
        let mut by_pdf = vec![Vec::<(u32, u32, f32)>::new(); scorers.len()];
        self.for_batches(&model.context, work, |batch| {
            for (index, (place, (frames, alignment))) in (0..).zip(&batch) {
                let occupancies = alignment.iter().flat_map(|alignment| &alignment.occupancies);
                if alignments == Alignments::Find(Method::Viterbi) {
                    new_paths.push(occupancies.clone().map(|it| it.transition).collect());
                }
                let Some(alignment) = alignment else { continue };
                sums.frames += frames.nrows();
                sums.log_likelihood += alignment.log_likelihood;
                sums.fits[*place] = (alignments != Alignments::Keep)
                    .then(|| alignment.log_likelihood / frames.nrows() as f64);
                // A copy at another speed has its frames in proportion.
                let doubts =
                    self.inventory.guide(self.utterance(*place)).map_or(&[][..], |it| &it.doubts);
                let is_trusted = |it: &&Occupancy| {
                    doubts.get(it.frame as usize * doubts.len() / frames.nrows()) != Some(&true)
                };
                for &Occupancy { frame, transition, weight } in occupancies.filter(is_trusted) {
                    sums.transitions[transition.0 as usize - 1] += f64::from(weight);
                    let own = &mut by_pdf[model.transitions[transition].pdf.0 as usize];
                    match own.last_mut() {
                        Some(last) if (last.0, last.1) == (index, frame) => last.2 += weight,
                        _ => own.push((index, frame, weight)),
                    }
                }
            }
            (&mut sums.pdfs, &scorers, &mut by_pdf).into_par_iter().for_each(
                |(statistics, scorer, own)| {
                    for (index, frame, weight) in std::mem::take(own) {
                        statistics.add_frame(
                            scorer,
                            row(&batch[index as usize].1.0, frame as usize),
                            weight,
                        );
                    }
                },
            );
        })?;
        paths.iter_mut().zip(new_paths).for_each(|(path, new)| *path = new);
        Ok(())
    }

    /// `paths` has an entry for each item.
    pub(super) fn gather(
        &self,
        model: &Parameters,
        alignments: Alignments,
        paths: &mut [Path],
    ) -> Result<Sums, TrainError> {
        let mut sums = Sums::new(model, paths.len());
        match self.exchange {
            Some(exchange) => exchange.gather(*self, model, alignments, paths, &mut sums)?,
            None => self.add_to(&mut sums, model, alignments, paths)?,
        }
        if sums.frames == 0 {
            return Err(TrainError::new(
                "no utterance could be aligned: the audio is silent or too short for its words, or all utterances last minutes",
            ));
        }
        if alignments != Alignments::Find(Method::BaumWelch) {
            let steps = model
                .transitions
                .all()
                .iter()
                .zip(&sums.transitions)
                .map(|(step, count)| -f64::from(step.cost) * count);
            sums.log_likelihood =
                steps.chain(sums.pdfs.iter().map(MixtureStatistics::log_likelihood)).sum();
        }
        Ok(sums)
    }
}
