//! Whether anything grows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use futures_util::{StreamExt, stream};

use super::Callers;
use super::client::Protocol;
use super::load::{Load, length};
use crate::server::Server;

const SAMPLES: u32 = 10;
/// The last third of a run may pass the middle third by this much, in megabytes.
const SLACK: f64 = 3.0;

#[derive(clap::Args)]
pub(crate) struct Soak {
    /// How long calls are played over all protocols, a fifth of which stall, trickle or vanish. 0 for none
    #[arg(long, default_value_t = 30.0)]
    minutes: f64,
    /// How many at once
    #[arg(long, default_value_t = 12)]
    calls: usize,
    /// The audio of the one long stream, which is sent as fast as it is taken. 0 for none
    #[arg(long, default_value_t = 10.0)]
    hours: f64,
    #[command(flatten)]
    callers: Callers,
}

/// Looks at the server each time that `wait` returns, which is given the share of the run to wait for.
async fn watch(server: &Server, wait: impl AsyncFn(f64)) -> Result<()> {
    let mut sizes = Vec::new();
    for sample in 1..SAMPLES {
        wait(f64::from(sample) / f64::from(SAMPLES)).await;
        sizes.push(server.megabytes()?);
        println!(
            "  {:3} %: {:.1} MB, {} descriptors",
            100 * sample / SAMPLES,
            sizes[sizes.len() - 1],
            server.descriptors()?
        );
    }
    let [middle, last] =
        [&sizes[3..6], &sizes[6..]].map(|part| part.iter().copied().fold(0.0, f64::max));
    ensure!(last <= middle + SLACK, "memory grew from {middle:.1} to {last:.1} MB");
    Ok(())
}

impl Soak {
    async fn misbehave(&self, server: &Server, load: &Arc<Load>) -> Result<()> {
        let (duration, began) =
            (Duration::try_from_secs_f64(60.0 * self.minutes)?, tokio::time::Instant::now());
        let before = server.descriptors()?;
        println!(
            "{} calls at once for {} minutes, from {before} descriptors",
            self.calls, self.minutes
        );
        let wait = async |share| tokio::time::sleep_until(began + duration.mul_f64(share)).await;
        let (report, flat) = tokio::join!(load.play(self.calls, duration), watch(server, wait));
        tokio::time::sleep(Duration::from_secs(3)).await;
        let after = server.descriptors()?;
        println!(
            "{report}\n{} more misbehaved and were ended; {after} descriptors are left",
            report.misbehaved
        );
        ensure!(report.is_sound() && report.refused == 0, "some calls failed");
        ensure!(after <= before + self.callers.connections, "descriptors were left open");
        flat
    }

    async fn go_on_and_on(&self, server: &Server, load: &Load) -> Result<()> {
        let (sent, seconds) = (Arc::new(AtomicUsize::new(0)), 3600.0 * self.hours);
        let played = |sent: &AtomicUsize| length(sent.load(Ordering::Relaxed)).as_secs_f64();
        // Numbers with quiet between them, now short and now long, so that every kind of ending comes.
        let quiet = |seconds: usize| {
            (0..16_000 * seconds)
                .map(|at| if at % 2 == 0 { (at * at % 23) as u8 } else { 0 })
                .collect()
        };
        let calls = load
            .recordings
            .iter()
            .zip(0..)
            .flat_map(|(it, place)| [it.samples.clone(), quiet(place % 4)]);
        let counter = sent.clone();
        let audio =
            Vec::from_iter(calls).into_iter().cycle().take_while(move |chunk: &bytes::Bytes| {
                counter.fetch_add(chunk.len(), Ordering::Relaxed);
                played(&counter) < seconds
            });
        println!("One stream of {} hours", self.hours);
        let wait = async |share| {
            while played(&sent) < share * seconds {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        let call = async {
            let Ok((finals, _)) =
                load.client.call(Protocol::Grpc, stream::iter(audio).boxed()).await
            else {
                bail!("the stream failed");
            };
            println!("It gave {} finals", finals.len());
            Ok(())
        };
        tokio::try_join!(call, watch(server, wait)).map(drop)
    }

    #[tokio::main]
    pub(crate) async fn run(self) -> Result<()> {
        let server = self.callers.start_server()?;
        let load = self
            .callers
            .load(&server.url, &[Protocol::Grpc, Protocol::Rest, Protocol::Websocket], 0.2)
            .await?;
        if self.hours > 0.0 {
            self.go_on_and_on(&server, &load).await?;
        }
        if self.minutes > 0.0 {
            self.misbehave(&server, &load).await?;
        }
        Ok(())
    }
}
