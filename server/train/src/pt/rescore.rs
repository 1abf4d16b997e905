//! A prior that knows the language's words: a long n-gram of phones from its text, in place of some of the bigram.

use std::collections::HashMap;

use otolith_lexicon::{NgramModel, Smoothing};
use otolith_wfst::{EPSILON, FstBuilder, NEVER, StateId, StdArc};

use super::{Phonotactics, Pt, PtError};

/// The phones before an arc, as the n-gram numbers them. The last is the nearest.
type History = [u32; ORDER - 1];
const ORDER: usize = 5;
/// Of the bigram's weight. A small text on another topic is not to be trusted wholly.
const SHARE: f32 = 0.4;
/// Each state keeps so many of its histories, and none that is this far behind its best.
const MOST_HISTORIES: usize = 12;
const BEAM: f32 = 5.0;

pub(crate) struct WordPrior {
    long: NgramModel,
    short: NgramModel,
}

impl WordPrior {
    pub(crate) fn new(language: &Phonotactics) -> Result<Self, PtError> {
        let estimate = |order, smoothing| {
            NgramModel::estimate(language.sentences.iter(), order, smoothing).map_err(PtError::new)
        };
        Ok(Self {
            long: estimate(ORDER, Smoothing::KneserNey)?,
            short: estimate(2, Smoothing::WittenBell)?,
        })
    }

    fn number(&self, name: &str) -> Option<u32> {
        self.long.words().iter().position(|it| it == name).map(|it| it as u32)
    }

    /// The same paths, or the likelier of them, with new weights.
    pub(crate) fn rescore(&self, pt: &Pt) -> Result<Pt, PtError> {
        let numbers: HashMap<_, _> =
            pt.symbols.entries().map(|(label, name)| (label, self.number(name))).collect();
        let mut known = HashMap::new();
        let mut change = |history: History, next: u32| {
            *known.entry((history, next)).or_insert_with(|| {
                let short = self.short.log10_probability(&history, next);
                SHARE
                    * std::f32::consts::LN_10
                    * (short - self.long.log10_probability(&history, next))
            })
        };
        // For each old state and history: the new state, and the least cost of reaching it.
        let mut reached = vec![HashMap::<History, (StateId, f32)>::new(); pt.fst.states().len()];
        reached[0].insert([self.number("<s>").unwrap_or(0); ORDER - 1], (0, 0.0));
        let (mut arcs, mut endings, mut count) = (Vec::new(), Vec::new(), 1);
        for state in pt.fst.states() {
            let mut own = Vec::from_iter(std::mem::take(&mut reached[state as usize]));
            own.sort_by(|a, b| a.1.1.total_cmp(&b.1.1).then(a.1.0.cmp(&b.1.0)));
            let limit = own.first().map_or(0.0, |best| best.1.1 + BEAM);
            for (history, (from, behind)) in
                own.into_iter().take(MOST_HISTORIES).filter(|it| it.1.1 <= limit)
            {
                for arc in pt.fst.arcs(state) {
                    let (mut after, mut weight) = (history, arc.weight);
                    if let Some(next) = numbers
                        .get(&arc.ilabel)
                        .copied()
                        .flatten()
                        .filter(|_| arc.ilabel != EPSILON)
                    {
                        after.rotate_left(1);
                        (after[ORDER - 2], weight) = (next, weight + change(history, next));
                    }
                    let (to, least) =
                        reached[arc.next as usize].entry(after).or_insert((count, NEVER));
                    (*least, count) = (least.min(behind + weight), count.max(*to + 1));
                    arcs.push((from, StdArc { weight, ..arc.to(*to) }));
                }
                endings.push((from, pt.fst.final_weight(state)));
            }
        }
        let mut fst = FstBuilder::with_states(count as usize);
        arcs.into_iter().for_each(|(from, arc)| fst.add_arc(from, arc));
        endings.into_iter().for_each(|(state, weight)| fst.set_final(state, weight));
        Pt::new(&fst.finish(Some(0)), pt.symbols.clone())
    }
}
