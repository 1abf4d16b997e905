//! What Prometheus is told. No label holds anything that a caller chose.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    CounterVec, HistogramOpts, HistogramVec, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use crate::engine::Engine;
use crate::error::Error;
use crate::gate::Class;
use crate::pool::Lane;

/// A store that takes longer counts as down, so that the rest can still be read.
const STORE_WAIT: Duration = Duration::from_secs(1);
const DELAYS: [f64; 12] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.5, 1.0, 2.5, 10.0, 60.0];
const FACTORS: [f64; 11] = [0.0005, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.05, 0.1, 0.3, 1.0];

pub(crate) struct Metrics {
    registry: Registry,
    pub(crate) requests: IntCounterVec,
    pub(crate) results: IntCounterVec,
    pub(crate) jobs_run: IntCounterVec,
    pub(crate) audio_seconds: CounterVec,
    pub(crate) decoding_seconds: CounterVec,
    pub(crate) real_time_factor: HistogramVec,
    pub(crate) final_delay: HistogramVec,
    pub(crate) unusable: IntGaugeVec,
    open_streams: IntGauge,
    stream_limit: IntGauge,
    open_requests: IntGauge,
    upload_bytes: IntGauge,
    threads: IntGauge,
    store_up: IntGauge,
    dropped_lines: IntGauge,
    queue_depth: IntGaugeVec,
    open_jobs: IntGaugeVec,
}

fn add<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<M>,
) -> prometheus::Result<M> {
    metric.and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
}

impl Metrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("otolith");
        let counts =
            |name, help, labels| add(&registry, IntCounterVec::new(named(name, help), labels));
        let seconds =
            |name, help| add(&registry, CounterVec::new(named(name, help), &["model", "kind"]));
        let gauge = |name, help| add(&registry, IntGauge::with_opts(named(name, help)));
        let gauges =
            |name, help, label| add(&registry, IntGaugeVec::new(named(name, help), &[label]));
        let histogram = |name, help, label, buckets: &[f64]| {
            let options = HistogramOpts::from(named(name, help)).buckets(buckets.into());
            add(&registry, HistogramVec::new(options, &[label]))
        };
        Ok(Self {
            requests: counts(
                "requests_total",
                "Requests and streams that have ended, refused ones included.",
                &["route", "outcome"][..],
            )?,
            results: counts(
                "results_total",
                "Finals, by whether they were accepted or why not.",
                &["model", "verdict"],
            )?,
            jobs_run: counts("jobs_total", "Jobs that this replica has run.", &["outcome"])?,
            audio_seconds: seconds("audio_seconds_total", "Audio that has been decoded.")?,
            decoding_seconds: seconds(
                "decoding_seconds_total",
                "Time that decoding threads spent on it.",
            )?,
            real_time_factor: histogram(
                "real_time_factor",
                "A call's decoding time over its audio's length.",
                "model",
                &FACTORS,
            )?,
            final_delay: histogram(
                "final_delay_seconds",
                "From reading the last audio that a final needed to that final.",
                "kind",
                &DELAYS,
            )?,
            unusable: gauges(
                "unusable_files",
                "Models or secrets that are not in use as they are on disk.",
                "kind",
            )?,
            open_streams: gauge("open_streams", "Live streams that are open.")?,
            stream_limit: gauge("stream_limit", "The most that may be.")?,
            open_requests: gauge("open_requests", "Other requests that are open.")?,
            upload_bytes: gauge(
                "upload_bytes",
                "What open requests hold against their common limit.",
            )?,
            threads: gauge("decoding_threads", "The size of the decoding pool.")?,
            dropped_lines: gauge(
                "dropped_log_lines",
                "Lines that found no room, as the log was not being read.",
            )?,
            store_up: gauge("store_up", "Whether the store answers, and has room.")?,
            queue_depth: gauges(
                "queue_depth",
                "Sessions that wait for a decoding thread.",
                "lane",
            )?,
            open_jobs: gauges(
                "open_jobs",
                "Jobs in the store, which all replicas share.",
                "state",
            )?,
            registry,
        })
    }
}

impl Engine {
    /// In Prometheus's text format.
    pub(crate) async fn scrape(&self) -> Result<String, Error> {
        let Self { metrics, admission, config, pool, .. } = self;
        let jobs = tokio::time::timeout(STORE_WAIT, self.store.open_jobs())
            .await
            .ok()
            .and_then(Result::ok);
        for (state, count) in jobs.into_iter().flatten() {
            metrics.open_jobs.with_label_values(&[state.name()]).set(count);
        }
        for (gauge, value) in [
            (&metrics.store_up, (jobs.is_some() && !self.store.is_full()).into()),
            (&metrics.open_streams, admission.open(Class::Stream)),
            (&metrics.stream_limit, if config.is_api { config.limits.streams } else { 0 }),
            (&metrics.open_requests, admission.open(Class::File) + admission.open(Class::Other)),
            (&metrics.upload_bytes, admission.bytes()),
            (&metrics.dropped_lines, crate::telemetry::dropped_lines()),
            (&metrics.threads, config.threads.get()),
            (
                &metrics.queue_depth.with_label_values(&["live"]),
                pool.depth(Lane::Live) + pool.depth(Lane::Closing),
            ),
            (&metrics.queue_depth.with_label_values(&["bulk"]), pool.depth(Lane::Bulk)),
        ] {
            gauge.set(value as i64);
        }
        TextEncoder::new().encode_to_string(&metrics.registry.gather()).map_err(|_| Error::Internal)
    }
}
