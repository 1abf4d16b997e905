//! Digit strings, decoded by PocketSphinx and by Otolith, each with its own English model.

use std::process::Command;

use anyhow::{Result, ensure};

use super::task::{TestSet, WER_MARGIN, transcribe};
use crate::bench::{Bench, Run, processor};

const SETS: [&str; 2] = ["fsdd/test", "commands/test-digits"];

#[derive(clap::Args)]
pub(crate) struct Digits {
    #[command(flatten)]
    bench: Bench,
}

impl Digits {
    pub(crate) fn run(self) -> Result<()> {
        println!("{}", processor());
        SETS.into_iter().try_for_each(|set| self.on(set))
    }

    /// Each side gets files at its model's own rate.
    fn on(&self, set: &str) -> Result<()> {
        let (wide, narrow) =
            (TestSet::new(&self.bench, set, 16_000)?, TestSet::new(&self.bench, set, 8000)?);
        let mut peer = Command::new("python3");
        peer.args(["-c", include_str!("../../pocketsphinx_digits.py")])
            .arg(wide.path().join("wav.scp"));
        let ours = |model| transcribe(model, &["--grammar=digits", "--threshold=0"], narrow.path());
        let runs = self.bench.race([peer, ours("en-gmm")?, ours("en-neural")?])?;
        println!("\n| {set} | CPU time, s | Ratio | WER |\n|---|---|---|---|");
        // A digit counts whichever word stands for it.
        let wer = |run: &Run| {
            wide.word_error_rate(&Run { output: run.output.replace(" oh", " zero"), ..*run })
        };
        let most = wer(&runs[0])? + WER_MARGIN;
        for (name, run) in ["PocketSphinx", "en-gmm", "en-neural"].into_iter().zip(&runs) {
            let (seconds, own) = (run.cpu_seconds, wer(run)?);
            println!("| {name} | {seconds:.2} | {:.1} | {own:.1} |", runs[0].cpu_seconds / seconds);
            ensure!(own <= most, "the WER is too high for the ratio to count");
        }
        Ok(())
    }
}
