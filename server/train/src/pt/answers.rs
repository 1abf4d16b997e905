//! Files of listeners' answers: a row for each answer, or a batch from Mechanical Turk.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use otolith_lexicon::read_text;
use percent_encoding::percent_decode_str;

use super::letters::{Letter, foreign_letters, letters_of};
use super::{PtError, some_of};
use crate::corpus::id_of;
use crate::table::{Row, Table};

const UTTERANCE: &[&str] = &["utterance", "utterance_id", "id", "clip"];
const LISTENER: &[&str] = &["listener", "worker", "workerid"];
const TEXT: &[&str] = &["text", "transcript", "answer"];
/// For one utterance, with all its parts. That is about three minutes of speech.
const MOST_LETTERS: usize = 2000;
const MOST_ANSWERS: usize = 100;

pub(super) struct Answer {
    pub(super) listener: String,
    pub(super) letters: Vec<Letter>,
}

/// By their numbers, of which 0 is the whole utterance. One that was listed and left blank has no answers.
type Parts = BTreeMap<u32, Vec<Answer>>;

#[derive(Default)]
pub struct Answers {
    utterances: BTreeMap<String, Parts>,
    foreign_letters: BTreeSet<char>,
}

/// The answers for each piece of an utterance, if all of it was heard.
fn heard(parts: &Parts) -> Option<Vec<&[Answer]>> {
    let all = |numbers: std::ops::RangeInclusive<u32>| -> Option<Vec<_>> {
        numbers.map(|it| parts.get(&it).map(Vec::as_slice).filter(|it| !it.is_empty())).collect()
    };
    all(1..=*parts.keys().last()?.max(&1)).or_else(|| all(0..=0))
}

/// From an address that ends `part-K/UTTERANCE.mp3`, or only in the utterance's file.
fn clip_at(address: &str) -> (&str, u32) {
    let mut steps = address.split(['?', '#']).next().unwrap_or_default().rsplit(['/', '\\']);
    let file = steps.next().unwrap_or_default();
    let part = steps.next().and_then(|it| it.to_lowercase().strip_prefix("part-")?.parse().ok());
    (file.rsplit_once('.').map_or(file, |(name, _)| name), part.unwrap_or(0))
}

/// Such a file is read whatever it holds, so that its faults are told.
fn is_named_for_answers(file: &Path) -> bool {
    let name = file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    name.starts_with("answers") || ["mismatched", "sheet"].contains(&&*name)
}

impl Answers {
    pub const NONE_USABLE: &str = "no clip has letters, and answers for all of its parts";

    /// The CSV files at the top of a folder that have the columns of answers, filled in or not.
    pub fn files_in(folder: &Path) -> Vec<PathBuf> {
        let has_columns = |file: &PathBuf| {
            let table = || Table::find(&read_text(file).ok()?, LISTENER);
            file.extension().is_some_and(|it| it.eq_ignore_ascii_case("csv"))
                && !file.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."))
                && (is_named_for_answers(file) || table().is_some())
        };
        let entries = folder.read_dir().into_iter().flatten().flatten();
        Vec::from_iter(BTreeSet::from_iter(entries.map(|it| it.path()).filter(has_columns)))
    }

    /// Each path is a file, or a folder that has some.
    pub fn read(paths: &[PathBuf]) -> Result<Self, PtError> {
        let mut answers = Self::default();
        for path in paths {
            let files = if path.is_dir() { Self::files_in(path) } else { vec![path.clone()] };
            if files.is_empty() {
                return Err(PtError(format!("{}: it has no CSV file of answers", path.display())));
            }
            for file in files {
                let added =
                    read_text(&file).map_err(PtError::new).and_then(|text| answers.add(&text));
                added.map_err(|cause| PtError(format!("{}: {cause}", file.display())))?;
            }
        }
        Ok(answers)
    }

