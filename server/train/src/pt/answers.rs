//! Files of listeners' answers: a row for each answer, or a batch from Mechanical Turk.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use otolith_lexicon::read_text;

use super::letters::{Letter, letters_of};
use super::{PtError, some_of};
use crate::corpus::id_of;
use crate::table::{Row, Table};

pub const FILE: &str = "mismatched.csv";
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

/// By utterance, and then by the number of its part.
#[derive(Default)]
pub struct Answers(pub(super) BTreeMap<String, BTreeMap<u32, Vec<Answer>>>);

/// From an address that ends `part-K/UTTERANCE.mp3`, or only in the utterance's file.
fn clip_at(address: &str) -> (&str, u32) {
    let mut steps = address.split(['?', '#']).next().unwrap_or_default().rsplit(['/', '\\']);
    let file = steps.next().unwrap_or_default();
    let part = steps.next().and_then(|it| it.to_lowercase().strip_prefix("part-")?.parse().ok());
    (file.rsplit_once('.').map_or(file, |(name, _)| name), part.unwrap_or(0))
}

impl Answers {
    /// Each path is a file, or a corpus that has a `mismatched.csv`.
    pub fn read(paths: &[PathBuf]) -> Result<Self, PtError> {
        let mut answers = Self::default();
        for path in paths {
            let file = if path.is_dir() { path.join(FILE) } else { path.clone() };
            let added = read_text(&file).map_err(PtError::new).and_then(|text| answers.add(&text));
            added.map_err(|cause| PtError(format!("{}: {cause}", file.display())))?;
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
                let clip = match (row.cell(clip), clip_at(row.cell(clip))) {
                    (id, (_, 0)) if !is_batch => (id, 0),
                    (_, part) => part,
                };
                self.insert(clip, row.cell(listener), row.cell(text)).map_err(blame)?;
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
        let (id, letters) = (id_of(Path::new(id)), letters_of(text));
        let parts = self.0.entry(id.clone()).or_default();
        let own = parts.entry(part).or_default();
        own.push(Answer { listener: listener.to_lowercase(), letters });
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

    /// Some if any utterance lacks a part between its first and its last.
    pub fn gaps(&self) -> Option<String> {
        let has_gap = |parts: &BTreeMap<u32, _>| !parts.keys().is_sorted_by(|a, b| **b - **a == 1);
        let ids = Vec::from_iter(self.0.iter().filter(|(_, parts)| has_gap(parts)).map(|it| it.0));
        (!ids.is_empty()).then(|| format!("a part has no answers in {}", some_of(&ids)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outline(text: &str) -> Result<Vec<(String, u32, String, usize)>, String> {
        let (mut answers, mut all) = (Answers::default(), Vec::new());
        answers.add(text).map_err(|error| error.to_string())?;
        for (id, parts) in answers.0 {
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
        let expected = [("u.1", 2, "a", 2), ("u.1", 10, "a", 4), ("v", 0, "c", 0)];
        let expected = expected.map(|(id, part, who, count)| (id.into(), part, who.into(), count));
        assert_eq!(outline(batch).unwrap(), expected);
        let mut answers = Answers::default();
        answers.add(batch).unwrap();
        assert_eq!(answers.gaps().unwrap(), r#"a part has no answers in "u.1""#);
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
        assert!(refusal("").contains("no answers"));
        assert!(refusal(&"u,a,ba\n".repeat(101)).contains("100 answers"));
        assert!(refusal(&format!("u,a,b{}", "ab".repeat(1000))).contains("2000 letters"));
        assert!(outline("utterance,text\nu,ba").unwrap_err().contains("columns"));
    }
}
