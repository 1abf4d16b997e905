//! From a finished search to its candidates, with their times and confidences.

use std::collections::HashSet;
use std::ops::{Deref, Range};

use otolith_decoder::{Hypothesis, Lattice, Path, Search, WordSpan, rank, split_into_phones};
use otolith_lexicon::{fold, trim_punctuation};
use otolith_wfst::grammar::Meaning;

use crate::adapt::Paths;
use crate::confidence::{Evidence, Track, assess, doubt, logistic};
use crate::digits::digits_of;
use crate::endpoint::FORCED_ENDING;
use crate::grammar::Constraint;
use crate::intake::Intake;
use crate::options::Settings;
use crate::pieces::{join_text, join_words};
use crate::recognition::{Candidates, to_millisecond};
use crate::{Alternative, MAX_NBEST, Model, Phone, Reason, Word};

/// The candidates of one utterance hold about this many frames in all, so a very long one has fewer.
const CANDIDATE_FRAMES: usize = 2_000_000;
/// Callers mostly give what is asked for. So a number that breaks the rules is as likely as one that keeps
/// them only when it costs this much less.
const TRUST_IN_RULES: f64 = 4.0;
/// How the odds between the two follow their costs.
const RIVAL_SHARPNESS: f64 = 0.8;

pub(crate) struct Answer<'a> {
    pub(crate) model: &'a Model,
    pub(crate) settings: &'a Settings,
    pub(crate) track: &'a dyn Deref<Target = Option<Track>>,
    pub(crate) intake: &'a Intake,
    pub(crate) frames: Range<usize>,
}

fn usual_spelling(word: &str) -> String {
    Some(fold(trim_punctuation(word))).filter(|it| it != "an").unwrap_or_else(|| "a".to_owned())
}

/// The share of all the paths' weight that those with this meaning have.
fn share_of(meaning: &Meaning, paths: &[Path], meanings: &[Option<Meaning>]) -> f64 {
    let weight = |path: &Path| (paths[0].cost - path.cost).exp();
    let alike = paths
        .iter()
        .zip(meanings)
        .filter(|it| it.1.as_ref().is_some_and(|it| it.content == meaning.content));
    alike.map(|it| weight(it.0)).sum::<f64>() / paths.iter().map(weight).sum::<f64>()
}

