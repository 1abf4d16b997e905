//! The load generator.

mod client;
mod load;
mod soak;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::bench::processor;
use crate::plot::Chart;
use crate::server::Server;
use client::{Client, Protocol};
use load::{Load, Report};
pub(crate) use soak::Soak;

/// A load holds while the 99th percentile of the delay is under this.
const LONGEST_DELAY_MS: f64 = 200.0;
/// The search for the largest load stops within this share of it.
const PRECISION: f64 = 0.06;

#[derive(clap::Args)]
struct Callers {
    /// Recordings of numbers, one file for each call
    #[arg(long, default_value = "../shared/corpora/fsdd/adapt")]
    corpus: PathBuf,
    /// How many of them are played
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    recordings: u32,
    /// The model to ask for [default: the server's]
    #[arg(long)]
    model: Option<String>,
    /// An API key
    #[arg(long, env = "OTOLITH_KEY", hide_env_values = true)]
    key: Option<String>,
    /// How many connections the gRPC calls share
    #[arg(long, default_value_t = 8)]
    connections: usize,
    /// Flags for a server that this starts
    #[arg(last = true)]
    server_flags: Vec<String>,
}

impl Callers {
    /// On the last core alone.
    fn start_server(&self) -> Result<Server> {
        let status = std::fs::read_to_string("/proc/self/status")?;
        let cores = status.lines().find(|line| line.starts_with("Cpus_allowed_list"));
        let last = cores
            .and_then(|line| line.rsplit(|sign: char| !sign.is_ascii_digit()).next()?.parse().ok());
        let flags = ["--store", "sqlite::memory:"]
            .into_iter()
            .chain(self.server_flags.iter().map(|it| &**it));
        Server::start(&Vec::from_iter(flags), last)
    }

    async fn load(&self, url: &str, protocols: &[Protocol], faults: f64) -> Result<Arc<Load>> {
        // Each call needs a descriptor.
        let most = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE)?.1;
        _ = nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE, most, most);
        let [model, key] = [&self.model, &self.key].map(|it| it.as_deref().unwrap_or_default());
        let client = Client::new(url, model, key, self.connections)?;
        let recordings = load::learn(&client, &self.corpus, self.recordings as usize).await?;
        Ok(Arc::new(Load { client, recordings, protocols: protocols.into(), faults }))
    }
}

#[derive(clap::Args)]
pub(crate) struct Calls {
    /// A server or balancer of yours [default: start a server on one core]
    #[arg(long)]
    url: Option<String>,
    /// The calls take these in turn
    #[arg(long, value_enum, value_delimiter = ',', default_value = "grpc")]
    protocols: Vec<Protocol>,
    /// How many are open at once. Several numbers are run one after another
    #[arg(long, value_delimiter = ',', default_value = "100", value_parser = clap::value_parser!(u32).range(1..))]
    calls: Vec<u32>,
    /// Go on from the last of those to the largest load with none refused and a 99th percentile under 200 ms
    #[arg(long)]
    find: bool,
    /// How long each load lasts
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(3..))]
    seconds: u64,
    /// Draw the delays
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print a line of JSON for each load
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    callers: Callers,
}

fn holds(report: &Report) -> bool {
    report.is_sound() && report.refused == 0 && report.delay_ms[2] < LONGEST_DELAY_MS
}

/// The largest load that has held, under the smallest that has not.
fn bounds(reports: &[Report]) -> (usize, Option<usize>) {
    let failed = reports.iter().filter(|it| !holds(it)).map(|it| it.calls).min();
    let loads = reports
        .iter()
        .map(|it| it.calls)
        .filter(|&calls| failed.is_none_or(|failed| calls < failed));
    (loads.max().unwrap_or(0), failed)
}

fn draw(mut reports: Vec<Report>) -> String {
    reports.sort_by_key(|report| report.calls);
    let (most, mut labelled) = (reports.last().map_or(1, |it| it.calls) as f64, -1.0);
    let placed = || reports.iter().map(|report| (report.calls as f64 / most, report));
    let tick = |(share, report): (f64, &Report)| {
        labelled = Some(share).filter(|share| share - labelled > 0.08)?;
        Some((report.calls.to_string(), share))
    };
    let points = |kind: usize| placed().map(|(share, it)| (share, it.delay_ms[kind])).collect();
    Chart {
        axes: ["Calls at once", "Delay to the final, ms"],
        scale: (0, 50, 400),
        ticks: placed().filter_map(tick).collect(),
        series: ["median", "90th percentile", "99th percentile"]
            .into_iter()
            .zip((0..).map(points))
            .collect(),
    }
    .draw()
}

impl Calls {
    async fn measure(
        &self,
        load: &Arc<Load>,
        calls: usize,
        server: Option<(&Server, f64)>,
    ) -> Result<Report> {
        let duration = Duration::from_secs(self.seconds);
        // Every line is busy from the second second on.
        let costs = async {
            let Some((server, idle)) = server else { return anyhow::Ok(String::new()) };
            tokio::time::sleep(Duration::from_secs(2)).await;
            let (before, steady) = (server.cpu_seconds()?, duration - Duration::from_secs(2));
            tokio::time::sleep(steady).await;
            let busy = 100.0 * (server.cpu_seconds()? - before) / steady.as_secs_f64();
            Ok(format!(
                "; core {busy:.0} % busy, {:.2} MB a call",
                (server.megabytes()? - idle) / calls as f64
            ))
        };
        let (report, costs) = tokio::join!(load.play(calls, duration), costs);
        println!(
            "{}",
            if self.json { serde_json::to_string(&report)? } else { format!("{report}{}", costs?) }
        );
        Ok(report)
    }

    #[tokio::main]
    pub(crate) async fn run(self) -> Result<()> {
        let server = self.url.is_none().then(|| self.callers.start_server()).transpose()?;
        let url =
            self.url.as_ref().or(server.as_ref().map(|it| &it.url)).cloned().unwrap_or_default();
        let load = self.callers.load(&url, &self.protocols, 0.0).await?;
        let server = server.as_ref().map(|it| it.megabytes().map(|idle| (it, idle))).transpose()?;
        match server {
            Some((_, idle)) => {
                eprintln!("Playing at a server of {idle:.0} MB on one core of {}", processor())
            }
            None => eprintln!("Playing at {url}"),
        }
        let mut reports = Vec::new();
        for &calls in &self.calls {
            reports.push(self.measure(&load, calls as usize, server).await?);
        }
        while let (true, (held, failed)) = (self.find, bounds(&reports)) {
            let next = match failed {
                Some(failed) if (failed - held) as f64 <= (PRECISION * failed as f64).max(1.0) => {
                    eprintln!("The largest load that holds is {held} calls");
                    break;
                }
                Some(failed) => held.midpoint(failed),
                None => held + held.div_ceil(2),
            };
            reports.push(self.measure(&load, next, server).await?);
        }
        let is_sound = reports.iter().all(Report::is_sound);
        self.plot
            .iter()
            .zip([reports])
            .try_for_each(|(file, reports)| std::fs::write(file, draw(reports)))?;
        ensure!(is_sound, "some calls failed, or did not get the idle server's words");
        Ok(())
    }
}
