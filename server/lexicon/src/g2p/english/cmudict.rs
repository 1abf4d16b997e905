//! CMUdict, searched where it lies so that first use costs nothing.

use crate::ngram::partition_point;

/// A line for each pronunciation, sorted by the bytes of the word.
const TEXT: &str = include_str!("../../../english/cmudict.txt");

pub(super) type Entry = (&'static str, Vec<&'static str>);

pub(super) fn entries() -> impl Iterator<Item = Entry> {
    entries_from(0)
}

/// The word must be in lower case.
pub(super) fn lookup(word: &str) -> Vec<Vec<&'static str>> {
    let line_start = |offset: usize| TEXT[..offset].rfind('\n').map_or(0, |newline| newline + 1);
    let first = partition_point(0..TEXT.len(), |offset| {
        TEXT[line_start(offset)..].split(' ').next() < Some(word)
    });
    entries_from(first).take_while(|entry| entry.0 == word).map(|entry| entry.1).collect()
}

fn entries_from(offset: usize) -> impl Iterator<Item = Entry> {
    let lines = TEXT[offset..].lines().filter_map(|line| line.split_once(' '));
    lines.map(|(word, phones)| (word, phones.split(' ').collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found() {
        assert!(TEXT.is_ascii());
        assert!(entries().all(|(word, phones)| lookup(word).contains(&phones)));
        assert!(["", "!", "zzzzzz", "é"].iter().all(|word| lookup(word).is_empty()));
    }
}
