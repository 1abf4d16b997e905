mod plot;
mod refusals;
mod tables;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use otolith_recognizer::authoring::numerals;
use otolith_train::{Corpus, ErrorCounts, Verdict};
use serde::Serialize;

use crate::batch::Batch;
use crate::streams::{self, warn_of};
use refusals::Refusals;
use tables::Tables;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A table by speaker, then the totals
    Text,
    /// One object
    Json,
}

#[derive(clap::Args)]
pub(crate) struct Eval {
    /// A Kaldi data folder, a manifest, or a folder of audio with a .txt beside each file
    corpus: PathBuf,
    /// How to print the report
    #[arg(long, value_enum, default_value = "text", ignore_case = true)]
    format: Format,
    /// Also print five tables on digit strings: durations, errors, four best, and rejection. Implies --digits
    #[arg(long, conflicts_with_all = ["grammar", "length", "pattern", "luhn"])]
    tables: bool,
    /// Draw the error trade-off and the calibration curve
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    batch: Batch,
}

#[derive(Serialize)]
struct Row {
    wer: Option<f64>,
    #[serde(flatten)]
    counts: ErrorCounts,
}

impl From<ErrorCounts> for Row {
    fn from(counts: ErrorCounts) -> Self {
        Self { wer: counts.word_error_rate(), counts }
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    total: Row,
    /// Utterances whose audio could not be read. Their words count as deletions.
    unreadable: usize,
    audio_seconds: f64,
    /// The time spent by all threads together, over the length of the audio.
    real_time_factor: f64,
    refusals: Refusals,
    #[serde(skip_serializing_if = "Option::is_none")]
    tables: Option<Tables>,
    speakers: BTreeMap<&'a str, Row>,
}

impl Eval {
    pub(crate) fn run(self) -> Result<()> {
        let (corpus, leftovers) = Corpus::open_transcribed(std::slice::from_ref(&self.corpus))?;
        warn_of(&leftovers);
        let (mut total, mut speakers) =
            (ErrorCounts::default(), BTreeMap::<&str, ErrorCounts>::new());
        let (mut audio_seconds, mut work) = (0.0, Duration::ZERO);
        let digits = self.batch.digits()?.or(self.tables.then(Default::default));
        let (options, model) = (self.batch.options()?, self.batch.model(digits.as_ref())?);
        let (numerals, mut verdicts, mut is_calibrated) =
            (digits.map(|_| numerals(&model)), Vec::new(), false);
        let failures = self.batch.run(&model, &options, &corpus, |index, outcome| {
            let (recognition, utterance) =
                (outcome.result.unwrap_or_default(), &corpus.utterances[index]);
            let verdict = Verdict::of(
                utterance.text.as_deref().unwrap_or_default(),
                &recognition,
                numerals.as_ref(),
            );
            // Where a number is asked for, other speech counts only as something to refuse.
            if verdict.is_answerable || numerals.is_none() {
                total += verdict.counts;
                *speakers.entry(&utterance.speaker).or_default() += verdict.counts;
            }
            verdicts.push(verdict);
            is_calibrated |= recognition.calibrated;
            audio_seconds += recognition.end;
            work += outcome.work;
            Ok(())
        })?;
        if let Some(file) = &self.plot {
            std::fs::write(file, plot::draw(&verdicts)).with_context(|| streams::name(file))?;
        }
        let report = Report {
            refusals: Refusals::of(&verdicts, is_calibrated),
            tables: self
                .tables
                .then(|| Tables::measure(&self.batch, &model, &corpus))
                .transpose()?,
            total: total.into(),
            unreadable: failures.failed,
            audio_seconds,
            real_time_factor: if audio_seconds > 0.0 {
                work.as_secs_f64() / audio_seconds
            } else {
                0.0
            },
            speakers: speakers
                .into_iter()
                .map(|(speaker, counts)| (speaker, counts.into()))
                .collect(),
        };
        let mut out = std::io::stdout().lock();
        match self.format {
            Format::Text => report.print(&mut out)?,
            Format::Json => writeln!(out, "{}", serde_json::to_string(&report)?)?,
        }
        failures.into_result()
    }
}

impl Row {
    fn wer(&self) -> String {
        self.wer.map_or("-".to_owned(), |wer| format!("{wer:.2}"))
    }

    fn share_right(&self) -> f64 {
        100.0 * self.counts.strings_right as f64 / self.counts.utterances.max(1) as f64
    }
}

impl Report<'_> {
    fn print(&self, out: &mut impl Write) -> std::io::Result<()> {
        let ErrorCounts { utterances, strings_right, words, substitutions, insertions, deletions } =
            self.total.counts;
        writeln!(
            out,
            "WER {} % ({} errors in {words} words)",
            self.total.wer(),
            self.total.counts.errors()
        )?;
        writeln!(
            out,
            "substitutions {substitutions}, insertions {insertions}, deletions {deletions}"
        )?;
        writeln!(
            out,
            "strings right {:.1} % ({strings_right} of {utterances})",
            self.total.share_right()
        )?;
        writeln!(
            out,
            "real-time factor {:.4} (per thread, on {:.1} s of audio)\n",
            self.real_time_factor, self.audio_seconds
        )?;

        writeln!(out, "{}", self.refusals)?;
        self.tables.iter().try_for_each(|tables| write!(out, "{tables}"))?;

        let width = self
            .speakers
            .keys()
            .map(|speaker| speaker.chars().count())
            .fold("speaker".len(), usize::max);
        writeln!(
            out,
            "{:width$}  utterances   words    sub    ins    del  errors %  right %",
            "speaker"
        )?;
        for (speaker, row) in &self.speakers {
            let ErrorCounts { utterances, words, substitutions, insertions, deletions, .. } =
                row.counts;
            let (wer, right) = (row.wer(), row.share_right());
            writeln!(
                out,
                "{speaker:width$}  {utterances:10}  {words:6}  {substitutions:5}  {insertions:5}  {deletions:5}  {wer:>8}  {right:7.1}"
            )?;
        }
        Ok(())
    }
}
