//! What training and the `otolith` command need in order to make models and graphs. None of this is stable.

use std::collections::BTreeMap;
use std::path::Path;

use otolith_signal::audio::Selection;

pub use crate::adapt::{Adaptation, Clip, Fault, LeftOut, Overlay, Summary};
pub use crate::confidence::{Calibration, Calibrations, Evidence};
pub use crate::definition::{Decoding, Definition, Normalize, Parameters, Scope};
pub use crate::digits::Numerals;
pub use crate::grammar::{
    GraphBuild, Hclg, Hint, Hinted, Outline, PhoneSet, Pronouncer, Speller, any_order,
    language_model, letters, outline, phrase_loop, phrases, read_dictionary, sentence, slots,
    with_hints, with_small_grammar,
};
pub use crate::pieces::JOINER;
pub use crate::session::{adapt_together, deferred_seconds, held_bytes};
use crate::stored::Folder;
pub use crate::stored::{
    MANIFEST, MODEL_FILES, PHONE_GRAPH, read_parameters, set_calibrations, write_parameters,
};
pub use crate::subtitles::{cues, srt, vtt};
use crate::{GrammarError, Model, ModelError, Recognition, kaldi, locate};

/// Copies a Kaldi model and its graph into the empty folder `out`, in our format.
pub fn import(folder: &Path, out: &Path) -> Result<(), ModelError> {
    let (definition, found) = kaldi::load(folder, None)?;
    let (graph, words) = (std::fs::read(&found.graph_file), found.words.clone());
    let graph = graph.map_err(|error| ModelError::new(&found.graph_file, error))?;
    definition.write(&graph, &words, false, out).map_err(|error| ModelError::new(out, error))
}

/// Copies a built-in model or one of our folders into the empty folder `out`, and returns its calibrations.
pub fn copy_model(name_or_folder: &Path, out: &Path) -> Result<Calibrations, ModelError> {
    let Some((folder, None)) = locate::stored(name_or_folder) else {
        Model::load(name_or_folder)?;
        let advice = "it is not a model folder of Otolith's: make one with otolith model import";
        return Err(ModelError::new(name_or_folder, advice));
    };
    let calibrations = folder.definition()?.calibrations;
    folder.copy_to(out).map(|()| calibrations)
}

/// The channel to decode: the one that is `named`, or else the one in a Kaldi model's feature options, or else the one
/// that has the voice.
pub fn channel_selection(model: &Model, named: Option<u32>) -> Selection {
    let configured = model.0.acoustics.features.front_end.options().channel;
    match (named, configured) {
        (Some(number), _) => Selection::Exactly(number),
        // Kaldi counts channels from 0.
        (None, Some(index)) => Selection::IfSeveral(u32::from(index) + 1),
        (None, None) => Selection::Automatic,
    }
}

/// Whether a grammar for this model may hold the word.
pub fn can_pronounce(model: &Model, word: &str) -> bool {
    model.0.acoustics.pronouncer.can_pronounce(word)
}

/// A built-in model, one of our folders or one of Kaldi's, as data.
pub fn definition(name_or_folder: &Path) -> Result<Definition, ModelError> {
    match locate::stored(name_or_folder) {
        Some((folder, _)) => folder.definition(),
        None => Model::load(name_or_folder).and_then(|_| Ok(kaldi::load(name_or_folder, None)?.0)),
    }
}

/// From the files of one of our folders, by their names.
pub fn model_of_files(name: &str, files: BTreeMap<String, Vec<u8>>) -> Result<Model, ModelError> {
    Model::from_stored(&Folder::Memory(name.into(), files), None)
}

/// The model card of a built-in model or one of our folders.
pub fn card(name_or_folder: &Path) -> Option<String> {
    let bytes = locate::stored(name_or_folder)?.0.read("README.md").ok()?;
    otolith_lexicon::decode_text(&bytes).ok()
}

/// Compiles a grammar of one word from the model's dictionary. False if it has no tree or no dictionary.
pub fn try_grammar(model: &Model) -> Result<bool, GrammarError> {
    let acoustics = &model.0.acoustics;
    let dictionary = acoustics.pronouncer.dictionary();
    let word = dictionary.entries().next().filter(|_| acoustics.tree.is_some());
    word.map_or(Ok(false), |(word, _)| model.with_grammar(&sentence(word)?).map(|_| true))
}

/// What a result's confidence was made from.
pub fn evidence(recognition: &Recognition) -> Option<&Evidence> {
    recognition.evidence.as_deref()
}

/// Whether a result was recognised under a grammar, and not a language model.
pub fn has_grammar(recognition: &Recognition) -> bool {
    recognition.has_grammar
}

/// Whether a low enough threshold would accept a result.
pub fn depends_on_threshold(recognition: &Recognition) -> bool {
    recognition.depends_on_threshold
}

/// The words that a model has for digits.
pub fn numerals(model: &Model) -> Numerals {
    model.0.acoustics.pronouncer.numerals()
}

/// The code of the built-in language that spells its words, if one does.
pub fn language(model: &Model) -> Option<&str> {
    match &model.0.acoustics.pronouncer.speller {
        Some(Speller::Language(_, code)) => Some(code),
        _ => None,
    }
}

/// About the memory that a grammar's own copy of its scorer takes.
pub fn focus_bytes(model: &Model) -> usize {
    model.0.language.focus.as_ref().map_or(0, |focus| focus.bytes)
}

/// The built-in model whose name this one took, and whose profiles are still in use.
pub fn predecessor(model: &Model) -> Option<Model> {
    model.predecessor()
}
