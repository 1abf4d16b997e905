use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::bench::{Bench, measure, otolith, processor};

#[derive(clap::Args)]
pub(crate) struct Train {
    #[arg(value_parser = ["an4", "libri"])]
    name: String,
    /// A copy of Kaldi's source, for its scripts
    kaldi_source: PathBuf,
    /// Kaldi trains here. Its times are kept, so a second run in the same folder times only Otolith
    work: PathBuf,
    #[command(flatten)]
    bench: Bench,
}

/// The user and system seconds of the stages up to the first graph, from lines like `mono: 86 s user, 8 s system`.
fn seconds_to_first_graph(times: &str) -> Option<f64> {
    let stages = times.lines().position(|line| line.starts_with("graph:"))? + 1;
    Some(
        times
            .lines()
            .take(stages)
            .flat_map(str::split_whitespace)
            .filter_map(|field| field.parse::<f64>().ok())
            .sum(),
    )
}

impl Train {
    pub(crate) fn run(self) -> Result<()> {
        let (Self { name, work, bench, .. }, times) = (&self, self.work.join("times"));
        if !times.exists() {
            let output =
                bench.tool("kaldi-train").arg(name).args([&self.kaldi_source, work]).output()?;
            ensure!(
                output.status.success(),
                "kaldi-train failed: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            std::fs::write(&times, output.stderr)?;
        }
        let theirs = seconds_to_first_graph(&std::fs::read_to_string(&times)?)
            .context("Kaldi's times are cut off")?;

        let (local, model) =
            (bench.shared.join(format!("kaldi/{name}/data/local")), work.join("otolith"));
        let mut train = otolith()?;
        train
            .args(["train", "--force", "--threads=1", "--recipe"])
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("recipes/{name}.toml")));
        train
            .arg("--lexicon")
            .arg(local.join("dict/lexicon.txt"))
            .arg("--lm")
            .arg(local.join("lm.arpa"));
        train.arg("--out").arg(&model).arg(work.join("data/train"));
        let [ours] = bench.race([train])?.map(|run| run.cpu_seconds);
        let report = measure(
            otolith()?
                .args(["eval", "--model"])
                .arg(model)
                .arg(bench.shared.join(format!("corpora/{name}/test"))),
        )?;
        println!(
            "{}\nKaldi {theirs:.0} s, Otolith {ours:.0} s: {:.1} times",
            processor(),
            theirs / ours
        );
        println!("{}", report.output.lines().next().unwrap_or_default());
        Ok(())
    }
}
