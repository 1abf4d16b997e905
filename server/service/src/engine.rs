//! What every transport asks of the server, in terms of none of them.

use std::sync::Arc;

use bytes::Bytes;
use otolith_recognizer::{
    Channel, Encoding, Event, Options, RawFormat, Recognition, RecognizeError, Session, Step,
};
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::call::Call;
use crate::chores::Chores;
use crate::error::Error;
use crate::gate::{Admission, Caller, Memory};
use crate::grammars::{GrammarChoice, Grammars};
use crate::keys::Keys;
use crate::metrics::Metrics;
use crate::models::MadeModels;
use crate::pool::Pool;
use crate::reload::Watched;
use crate::speakers::Speakers;
use crate::store::Store;
use crate::{Config, Registry, tls};

/// What a caller may choose. The width of the search is the operator's to set.
#[derive(Default)]
pub(crate) struct Request {
    pub(crate) model: Option<String>,
    /// Whether `model` is another service's name, which counts only if a model here has it too.
    pub(crate) is_model_optional: bool,
    /// A tag such as `en-US`. It chooses the model if `model` does not.
    pub(crate) language: Option<String>,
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
    pub(crate) channel: Option<Channel>,
}

impl Request {
    /// For a protocol whose replies cannot name a channel.
    pub(crate) fn check_one_channel(&self) -> Result<(), Error> {
        match self.channel {
            Some(Channel::Each) => Err(RecognizeError::SeveralResults.into()),
            _ => Ok(()),
        }
    }
}

pub(crate) struct Engine {
    pub(crate) registry: Registry,
    pub(crate) made_models: MadeModels,
    pub(crate) grammars: Grammars,
    pub(crate) speakers: Speakers,
    pub(crate) store: Arc<Store>,
    /// For checking jobs before they are accepted, and for pronouncing texts.
    pub(crate) uploads: Chores,
    pub(crate) loader: Chores,
    pub(crate) new_jobs: Notify,
    pub(crate) config: Config,
    pub(crate) admission: Arc<Admission>,
    pub(crate) keys: Option<Watched<Keys>>,
    pub(crate) tls: Option<Watched<TlsAcceptor>>,
    pub(crate) metrics: Metrics,
    pub(crate) pool: Pool,
    /// The steps of shutting down: probes fail, new work is refused, and open streams are cut short.
    pub(crate) unready: CancellationToken,
    pub(crate) closed: CancellationToken,
    pub(crate) expired: CancellationToken,
}

impl Engine {
    pub(crate) fn new(registry: Registry, config: Config) -> std::io::Result<Self> {
        let store = Arc::new(Store::new(config.store.clone()));
        Ok(Self {
            registry,
            made_models: MadeModels::new(),
            grammars: Grammars::new(store.clone(), &config)?,
            speakers: Speakers::new(store.clone(), &config)?,
            store,
            uploads: Chores::new("upload", config.threads.get())?,
            loader: Chores::new("load", 1)?,
            new_jobs: Notify::new(),
            admission: Arc::new(Admission::new(config.limits)),
            keys: config.access.keys.as_deref().map(Keys::watch).transpose()?,
            tls: config.access.tls.as_ref().map(tls::watch).transpose()?,
            metrics: Metrics::new().map_err(std::io::Error::other)?,
            pool: Pool::new(config.threads)?,
            config,
            unready: CancellationToken::new(),
            closed: CancellationToken::new(),
            expired: CancellationToken::new(),
        })
    }

    #[tracing::instrument(name = "prepare", skip_all)]
    pub(crate) async fn open(
        &self,
        caller: &Caller,
        request: &Request,
        is_live: bool,
    ) -> Result<Call<'_>, Error> {
        let owner = &caller.owner;
        let served = self.model_for(owner, request).await?;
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
        options.channel = request.channel;
        options.max_seconds = (!is_live).then_some(self.config.max_audio_seconds);
        options.validate()?;
        let (overlay, served) = match &request.speaker {
            Some(speaker) => self
                .speakers
                .overlay(owner, speaker, &served)
                .await
                .map(|(it, served)| (Some(it), served))?,
            None => (None, served),
        };
        let model = match &request.grammar {
            Some(grammar) => self.grammars.apply(owner, &served, grammar, &request.rules).await?,
            None if request.rules.is_empty() => served.model.clone(),
            None => return Err(Error::BadRequest("rules were named, but no grammar".into())),
        };
        let model = match overlay {
            Some(overlay) => overlay.apply(&model),
            None => model,
        };
        let session = if is_live {
            Session::live(&model, &options)?
        } else {
            Session::whole(&model, &options)?
        };
        Ok(Call::new(self, caller, &served.name, session, is_live, model.warnings().to_vec()))
    }

    /// A result for each channel that was asked for, in order, and the warnings about the grammar.
    pub(crate) async fn recognize(
        &self,
        caller: &Caller,
        request: &Request,
        audio: Bytes,
    ) -> Result<(Vec<Recognition>, Vec<String>), Error> {
        // A compressed message holds more than was received.
        let place = &caller.place;
        place.hold(
            Memory::Upload,
            audio.len().saturating_sub(place.held(Memory::Socket)).max(place.held(Memory::Upload)),
        )?;
        let (mut call, mut results) = (self.open(caller, request, false).await?, Vec::new());
        call.push(audio);
        call.end();
        let decode = async {
            loop {
                let (events, step) = call.advance(std::future::pending()).await?;
                for (channel, event) in events.into_iter().map(Event::split) {
                    let Event::Final(recognition) = event else { continue };
                    results.push(recognition);
                    if channel.is_none() {
                        return Ok(());
                    }
                }
                match step {
                    Step::Working => {}
                    Step::Done => return Ok(()),
                    _ => return Err(Error::Internal),
                }
            }
        };
        let outcome = decode.instrument(tracing::info_span!("decode")).await;
        call.outcome = outcome.as_ref().map_or_else(Error::kind, |()| "ok");
        results.sort_by_key(|it| it.channel);
        outcome.map(|()| (results, std::mem::take(&mut call.warnings)))
    }
}
