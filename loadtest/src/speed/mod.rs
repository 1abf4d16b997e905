//! How quick decoding is, beside peers and beside the processor's limit.

mod curve;
mod decode;
mod digits;
mod instructions;
mod scaling;
mod scoring;
mod task;

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

pub(crate) use decode::Decode;
pub(crate) use digits::Digits;
pub(crate) use instructions::Instructions;
pub(crate) use scaling::Scaling;
pub(crate) use scoring::Scoring;

use crate::bench::Bench;
use task::Task;

#[derive(clap::Args)]
pub(crate) struct Speed {
    /// Draw errors against time in this folder
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
    #[command(flatten)]
    bench: Bench,
}

impl Speed {
    /// A part that fails does not stop the others.
    pub(crate) fn run(self) -> Result<()> {
        let Bench { shared, runs } = &self.bench;
        let corpora = shared.join("corpora");
        ensure!(corpora.is_dir(), "{} is missing: check --shared", corpora.display());
        let text = |path: &PathBuf| path.display().to_string();
        let (runs, folder, calls) =
            (runs.to_string(), text(&shared.folder), text(&shared.join("corpora/fsdd/adapt")));
        let [an4, libri] = [Task::An4, Task::Libri].map(|task| text(&task.model(&self.bench)));
        let (bench, plots) =
            (["--shared", &folder, "--runs", &runs], self.plots.as_ref().map(text));
        let plots = Vec::from_iter(plots.iter().flat_map(|it| ["--plots", it]));
        let parts = [
            vec!["scoring", &an4, &libri],
            [&["digits"], &bench[..]].concat(),
            vec![
                "calls",
                "--model=en-gmm",
                "--calls=300,500",
                "--seconds=15",
                "--find",
                "--corpus",
                &calls,
            ],
            [&["scaling"], &bench[..]].concat(),
            [&["decode", "--sweep"], &bench[..], &plots].concat(),
        ];
        let mut failures = Vec::new();
        for part in parts {
            println!("\n## {}\n", part[0]);
            // Linux counts the peak memory of a parent in its children's, so no part may follow another in one process.
            if !Command::new(std::env::current_exe()?).args(&part).status()?.success() {
                failures.push(part[0]);
            }
        }
        ensure!(failures.is_empty(), "these parts failed: {}", failures.join(", "));
        Ok(())
    }
}
