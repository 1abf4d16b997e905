mod comparison;
mod plot;
mod refusals;
mod tables;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use otolith_lexicon::{G2p, is_mark, tokens, trim_punctuation};
use otolith_recognizer::authoring::{Numerals, can_pronounce, numerals};
use otolith_recognizer::{Digits, Model, Recognition};
use otolith_train::pt::phones_of;
use otolith_train::{Corpus, ErrorCounts, Utterance, Verdict};
use serde::Serialize;

use crate::batch::Batch;
use crate::flags::CorpusFlags;
use crate::outputs::Force;
use crate::streams::{self, warn_of};
use comparison::Comparison;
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
    /// Test the difference from another model, or from a file whose lines have an id and the words heard
    #[arg(long, alias = "compare", value_name = "MODEL_OR_FILE")]
    against: Option<PathBuf>,
    /// Draw the error trade-off, the calibration curve, and what each threshold accepts
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    force: Force,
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
    /// Of the WER, at 95 %.
    wer_interval: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    against: Option<Comparison>,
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

/// Recognisers differ in which marks they print, and the one that prints more would seem the worse.
fn warn_of_marks(file: &Path, heard: &[String]) {
    let is_mark = |word: &&str| word.starts_with(['<', '[']) && word.ends_with(['>', ']']);
    let words = heard.iter().flat_map(|line| line.split_whitespace());
    let count = words.filter(is_mark).filter(|word| !["<s>", "</s>"].contains(word)).count();
    if count > 0 {
        let file = streams::name(file);
        streams::say(
            "warning",
            format_args!(
                "{file} has {count} marks such as <unk> or [noise], which are scored as words"
            ),
        );
    }
}

impl Eval {
    /// The counts are None where a number is asked for and something else was said. That is only to be refused.
    fn judge(
        &self,
        said: &Utterance,
        heard: &Recognition,
        numerals: Option<&Numerals>,
    ) -> (Verdict, Option<ErrorCounts>) {
        let said = said.text.as_deref().unwrap_or_default();
        let verdict = Verdict::of(said, heard, numerals);
        let counts =
            if self.letters { ErrorCounts::of_letters(said, &heard.text) } else { verdict.counts };
        let is_counted = verdict.is_answerable || numerals.is_none();
        (verdict, is_counted.then_some(counts))
    }

    /// The errors of what `--against` names, on each utterance.
    fn rival_errors(
        &self,
        rival: &Path,
        corpus: &Corpus,
        digits: Option<&Digits>,
    ) -> Result<Vec<Option<ErrorCounts>>> {
        // A pipe is read as a file.
        if rival.exists() && !rival.is_dir() {
            ensure!(
                digits.is_none(),
                "numbers can be compared only with another model, and not with a file"
            );
            let judge = |(said, text)| {
                let mut heard = Recognition::default();
                heard.text = text;
                self.judge(said, &heard, None).1
            };
            let heard = corpus.read_hypotheses(rival)?;
            warn_of_marks(rival, &heard);
            return Ok(corpus.utterances.iter().zip(heard).map(judge).collect());
        }
        let model =
            Model::load(rival).context("--against takes a file of what was heard, or a model")?;
        let (model, mut all) = (self.batch.constrain(model, digits)?, Vec::new());
        let numerals = digits.map(|_| numerals(&model));
        // The main pass meets the same unreadable files, and fails for them.
        let _ = self.batch.run(&model, &self.batch.options()?, corpus, |index, outcome| {
            let heard = outcome.result.unwrap_or_default();
            all.push(self.judge(&corpus.utterances[index], &heard, numerals.as_ref()).1);
            Ok(())
        })?;
        Ok(all)
    }

    pub(crate) fn run(self) -> Result<()> {
        self.plot.iter().try_for_each(|file| self.force.check(file))?;
        let (corpus, leftovers) = Corpus::open_transcribed(std::slice::from_ref(&self.corpus))?;
        let mut corpus = corpus.with_options(&self.corpus_flags.options()?)?;
        warn_of(&leftovers);
        self.phones.iter().try_for_each(|lang| into_phones(&mut corpus, lang))?;
        let (mut audio_seconds, mut work) = (0.0, Duration::ZERO);
        let digits = self.batch.digits()?.or(self.tables.then(Default::default));
        let (options, model) = (self.batch.options()?, self.batch.model(digits.as_ref())?);
        // A mark such as `[cough]` is no word to be missed, unless the model has it as one.
        let is_word = |token: &&str| {
            !(token.starts_with('[') && is_mark(trim_punctuation(token)))
                || can_pronounce(&model, token)
        };
        for text in corpus.utterances.iter_mut().flat_map(|one| &mut one.text) {
            *text = Vec::from_iter(tokens(text).filter(is_word)).join(" ");
        }
        let (mut errors, mut speakers) = (Vec::new(), BTreeMap::<&str, ErrorCounts>::new());
        let rival = self
            .against
            .as_ref()
            .map(|it| self.rival_errors(it, &corpus, digits.as_ref()))
            .transpose()?;
        let (numerals, mut verdicts, mut is_calibrated) =
            (digits.map(|_| numerals(&model)), Vec::new(), false);
        let failures = self.batch.run(&model, &options, &corpus, |index, outcome| {
            let (recognition, utterance) =
                (outcome.result.unwrap_or_default(), &corpus.utterances[index]);
            let (verdict, counts) = self.judge(utterance, &recognition, numerals.as_ref());
            counts
                .into_iter()
                .for_each(|it| *speakers.entry(&utterance.speaker).or_default() += it);
            errors.push(counts);
            verdicts.push(verdict);
            is_calibrated |= recognition.calibrated;
            audio_seconds += recognition.end;
            work += outcome.work;
            Ok(())
        })?;
        if let Some(file) = &self.plot {
            std::fs::write(file, plot::draw(&verdicts)).with_context(|| streams::name(file))?;
        }
        let compare = |rival: Vec<Option<ErrorCounts>>| {
            let (own, other): (Vec<_>, Vec<_>) =
                errors.iter().zip(rival).filter_map(|(own, other)| own.zip(other)).unzip();
            Comparison::of(&own, &other)
                .context("a comparison needs two utterances with words, or more")
        };
        let (against, errors) =
            (rival.map(compare).transpose()?, Vec::from_iter(errors.into_iter().flatten()));
        let report = Report {
            against,
            wer_interval: comparison::interval(&errors),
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
            total: errors.into_iter().sum::<ErrorCounts>().into(),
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
        self.wer_interval.iter().try_for_each(|[low, high]| {
            writeln!(out, "95 % interval of the errors {low:.2} to {high:.2} %")
        })?;
        self.against.iter().try_for_each(|against| writeln!(out, "{against}"))?;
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
