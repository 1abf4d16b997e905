//! Jobs: what users can ask of them, in terms of no transport.

mod language;
mod record;
mod speaker;
mod worker;

use std::hash::Hasher;
use std::time::{Duration, Instant};

use otolith_recognizer::Encoding;
use siphasher::sip128::{Hasher128, SipHasher13};

pub(crate) use language::LanguageRequest;
pub(crate) use record::{Input, Job, Kind, Role, Settings, State, Summary};
pub(crate) use speaker::{MOST_RECORDINGS, check_text_length};
pub(crate) use worker::work;

use crate::engine::Engine;
use crate::error::{Error, excerpt};
use crate::grammars::GrammarChoice;
use crate::paging::{Page, PageRequest};
use crate::speakers::speaker_name;
use crate::store::{JobFilter, NewJob, Owner};

const LONGEST_KEY: usize = 200;
const LONGEST_WAIT_SECONDS: f64 = 300.0;

pub(crate) struct SpeakerRequest {
    pub(crate) speaker: String,
    pub(crate) model: Option<String>,
    pub(crate) key: Option<String>,
    pub(crate) grammar: Option<GrammarChoice>,
    pub(crate) weights: Option<bool>,
    pub(crate) variances: Option<bool>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) sample_rate: Option<u32>,
    pub(crate) channels: Option<u32>,
    pub(crate) channel: Option<u32>,
    pub(crate) recordings: Vec<Input>,
}

/// The same for a retry, even from a client that gives its files new names.
fn digest(job: &NewJob) -> String {
    let mut hasher = SipHasher13::new();
    let mut add = |bytes: &[u8]| {
        hasher.write(&(bytes.len() as u64).to_le_bytes());
        hasher.write(bytes);
    };
    add(serde_json::json!([job.speaker, job.model, job.settings]).to_string().as_bytes());
    for Input { role, content } in &job.inputs {
        if let Role::Recording { text: label, .. } | Role::File(label) = role {
            add(label.as_bytes());
        }
        add(content);
    }
    format!("{:032x}", hasher.finish128().as_u128())
}

impl Engine {
    /// Gives the job its digest, and returns the one that it is a retry of.
    async fn look_ahead(&self, job: &mut NewJob) -> Result<Option<Job>, Error> {
        if job.key.chars().count() > LONGEST_KEY || job.key.contains(char::is_control) {
            return Err(Error::BadRequest(format!(
                "an idempotency key is at most {LONGEST_KEY} characters on one line"
            )));
        } else if !self.store.is_durable() {
            return Err(Error::StoreDown(
                "it is in memory, where a job could be lost: start the server with --store".into(),
            ));
        }
        job.digest = digest(job);
        self.store.look_ahead(job, self.config.max_queued_jobs).await
    }

    async fn accept(&self, job: &NewJob) -> Result<Job, Error> {
        let job = self.store.add_job(job, self.config.max_queued_jobs).await?;
        tracing::info!(job = job.id, kind = job.kind, model = job.model, "job accepted");
        self.new_jobs.notify_waiters();
        Ok(job)
    }

    pub(crate) async fn submit_language(
        &self,
        owner: &Owner,
        request: LanguageRequest,
    ) -> Result<Job, Error> {
        let (inputs, LanguageRequest { lang, model, replaces, entropy, until, key, .. }) =
            (request.inputs()?, request);
        if entropy.is_some_and(|bits| !(0.0..=2.0).contains(&bits)) {
            return Err(Error::BadRequest("entropy must be from 0 to 2".into()));
        } else if model.is_none() && lang.is_none() {
            let problem = "it needs a lang, or with rules a name for the new model as model";
            return Err(Error::BadRequest(problem.into()));
        }
        let mut job = NewJob {
            owner: owner.clone(),
            kind: Kind::Language,
            model: model.or(lang.clone()).unwrap_or_default(),
            speaker: String::new(),
            settings: Settings { lang, entropy, until, ..Settings::default() },
            key: key.unwrap_or_default(),
            digest: String::new(),
            inputs,
        };
        if let Some(earlier) = self.look_ahead(&mut job).await? {
            return Ok(earlier);
        }
        self.check_model_name(owner, &job.model, replaces).await?;
        self.accept(
            &self
                .uploads
                .run(move || language::check(&job.settings, &job.inputs).map(|()| job))
                .await?,
        )
        .await
    }

