//! The second half of a session: the frames of one utterance to its candidates.

use std::cell::LazyCell;
use std::iter::once;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, s};
use otolith_acoustic::Encoding;
use otolith_decoder::{Frame, Graph, Path, Search, SearchOptions, WordId, WordSpan};
use otolith_signal::features::{Frames, Normalizer};
use otolith_signal::keypad::Key;

use crate::adapt::Overlay;
use crate::answer::Answer;
use crate::confidence::Track;
use crate::digits::Standing;
use crate::endpoint::{Endpoint, Progress};
use crate::focus::Focus;
use crate::intake::Intake;
use crate::options::Settings;
use crate::recognition::Candidates;
use crate::{Model, Reason};

/// Frames scored at once: enough to hide the reading of the parameters, with scores that stay in cache.
pub(crate) const BLOCK_FRAMES: usize = 24;
/// A draft scores one frame in so many, which stands for those after it. A final cannot: one in two adds a tenth to
/// the errors.
const DRAFT_STRIDE: usize = 5;
/// What audio has cost a server once it is drafted, as a share of its whole cost.
const DRAFT_SHARE: f64 = 0.2;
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
/// After this many silent frames a network has forgotten the sound before them, so it rests until the next sound.
const NETWORK_MEMORY_FRAMES: usize = 48;

/// After this many silent frames, every path that could meet a better one has done so.
const IDLE_FRAMES: usize = 200;
/// About what each frame takes beside its lattice: its evidence, and its part in the paths that a result is drawn from.
const BYTES_PER_FRAME: usize = 64;

/// How much of the model is scored.
#[derive(Clone, Copy, PartialEq)]
enum Effort {
    AllPdfs,
    /// Only the grammar's pdfs, and the filler catches up later.
    Focus,
    /// The same on fewer frames, with no filler.
    Draft,
}

/// Each has a row for each stride of frames.
struct Scored {
    vectors: Array2<f32>,
    scores: Array2<f32>,
}

pub(crate) struct Utterance {
    model: Model,
    settings: Settings,
    /// Only a network has one, and the frame that it began at.
    encoding: Option<Encoding>,
    encoding_start: usize,
    search: Search,
    /// Where only some numbers are allowed, a search of all of them tells when another was said.
    rival: Option<Search>,
    /// None where confidence comes from the candidates alone.
    track: Option<Track>,
    pub(crate) keys: Vec<Key>,
    start: usize,
    next: usize,
    audible_frames: usize,
    last_audible: Option<usize>,
    is_widened: bool,
    is_drafted: bool,
}

/// If there is one, the searches get the scores of its pdfs alone.
fn focus(model: &Model, settings: Settings) -> Option<&Focus> {
    model.0.language.focus.as_ref().filter(|_| settings.is_focused)
}

fn search(model: &Model, settings: Settings, graph: &Arc<Graph>, options: SearchOptions) -> Search {
    let durations = model.0.acoustics.durations.clone().filter(|_| settings.durations);
    let search = Search::with_durations(graph.clone(), options, durations);
    focus(model, settings).into_iter().fold(search, |search, focus| search.narrowed(&focus.pdfs))
}

impl Utterance {
    pub(crate) fn new(model: Model, settings: Settings, start: usize) -> Self {
        let (language, mut options) = (&model.0.language, settings.search);
        if language.constraint.as_ref().is_some_and(|it| it.is_approximate) {
            (options.beam, options.lattice_beam) =
                (APPROXIMATE_WIDENING * options.beam, APPROXIMATE_WIDENING * options.lattice_beam);
        }
        let is_tracked = language.constraint.is_some() || settings.is_calibrated;
        Self {
            search: search(&model, settings, &language.graph, options),
            rival: language
                .rival
                .as_ref()
                .map(|graph| search(&model, settings, graph, settings.search)),
            track: is_tracked.then(|| Track::new(&model)),
            keys: Vec::new(),
            encoding: None,
            encoding_start: start,
            last_audible: None,
            model,
            settings,
            start,
            next: start,
            audible_frames: 0,
            is_widened: false,
            is_drafted: false,
        }
    }

