use std::path::{Path, PathBuf};
use std::sync::Arc;

use otolith_acoustic::{Scorer, Transitions, Tree};
use otolith_decoder::{DurationCosts, Graph, PhoneLoop, WordAligner, WordId};
use otolith_lexicon::SymbolTable;
use otolith_signal::features::{Context, FrontEnd, Normalization, Prior};
use otolith_signal::vad::Vad;
use serde::Serialize;

use crate::adapt::{Hearing, Target};
use crate::confidence::{Calibration, Calibrations, GraphKind};
use crate::definition::{Decoding, Scope};
use crate::digits::Dialling;
use crate::error::InFile;
use crate::focus::Focus;
use crate::grammar::{Constraint, Pronouncer};
use crate::neural::Neural;
use crate::predecessor::Origin;
use crate::stored::Folder;
use crate::{ModelError, Options, Recognition, RecognizeError, Session, kaldi, locate};

/// A model that has been loaded and validated. It never changes, and clones share it.
#[derive(Clone)]
pub struct Model(pub(crate) Arc<Parts>, pub(crate) Option<Hearing>);

pub(crate) struct Parts {
    pub(crate) info: ModelInfo,
    pub(crate) acoustics: Arc<Acoustics>,
    pub(crate) language: Language,
}

/// What all of a model's graphs share.
pub(crate) struct Acoustics {
    pub(crate) features: Features,
    /// What the search scores with if nothing is known of the speaker: Gaussians, or a network's last layer.
    pub(crate) scorer: Arc<dyn Scorer>,
    pub(crate) neural: Option<Neural>,
    pub(crate) target: Target,
    pub(crate) transitions: Transitions,
    /// Only grammars need it.
    pub(crate) tree: Option<Tree>,
    pub(crate) pronouncer: Pronouncer,
    /// For each pdf, whether it models the silence between words.
    pub(crate) pause_pdfs: Vec<bool>,
    pub(crate) decoding: Decoding,
    pub(crate) durations: Option<Arc<DurationCosts>>,
    pub(crate) phone_loop: Arc<PhoneLoop>,
    pub(crate) calibrations: Calibrations,
    /// The name of a built-in model.
    pub(crate) predecessor: Option<&'static str>,
}

/// Everything between samples and the vectors that are scored.
pub(crate) struct Features {
    pub(crate) front_end: Arc<FrontEnd>,
    pub(crate) vad: Vad,
    pub(crate) normalization: Normalization,
    pub(crate) scope: Scope,
    pub(crate) prior: Prior,
    pub(crate) context: Context,
}

/// A graph, and what its words mean.
pub(crate) struct Language {
    pub(crate) graph: Arc<Graph>,
    pub(crate) words: SymbolTable,
    pub(crate) aligner: WordAligner,
    pub(crate) constraint: Option<Constraint>,
    pub(crate) warnings: Vec<String>,
    /// Only a graph of digits has it.
    pub(crate) dialling: Option<Dialling>,
    /// The graph of all numbers, with the same words, if this one has only some.
    pub(crate) rival: Option<Arc<Graph>>,
    pub(crate) focus: Option<Focus>,
    pub(crate) origin: Origin,
}

impl Language {
    /// Of a language model, which allows its words in any order.
    pub(crate) fn open(graph: Graph, words: SymbolTable, aligner: WordAligner) -> Self {
        Self {
            graph: Arc::new(graph),
            words,
            aligner,
            constraint: None,
            warnings: Vec::new(),
            dialling: None,
            rival: None,
            focus: None,
            origin: Origin::Own,
        }
    }

    pub(crate) fn spelling(&self, word: WordId) -> &str {
        self.words.name(word.0).expect("the graph's words were checked when it was loaded")
    }
}

/// A description of a model.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ModelInfo {
    /// The rate in Hz that audio is resampled to.
    pub sample_rate: u32,
    /// The front end, in words.
    pub features: String,
    pub pdfs: usize,
    pub gaussians: usize,
    /// The weights, means, precisions and basis of those Gaussians. A tied number counts once.
    pub parameters: usize,
    /// How many vectors its precision matrices are made of, unless they are diagonal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis_vectors: Option<usize>,
    /// The size of its network, if it has one. The Gaussians then serve only to align and to adapt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_weights: Option<usize>,
    pub graph_states: usize,
    pub graph_arcs: usize,
    /// The number of words that the graph can give.
    pub words: usize,
    /// The vector instructions that score it on this machine.
    pub kernel: &'static str,
    /// Whether its confidences were fitted on held-out speakers, for some kind of graph.
    pub calibrated: bool,
    /// Whether it was trained on features that were adapted to each speaker, and so takes two passes.
    pub speaker_adaptive: bool,
    /// The graph that was chosen.
    #[serde(skip)]
    pub graph_file: PathBuf,
    /// The feature options that were chosen.
    #[serde(skip)]
    pub feature_file: PathBuf,
}

