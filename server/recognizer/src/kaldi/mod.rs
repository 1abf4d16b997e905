//! Reads a Kaldi `exp/NAME` folder as its recipe left it.

mod acoustic_model;
mod features;
mod flags;
mod layout;
mod stream;
mod tree;
mod vocabulary;

use std::collections::HashSet;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::sync::Arc;

use otolith_acoustic::{DiagonalGaussians, Kernel, Scorer, Transitions, Tree};
use otolith_decoder::{Graph, GraphBuilder};
use otolith_lexicon::read_text;
use otolith_wfst::files::FstReader;

use crate::error::InFile;
use crate::grammar::Pronouncer;
use crate::model::{Acoustics, Language, Parts};
use crate::{ModelError, ModelInfo};
use acoustic_model::AcousticModel;
use layout::Layout;
pub(crate) use layout::is_model_folder;
use vocabulary::Vocabulary;

pub(crate) fn load(folder: &Path, graph_folder: Option<&Path>) -> Result<Parts, ModelError> {
    let layout = Layout::find(folder)?;
    let (model_file, acoustic) = read_acoustic_model(&layout)?;
    let kernel = Kernel::chosen().in_file(folder)?;
    let scorer = DiagonalGaussians::new(&acoustic.mixtures, kernel).in_file(&model_file)?;
    let tree = is_present(&layout.model.join("tree"))
        .then(|| read_tree(&layout, scorer.pdf_count()))
        .transpose()?;
    let front = features::read(&layout, &model_file, &acoustic.mixtures)?;
    let AcousticModel { transitions, .. } = acoustic;

    let graph_folder = graph_folder.map_or_else(|| layout.graph(), Ok)?;
    let graph_file = graph_folder.join(layout::GRAPH_FILE);
    check_pdf_count(graph_folder, scorer.pdf_count())?;
    let graph = read_graph(&graph_file, &transitions)?;
    let words: HashSet<_> = graph.words().collect();
    let Vocabulary { words: spellings, aligner, pronouncer } =
        vocabulary::read(graph_folder, &layout.model, &words)?;

    let info = ModelInfo {
        sample_rate: front.features.front_end.sample_rate(),
        features: front.description,
        pdfs: scorer.pdf_count(),
        gaussians: scorer.gaussian_count(),
        graph_states: graph.state_count(),
        graph_arcs: graph.arc_count(),
        words: words.len(),
        kernel: kernel.name(),
        graph_file,
        feature_file: front.file,
    };
    let acoustics = Acoustics::new(front.features, Box::new(scorer), transitions, tree, pronouncer);
    let language = Language {
        graph: Arc::new(graph),
        words: spellings,
        aligner,
        constraint: None,
        warnings: Vec::new(),
    };
    Ok(Parts { info, acoustics: Arc::new(acoustics), language })
}

/// What building a graph needs. The phones and words come from `lang`, or else from any graph of the model.
pub(crate) fn load_for_graphs(
    folder: &Path,
    lang: Option<&Path>,
) -> Result<(Transitions, Tree, Pronouncer), ModelError> {
    let layout = Layout::find(folder)?;
    let (_, acoustic) = read_acoustic_model(&layout)?;
    let tree = read_tree(&layout, acoustic.mixtures.len())?;
    let pronouncer = match lang.or(layout.graph().ok()) {
        Some(tables) => vocabulary::read(tables, &layout.model, &HashSet::new())?.pronouncer,
        None => Pronouncer::new(vocabulary::read_phones(&layout.model, &layout.model)?),
    };
    if pronouncer.phones.names.entries().next().is_none() {
        return Err(ModelError::new(
            &layout.model,
            "it has no phones.txt: give its lang folder as a dictionary",
        ));
    }
    Ok((acoustic.transitions, tree, pronouncer))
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

/// A speaker-adaptive model's first pass uses `final.alimdl`, which expects unadapted features.
fn read_acoustic_model(layout: &Layout) -> Result<(std::path::PathBuf, AcousticModel), ModelError> {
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
        acoustic_model::parse(&read_file(&file)?).in_file(&file).map(|model| (file, model))
    };
    let adapted = read("final.mdl")?;
    if !is_present(&layout.model.join("final.alimdl")) {
        return Ok(adapted);
    }
    let (file, first_pass) = read("final.alimdl")?;
    if !first_pass.transitions.is_numbered_like(&adapted.1.transitions) {
        return Err(ModelError::new(&file, "it is from another tree than final.mdl"));
    }
    Ok((file, first_pass))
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

fn read_graph(file: &Path, transitions: &Transitions) -> Result<Graph, ModelError> {
    let source = File::open(file).in_file(file)?;
    let length = source.metadata().in_file(file)?.len();
    let mut reader =
        FstReader::new(BufReader::with_capacity(1 << 16, source), length).in_file(file)?;
    let mut builder = GraphBuilder::new(transitions);
    while let Some((final_weight, arcs)) = reader.next_state().in_file(file)? {
        builder.add_state(final_weight, arcs).in_file(file)?;
    }
    let graph = builder.finish(reader.start()).in_file(file)?;
    graph.check_follows(transitions).in_file(file)?;
    Ok(graph)
}
