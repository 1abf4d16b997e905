//! `otolith pt`: each step from listeners' answers to probabilistic transcripts.

mod clips;
mod lattices;

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use otolith_lexicon::{G2p, read_text};
use otolith_train::pt::{
    Answers, Channel, Lesson, Merged, Phonotactics, Pt, PtError, Transcriber, phones_of,
};
use otolith_train::{Corpus, ErrorCounts, LanguageAdaptation};
use rayon::prelude::*;

use crate::outputs::Force;
use crate::streams;
pub(crate) use lattices::read_lattices;
use lattices::{Destination, Lattices, Source};

#[derive(clap::Args)]
pub(crate) struct Entropy {
    /// The most bits for each phone; 0 keeps the best path alone
    #[arg(long, default_value_t = LanguageAdaptation::ENTROPY, value_parser = |text: &str| {
        text.parse().ok().filter(|bits| (0.0..=2.0).contains(bits)).ok_or("it must be a number from 0 to 2")
    })]
    pub(crate) entropy: f64,
}

#[derive(clap::Args)]
pub(crate) struct ChannelFile {
    /// From `pt channel` [default: the built-in one]
    #[arg(long, value_name = "FILE")]
    channel: Option<PathBuf>,
}

impl ChannelFile {
    pub(crate) fn read(&self) -> Result<Channel> {
        self.channel
            .as_ref()
            .map_or_else(|| Ok(Channel::builtin()), |file| parse(file, Channel::parse))
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Step {
    /// Cut long recordings into clips, with sheets of tasks for listeners
    Clips(clips::Clips),
    /// Learn from examples what `pt clips` should keep and set aside
    Sounds(clips::Examples),
    /// Merge each clip's answers into a lattice of letters
    Merge {
        /// CSV files, batches from Mechanical Turk, or folders that have some
        #[arg(required = true)]
        answers: Vec<PathBuf>,
        #[command(flatten)]
        to: Destination,
    },
    /// Learn how listeners spell phones, from corpora that have both a text and listeners' answers
    Channel {
        /// Each is a language's code or rule file, =, and its corpus
        #[arg(required = true, value_name = "LANG=CORPUS", value_parser = |text: &str| {
            text.split_once('=').map(|(lang, corpus)| (lang.to_owned(), PathBuf::from(corpus))).ok_or("write it like es=data/spanish")
        })]
        corpora: Vec<(String, PathBuf)>,
        /// Where to write it
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        #[command(flatten)]
        force: Force,
    },
    /// Turn answers into lattices of a language's phones
    Make {
        /// CSV files, batches from Mechanical Turk, or folders that have some
        #[arg(required = true)]
        answers: Vec<PathBuf>,
        /// The language of the clips: a code or a rule file
        #[arg(long, value_name = "CODE_OR_RULES")]
        lang: String,
        /// Any text in that language, with a sentence on each line
        #[arg(long, value_name = "FILE")]
        text: PathBuf,
        #[command(flatten)]
        channel: ChannelFile,
        #[command(flatten)]
        limit: Entropy,
        #[command(flatten)]
        to: Destination,
    },
    /// Prune lattices, PTgen's too, to an entropy
    Prune {
        #[command(flatten)]
        from: Source,
        #[command(flatten)]
        limit: Entropy,
        #[command(flatten)]
        to: Destination,
    },
    /// Print each utterance's id and best path
    Best(Source),
    /// Print the phone errors of the best paths, and of the closest ones, against native transcripts
    Score {
        #[command(flatten)]
        from: Source,
        /// A corpus with a text
        corpus: PathBuf,
        /// Its language: a code or a rule file
        #[arg(long, value_name = "CODE_OR_RULES")]
        lang: String,
    },
    /// Print a drawing of one lattice for Graphviz's dot
    Draw(Source),
}

fn read_answers(paths: &[PathBuf]) -> Result<Answers> {
    let answers = Answers::read(paths)?;
    streams::warn_of(&answers.warnings());
    Ok(answers)
}

fn merge(paths: &[PathBuf]) -> Result<BTreeMap<String, Merged>> {
    let merged = read_answers(paths)?.merge();
    ensure!(!merged.is_empty(), Answers::NONE_USABLE);
    Ok(merged)
}

fn parse<T>(file: &Path, parse: impl FnOnce(&str) -> Result<T, PtError>) -> Result<T> {
    let parsed = read_text(file).map_err(anyhow::Error::from).and_then(|text| Ok(parse(&text)?));
    parsed.with_context(|| file.display().to_string())
}

fn for_each<T: Sync>(
    all: &BTreeMap<String, T>,
    make: impl Fn(&T) -> Result<Pt, PtError> + Sync,
) -> Result<Lattices> {
    all.par_iter()
        .map(|(id, one)| Ok((id.clone(), make(one).with_context(|| id.clone())?)))
        .collect()
}

