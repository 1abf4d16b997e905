//! L∘G: each word of the grammar spelled out in phones, with silence allowed around it.

use std::f32::consts::LN_2;

use otolith_acoustic::PhoneId;
use otolith_wfst::{AlgorithmError, EPSILON, Fst, Label, Lazy, NEVER, StateId, StdArc};

use super::DISAMBIGUATION;

/// One way to say a word.
#[derive(Clone, Debug, PartialEq)]
pub struct Variant {
    /// At least one.
    pub phones: Vec<PhoneId>,
    pub cost: f32,
}

#[derive(Clone, Debug, Default)]
pub struct Lexicon {
    /// The variants of the word whose label is the place here plus one.
    pub words: Vec<Vec<Variant>>,
    /// It stands between words half the time.
    pub silence: Option<PhoneId>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Place {
    /// After a word, or at the start.
    BeforeSilence,
    BeforeWord,
    /// Before this one of all spellings' labels.
    Inside(u32),
}

/// A state of the grammar, and a place on the way to it or just after it.
type State = (StateId, Place);

pub(super) struct Spelled<'a> {
    grammar: &'a Fst,
    /// All spellings end to end, each label with the place that follows it.
    labels: Vec<(Label, Place)>,
    /// The first label and the cost of each spelling, by word. Word 0 is silence.
    words: Vec<Vec<(u32, f32)>>,
}

/// A spelling that equals or begins another gets a disambiguation symbol, so that the phones decide the words.
fn disambiguate(spellings: &[&[PhoneId]]) -> Vec<Option<Label>> {
    let mut order: Vec<usize> = (0..spellings.len()).collect();
    order.sort_by_key(|&index| spellings[index]);
    let mut symbols = vec![None; spellings.len()];
    let mut runs = order.chunk_by(|&a, &b| spellings[a] == spellings[b]).peekable();
    while let Some(run) = runs.next() {
        let is_prefix =
            runs.peek().is_some_and(|next| spellings[next[0]].starts_with(spellings[run[0]]));
        if is_prefix || run.len() > 1 {
            (1..)
                .zip(run)
                .for_each(|(number, &index)| symbols[index] = Some(DISAMBIGUATION + number));
        }
    }
    symbols
}

impl<'a> Spelled<'a> {
    pub(super) fn new(lexicon: &Lexicon, grammar: &'a Fst) -> Self {
        let silence = Vec::from_iter(
            lexicon.silence.map(|phone| Variant { phones: vec![phone], cost: LN_2 }),
        );
        let words = [&silence].into_iter().chain(&lexicon.words).enumerate();
        let variants =
            words.flat_map(|(word, variants)| variants.iter().map(move |variant| (word, variant)));
        let symbols =
            disambiguate(&variants.clone().map(|(_, it)| &it.phones[..]).collect::<Vec<_>>());

        let (mut labels, mut words) = (Vec::new(), vec![Vec::new(); 1 + lexicon.words.len()]);
        for ((word, variant), symbol) in variants.zip(symbols) {
            words[word].push((labels.len() as u32, variant.cost));
            let mut spelling = variant.phones.iter().map(|phone| phone.0).chain(symbol).peekable();
            let after = if word == 0 || silence.is_empty() {
                Place::BeforeWord
            } else {
                Place::BeforeSilence
            };
            while let Some(label) = spelling.next() {
                let next =
                    spelling.peek().map_or(after, |_| Place::Inside(labels.len() as u32 + 1));
                labels.push((label, next));
            }
        }
        Self { grammar, labels, words }
    }

    fn step(&self, label: u32, word: Label, cost: f32, target: StateId) -> StdArc<State> {
        let (label, next) = self.labels[label as usize];
        StdArc::new(label, word, cost, (target, next))
    }

    fn begin(
        &self,
        word: Label,
        cost: f32,
        target: StateId,
    ) -> impl Iterator<Item = StdArc<State>> {
        self.words[word as usize]
            .iter()
            .map(move |&(first, own)| self.step(first, word, cost + own, target))
    }
}

impl Lazy for Spelled<'_> {
    type State = State;

    fn start(&mut self) -> Option<State> {
        let place = if self.words[0].is_empty() { Place::BeforeWord } else { Place::BeforeSilence };
        Some((self.grammar.start()?, place))
    }

    fn visit(
        &mut self,
        (state, place): State,
        arcs: &mut Vec<StdArc<State>>,
    ) -> Result<f32, AlgorithmError> {
        let no_silence = match place {
            Place::Inside(label) => {
                arcs.push(self.step(label, EPSILON, 0.0, state));
                return Ok(NEVER);
            }
            Place::BeforeSilence => {
                arcs.extend(self.begin(EPSILON, 0.0, state));
                LN_2
            }
            Place::BeforeWord => 0.0,
        };
        for arc in self.grammar.arcs(state) {
            let cost = no_silence + arc.weight;
            match arc.ilabel {
                EPSILON => arcs.push(StdArc::new(
                    DISAMBIGUATION,
                    EPSILON,
                    cost,
                    (arc.next, Place::BeforeWord),
                )),
                word => arcs.extend(self.begin(word, cost, arc.next)),
            }
        }
        Ok(no_silence + self.grammar.final_weight(state))
    }
}
