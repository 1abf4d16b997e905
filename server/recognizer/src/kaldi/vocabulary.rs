//! The tables of a `lang` folder, which `utils/mkgraph.sh` copies beside a graph.

use std::collections::HashSet;
use std::path::Path;

use otolith_acoustic::PhoneId;
use otolith_decoder::{PhonePosition, Variant, WordAligner, WordId};
use otolith_lexicon::{SymbolTable, lines, read_text};

use super::read_optional_text;
use crate::ModelError;
use crate::error::InFile;
use crate::grammar::{PhoneSet, Pronouncer};

pub(super) struct Vocabulary {
    pub(super) words: SymbolTable,
    pub(super) aligner: WordAligner,
    pub(super) pronouncer: Pronouncer,
}

/// Only `words.txt` is required.
pub(super) fn read(folder: &Path, model: &Path) -> Result<Vocabulary, ModelError> {
    let file = folder.join("words.txt");
    let words = read_text(&file).and_then(|text| SymbolTable::parse(&text)).in_file(&file)?;
    let phones = read_phones(folder, model)?;
    let mut aligner = phones.aligner();
    let (has_positions, mut pronouncer, mut pronounced) =
        (!phones.positions.is_empty(), Pronouncer::new(phones), HashSet::new());
    read_rows(
        &folder.join("phones/align_lexicon.int"),
        "two word numbers and phone numbers",
        |fields| {
            let [word, _, phones @ ..] = fields else { return None };
            let (word, phones) = (word.parse().ok()?, phone_ids(phones)?);
            if !has_positions {
                aligner.add_pronunciation(WordId(word), phones.clone());
            }
            if let Some(name) = words.name(word).filter(|_| word != 0) {
                pronouncer.add(name, Variant { phones, cost: 0.0 });
                pronounced.insert(word);
            }
            Some(())
        },
    )?;
    // Both tables come from one dictionary. Some words may have been added to this one since, but not most.
    let listed = words.entries().count();
    if !pronounced.is_empty() && listed > 2 * pronounced.len() + 10 {
        let sizes =
            format!("it has {listed} words, and phones/align_lexicon.int {}", pronounced.len());
        return Err(ModelError::new(&file, format!("it is from another graph: {sizes}")));
    }
    Ok(Vocabulary { words, aligner, pronouncer })
}

pub(super) fn read_phones(folder: &Path, model: &Path) -> Result<PhoneSet, ModelError> {
    let names = read_phone_names(folder, model)?;
    let positions = read_positions(&folder.join("phones/word_boundary.int"), &names)?;
    let named = |wanted: &[&str]| {
        let is_wanted = |name: &str| wanted.iter().any(|wanted| name.eq_ignore_ascii_case(wanted));
        let mut phones: Vec<_> = names
            .entries()
            .filter(|(_, name)| is_wanted(name))
            .map(|(id, _)| PhoneId(id))
            .collect();
        phones.sort_unstable();
        phones
    };
    let mut pauses = read_phone_list(&folder.join("phones/optional_silence.int"))?;
    let mut silences = read_phone_list(&folder.join("phones/silence.csl"))?;
    if pauses.is_empty() {
        pauses = named(&["sil", "sp", "<sil>", "silence"]);
    }
    if pauses.is_empty() {
        pauses.clone_from(&silences);
    }
    if silences.is_empty() {
        silences = named(&["sil_S", "spn", "spn_S", "nsn", "nsn_S"]);
    }
    silences.extend(&pauses);
    silences.sort_unstable();
    silences.dedup();
    Ok(PhoneSet::new(names, positions, silences, pauses))
}

/// Training and graph building each keep a copy of `phones.txt`. Only disambiguation symbols may differ.
fn read_phone_names(folder: &Path, model: &Path) -> Result<SymbolTable, ModelError> {
    let read = |file: &Path| {
        read_optional_text(file)?.map(|text| SymbolTable::parse(&text).in_file(file)).transpose()
    };
    let file = folder.join("phones.txt");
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
    fields
        .iter()
        .map(|field| field.parse().ok().filter(|&id: &u16| id != 0).map(|id| PhoneId(id.into())))
        .collect()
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
    let (kinds, mut positions) = (PhonePosition::ALL, Vec::new());
    read_rows(file, "a phone number and its place in a word", |fields| {
        let &[phone, place] = fields else { return None };
        positions.push((
            PhoneId(phone.parse().ok()?),
            *kinds.iter().find(|kind| kind.name().eq_ignore_ascii_case(place))?,
        ));
        Some(())
    })?;
    if positions.is_empty() && phones.entries().any(|(_, name)| name.ends_with("_B")) {
        return Ok(PhoneSet::positions_by_suffix(phones));
    }
    Ok(positions)
}
