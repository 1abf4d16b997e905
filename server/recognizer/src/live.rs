//! A live stream: a running mean, partial results, and a final one at each endpoint.
//!
//! Frames are taken in fixed strides counted from the start of the stream. Every decision falls on such
//! a boundary, so the way the bytes were chunked cannot change an event.
//!
//! The mean is poor at first. An utterance that begins then is only drafted, and searched again once the mean is
//! good or the utterance is over, so partials come at once and the final does not suffer for it.

use otolith_signal::audio::Flow;
use otolith_signal::features::{Normalization, Normalizer, Statistics};
use otolith_signal::vad::{Certainty, Segment};

use crate::adapt::{Follower, Guess, Paths};
use crate::digits::END_KEY;
use crate::endpoint::Endpoint;
use crate::intake::Intake;
use crate::options::Settings;
use crate::recognition::to_millisecond;
use crate::utterance::Utterance;
use crate::{Ending, Event, Model, Partial, Reason, Recognition, RecognizeError, Step};

const STRIDE_FRAMES: usize = 10;
/// The mean is good once it rests on this many frames of speech.
const SETTLED_SPEECH_FRAMES: f64 = 200.0;
/// The seconds after which an utterance ends at any short pause.
const OVERLONG: f64 = 20.0;

/// Speech that reaches fewer seconds than this into an utterance is only the tail of the one before.
const TAIL_OF_SPEECH: f64 = 0.3;

/// Callers press `#` out of habit. For this many seconds after a number has ended without it, it is passed over.
const LATE_END_KEY: f64 = 2.0;

pub(crate) struct Live {
    model: Model,
    settings: Settings,
    statistics: Statistics,
    normalizer: Normalizer,
    /// The end of the latest stride.
    taken: usize,
    /// The frames that the statistics have seen. Those from here to the end of the stride may yet be muted.
    observed: usize,
    /// The frames that may be searched with the present normaliser.
    searchable: usize,
    /// Whether the search has yet to be looked at since it last moved.
    unreviewed: bool,
    audio_ended: bool,
    utterance: Utterance,
    /// Whether the utterance began on a poor mean that has changed since.
    stale: bool,
    shown: String,
    /// When the last final was sent, and when speech began after it.
    waiting_since: f64,
    onset: Option<f64>,
    /// Until then, the last number may still be closed.
    closing_time: f64,
    /// What the last utterance tells of the speaker. It is learned once its final has gone out.
    lesson: Paths,
    follower: Follower,
    /// A final that must follow the event that has just gone out.
    pending: Option<Recognition>,
    any_final: bool,
    done: bool,
}

impl Live {
    pub(crate) fn new(model: Model, settings: Settings) -> Self {
        Self {
            statistics: Statistics::default(),
            normalizer: Normalizer::identity(model.0.acoustics.features.front_end.dimension()),
            taken: 0,
            observed: 0,
            searchable: 0,
            unreviewed: false,
            audio_ended: false,
            utterance: Utterance::new(model.clone(), settings, 0),
            stale: false,
            shown: String::new(),
            waiting_since: 0.0,
            onset: None,
            closing_time: 0.0,
            lesson: Paths::default(),
            follower: Follower::default(),
            pending: None,
            any_final: false,
            done: false,
            model,
            settings,
        }
    }

    pub(crate) fn step(&mut self, intake: &mut Intake) -> Result<Step, RecognizeError> {
        if let Some(recognition) = self.pending.take() {
            return Ok(Step::Event(Event::Final(recognition)));
        }
        if self.done {
            return Ok(Step::Done);
        }
        let lesson = std::mem::take(&mut self.lesson);
        if let Some(guess) = Guess::new(&self.model, intake.frames(), &self.normalizer, lesson) {
            self.utterance.adapt(self.follower.learn_for_next(&self.model, guess));
            return Ok(Step::Working);
        }
        if self.utterance.next() < self.searchable {
            self.utterance.advance(intake, self.searchable, &self.normalizer, self.stale);
            return Ok(Step::Working);
        }
        if self.unreviewed {
            return Ok(self.review(intake).map_or(Step::Working, Step::Event));
        }
        // Strides end where the frames of a chunk of a round length do, so that none waits for the next.
        let features = &self.model.0.acoustics.features;
        let lag = features.front_end.lag() % STRIDE_FRAMES;
        let stride_end = ((self.taken + lag) / STRIDE_FRAMES + 1) * STRIDE_FRAMES - lag;
        if intake.frames().range().end >= stride_end {
            let settled = intake.settle(stride_end);
            self.taken = stride_end;
            self.take(intake, settled, settled.saturating_sub(self.model.look_ahead()));
            return Ok(Step::Working);
        }
        match intake.read()? {
            Flow::Advanced => {}
            Flow::Starved => return Ok(Step::NeedsAudio),
            Flow::Ended => {
                let end = intake.settle_all();
                (self.taken, self.audio_ended) = (end, true);
                self.take(intake, end, end);
            }
        }
        Ok(Step::Working)
    }

    pub(crate) fn deferred_seconds(&self) -> f64 {
        if self.stale { self.utterance.deferred_seconds() } else { 0.0 }
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.utterance.held_bytes()
    }

