//! Reads a Kaldi `exp/NAME` folder as its recipe left it.

mod acoustic_model;
mod features;
mod flags;
mod layout;
mod stream;
mod tree;
mod vocabulary;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use otolith_acoustic::{Mixture, Transitions, Tree};
use otolith_decoder::Graph;
use otolith_lexicon::read_text;

use crate::ModelError;
use crate::definition::{Decoding, Definition, Found, Normalize, Parameters, Scope};
use crate::error::InFile;
use crate::grammar::Pronouncer;
use acoustic_model::AcousticModel;
use layout::Layout;
pub(crate) use layout::is_model_folder;
use vocabulary::Vocabulary;

pub(crate) fn load(
    folder: &Path,
    graph_folder: Option<&Path>,
) -> Result<(Definition, Found), ModelError> {
    let layout = Layout::find(folder)?;
    let (model_file, AcousticModel { transitions, mixtures }, adapted) =
        read_acoustic_model(&layout)?;
    let tree = is_present(&layout.model.join("tree"))
        .then(|| read_tree(&layout, mixtures.len()))
        .transpose()?;
    let front = features::read(&layout, &model_file, &mixtures)?;
    let parameters = Parameters {
        context: front.context,
        transitions,
        tree,
        mixtures,
        adapted,
        warps: Vec::new(),
        network: None,
        durations: None,
    };
    let graph_folder = graph_folder.map_or_else(|| layout.graph(), Ok)?;
    let (found, pronouncer) = read_graph_folder(graph_folder, &layout.model, &parameters, 0.0)?;
    let normalize = Normalize { kind: front.normalization, by: Scope::Speaker };
    let definition = Definition {
        voice: Vec::new(),
        vad: flags::vad(&layout.model)?,
        calibrations: Default::default(),
        features: front.options,
        normalize,
        parameters,
        pronouncer,
        decoding: Decoding::default(),
    };
    Ok((definition, Found { feature_file: front.file, ..found }))
}

/// A folder as `utils/mkgraph.sh` or `otolith graph build` writes it, and the dictionary that it holds.
pub(crate) fn read_graph_folder(
    folder: &Path,
    model: &Path,
    parameters: &Parameters,
    word_penalty: f32,
) -> Result<(Found, Pronouncer), ModelError> {
    check_pdf_count(folder, parameters.mixtures.len())?;
    let file = folder.join(layout::GRAPH_FILE);
    let source = File::open(&file).in_file(&file)?;
    let length = source.metadata().in_file(&file)?.len();
    let graph = Graph::read(
        BufReader::with_capacity(1 << 16, source),
        length,
        &parameters.transitions,
        word_penalty,
    )
    .in_file(&file)?;
    let Vocabulary { words, aligner, pronouncer } = vocabulary::read(folder, model)?;
    graph.check_words(&words).in_file(&folder.join("words.txt"))?;
    Ok((
        Found { graph, words, aligner, graph_file: file, feature_file: model.to_owned() },
        pronouncer,
    ))
}

/// What building a graph needs. The phones and words come from `lang`, or else from any graph of the model.
pub(crate) fn load_for_graphs(
    folder: &Path,
    lang: Option<&Path>,
) -> Result<(Transitions, Option<Tree>, Pronouncer), ModelError> {
    let layout = Layout::find(folder)?;
    let (_, acoustic, _) = read_acoustic_model(&layout)?;
    let tree = read_tree(&layout, acoustic.mixtures.len())?;
    let pronouncer = match lang.or(layout.graph().ok()) {
        Some(tables) => vocabulary::read(tables, &layout.model)?.pronouncer,
        None => Pronouncer::new(vocabulary::read_phones(&layout.model, &layout.model)?),
    };
    if pronouncer.phones.names.entries().next().is_none() {
        return Err(ModelError::new(
            &layout.model,
            "it has no phones.txt: give its lang folder as a dictionary",
        ));
    }
    Ok((acoustic.transitions, Some(tree), pronouncer))
}

/// Reads a file that must be there, and says so plainly when it is a link to nothing.
fn read_file(file: &Path) -> Result<Vec<u8>, ModelError> {
    std::fs::read(file).map_err(|error| match std::fs::read_link(file) {
        Ok(target) if !file.exists() => {
            ModelError::new(file, format!("it links to {}, which is missing", target.display()))
        }
        _ => ModelError::new(file, error),
    })
}

/// A link to nothing counts, so that it is reported and not passed over.
fn is_present(file: &Path) -> bool {
    file.symlink_metadata().is_ok()
}

fn read_optional_text(file: &Path) -> Result<Option<String>, ModelError> {
    is_present(file).then(|| read_text(file).in_file(file)).transpose()
}

/// A speaker-adaptive model's first pass uses `final.alimdl`, which expects unadapted features. Its `final.mdl`
/// then comes last.
fn read_acoustic_model(
    layout: &Layout,
) -> Result<(std::path::PathBuf, AcousticModel, Option<Vec<Mixture>>), ModelError> {
    for (name, kind) in
        [("final.nnet", "a neural model"), ("final.fmpe", "a model with fMMI features")]
    {
        if is_present(&layout.model.join(name)) {
            return Err(ModelError::new(
                &layout.model.join(name),
                acoustic_model::unsupported(kind),
            ));
        }
    }
    let read = |name: &str| {
        let file = layout.model.join(name);
        let model = acoustic_model::parse(&read_file(&file)?).in_file(&file)?;
        let dimension = Mixture::check_all(&model.mixtures).in_file(&file)?;
        Ok((file, (model.mixtures.len(), dimension), model))
    };
    let (file, shape, adapted) = read("final.mdl")?;
    if !is_present(&layout.model.join("final.alimdl")) {
        return Ok((file, adapted, None));
    }
    let (file, first_shape, first_pass) = read("final.alimdl")?;
    if first_pass.transitions.states() != adapted.transitions.states() || first_shape != shape {
        return Err(ModelError::new(&file, "it is from another tree than final.mdl"));
    }
    Ok((file, first_pass, Some(adapted.mixtures)))
}

fn read_tree(layout: &Layout, pdf_count: usize) -> Result<Tree, ModelError> {
    let file = layout.model.join("tree");
    let tree = tree::parse(&read_file(&file)?).in_file(&file)?;
    if tree.pdf_count() != pdf_count {
        let sizes = format!("it has {} pdfs, and final.mdl has {pdf_count}", tree.pdf_count());
        return Err(ModelError::new(&file, format!("it is another model's tree: {sizes}")));
    }
    Ok(tree)
}

fn check_pdf_count(graph_folder: &Path, pdf_count: usize) -> Result<(), ModelError> {
    match read_optional_text(&graph_folder.join("num_pdfs"))?
        .and_then(|text| text.trim().parse::<usize>().ok())
    {
        Some(stated) if stated != pdf_count => Err(ModelError::new(
            &graph_folder.join(layout::GRAPH_FILE),
            format!(
                "it was built for another model or tree: num_pdfs says {stated}, and the model has {pdf_count}"
            ),
        )),
        _ => Ok(()),
    }
}
