//! How decoding scales with threads and with audio.

use anyhow::{Result, ensure};
use otolith_train::{Source, Utterance};

use super::task::{Task, TestSet, transcribe};
use crate::bench::{Bench, processor};

const TIMES: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Scaling {
    #[command(flatten)]
    bench: Bench,
}

/// A corpus with so many times the speakers.
fn repeated(set: &TestSet) -> Result<tempfile::TempDir> {
    let (folder, mut files, mut speakers) = (tempfile::tempdir()?, String::new(), String::new());
    for copy in 0..TIMES {
        for Utterance { id, speaker, source, .. } in &set.utterances {
            let Source::File(file) = source else { continue };
            files += &format!("{copy}-{id} {}\n", file.display());
            speakers += &format!("{copy}-{id} {copy}-{speaker}\n");
        }
    }
    std::fs::write(folder.path().join("wav.scp"), files)?;
    std::fs::write(folder.path().join("utt2spk"), speakers)?;
    Ok(folder)
}

impl Scaling {
    pub(crate) fn run(self) -> Result<()> {
        println!("{}\n", processor());
        let (model, set) = (Task::Libri.model(&self.bench), Task::Libri.test_set(&self.bench)?);
        let on = |threads| transcribe(&model, &[threads], set.path());
        let [one, two] = self.bench.race([on("--threads=1")?, on("--threads=2")?])?;
        ensure!(one.output == two.output, "the threads changed the words");
        let (one, two) = (one.wall_seconds, two.wall_seconds);
        println!(
            "libri takes {one:.1} s on one thread and {two:.1} s on two: {:.2} times as quick",
            one / two
        );

        let (model, set) = (Task::An4.model(&self.bench), Task::An4.test_set(&self.bench)?);
        let (larger, of) = (repeated(&set)?, |corpus| transcribe(&model, &[], corpus));
        let [once, often] = self.bench.race([of(set.path())?, of(larger.path())?])?;
        println!(
            "{TIMES} times an4 takes {:.1} times the CPU time, and {:.1} MB against {:.1}",
            often.cpu_seconds / once.cpu_seconds,
            often.megabytes,
            once.megabytes
        );
        Ok(())
    }
}
