//! An open loop of calls: each begins on time, whatever became of those before it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use otolith_train::{Corpus, Source};
use rand::prelude::*;
use serde::Serialize;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::client::{Audio, Client, Failure, Protocol, SAMPLE_RATE};

const BYTES_PER_SECOND: usize = 2 * SAMPLE_RATE as usize;
/// 100 ms.
const CHUNK_BYTES: usize = BYTES_PER_SECOND / 10;
/// A call that has no answer this long after its end has failed. It is past the server's default patience.
const GIVING_UP: Duration = Duration::from_secs(60);

pub(super) struct Recording {
    pub(super) samples: Bytes,
    /// What the idle server hears, as a stream and as a file.
    words: [Vec<String>; 2],
}

pub(super) fn length(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND as f64)
}

/// Up to so many from all over the corpus.
pub(super) async fn learn(client: &Client, corpus: &Path, count: usize) -> Result<Vec<Recording>> {
    ensure!(corpus.exists(), "{} is missing: name recordings with --corpus", corpus.display());
    let (all, mut recordings) = (Corpus::open(&[corpus.to_owned()])?.utterances, Vec::new());
    for one in all.iter().step_by(all.len().div_ceil(count)) {
        let (Source::File(file), None) = (&one.source, one.span) else {
            bail!("each call must be a whole file")
        };
        let name = || file.display().to_string();
        let bytes = std::fs::read(file).with_context(name)?;
        let samples =
            otolith_signal::audio::decode(&bytes, SAMPLE_RATE, None).with_context(name)?;
        let samples =
            Bytes::from_iter(samples.into_iter().flat_map(|it| (it as i16).to_le_bytes()));
        let mut words = [Vec::new(), Vec::new()];
        for (words, protocol) in words.iter_mut().zip([Protocol::Grpc, Protocol::Rest]) {
            *words = match client.call(protocol, stream::iter([samples.clone()]).boxed()).await {
                Ok(heard) => heard.0,
                Err(Failure::Broken(cause)) => bail!("the idle server fails a call: {cause}"),
                Err(_) => bail!("the server must be idle at first"),
            };
        }
        recordings.push(Recording { samples, words });
    }
    Ok(recordings)
}

/// Each chunk when it has been spoken.
fn paced(samples: Bytes, start: Instant) -> Audio {
    let starts = (0..samples.len()).step_by(CHUNK_BYTES);
    let chunk = move |from: usize| {
        let to = samples.len().min(from + CHUNK_BYTES);
        let chunk = samples.slice(from..to);
        async move { (sleep_until(start + length(to)).await, chunk).1 }
    };
    stream::iter(starts).then(chunk).boxed()
}

#[derive(Clone, Copy, PartialEq)]
enum Manner {
    Proper,
    /// These do so half-way.
    Vanishes,
    Stalls,
    Trickles,
}

#[derive(Default, Serialize)]
pub(super) struct Report {
    pub(super) calls: usize,
    pub(super) right: usize,
    pub(super) wrong: usize,
    pub(super) refused: usize,
    /// Those that were meant to, and were ended for it.
    pub(super) misbehaved: usize,
    pub(super) failed: BTreeMap<String, usize>,
    /// When each of those began, in seconds since 1970.
    failed_starts: Vec<f64>,
    /// The 50th, 90th, 99th and 100th percentiles.
    pub(super) delay_ms: [f64; 4],
    #[serde(skip)]
    delays: Vec<f64>,
}

pub(super) struct Load {
    pub(super) client: Client,
    pub(super) recordings: Vec<Recording>,
    pub(super) protocols: Vec<Protocol>,
    /// The share of the callers that misbehave.
    pub(super) faults: f64,
}

