//! Graphs whose labels are pieces of words, so that they can spell words which they were never given.

use crate::Word;

/// A label that begins with this goes on from the label before it.
pub const JOINER: char = '‿';

pub(crate) fn join_text<'a>(labels: impl IntoIterator<Item = &'a str>) -> String {
    let mut text = String::new();
    for label in labels {
        let rest = label.strip_prefix(JOINER);
        text.extend((rest.is_none() && !text.is_empty()).then_some(' '));
        text += rest.unwrap_or(label);
    }
    text
}

/// A word is as sure as its weakest piece.
pub(crate) fn join_words(pieces: Vec<Word>) -> Vec<Word> {
    let mut words = Vec::<Word>::with_capacity(pieces.len());
    for piece in pieces {
        match (piece.word.strip_prefix(JOINER), words.last_mut()) {
            (Some(rest), Some(word)) => {
                word.word += rest;
                word.phones.extend(piece.phones);
                (word.end, word.confidence) = (piece.end, word.confidence.min(piece.confidence));
            }
            (Some(rest), None) => words.push(Word { word: rest.to_owned(), ..piece }),
            (None, _) => words.push(piece),
        }
    }
    words
}
