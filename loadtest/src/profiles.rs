//! What adaptation costs a server: a job against decoding, a profile against none, and memory with many.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use otolith_train::{Corpus, Source};
use serde_json::Value;
use sqlx::Connection;

use crate::bench::{Bench, processor};
use crate::server::Server;

#[derive(clap::Args)]
pub(crate) struct Profiles {
    /// How many copies of the profile are used in turn. Each takes its size on disk
    #[arg(long, default_value_t = 10_000)]
    speakers: u32,
    #[command(flatten)]
    bench: Bench,
}

/// The transcripts and the audio of a corpus's first speaker.
fn calls(corpus: &Path) -> Result<Vec<(String, Vec<u8>)>> {
    let (all, mut calls) =
        (Corpus::open_transcribed(&[corpus.to_owned()])?.0.utterances, Vec::new());
    for one in all.iter().filter(|one| one.speaker == all[0].speaker) {
        if let Source::File(file) = &one.source {
            calls.push((one.text.clone().unwrap_or_default(), std::fs::read(file)?));
        }
    }
    Ok(calls)
}

struct Client {
    server: Server,
    agent: ureq::Agent,
}

impl Client {
    fn dial(&self, speaker: &str, audio: &[u8]) -> Result<()> {
        self.agent
            .post(format!("{}/v1/digits?speaker={speaker}", self.server.url))
            .send(audio)?
            .body_mut()
            .read_to_vec()?;
        Ok(())
    }

    fn enrol(
        &self,
        speaker: &str,
        calls: &[(String, Vec<u8>)],
        has_transcripts: bool,
    ) -> Result<()> {
        let mut form = Vec::new();
        for (text, audio) in calls {
            for (name, content) in [
                ("audio", &audio[..]),
                ("text", if has_transcripts { text.as_bytes() } else { b"" }),
            ] {
                let head =
                    format!("--cut\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
                form.extend([head.as_bytes(), content, b"\r\n"].concat());
            }
        }
        form.extend(b"--cut--\r\n");
        let request =
            self.agent.post(format!("{}/v1/jobs/speaker?speaker={speaker}", self.server.url));
        let reply = request
            .content_type("multipart/form-data; boundary=cut")
            .send(&form)?
            .body_mut()
            .read_to_vec()?;
        let id =
            serde_json::from_slice::<Value>(&reply)?["id"].as_str().context("no id")?.to_owned();
        let job = self
            .agent
            .get(format!("{}/v1/jobs/{id}?wait=300", self.server.url))
            .call()?
            .body_mut()
            .read_to_string()?;
        ensure!(job.contains("succeeded"), "{job}");
        Ok(())
    }

    /// The seconds that pass, and the server's CPU time.
    fn time(&self, work: impl FnOnce() -> Result<()>) -> Result<[f64; 2]> {
        let (began, before) = (Instant::now(), self.server.cpu_seconds()?);
        work()?;
        Ok([began.elapsed().as_secs_f64(), self.server.cpu_seconds()? - before])
    }
}

/// So many jobs would take hours, so one profile is copied to speakers named 1, 2 and so on. Returns its size.
#[tokio::main]
async fn copy_profile(store: &str, speaker: &str, count: u32) -> Result<i64> {
    let mut store = sqlx::SqliteConnection::connect(store).await?;
    let copy = "INSERT INTO profiles SELECT CAST($2 AS TEXT), model, fingerprint, -$2, updated, recordings, milliseconds, content, owner \
        FROM profiles WHERE speaker = $1";
    sqlx::query("PRAGMA synchronous = OFF").execute(&mut store).await?;
    for number in 1..=count {
        sqlx::query(copy).bind(speaker).bind(number).execute(&mut store).await?;
    }
    Ok(sqlx::query_scalar("SELECT LENGTH(content) FROM profiles WHERE speaker = $1")
        .bind(speaker)
        .fetch_one(&mut store)
        .await?)
}

impl Profiles {
    pub(crate) fn run(self) -> Result<()> {
        let (folder, corpus) = (tempfile::tempdir()?, self.bench.shared.join("corpora/fsdd"));
        let (lessons, tests) = (calls(&corpus.join("adapt"))?, calls(&corpus.join("test"))?);
        let store = format!("sqlite://{}", folder.path().join("store").display());
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let client = Client { server: Server::start(&["--store", &store], None)?, agent };
        let server = &client.server;
        let dial = |speaker, calls: &[(String, Vec<u8>)]| {
            calls.iter().try_for_each(|(_, audio)| client.dial(speaker, audio))
        };
        let mut best = [[f64::MAX; 2]; 5];
        for run in 0..self.bench.runs {
            let times = [
                client.time(|| dial("", &lessons))?,
                client.time(|| client.enrol(&format!("with{run}"), &lessons, true))?,
                client.time(|| client.enrol(&format!("without{run}"), &lessons, false))?,
                client.time(|| dial("", &tests))?,
                client.time(|| dial("with0", &tests))?,
            ];
            best.as_flattened_mut()
                .iter_mut()
                .zip(times.as_flattened())
                .for_each(|(best, time)| *best = best.min(*time));
        }
        let [[decoding, _], [with, _], [without, _], [_, plain], [_, adapted]] = best;
        println!("On {}, decoding {} strings takes {decoding:.2} s", processor(), lessons.len());
        println!(
            "Their job takes {:.1} times that, and {:.1} without transcripts",
            with / decoding,
            without / decoding
        );
        println!("With the profile, decoding takes {:.2} times the CPU time", adapted / plain);
        println!("The profile has {} bytes", copy_profile(&store, "with0", self.speakers)?);

        let short = &tests.iter().min_by_key(|(_, audio)| audio.len()).context("no calls")?.1;
        let began = server.cpu_seconds()?;
        for number in 1..=self.speakers {
            client.dial(&number.to_string(), short)?;
            if number % self.speakers.div_ceil(5) == 0 {
                println!("After {number} speakers the server holds {:.0} MB", server.megabytes()?);
            }
        }
        let each = 1000.0 * (server.cpu_seconds()? - began) / f64::from(self.speakers);
        let usual =
            client.time(|| (0..100).try_for_each(|_| client.dial("with0", short)))?[1] * 10.0;
        println!("A profile that is not in the cache adds {:.0} ms of CPU time", each - usual);
        Ok(())
    }
}
