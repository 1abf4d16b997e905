//! Tables 1 to 5 of Li, Liu and Liu, on the utterances of a corpus that say a number.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Result, ensure};
use otolith_recognizer::authoring::numerals;
use otolith_recognizer::{Digits, Grammar, Model};
use otolith_train::{Corpus, DigitFigures, Verdict};
use serde::Serialize;

use crate::batch::Batch;

/// Each has its figures for an unknown length, and then for a known one.
#[derive(Serialize)]
pub(super) struct Tables {
    without_durations: [DigitFigures; 2],
    with_durations: [DigitFigures; 2],
}

impl Tables {
    pub(super) fn measure(batch: &Batch, model: &Model, corpus: &Corpus) -> Result<Self> {
        let (numerals, mut by_length) = (numerals(model), BTreeMap::<Option<u32>, Corpus>::new());
        for utterance in &corpus.utterances {
            if let Some(number) =
                Verdict::number_in(utterance.text.as_deref().unwrap_or_default(), &numerals)
            {
                for length in [None, Some(number.len() as u32)] {
                    by_length.entry(length).or_default().utterances.push(utterance.clone());
                }
            }
        }
        ensure!(!by_length.is_empty(), "no transcript is a number, so there are no tables");
        let figures = |durations: bool| {
            let (mut options, mut verdicts) = (batch.options()?, [Vec::new(), Vec::new()]);
            (options.nbest, options.durations) = (Some(4), Some(durations));
            for (&length, corpus) in &by_length {
                let mut rules = Digits::default();
                (rules.min_length, rules.max_length) = (length, length);
                let model = model.with_grammar(&Grammar::digits(&rules)?)?;
                // The report counts the utterances that cannot be read.
                let _ = batch.run(&model, &options, corpus, |index, outcome| {
                    let said = corpus.utterances[index].text.as_deref().unwrap_or_default();
                    let verdict =
                        Verdict::of(said, &outcome.result.unwrap_or_default(), Some(&numerals));
                    verdicts[usize::from(length.is_some())].push(verdict);
                    Ok(())
                })?;
            }
            anyhow::Ok(verdicts.map(|verdicts| DigitFigures::of(&verdicts)))
        };
        Ok(Self { without_durations: figures(false)?, with_durations: figures(true)? })
    }
}

impl fmt::Display for Tables {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        type Cells<'a> = &'a dyn Fn(usize, &DigitFigures) -> Vec<f64>;
        let mut table = |title: &str, heads: &[&str], cells: Cells| {
            let cell = |text: &str, head: &str| format!("  {text:>0$}", head.len().max(5));
            writeln!(
                out,
                "{title}\n{:14}{}",
                "",
                String::from_iter(heads.iter().map(|head| cell(head, head)))
            )?;
            for (place, name) in ["length unknown", "length known"].into_iter().enumerate() {
                let values = cells(place, &self.with_durations[place]);
                let row = values
                    .iter()
                    .zip(heads)
                    .map(|(value, head)| cell(&format!("{value:.1}"), head));
                writeln!(out, "{name:14}{}", String::from_iter(row))?;
            }
            writeln!(out)
        };
        table("1. Strings right, %", &["no durations", "durations"], &|place, it| {
            vec![self.without_durations[place].among_best[0], it.among_best[0]]
        })?;
        table(
            "2. Strings right, and shares of the errors, %",
            &["right", "substitutions", "insertions", "deletions"],
            &|_, it| [&it.among_best[..1], &it.error_shares].concat(),
        )?;
        table("3. Strings right among the best, %", &["1", "2", "3", "4"], &|_, it| {
            it.among_best.into()
        })?;
        let heads = ["all: passed", "right", "95: passed", "right", "90: passed", "right"];
        let title = "with no rejection, or when 95 or 90 % of the right ones pass: the wrong ones passed, and those right of all passed, %";
        table(&format!("4. Strings, {title}"), &heads, &|_, it| it.string_rejection.concat())?;
        table(&format!("5. Digits, {title}"), &heads, &|_, it| it.digit_rejection.concat())
    }
}
