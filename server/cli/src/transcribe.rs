use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use otolith_recognizer::authoring::{srt, vtt};
use otolith_recognizer::{RawFormat, Recognition};
use otolith_train::{Corpus, Source, Utterance, probe_channels};

use crate::batch::Batch;
use crate::flags::CorpusFlags;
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
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    batch: Batch,
}

#[derive(serde::Serialize)]
struct Reply<'a, T> {
    id: &'a str,
    #[serde(flatten)]
    content: T,
}

#[derive(serde::Serialize)]
struct EachChannel {
    channels: Vec<Recognition>,
}

/// Puts one utterance for each channel in the place of each that names none. Standard input is copied to `spool`, since
/// it must be read once for each.
fn split_channels(corpus: &mut Corpus, raw: Option<RawFormat>, spool: &Path) -> Result<()> {
    for mut utterance in std::mem::take(&mut corpus.utterances) {
        if utterance.source == Source::StandardInput {
            std::io::copy(&mut std::io::stdin().lock(), &mut std::fs::File::create(spool)?)?;
            utterance.source = Source::File(spool.to_owned());
        }
        // A file that cannot be read is reported when its turn comes.
        let all = || 1..=probe_channels(&utterance.source, raw).unwrap_or(1) as u32;
        for channel in utterance.channel.map_or_else(all, |own| own..=own) {
            let mut part = utterance.clone();
            (part.speaker, part.channel) = (format!("{}-{channel}", part.speaker), Some(channel));
            corpus.utterances.push(part);
        }
    }
    Ok(())
}

impl Transcribe {
    pub(crate) fn run(self) -> Result<()> {
        let reads_stdin = self.inputs.iter().any(|path| path.as_os_str() == "-");
        ensure!(
            !(reads_stdin && std::io::stdin().is_terminal()),
            "name the audio to transcribe, or pipe it in"
        );
        let mut corpus =
            Corpus::open(&self.inputs)?.with_options(&self.corpus_flags.common_options())?;
        let is_each = self.corpus_flags.wants_each_channel();
        let spool = is_each.then(tempfile::NamedTempFile::new).transpose()?;
        if let Some(spool) = &spool {
            split_channels(&mut corpus, self.batch.options()?.raw_format, spool.path())?;
        }
        ensure!(
            corpus.utterances.len() <= 1 || !matches!(self.format, Format::Srt | Format::Vtt),
            "subtitles are of one recording, and there are {}: run it for each{}, and redirect its output to a file",
            corpus.utterances.len(),
            if is_each { " with --channel N" } else { "" }
        );
        let (options, model) =
            (self.batch.options()?, self.batch.model(self.batch.digits()?.as_ref())?);
        let (mut unmarked, mut channels) = (0, Vec::new());
        let failures = self.batch.run(&model, &options, &corpus, |index, outcome| {
            let Utterance { id, channel, .. } = &corpus.utterances[index];
            match outcome.result {
                Ok(mut recognition) if is_each && matches!(self.format, Format::Json) => {
                    recognition.channel = *channel;
                    channels.push(recognition);
                }
                Ok(recognition) => {
                    unmarked += usize::from(self.hides_refusal(&recognition));
                    self.print(id, channel.unwrap_or(1), &recognition)?;
                }
                Err(_) => {}
            }
            if !channels.is_empty()
                && corpus.utterances.get(index + 1).is_none_or(|next| next.id != *id)
            {
                let content = EachChannel { channels: std::mem::take(&mut channels) };
                writeln!(std::io::stdout(), "{}", serde_json::to_string(&Reply { id, content })?)?;
            }
            Ok(())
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

    fn print(&self, id: &str, channel: u32, recognition: &Recognition) -> Result<()> {
        let is_numbered =
            self.corpus_flags.wants_each_channel() && matches!(self.format, Format::Text);
        let id = &if is_numbered { format!("{id}-{channel}") } else { id.to_owned() };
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
                writeln!(out, "{}", serde_json::to_string(&Reply { id, content: recognition })?)?
            }
            Format::Srt => write!(out, "{}", srt(&recognition.words))?,
            Format::Vtt => write!(out, "{}", vtt(&recognition.words))?,
            Format::Ctm => {
                for word in &recognition.words {
                    writeln!(
                        out,
                        "{id} {channel} {:.2} {:.2} {} {:.3}",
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