    /// Takes the text of a file.
    pub fn add(&mut self, text: &str) -> Result<(), PtError> {
        let lacking = || {
            PtError::new(
                "it needs the columns utterance, listener and text, \
                 or Mechanical Turk's WorkerId, Input.audio1 and Answer.text1",
            )
        };
        let table = Table::find(text, LISTENER).ok_or_else(lacking)?;
        let (listener, status) =
            (table.column(LISTENER).ok_or_else(lacking)?, table.column(&["assignmentstatus"]));
        let task = |(audio, name): (usize, &String)| {
            let number = name.strip_prefix("input.audio")?;
            Some((audio, table.column(&[&format!("answer.text{number}")])?))
        };
        let mut tasks = Vec::from_iter(table.names.iter().enumerate().filter_map(task));
        let is_batch = !tasks.is_empty();
        if !is_batch {
            tasks.push(table.column(UTTERANCE).zip(table.column(TEXT)).ok_or_else(lacking)?);
        }
        let is_rejected =
            |row: &Row| status.is_some_and(|it| row.cell(it).eq_ignore_ascii_case("rejected"));
        let mut count = 0;
        for row in table.rows() {
            let row = row.map_err(PtError::new)?;
            let blame = |problem| PtError(format!("line {}: {problem}", row.line));
            row.problem().map_or(Ok(()), Err).map_err(blame)?;
            // A batch's last task may have fewer clips than the others.
            let is_given =
                |&&(clip, _): &&_| !(is_rejected(&row) || is_batch && row.cell(clip).is_empty());
            for &(clip, text) in tasks.iter().filter(is_given) {
                let (id, part) = match (row.cell(clip), clip_at(row.cell(clip))) {
                    (id, (_, 0)) if !is_batch => (id.into(), 0),
                    (_, (name, part)) => (percent_decode_str(name).decode_utf8_lossy(), part),
                };
                self.insert((&id, part), row.cell(listener), row.cell(text)).map_err(blame)?;
                count += 1;
            }
        }
        (count > 0)
            .then_some(())
            .ok_or_else(|| PtError::new("it has no answers that were not rejected"))
    }

    fn insert(
        &mut self,
        (id, part): (&str, u32),
        listener: &str,
        text: &str,
    ) -> Result<(), String> {
        if id.is_empty() {
            return Err("it names no utterance".into());
        }
        let id = id_of(Path::new(id));
        let parts = self.utterances.entry(id.clone()).or_default();
        let own = parts.entry(part).or_default();
        // Mechanical Turk writes an empty field as a pair of braces.
        if !["", "{}"].contains(&text) {
            own.push(Answer { listener: listener.to_lowercase(), letters: letters_of(text) });
            self.foreign_letters.extend(foreign_letters(text));
        }
        if own.len() > MOST_ANSWERS {
            return Err(format!("{id:?} has more than {MOST_ANSWERS} answers"));
        }
        let longest =
            |part: &Vec<Answer>| part.iter().map(|it| it.letters.len()).fold(1, usize::max);
        match parts.values().map(longest).sum::<usize>() {
            ..=MOST_LETTERS => Ok(()),
            _ => Err(format!(
                "{id:?} has more than {MOST_LETTERS} letters: cut it into shorter clips"
            )),
        }
    }

    /// The utterances that were heard whole, with the answers for each part.
    pub(super) fn heard(&self) -> impl Iterator<Item = (&String, Vec<&[Answer]>)> {
        self.utterances.iter().filter_map(|(id, parts)| Some((id, heard(parts)?)))
    }

