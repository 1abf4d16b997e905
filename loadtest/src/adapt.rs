//! Errors against the amount of adaptation speech: figure 5 of Li, Liu and Liu, on our data.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use otolith_recognizer::authoring::{Adaptation, numerals};
use otolith_recognizer::{Digits, Grammar, Model, Options};
use otolith_train::{Corpus, ErrorCounts, Source, Utterance, Verdict, read_clips};
use rayon::prelude::*;

use crate::plot::Chart;

const KINDS: [&str; 2] = ["with transcripts", "without"];

#[derive(clap::Args)]
pub(crate) struct Adapt {
    #[arg(long, default_value = "en")]
    model: PathBuf,
    /// Digit strings to adapt on. The first of each speaker's are taken
    #[arg(long, default_value = "../shared/corpora/fsdd/adapt")]
    adapt: PathBuf,
    /// Other strings by the same speakers
    #[arg(long, default_value = "../shared/corpora/fsdd/test")]
    test: PathBuf,
    /// The numbers of strings to try
    #[arg(long, value_delimiter = ',', default_value = "1,2,5,10,20,40")]
    strings: Vec<usize>,
    /// Draw the string errors
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

fn by_speaker(corpus: &Path) -> Result<BTreeMap<String, Vec<Utterance>>> {
    let mut speakers = BTreeMap::<_, Vec<_>>::new();
    for one in Corpus::open_transcribed(&[corpus.to_owned()])?.0.utterances {
        speakers.entry(one.speaker.clone()).or_default().push(one);
    }
    Ok(speakers)
}

fn errors(model: &Model, utterances: &[Utterance]) -> Result<Vec<ErrorCounts>> {
    let numerals = numerals(model);
    let errors = |one: &Utterance| {
        let Source::File(file) = &one.source else { anyhow::bail!("the audio must be in files") };
        let answer = model.recognize(&std::fs::read(file)?, &Options::default())?;
        Ok(Verdict::of(one.text.as_deref().unwrap_or_default(), &answer, Some(&numerals)).counts)
    };
    utterances.par_iter().map(errors).collect()
}

fn adapted(model: &Model, utterances: &[Utterance], has_transcripts: bool) -> Result<Model> {
    let own = |one: &Utterance| {
        let mut copy = one.clone();
        copy.text.take_if(|_| !has_transcripts);
        copy
    };
    let mut clips = read_clips(model, &Vec::from_iter(utterances.iter().map(own)))?;
    let summary = Adaptation::default().run(model, &mut clips, &|_| true)?;
    match summary.and_then(|summary| summary.profile) {
        Some(profile) => Ok(model.with_profile(&profile)?),
        None => Ok(model.clone()),
    }
}

/// Of the strings and of the digits, in per cent.
fn rates(counts: ErrorCounts) -> [f64; 2] {
    let wrong = (counts.utterances - counts.strings_right) as f64;
    [100.0 * wrong / counts.utterances as f64, counts.word_error_rate().unwrap_or(0.0)]
}

/// Each row is a number of strings, and the rates of each kind.
fn draw(rows: &[(usize, [[f64; 2]; 2])]) -> String {
    let top = rows.iter().flat_map(|row| row.1.map(|it| it[0])).fold(10.0, f64::max);
    let placed =
        || rows.iter().enumerate().map(|(at, row)| (at as f64 / (rows.len() - 1) as f64, row));
    let points = |kind: usize| placed().map(|(share, row)| (share, row.1[kind][0])).collect();
    Chart {
        axes: ["Strings to adapt on", "Strings wrong, %"],
        scale: (0, 10, (top.ceil() as u32).next_multiple_of(10)),
        ticks: placed().map(|(share, row)| (row.0.to_string(), share)).collect(),
        series: KINDS.into_iter().zip((0..).map(points)).collect(),
    }
    .draw()
}

impl Adapt {
    pub(crate) fn run(self) -> Result<()> {
        let (model, digits) = (Model::load(&self.model)?, Grammar::digits(&Digits::default())?);
        let (taught, tested) = (by_speaker(&self.adapt)?, by_speaker(&self.test)?);
        let measure = |strings: usize, has_transcripts: bool| {
            let mut total = ErrorCounts::default();
            for (speaker, own) in &tested {
                let lessons = taught
                    .get(speaker)
                    .with_context(|| format!("{speaker} has no strings to adapt on"))?;
                let model =
                    adapted(&model, &lessons[..strings.min(lessons.len())], has_transcripts)?;
                errors(&model.with_grammar(&digits)?, own)?
                    .into_iter()
                    .for_each(|counts| total += counts);
            }
            anyhow::Ok(rates(total))
        };
        println!("Errors of strings / digits, %\nStrings  {:18}{}", KINDS[0], KINDS[1]);
        let mut rows = Vec::new();
        for strings in [0].into_iter().chain(self.strings.iter().copied()) {
            let both = [measure(strings, true)?, measure(strings, false)?];
            let [with, without] =
                both.map(|[strings, digits]| format!("{strings:4.1} / {digits:4.1}"));
            println!("{strings:7}  {with:18}{without}");
            rows.push((strings, both));
        }
        Ok(self.plot.iter().try_for_each(|file| std::fs::write(file, draw(&rows)))?)
    }
}
