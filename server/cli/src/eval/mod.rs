mod plot;
mod refusals;
mod tables;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use otolith_lexicon::G2p;
use otolith_recognizer::authoring::numerals;
use otolith_train::pt::phones_of;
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
    /// Count errors in letters, spaces among them, and not in words
    #[arg(long, conflicts_with_all = ["tables", "digits", "length", "pattern", "luhn"])]
    letters: bool,
    /// The graph gives phones: turn the transcripts into this language's, and count errors in those
    #[arg(long, value_name = "CODE_OR_RULES", conflicts_with_all = ["letters", "tables", "digits", "length", "pattern", "luhn"])]
    phones: Option<String>,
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
    /// What `words` counts: word, letter or phone.
    unit: &'static str,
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

fn into_phones(corpus: &mut Corpus, lang: &str) -> Result<()> {
    let g2p = G2p::open(lang)?;
    corpus.utterances.retain_mut(|one| {
        match phones_of(&g2p, one.text.as_deref().unwrap_or_default()) {
            Ok(phones) => (one.text = Some(phones.join(" ")), true).1,
            Err(word) => {
                (
                    streams::say(
                        "warning",
                        format_args!("{} is left out, as {word:?} cannot be read", one.id),
                    ),
                    false,
                )
                    .1
            }
        }
    });
    Ok(())
}

impl Eval {
    pub(crate) fn run(self) -> Result<()> {
        let (mut corpus, leftovers) = Corpus::open_transcribed(std::slice::from_ref(&self.corpus))?;
        warn_of(&leftovers);
        self.phones.iter().try_for_each(|lang| into_phones(&mut corpus, lang))?;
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
            let said = utterance.text.as_deref().unwrap_or_default();
            let counts = if self.letters {
                ErrorCounts::of_letters(said, &recognition.text)
            } else {
                verdict.counts
            };
            // Where a number is asked for, other speech counts only as something to refuse.
            if verdict.is_answerable || numerals.is_none() {
                total += counts;
                *speakers.entry(&utterance.speaker).or_default() += counts;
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
            unit: if self.letters {
                "letter"
            } else {
                self.phones.as_ref().map_or("word", |_| "phone")
            },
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
            "{}ER {} % ({} errors in {words} {}s)",
            self.unit[..1].to_uppercase(),
            self.total.wer(),
            self.total.counts.errors(),
            self.unit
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
            "{:width$}  utterances {:>6}s    sub    ins    del  errors %  right %",
            "speaker", self.unit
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
