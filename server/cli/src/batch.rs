//! What `transcribe` and `eval` share: a model, and a pass over a corpus under a progress bar.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use otolith_recognizer::{Digits, Encoding, Grammar, Model, Options, RawFormat};
use otolith_train::{Corpus, Normalize, Outcome, Source, Task, recognize_corpus};

use crate::adapt::read_profile;
use crate::flags::{RecognitionFlags, Threads};
use crate::streams::{say, warn_of};

pub(crate) const DEFAULT_MODEL: &str = "en";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mean {
    /// Each speaker of a corpus, and each loose file
    Speaker,
    /// Each utterance alone, as the server does with a file
    File,
    /// A running estimate, as the server does with a stream
    Live,
}

#[derive(clap::Args)]
#[group(multiple = true, conflicts_with = "grammar")]
#[command(next_help_heading = "Numbers")]
struct DigitFlags {
    /// Recognise a number, said or keyed, as POST /v1/digits does
    #[arg(long)]
    digits: bool,
    /// How many digits it has, such as 7 or 7-11. Implies --digits
    #[arg(long, allow_hyphen_values = true)]
    length: Option<String>,
    /// What it must match, such as 1?[2-9]XX[2-9]XXXXXX. Implies --digits
    #[arg(long)]
    pattern: Option<String>,
    /// It ends in a Luhn check digit. Implies --digits
    #[arg(long)]
    luhn: bool,
}

#[derive(clap::Args)]
pub(crate) struct Batch {
    /// A built-in name, a model folder, a Kaldi exp/NAME folder, or a graph folder in either
    #[arg(long, default_value = DEFAULT_MODEL)]
    model: PathBuf,
    /// A graph folder to use in place of the model's own
    #[arg(long, value_name = "FOLDER")]
    graph: Option<PathBuf>,
    /// What may be said: digits, digits:N, or a grammar or language model file
    #[arg(long, alias = "lm", value_name = "GRAMMAR")]
    grammar: Option<PathBuf>,
    /// The grammar's rules that may be spoken [default: the root, or the public ones]
    #[arg(long, alias = "rule", requires = "grammar", value_delimiter = ',', value_name = "NAMES")]
    rules: Vec<String>,
    /// A speaker's profile, from otolith adapt speaker
    #[arg(long, alias = "speaker", value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Whose cepstral mean to normalise by
    #[arg(long, value_enum, default_value = "speaker", value_name = "BY", ignore_case = true)]
    normalize: Mean,
    /// Sample rate of audio that has no header
    #[arg(long, alias = "rate", value_name = "HZ", help_heading = "Raw audio")]
    sample_rate: Option<u32>,
    /// pcm16, mulaw, alaw or float32 [default: pcm16]
    #[arg(long, help_heading = "Raw audio")]
    encoding: Option<Encoding>,
    /// Interleaved channels [default: 1]
    #[arg(long, value_name = "N", help_heading = "Raw audio")]
    channels: Option<u32>,
    #[command(flatten)]
    numbers: DigitFlags,
    #[command(flatten)]
    recognition: RecognitionFlags,
}

impl Batch {
    /// The rules for a number, if one was asked for.
    pub(crate) fn digits(&self) -> Result<Option<Digits>> {
        let (DigitFlags { digits, length, pattern, luhn }, mut rules) =
            (&self.numbers, Digits::default());
        length.iter().try_for_each(|length| rules.set_length(length))?;
        (rules.pattern, rules.luhn) = (pattern.clone(), *luhn);
        Ok(Some(rules).filter(|rules| *digits || *rules != Digits::default()))
    }

    pub(crate) fn has_grammar(&self) -> bool {
        self.grammar.is_some()
    }

    pub(crate) fn options(&self) -> Result<Options> {
        let mut options = self.recognition.options()?;
        options.raw_format = RawFormat::from_parts(self.encoding, self.sample_rate, self.channels)?;
        Ok(options)
    }

    pub(crate) fn model(&self, digits: Option<&Digits>) -> Result<Model> {
        let model = match &self.graph {
            Some(graph) => Model::load_with_graph(&self.model, graph)?,
            None => Model::load(&self.model)?,
        };
        let model = self.constrain(model, digits)?;
        self.profile.as_ref().map_or(Ok(model.clone()), |file| Ok(read_profile(file, &model)?.1))
    }

    /// With the grammar or the number that was asked for, if any.
    pub(crate) fn constrain(&self, model: Model, digits: Option<&Digits>) -> Result<Model> {
        let named =
            self.grammar.as_ref().map(|grammar| Grammar::open(grammar)?.with_rules(&self.rules));
        let grammar = digits.map(Grammar::digits).or(named).transpose()?;
        let model = grammar
            .map_or(Ok(model.clone()), |grammar| model.with_grammar(&grammar))
            .context("the grammar cannot be used")?;
        warn_of(model.warnings());
        Ok(model)
    }

    pub(crate) fn run(
        &self,
        model: &Model,
        options: &Options,
        corpus: &Corpus,
        take: impl FnMut(usize, Outcome) -> Result<()> + Send,
    ) -> Result<Failures> {
        let normalize = match self.normalize {
            Mean::Speaker => Normalize::Speaker,
            Mean::File => Normalize::File,
            Mean::Live => Normalize::Live,
        };
        run_pass(
            Task { model, options, normalize, follows_transcripts: false },
            corpus,
            &self.recognition.threads,
            take,
        )
    }
}

/// Hands over each outcome in order. An utterance that fails is reported here, and the rest go on.
pub(crate) fn run_pass(
    task: Task,
    corpus: &Corpus,
    threads: &Threads,
    mut take: impl FnMut(usize, Outcome) -> Result<()> + Send,
) -> Result<Failures> {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} utterances, {eta} left")?;
    let bar = ProgressBar::new(corpus.utterances.len() as u64).with_style(style);
    bar.tick();
    let mut failures = Failures { failed: 0, of: corpus.utterances.len() };
    let report = |index: usize, outcome: Outcome| {
        bar.suspend(|| {
            if let Err(error) = &outcome.result {
                failures.failed += 1;
                let utterance = &corpus.utterances[index];
                match &utterance.source {
                    Source::File(file) => {
                        say("error", format!("{} ({}): {error}", utterance.id, file.display()))
                    }
                    Source::StandardInput => say("error", format!("standard input: {error}")),
                }
            }
            take(index, outcome)
        })
    };
    let outcome = threads.pool()?.install(|| recognize_corpus(task, corpus, || bar.inc(1), report));
    bar.finish_and_clear();
    outcome.map(|()| failures)
}

#[must_use]
pub(crate) struct Failures {
    pub(crate) failed: usize,
    of: usize,
}

impl Failures {
    pub(crate) fn into_result(self) -> Result<()> {
        ensure!(self.failed == 0, "{} of {} utterances failed", self.failed, self.of);
        Ok(())
    }
}
