//! The second half of a session: the frames of one utterance to its candidates.

use std::collections::HashSet;

use otolith_decoder::{
    Hypothesis, Path, Search, SearchOptions, WordId, WordSpan, rank, split_into_phones,
};
use otolith_lexicon::{fold, trim_punctuation};
use otolith_signal::features::{Frames, Normalizer};

use crate::endpoint::{Endpoint, FORCED_ENDING, Progress};
use crate::grammar::Constraint;
use crate::options::Settings;
use crate::recognition::{Candidates, text_of, to_millisecond};
use crate::{Alternative, MAX_NBEST, Model, Phone, Word};

/// Frames scored at once: enough to hide the reading of the parameters, with scores that stay in cache.
pub(crate) const BLOCK_FRAMES: usize = 24;
/// What a frame of digital silence costs on a path that is not in a pause. A lost packet does not break
/// a word, and a longer gap is a pause.
const SILENT_FRAME_COST: f32 = 1.0;
/// An utterance with fewer frames of sound has no words, even if its graph demands some.
const LEAST_AUDIBLE_FRAMES: usize = 5;
/// The next utterance begins up to this many seconds back in the pause, where its first sound may be.
const OVERLAP: f64 = 0.3;
/// A search that reaches no end of its grammar is tried once more, with a beam this many times wider.
const WIDENING: f32 = 8.0;
/// An approximated grammar is searched this much wider, since its best paths may not be in the grammar.
const APPROXIMATE_WIDENING: f32 = 4.0;
/// The candidates of one utterance hold about this many frames in all, so a very long one has fewer.
const CANDIDATE_FRAMES: usize = 2_000_000;

pub(crate) struct Utterance {
    model: Model,
    settings: Settings,
    search: Search,
    start: usize,
    next: usize,
    audible_frames: usize,
    is_widened: bool,
}

impl Utterance {
    pub(crate) fn new(model: Model, settings: Settings, start: usize) -> Self {
        let mut options = settings.search;
        if model.0.language.constraint.as_ref().is_some_and(|it| it.is_approximate) {
            (options.beam, options.lattice_beam) =
                (APPROXIMATE_WIDENING * options.beam, APPROXIMATE_WIDENING * options.lattice_beam);
        }
        Self {
            search: Search::new(model.0.language.graph.clone(), options),
            model,
            settings,
            start,
            next: start,
            audible_frames: 0,
            is_widened: false,
        }
    }

    /// A new utterance with the same settings.
    pub(crate) fn restarted_at(&self, start: usize) -> Self {
        Self::new(self.model.clone(), self.settings, start)
    }

    /// Starts again with a wider beam, if words were heard that lead to no end of the grammar.
    pub(crate) fn widen_if_lost(&mut self, progress: &Progress) -> bool {
        let is_lost = progress.has_words && progress.cost_of_ending == f32::INFINITY;
        if !is_lost || self.is_widened || self.model.0.language.constraint.is_none() {
            return false;
        }
        let wide =
            SearchOptions { beam: WIDENING * self.settings.search.beam, ..self.settings.search };
        let search = Search::new(self.model.0.language.graph.clone(), wide);
        *self = Self { search, is_widened: true, ..self.restarted_at(self.start) };
        true
    }

    pub(crate) fn start(&self) -> usize {
        self.start
    }

    /// The first frame that has not been searched.
    pub(crate) fn next(&self) -> usize {
        self.next
    }

    pub(crate) fn seconds(&self, frames: usize) -> f64 {
        frames as f64 * self.model.0.acoustics.features.front_end.frame_period()
    }

    /// Searches one block of the frames before `end`.
    pub(crate) fn advance(&mut self, frames: &Frames, end: usize, normalizer: &Normalizer) {
        let (model, block) =
            (&self.model.0.acoustics, self.next..end.min(self.next + BLOCK_FRAMES));
        let audible = block.clone().filter(|&frame| !frames.is_silent(frame)).count();
        let scores = (audible > 0).then(|| {
            model
                .scorer
                .score(model.features.context.features(frames, block.clone(), normalizer).view())
        });
        let mut silence = Vec::new();
        if audible < block.len() {
            let elsewhere = -SILENT_FRAME_COST / self.settings.search.acoustic_scale;
            silence.extend(
                model.pause_pdfs.iter().map(|&is_pause| if is_pause { 0.0 } else { elsewhere }),
            );
        }
        for (row, frame) in block.clone().enumerate() {
            let scores = scores
                .as_ref()
                .filter(|_| !frames.is_silent(frame))
                .and_then(|scores| scores.row(row).to_slice());
            self.search.advance(scores.unwrap_or(&silence));
        }
        self.audible_frames += audible;
        self.next += block.len();
    }

