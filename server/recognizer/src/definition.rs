//! A model as plain data: what every kind of folder is read into, and what training makes.

use std::path::PathBuf;
use std::sync::Arc;

use otolith_acoustic::{
    Durations, Form, Gaussians, Kernel, Mixture, Network, Scorer, Transform, Transitions, Tree,
    blend, shortlisted,
};
use otolith_decoder::{DurationCosts, Graph, PhoneLoop, SearchOptions, WordAligner};
use otolith_lexicon::SymbolTable;
use otolith_signal::features::{
    CepstrumKind, Context, FeatureOptions, FrontEnd, Normalization, Prior,
};
use otolith_signal::vad::{Method, Vad};
use serde::{Deserialize, Serialize};

use crate::adapt::Target;
use crate::confidence::Calibrations;
use crate::grammar::Pronouncer;
use crate::model::{Acoustics, Features, Language, Parts};
use crate::neural::Neural;
use crate::predecessor::Origin;
use crate::{Grammar, GrammarError, Model, ModelInfo};

/// What training estimates.
#[derive(Clone)]
pub struct Parameters {
    pub context: Context,
    pub transitions: Transitions,
    /// Only grammars need it.
    pub tree: Option<Tree>,
    pub mixtures: Vec<Mixture>,
    /// A speaker-adaptive model has these too, for features that a speaker's transform has moved.
    pub adapted: Option<Vec<Mixture>>,
    /// If there are any, a speaker's transform is the likeliest of them. Each stands for a length of the vocal tract.
    pub warps: Vec<Transform>,
    pub durations: Option<Durations>,
    /// If there is one, the search scores with it.
    pub network: Option<Arc<Network>>,
}

impl Parameters {
    /// Of all its Gaussians.
    pub fn form(&self) -> Form {
        self.mixtures[0].form()
    }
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
    /// Added to that in the networks of digits.
    #[serde(default)]
    pub digit_penalty: f32,
}

impl Default for Decoding {
    fn default() -> Self {
        let SearchOptions { beam, acoustic_scale, .. } = SearchOptions::default();
        Self { beam, acoustic_scale, word_penalty: 0.0, digit_penalty: 0.0 }
    }
}

#[derive(Clone)]
pub struct Definition {
    pub features: FeatureOptions,
    pub normalize: Normalize,
    pub parameters: Parameters,
    pub pronouncer: Pronouncer,
    pub decoding: Decoding,
    /// The usual mean frame of speech, for [`Normalization::Speech`]. Otherwise empty.
    pub voice: Vec<f32>,
    pub vad: Method,
    pub calibrations: Calibrations,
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
        let pitch = if self.features.pitch { " and pitch" } else { "" };
        format!(
            "{} {kind}{pitch}{means}, {} values from {frames} frames",
            self.features.num_ceps,
            context.dimension()
        )
    }

    /// The description is of a model with no graph. Fails if the Gaussians or the feature options are unsound.
    fn into_acoustics(
        self,
        predecessor: Option<&'static str>,
    ) -> Result<(ModelInfo, Arc<Acoustics>), String> {
        let (features, kernel) =
            (self.describe_features(), Kernel::chosen().map_err(|error| error.to_string())?);
        let Parameters { context, transitions, tree, mixtures, adapted, warps, durations, network } =
            self.parameters;
        let scorer = Gaussians::rounded(&mixtures, kernel).map_err(|error| error.to_string())?;
        let front_end = Arc::new(FrontEnd::new(self.features).map_err(|error| error.to_string())?);
        let info = ModelInfo {
            sample_rate: front_end.sample_rate(),
            features,
            pdfs: scorer.pdf_count(),
            gaussians: scorer.gaussian_count(),
            parameters: Mixture::parameter_count(adapted.as_ref().unwrap_or(&mixtures)),
            basis_vectors: mixtures[0].basis().map(|basis| basis.vectors().nrows()),
            network_weights: network.as_deref().map(Network::weight_count),
            graph_states: 0,
            graph_arcs: 0,
            words: 0,
            kernel: kernel.name(),
            speaker_adaptive: adapted.is_some(),
            calibrated: self.calibrations != Calibrations::default(),
            graph_file: PathBuf::new(),
            feature_file: PathBuf::new(),
        };
        let (mut pause_pdfs, phones) = (vec![false; scorer.pdf_count()], &self.pronouncer.phones);
        let pauses = transitions.all().iter().filter(|step| phones.pauses.contains(&step.phone));
        pauses.for_each(|step| pause_pdfs[step.pdf.0 as usize] = true);
        let mixtures = Arc::<[Mixture]>::from(mixtures);
        let scorer = shortlisted(Arc::new(scorer), mixtures.clone());
        let target = match adapted.map(Arc::<[Mixture]>::from) {
            Some(adapted) => {
                let second =
                    Gaussians::rounded(&adapted, kernel).map_err(|error| error.to_string())?;
                let second = shortlisted(Arc::new(second), adapted.clone());
                Target::new(adapted, second, warps, &transitions, phones)
            }
            None => Target::new(mixtures, scorer.clone(), warps, &transitions, phones),
        };
        let neural = network.map(|it| Neural::new(&it, kernel));
        let acoustics = Acoustics {
            target,
            features: Features {
                prior: Prior::learned(&front_end, &self.voice),
                vad: Vad::new(self.vad, front_end.sample_rate())
                    .map_err(|error| error.to_string())?,
                front_end,
                normalization: self.normalize.kind,
                scope: self.normalize.by,
                context,
            },
            scorer: neural
                .as_ref()
                .map_or(scorer.clone(), |it| blend(it.output.clone(), &scorer, it.blend)),
            neural,
            durations: durations.map(|it| Arc::new(DurationCosts::new(&it, &transitions))),
            phone_loop: Arc::new(PhoneLoop::new(&transitions, |phone| {
                phones.silences.contains(&phone)
            })),
            transitions,
            tree,
            pronouncer: self.pronouncer,
            pause_pdfs,
            decoding: self.decoding,
            calibrations: self.calibrations,
            predecessor,
        };
        Ok((info, Arc::new(acoustics)))
    }

    pub(crate) fn into_model(
        self,
        found: Found,
        predecessor: Option<&'static str>,
        origin: Origin,
    ) -> Result<Model, String> {
        let ((info, acoustics), Found { graph, words, aligner, graph_file, feature_file }) =
            (self.into_acoustics(predecessor)?, found);
        let info = ModelInfo {
            graph_states: graph.state_count(),
            graph_arcs: graph.arc_count(),
            words: graph.words().len(),
            graph_file,
            feature_file,
            ..info
        };
        let language = Language { origin, ..Language::open(graph, words, aligner) };
        Ok(Model(Arc::new(Parts { info, acoustics, language }), None))
    }

    /// A model that was never stored, whose graph may take so many steps to compile.
    pub fn with_grammar(self, grammar: &Grammar, steps: u64) -> Result<Model, GrammarError> {
        let (info, acoustics) = self.into_acoustics(None).map_err(GrammarError::new)?;
        grammar.compile(info, acoustics, steps)
    }
}
