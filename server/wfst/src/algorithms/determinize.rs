//! The weighted subset construction, for acceptors and functional transducers. Input epsilons are
//! followed on the way. It is exponential at worst and endless without the twins property, hence the budget.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash, Hasher};

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::remove_epsilons;
use super::strings::{StringId, Strings, common_length};
use crate::budget::Result;
use crate::semiring::DELTA;
use crate::{AlgorithmError, Budget, EPSILON, Fst, Label, Lazy, NEVER, Semiring, StdArc, expand};

/// A state of the source, with the output and the weight that are still owed on reaching it.
#[derive(Clone, Copy)]
struct Element<S> {
    state: S,
    string: StringId,
    weight: f32,
}

impl<S: Copy> Element<S> {
    fn key(&self) -> (S, StringId, i64) {
        (self.state, self.string, (self.weight / DELTA + 0.5) as i64)
    }
}

/// A subset, after some output has been written. No subset means the end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct State {
    unwritten: StringId,
    subset: Option<u32>,
}

/// All subsets so far, end to end.
struct Subsets<S> {
    elements: Vec<Element<S>>,
    bounds: Vec<u32>,
    /// Each subset's number and hash.
    table: HashTable<(u32, u32)>,
}

impl<S: Copy + Eq + Hash> Subsets<S> {
    fn get(&self, subset: u32) -> &[Element<S>] {
        &self.elements
            [self.bounds[subset as usize] as usize..self.bounds[subset as usize + 1] as usize]
    }

    fn number(&mut self, elements: &[Element<S>]) -> u32 {
        let mut hasher = FxBuildHasher.build_hasher();
        elements.iter().for_each(|element| element.key().hash(&mut hasher));
        let hash = hasher.finish() as u32;
        let widen = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_same = |&(subset, other): &(u32, u32)| {
            other == hash
                && self.get(subset).iter().map(Element::key).eq(elements.iter().map(Element::key))
        };
        if let Some(&(subset, _)) = self.table.find(widen(hash), is_same) {
            return subset;
        }
        let subset = self.table.len() as u32;
        self.elements.extend_from_slice(elements);
        self.bounds.push(self.elements.len() as u32);
        self.table.insert_unique(widen(hash), (subset, hash), |&(_, hash)| widen(hash));
        subset
    }
}

pub(super) struct Determinized<'a, L: Lazy> {
    source: L,
    semiring: Semiring,
    budget: &'a Budget,
    subsets: Subsets<L::State>,
    strings: Strings,
    /// Until an input epsilon has an output, output cannot outrun input. So each arc writes one label and
    /// the rest can wait, which needs no epsilons.
    output_outruns_input: bool,
    /// The rest is scratch space.
    source_arcs: Vec<StdArc<L::State>>,
    waiting: VecDeque<Element<L::State>>,
    moves: Vec<(Label, Element<L::State>)>,
    target: Vec<Element<L::State>>,
    labels: [Vec<Label>; 2],
}

impl<'a, L: Lazy> Determinized<'a, L> {
    pub(super) fn new(source: L, semiring: Semiring, budget: &'a Budget) -> Self {
        let subsets = Subsets { elements: Vec::new(), bounds: vec![0], table: HashTable::new() };
        let (strings, output_outruns_input, source_arcs, waiting, moves, target, labels) =
            Default::default();
        Self {
            source,
            semiring,
            budget,
            subsets,
            strings,
            output_outruns_input,
            source_arcs,
            waiting,
            moves,
            target,
            labels,
        }
    }

    /// Fills `moves` from the subset's epsilon-closure. Returns the output and weight of ending there.
    fn gather(&mut self, subset: u32) -> Result<Option<(StringId, f32)>> {
        let mut ending = None;
        let mut closure = FxHashMap::default();
        self.moves.clear();
        self.waiting.extend(self.subsets.get(subset));
        while let Some(element) = self.waiting.pop_front() {
            let final_weight = self.source.visit(element.state, &mut self.source_arcs)?;
            self.budget.spend(1 + self.source_arcs.len())?;
            if final_weight < NEVER {
                let sum = ending.get_or_insert((element.string, NEVER));
                add(sum, (element.string, element.weight + final_weight), self.semiring)?;
            }
            for arc in self.source_arcs.drain(..) {
                let string = self.strings.append(element.string, arc.olabel);
                let next = Element { state: arc.next, string, weight: element.weight + arc.weight };
                if arc.ilabel != EPSILON {
                    self.moves.push((arc.ilabel, next));
                    continue;
                }
                self.output_outruns_input |= arc.olabel != EPSILON;
                let sum = closure.entry(arc.next).or_insert((string, NEVER));
                let before = sum.1;
                add(sum, (string, next.weight), self.semiring)?;
                if sum.1 < before {
                    self.waiting.push_back(next);
                }
            }
        }
        Ok(ending)
    }

