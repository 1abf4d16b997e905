//! From a grammar to G, to a lexicon for its words, and to HCLG.

use std::sync::Arc;

use otolith_acoustic::{Transitions, Tree};
use otolith_decoder::{DECODING_SELF_LOOP_SCALE, Graph, HclgError, Lexicon, WordId, compile_hclg};
use otolith_lexicon::SymbolTable;
use otolith_wfst::algorithms::connect;
use otolith_wfst::files::Machine;
use otolith_wfst::grammar::{Cfg, excerpt, listed, optimize_acceptor};
use otolith_wfst::{AlgorithmError, Budget, EPSILON, Fst, ngram_acceptor};
use rayon::prelude::*;

use super::{Constraint, Grammar, GrammarError, Pronouncer, Source};
use crate::digits::Dialling;
use crate::focus::Focus;
use crate::model::{Acoustics, Language, Parts};
use crate::predecessor::Origin;
use crate::{Digits, Model, ModelInfo};

/// The steps that a graph may take when it is compiled for immediate use.
pub(super) const STEPS: u64 = 40_000_000;
const SMALL_STEPS: u64 = STEPS / 20;
/// An arc of G becomes at least this many steps in HCLG, so G may take only this share of them.
const GROWTH: u64 = 16;
/// Pronouncing a word from its spelling is about as much work as this many steps.
const STEPS_PER_NEW_WORD: usize = 1200;
/// From this many on, they are pronounced on all cores.
const MANY_NEW_WORDS: usize = 1000;

pub(super) fn explain(error: AlgorithmError) -> GrammarError {
    match error {
        AlgorithmError::OverBudget(_) => GrammarError {
            is_over_budget: true,
            ..GrammarError::new(
                "it is too large to compile within the budget: shorten its repeats, or build it ahead with otolith graph build",
            )
        },
        _ => GrammarError::new(error),
    }
}

/// G, whose labels are places in `words` plus one.
struct Acceptor {
    fst: Fst,
    words: Vec<String>,
    /// None for a language model, which allows its words in any order.
    constraint: Option<Constraint>,
    warnings: Vec<String>,
}

pub struct Hclg {
    pub fst: Fst,
    pub words: SymbolTable,
    pub(super) lexicon: Lexicon,
    pub(super) constraint: Option<Constraint>,
    pub warnings: Vec<String>,
}

/// A grammar's automaton, for drawing. Its states are numbered from 0.
#[derive(serde::Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Automaton))]
pub struct Outline {
    start: u32,
    finals: Vec<u32>,
    arcs: Vec<WordArc>,
}

#[derive(serde::Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct WordArc {
    from: u32,
    to: u32,
    /// Empty if it takes none.
    word: String,
}

/// None if it has more than so many arcs.
pub fn outline(grammar: &Grammar, most_arcs: usize) -> Result<Option<Outline>, GrammarError> {
    let Acceptor { fst, words, .. } = grammar.acceptor(&Pronouncer::default(), 0.0, STEPS)?;
    let word =
        |label: u32| label.checked_sub(1).map(|at| words[at as usize].clone()).unwrap_or_default();
    Ok(fst.start().filter(|_| fst.all_arcs().len() <= most_arcs).map(|start| Outline {
        start,
        finals: fst.states().filter(|&state| fst.final_weight(state).is_finite()).collect(),
        arcs: fst
            .edges()
            .map(|(from, arc)| WordArc { from, to: arc.next, word: word(arc.ilabel) })
            .collect(),
    }))
}

fn symbols(words: Vec<String>) -> SymbolTable {
    (0..).zip(["<eps>".to_owned()].into_iter().chain(words)).collect()
}

/// A warning, if the grammar names a language that is not the model's.
fn other_language(cfg: &Cfg, pronouncer: &Pronouncer) -> Option<String> {
    let (tag, own) = (cfg.language()?, pronouncer.language()?);
    let is_other = !tag.split(['-', '_']).next()?.eq_ignore_ascii_case(own);
    is_other.then(|| format!("the grammar's language is {tag}, but its words are pronounced as the model's, which is {own}"))
}