impl Model {
    /// The names of the models that are built in. The first is the usual default.
    pub fn builtin_names() -> impl Iterator<Item = &'static str> {
        [otolith_models::DEFAULT.0].into_iter().chain(otolith_models::MODELS.iter().map(|it| it.0))
    }

    /// A built-in model. Unlike [`Self::load`], this never looks at the disk.
    pub fn builtin(name: &str) -> Result<Self, ModelError> {
        match &Folder::builtin(name) {
            Some(folder @ Folder::Builtin(name, _)) => Self::shared_builtin(name, folder),
            _ => Err(ModelError::new(Path::new(name), "no built-in model has this name")),
        }
    }

    /// Loads a built-in model by name, a folder that Otolith wrote, or a Kaldi `exp/NAME` folder. To choose
    /// among a folder's graphs, give a graph's folder instead.
    pub fn load(name_or_folder: impl AsRef<Path>) -> Result<Self, ModelError> {
        Self::open(name_or_folder.as_ref(), None)
    }

    /// Loads a model with a graph folder that lies elsewhere.
    pub fn load_with_graph(
        name_or_folder: impl AsRef<Path>,
        graph: impl AsRef<Path>,
    ) -> Result<Self, ModelError> {
        Self::open(name_or_folder.as_ref(), Some(graph.as_ref()))
    }

    fn open(path: &Path, graph: Option<&Path>) -> Result<Self, ModelError> {
        match locate::stored(path) {
            Some((folder, inner)) => Self::from_stored(&folder, graph.or(inner.as_deref())),
            None if path.symlink_metadata().is_err() => {
                let names = Self::builtin_names().collect::<Vec<_>>().join(", ");
                Err(ModelError::new(
                    path,
                    format!("it is neither a folder nor a built-in model ({names})"),
                ))
            }
            None => kaldi::load(path, graph).and_then(|(definition, found)| {
                definition.into_model(found, None, Origin::Own).in_file(path)
            }),
        }
    }

    pub(crate) fn from_stored(folder: &Folder, graph: Option<&Path>) -> Result<Self, ModelError> {
        let definition = folder.definition()?;
        let found = match graph {
            Some(graph) => {
                kaldi::read_graph_folder(
                    graph,
                    &folder.path(""),
                    &definition.parameters,
                    definition.decoding.word_penalty,
                )?
                .0
            }
            None => folder.graph(&definition)?,
        };
        let origin = graph.map_or(Origin::Own, |graph| Origin::Folder(graph.to_owned()));
        definition.into_model(found, folder.predecessor(), origin).in_file(&folder.path(""))
    }

    /// Whether the folder is meant as a model, sound or not. Kaldi's alignments and logs are not.
    pub fn is_model_folder(folder: impl AsRef<Path>) -> bool {
        matches!(locate::stored(folder.as_ref()), Some((Folder::Disk(_), _)))
            || kaldi::is_model_folder(folder.as_ref())
    }

    pub fn info(&self) -> &ModelInfo {
        &self.0.info
    }

    /// What was approximated or left out when its grammar was compiled.
    pub fn warnings(&self) -> &[String] {
        &self.0.language.warnings
    }

    /// Some if its answers are numbers.
    pub(crate) fn dialled(&self) -> Option<&Dialling> {
        self.0.language.dialling.as_ref().filter(|dialling| dialling.is_dialled)
    }

    pub(crate) fn calibration(&self) -> Option<&Calibration> {
        self.0.acoustics.calibrations.of(match &self.0.language {
            Language { dialling: Some(_), .. } => GraphKind::Digits,
            Language { constraint: Some(_), .. } => GraphKind::Grammar,
            _ => GraphKind::LanguageModel,
        })
    }

    /// Recognises one whole file.
    pub fn recognize(
        &self,
        audio: &[u8],
        options: &Options,
    ) -> Result<Recognition, RecognizeError> {
        let mut session = Session::whole(self, options)?;
        session.push(audio);
        session.finish()
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.info().fmt(formatter)
    }
}
