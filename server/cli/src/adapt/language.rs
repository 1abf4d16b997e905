//! `otolith adapt language`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use otolith_recognizer::Model;
use otolith_train::{CorpusOptions, Course, LanguageAdaptation, Recipe};

use crate::flags::Threads;
use crate::pt::{ChannelFile, Entropy, read_lattices};
use crate::train::{Bar, partial_folder};
use crate::{folders, streams};

#[derive(clap::Args)]
pub(crate) struct Language {
    /// Recordings. The listeners' answers in their folders are read, and their transcripts are not
    #[arg(value_name = "CORPUS", required_unless_present = "native")]
    corpora: Vec<PathBuf>,
    /// The language: a code or a rule file
    #[arg(long, value_name = "CODE_OR_RULES")]
    lang: String,
    /// Any text in that language, with a sentence on each line
    #[arg(long, value_name = "FILE")]
    text: PathBuf,
    /// The model folder to make
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The model to start from
    #[arg(long, default_value = LanguageAdaptation::SEED, value_name = "SEED")]
    model: PathBuf,
    /// A corpus whose transcripts are by someone who knows the language. It may be repeated
    #[arg(long, value_name = "CORPUS")]
    native: Vec<PathBuf>,
    /// More answers of listeners, as CSV or a batch from Mechanical Turk. It may be repeated
    #[arg(long, value_name = "FILE")]
    answers: Vec<PathBuf>,
    /// Probabilistic transcripts from otolith pt or PTgen
    #[arg(long, value_name = "DIR")]
    lattices: Option<PathBuf>,
    /// Pass over the answers in the corpora's folders
    #[arg(long)]
    no_listeners: bool,
    #[command(flatten)]
    channel: ChannelFile,
    #[command(flatten)]
    limit: Entropy,
    /// Where to stop: at the unadapted `seed`, after `map` as in the paper, or at the `end`, with a model of the
    /// language's own [default: end, or map if there is little speech]
    #[arg(long, value_name = "STEP")]
    until: Option<Course>,
    /// How to train the language's own model [default: the recipe.toml that such a model has]
    #[arg(long, value_name = "FILE")]
    recipe: Option<PathBuf>,
    /// Replace a model that is already there
    #[arg(long)]
    force: bool,
    /// Where to look for audio that is no longer at the path that its corpus lists
    #[arg(long, value_name = "DIR")]
    audio_root: Option<PathBuf>,
    /// The channel of the audio to take, counted from 1 [default: the one that has the voice]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    audio_channel: Option<u32>,
    #[command(flatten)]
    pub(super) threads: Threads,
}

impl Language {
    pub(super) fn run(self) -> Result<()> {
        let (out, work) = (&self.out, partial_folder(&self.out)?);
        let check_destination = || folders::check_model_replaceable(out, self.force);
        check_destination()?;
        let usual = LanguageAdaptation::new(self.lang, self.text, self.corpora);
        let adaptation = LanguageAdaptation {
            seed: self.model,
            native: self.native,
            corpus_options: CorpusOptions {
                audio_root: self.audio_root,
                channel: self.audio_channel,
            },
            finds_answers: !self.no_listeners,
            answers: self.answers,
            lattices: self.lattices.map(read_lattices).transpose()?.unwrap_or_default(),
            channel: self.channel.read()?,
            entropy: self.limit.entropy,
            course: self.until,
            recipe: self.recipe.as_deref().map_or(Ok(usual.recipe), Recipe::open)?,
            ..usual
        };
        let bar = Bar::new()?;
        let outcome = adaptation.prepare(&bar).and_then(|it| it.run(&work, &bar));
        drop(bar);
        let (model, _) = outcome?;
        Model::load(&model).context("the new model does not load")?;
        check_destination().and_then(|()| folders::move_folder(&model, out))?;
        streams::note(format_args!("wrote {}", out.display()));
        std::fs::remove_dir_all(&work).with_context(|| streams::name(&work))
    }
}