    /// Takes the output that all elements of `target` begin with off them, and returns it.
    fn take_common_output(&mut self) -> Result<StringId> {
        let ([common, own], target) = (&mut self.labels, &mut self.target);
        if target.iter().any(|element| element.string == StringId::EMPTY) {
            return Ok(StringId::EMPTY);
        }
        self.strings.spell(target[0].string, common);
        if !self.output_outruns_input {
            common.truncate(1);
        }
        for element in target.iter() {
            self.strings.spell(element.string, own);
            self.budget.spend(own.len())?;
            common.truncate(common_length(common, own));
            if common.is_empty() {
                return Ok(StringId::EMPTY);
            }
        }
        for element in target {
            self.strings.spell(element.string, own);
            element.string = self.strings.number(&own[common.len()..]);
        }
        Ok(self.strings.number(common))
    }

    /// An arc that writes the first label of `output`, to a state that writes the rest.
    fn arc(
        &mut self,
        ilabel: Label,
        output: StringId,
        weight: f32,
        subset: Option<u32>,
    ) -> Result<StdArc<State>> {
        self.strings.spell(output, &mut self.labels[0]);
        let (&olabel, rest) = self.labels[0].split_first().unwrap_or((&EPSILON, &[]));
        self.budget.spend(rest.len())?;
        Ok(StdArc::new(
            ilabel,
            olabel,
            weight,
            State { unwritten: self.strings.number(rest), subset },
        ))
    }
}

/// ⊕ on pairs of an output and a weight, which is defined only for equal outputs.
fn add(sum: &mut (StringId, f32), term: (StringId, f32), semiring: Semiring) -> Result<()> {
    sum.1 = semiring.plus(sum.1.into(), term.1.into()) as f32;
    if sum.0 == term.0 { Ok(()) } else { Err(AlgorithmError::NotFunctional) }
}

impl<L: Lazy> Lazy for Determinized<'_, L> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        let start = Element { state: self.source.start()?, string: StringId::EMPTY, weight: 0.0 };
        Some(State { unwritten: StringId::EMPTY, subset: Some(self.subsets.number(&[start])) })
    }

    fn visit(&mut self, state: State, arcs: &mut Vec<StdArc<State>>) -> Result<f32> {
        if state.unwritten != StringId::EMPTY {
            arcs.push(self.arc(EPSILON, state.unwritten, 0.0, state.subset)?);
            return Ok(NEVER);
        }
        let Some(subset) = state.subset else { return Ok(0.0) };
        let final_weight = match self.gather(subset)? {
            None => NEVER,
            Some((StringId::EMPTY, weight)) => weight,
            Some((output, weight)) => {
                arcs.push(self.arc(EPSILON, output, weight, None)?);
                NEVER
            }
        };
        let mut moves = std::mem::take(&mut self.moves);
        moves.sort_unstable_by_key(|&(label, element)| (label, element.state));
        for group in moves.chunk_by(|a, b| a.0 == b.0) {
            self.target.clear();
            for same in group.chunk_by(|a, b| a.1.state == b.1.state) {
                let Element { state, string, weight } = same[0].1;
                let mut sum = (string, weight);
                for (_, other) in &same[1..] {
                    add(&mut sum, (other.string, other.weight), self.semiring)?;
                }
                self.target.push(Element { state, string, weight: sum.1 });
            }
            let weights = self.target.iter().map(|element| f64::from(element.weight));
            let total = weights.fold(f64::INFINITY, |a, b| self.semiring.plus(a, b)) as f32;
            self.target.iter_mut().for_each(|element| element.weight -= total);
            let output = self.take_common_output()?;
            let subset = self.subsets.number(&self.target);
            arcs.push(self.arc(group[0].0, output, total, Some(subset))?);
        }
        self.moves = moves;
        Ok(final_weight)
    }
}

/// An equivalent machine whose arcs are sorted by input label, with no label twice at a state. An input
/// epsilon remains only to write output that no other arc has room for.
pub fn determinize(fst: &Fst, semiring: Semiring, budget: &Budget) -> Result<Fst> {
    determinize_lazy(&remove_epsilons(fst, semiring, budget)?, semiring, budget)
}

/// Never holds the whole source. Each of its states must lead to a final one.
pub fn determinize_lazy(source: impl Lazy, semiring: Semiring, budget: &Budget) -> Result<Fst> {
    expand(&mut Determinized::new(source, semiring, budget), budget)
}
