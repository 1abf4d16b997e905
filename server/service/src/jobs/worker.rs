//! Takes jobs from the store, and holds each by a lease until its result is stored.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::record::Outcome;
use super::speaker::Work;
use super::{Input, Kind, language};
use crate::chores::background_pool;
use crate::engine::Engine;
use crate::error::Error;
use crate::store::Lease;

/// How often an idle worker looks for jobs from other replicas, and how often a store that is down is tried.
const POLL: Duration = Duration::from_millis(250);
/// A lease is renewed at least this often, since that also shows progress and notices a cancellation.
const RENEWAL: Duration = Duration::from_secs(1);
/// A job that cannot be handed back in this time is left to its lease.
const HANDING_BACK: Duration = Duration::from_secs(3);

/// The lowest priority.
const NICENESS: i32 = 19;

/// Works until the server turns unready, and then hands back what is unfinished.
pub(crate) async fn work(engine: &Engine) -> std::io::Result<()> {
    // A thread for each speaker's job, so that a short one is never behind a long one. A language's takes them all.
    let threads = engine.config.threads.get();
    let worker = |(number, (kind, threads))| {
        Ok(Worker {
            engine,
            kind,
            pool: background_pool(format!("job-{number}"), threads, NICENESS)?,
        }
        .run())
    };
    let kinds = std::iter::repeat_n((Kind::Speaker, 1), threads).chain([(Kind::Language, threads)]);
    join_all(kinds.enumerate().map(worker).collect::<std::io::Result<Vec<_>>>()?).await;
    Ok(())
}

struct Worker<'a> {
    engine: &'a Engine,
    kind: Kind,
    pool: rayon::ThreadPool,
}

/// It is given where to report the share that is done, which says whether to go on, and where to keep checkpoints.
type Task =
    Box<dyn FnOnce(&(dyn Fn(f32) -> bool + Sync), &(dyn Fn(Input) + Sync)) -> Outcome + Send>;

enum News {
    Checkpoint(Input),
    Done(Outcome),
}

/// What was accepted must not fail for a store that is down or full, so this waits for it as long as it takes.
async fn patiently<T, F: Future<Output = Result<T, Error>>>(
    lease: &Lease,
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    let mut has_warned = false;
    loop {
        match attempt().await {
            Err(error @ Error::StoreDown(_)) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!(job = lease.id, error = error.to_string(), "job waits for the store")
            }
            Err(Error::StoreDown(_)) => sleep(POLL).await,
            outcome => return outcome,
        }
    }
}

impl Worker<'_> {
    async fn run(self) {
        loop {
            let lease = tokio::select! {
                lease = self.next_job() => lease,
                () = self.engine.unready.cancelled() => return,
            };
            tracing::info!(job = lease.id, "job begun");
            let (progress, began) = (Arc::new(AtomicU32::new(0)), Instant::now());
            let outcome = tokio::select! {
                outcome = self.complete(&lease, progress.clone()).instrument(tracing::info_span!("job", id = lease.id)) => outcome,
                () = self.keep(&lease, &progress) => "over",
                () = self.engine.unready.cancelled() => return drop(timeout(HANDING_BACK, self.engine.store.hand_back(&lease, false)).await),
            };
            self.engine.metrics.jobs_run.with_label_values(&[outcome]).inc();
            tracing::info!(
                job = lease.id,
                outcome,
                elapsed_ms = began.elapsed().as_millis() as u64,
                "job released"
            );
        }
    }

    async fn next_job(&self) -> Lease {
        let Engine { store, config, registry, new_jobs, .. } = self.engine;
        loop {
            let served = registry.models();
            let models = Vec::from_iter(served.iter().map(|it| &*it.name));
            if let Ok(Some(lease)) =
                store.claim(self.kind, &models, config.lease, config.max_tries).await
            {
                return lease;
            }
            drop(timeout(POLL, new_jobs.notified()).await);
        }
    }

    /// Returns when the job is no longer this lease's.
    async fn keep(&self, lease: &Lease, progress: &AtomicU32) {
        let length = self.engine.config.lease;
        loop {
            sleep(RENEWAL.min(length / 4)).await;
            if let Ok(false) = self
                .engine
                .store
                .renew(lease, length, f32::from_bits(progress.load(Ordering::Relaxed)))
                .await
            {
                return;
            }
        }
    }

    async fn gather(&self, lease: &Lease) -> Result<Task, Error> {
        let Engine { store, speakers, grammars, .. } = self.engine;
        let (settings, inputs) =
            store.inputs(lease).await?.ok_or_else(|| Error::UnknownJob(lease.id.clone()))?;
        if self.kind == Kind::Language {
            let name = lease.model.clone();
            return Ok(Box::new(move |report, keep| {
                language::run(&name, (settings, inputs), report, keep)
            }));
        }
        let model = self.engine.model(&lease.owner, Some(&lease.model)).await?;
        let (base, model) = match speakers.file(&lease.owner, &lease.speaker, &model).await {
            Err(Error::UnknownSpeaker(_) | Error::OtherModel { .. }) => (None, model),
            file => file.map(|(bytes, model)| (Some(bytes), model))?,
        };
        let listener = match inputs.iter().find_map(Input::grammar) {
            Some(grammar) => Some(grammars.apply(&lease.owner, &model, &grammar, &[]).await?),
            None => None,
        };
        let work = Work { model: model.model.clone(), listener, base, settings, inputs };
        Ok(Box::new(|report, _| work.run(report)))
    }

    /// None if it panicked. Dropping this stops the work.
    async fn compute(
        &self,
        lease: &Lease,
        task: Task,
        progress: Arc<AtomicU32>,
    ) -> Option<Outcome> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        self.pool.spawn(move || {
            let report = |share: f32| {
                // The bits of positive floats are in the order of the numbers.
                progress.fetch_max(share.to_bits(), Ordering::Relaxed);
                !sender.is_closed()
            };
            let outcome =
                task(&report, &|checkpoint| drop(sender.send(News::Checkpoint(checkpoint))));
            drop(sender.send(News::Done(outcome)));
        });
        loop {
            match receiver.recv().await? {
                // Without it, the next try only takes longer.
                News::Checkpoint(input) => {
                    match self.engine.store.add_checkpoint(lease, &input).await {
                        Ok(()) => tracing::info!(job = lease.id, "checkpoint stored"),
                        Err(error) => tracing::warn!(
                            job = lease.id,
                            error = error.to_string(),
                            "checkpoint lost"
                        ),
                    }
                }
                News::Done(outcome) => return Some(outcome),
            }
        }
    }

    /// Says what came of it, for the log.
    async fn complete(&self, lease: &Lease, progress: Arc<AtomicU32>) -> &'static str {
        let store = &self.engine.store;
        let outcome = match patiently(lease, || self.gather(lease)).await {
            Ok(task) => self.compute(lease, task, progress).await,
            Err(error) => Some((Err(error.to_string()), None)),
        };
        let Some((product, summary)) = &outcome else {
            drop(patiently(lease, || store.hand_back(lease, true)).await);
            return "crashed";
        };
        match patiently(lease, || store.finish(lease, product, summary.as_ref())).await {
            Ok(true) if product.is_ok() => "succeeded",
            Ok(true) => "failed",
            _ => "over",
        }
    }
}