impl Acceptor {
    fn of_rules(cfg: &Arc<Cfg>, steps: u64) -> Result<Self, GrammarError> {
        let compiled = cfg.compile(steps).map_err(GrammarError::of_cfg)?;
        let is_approximate = !compiled.is_exact;
        let constraint = Constraint {
            rules: (is_approximate || cfg.has_tags()).then(|| cfg.clone()),
            is_approximate,
            semantics: cfg.semantics(),
            ..Constraint::default()
        };
        Ok(Self {
            fst: compiled.acceptor,
            words: cfg.words().to_vec(),
            constraint: Some(constraint),
            warnings: compiled.warnings,
        })
    }

    /// Kaldi marks a language model's arcs for backing off with `#0`.
    fn of_machine(machine: &Machine, steps: u64) -> Result<Self, GrammarError> {
        let (mut words, mut labels) =
            (Vec::new(), std::collections::HashMap::from([(EPSILON, EPSILON)]));
        let mut backs_off = false;
        for arc in machine.fst.all_arcs() {
            match machine.input_symbols.as_ref().and_then(|table| table.name(arc.ilabel)) {
                _ if labels.contains_key(&arc.ilabel) => {}
                Some("#0") => backs_off = labels.insert(arc.ilabel, EPSILON).is_none(),
                Some(word) => {
                    words.push(word.to_owned());
                    labels.insert(arc.ilabel, words.len() as u32);
                }
                None => {
                    return Err(GrammarError::new(format!(
                        "its label {} has no symbol",
                        arc.ilabel
                    )));
                }
            }
        }
        let fst = optimize_acceptor(
            &machine.fst.clone().relabel(|word, _| (labels[&word], labels[&word])),
            steps,
        );
        Ok(Self {
            fst: fst.map_err(explain)?,
            words,
            constraint: (!backs_off).then(Constraint::default),
            warnings: Vec::new(),
        })
    }