    pub(crate) async fn submit_speaker(
        &self,
        owner: &Owner,
        request: SpeakerRequest,
    ) -> Result<Job, Error> {
        let SpeakerRequest {
            speaker,
            model,
            key,
            grammar,
            weights,
            variances,
            encoding,
            sample_rate,
            channels,
            channel,
            recordings,
        } = request;
        let (speaker, served) =
            (speaker_name(&speaker)?, self.model(owner, model.as_deref()).await?);
        let settings = Settings {
            weights,
            variances,
            encoding: encoding.map(|it| format!("{it:?}").to_lowercase()),
            sample_rate,
            channels,
            channel,
            ..Settings::default()
        };
        let mut job = NewJob {
            owner: owner.clone(),
            kind: Kind::Speaker,
            model: served.name.clone(),
            speaker,
            settings,
            key: key.unwrap_or_default(),
            digest: String::new(),
            inputs: recordings,
        };
        if let Some(earlier) = self.look_ahead(&mut job).await? {
            return Ok(earlier);
        }
        if let Some(grammar) = grammar {
            // The job keeps its own copy, whatever becomes of the name.
            let grammar = self.grammars.resolve(owner, &grammar).await?;
            self.grammars.apply(owner, &served, &grammar, &[]).await?;
            job.inputs.extend(Input::of_grammar(grammar));
        }
        let model = served.model.clone();
        let job = self
            .uploads
            .run(move || {
                speaker::read_clips(&model, &job.settings, &job.inputs, &|| true).map(|_| job)
            })
            .await?;
        self.accept(&job).await
    }

    pub(crate) async fn job(&self, owner: &Owner, id: &str) -> Result<Job, Error> {
        let job = if id.chars().all(|sign| sign.is_ascii_hexdigit()) {
            self.store.job(owner, id).await?
        } else {
            None
        };
        job.ok_or_else(|| Error::UnknownJob(excerpt(id)))
    }

    /// The job when it has ended, or as it is when the time is up.
    pub(crate) async fn wait_for_job(
        &self,
        owner: &Owner,
        id: &str,
        seconds: f64,
    ) -> Result<Job, Error> {
        if !(0.0..=LONGEST_WAIT_SECONDS).contains(&seconds) {
            return Err(Error::BadRequest(format!(
                "wait is {seconds}, but must be from 0 to {LONGEST_WAIT_SECONDS} seconds"
            )));
        }
        let began = Instant::now();
        loop {
            let (job, left) = (
                self.job(owner, id).await?,
                Duration::from_secs_f64(seconds).saturating_sub(began.elapsed()),
            );
            if job.finished_at.is_some() || left.is_zero() || self.closed.is_cancelled() {
                return Ok(job);
            }
            // Any replica may end it, so the store is asked, less often as the wait grows.
            tokio::time::sleep(
                (began.elapsed() / 10)
                    .clamp(Duration::from_millis(25), Duration::from_secs(1))
                    .min(left),
            )
            .await;
        }
    }

    pub(crate) async fn jobs(
        &self,
        owner: &Owner,
        speaker: Option<String>,
        state: Option<State>,
        request: &PageRequest,
    ) -> Result<Page<Job>, Error> {
        let filter =
            JobFilter { speaker: speaker.as_deref().map(speaker_name).transpose()?, state };
        let jobs = self
            .store
            .jobs(owner, &filter, request.last_key()?.unwrap_or(i64::MAX), request.count()?)
            .await?;
        Ok(request.page(jobs, |job| job.turn.to_string()))
    }

    pub(crate) async fn cancel_job(&self, owner: &Owner, id: &str) -> Result<Job, Error> {
        self.store.cancel_job(&self.job(owner, id).await?.id, false).await?;
        match self.job(owner, id).await? {
            job if job.state == State::Cancelled => Ok(job),
            job => Err(Error::JobOver(job.state.name())),
        }
    }

    pub(crate) async fn delete_job(&self, owner: &Owner, id: &str) -> Result<(), Error> {
        self.store.cancel_job(&self.job(owner, id).await?.id, true).await
    }
}
