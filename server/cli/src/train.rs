use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use otolith_recognizer::Model;
use otolith_train::{Progress, Recipe, Shard, Training};

use crate::flags::{CorpusFlags, Threads};
use crate::folders;
use crate::streams::{self, say};

#[derive(clap::Args)]
pub(crate) struct Train {
    /// Kaldi data folders, CSV or TSV manifests, or folders of audio with a .txt beside each file
    #[arg(value_name = "CORPUS", required_unless_present = "print_recipe")]
    corpora: Vec<PathBuf>,
    /// The model folder to make
    #[arg(long, value_name = "DIR", required_unless_present = "print_recipe")]
    out: Option<PathBuf>,
    /// phones, sat, accurate, neural, words, digits, digits-paper, multi, or a TOML file
    #[arg(long, default_value = "phones", value_name = "NAME_OR_FILE")]
    recipe: PathBuf,
    /// Print the recipe, to copy and edit, and do nothing else
    #[arg(long)]
    print_recipe: bool,
    /// A pronouncing dictionary [default: by --lang, or else each letter is a phone]
    #[arg(long, alias = "dictionary", value_name = "FILE")]
    lexicon: Option<PathBuf>,
    /// How to pronounce words that no dictionary has
    #[arg(long, value_name = "CODE_OR_RULES")]
    lang: Option<String>,
    /// The language model of the graph [default: estimated from the transcripts]
    #[arg(long, value_name = "ARPA")]
    lm: Option<PathBuf>,
    /// Add the recipe's network to this model, or train the one that it has further. Other stages are skipped
    #[arg(long, value_name = "MODEL")]
    from: Option<PathBuf>,
    /// Recordings of noise, for a recipe that adds it
    #[arg(long, value_name = "FOLDER")]
    noise: Option<PathBuf>,
    /// Use only the audio as it was recorded, whatever the recipe says
    #[arg(long, conflicts_with = "noise")]
    no_augment: bool,
    /// Leave out the utterances that have problems, and do not stop
    #[arg(long)]
    skip_bad: bool,
    /// Replace a model that is already there
    #[arg(long)]
    force: bool,
    /// Another seed gives another model from the same inputs
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Keep the finished stages in this folder, where any run whose recipe begins alike finds them
    #[arg(long, value_name = "FOLDER", conflicts_with = "shard")]
    checkpoints: Option<PathBuf>,
    /// Be one of N processes that share the work, counted from 0. All need the same arguments and folders
    #[arg(long, value_name = "I/N", value_parser = parse_shard)]
    shard: Option<(usize, usize)>,
    /// How long a shard waits for another's statistics before it gathers them itself
    #[arg(long, default_value_t = 600, value_name = "SECONDS", requires = "shard")]
    shard_wait: u32,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    threads: Threads,
}

fn parse_shard(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(number, count)| number.trim().parse().ok().zip(count.trim().parse().ok()));
    numbers
        .filter(|&(number, count)| number < count && count <= 1000)
        .ok_or("it must be from 0/N to N-1/N, with N at most 1000")
}

/// Where a model is made before it is moved to `out`.
pub(crate) fn partial_folder(out: &Path) -> Result<PathBuf> {
    let mut name = out.file_name().context("--out must end in the name of a folder")?.to_owned();
    name.push(".partial");
    Ok(out.with_file_name(name))
}

pub(crate) struct Bar(ProgressBar);

impl Bar {
    pub(crate) fn new() -> Result<Self> {
        let style = ProgressStyle::with_template("{msg:16} {wide_bar} {eta} left")?;
        Ok(Self(ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear)))
    }
}

impl Progress for Bar {
    fn begin(&self, task: &str, steps: u64) {
        self.0.set_message(task.to_owned());
        self.0.set_length(steps);
        self.0.reset();
    }

    fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }

    fn note(&self, line: &str) {
        self.0.suspend(|| streams::note(line));
    }

    fn warn(&self, line: &str) {
        self.0.suspend(|| say("warning", line));
    }
}

impl Train {
    pub(crate) fn run(self) -> Result<()> {
        let recipe = Recipe::open(&self.recipe)?;
        let Some(out) = self.out.filter(|_| !self.print_recipe) else {
            return streams::write(None, |out| {
                std::io::Write::write_all(out, recipe.text().as_bytes())
            });
        };
        let partial = partial_folder(&out)?;
        let check_destination = || folders::check_model_replaceable(&out, self.force);
        if self.shard.is_some_and(|(number, _)| number > 0) && check_destination().is_err() {
            streams::note(format_args!(
                "{} is there, so this shard has nothing to do",
                out.display()
            ));
            return Ok(());
        }
        check_destination()?;
        if let Some(folder) = &self.checkpoints {
            let kept = std::path::absolute(folder)?;
            let is_inside =
                |other: &Path| std::path::absolute(other).is_ok_and(|it| kept.starts_with(it));
            ensure!(
                !is_inside(&out) && !is_inside(&partial),
                "--checkpoints must lie outside --out and its working folder"
            );
        }

        let (statistics, patience) =
            (partial.join("statistics"), Duration::from_secs(self.shard_wait.into()));
        let shard = self.shard.map(|(number, count)| Shard {
            number,
            count,
            folder: statistics.clone(),
            patience,
        });
        let work = shard
            .as_ref()
            .map_or(partial.clone(), |it| partial.join(format!("shard-{}", it.number)));
        if shard.is_some() {
            std::fs::create_dir_all(&statistics).with_context(|| streams::name(&statistics))?;
        }
        let training = Training {
            recipe: if self.no_augment { recipe.without_augmentation() } else { recipe },
            corpora: self.corpora,
            corpus_options: self.corpus_flags.options()?,
            lexicon: self.lexicon,
            lm: self.lm,
            lang: self.lang,
            from: self.from,
            noise: self.noise,
            skip_bad: self.skip_bad,
            seed: self.seed,
            checkpoints: self.checkpoints,
            shard,
        };
        let bar = Bar::new()?;
        let pool = self.threads.pool()?;
        let outcome = pool.install(|| training.run(&work, &bar));
        drop(bar);
        if training.writes_model() {
            let model = outcome?;
            Model::load(&model).context("the new model does not load")?;
            // Training is long, and something may have come there meanwhile.
            check_destination().and_then(|()| folders::move_folder(&model, &out))?;
            streams::note(format_args!("wrote {0}; see {0}/report.html", out.display()));
            // It goes in one step, which tells a shard that lags that all is done.
            drop(std::fs::rename(&statistics, work.join("statistics")));
        } else if statistics.exists() {
            outcome?;
        }
        if work.exists() {
            std::fs::remove_dir_all(&work).with_context(|| streams::name(&work))?;
        }
        drop(std::fs::remove_dir(partial));
        Ok(())
    }
}