    fn spelling(&self, word: WordId) -> &str {
        self.model
            .0
            .language
            .words
            .name(word.0)
            .expect("the graph's words were checked when it was loaded")
    }

    fn trailing_silence(&self, path: &Path) -> usize {
        let model = &self.model.0.acoustics;
        path.transitions
            .iter()
            .rev()
            .take_while(|&&id| {
                model.pronouncer.phones.silences.contains(&model.transitions[id].phone)
            })
            .count()
    }

    /// The best words so far, and what decides whether they are over.
    pub(crate) fn progress(&self) -> (String, Progress) {
        let path = self.search.best_path();
        let begun =
            self.model.0.language.aligner.words_begun(&path, &self.model.0.acoustics.transitions);
        let words =
            &path.words[..if self.audible_frames < LEAST_AUDIBLE_FRAMES { 0 } else { begun }];
        let progress = Progress {
            length: self.seconds(self.next - self.start),
            trailing_silence: self.seconds(self.trailing_silence(&path)),
            has_words: !words.is_empty(),
            cost_of_ending: self.search.cost_of_ending(),
            has_grammar: self.model.0.language.constraint.is_some(),
        };
        (words.iter().map(|&(word, _)| self.spelling(word)).collect::<Vec<_>>().join(" "), progress)
    }

    /// Gives this utterance's candidates, and becomes the next one. `None` is the end of the audio.
    pub(crate) fn conclude(&mut self, endpoint: Option<Endpoint>) -> Candidates {
        let pause =
            if endpoint.is_some() { self.trailing_silence(&self.search.best_path()) } else { 0 };
        let following =
            self.restarted_at(self.next - (pause / 2).min((OVERLAP / self.seconds(1)) as usize));
        let Self { search, start, next, audible_frames, .. } = std::mem::replace(self, following);
        let nothing = Candidates { alternatives: Vec::new(), complete: true };
        if endpoint == Some(Endpoint::Idle) || audible_frames < LEAST_AUDIBLE_FRAMES {
            return nothing;
        }
        let (language, transitions) = (&self.model.0.language, &self.model.0.acoustics.transitions);
        let is_forced = language.constraint.is_some() && search.cost_of_ending() >= FORCED_ENDING;
        let goes_on = endpoint == Some(Endpoint::Cut) && language.constraint.is_none();
        let lattice = if goes_on { search.interrupt() } else { search.finish() };
        if language.constraint.is_some() && !lattice.is_complete() {
            return nothing;
        }
        let mut paths = lattice.best_paths((CANDIDATE_FRAMES / (next - start)).clamp(2, MAX_NBEST));
        if language.constraint.is_some() {
            // Spellings that differ only in case or punctuation are one answer, and must not compete.
            let (mut seen, key) = (HashSet::new(), |&(word, _): &(WordId, _)| {
                fold(trim_punctuation(self.spelling(word)))
            });
            paths.retain(|path| seen.insert(path.words.iter().map(key).collect::<Vec<_>>()));
        }
        let timed = |path: &Path| (path.cost, language.aligner.align(path, transitions));
        let (candidates, budget) =
            (paths.iter().map(timed).collect::<Vec<_>>(), Constraint::budget());
        let allowed = rank(&candidates).zip(&paths).filter_map(|(hypothesis, path)| {
            let words = hypothesis.words.iter().map(|(span, _)| span.word);
            let tags = language
                .constraint
                .as_ref()
                .map_or(Some(Vec::new()), |it| it.tags(words, &budget))?;
            Some(self.alternative(hypothesis, path, tags, start))
        });
        let alternatives: Vec<_> = allowed.take(self.settings.nbest).collect();
        if alternatives.first().is_none_or(|best| best.words.is_empty()) {
            return nothing;
        }
        Candidates { alternatives, complete: lattice.is_complete() && !is_forced }
    }

    fn alternative(
        &self,
        hypothesis: Hypothesis,
        path: &Path,
        tags: Vec<String>,
        first_frame: usize,
    ) -> Alternative {
        let time = |frame: u32| to_millisecond(self.seconds(first_frame + frame as usize));
        let model = &self.model.0.acoustics;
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
                phone: model.pronouncer.phones.name(it.phone).to_owned(),
                start: time(it.start.0),
                end: time(it.end.0),
            })
            .collect()
        };
        let word = |(span, confidence): (WordSpan, f64)| Word {
            word: self.spelling(span.word).to_owned(),
            start: time(span.start.0),
            end: time(span.end.0),
            confidence: confidence as f32,
            phones: phones(&span),
        };
        let words: Vec<Word> = hypothesis.words.into_iter().map(word).collect();
        Alternative {
            text: text_of(&words),
            score: -hypothesis.cost,
            confidence: hypothesis.confidence as f32,
            words,
            tags,
        }
    }
}
