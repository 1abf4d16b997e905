use std::path::{Path, PathBuf};
use std::sync::Arc;

use otolith_acoustic::{PhoneId, Scorer, Transitions};
use otolith_decoder::{Graph, WordAligner};
use otolith_lexicon::SymbolTable;
use otolith_signal::features::{Context, FrontEnd, Normalization, Prior};
use serde::Serialize;

use crate::{ModelError, Options, Recognition, RecognizeError, Session, kaldi};

/// A model that has been loaded and validated. It never changes, and clones share it.
#[derive(Clone)]
pub struct Model(pub(crate) Arc<Parts>);

pub(crate) struct Parts {
    pub(crate) info: ModelInfo,
    pub(crate) features: Features,
    pub(crate) scorer: Box<dyn Scorer>,
    pub(crate) transitions: Transitions,
    pub(crate) graph: Arc<Graph>,
    pub(crate) vocabulary: Vocabulary,
}

/// Everything between samples and the vectors that are scored.
pub(crate) struct Features {
    pub(crate) front_end: Arc<FrontEnd>,
    pub(crate) normalization: Normalization,
    pub(crate) prior: Prior,
    pub(crate) context: Context,
}

/// What a graph's labels mean.
pub(crate) struct Vocabulary {
    pub(crate) words: SymbolTable,
    pub(crate) aligner: WordAligner,
    /// Phones that are not speech, noises included.
    pub(crate) silences: Vec<PhoneId>,
    /// For each pdf, whether it models the silence between words.
    pub(crate) pause_pdfs: Vec<bool>,
}

/// A description of a model.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ModelInfo {
    /// The rate in Hz that audio is resampled to.
    pub sample_rate: u32,
    /// The front end, in words.
    pub features: String,
    pub pdfs: usize,
    pub gaussians: usize,
    pub graph_states: usize,
    pub graph_arcs: usize,
    /// The number of words that the graph can give.
    pub words: usize,
    /// The vector instructions that score it on this machine.
    pub kernel: &'static str,
    /// The graph that was chosen.
    #[serde(skip)]
    pub graph_file: PathBuf,
    /// The feature options that were chosen.
    #[serde(skip)]
    pub feature_file: PathBuf,
}

impl Model {
    /// Loads a Kaldi `exp/NAME` folder. To choose among its graphs, give a graph's folder instead.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self, ModelError> {
        kaldi::load(folder.as_ref()).map(|parts| Self(Arc::new(parts)))
    }

    /// Whether the folder is meant as a model, sound or not. Kaldi's alignments and logs are not.
    pub fn is_model_folder(folder: impl AsRef<Path>) -> bool {
        kaldi::is_model_folder(folder.as_ref())
    }

    pub fn info(&self) -> &ModelInfo {
        &self.0.info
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