    /// Forgets the search, and keeps the keys.
    pub(crate) fn restart(&mut self) {
        let fresh = Self::new(self.model.clone(), self.settings, self.start);
        *self = Self { keys: std::mem::take(&mut self.keys), ..fresh };
    }

    /// Goes on as this overlay hears. Only for an utterance that has not begun.
    pub(crate) fn adapt(&mut self, overlay: Overlay) {
        self.model = overlay.apply(&self.model);
    }

    /// Starts again with a wider beam, if words were heard that lead to no end of the grammar.
    pub(crate) fn widen_if_lost(&mut self, progress: &Progress) -> bool {
        let is_lost =
            progress.has_words && progress.cost_of_ending == f32::INFINITY && self.keys.is_empty();
        if !is_lost || self.is_widened || self.model.0.language.constraint.is_none() {
            return false;
        }
        let wide =
            SearchOptions { beam: WIDENING * self.settings.search.beam, ..self.settings.search };
        self.restart();
        (self.search, self.is_widened) =
            (search(&self.model, self.settings, &self.model.0.language.graph, wide), true);
        true
    }

    /// About the memory that it takes.
    pub(crate) fn held_bytes(&self) -> usize {
        let lattices: usize = once(&self.search).chain(&self.rival).map(Search::held_bytes).sum();
        lattices + BYTES_PER_FRAME * (self.next - self.start)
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

    /// If this is to be searched again, the seconds of audio whose whole work is as much.
    pub(crate) fn deferred_seconds(&self) -> f64 {
        let share = if self.is_drafted { 1.0 - DRAFT_SHARE } else { 0.5 };
        share * self.seconds(self.next - self.start)
    }

    /// The scores of a frame of digital silence.
    fn silence(&self) -> Vec<f32> {
        let (pauses, scale) =
            (&self.model.0.acoustics.pause_pdfs, self.settings.search.acoustic_scale);
        let score = |pdf: usize| if pauses[pdf] { 0.0 } else { -SILENT_FRAME_COST / scale };
        match focus(&self.model, self.settings) {
            Some(focus) => focus.pdfs.iter().copied().map(score).collect(),
            None => (0..pauses.len()).map(score).collect(),
        }
    }

    fn score(
        &mut self,
        (frames, block, normalizer): (&Frames, Range<usize>, &Normalizer),
        effort: Effort,
        stride: usize,
    ) -> Scored {
        let (model, acoustics) = (&self.model, &self.model.0.acoustics);
        let sampled = |block| acoustics.features.context.sampled(frames, block, stride, normalizer);
        let gaussians = model.0.language.focus.as_ref().and_then(|it| it.gaussians.as_ref());
        if let Some(gaussians) = gaussians.filter(|_| effort == Effort::Draft && model.1.is_none())
        {
            let vectors = sampled(block);
            return Scored { scores: gaussians.score(vectors.view()), vectors };
        }
        let vectors = match acoustics.neural {
            None => model.moved(sampled(block)),
            Some(_) => model
                .vectors((&mut self.encoding, self.encoding_start), frames, block, normalizer)
                .slice_move(s![..; stride, ..]),
        };
        let score = if effort == Effort::AllPdfs { Model::score } else { Model::score_in_focus };
        Scored { scores: score(model, vectors.view()), vectors }
    }

    /// Searches one block of the frames before `end`. A draft is for partials and endpoints, and must be searched again
    /// to give a final. On a small grammar it is far cheaper.
    pub(crate) fn advance(
        &mut self,
        intake: &Intake,
        end: usize,
        normalizer: &Normalizer,
        is_draft: bool,
    ) {
        let (frames, mut block) = (intake.frames(), self.next..end.min(self.next + BLOCK_FRAMES));
        let is_resting = frames.is_silent(block.start)
            && self.last_audible.is_none_or(|frame| block.start - frame > NETWORK_MEMORY_FRAMES);
        if is_resting {
            block.end = block.clone().find(|&frame| !frames.is_silent(frame)).unwrap_or(block.end);
            (self.encoding, self.encoding_start) = (None, block.end);
        }
        let silent_frames = block.start - self.last_audible.unwrap_or(self.start);
        let is_idle = is_resting && silent_frames > IDLE_FRAMES;
        once(&mut self.search).chain(&mut self.rival).for_each(|search| search.set_idle(is_idle));
        self.last_audible =
            block.clone().rfind(|&frame| !frames.is_silent(frame)).or(self.last_audible);
        let audible = block.clone().filter(|&frame| !frames.is_silent(frame)).count();
        let effort = match focus(&self.model, self.settings).is_some() {
            false => Effort::AllPdfs,
            true if is_draft => Effort::Draft,
            true => Effort::Focus,
        };
        let has_silence = audible < block.len();
        let stride = if effort == Effort::Draft && !has_silence { DRAFT_STRIDE } else { 1 };
        // A network must hear digital silence too, since it remembers.
        let scored = (audible > 0 || self.model.0.acoustics.neural.is_some() && !is_resting)
            .then(|| self.score((frames, block.clone(), normalizer), effort, stride));

        let silence = if has_silence { self.silence() } else { Vec::new() };
        let Self { model, track, search, rival, .. } = self;
        if effort == Effort::Draft {
            once(&mut *search).chain(rival.as_mut()).for_each(Search::draft);
        }
        for (row, first) in block.clone().step_by(stride).enumerate() {
            let alike = first..block.end.min(first + stride);
            let heard = scored.as_ref().zip(frames.level(first)).map(|(it, level)| {
                let scores = it.scores.row(row).to_slice().expect("scores are in row order");
                (it.vectors.row(row), scores, level)
            });
            match (track.as_mut(), heard) {
                (None, _) => {}
                (Some(track), None) => track.skip(),
                (Some(track), Some((vector, scores, level))) => match effort {
                    Effort::AllPdfs => track.hear(scores, level, intake.speech_probability(first)),
                    Effort::Focus => track.hear_later(
                        model,
                        vector,
                        scores,
                        level,
                        intake.speech_probability(first),
                    ),
                    Effort::Draft => {}
                },
            }
            let scores = heard.map_or(&silence[..], |(_, scores, _)| scores);
            for search in once(&mut *search).chain(rival.as_mut()) {
                search.advance_by(alike.len(), scores);
            }
        }
        self.is_drafted |= effort == Effort::Draft;
        self.audible_frames += audible;
        self.next += block.len();
    }

    /// Whether each frame of a path is silence.
    fn silences(&self, path: &Path) -> impl DoubleEndedIterator<Item = bool> {
        let model = &self.model.0.acoustics;
        let phones = path.transitions.iter().map(|&id| model.transitions[id].phone);
        phones.map(|phone| model.pronouncer.phones.silences.contains(&phone))
    }

    fn trailing_silence(&self, path: &Path) -> usize {
        self.silences(path).rev().take_while(|&is_silence| is_silence).count()
    }

    /// With only the words that have begun to sound.
    fn best_path(&self, search: &Search) -> Path {
        let (mut path, model) = (search.best_path(), &self.model.0);
        let begun = model.language.aligner.words_begun(&path, &model.acoustics.transitions);
        path.words.truncate(if self.audible_frames < LEAST_AUDIBLE_FRAMES { 0 } else { begun });
        path
    }

    /// Each key after the words that began before it, and then the other words with no key.
    fn turns<'a>(&self, path: &'a Path) -> Vec<(&'a [(WordId, Frame)], String)> {
        let (model, mut turns, mut done) = (&self.model.0, Vec::new(), 0);
        let spans =
            LazyCell::new(|| model.language.aligner.align(path, &model.acoustics.transitions));
        for key in &self.keys {
            let is_before =
                |span: &WordSpan| self.seconds(self.start + span.start.0 as usize) <= key.start;
            let until = spans.partition_point(is_before).max(done);
            turns.push((&path.words[std::mem::replace(&mut done, until)..until], key.key.into()));
        }
        turns.push((&path.words[done..], String::new()));
        turns
    }

