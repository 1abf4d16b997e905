//! What all benchmarks share: where things are, and the cost of running a program.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

#[derive(clap::Args)]
pub(crate) struct Shared {
    /// The folder that holds corpora/, kaldi/ and tools/
    #[arg(long = "shared", env = "OTOLITH_SHARED", default_value = "../shared")]
    pub(crate) folder: PathBuf,
}

impl Shared {
    pub(crate) fn join(&self, inner: impl AsRef<Path>) -> PathBuf {
        self.folder.join(inner)
    }

    /// Kaldi's `tri2` of this corpus.
    pub(crate) fn peer_model(&self, corpus: &str) -> PathBuf {
        self.join(format!("kaldi/{corpus}/exp/tri2"))
    }
}

#[derive(clap::Args)]
pub(crate) struct Bench {
    #[command(flatten)]
    pub(crate) shared: Shared,
    /// How often each side runs, in turn. Its quickest run counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) runs: u32,
}

#[derive(Default)]
pub(crate) struct Run {
    /// User and system time, of the program and all that it started.
    pub(crate) cpu_seconds: f64,
    pub(crate) wall_seconds: f64,
    /// The peak of the largest of those.
    pub(crate) megabytes: f64,
    pub(crate) output: String,
}

impl Bench {
    pub(crate) fn tool(&self, name: &str) -> Command {
        Command::new(self.shared.join("tools").join(name))
    }

    /// Runs the commands in turn, and keeps the least times of each.
    pub(crate) fn race<const N: usize>(&self, mut commands: [Command; N]) -> Result<[Run; N]> {
        let [cpu_seconds, wall_seconds] = [f64::INFINITY; 2];
        let mut best = [(); N].map(|()| Run { cpu_seconds, wall_seconds, ..Run::default() });
        for _ in 0..self.runs {
            for (command, best) in commands.iter_mut().zip(&mut best) {
                let run = measure(command)?;
                *best = Run {
                    cpu_seconds: run.cpu_seconds.min(best.cpu_seconds),
                    wall_seconds: run.wall_seconds.min(best.wall_seconds),
                    ..run
                };
            }
        }
        Ok(best)
    }
}

/// The `otolith` that was built beside this program.
pub(crate) fn otolith() -> Result<Command> {
    let binary = std::env::current_exe()?.with_file_name("otolith");
    ensure!(binary.exists(), "run `cargo build --release --workspace` first");
    Ok(Command::new(binary))
}

pub(crate) fn measure(command: &mut Command) -> Result<Run> {
    let (began, mut output) = (Instant::now(), String::new());
    let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut child = child.with_context(|| format!("cannot run {command:?}"))?;
    child.stdout.take().context("no output")?.read_to_string(&mut output)?;
    let wait4::ResUse { status, rusage } = child.wait4()?;
    ensure!(status.success(), "{command:?} failed");
    Ok(Run {
        cpu_seconds: (rusage.utime + rusage.stime).as_secs_f64(),
        wall_seconds: began.elapsed().as_secs_f64(),
        megabytes: rusage.maxrss as f64 / 1e6,
        output,
    })
}

pub(crate) fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let line = info.lines().find(|line| line.starts_with(name));
        line.and_then(|line| line.split_once(':')).map_or("unknown", |(_, value)| value.trim())
    };
    format!("{} (family {})", field("model name"), field("cpu family"))
}
