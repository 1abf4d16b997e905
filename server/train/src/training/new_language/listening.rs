//! What a model takes the recordings to say: along their guides, or through a whole graph.

use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::{Share, TransitionId, Transitions};
use otolith_decoder::{Graph, Method, Occupancy, Search, SearchOptions, split_into_phones};
use otolith_recognizer::authoring::{Decoding, Hclg, Parameters};

use super::super::TrainError;
use super::super::gather::{Alignments, Data, Path};
use super::super::scoring::Scoring;
use super::super::units::{Guide, Inventory};

/// Self-training keeps a frame if its phone has this posterior (Liu and others, section 5).
const LEAST_POSTERIOR: f32 = 0.7;
/// A pdf with less of a frame is no target.
const NEGLIGIBLE: f32 = 0.01;

fn labels(path: &[TransitionId], transitions: &Transitions) -> Vec<u32> {
    split_into_phones(path, transitions)
        .iter()
        .filter_map(|span| Inventory::label_of(span.phone))
        .collect()
}

/// For each item, the phones of its guide's path that fits the audio best. None if no path fits.
pub(super) fn choose(data: Data, model: &Parameters) -> Result<Vec<Option<Vec<u32>>>, TrainError> {
    data.progress.begin("choosing phones", data.store.frames(data.items) as u64);
    let mut paths = vec![Path::new(); data.items.len()];
    data.gather(model, Alignments::Find(Method::Viterbi), &mut paths)?;
    Ok(paths
        .iter()
        .map(|path| (!path.is_empty()).then(|| labels(path, &model.transitions)))
        .collect())
}

/// For each item, a guide to the phones that were recognised.
pub(super) fn recognise(
    data: Data,
    model: &Parameters,
    hclg: &Hclg,
    decoding: Decoding,
) -> Result<Vec<Guide>, TrainError> {
    data.progress.begin("recognising", data.store.frames(data.items) as u64);
    let (Decoding { beam, acoustic_scale, word_penalty, .. }, transitions) =
        (decoding, &model.transitions);
    let scoring = Scoring::new(model)?;
    let graph =
        Arc::new(Graph::new(&hclg.fst, transitions, word_penalty).map_err(TrainError::new)?);
    let work = |_, features: Array2<f32>| {
        let options = SearchOptions { beam, acoustic_scale, max_active: 2000, lattice_beam: 6.0 };
        let mut search = Search::new(graph.clone(), options);
        for block in scoring.blocks(features) {
            block
                .rows()
                .into_iter()
                .filter_map(|row| row.to_slice())
                .for_each(|row| search.advance(row));
        }
        let lattice = search.finish();
        let path = lattice.best_paths(1).pop().unwrap_or_default();
        let phone = |id| Inventory::label_of(transitions[id].phone);
        let (mut doubts, mut posteriors) =
            (vec![true; path.transitions.len()], Vec::<Share>::new());
        for own in lattice.occupancies().chunk_by_mut(|a, b| a.frame == b.frame) {
            let frame = own[0].frame as usize;
            let agrees = |it: &&Occupancy| {
                path.transitions
                    .get(frame)
                    .is_some_and(|&chosen| phone(it.transition) == phone(chosen))
            };
            if own.iter().filter(agrees).map(|it| it.weight).sum::<f32>() < LEAST_POSTERIOR {
                continue;
            }
            doubts[frame] = false;
            let pdf = |it: &Occupancy| transitions[it.transition].pdf;
            own.sort_by_key(pdf);
            let share = |same: &[Occupancy]| Share {
                frame,
                pdf: pdf(&same[0]),
                weight: same.iter().map(|it| it.weight).sum(),
            };
            posteriors.extend(
                own.chunk_by(|a, b| pdf(a) == pdf(b))
                    .map(share)
                    .filter(|it| it.weight >= NEGLIGIBLE),
            );
        }
        Guide { doubts, posteriors, ..Guide::of_string(&labels(&path.transitions, transitions)) }
    };
    let mut all = Vec::new();
    data.for_batches(&model.context, work, |batch| {
        all.extend(batch.into_iter().map(|(_, own)| own))
    })?;
    Ok(all)
}