    /// The best words so far, and what decides whether they are over. The next `unsettled` frames have had no speech
    /// so far, and count as silence.
    pub(crate) fn progress(&self, unsettled: usize) -> (String, Progress) {
        let (own, rival) =
            (self.best_path(&self.search), self.rival.as_ref().map(|it| self.best_path(it)));
        // The rival hears speech that the grammar has no room for.
        let free = rival.as_ref().unwrap_or(&own);
        let path = if self.keys.is_empty() { &own } else { free };
        let now = self.seconds(self.next + unsettled);
        let since_key = self.keys.last().map_or(f64::INFINITY, |key| now - key.end);
        let turns = self.turns(path);
        let standing = self.model.dialled().map(|dialling| {
            let digits = turns.iter().map(|(words, key)| dialling.digits(words) + key);
            dialling.automaton.standing(&String::from_iter(digits))
        });
        let progress = Progress {
            length: self.seconds(self.next - self.start),
            trailing_silence: self.seconds(self.trailing_silence(free) + unsettled).min(since_key),
            has_words: !(own.words.is_empty() && free.words.is_empty() && self.keys.is_empty()),
            cost_of_ending: self.search.cost_of_ending(),
            has_grammar: self.model.0.language.constraint.is_some(),
            standing,
            is_keyed_in: self.model.dialled().is_some_and(|it| it.is_ended(&self.keys)),
        };
        let texts = turns.iter().flat_map(|(words, key)| {
            let said = words.iter().map(|&(word, _)| self.model.0.language.spelling(word));
            said.chain((!key.is_empty()).then_some(&**key))
        });
        (crate::pieces::join_text(texts), progress)
    }

