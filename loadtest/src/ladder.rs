//! The steps by which Li, Liu and Liu improve their digit recogniser, measured by cross-validation over speakers.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use otolith_recognizer::authoring::Numerals;
use otolith_recognizer::{Digits, Grammar, Model, Options};
use otolith_train::{Corpus, DigitFigures, Recipe, Source, Training, Verdict};
use rayon::prelude::*;
use toml::{Table, Value};

use crate::bench::Shared;

const CORPORA: [&str; 5] =
    ["an4/train", "accents/train", "fsdd/train", "commands/train", "commands/train-extra"];
/// Otherwise the four speakers of `fsdd` would be most of the data.
const MOST_OF_A_SPEAKER: usize = 100;
const FOLDS: usize = 4;

/// A name, the stages of the recipe that it keeps, what it changes in the last, and the paper's figures.
type Rung = (&'static str, usize, &'static str, &'static str);

const RUNGS: [Rung; 6] = [
    ("plain", 1, "", "90.1 / 95.2"),
    ("durations", 2, "", "91.2 / 95.4"),
    ("MCE, one slope, two candidates", 3, "slopes = [0.01, 0.01]\ncandidates = 2", ""),
    ("MCE, one slope, five candidates", 3, "slopes = [0.01, 0.01]", ""),
    ("MCE, two slopes, two candidates", 3, "candidates = 2", ""),
    ("MCE, two slopes, five candidates", 3, "", "94.8 / 96.8"),
];

#[derive(clap::Args)]
pub(crate) struct Ladder {
    #[command(flatten)]
    shared: Shared,
    /// A recipe whose stages are one of maximum likelihood, durations and MCE
    #[arg(long, default_value = "digits-paper")]
    recipe: PathBuf,
    /// Only the rungs that the paper has figures for
    #[arg(long)]
    quick: bool,
}

struct Number {
    file: PathBuf,
    text: String,
    speaker: String,
    length: u32,
    fold: usize,
}

fn english() -> &'static Numerals {
    &Numerals::builtin()[0]
}

fn numbers(shared: &Shared) -> Result<Vec<Number>> {
    let (mut by_speaker, mut numbers) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    let folders = CORPORA.map(|name| shared.join("corpora").join(name));
    for one in Corpus::open_transcribed(&folders)?.0.utterances {
        let text = one.text.unwrap_or_default();
        if let (Source::File(file), Some(said)) = (one.source, Verdict::number_in(&text, english()))
        {
            let file = file.canonicalize()?;
            by_speaker.entry(one.speaker).or_default().push((file, text, said.len() as u32));
        }
    }
    for (place, (speaker, own)) in by_speaker.into_iter().enumerate() {
        let step = own.len().div_ceil(MOST_OF_A_SPEAKER);
        numbers.extend(own.into_iter().step_by(step).map(|(file, text, length)| Number {
            file,
            text,
            speaker: speaker.clone(),
            length,
            fold: place % FOLDS,
        }));
    }
    Ok(numbers)
}

/// The verdicts with the length unknown, and with it known.
fn decode(model: &Model, numbers: &[&Number]) -> Result<Vec<[Verdict; 2]>> {
    let (mut models, mut options) = (HashMap::new(), Options::default());
    options.nbest = Some(4);
    for length in numbers.iter().map(|it| Some(it.length)).chain([None]) {
        if let std::collections::hash_map::Entry::Vacant(entry) = models.entry(length) {
            let mut rules = Digits::default();
            (rules.min_length, rules.max_length) = (length, length);
            entry.insert(model.with_grammar(&Grammar::digits(&rules)?)?);
        }
    }
    let both = |number: &&Number| {
        let audio = std::fs::read(&number.file)?;
        let verdict = |length| {
            let answer = models[&length].recognize(&audio, &options)?;
            anyhow::Ok(Verdict::of(&number.text, &answer, Some(english())))
        };
        Ok([verdict(None)?, verdict(Some(number.length))?])
    };
    numbers.par_iter().map(both).collect()
}