fn train_channel(corpora: &[(String, PathBuf)], out: &Path) -> Result<()> {
    let lesson = |(lang, path): &(String, PathBuf)| {
        let (g2p, paths) = (G2p::open(lang)?, std::slice::from_ref(path));
        let (corpus, name) =
            (Corpus::open_transcribed(paths)?.0, Path::new(lang).file_stem().unwrap_or_default());
        let lesson = Lesson::new(&name.to_string_lossy(), &g2p, &corpus, &read_answers(paths)?);
        let lesson = lesson.with_context(|| path.display().to_string())?;
        lesson
            .warning
            .iter()
            .for_each(|it| streams::say("warning", format_args!("{}: {it}", path.display())));
        Ok(lesson)
    };
    let lessons = corpora.iter().map(lesson).collect::<Result<Vec<_>>>()?;
    let channel = Channel::train(&lessons, |it| {
        streams::note(format_args!("log-likelihood for a phone: {it:.4}"))
    })?;
    streams::write(Some(out), |out| out.write_all(channel.to_text().as_bytes()))?;
    streams::note(channel.describe().trim_end());
    Ok(())
}

fn score(lattices: &Lattices, corpus: PathBuf, g2p: &G2p) -> Result<()> {
    let corpus = Corpus::open_transcribed(&[corpus])?.0;
    let texts: HashMap<_, _> =
        corpus.utterances.iter().filter_map(|it| Some((&it.id, it.text.as_ref()?))).collect();
    let (mut best, mut closest, mut bits) = (ErrorCounts::default(), 0, 0.0);
    for (id, pt) in lattices {
        match phones_of(
            g2p,
            texts.get(id).with_context(|| format!("the corpus has no transcript for {id:?}"))?,
        ) {
            Ok(said) => {
                best += ErrorCounts::of(&said.join(" "), &pt.best().join(" "));
                (closest, bits) =
                    (closest + pt.least_errors(&said), bits + pt.entropy() * said.len() as f64);
            }
            Err(word) => streams::say(
                "warning",
                format_args!("{id} is left out, as {word:?} cannot be read"),
            ),
        }
    }
    ensure!(best.words > 0, "the transcripts have no phones");
    let share = |count: usize| 100.0 * count as f64 / best.words as f64;
    streams::write(None, |out| {
        writeln!(
            out,
            "{} utterances, {} phones, {:.2} bits a phone",
            best.utterances,
            best.words,
            bits / best.words as f64
        )?;
        let ErrorCounts { substitutions, deletions, insertions, .. } = best;
        let [wrong, lost, added] = [substitutions, deletions, insertions].map(share);
        writeln!(
            out,
            "best path: {:.1} % errors ({wrong:.1} wrong, {lost:.1} lost, {added:.1} added)",
            share(best.errors())
        )?;
        writeln!(out, "closest path: {:.1} % errors", share(closest))
    })
}

impl Step {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Clips(clips) => clips.run(),
            Self::Sounds(examples) => examples.run(),
            Self::Merge { answers, to } => {
                to.check()?;
                to.write(&for_each(&merge(&answers)?, |it| it.to_lattice())?)
            }
            Self::Channel { corpora, out, force } => {
                force.check(&out).and_then(|()| train_channel(&corpora, &out))
            }
            Self::Make { answers, lang, text, channel, limit, to } => {
                let g2p = to.check().and_then(|()| Ok(G2p::open(&lang)?))?;
                let language = parse(&text, |text| Phonotactics::of_text(&g2p, text))?;
                language.warning.iter().for_each(|it| {
                    streams::say("warning", format_args!("{}: {it}", text.display()))
                });
                let transcriber = Transcriber::new(&channel.read()?, language);
                to.write(&for_each(&merge(&answers)?, |it| {
                    transcriber.transcribe(it, limit.entropy)
                })?)
            }
            Self::Prune { from, limit, to } => {
                to.check()?;
                to.write(&for_each(&from.read()?, |pt| pt.pruned(limit.entropy))?)
            }
            Self::Best(from) => {
                let lattices = from.read()?;
                let line =
                    |(id, pt): (&String, &Pt)| [&[&**id], &pt.best()[..]].concat().join(" ") + "\n";
                streams::write(None, |out| {
                    out.write_all(String::from_iter(lattices.iter().map(line)).as_bytes())
                })
            }
            Self::Score { from, corpus, lang } => score(&from.read()?, corpus, &G2p::open(&lang)?),
            Self::Draw(from) => {
                let lattices = from.read()?;
                ensure!(
                    lattices.len() == 1,
                    "there are {} lattices: name one file",
                    lattices.len()
                );
                streams::write(None, |out| {
                    lattices.values().try_for_each(|pt| pt.to_machine().draw(out))
                })
            }
        }
    }
}
