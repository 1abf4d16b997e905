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

use otolith_acoustic::{DiagonalGaussians, Kernel, Scorer, Transitions};
use otolith_decoder::{Graph, GraphBuilder};
use otolith_lexicon::read_text;
use otolith_wfst::FstReader;

use crate::error::InFile;
use crate::model::Parts;
use crate::{ModelError, ModelInfo};
use acoustic_model::AcousticModel;
use layout::Layout;
pub(crate) use layout::is_model_folder;

pub(crate) fn load(folder: &Path) -> Result<Parts, ModelError> {
    let layout = Layout::find(folder)?;
    let (model_file, acoustic) = read_acoustic_model(&layout)?;
    let kernel = Kernel::chosen().in_file(folder)?;
    let scorer = DiagonalGaussians::new(&acoustic.mixtures, kernel).in_file(&model_file)?;
    check_tree(&layout.model.join("tree"), scorer.pdf_count())?;
    let front = features::read(&layout, &model_file, &acoustic.mixtures)?;
    let AcousticModel { transitions, .. } = acoustic;

    let graph_folder = layout.graph()?;
    let graph_file = graph_folder.join(layout::GRAPH_FILE);
    check_pdf_count(graph_folder, scorer.pdf_count())?;
    let graph = read_graph(&graph_file, &transitions)?;
    let words: HashSet<_> = graph.words().collect();
    let vocabulary =
        vocabulary::read(graph_folder, &layout.model, &words, &transitions, scorer.pdf_count())?;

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
    Ok(Parts {
        info,
        features: front.features,
        scorer: Box::new(scorer),
        transitions,
        graph: Arc::new(graph),
        vocabulary,
    })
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
    if first_pass.transitions.all() != adapted.1.transitions.all() {
        return Err(ModelError::new(&file, "it is from another tree than final.mdl"));
    }
    Ok((file, first_pass))
}

/// Decoding does not need the tree, but one that disagrees shows that the folder's files are mixed.
fn check_tree(file: &Path, pdf_count: usize) -> Result<(), ModelError> {
    if !is_present(file) {
        return Ok(());
    }
    match tree::pdf_count(&read_file(file)?).in_file(file)? {
        leaves if leaves == pdf_count => Ok(()),
        leaves => Err(ModelError::new(
            file,
            format!(
                "it is another model's tree: it has {leaves} pdfs, and final.mdl has {pdf_count}"
            ),
        )),
    }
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
