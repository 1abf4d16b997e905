//! What else each utterance might have been: a phone lattice, from a search with a unigram of the transcripts.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use ndarray::{Array2, Axis};
use otolith_acoustic::{PhoneId, Scorer};
use otolith_decoder::{
    DECODING_SELF_LOOP_SCALE, Graph, PhoneLattice, PhoneSpan, Search, SearchOptions, compile_hclg,
    split_into_phones,
};
use otolith_recognizer::authoring::Parameters;
use otolith_wfst::{Budget, Fst, StdArc};

use super::super::gather::{Data, Path, block_scorer};
use super::super::recipe::Stage;
use super::super::{GRAPH_STEPS, TrainError};

/// The search's beam is this much wider than the lattice's.
const BEAM_MARGIN: f32 = 4.0;
const MOST_ACTIVE: usize = 2000;
/// The beam narrows until a lattice is within this, which bounds the memory.
const MOST_ARCS_PER_FRAME: usize = 4;
const NARROWING: f32 = 0.8;
const BLOCK_FRAMES: usize = 48;

pub(super) struct Rivals {
    pub(super) lattice: PhoneLattice,
    /// Of the transcript, without silence.
    pub(super) phones: usize,
}

/// The words of the first `counted` items have their frequencies. Those of the others are only known.
fn unigram_graph(data: Data, model: &Parameters, counted: usize) -> Result<Graph, TrainError> {
    let mut counts = BTreeMap::<&String, f32>::new();
    for (place, &item) in data.items.iter().enumerate() {
        let item = &data.store.items[item];
        for word in &data.inventory.transcripts[item.utterance] {
            *counts.entry(word).or_insert(0.5) += f32::from(place < counted && item.copy == 0);
        }
    }
    let (total, mut grammar) = (counts.values().sum::<f32>(), Fst::starting_at(Some(0)));
    let arcs = (1..)
        .zip(counts.values())
        .map(|(word, count)| StdArc::new(word, word, (total / count).ln(), 0));
    grammar.push_state(0.0, arcs);
    let (lexicon, budget) = (data.inventory.lexicon(counts.into_keys()), Budget::new(GRAPH_STEPS));
    let tree = model.tree.as_ref().expect("training makes a tree");
    let hclg = compile_hclg(
        &grammar,
        &lexicon,
        tree,
        &model.transitions,
        DECODING_SELF_LOOP_SCALE,
        &budget,
    );
    Graph::new(&hclg.map_err(TrainError::new)?, &model.transitions, 0.0).map_err(TrainError::new)
}

/// Povey's approximation: 1 for a right phone, 0 for a wrong one and −1 for one too many, as far as it overlaps a phone
/// of the `reference`. `units` has the phones of speech; silence counts for nothing.
fn accuracy(span: PhoneSpan, reference: &[PhoneSpan], units: &HashMap<PhoneId, usize>) -> f32 {
    let Some(unit) = units.get(&span.phone) else { return 0.0 };
    let later = &reference[reference.partition_point(|it| it.end <= span.start)..];
    let credit = |it: &PhoneSpan| {
        let (overlap, length) =
            (it.end.min(span.end).0 - it.start.max(span.start).0, it.end.0 - it.start.0);
        let worth = units.get(&it.phone).map_or(0.0, |other| if other == unit { 2.0 } else { 1.0 });
        worth * overlap as f32 / length as f32
    };
    later.iter().take_while(|it| it.start < span.end).map(credit).fold(0.0, f32::max) - 1.0
}

/// One for each item, if it has a path and the search reaches its end.
pub(super) fn make(
    data: Data,
    stage: &Stage,
    model: &Parameters,
    paths: &[Path],
    counted: usize,
) -> Result<Vec<Option<Rivals>>, TrainError> {
    let (graph, scorer) =
        (Arc::new(unigram_graph(data, model, counted)?), block_scorer(&model.mixtures)?);
    let speech = data.inventory.units.iter().enumerate().filter(|(_, unit)| unit.is_speech);
    let units = HashMap::from_iter(
        speech.flat_map(|(at, unit)| unit.phones.iter().map(move |&it| (it, at))),
    );
    let options = SearchOptions {
        beam: stage.beam + BEAM_MARGIN,
        max_active: MOST_ACTIVE,
        lattice_beam: stage.beam,
        acoustic_scale: stage.scale,
    };
    let work = |place: usize, features: Array2<f32>| {
        let path = Some(&paths[place]).filter(|path| !path.is_empty())?;
        let mut search = Search::new(graph.clone(), options);
        for block in features.axis_chunks_iter(Axis(0), BLOCK_FRAMES) {
            let scores = scorer.score(block);
            scores
                .rows()
                .into_iter()
                .filter_map(|row| row.to_slice())
                .for_each(|row| search.advance(row));
        }
        let searched = Some(search.finish()).filter(|it| it.is_complete())?;
        let reference = split_into_phones(path, &model.transitions);
        let lattice = std::iter::successors(Some(stage.beam), |beam| Some(beam * NARROWING))
            .take_while(|&beam| beam > 0.1)
            .map(|beam| {
                searched.phones(&model.transitions, beam, |it| accuracy(it, &reference, &units))
            })
            .find(|lattice| lattice.arc_count() <= MOST_ARCS_PER_FRAME * path.len())?;
        Some(Rivals {
            lattice,
            phones: reference.iter().filter(|it| units.contains_key(&it.phone)).count(),
        })
    };
    let mut all = Vec::new();
    data.for_batches(&model.context, work, |batch| all.extend(batch.into_iter().map(|it| it.1)))?;
    Ok(all)
}

#[cfg(test)]
mod tests {
    use otolith_decoder::Frame;

    use super::*;

    #[test]
    fn a_phone_is_right_as_far_as_it_overlaps_its_like() {
        let span = |phone, start, end| PhoneSpan {
            phone: PhoneId(phone),
            start: Frame(start),
            end: Frame(end),
        };
        // Phone 1 is silence, and 2 and 3 are forms of one unit.
        let units = HashMap::from([(PhoneId(2), 0), (PhoneId(3), 0), (PhoneId(4), 1)]);
        let reference = [span(1, 0, 10), span(2, 10, 18), span(4, 18, 22)];
        let tried =
            [span(3, 10, 18), span(4, 10, 18), span(2, 0, 10), span(2, 12, 20), span(1, 10, 22)];
        assert_eq!(tried.map(|it| accuracy(it, &reference, &units)), [1.0, 0.0, -1.0, 0.5, 0.0]);
    }
}