impl Load {
    async fn call(
        &self,
        recording: usize,
        protocol: Protocol,
        manner: Manner,
        start: Instant,
        report: &Mutex<Report>,
    ) {
        let (Recording { samples, words }, began) =
            (&self.recordings[recording], std::time::UNIX_EPOCH.elapsed());
        let (end, half) = (start + length(samples.len()), || {
            paced(samples.slice(..samples.len() / 4 * 2), start)
        });
        let drip = || {
            stream::repeat(Bytes::from_static(&[0; 2]))
                .then(|it| async { (sleep(Duration::from_millis(500)).await, it).1 })
        };
        let (audio, deadline) = match manner {
            Manner::Proper => (paced(samples.clone(), start), end + GIVING_UP),
            Manner::Vanishes => {
                (half().chain(stream::pending()).boxed(), start + (end - start) / 2)
            }
            Manner::Stalls => (half().chain(stream::pending()).boxed(), end + GIVING_UP),
            Manner::Trickles => (half().chain(drip()).boxed(), end + GIVING_UP),
        };
        let outcome = timeout_at(deadline, self.client.call(protocol, audio)).await;
        let report = &mut *report.lock().expect("nothing panics under it");
        let cause = match (outcome, manner) {
            (Ok(Ok((heard, at))), Manner::Proper) => {
                // It counts from when the audio was due to end, so a generator that lags hides nothing.
                report.delays.push(1000.0 * at.saturating_duration_since(end).as_secs_f64());
                // Vosk's protocol answers the end with a final, even an empty one.
                let spoken = |text: &&String| protocol != Protocol::Vosk || !text.is_empty();
                let expected = &words[usize::from(protocol == Protocol::Rest)];
                let is_right = heard.iter().filter(spoken).eq(expected.iter().filter(spoken));
                return *if is_right { &mut report.right } else { &mut report.wrong } += 1;
            }
            (Ok(Err(Failure::Refused)), _) => return report.refused += 1,
            (Err(_), Manner::Vanishes)
            | (Ok(Err(Failure::Dismissed)), Manner::Stalls | Manner::Trickles) => {
                return report.misbehaved += 1;
            }
            (Ok(Err(Failure::Broken(cause))), _) => cause,
            (Ok(Err(Failure::Dismissed)), _) => "dismissed as too slow".into(),
            (Ok(Ok(_)), _) => "answered before its end".into(),
            (Err(_), _) => "no answer".into(),
        };
        *report.failed.entry(format!("{protocol:?}: {cause}")).or_default() += 1;
        report.failed_starts.extend(began.map(|it| it.as_secs_f64()));
    }

    /// So many lines each begin a call as their last one's audio ends, for this long.
    pub(super) async fn play(self: &Arc<Self>, lines: usize, duration: Duration) -> Report {
        let (began, report) =
            (Instant::now(), Arc::new(Mutex::new(Report { calls: lines, ..Report::default() })));
        let line = |number: usize| {
            let (load, report) = (self.clone(), report.clone());
            async move {
                let (mut rng, mut calls) = (StdRng::seed_from_u64(number as u64), JoinSet::new());
                let mut start = began + Duration::from_secs_f64(rng.random_range(0.0..2.0));
                while start < began + duration {
                    sleep_until(start).await;
                    let (recording, protocol) = (
                        rng.random_range(0..load.recordings.len()),
                        load.protocols[number % load.protocols.len()],
                    );
                    let manner = [Manner::Vanishes, Manner::Stalls, Manner::Trickles]
                        [rng.random_range(0..3)];
                    let manner = if rng.random_bool(load.faults) { manner } else { Manner::Proper };
                    let (own, report) = (load.clone(), report.clone());
                    calls.spawn(async move {
                        own.call(recording, protocol, manner, start, &report).await
                    });
                    start +=
                        length(load.recordings[recording].samples.len()).max(length(CHUNK_BYTES));
                    while let Some(ended) = calls.try_join_next() {
                        ended.expect("a call does not panic");
                    }
                }
                calls.join_all().await;
            }
        };
        JoinSet::from_iter((0..lines).map(line)).join_all().await;
        let mut report = std::mem::take(&mut *report.lock().expect("nothing panics under it"));
        report.delays.sort_by(f64::total_cmp);
        let percentile = |share: usize| {
            report.delays.get((share * report.delays.len()).div_ceil(100).saturating_sub(1))
        };
        report.delay_ms =
            [50, 90, 99, 100].map(|share| percentile(share).copied().unwrap_or(f64::NAN));
        report
    }
}

impl Report {
    pub(super) fn is_sound(&self) -> bool {
        self.right > 0 && self.wrong == 0 && self.failed.is_empty()
    }
}

impl std::fmt::Display for Report {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self {
            calls,
            right,
            wrong,
            refused,
            failed,
            delay_ms: [half, most, nearly_all, all],
            ..
        } = self;
        write!(
            formatter,
            "{calls} calls at once: {right} right, {wrong} wrong, {refused} refused, {} failed; \
             delay p50 {half:.0}, p90 {most:.0}, p99 {nearly_all:.0}, max {all:.0} ms",
            failed.values().sum::<usize>()
        )?;
        failed.iter().try_for_each(|(cause, count)| write!(formatter, "\n  {count} × {cause}"))
    }
}
