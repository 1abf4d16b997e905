//! The tables that `utils/mkgraph.sh` puts beside a graph. Only `words.txt` is required.

use std::collections::HashSet;
use std::path::Path;

use otolith_acoustic::{PhoneId, Transitions};
use otolith_decoder::{PhonePosition, WordAligner, WordId};
use otolith_lexicon::{SymbolTable, lines, read_text};

use super::read_optional_text;
use crate::ModelError;
use crate::error::InFile;
use crate::model::Vocabulary;

pub(super) fn read(
    graph: &Path,
    model: &Path,
    used_words: &HashSet<WordId>,
    transitions: &Transitions,
    pdf_count: usize,
) -> Result<Vocabulary, ModelError> {
    let words = read_words(&graph.join("words.txt"), used_words)?;
    let phones = read_phones(graph, model)?;
    let positions = read_positions(&graph.join("phones/word_boundary.int"), &phones)?;
    let is_named_silence =
        |name: &str| ["sil", "sp", "<sil>", "silence"].contains(&name.to_lowercase().as_str());
    let mut pauses = read_phone_list(&graph.join("phones/optional_silence.int"))?;
    let mut silences = read_phone_list(&graph.join("phones/silence.csl"))?;
    if pauses.is_empty() {
        pauses.extend(
            phones.entries().filter(|(_, name)| is_named_silence(name)).map(|(id, _)| PhoneId(id)),
        );
    }
    if pauses.is_empty() {
        pauses.clone_from(&silences);
    }
    silences.extend(&pauses);

    let mut aligner = WordAligner::new(silences.clone());
    positions.iter().for_each(|&(phone, position)| aligner.set_position(phone, position));
    if positions.is_empty() {
        read_pronunciations(&graph.join("phones/align_lexicon.int"), &mut aligner)?;
    }
    let mut pause_pdfs = vec![false; pdf_count];
    for transition in
        transitions.all().iter().filter(|transition| pauses.contains(&transition.phone))
    {
        pause_pdfs[transition.pdf.0 as usize] = true;
    }
    Ok(Vocabulary { words, aligner, silences, pause_pdfs })
}

fn read_words(file: &Path, used: &HashSet<WordId>) -> Result<SymbolTable, ModelError> {
    let words = read_text(file).and_then(|text| SymbolTable::parse(&text)).in_file(file)?;
    match used.iter().filter(|word| words.name(word.0).is_none()).min() {
        Some(missing) => Err(ModelError::new(
            file,
            format!(
                "it is cut off or from another graph: it lacks word {}, which HCLG.fst uses",
                missing.0
            ),
        )),
        None => Ok(words),
    }
}

/// Training and graph building each keep a copy of `phones.txt`. Only disambiguation symbols may differ.
fn read_phones(graph: &Path, model: &Path) -> Result<SymbolTable, ModelError> {
    let read = |file: &Path| {
        read_optional_text(file)?.map(|text| SymbolTable::parse(&text).in_file(file)).transpose()
    };
    let file = graph.join("phones.txt");
    let (of_graph, of_model) = (read(&file)?, read(&model.join("phones.txt"))?);
    if let (Some(of_graph), Some(of_model)) = (&of_graph, &of_model)
        && let Some((id, name)) = of_model
            .entries()
            .filter(|&(id, name)| !name.starts_with('#') && of_graph.name(id) != Some(name))
            .min()
    {
        return Err(ModelError::new(
            &file,
            format!("the graph was built for other phones: the model's phone {id} is {name}"),
        ));
    }
    Ok(of_graph.or(of_model).unwrap_or_default())
}

/// Hands the fields of each line to `take`, which returns `None` if they are not of the `form`.
fn read_rows(
    file: &Path,
    form: &str,
    mut take: impl FnMut(&[&str]) -> Option<()>,
) -> Result<(), ModelError> {
    lines(&read_optional_text(file)?.unwrap_or_default()).try_for_each(|(number, line)| {
        let fields: Vec<&str> =
            line.split([' ', '\t', ':']).filter(|field| !field.is_empty()).collect();
        take(&fields)
            .ok_or_else(|| ModelError::new(file, format!("line {number}: expected {form}")))
    })
}

fn phone_ids(fields: &[&str]) -> Option<Vec<PhoneId>> {
    fields.iter().map(|field| field.parse().ok().map(PhoneId)).collect()
}

fn read_phone_list(file: &Path) -> Result<Vec<PhoneId>, ModelError> {
    let mut phones = Vec::new();
    read_rows(file, "phone numbers", |fields| phone_ids(fields).map(|ids| phones.extend(ids)))?;
    Ok(phones)
}

/// From `word_boundary.int` or, without it, from suffixes such as `_B` in the phones' names.
fn read_positions(
    file: &Path,
    phones: &SymbolTable,
) -> Result<Vec<(PhoneId, PhonePosition)>, ModelError> {
    use PhonePosition::*;
    const KINDS: [(&str, &str, PhonePosition); 5] = [
        ("begin", "_B", Begin),
        ("internal", "_I", Internal),
        ("end", "_E", End),
        ("singleton", "_S", Singleton),
        ("nonword", "", Nonword),
    ];
    let mut positions = Vec::new();
    read_rows(file, "a phone number and its place in a word", |fields| {
        let &[phone, place] = fields else { return None };
        positions.push((
            PhoneId(phone.parse().ok()?),
            KINDS.iter().find(|kind| kind.0.eq_ignore_ascii_case(place))?.2,
        ));
        Some(())
    })?;
    if positions.is_empty() && phones.entries().any(|(_, name)| name.ends_with("_B")) {
        let by_suffix = |(id, name): (u32, &str)| {
            Some((PhoneId(id), KINDS.iter().find(|kind| name.ends_with(kind.1))?.2))
        };
        positions.extend(phones.entries().filter_map(by_suffix));
    }
    Ok(positions)
}

fn read_pronunciations(file: &Path, aligner: &mut WordAligner) -> Result<(), ModelError> {
    read_rows(file, "two word numbers and phone numbers", |fields| {
        let [word, _, phones @ ..] = fields else { return None };
        aligner.add_pronunciation(WordId(word.parse().ok()?), phone_ids(phones)?);
        Some(())
    })
}
