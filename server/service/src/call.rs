//! A session that is being served. It is counted as it goes, and logs one line when it is over, for whatever reason.

use std::time::{Duration, Instant};

use bytes::Bytes;
use otolith_recognizer::authoring::held_bytes;
use otolith_recognizer::{Event, Reason, Recognition, Session, Step};
use prometheus::Counter;

use crate::engine::Engine;
use crate::error::Error;
use crate::gate::{Caller, Memory};
use crate::pool::{Lane, Turn};

/// A request's bytes are handed to its session in pieces of this size, so that they are not held twice.
const PIECE_BYTES: usize = 1 << 18;
/// A stream that is further ahead of the clock than this many seconds is a recording, and can wait.
const LEAD: f64 = 1.0;

pub(crate) struct Call<'a> {
    /// About its grammar.
    pub(crate) warnings: Vec<String>,
    pub(crate) outcome: &'static str,
    engine: &'a Engine,
    caller: Caller,
    session: Option<Box<Session>>,
    unread: Bytes,
    ending: bool,
    is_live: bool,
    model: String,
    seconds: f64,
    decoding: Duration,
    began: Instant,
    last_input: Instant,
    /// Of audio and of decoding, in seconds.
    counters: [Counter; 2],
}

fn kind(is_live: bool) -> &'static str {
    if is_live { "stream" } else { "file" }
}

fn verdict(recognition: &Recognition) -> &'static str {
    match recognition.reason {
        None => "accepted",
        Some(Reason::NoSpeech) => "no_speech",
        Some(Reason::NotInGrammar) => "not_in_grammar",
        Some(Reason::WrongLength) => "wrong_length",
        Some(_) => "low_confidence",
    }
}

impl<'a> Call<'a> {
    pub(crate) fn new(
        engine: &'a Engine,
        caller: &Caller,
        model: &str,
        session: Session,
        is_live: bool,
        warnings: Vec<String>,
    ) -> Self {
        let counters = [&engine.metrics.audio_seconds, &engine.metrics.decoding_seconds];
        Self {
            warnings,
            outcome: "abandoned",
            engine,
            caller: caller.clone(),
            session: Some(Box::new(session)),
            unread: Bytes::new(),
            ending: false,
            is_live,
            model: model.to_owned(),
            seconds: 0.0,
            decoding: Duration::ZERO,
            began: Instant::now(),
            last_input: Instant::now(),
            counters: counters.map(|it| it.with_label_values(&[model, kind(is_live)])),
        }
    }

    /// The audio that has been decoded.
    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Only for a call that is new or needs audio, or has had less than a piece since.
    pub(crate) fn push(&mut self, audio: Bytes) {
        (self.unread, self.last_input) = (audio, Instant::now());
        self.feed();
    }

    pub(crate) fn end(&mut self) {
        (self.ending, self.last_input) = (true, Instant::now());
        self.feed();
    }

    /// Hands the session its next piece. False if there was nothing to hand over.
    fn feed(&mut self) -> bool {
        let Some(session) = &mut self.session else { return false };
        let piece = self.unread.split_to(self.unread.len().min(PIECE_BYTES));
        session.push(&piece);
        if self.ending && self.unread.is_empty() {
            session.end();
        }
        self.ending || !piece.is_empty()
    }

    /// Takes one turn in the pool. The step says what comes next, and is never an event. A live turn goes ahead
    /// of others once the `end_of_audio` has come.
    pub(crate) async fn advance(
        &mut self,
        end_of_audio: impl Future<Output = ()>,
    ) -> Result<(Vec<Event>, Step), Error> {
        let is_due = self.is_live && self.seconds <= self.began.elapsed().as_secs_f64() + LEAD;
        let (session, metrics) =
            (self.session.take().ok_or(Error::Internal)?, &self.engine.metrics);
        let lane = match (is_due, self.ending) {
            (true, true) => Lane::Closing,
            (true, false) => Lane::Live,
            (false, _) => Lane::Bulk,
        };
        let Turn { session, events, step, took } =
            self.engine.pool.turn(session, lane, end_of_audio).await?;
        self.counters[0].inc_by(session.seconds() - self.seconds);
        self.counters[1].inc_by(took.as_secs_f64());
        (self.seconds, self.decoding) = (session.seconds(), self.decoding + took);
        self.caller.place.hold(Memory::Session, held_bytes(&session))?;
        self.session = Some(session);
        if let Some(recognition) = events.last().and_then(Event::as_final) {
            let delay = self.last_input.elapsed().as_secs_f64();
            metrics.final_delay.with_label_values(&[kind(self.is_live)]).observe(delay);
            metrics.results.with_label_values(&[&self.model, verdict(recognition)]).inc();
        }
        match step {
            Ok(Step::NeedsAudio) if self.feed() => Ok((events, Step::Working)),
            // The session gives the error again, after these have gone out.
            Err(_) if !events.is_empty() => Ok((events, Step::Working)),
            step => Ok((events, step?)),
        }
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.caller.place.release(Memory::Session);
        if self.seconds > 0.0 {
            let factor = self.decoding.as_secs_f64() / self.seconds;
            self.engine.metrics.real_time_factor.with_label_values(&[&self.model]).observe(factor);
        }
        tracing::info!(
            kind = kind(self.is_live),
            model = self.model,
            outcome = self.outcome,
            audio_ms = (self.seconds * 1000.0) as u64,
            decoding_ms = self.decoding.as_millis() as u64,
            elapsed_ms = self.began.elapsed().as_millis() as u64,
            "request over"
        );
    }
}