impl Ladder {
    /// A fold is already held out, so training holds out no more.
    fn recipe(&self, stages: usize, change: &str, file: &Path) -> Result<Recipe> {
        let mut recipe: Table = Recipe::open(&self.recipe)?.text().parse()?;
        let all = recipe["stage"].as_array_mut().context("the recipe has no stages")?;
        all.truncate(stages);
        if let Some(Value::Table(last)) = all.last_mut() {
            last.extend(change.parse::<Table>()?);
        }
        recipe.entry("held_out").or_insert("share = 0".parse::<Table>()?.into());
        std::fs::write(file, recipe.to_string())?;
        Ok(Recipe::open(file)?)
    }

    pub(crate) fn run(self) -> Result<()> {
        let (numbers, folder) = (numbers(&self.shared)?, tempfile::tempdir()?);
        let rungs = RUNGS.iter().filter(|(.., paper)| !(self.quick && paper.is_empty()));
        let mut rungs = Vec::from_iter(rungs.map(|rung| (rung, Vec::new())));
        let list = folder.path().join("train.tsv");
        for fold in 0..FOLDS {
            let (held, trained): (Vec<_>, Vec<_>) = numbers.iter().partition(|it| it.fold == fold);
            let row =
                |it: &&Number| format!("{}\t{}\t{}\n", it.file.display(), it.text, it.speaker);
            let rows = String::from_iter(trained.iter().map(row));
            std::fs::write(&list, format!("path\ttext\tspeaker\n{rows}"))?;
            for ((name, stages, change, _), verdicts) in &mut rungs {
                eprintln!("fold {} of {FOLDS}: {name}", fold + 1);
                let training = Training {
                    checkpoints: None,
                    shard: None,
                    recipe: self.recipe(*stages, change, &folder.path().join("recipe.toml"))?,
                    corpora: vec![list.clone()],
                    corpus_options: Default::default(),
                    lexicon: None,
                    lm: None,
                    lang: None,
                    from: None,
                    noise: None,
                    skip_bad: false,
                    seed: 0,
                };
                let model = Model::load(training.run(&folder.path().join("work"), &())?)?;
                verdicts.extend(decode(&model, &held)?);
            }
        }
        report("Strings", &rungs, |digits| digits > 1);
        report("Single digits", &rungs, |digits| digits == 1);
        Ok(())
    }
}

fn report(kind: &str, rungs: &[(&Rung, Vec<[Verdict; 2]>)], has_length: fn(usize) -> bool) {
    let own = |all: &[[Verdict; 2]], known: usize| {
        Vec::from_iter(
            all.iter().map(|it| it[known].clone()).filter(|it| has_length(it.counts.words)),
        )
    };
    let figures = |(_, all): &(_, Vec<_>)| [0, 1].map(|known| DigitFigures::of(&own(all, known)));
    let figures = Vec::from_iter(rungs.iter().map(figures));
    println!("{kind} right of {}, %, length unknown / known", own(&rungs[0].1, 0).len());
    println!("{:36}  {:11}  The paper", "", "Here");
    let row = |name: &str, [unknown, known]: [f64; 2], paper: &str| {
        println!("{name:36}  {unknown:4.1} / {known:4.1}  {paper}");
    };
    for (((name, .., paper), _), both) in rungs.iter().zip(&figures) {
        row(name, both.each_ref().map(|it| it.among_best[0]), paper);
    }
    let (durations, best) = (&figures[1], &figures[figures.len() - 1]);
    row("among the best four", best.each_ref().map(|it| it.among_best[3]), "98.4 / 99.2");
    let passed = best.each_ref().map(|it| it.string_rejection[1][1]);
    row("with 5 % of right answers refused", passed, "96.9 / 98.7");
    let [before, after] = [durations, best].map(|it| 100.0 - it[0].among_best[0]);
    let removed = 100.0 * (1.0 - after / before);
    println!("MCE removes {removed:.0} % of the errors, and in the paper 41 %\n");
}
