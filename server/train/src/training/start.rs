//! The model that a stage's passes begin with: a flat start, or one made from the last model's alignments.

use ndarray::Array2;
use otolith_acoustic::{Moments, Transform, expand_frames};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use otolith_signal::features::Context;
use rayon::prelude::*;

use super::gather::{Alignments, Data, Path, row};
use super::recipe::{Stage, StageKind};
use super::sizes::{self, LEAST_GAUSSIAN_FRAMES};
use super::tying::{self, Contexts, sum};
use super::{TrainError, precision, sat, transforms, vtln};

/// A flat start gives silence this share of each utterance's frames, the quietest.
const QUIET_SHARE: f64 = 0.1;
const TWIN_QUIETNESS: f64 = 0.3;

pub(super) struct Start {
    pub(super) model: Parameters,
    /// Empty if the first pass must align.
    pub(super) paths: Vec<Path>,
    /// By voice.
    pub(super) transforms: Vec<Option<Transform>>,
    /// What the speakers' transforms add to a frame's log-likelihood.
    pub(super) of_speakers: f64,
    /// What the transforms of all features add.
    pub(super) of_features: f64,
}

impl Start {
    fn unaligned(model: Parameters, data: Data) -> Self {
        let paths = vec![Path::new(); data.items.len()];
        Self { model, paths, transforms: Vec::new(), of_speakers: 0.0, of_features: 0.0 }
    }

    pub(super) fn flat(data: Data, deltas: usize) -> Result<Self, TrainError> {
        Ok(Self::unaligned(flat_model(data, deltas)?, data))
    }

    pub(super) fn after(
        previous: Parameters,
        data: Data,
        stage: &Stage,
        is_adaptive: bool,
        usual_gaussians: usize,
    ) -> Result<Self, TrainError> {
        let mut start = Self::unaligned(previous, data);
        if is_adaptive || stage.kind != StageKind::Refine || stage.update_vectors {
            data.gather(&start.model, Alignments::Find(Method::Viterbi), &mut start.paths)?;
        }
        if is_adaptive {
            start.adapt(data, stage.kind)?;
        }
        match stage.kind {
            StageKind::Refine => {}
            StageKind::Precision => start.take_basis(data, stage, is_adaptive)?,
            _ => {
                let (leaves, transforms) =
                    (sizes::leaves(data, stage, usual_gaussians), &start.transforms);
                start.model = retie(
                    Data { transforms, ..data },
                    stage,
                    start.model,
                    leaves,
                    &mut start.paths,
                )?;
            }
        }
        Ok(start)
    }

    /// Goes over to the second pass's Gaussians, and to a transform for each voice.
    fn adapt(&mut self, data: Data, kind: StageKind) -> Result<(), TrainError> {
        let model = &mut self.model;
        if let Some(adapted) = model.adapted.take() {
            model.mixtures = adapted;
        }
        match kind {
            StageKind::Vtln => model.warps = vtln::maps(data.store, &model.context)?,
            // A full transform can do whatever a warp does.
            StageKind::Sat => model.warps.clear(),
            _ => {}
        }
        let estimate = if kind.adapts() { sat::transforms } else { sat::settled_transforms };
        (self.transforms, self.of_speakers) = estimate(data, model, &model.mixtures, &self.paths)?;
        Ok(())
    }

    fn take_basis(
        &mut self,
        data: Data,
        stage: &Stage,
        is_adaptive: bool,
    ) -> Result<(), TrainError> {
        let Self { model, paths, transforms, .. } = self;
        let rotation = precision::rotate(Data { transforms, ..data }, stage, model, paths)?;
        if !model.warps.is_empty() {
            model.warps = vtln::maps(data.store, &model.context)?;
        }
        if is_adaptive {
            (*transforms, self.of_speakers) =
                sat::settled_transforms(data, model, &model.mixtures, paths)?;
        }
        self.of_features = rotation.log_determinant;
        precision::extend(Data { transforms, ..data }, stage, model, paths, &rotation)
    }
}

/// Every speech state starts as the Gaussian of all frames.
fn flat_model(data: Data, deltas: usize) -> Result<Parameters, TrainError> {
    let context =
        Context::deltas(data.store.front_end.dimension(), deltas, 2).map_err(TrainError::new)?;
    let work = |_, features: Array2<f32>| {
        let (frames, mut order) =
            (expand_frames(features.view()), Vec::from_iter(0..features.nrows()));
        order.sort_by(|&a, &b| features[[a, 0]].total_cmp(&features[[b, 0]]));
        [&order[..], &order[..(QUIET_SHARE * order.len() as f64).ceil() as usize]].map(|chosen| {
            let mut moments = Moments::new(context.dimension());
            chosen.iter().for_each(|&frame| moments.add_frame(row(&frames, frame), 1.0));
            moments
        })
    };
    let mut totals = [(); 2].map(|()| Moments::new(context.dimension()));
    data.for_batches(&context, work, |batch| {
        batch.iter().for_each(|(_, own)| {
            totals.iter_mut().zip(own).for_each(|(total, own)| total.add(own, 1.0))
        })
    })?;
    let [all, quiet] = totals;
    if all.count() == 0.0 {
        return Err(TrainError::new("the audio is all digital silence"));
    }
    let floors = all.variance_floors();
    let (tree, transitions, leaves) = tying::grow(data.inventory, &Contexts::new(), 0, &floors);
    // A word's two models would stay alike for ever, so the second starts a little quieter.
    let mut subdued = all.clone();
    subdued.add(&quiet, TWIN_QUIETNESS);
    let mut mixtures = vec![all.to_mixture(&floors); leaves.len()];
    for (number, unit) in data
        .inventory
        .units
        .iter()
        .enumerate()
        .filter(|(number, unit)| *number == 0 || unit.is_twin)
    {
        let start = if number == 0 { &quiet } else { &subdued }.to_mixture(&floors);
        let own = transitions.states().iter().filter(|state| state.phone == unit.phones[0]);
        own.for_each(|state| mixtures[state.forward_pdf.0 as usize] = start.clone());
    }
    Ok(Parameters {
        context,
        transitions,
        tree: Some(tree),
        mixtures,
        adapted: None,
        warps: Vec::new(),
        durations: None,
        network: None,
    })
}

/// A new tree in a new feature space, with one Gaussian at each leaf. The paths, which are of the previous
/// model, are carried over to it.
fn retie(
    data: Data,
    stage: &Stage,
    previous: Parameters,
    leaves: usize,
    paths: &mut [Path],
) -> Result<Parameters, TrainError> {
    let context = match stage.kind {
        StageKind::LdaMllt => transforms::lda(
            data,
            &previous.transitions,
            previous.mixtures.len(),
            paths,
            stage.splice,
            stage.dimension,
        )?,
        _ => previous.context,
    };
    let contexts = tying::gather_contexts(data, &context, &previous.transitions, paths)?;
    let all = sum(context.dimension(), contexts.values());
    let floors = all.variance_floors();
    let (tree, transitions, frames) =
        tying::grow(data.inventory, &contexts, if stage.tie { leaves } else { 0 }, &floors);
    paths
        .par_iter_mut()
        .for_each(|path| tying::convert(path, &previous.transitions, &tree, &transitions));
    let mixtures = frames
        .iter()
        .map(|own| if own.count() < LEAST_GAUSSIAN_FRAMES { &all } else { own }.to_mixture(&floors))
        .collect();
    Ok(Parameters {
        context,
        transitions,
        tree: Some(tree),
        mixtures,
        adapted: None,
        warps: previous.warps,
        durations: None,
        network: None,
    })
}