    fn is_settled(&self) -> bool {
        self.model.0.acoustics.features.normalization == Normalization::None
            || self.statistics.speech_frames() >= SETTLED_SPEECH_FRAMES
    }

    fn take(&mut self, intake: &mut Intake, observed: usize, searchable: usize) {
        self.stale |= !self.is_settled();
        let features = &self.model.0.acoustics.features;
        self.statistics.observe(intake.frames(), self.observed..observed);
        self.statistics.forget();
        self.normalizer = self.statistics.running(features.normalization, &features.prior);
        (self.observed, self.searchable, self.unreviewed) = (observed, searchable, true);
        intake.release_before(self.utterance.start().saturating_sub(features.context.left()));
    }

    fn review(&mut self, intake: &mut Intake) -> Option<Event> {
        let unsettled = self.taken - self.observed;
        let searched = self.utterance.seconds(self.utterance.next() + unsettled);
        let heard = if self.audio_ended { f64::INFINITY } else { searched };
        while let Some(key) = intake.take_key(heard) {
            let is_late = key.start < std::mem::take(&mut self.closing_time);
            if !(is_late && key.key == END_KEY && self.onset.is_none()) {
                self.utterance.keys.push(key);
            }
        }
        let (text, progress) = self.utterance.progress(unsettled);
        if self.onset.is_none()
            && let Some(onset) = self.find_onset(intake, progress.has_words)
        {
            self.onset = Some(onset);
            if self.settings.speech_events {
                return Some(Event::SpeechStarted(to_millisecond(onset)));
            }
        }
        let (timers, spoken) = (self.settings.timers, self.onset.map(|onset| searched - onset));
        let endpoint = match timers.check(&progress, OVERLONG) {
            Some(endpoint) if endpoint != Endpoint::Idle => Some(endpoint),
            idle => timers.expired(&progress, searched - self.waiting_since, spoken).or(idle),
        };
        let is_over = self.audio_ended
            || !matches!(endpoint, None | Some(Endpoint::Idle | Endpoint::NoInput));
        let has_final = is_over
            || endpoint == Some(Endpoint::NoInput)
            || endpoint.is_some() && self.onset.is_some();
        if self.stale && (has_final || self.is_settled()) {
            self.utterance.restart();
            self.stale = false;
            return None;
        }
        if is_over && self.utterance.widen_if_lost(&progress) {
            return None;
        }
        self.unreviewed = false;
        if self.audio_ended {
            self.done = true;
            self.conclude(intake, progress.is_blank().then_some(Endpoint::Idle), intake.seconds())
        } else if endpoint.is_some() {
            self.conclude(intake, endpoint, searched)
        } else if text != self.shown && self.onset.is_some() {
            self.shown.clone_from(&text);
            Some(Event::Partial(Partial { text, end: to_millisecond(searched) }))
        } else {
            None
        }
    }

    /// When the utterance's first speech or key began. Both `speech_started` and the timers go by this.
    fn find_onset(&self, intake: &Intake, has_words: bool) -> Option<f64> {
        let start = self.utterance.seconds(self.utterance.start());
        let is_new = |speech: &Segment| {
            speech.start >= start || speech.end >= start + TAIL_OF_SPEECH || has_words
        };
        let speech = intake
            .activity()
            .segments_after(start)
            .find(|it| it.certainty == Certainty::Clear && is_new(it));
        let key = self.utterance.keys.first().map(|key| key.start);
        speech.map(|it| it.start.max(start)).into_iter().chain(key).reduce(f64::min)
    }

    /// A final with no words is sent for speech that had none, for a timer, or as the only answer to a stream.
    fn conclude(&mut self, intake: &Intake, endpoint: Option<Endpoint>, end: f64) -> Option<Event> {
        let start = self.utterance.seconds(self.utterance.start());
        let mut candidates = self.utterance.conclude(intake, endpoint);
        self.lesson = std::mem::take(&mut candidates.paths);
        let recognition = candidates.judge(&self.settings, start, end);
        if recognition.reason.is_some_and(|reason| reason != Reason::LowConfidence) {
            self.lesson = Paths::default();
        }
        let ended_by = endpoint.filter(|_| !self.done).map_or(Ending::EndOfAudio, Ending::from);
        let is_due = recognition.accepted
            || self.onset.is_some()
            || ended_by == Ending::NoInput
            || self.done && !self.any_final;
        // A word that was not clear to the detector is announced only now that it has been accepted.
        let late_onset = recognition.words.first().map(|word| word.start);
        let late_onset = late_onset.filter(|_| {
            recognition.accepted && self.onset.is_none() && self.settings.speech_events
        });
        if is_due && recognition.words.last().is_some_and(|word| word.digit != Some(END_KEY)) {
            self.closing_time = end + LATE_END_KEY;
        }
        self.shown.clear();
        (self.stale, self.onset) = (false, None);
        self.any_final |= is_due;
        self.waiting_since = if is_due { end } else { self.waiting_since };
        self.pending = is_due.then_some(Recognition { ended_by, ..recognition });
        late_onset.map(Event::SpeechStarted).or_else(|| self.pending.take().map(Event::Final))
    }
}