impl Answer<'_> {
    fn evidence(&self, hypothesis: &Hypothesis, path: &Path) -> Option<Evidence> {
        let (transitions, scale) =
            (&self.model.0.acoustics.transitions, self.settings.search.acoustic_scale);
        let mut evidence = self.track.as_ref()?.evidence(hypothesis, path, transitions, scale);
        evidence.branching =
            self.model.0.language.constraint.as_ref().map_or(0.0, |it| it.branching);
        Some(evidence)
    }

    /// The meaning of each path. The list is empty unless the grammar has semantic tags.
    fn meanings(&self, paths: &[Path]) -> Vec<Option<Meaning<'_>>> {
        let constraint = self.model.0.language.constraint.as_ref();
        let Some(semantics) = constraint.and_then(|it| it.semantics.as_ref()) else {
            return Vec::new();
        };
        let (budget, labels) = (Constraint::budget(), |path: &Path| {
            Vec::from_iter(path.words.iter().map(|it| it.0.0))
        });
        paths.iter().map(|path| semantics.meaning_of(&labels(path), &budget)).collect()
    }

    fn has_speech(&self) -> bool {
        self.intake.has_speech(self.frames.clone())
    }

    /// A result with no words. Its reason is `NotInGrammar` if someone spoke under a grammar, and otherwise `NoSpeech`.
    pub(crate) fn of_nothing(&self) -> Candidates {
        let is_outside = self.has_speech() && self.model.0.language.constraint.is_some();
        Candidates::none(if is_outside { Reason::NotInGrammar } else { Reason::NoSpeech })
    }

    /// From a search that no length, pattern or check digit narrows.
    pub(crate) fn of_any_number(&self, search: Search) -> Candidates {
        self.of_lattice(&search.finish(), |_| true)
    }

    pub(crate) fn of(&self, search: Search, rival: Option<Search>, is_cut: bool) -> Candidates {
        let language = &self.model.0.language;
        let (has_grammar, cost_of_ending) =
            (language.constraint.is_some(), search.cost_of_ending());
        let is_forced = has_grammar && cost_of_ending >= FORCED_ENDING;
        let is_unfinished = has_grammar && cost_of_ending.is_infinite();
        let lattice = if is_cut && !has_grammar { search.interrupt() } else { search.finish() };
        let is_allowed = |path: &Path| {
            language.dialling.as_ref().is_none_or(|it| it.automaton.allows(&it.digits(&path.words)))
        };
        let mut candidates =
            if is_unfinished { self.of_nothing() } else { self.of_lattice(&lattice, is_allowed) };
        if !candidates.alternatives.is_empty() && (is_forced || !lattice.is_complete()) {
            let is_speech = candidates.doubt != Reason::NoSpeech;
            candidates.refusal =
                Some(if is_speech { Reason::NotInGrammar } else { Reason::NoSpeech });
        }
        rival.into_iter().for_each(|rival| self.weigh_against(&mut candidates, rival));
        candidates
    }

    /// Takes from the confidences the chance that the caller said a number which the rules forbid.
    fn weigh_against(&self, candidates: &mut Candidates, rival: Search) {
        let (lattice, dialling) = (rival.finish(), self.model.0.language.dialling.as_ref());
        let Some((path, dialling)) = lattice.best_paths(1).pop().zip(dialling) else { return };
        let Some(objection) = dialling.objection(&dialling.digits(&path.words)) else { return };
        let lead =
            candidates.alternatives.first().map_or(f64::INFINITY, |best| -best.score - path.cost);
        let kept = logistic((RIVAL_SHARPNESS * (TRUST_IN_RULES - lead)) as f32);
        candidates.alternatives.iter_mut().for_each(|it| it.confidence *= kept);
        if lead > TRUST_IN_RULES {
            let reason = match self.of_lattice(&lattice, |_| true).doubt {
                Reason::LowConfidence => objection,
                Reason::NoSpeech => return *candidates = Candidates::none(Reason::NoSpeech),
                no_number => no_number,
            };
            (candidates.doubt, candidates.refusal) = (reason, Some(reason));
        }
    }

    /// Paths that give one answer must not compete: the same number, a grammar's spellings that differ only in
    /// case, in punctuation or in "a" for "an", or the same words from other pieces.
    fn distinct_paths(&self, lattice: &Lattice) -> Vec<Path> {
        let (language, mut seen) = (&self.model.0.language, HashSet::new());
        let mut paths =
            lattice.best_paths((CANDIDATE_FRAMES / self.frames.len().max(1)).clamp(2, MAX_NBEST));
        paths.retain(|path| {
            let said = path.words.iter().map(|&(word, _)| language.spelling(word));
            seen.insert(match (&language.constraint, self.model.dialled()) {
                (None, _) => join_text(said),
                (Some(_), Some(dialling)) => dialling.digits(&path.words),
                (Some(_), None) => said.map(|word| usual_spelling(word) + " ").collect(),
            })
        });
        paths
    }

    fn spans(&self, path: &Path) -> Vec<WordSpan> {
        let spans = self.model.0.language.aligner.align(path, &self.model.0.acoustics.transitions);
        self.model.dialled().map(|dialling| dialling.spell_out(&spans)).unwrap_or(spans)
    }

    fn of_lattice(&self, lattice: &Lattice, is_allowed: impl Fn(&Path) -> bool) -> Candidates {
        let (language, mut paths) = (&self.model.0.language, self.distinct_paths(lattice));
        paths.retain(is_allowed);
        // Two words for one digit support each other.
        let usual = |span: WordSpan| WordSpan {
            word: self.model.dialled().map_or(span.word, |it| it.usual(span.word)),
            ..span
        };
        let timed = |path: &Path| (path.cost, self.spans(path).into_iter().map(usual).collect());
        let (timed, budget) = (paths.iter().map(timed).collect::<Vec<_>>(), Constraint::budget());
        let meanings = self.meanings(&paths);
        let allowed =
            rank(&timed).zip(&paths).enumerate().filter_map(|(place, (mut hypothesis, path))| {
                let words = path.words.iter().map(|&(word, _)| word);
                let tags = language
                    .constraint
                    .as_ref()
                    .map_or(Some(Vec::new()), |it| it.tags(words, &budget))?;
                let meaning = meanings.get(place).and_then(Option::as_ref);
                if let Some(meaning) = meaning {
                    hypothesis.confidence = share_of(meaning, &paths, &meanings);
                }
                let mut evidence = self.evidence(&hypothesis, path);
                if let Some((evidence, meaning)) = evidence.as_mut().zip(meaning) {
                    evidence.set_carriers(&meaning.carriers);
                }
                Some((evidence, self.alternative(&hypothesis, path, tags)))
            });
        let (evidence, mut alternatives): (Vec<_>, Vec<_>) =
            allowed.take(self.settings.nbest).unzip();
        if alternatives.first().is_none_or(|best| best.words.is_empty()) {
            return self.of_nothing();
        }
        let (evidence, calibration) =
            (Vec::from_iter(evidence.into_iter().flatten()), self.model.calibration());
        if calibration.is_some() || language.constraint.is_some() {
            self.rescore(&mut alternatives, &evidence);
        }
        alternatives.iter_mut().for_each(|it| it.words = join_words(std::mem::take(&mut it.words)));
        let evidence = evidence.into_iter().next().map(Box::new);
        let mut doubt =
            evidence.as_ref().map_or(Reason::LowConfidence, |it| doubt(it, calibration));
        let is_outside_language_model =
            doubt == Reason::NotInGrammar && language.constraint.is_none();
        if !self.has_speech() || is_outside_language_model {
            doubt = Reason::NoSpeech;
        }
        // The detector can be unsure of a short word, and only a calibrated confidence may overrule it.
        let can_overrule = calibration.is_some() && self.intake.mutes_noise();
        let refusal = (!self.has_speech() && !can_overrule).then_some(Reason::NoSpeech);
        if refusal.is_some() {
            for alternative in &mut alternatives {
                alternative.confidence = 0.0;
                alternative.words.iter_mut().for_each(|word| word.confidence = 0.0);
            }
        }
        let (kept, scale) = (
            if self.settings.adapts { &paths[..] } else { &[] },
            self.settings.search.acoustic_scale,
        );
        let paths = Paths::new(kept, self.frames.start, scale, &self.model.0.acoustics.transitions);
        Candidates { alternatives, refusal, doubt, evidence, paths }
    }

    /// Turns shares into confidences. The others keep their proportions, in the room that the best leaves.
    fn rescore(&self, alternatives: &mut [Alternative], evidence: &[Evidence]) {
        let mut scale = None;
        for (alternative, evidence) in alternatives.iter_mut().zip(evidence) {
            let ((whole, words), share) =
                (assess(evidence, self.model.calibration()), alternative.confidence);
            alternative.words.iter_mut().zip(words).for_each(|(word, own)| word.confidence = own);
            alternative.confidence = scale.map_or(whole, |scale| scale * share);
            scale.get_or_insert(
                (whole / share.max(1e-20)).min((1.0 - whole) / (1.0 - share).max(1e-20)),
            );
        }
    }

    fn alternative(&self, hypothesis: &Hypothesis, path: &Path, tags: Vec<String>) -> Alternative {
        let model = &self.model.0.acoustics;
        let period = model.features.front_end.frame_period();
        let time =
            |frame: u32| to_millisecond((self.frames.start + frame as usize) as f64 * period);
        let spans = if self.settings.phones {
            split_into_phones(&path.transitions, &model.transitions)
        } else {
            Vec::new()
        };
        let phones = |word: &WordSpan| {
            let own = spans[spans.partition_point(|it| it.start < word.start)..]
                .iter()
                .take_while(|it| it.end <= word.end);
            own.map(|it| Phone {
                phone: model.pronouncer.phones.sound(it.phone).to_owned(),
                start: time(it.start.0),
                end: time(it.end.0),
            })
            .collect()
        };
        let word = |(span, &(_, support)): (WordSpan, &(_, f64))| Word {
            word: self.model.0.language.spelling(span.word).to_owned(),
            digit: self.model.dialled().and_then(|dialling| dialling.digit(span.word)),
            keypad: false,
            start: time(span.start.0),
            end: time(span.end.0),
            confidence: support as f32,
            phones: phones(&span),
        };
        let words: Vec<Word> =
            self.spans(path).into_iter().zip(&hypothesis.words).map(word).collect();
        Alternative {
            text: join_text(words.iter().map(|it| it.word.as_str())),
            digits: self.model.dialled().map(|_| digits_of(&words)),
            score: -hypothesis.cost,
            confidence: hypothesis.confidence as f32,
            words,
            tags,
        }
    }
}
