use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use otolith_recognizer::Recognition;
use otolith_recognizer::authoring::{srt, vtt};
use otolith_train::Corpus;

use crate::batch::Batch;
use crate::streams::say;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// The id, then the best words. For a number, the digits, and the reason if it is refused
    Text,
    /// One REST reply a line, with its id
    Json,
    /// One word a line: id, channel, start, duration, word, confidence
    Ctm,
    /// SubRip subtitles, of one recording
    Srt,
    /// WebVTT subtitles, of one recording
    Vtt,
}

#[derive(clap::Args)]
pub(crate) struct Transcribe {
    /// Audio files, folders of them, Kaldi data folders, or - for standard input
    #[arg(value_name = "FILE_OR_CORPUS", default_value = "-")]
    inputs: Vec<PathBuf>,
    /// How to print each result
    #[arg(long, value_enum, default_value = "text", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    batch: Batch,
}

#[derive(serde::Serialize)]
struct Reply<'a> {
    id: &'a str,
    #[serde(flatten)]
    recognition: &'a Recognition,
}

impl Transcribe {
    pub(crate) fn run(self) -> Result<()> {
        let reads_stdin = self.inputs.iter().any(|path| path.as_os_str() == "-");
        ensure!(
            !(reads_stdin && std::io::stdin().is_terminal()),
            "name the audio to transcribe, or pipe it in"
        );
        let corpus = Corpus::open(&self.inputs)?;
        ensure!(
            corpus.utterances.len() <= 1 || !matches!(self.format, Format::Srt | Format::Vtt),
            "subtitles are of one recording, and there are {}: run it for each, and redirect its output to a file",
            corpus.utterances.len()
        );
        let (options, model) =
            (self.batch.options()?, self.batch.model(self.batch.digits()?.as_ref())?);
        let mut unmarked = 0;
        let failures = self.batch.run(&model, &options, &corpus, |index, outcome| {
            let Ok(recognition) = outcome.result else { return Ok(()) };
            unmarked += usize::from(self.hides_refusal(&recognition));
            self.print(&corpus.utterances[index].id, &recognition)
        });
        if unmarked > 0 {
            let of = corpus.utterances.len();
            say(
                "warning",
                format!(
                    "{unmarked} of {of} results are refused, and printed all the same: --format json says why"
                ),
            );
        }
        failures?.into_result()
    }

    /// Without a grammar, few long results are wholly right, so a refusal is no news.
    fn hides_refusal(&self, recognition: &Recognition) -> bool {
        let is_number = recognition.digits.is_some();
        let shows = matches!((self.format, is_number), (Format::Json, _) | (Format::Text, true));
        let is_printed = !recognition.accepted && !recognition.words.is_empty();
        is_printed && !shows && (is_number || self.batch.has_grammar())
    }

    fn print(&self, id: &str, recognition: &Recognition) -> Result<()> {
        let mut out = std::io::stdout().lock();
        match self.format {
            Format::Text if recognition.digits.is_some() => {
                let reason = serde_json::to_value(recognition.reason)?;
                let refusal = reason.as_str().map(|reason| format!("(refused: {reason})"));
                let digits = recognition.digits.clone().filter(|digits| !digits.is_empty());
                writeln!(
                    out,
                    "{id} {}",
                    Vec::from_iter(digits.into_iter().chain(refusal)).join(" ")
                )?
            }
            Format::Text if recognition.text.is_empty() => writeln!(out, "{id}")?,
            Format::Text => writeln!(out, "{id} {}", recognition.text)?,
            Format::Json => {
                writeln!(out, "{}", serde_json::to_string(&Reply { id, recognition })?)?
            }
            Format::Srt => write!(out, "{}", srt(&recognition.words))?,
            Format::Vtt => write!(out, "{}", vtt(&recognition.words))?,
            Format::Ctm => {
                for word in &recognition.words {
                    writeln!(
                        out,
                        "{id} 1 {:.2} {:.2} {} {:.3}",
                        word.start,
                        word.end - word.start,
                        word.word,
                        word.confidence
                    )?;
                }
            }
        }
        Ok(())
    }
}