    /// A word that has no pronunciation is an error in a grammar. A language model loses it, with a warning.
    fn pronounce(
        &mut self,
        pronouncer: &Pronouncer,
        stand_in: Option<&str>,
        budget: &Budget,
    ) -> Result<Lexicon, GrammarError> {
        let mut is_used = vec![false; self.words.len() + 1];
        self.fst.all_arcs().iter().for_each(|arc| is_used[arc.ilabel as usize] = true);
        let used =
            || self.words.iter().zip(&is_used[1..]).enumerate().filter(|(_, (_, used))| **used);
        let new_words = used().filter(|(_, (word, _))| !pronouncer.knows(word)).count();
        budget.spend(STEPS_PER_NEW_WORD * new_words).map_err(explain)?;

        let (mut words, mut rough, mut unknown) =
            (vec![Vec::new(); self.words.len()], Vec::new(), Vec::new());
        let pronounce = |(place, (word, _)): (usize, (&'_ String, _))| {
            let or_stand_in =
                |cause| stand_in.and_then(|word| pronouncer.pronounce(word).ok()).ok_or(cause);
            (place, pronouncer.pronounce(word).or_else(or_stand_in))
        };
        let outcomes: Vec<_> = match new_words < MANY_NEW_WORDS {
            true => used().map(pronounce).collect(),
            false => Vec::from_iter(used()).into_par_iter().map(pronounce).collect(),
        };
        for (place, outcome) in outcomes {
            let word = &self.words[place];
            match outcome {
                Ok(pronounced) => {
                    rough.extend(pronounced.is_rough.then_some(word));
                    words[place] = pronounced.variants;
                }
                Err(cause) => unknown.push((word, cause)),
            }
        }
        if let Some((first, cause)) = unknown.first() {
            let all = listed(unknown.iter().map(|(word, _)| format!("{:?}", excerpt(word))));
            // Vosk's phrase lists name other speech with `[unk]`. Here such speech is refused, so that needs no path.
            let is_unknown_word = |word: &str| ["[unk]", "<unk>"].contains(&&*word.to_lowercase());
            if self.constraint.is_some() && !unknown.iter().all(|(word, _)| is_unknown_word(word)) {
                let which = if unknown.len() > 1 {
                    format!("{:?}: ", excerpt(first))
                } else {
                    String::new()
                };
                return Err(GrammarError::new(format!(
                    "there is no pronunciation for {all} ({which}{cause})"
                )));
            }
            self.warnings
                .push(format!("these words have no pronunciation, and are left out: {all}"));
            let is_said = |word: u32| word == EPSILON || !words[word as usize - 1].is_empty();
            self.fst = connect(&self.fst.keep_arcs(|arc| is_said(arc.ilabel)));
        }
        if !rough.is_empty() {
            let all = listed(rough.iter());
            self.warnings.push(format!(
                "the model lacks a phone of these words, and the nearest stands in: {all}"
            ));
        }
        if self.fst.all_arcs().iter().all(|arc| arc.ilabel == EPSILON) {
            return Err(GrammarError::new("it allows no words that the model can say"));
        }
        Ok(Lexicon { words, silence: pronouncer.phones.pauses.first().copied() })
    }
}

impl Grammar {
    fn acceptor(
        &self,
        pronouncer: &Pronouncer,
        digit_penalty: f32,
        steps: u64,
    ) -> Result<Acceptor, GrammarError> {
        let steps = steps / GROWTH;
        match &self.0 {
            Source::Digits { automaton, is_dialled, .. } => {
                let (words, meanings): (_, Vec<_>) =
                    pronouncer.digit_words(*is_dialled).into_iter().unzip();
                let is_approximate = automaton.has_check_digit();
                Ok(Acceptor {
                    fst: optimize_acceptor(&automaton.network(&meanings, digit_penalty), steps)
                        .map_err(explain)?,
                    words,
                    constraint: Some(Constraint { is_approximate, ..Constraint::default() }),
                    warnings: Vec::new(),
                })
            }
            Source::Rules(cfg) | Source::Transcript(cfg) => {
                let mut acceptor = Acceptor::of_rules(cfg, steps)?;
                acceptor.warnings.extend(other_language(cfg, pronouncer));
                Ok(acceptor)
            }
            Source::Ngrams(model) => Ok(Acceptor {
                fst: ngram_acceptor(model),
                words: model.words().to_vec(),
                constraint: None,
                warnings: Vec::new(),
            }),
            Source::Acceptor(machine) => Acceptor::of_machine(machine, steps),
        }
    }

    /// G as a binary OpenFst file with its symbols, and the warnings about it. `digits` is in English.
    pub fn to_fst(&self) -> Result<(Vec<u8>, Vec<String>), GrammarError> {
        let Acceptor { fst, words, warnings, .. } =
            self.acceptor(&Pronouncer::default(), 0.0, STEPS)?;
        let (symbols, mut bytes) = (Some(symbols(words)), Vec::new());
        let machine = Machine {
            fst,
            input_symbols: symbols.clone(),
            output_symbols: symbols,
            ..Machine::default()
        };
        machine.write_binary(&mut bytes).map_err(GrammarError::new)?;
        Ok((bytes, warnings))
    }

    #[doc(hidden)]
    pub fn hclg(
        &self,
        pronouncer: &Pronouncer,
        tree: Option<&Tree>,
        transitions: &Transitions,
        steps: u64,
    ) -> Result<Hclg, GrammarError> {
        self.penalised_hclg(pronouncer, tree, transitions, 0.0, steps)
    }

