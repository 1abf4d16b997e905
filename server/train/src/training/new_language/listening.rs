//! What a model takes the recordings to say: along their guides, or through a whole graph.

use std::sync::Arc;

use ndarray::{Array2, Axis};
use otolith_acoustic::{Scorer, TransitionId, Transitions};
use otolith_decoder::{Graph, Method, Search, SearchOptions, split_into_phones};
use otolith_recognizer::authoring::{Decoding, Hclg, Parameters};

use super::super::TrainError;
use super::super::gather::{Alignments, Data, Path, block_scorer};
use super::super::units::{Guide, Inventory};

/// Self-training keeps a frame if its phone has this posterior (Liu and others, section 5).
const LEAST_POSTERIOR: f32 = 0.7;
const BLOCK_FRAMES: usize = 24;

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
    let scorer = block_scorer(&model.mixtures)?;
    let graph =
        Arc::new(Graph::new(&hclg.fst, transitions, word_penalty).map_err(TrainError::new)?);
    let work = |_, features: Array2<f32>| {
        let options = SearchOptions { beam, acoustic_scale, max_active: 2000, lattice_beam: 6.0 };
        let mut search = Search::new(graph.clone(), options);
        for block in features.axis_chunks_iter(Axis(0), BLOCK_FRAMES) {
            scorer
                .score(block)
                .rows()
                .into_iter()
                .filter_map(|row| row.to_slice())
                .for_each(|row| search.advance(row));
        }
        let lattice = search.finish();
        let path = lattice.best_paths(1).pop().unwrap_or_default();
        let phone = |id| Inventory::label_of(transitions[id].phone);
        let posteriors = lattice.posteriors(&path, |own, chosen| phone(own) == phone(chosen));
        Guide {
            doubts: posteriors.into_iter().map(|it| it < LEAST_POSTERIOR).collect(),
            ..Guide::of_string(&labels(&path.transitions, transitions))
        }
    };
    let mut all = Vec::new();
    data.for_batches(&model.context, work, |batch| {
        all.extend(batch.into_iter().map(|(_, own)| own))
    })?;
    Ok(all)
}
