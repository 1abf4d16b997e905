//! Finds the words in running text.

/// Marks that nobody reads aloud. Signs such as `%` and `&` stay in, so that they are reported.
const PUNCTUATION: &str = ",;:!?\"()[]{}«»‹›“”„‚¿¡…—–―/|*•，。、；：！？（）《》「」『』\u{200b}";
const APOSTROPHES: [char; 6] = ['\'', '’', '‘', 'ʼ', '`', '´'];
const HYPHENS: [char; 3] = ['-', '\u{2010}', '\u{2011}'];
/// Soft hyphens, joiners and direction marks, which come along with pasted text.
const INVISIBLE: [char; 7] =
    ['\u{ad}', '\u{200c}', '\u{200d}', '\u{200e}', '\u{200f}', '\u{2060}', '\u{feff}'];

/// Hyphens and apostrophes count only inside a word, and full stops only between initials.
pub(super) fn words(line: &str) -> impl Iterator<Item = &str> {
    let pieces = line.split(|c: char| c.is_whitespace() || PUNCTUATION.contains(c));
    let words = pieces.flat_map(|piece| piece.split("--")).map(trim).flat_map(|piece| {
        let keeps_stops = is_initials(piece);
        piece.split(move |c| c == '.' && !keeps_stops)
    });
    words.map(trim).filter(|word| !word.is_empty())
}

fn trim(word: &str) -> &str {
    let marks = [&APOSTROPHES[..], &HYPHENS, &INVISIBLE, &['.', '_']];
    word.trim_matches(|c| marks.iter().any(|kind| kind.contains(&c)))
}

/// Such as `U.S.B` or `p.m.`
pub(super) fn is_initials(word: &str) -> bool {
    word.contains('.') && word.split_terminator('.').all(|part| part.chars().count() == 1)
}

/// With one kind of apostrophe, one kind of hyphen, and nothing invisible.
pub(super) fn tidy(word: &str) -> String {
    word.replace(INVISIBLE, "").replace(APOSTROPHES, "'").replace(HYPHENS, "-")
}