    /// Gives this utterance's candidates, and becomes the next one. `None` is the end of the audio.
    pub(crate) fn conclude(&mut self, intake: &Intake, endpoint: Option<Endpoint>) -> Candidates {
        let free = self.best_path(self.rival.as_ref().unwrap_or(&self.search));
        let pause = if endpoint.is_some() { self.trailing_silence(&free) } else { 0 };
        let overlap = (pause / 2).min((OVERLAP / self.seconds(1)) as usize);
        let following = Self::new(self.model.clone(), self.settings, self.next - overlap);
        let Self { search, rival, track, keys, start, next, audible_frames, is_drafted, .. } =
            std::mem::replace(self, following);
        // The filler's parameters would push the search's rows out of the cache, so it comes as late as it can.
        let track = LazyCell::new(|| track.map(|track| track.caught_up(&self.model)));
        let answer = Answer {
            model: &self.model,
            settings: &self.settings,
            track: &track,
            frames: start..next,
            intake,
        };
        let dialling = self.model.dialled();
        let is_idle = matches!(endpoint, Some(Endpoint::Idle | Endpoint::NoInput));
        let is_cut = matches!(endpoint, Some(Endpoint::Cut | Endpoint::MaxSpeech));
        let mut candidates = match dialling.filter(|_| !keys.is_empty()) {
            Some(dialling) if free.words.is_empty() => {
                dialling.with_keys(Candidates::none(Reason::NoSpeech), &keys)
            }
            Some(dialling) => {
                dialling.with_keys(answer.of_any_number(rival.unwrap_or(search)), &keys)
            }
            None if is_drafted || audible_frames < LEAST_AUDIBLE_FRAMES => {
                Candidates::none(Reason::NoSpeech)
            }
            None if is_idle => answer.of_nothing(),
            None => answer.of(search, rival, is_cut),
        };
        // A number that was cut off may be the start of a longer one.
        let best = candidates.alternatives.first().and_then(|best| best.digits.as_deref());
        if dialling
            .zip(best)
            .is_some_and(|(it, best)| is_cut && it.automaton.standing(best) != Standing::Full)
        {
            candidates.refusal = Some(Reason::WrongLength);
        }
        candidates
    }
}
