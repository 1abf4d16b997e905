//! A model as plain data: what every kind of folder is read into, and what training makes.

use std::path::PathBuf;
use std::sync::Arc;

use otolith_acoustic::{DiagonalGaussians, Kernel, Mixture, Scorer, Transitions, Tree};
use otolith_decoder::{Graph, SearchOptions, WordAligner};
use otolith_lexicon::SymbolTable;
use otolith_signal::features::{
    CepstrumKind, Context, FeatureOptions, FrontEnd, Normalization, Prior,
};
use serde::{Deserialize, Serialize};

use crate::grammar::Pronouncer;
use crate::model::{Acoustics, Features, Language, Parts};
use crate::{Model, ModelInfo};

/// What training estimates.
#[derive(Clone)]
pub struct Parameters {
    pub context: Context,
    pub transitions: Transitions,
    /// Only grammars need it.
    pub tree: Option<Tree>,
    pub mixtures: Vec<Mixture>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    #[default]
    Speaker,
    Utterance,
}

/// What is taken off the cepstra, and over how much speech it is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Normalize {
    pub kind: Normalization,
    pub by: Scope,
}

/// The settings that a model is searched with, unless a user gives others.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Decoding {
    pub beam: f32,
    pub acoustic_scale: f32,
    /// Added to a path's cost for each word, in every graph.
    pub word_penalty: f32,
}

impl Default for Decoding {
    fn default() -> Self {
        let SearchOptions { beam, acoustic_scale, .. } = SearchOptions::default();
        Self { beam, acoustic_scale, word_penalty: 0.0 }
    }
}

#[derive(Clone)]
pub struct Definition {
    pub features: FeatureOptions,
    pub normalize: Normalize,
    pub parameters: Parameters,
    pub pronouncer: Pronouncer,
    pub decoding: Decoding,
}

/// A graph and its words, with the files that the model came from.
pub(crate) struct Found {
    pub(crate) graph: Graph,
    pub(crate) words: SymbolTable,
    pub(crate) aligner: WordAligner,
    pub(crate) graph_file: PathBuf,
    pub(crate) feature_file: PathBuf,
}

impl Definition {
    fn describe_features(&self) -> String {
        let kind = if self.features.kind == CepstrumKind::Plp { "PLP cepstra" } else { "MFCCs" };
        let means =
            if self.normalize.kind == Normalization::None { ", not normalised" } else { "" };
        let context = &self.parameters.context;
        let frames = context.left() + 1 + context.right();
        format!(
            "{} {kind}{means}, {} values from {frames} frames",
            self.features.num_ceps,
            context.dimension()
        )
    }

    /// Fails if the Gaussians or the feature options are unsound.
    pub(crate) fn into_model(self, found: Found) -> Result<Model, String> {
        let (features, kernel) =
            (self.describe_features(), Kernel::chosen().map_err(|error| error.to_string())?);
        let Parameters { context, transitions, tree, mixtures } = self.parameters;
        let scorer =
            DiagonalGaussians::new(&mixtures, kernel).map_err(|error| error.to_string())?;
        let front_end = Arc::new(FrontEnd::new(self.features).map_err(|error| error.to_string())?);
        let Found { graph, words, aligner, graph_file, feature_file } = found;
        let info = ModelInfo {
            sample_rate: front_end.sample_rate(),
            features,
            pdfs: scorer.pdf_count(),
            gaussians: scorer.gaussian_count(),
            graph_states: graph.state_count(),
            graph_arcs: graph.arc_count(),
            words: graph.words().len(),
            kernel: kernel.name(),
            graph_file,
            feature_file,
        };
        let mut pause_pdfs = vec![false; scorer.pdf_count()];
        let pauses = transitions
            .all()
            .iter()
            .filter(|step| self.pronouncer.phones.pauses.contains(&step.phone));
        pauses.for_each(|step| pause_pdfs[step.pdf.0 as usize] = true);
        let acoustics = Acoustics {
            features: Features {
                prior: Prior::derive(&front_end),
                front_end,
                normalization: self.normalize.kind,
                scope: self.normalize.by,
                context,
            },
            scorer: Box::new(scorer),
            transitions,
            tree,
            pronouncer: self.pronouncer,
            pause_pdfs,
            decoding: self.decoding,
        };
        let language = Language {
            graph: Arc::new(graph),
            words,
            aligner,
            constraint: None,
            warnings: Vec::new(),
        };
        Ok(Model(Arc::new(Parts { info, acoustics: Arc::new(acoustics), language })))
    }
}
