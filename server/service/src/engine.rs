//! What every transport asks of the server, in terms of none of them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use bytes::Bytes;
use otolith_recognizer::{Encoding, Event, Options, RawFormat, Recognition, Session, Step};
use tokio::sync::Notify;

use crate::chores::Chores;
use crate::error::Error;
use crate::grammars::{GrammarChoice, Grammars};
use crate::pool::Pool;
use crate::speakers::Speakers;
use crate::store::Store;
use crate::{Config, Registry};

/// A request's bytes are handed to its session in pieces of this size, so that they are not held twice.
const PIECE_BYTES: usize = 1 << 18;

/// What a caller may choose. The width of the search is the operator's to set.
#[derive(Default)]
pub(crate) struct Request {
    pub(crate) model: Option<String>,
    pub(crate) grammar: Option<GrammarChoice>,
    pub(crate) rules: Vec<String>,
    pub(crate) speaker: Option<String>,
    pub(crate) passes: Option<u32>,
    pub(crate) nbest: Option<usize>,
    pub(crate) threshold: Option<f32>,
    pub(crate) endpoint_silence: Option<f32>,
    pub(crate) incomplete_silence: Option<f32>,
    pub(crate) no_input_timeout: Option<f32>,
    pub(crate) max_speech: Option<f32>,
    pub(crate) speech_events: Option<bool>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) sample_rate: Option<u32>,
    pub(crate) channels: Option<u32>,
}

pub(crate) struct Engine {
    pub(crate) registry: Registry,
    pub(crate) grammars: Grammars,
    pub(crate) speakers: Speakers,
    pub(crate) store: Arc<Store>,
    /// For checking jobs before they are accepted.
    pub(crate) uploads: Chores,
    pub(crate) new_jobs: Notify,
    pub(crate) config: Config,
    pub(crate) shutting_down: AtomicBool,
    pool: Pool,
}

/// A session that is being served. It logs one line when it is over, for whatever reason.
pub(crate) struct Call {
    /// About its grammar.
    pub(crate) warnings: Vec<String>,
    session: Option<Session>,
    unread: Bytes,
    ending: bool,
    kind: &'static str,
    model: String,
    seconds: f64,
    outcome: &'static str,
    began: Instant,
}

impl Engine {
    pub(crate) fn new(registry: Registry, config: Config) -> std::io::Result<Self> {
        let store = Arc::new(Store::new(config.store.clone()));
        Ok(Self {
            registry,
            grammars: Grammars::new(store.clone(), &config),
            speakers: Speakers::new(store.clone(), &config),
            store,
            uploads: Chores::new(config.threads),
            new_jobs: Notify::new(),
            pool: Pool::new(config.threads)?,
            config,
            shutting_down: AtomicBool::new(false),
        })
    }

    async fn open(&self, request: &Request, is_live: bool) -> Result<Call, Error> {
        let (name, model) = self.registry.get(request.model.as_deref())?;
        let mut options: Options = self.config.options.clone();
        options.nbest = request.nbest.or(options.nbest);
        options.threshold = request.threshold.or(options.threshold);
        options.endpoint_silence = request.endpoint_silence.or(options.endpoint_silence);
        options.incomplete_silence = request.incomplete_silence.or(options.incomplete_silence);
        options.no_input_timeout = request.no_input_timeout.or(options.no_input_timeout);
        options.max_speech = request.max_speech.or(options.max_speech);
        options.speech_events = request.speech_events.or(options.speech_events);
        options.passes = request.passes.or(options.passes);
        options.raw_format =
            RawFormat::from_parts(request.encoding, request.sample_rate, request.channels)?;
        options.max_seconds = (!is_live).then_some(self.config.max_audio_seconds);
        options.validate()?;
        let model = match &request.grammar {
            Some(grammar) => self.grammars.apply((name, model), grammar, &request.rules).await?,
            None if request.rules.is_empty() => model.clone(),
            None => return Err(Error::BadRequest("rules were named, but no grammar".into())),
        };
        let model = &match &request.speaker {
            Some(speaker) => self.speakers.overlay(speaker, (name, &model)).await?.apply(&model),
            None => model,
        };
        let (kind, session) = if is_live {
            ("stream", Session::live(model, &options)?)
        } else {
            ("file", Session::whole(model, &options)?)
        };
        Ok(Call {
            warnings: model.warnings().to_vec(),
            session: Some(session),
            unread: Bytes::new(),
            ending: false,
            kind,
            model: name.to_owned(),
            seconds: 0.0,
            outcome: "abandoned",
            began: Instant::now(),
        })
    }

    pub(crate) async fn open_stream(&self, request: &Request) -> Result<Call, Error> {
        self.open(request, true).await.inspect_err(log_refusal)
    }

    /// The result, and the warnings about its grammar.
    pub(crate) async fn recognize(
        &self,
        request: &Request,
        audio: Bytes,
    ) -> Result<(Recognition, Vec<String>), Error> {
        let mut call = self.open(request, false).await.inspect_err(log_refusal)?;
        call.push(audio);
        call.end();
        match self.next(&mut call).await? {
            Step::Event(Event::Final(recognition)) => {
                call.outcome = "ok";
                Ok((recognition, std::mem::take(&mut call.warnings)))
            }
            _ => Err(Error::Internal),
        }
    }

    /// The call's next event, or word that it needs audio or is done.
    pub(crate) async fn next(&self, call: &mut Call) -> Result<Step, Error> {
        loop {
            let session = call.session.take().ok_or(Error::Internal)?;
            let (session, step) =
                self.pool.run(session).await.inspect_err(|error| call.outcome = error.kind())?;
            call.seconds = session.seconds();
            call.session = Some(session);
            if step == Step::Done {
                call.outcome = "ok";
            }
            if step != Step::NeedsAudio || !call.feed() {
                return Ok(step);
            }
        }
    }
}

pub(crate) fn log_refusal(error: &Error) {
    tracing::info!(outcome = error.kind(), "request refused");
}

impl Call {
    /// Only for a call that is new or needs audio.
    pub(crate) fn push(&mut self, audio: Bytes) {
        self.unread = audio;
        self.feed();
    }

    pub(crate) fn end(&mut self) {
        self.ending = true;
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
}

impl Drop for Call {
    fn drop(&mut self) {
        let (audio_ms, elapsed_ms) =
            ((self.seconds * 1000.0) as u64, self.began.elapsed().as_millis() as u64);
        tracing::info!(
            kind = self.kind,
            model = self.model,
            outcome = self.outcome,
            audio_ms,
            elapsed_ms,
            "request over"
        );
    }
}
