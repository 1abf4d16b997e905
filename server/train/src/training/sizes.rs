//! How many leaves and Gaussians a stage makes, and which pdfs get them.

use std::collections::{BinaryHeap, HashSet};

use otolith_acoustic::Mixture;
use otolith_recognizer::authoring::Parameters;
use rand::prelude::*;

use super::gather::Data;
use super::recipe::{Stage, StageKind};

/// A pdf's share of the Gaussians goes with this power of its frames.
const SHARE_POWER: f64 = 0.25;
pub(super) const LEAST_GAUSSIAN_FRAMES: f64 = 20.0;
/// An altered copy of a frame is worth this much of a new one, when sizes follow the data.
const COPY_WORTH: f64 = 0.25;
const GAUSSIANS_PER_LEAF: usize = 8;

/// Adds Gaussians, up to `target` in all, each to the pdf that is furthest below its share.
pub(super) fn split(
    mixtures: &mut [Mixture],
    frames: &[f64],
    target: usize,
    stage: &Stage,
    rng: &mut StdRng,
) {
    let most_each = stage.gaussians_per_pdf.unwrap_or(usize::MAX);
    let mut counts: Vec<usize> = mixtures.iter().map(|mixture| mixture.weights.len()).collect();
    let claim = |pdf: usize, count: usize| {
        let has_room =
            count < most_each && frames[pdf] >= LEAST_GAUSSIAN_FRAMES * (count + 1) as f64;
        has_room.then(|| ((frames[pdf].powf(SHARE_POWER) / count as f64).to_bits(), pdf))
    };
    let mut queue: BinaryHeap<_> =
        counts.iter().enumerate().filter_map(|(pdf, &count)| claim(pdf, count)).collect();
    for _ in counts.iter().sum()..target {
        let Some((_, pdf)) = queue.pop() else { break };
        counts[pdf] += 1;
        queue.extend(claim(pdf, counts[pdf]));
    }
    mixtures.iter_mut().zip(counts).for_each(|(mixture, count)| {
        mixture.split_to(count, stage.tie_covariances, || rng.random())
    });
}

pub(super) fn gaussian_count(model: &Parameters) -> usize {
    model.mixtures.iter().map(|mixture| mixture.weights.len()).sum()
}

/// The Gaussians that this much data can train.
pub(super) fn gaussians_for(data: Data) -> usize {
    let items = data.items.iter().map(|&item| &data.store.items[item]);
    let frames: f64 =
        items.map(|item| item.frames as f64 * if item.copy == 0 { 1.0 } else { COPY_WORTH }).sum();
    (0.66 * frames.powf(0.7)) as usize
}

/// A small vocabulary has few contexts. A larger tree would split them by speaker and by chance.
fn most_leaves(data: Data) -> usize {
    if !data.inventory.knows_words {
        return usize::MAX;
    }
    let words: HashSet<&String> = data.inventory.transcripts.iter().flatten().collect();
    3 * data.inventory.units.len() + 2 * words.len()
}

/// Of a new tree. `usual` is the Gaussians that the stage states, or that its data can train.
pub(super) fn leaves(data: Data, stage: &Stage, usual: usize) -> usize {
    stage.leaves.unwrap_or_else(|| (usual / GAUSSIANS_PER_LEAF).min(most_leaves(data)))
}

/// The Gaussians that a stage grows `first` to.
pub(super) fn target(stage: &Stage, first: &Parameters, usual: usize) -> usize {
    let count = gaussian_count(first);
    let stated =
        stage.gaussians_per_pdf.map(|each| each * first.mixtures.len()).or(stage.gaussians);
    stated.unwrap_or(match stage.kind {
        StageKind::Refine | StageKind::Precision => count,
        // A tree that stays small leaves more data for each of its mixtures.
        kind if kind.grows_tree() && stage.tie => {
            GAUSSIANS_PER_LEAF * (usual / GAUSSIANS_PER_LEAF).min(2 * count)
        }
        _ => usual.min(GAUSSIANS_PER_LEAF * count),
    })
}
