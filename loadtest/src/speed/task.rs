//! Test sets as WAV files, which every peer reads, and Kaldi's models of them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use otolith_train::{Corpus, ErrorCounts, Utterance};
use tempfile::TempDir;

use crate::bench::{Bench, Run, measure, otolith};

/// A speed counts only at a WER no more than this above the peer's.
pub(super) const WER_MARGIN: f64 = 0.3;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Task {
    An4,
    Libri,
}

impl Task {
    pub(super) fn name(self) -> &'static str {
        ["an4", "libri"][self as usize]
    }

    pub(super) fn model(self, bench: &Bench) -> PathBuf {
        bench.shared.peer_model(self.name())
    }

    pub(super) fn test_set(self, bench: &Bench) -> Result<TestSet> {
        TestSet::new(bench, &format!("{}/test", self.name()), 16_000)
    }
}

pub(super) struct TestSet {
    folder: TempDir,
    pub(super) utterances: Vec<Utterance>,
}

impl TestSet {
    pub(super) fn new(bench: &Bench, name: &str, rate: u32) -> Result<Self> {
        let (folder, source) = (tempfile::tempdir()?, bench.shared.join("corpora").join(name));
        ensure!(
            source.is_dir(),
            "{} is missing: name the shared folder with --shared",
            source.display()
        );
        measure(bench.tool("to-wav").arg(source).arg(folder.path()).arg(rate.to_string()))?;
        let utterances = Corpus::open_transcribed(&[folder.path().to_owned()])?.0.utterances;
        Ok(Self { folder, utterances })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The run has printed each id with its words.
    pub(super) fn word_error_rate(&self, run: &Run) -> Result<f64> {
        let heard: HashMap<_, _> = run.output.lines().filter_map(|it| it.split_once(' ')).collect();
        let mut total = ErrorCounts::default();
        for Utterance { id, text, .. } in &self.utterances {
            total +=
                ErrorCounts::of(text.as_deref().unwrap_or(""), heard.get(&**id).unwrap_or(&""));
        }
        total.word_error_rate().context("the corpus has no words")
    }
}

/// On one thread, unless the flags name more.
pub(super) fn transcribe(
    model: impl AsRef<Path>,
    flags: &[&str],
    corpus: &Path,
) -> Result<Command> {
    let mut command = otolith()?;
    command.args(["transcribe", "--model"]).arg(model.as_ref()).args(flags).arg(corpus);
    command.args((!flags.iter().any(|it| it.starts_with("--threads"))).then_some("--threads=1"));
    Ok(command)
}
