//! Writes a run's model folder, with its graph, card and report.

use std::collections::HashSet;
use std::path::Path;

use otolith_recognizer::authoring::{Hclg, Parameters, language_model};
use otolith_wfst::files::Machine;

use super::trial::Findings;
use super::{Run, any_number};
use crate::training::inputs::{Inputs, short_name};
use crate::training::report::Report;
use crate::training::{TrainError, language};

impl Run<'_> {
    pub(super) fn write(
        self,
        parameters: Parameters,
        findings: Findings,
        out: &Path,
    ) -> Result<(), TrainError> {
        self.progress.begin("graph", 1);
        let (Inputs { utterances, features, lm, .. }, recipe) =
            (&self.inputs, &self.training.recipe);
        let grammar = match lm {
            _ if self.is_for_digits() => any_number(),
            Some(lm) => language_model(lm.clone()),
            None => language_model(language::estimate(
                self.transcripts(|_| true).into_iter(),
                &recipe.graph,
            )?),
        };
        let Hclg { fst, words, warnings, .. } = self.graph(&parameters, &grammar)?;
        warnings.iter().for_each(|warning| self.progress.warn(warning));
        let used: HashSet<u32> =
            fst.all_arcs().iter().map(|arc| arc.olabel).filter(|&word| word != 0).collect();
        let mut graph = Vec::new();
        Machine { fst, ..Machine::default() }.write_binary(&mut graph)?;

        let Findings { measurement, decoding, calibrations } = findings;
        let definition = self.definition(parameters, decoding, calibrations);
        drop(std::fs::remove_dir_all(out));
        std::fs::create_dir(out)?;
        definition.write(&graph, &words, recipe.graph.compress, out)?;
        let report = Report {
            recipe,
            base: self.training.from.as_deref().map(short_name),
            utterances,
            corpora: self.inputs.corpora(),
            sample_rate: features.sample_frequency,
            words: used.len(),
            pronunciations: self.training.describe_pronunciations(),
            stages: self.records,
            measurement,
            calibrations: &definition.calibrations,
        };
        for (name, text) in [
            ("README.md", report.card()),
            ("report.html", report.page()),
            ("recipe.toml", recipe.text.clone()),
        ] {
            std::fs::write(out.join(name), text)?;
        }
        self.progress.note(&report.accuracy());
        self.progress.note(&report.calibration());
        Ok(())
    }
}
