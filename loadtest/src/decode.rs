use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use otolith_train::{Corpus, ErrorCounts, Utterance};

use crate::bench::{Bench, measure, otolith, processor};

/// A speed counts only at a WER no more than this above the peer's.
const WER_MARGIN: f64 = 0.3;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Task {
    An4,
    Libri,
}

#[derive(clap::Args)]
pub(crate) struct Decode {
    /// The recipes whose tri2 model and test set to use
    #[arg(value_enum, default_values = ["an4", "libri"])]
    tasks: Vec<Task>,
    #[command(flatten)]
    bench: Bench,
}

fn word_error_rate(folder: &Path, output: &str) -> Result<f64> {
    let heard: HashMap<&str, &str> = output.lines().filter_map(|it| it.split_once(' ')).collect();
    let mut total = ErrorCounts::default();
    for Utterance { id, text, .. } in Corpus::open_transcribed(&[folder.to_owned()])?.0.utterances {
        total += ErrorCounts::of(&text.unwrap_or_default(), heard.get(id.as_str()).unwrap_or(&""));
    }
    total.word_error_rate().context("the corpus has no words")
}

impl Decode {
    pub(crate) fn run(self) -> Result<()> {
        println!("{}\n", processor());
        println!("| Model | Kaldi, s | Otolith, s | Ratio | Kaldi's WER | Otolith's WER |");
        println!("|---|---|---|---|---|---|");
        self.tasks.iter().try_for_each(|&task| self.compare(task))
    }

    fn compare(&self, task: Task) -> Result<()> {
        let (name, beam) = match task {
            Task::An4 => ("an4", "--beam=16"),
            Task::Libri => ("libri", "--beam=13"),
        };
        let (shared, wavs) = (&self.bench.shared, tempfile::tempdir()?);
        let (model, corpus) = (shared.join(format!("kaldi/{name}/exp/tri2")), wavs.path());
        measure(
            self.bench.tool("to-wav").arg(shared.join(format!("corpora/{name}/test"))).arg(corpus),
        )?;

        let (mut kaldi, mut ours) = (self.bench.tool("kaldi-decode"), otolith()?);
        kaldi.arg(&model).arg(corpus).arg(beam);
        ours.args(["transcribe", "--threads=1", "--nbest=5", beam, "--model"])
            .arg(&model)
            .arg(corpus);
        let [kaldi, ours] = self.bench.race([kaldi, ours])?;
        let (their_wer, our_wer) =
            (word_error_rate(corpus, &kaldi.output)?, word_error_rate(corpus, &ours.output)?);
        let (theirs, ours) = (kaldi.cpu_seconds, ours.cpu_seconds);
        println!(
            "| {name} | {theirs:.2} | {ours:.2} | {:.1} | {their_wer:.2} | {our_wer:.2} |",
            theirs / ours
        );
        ensure!(our_wer <= their_wer + WER_MARGIN, "the WER is too high for the ratio to count");
        Ok(())
    }
}
