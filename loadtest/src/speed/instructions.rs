//! Counts instructions with Valgrind's Cachegrind. It has no AVX-512, so x86 machines all run the AVX2 kernel.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::task::{Task, TestSet, transcribe};
use crate::bench::{Bench, Shared, measure};

/// The share by which a count may rise. Two runs of one program differ by far less.
const TOLERANCE: f64 = 0.02;

#[derive(clap::Args)]
pub(crate) struct Instructions {
    /// Another build of otolith. This fails if any count is 2 % over that one's
    #[arg(long, value_name = "BINARY")]
    against: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

fn millions(binary: &Path, decoding: &Command) -> Result<f64> {
    let (counts, mut command) = (tempfile::NamedTempFile::new()?, Command::new("valgrind"));
    command
        .args(["--tool=cachegrind", "--cache-sim=no"])
        .env("OTOLITH_KERNEL", "")
        .stderr(Stdio::null());
    command.arg(format!("--cachegrind-out-file={}", counts.path().display()));
    measure(command.arg(binary).args(decoding.get_args()))?;
    let text = std::fs::read_to_string(counts.path())?;
    let total = text.lines().find_map(|line| line.strip_prefix("summary: "));
    Ok(total.context("Cachegrind gave no total")?.trim().parse::<f64>()? / 1e6)
}

/// Leaves only the set's first utterances.
fn shortened(set: TestSet, count: usize) -> Result<TestSet> {
    for table in ["wav.scp", "text", "utt2spk"].map(|it| set.path().join(it)) {
        let text = std::fs::read_to_string(&table)?;
        std::fs::write(table, String::from_iter(text.split_inclusive('\n').take(count)))?;
    }
    Ok(set)
}

impl Instructions {
    pub(crate) fn run(self) -> Result<()> {
        if let Some(other) = &self.against {
            measure(Command::new(other).arg("--version"))?;
        }
        let bench = &Bench { shared: self.shared, runs: 1 };
        let (an4, libri) =
            (Task::An4.test_set(bench)?, shortened(Task::Libri.test_set(bench)?, 3)?);
        let digits = TestSet::new(bench, "fsdd/adapt", 8000)?;
        let dial = |model, by| transcribe(model, &["--digits", by], digits.path());
        let works = [
            ("an4", transcribe(Task::An4.model(bench), &["--nbest=5"], an4.path())?),
            (
                "libri, three utterances",
                transcribe(Task::Libri.model(bench), &["--nbest=5"], libri.path())?,
            ),
            ("en-gmm, digit files", dial("en-gmm", "--normalize=file")?),
            ("en-gmm, digit streams", dial("en-gmm", "--normalize=live")?),
            ("en-neural, digit streams", dial("en-neural", "--normalize=live")?),
        ];
        println!("| Work, loading included | Instructions, millions |\n|---|---|");
        let mut risen = Vec::new();
        for (name, decoding) in &works {
            let own = millions(decoding.get_program().as_ref(), decoding)?;
            let other = self.against.as_ref().map(|it| millions(it, decoding)).transpose()?;
            let change = other.map(|other| own / other - 1.0);
            println!(
                "| {name} | {own:.0}{} |",
                change.map_or(String::new(), |it| format!(", {:+.1} %", 100.0 * it))
            );
            risen.extend(change.filter(|&it| it > TOLERANCE).map(|_| *name));
        }
        ensure!(risen.is_empty(), "more instructions than the other build: {}", risen.join("; "));
        Ok(())
    }
}
