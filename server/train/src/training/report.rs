//! What a run says of itself: the model card, and a page with curves and the things to look into.

use std::fmt::Write;

use otolith_recognizer::authoring::Calibrations;

use super::held_out::Measurement;
use super::recipe::Recipe;
use super::stage::Record;
use crate::Utterance;

pub(super) struct Report<'a> {
    pub(super) recipe: &'a Recipe,
    /// The model that a network was added to.
    pub(super) base: Option<String>,
    pub(super) utterances: &'a [Utterance],
    /// Each corpus's name, utterances, speakers and minutes.
    pub(super) corpora: Vec<(String, usize, usize, f64)>,
    pub(super) sample_rate: u32,
    pub(super) words: usize,
    pub(super) pronunciations: String,
    pub(super) stages: Vec<Record>,
    /// With a sentence on how it was made.
    pub(super) measurement: Option<(Measurement, String)>,
    pub(super) calibrations: &'a Calibrations,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn table<const N: usize>(
    title: &str,
    heads: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let line = |tag: &str, cells: [&str; N]| {
        format!(
            "<tr>{}</tr>\n",
            cells.map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).concat()
        )
    };
    let body: String = rows.map(|cells| line("td", cells.each_ref().map(String::as_str))).collect();
    if body.is_empty() {
        body
    } else {
        format!("<h2>{title}</h2>\n<table>\n{}{body}</table>\n", line("th", heads))
    }
}

fn curve(stage: &Record) -> String {
    let values = if stage.losses.is_empty() { &stage.log_likelihoods } else { &stage.losses };
    if values.is_empty() {
        return String::new();
    }
    let (low, high) = values
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let place = |(pass, value): (usize, &f64)| {
        (
            60.0 + 200.0 * pass as f64 / (values.len().max(2) - 1) as f64,
            140.0 - 120.0 * (value - low) / (high - low).max(1e-9),
        )
    };
    let points: String =
        values.iter().enumerate().map(place).map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
    format!(
        r##"<figure><figcaption>{}</figcaption><svg viewBox="0 0 275 170" role="img" font-size="11">
<path d="M55 15V145H265" fill="none" stroke="#999"/><polyline points="{points}" fill="none" stroke="#17608a" stroke-width="2"/>
<g text-anchor="end"><text x="50" y="24">{high:.2}</text><text x="50" y="144">{low:.2}</text><text x="265" y="160">pass {}</text></g>
<text x="57" y="160">1</text></svg></figure>
"##,
        escape(&stage.name),
        values.len()
    )
}

