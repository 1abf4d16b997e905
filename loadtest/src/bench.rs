//! What all benchmarks share: where things are, and the cost of running a program.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

#[derive(clap::Args)]
pub(crate) struct Bench {
    /// The folder that holds corpora/, kaldi/ and tools/
    #[arg(long, env = "OTOLITH_SHARED", default_value = "../shared")]
    pub(crate) shared: PathBuf,
    /// How often each side runs, in turn. Its quickest run counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) runs: u32,
}

pub(crate) struct Run {
    /// User and system time, of the program and all that it started.
    pub(crate) cpu_seconds: f64,
    pub(crate) output: String,
}

impl Bench {
    pub(crate) fn tool(&self, name: &str) -> Command {
        Command::new(self.shared.join("tools").join(name))
    }

    /// Runs the commands in turn, and keeps the quickest run of each.
    pub(crate) fn race<const N: usize>(&self, mut commands: [Command; N]) -> Result<[Run; N]> {
        let mut best = [(); N].map(|()| Run { cpu_seconds: f64::INFINITY, output: String::new() });
        for _ in 0..self.runs {
            for (command, best) in commands.iter_mut().zip(&mut best) {
                let run = measure(command)?;
                if run.cpu_seconds < best.cpu_seconds {
                    *best = run;
                }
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
    let children_seconds = || {
        let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
        anyhow::Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
    };
    let before = children_seconds()?;
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed");
    Ok(Run { cpu_seconds: children_seconds()? - before, output: String::from_utf8(output.stdout)? })
}

pub(crate) fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let line = info.lines().find(|line| line.starts_with(name));
        line.and_then(|line| line.split_once(':')).map_or("unknown", |(_, value)| value.trim())
    };
    format!("{} (family {})", field("model name"), field("cpu family"))
}
