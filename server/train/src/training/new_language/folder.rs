//! The graphs and the folder of a model for a new language.

use std::fmt::Write;
use std::path::Path;

use otolith_lexicon::{Dictionary, NgramModel};
use otolith_recognizer::authoring::{
    Calibrations, Decoding, Definition, Hclg, PHONE_GRAPH, Parameters, Pronouncer, language_model,
};
use otolith_wfst::files::Machine;

use super::super::universal::as_words;
use super::super::{GRAPH_STEPS, TrainError, vad};
use super::course::Run;
use super::inputs::Account;
use super::{Course, Prepared, pieces};

pub(super) const SEED_DECODING: Decoding =
    Decoding { beam: 13.0, acoustic_scale: 0.17, word_penalty: 0.0, digit_penalty: 0.0 };
pub(super) const OWN_DECODING: Decoding = Decoding { acoustic_scale: 0.08, ..SEED_DECODING };

impl Run<'_> {
    fn graph(
        &self,
        model: &Parameters,
        words: NgramModel,
        dictionary: &Dictionary,
    ) -> Result<(Hclg, Pronouncer), TrainError> {
        self.progress.check()?;
        self.progress.begin("graph", 1);
        let mut pronouncer = self.inventory.pronouncer.clone();
        pronouncer.add_dictionary(dictionary).map_err(TrainError::new)?;
        let hclg = language_model(words).hclg(
            &pronouncer,
            model.tree.as_ref(),
            &model.transitions,
            GRAPH_STEPS,
        );
        Ok((hclg.map_err(TrainError::new)?, pronouncer))
    }

    pub(super) fn phone_graph(&self, model: &Parameters) -> Result<(Hclg, Pronouncer), TrainError> {
        self.graph(
            model,
            self.inputs.phonotactics.model.clone(),
            &as_words(&self.inputs.vocabulary.phones),
        )
    }

    /// Native transcripts join the text. What was recognised does not, as it would teach the graph its own mistakes.
    pub(super) fn word_graph(&self, model: &Parameters) -> Result<(Hclg, Pronouncer), TrainError> {
        let Prepared { utterances, vocabulary, settings, .. } = self.inputs;
        let native = Vec::from_iter(
            utterances.iter().filter_map(|it| Some(vocabulary.words_of(it.text.as_ref()?))),
        );
        let (pieces, dictionary) =
            pieces::language_model(vocabulary, &native, &settings.recipe.graph)?;
        self.graph(model, pieces, &dictionary)
    }

    pub(super) fn write(&self, parameters: Parameters, out: &Path) -> Result<(), TrainError> {
        drop(std::fs::remove_dir_all(out));
        let (phones, pronouncer) = self.phone_graph(&parameters)?;
        phones.write_folder(&pronouncer, parameters.tree.as_ref(), &out.join(PHONE_GRAPH))?;
        let (Hclg { fst, words, .. }, pronouncer) = self.word_graph(&parameters)?;
        let (mut graph, recipe) = (Vec::new(), &self.inputs.settings.recipe);
        Machine { fst, ..Machine::default() }.write_binary(&mut graph)?;
        std::fs::write(out.join("README.md"), self.card(&parameters))?;
        if self.course == Course::Full {
            std::fs::write(out.join("recipe.toml"), recipe.text())?;
        }
        let definition = Definition {
            features: self.hearing.features.clone(),
            normalize: self.hearing.normalize,
            parameters,
            pronouncer,
            decoding: if self.course == Course::Full { OWN_DECODING } else { SEED_DECODING },
            voice: self.hearing.voice.clone(),
            vad: vad::choose_method(&self.inputs.utterances, self.progress),
            calibrations: Calibrations::default(),
        };
        Ok(definition.write(&graph, &words, recipe.graph.compress, out)?)
    }

    fn card(&self, model: &Parameters) -> String {
        let (settings, store) = (&self.inputs.settings, &self.hearing.store);
        let plain = |name: &str| name.replace(['|', '\n', '<', '`'], " ");
        let name = |path: &Path| plain(&path.file_name().unwrap_or_default().to_string_lossy());
        let (card, mut text) = (&settings.recipe.card, String::from("# Model card\n\n"));
        card.summary.iter().for_each(|summary| _ = writeln!(text, "{summary}\n"));
        _ = writeln!(
            text,
            "A {} for `{}`, of {} pdfs and {} Gaussians at {} Hz. {} `{}`. Its graph spells words from pieces, by a \
             language model of {} words of text. `{PHONE_GRAPH}` gives phones.\n",
            if model.network.is_some() { "factored TDNN on a GMM-HMM" } else { "GMM-HMM" },
            name(settings.lang.as_ref()),
            model.mixtures.len(),
            model.mixtures.iter().map(|it| it.weights.len()).sum::<usize>(),
            self.hearing.features.sample_frequency,
            [
                "It is, unadapted, the seed",
                "It was adapted from the seed",
                "It was trained on the phones that it found with the seed"
            ][self.course as usize],
            name(&settings.seed),
            self.inputs.vocabulary.sentences.iter().map(Vec::len).sum::<usize>(),
        );
        text += "## Data\n\n| Corpus | Minutes with native transcripts | With listeners' | With none |\n|---|---|---|---|\n";
        for (input, corpus) in self.inputs.corpus_names().iter().enumerate() {
            let minutes = |kind: fn(&Account) -> bool| {
                let mut items = self.recordings(kind);
                items.retain(|&item| {
                    self.inputs.utterances[store.items[item].utterance].input == input
                });
                store.minutes(&items)
            };
            _ = writeln!(
                text,
                "| {} | {:.1} | {:.1} | {:.1} |",
                plain(corpus),
                minutes(|it| matches!(it, Account::Native(_))),
                minutes(|it| matches!(it, Account::Listeners(_) | Account::Lattice(_))),
                minutes(|it| matches!(it, Account::None)),
            );
        }
        let licence =
            "Check the terms of the recordings, the text and the seed before you share this model.";
        _ = writeln!(text, "\n## Licence\n\n{}\n", card.licence.as_deref().unwrap_or(licence));
        card.credits.iter().for_each(|credit| _ = writeln!(text, "- {credit}"));
        text + "\n## Limits\n\nIts accuracy was not measured, and its confidences are not calibrated. It does worse on voices, \
                microphones and topics unlike those above.\n"
    }
}