impl Report<'_> {
    pub(super) fn accuracy(&self) -> String {
        let Some((Measurement { errors, .. }, method)) = &self.measurement else {
            return "Accuracy was not measured: no speech was held out.".into();
        };
        let (wer, right) = (
            errors.word_error_rate().unwrap_or(0.0),
            100.0 * errors.strings_right as f64 / errors.utterances as f64,
        );
        format!(
            "WER is {wer:.1} % on {} held-out words, and {right:.1} % of their {} utterances are right. {method}",
            errors.words, errors.utterances
        )
    }

    pub(super) fn calibration(&self) -> String {
        match self.calibrations.describe().as_str() {
            "" if self.recipe.held_out.calibrate => {
                "Its confidences are not calibrated: too little speech was held out.".into()
            }
            "" => "Its confidences are not calibrated.".into(),
            kinds => {
                format!("Its confidences were calibrated on the held-out speech, for {kinds}.")
            }
        }
    }

    pub(super) fn card(&self) -> String {
        let (card, mut text) = (&self.recipe.card, String::from("# Model card\n\n"));
        card.summary.iter().for_each(|summary| _ = writeln!(text, "{summary}\n"));
        let Record { pdfs, gaussians, network_weights, .. } =
            self.stages.last().cloned().unwrap_or_default();
        let kind = network_weights.map_or("A GMM-HMM".into(), |count| {
            format!("A factored TDNN of {count} weights, on a GMM-HMM")
        });
        _ = writeln!(
            text,
            "{kind} of {pdfs} pdfs and {gaussians} Gaussians at {} Hz. Its graph has {} words. {}\n",
            self.sample_rate, self.words, self.pronunciations
        );
        let stages = Vec::from_iter(self.recipe.stages.iter().map(|stage| stage.kind.name()));
        _ = match &self.base {
            Some(base) => writeln!(
                text,
                "It started from the model {}, whose data it also rests on.\n",
                escape(base)
            ),
            None => writeln!(text, "Its stages were {}.\n", stages.join(", ")),
        };
        text += "## Data\n\n| Corpus | Utterances | Speakers | Minutes |\n|---|---|---|---|\n";
        for (name, utterances, speakers, minutes) in &self.corpora {
            _ = writeln!(
                text,
                "| {} | {utterances} | {speakers} | {minutes:.0} |",
                escape(name).replace(['|', '\n'], " ")
            );
        }
        match self.recipe.augment.copies {
            _ if network_weights.is_some() => {
                text += "\nEach of the network's passes heard the audio altered anew: see `recipe.toml`.\n"
            }
            0 => text += "\nNo altered copies of the audio were made.\n",
            copies => {
                _ = writeln!(
                    text,
                    "\nEach utterance was also heard in {copies} altered copies: see `recipe.toml`."
                )
            }
        }
        if self.recipe.augment.strings > 0.0 {
            text += "Single words were also spliced into strings.\n";
        }
        _ = writeln!(
            text,
            "\n## Licence\n\n{}",
            card.licence.as_deref().unwrap_or(
                "The recipe states none. Check the terms of the data before you share this model."
            )
        );
        text += if card.credits.is_empty() { "" } else { "\n" };
        card.credits.iter().for_each(|credit| _ = writeln!(text, "- {credit}"));
        _ = writeln!(text, "\n## Accuracy\n\n{}\n\n## Limits\n", self.accuracy());
        text + "It does worse on voices, microphones and rooms unlike those above. "
            + &self.calibration()
            + "\n"
    }

    pub(super) fn page(&self) -> String {
        let last =
            self.stages.iter().rfind(|stage| stage.has_aligned()).cloned().unwrap_or_default();
        let (id, said) = (
            |at: usize| self.utterances[at].id.clone(),
            |at: usize| self.utterances[at].text.clone().unwrap_or_default(),
        );
        let stages = self.stages.iter().map(|it| {
            [
                it.name.clone(),
                format!("{:.0}", it.minutes),
                it.pdfs.to_string(),
                it.gaussians.to_string(),
                it.unaligned.len().to_string(),
            ]
        });
        let word =
            |word: &String| if word.is_empty() { "(nothing)".to_owned() } else { word.clone() };
        let confusions = self
            .measurement
            .iter()
            .flat_map(|(it, _)| &it.confusions)
            .map(|((said, heard), count)| [word(said), word(heard), count.to_string()]);
        [
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n<title>Training report</title>\n\
             <style>body{font:15px/1.5 sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}table{border-collapse:collapse}\n\
             td,th{border-bottom:1px solid #ddd;padding:.2rem 1.2rem .2rem 0;text-align:left;vertical-align:top}\n\
             figure{display:inline-block;width:18rem;margin:.5rem}</style>\n<h1>Training report</h1>\n".to_owned(),
            format!("<p>{}</p>\n", escape(&self.accuracy())),
            table("Stages", ["Stage", "Minutes", "Pdfs", "Gaussians", "Did not align"], stages),
            "<h2>Log-likelihood of a frame, or a discriminative stage's errors</h2>\n<p>Stages hear different speech and features, so their curves do not compare.</p>\n".to_owned(),
            self.stages.iter().map(curve).collect(),
            table("Commonest confusions", ["Said", "Heard", "Times"], confusions),
            table("Utterances that did not align", ["Utterance", "Transcript"], last.unaligned.iter().map(|&at| [id(at), said(at)])),
            table("Utterances that aligned worst", ["Utterance", "Log-likelihood", "Transcript"], last.worst.iter().map(|&(at, fit)| [id(at), format!("{fit:.2}"), said(at)])),
        ]
        .concat()
    }
}