    pub(crate) fn penalised_hclg(
        &self,
        pronouncer: &Pronouncer,
        tree: Option<&Tree>,
        transitions: &Transitions,
        digit_penalty: f32,
        steps: u64,
    ) -> Result<Hclg, GrammarError> {
        let tree =
            tree.ok_or_else(|| GrammarError::new("the model has no tree, so it takes no grammar"))?;
        let (mut acceptor, budget) =
            (self.acceptor(pronouncer, digit_penalty, steps)?, Budget::new(steps));
        if acceptor.fst.all_arcs().len() as u64 > steps / GROWTH / 4 {
            return Err(explain(AlgorithmError::OverBudget(steps)));
        }
        let stand_in = matches!(self.0, Source::Transcript(_)).then_some("<unk>");
        let lexicon = acceptor.pronounce(pronouncer, stand_in, &budget)?;
        let fst = compile_hclg(
            &acceptor.fst,
            &lexicon,
            tree,
            transitions,
            DECODING_SELF_LOOP_SCALE,
            &budget,
        )
        .map_err(|error| match error {
            HclgError::Algorithm(error) => explain(error),
            _ => GrammarError::new(error),
        })?;
        let branching =
            (acceptor.fst.all_arcs().len() as f32 / acceptor.fst.states().len() as f32).ln_1p();
        let Acceptor { words, constraint, warnings, .. } = acceptor;
        let constraint = constraint.map(|it| Constraint { branching, ..it });
        Ok(Hclg { fst, words: symbols(words), lexicon, constraint, warnings })
    }

    pub(crate) fn compile(
        &self,
        info: ModelInfo,
        acoustics: Arc<Acoustics>,
        steps: u64,
    ) -> Result<Model, GrammarError> {
        let Acoustics { pronouncer, transitions, tree, decoding, .. } = &*acoustics;
        let build = |grammar: &Self| {
            let hclg = grammar.penalised_hclg(
                pronouncer,
                tree.as_ref(),
                transitions,
                decoding.digit_penalty,
                steps,
            )?;
            let graph = Graph::new(&hclg.fst, transitions, decoding.word_penalty)
                .map_err(|error| GrammarError::new(format!("its graph cannot be used: {error}")))?;
            Ok((Arc::new(graph), hclg))
        };
        let (graph, Hclg { words, mut lexicon, constraint, warnings, .. }) = build(self)?;
        let (mut dialling, mut rival) = (None, None);
        if let &Source::Digits { ref automaton, is_narrowed, is_dialled } = &self.0 {
            let meanings =
                pronouncer.digit_words(is_dialled).into_iter().map(|(_, it)| it).collect();
            dialling = Some(Dialling { automaton: automaton.clone(), meanings, is_dialled });
            if is_narrowed {
                let (graph, all) = build(&Self::of_digits(&Digits::default(), is_dialled)?)?;
                (rival, lexicon) = (Some(graph), all.lexicon);
            }
        }

        let mut aligner = pronouncer.phones.aligner();
        let word_count = lexicon.words.iter().filter(|variants| !variants.is_empty()).count();
        for (word, variants) in (1..).zip(lexicon.words) {
            variants
                .into_iter()
                .for_each(|variant| aligner.add_pronunciation(WordId(word), variant.phones));
        }
        let info = ModelInfo {
            graph_states: graph.state_count(),
            graph_arcs: graph.arc_count(),
            words: word_count,
            ..info
        };
        let focus = Focus::on([&graph].into_iter().chain(&rival), &acoustics);
        let origin = Origin::Grammar(self.clone());
        let language = Language {
            graph,
            words,
            aligner,
            constraint,
            warnings,
            dialling,
            rival,
            focus,
            origin,
        };
        Ok(Model(Arc::new(Parts { info, acoustics, language }), None))
    }
}

impl Model {
    /// A model that recognises what the grammar allows, and shares all else with this one. Compiling takes
    /// from milliseconds to a few seconds, past which the grammar is refused as too large.
    pub fn with_grammar(&self, grammar: &Grammar) -> Result<Self, GrammarError> {
        let compiled = grammar.compile(self.info().clone(), self.0.acoustics.clone(), STEPS)?;
        Ok(compiled.hearing_as(self))
    }
}

/// As [`Model::with_grammar`], but None if compiling would take more than about a tenth of a second.
pub fn with_small_grammar(model: &Model, grammar: &Grammar) -> Result<Option<Model>, GrammarError> {
    match grammar.compile(model.info().clone(), model.0.acoustics.clone(), SMALL_STEPS) {
        Err(error) if error.is_over_budget => Ok(None),
        compiled => Ok(Some(compiled?.hearing_as(model))),
    }
}