    /// What will be passed over.
    pub fn warnings(&self) -> Vec<String> {
        let has_gap =
            |parts: &Parts| heard(parts).is_none() && parts.values().any(|it| !it.is_empty());
        let ids = Vec::from_iter(self.utterances.iter().filter(|it| has_gap(it.1)).map(|it| it.0));
        let letters = Vec::from_iter(self.foreign_letters.iter().map(char::to_string));
        let gaps = (!ids.is_empty()).then(|| {
            format!("a clip's answers are not used if a part has none: {}", some_of(&ids))
        });
        let letters = (!letters.is_empty())
            .then(|| format!("letters that English lacks are passed over: {}", some_of(&letters)));
        gaps.into_iter().chain(letters).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outline(text: &str) -> Result<Vec<(String, u32, String, usize)>, String> {
        let (mut answers, mut all) = (Answers::default(), Vec::new());
        answers.add(text).map_err(|error| error.to_string())?;
        for (id, parts) in answers.utterances {
            for (part, own) in parts {
                all.extend(
                    own.into_iter().map(|it| (id.clone(), part, it.listener, it.letters.len())),
                );
            }
        }
        Ok(all)
    }

    #[test]
    fn a_batch_comes_in_parts_and_without_rejected_work() {
        let batch = "\"WorkerId\",\"AssignmentStatus\",\"Input.audio1\",\"Input.audio2\",\"Answer.text1\",\"Answer.text2\"\n\
            A,Approved,https://example.org/part-10/u.1.mp3?x=a/b,https://example.org/part-2/u.1.mp3,\"ba,\nna\",ka\n\
            B,Rejected,https://example.org/part-2/u.1.mp3,,junk,\n\
            C,Submitted,v.mp3,,{},\n";
        let expected = [("u.1", 2, "a", 2), ("u.1", 10, "a", 4)];
        let expected = expected.map(|(id, part, who, count)| (id.into(), part, who.into(), count));
        assert_eq!(outline(batch).unwrap(), expected);
        let encoded = "WorkerId,Input.audio,Answer.text\nA,/part-1/Mz%C3%A9e.wav,ba";
        assert_eq!(outline(encoded).unwrap()[0].0, "Mzée");
    }

    #[test]
    fn only_a_clip_that_was_heard_whole_is_used() {
        let mut answers = Answers::default();
        let blank = ["all", "end", "pause", "whole", "unheard"]
            .map(|id| format!("part-1/{id}.wav,,\npart-2/{id}.wav,,\n"));
        answers.add(&format!("clip,listener,text\n{}", blank.concat())).unwrap();
        let rows = "part-1/all.wav,a,ŋɔma|part-2/all.wav,b,ba|part-1/end.wav,a,ba|part-2/end.wav,a,|\
            part-1/pause.wav,a,none|part-2/pause.wav,a,ba|whole,a,ba|part-2/start.wav,a,ba";
        answers.add(&format!("clip,listener,text\n{}", rows.replace('|', "\n"))).unwrap();
        assert_eq!(Vec::from_iter(answers.merge().into_keys()), ["all", "pause", "whole"]);
        let warnings = answers.warnings();
        assert!(warnings[0].ends_with(r#": "end", "start""#), "{warnings:?}");
        assert!(warnings[1].ends_with(r#": "ŋ", "ɔ""#), "{warnings:?}");
    }

    #[test]
    fn a_sheet_reads_alike_in_any_form_and_its_faults_are_named() {
        let clean = outline("utterance,listener,text\nu,L1,ba na\n").unwrap();
        assert_eq!(
            outline("Notes\nText;Listener;Utterance\n\n\"BA NA\"; l1 ;u\n;;\n").unwrap(),
            clean
        );
        let refusal =
            |rows: &str| outline(&format!("utterance,listener,text\n{rows}")).unwrap_err();
        assert!(refusal("u,a,ba, na").starts_with("line 2: it has more than"));
        assert!(refusal("u,a,ba\n,a,ba").starts_with("line 3: it names no utterance"));
        for rows in ["u,a,ba\nv,a,\"ba\nw,a,ka\n", "u,a,ba\nv,a,\"ba\nw,a,\"ka\"\n"] {
            assert_eq!(refusal(rows), "line 3: a quotation mark is not closed");
        }
        assert!(refusal("").contains("no answers"));
        assert!(refusal(&"u,a,ba\n".repeat(101)).contains("100 answers"));
        assert!(refusal(&format!("u,a,b{}", "ab".repeat(1000))).contains("2000 letters"));
        assert!(outline("utterance,text\nu,ba").unwrap_err().contains("columns"));
    }
}
