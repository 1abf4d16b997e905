//! `otolith align`: the times of the words and phones of known transcripts.

use std::fmt::Write as _;
use std::io::Write;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use otolith_recognizer::{Options, Recognition};
use otolith_train::{Corpus, Normalize, Task, Utterance};

use crate::batch::{DEFAULT_MODEL, run_pass};
use crate::flags::{CorpusFlags, Threads};
use crate::outputs::Force;
use crate::streams;

/// A transcript leaves few paths, so a wide beam costs little.
const BEAM: f32 = 30.0;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// One word a line: id, channel, start, duration, word
    Ctm,
    /// The same for phones
    PhoneCtm,
    /// A Praat file for each utterance, with tiers of words and phones; needs --out
    Textgrid,
}

#[derive(clap::Args)]
pub(crate) struct Align {
    /// Corpora with transcripts, or audio files with a .txt beside each
    #[arg(value_name = "CORPUS", required = true)]
    inputs: Vec<PathBuf>,
    /// A built-in name or a model folder
    #[arg(long, default_value = DEFAULT_MODEL)]
    model: PathBuf,
    #[arg(long, value_enum, default_value = "ctm", ignore_case = true)]
    format: Format,
    /// The folder for TextGrid files
    #[arg(long, value_name = "DIR", required_if_eq("format", "textgrid"))]
    out: Option<PathBuf>,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    force: Force,
    #[command(flatten)]
    threads: Threads,
}

/// A start, an end and a label.
type Interval<'a> = (f64, f64, &'a str);

fn tiers(result: &Recognition) -> [Vec<Interval<'_>>; 2] {
    let phones = result.words.iter().flat_map(|word| &word.phones);
    [
        result.words.iter().map(|it| (it.start, it.end, &*it.word)).collect(),
        phones.map(|it| (it.start, it.end, &*it.phone)).collect(),
    ]
}

/// Praat's long text form. A tier has no gaps, so pauses are intervals with no text.
fn textgrid(result: &Recognition) -> String {
    let end = result.words.last().map_or(result.end, |last| last.end.max(result.end));
    let mut text = format!(
        "File type = \"ooTextFile\"\nObject class = \"TextGrid\"\n\nxmin = 0\nxmax = {end}\ntiers? <exists>\nsize = 2\nitem []:\n"
    );
    for (number, (name, spoken)) in (1..).zip(["words", "phones"].into_iter().zip(tiers(result))) {
        let mut intervals = Vec::<Interval>::new();
        for interval in spoken.into_iter().chain([(end, end, "")]) {
            let pause = (intervals.last().map_or(0.0, |last| last.1), interval.0, "");
            intervals.extend([pause, interval].into_iter().filter(|(start, end, _)| start < end));
        }
        _ = write!(
            text,
            "    item [{number}]:\n        class = \"IntervalTier\"\n        name = \"{name}\"\n"
        );
        _ = write!(
            text,
            "        xmin = 0\n        xmax = {end}\n        intervals: size = {}\n",
            intervals.len()
        );
        for (number, (start, end, label)) in (1..).zip(intervals) {
            _ = write!(
                text,
                "        intervals [{number}]:\n            xmin = {start}\n            xmax = {end}\n"
            );
            _ = writeln!(text, "            text = \"{}\"", label.replace('"', "\"\""));
        }
    }
    text
}

/// An id may name subfolders, but cannot lead out of `folder`.
fn textgrid_file(folder: &Path, id: &str) -> PathBuf {
    let name = format!("{id}.TextGrid");
    folder.join(PathBuf::from_iter(
        Path::new(&name).components().filter(|part| matches!(part, Component::Normal(_))),
    ))
}

fn write_textgrid(folder: &Path, id: &str, result: &Recognition) -> Result<()> {
    let file = textgrid_file(folder, id);
    let written = std::fs::create_dir_all(file.parent().unwrap_or(folder))
        .and_then(|()| std::fs::write(&file, textgrid(result)));
    written.with_context(|| streams::name(&file))
}

impl Align {
    pub(crate) fn run(self) -> Result<()> {
        ensure!(
            self.out.is_none() || self.format == Format::Textgrid,
            "--out is for --format textgrid"
        );
        let (corpus, leftovers) = Corpus::open_transcribed(&self.inputs)?;
        let corpus = corpus.with_options(&self.corpus_flags.options()?)?;
        streams::warn_of(&leftovers);
        if let Some(folder) = &self.out {
            corpus
                .utterances
                .iter()
                .try_for_each(|one| self.force.check(&textgrid_file(folder, &one.id)))?;
        }
        let (model, mut options) =
            (otolith_recognizer::Model::load(&self.model)?, Options::default());
        (options.phones, options.beam, options.lattice_beam) = (Some(true), Some(BEAM), Some(0.0));
        let task = Task {
            model: &model,
            options: &options,
            normalize: Normalize::Speaker,
            follows_transcripts: true,
        };
        let failures = run_pass(task, &corpus, &self.threads, |index, outcome| {
            let (Utterance { id, channel, .. }, Ok(result)) =
                (&corpus.utterances[index], outcome.result)
            else {
                return Ok(());
            };
            if let Some(folder) = &self.out {
                return write_textgrid(folder, id, &result);
            }
            let mut out = std::io::stdout().lock();
            let tier = &tiers(&result)[usize::from(self.format == Format::PhoneCtm)];
            Ok(tier.iter().try_for_each(|(start, end, label)| {
                writeln!(out, "{id} {} {start:.2} {:.2} {label}", channel.unwrap_or(1), end - start)
            })?)
        });
        failures?.into_result()
    }
}
