//! Phrase lists: one to a line, or a JSON array.

use std::collections::HashSet;

use otolith_lexicon::fold;
use serde::Deserialize;

use super::builder::Builder;
use super::read::content_lines;
use super::{Cfg, CfgError, Result};

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a phrase in quotes, or an object with the string \"phrase\" and perhaps a string \"tag\" and a number \"weight\""
)]
enum Entry {
    Plain(String),
    Full { phrase: String, tag: Option<String>, weight: Option<f32> },
}

/// Without the `-`, `1.` or `a)` that begins an item of a list.
fn without_bullet(line: &str) -> &str {
    const SIGNS: [char; 5] = ['-', '*', '•', '–', '·'];
    let Some((at, sign)) = line.char_indices().find(|it| !it.1.is_alphanumeric() && it.1 != '(')
    else {
        return line;
    };
    let (label, rest) = (line[..at].trim_start_matches('('), &line[at + sign.len_utf8()..]);
    let is_bullet = match sign {
        '.' => label.parse::<u32>().is_ok(),
        ')' => label.len() == 1 || label.len() == 2 && label.parse::<u8>().is_ok(),
        _ => at == 0 && SIGNS.contains(&sign),
    };
    // With a figure straight after it, the sign belongs to a number, as in 1.5 or -5.
    let is_apart = rest.starts_with(|next: char| next.is_whitespace() || next.is_alphabetic());
    if is_bullet && is_apart { rest.trim_start() } else { line }
}

/// Without the commas and quotes that a spreadsheet or a program's source leaves around it.
fn unquoted(phrase: &str) -> &str {
    let phrase = phrase.trim_matches([',', ' ']);
    let inside = |quote: char| phrase.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).unwrap_or(phrase)
}

/// JSON with a space in place of each comma that comes just before a closing bracket.
fn without_trailing_commas(source: &str) -> Vec<u8> {
    let (mut bytes, mut is_in_string, mut is_escaped) = (source.as_bytes().to_vec(), false, false);
    for (at, byte) in source.bytes().enumerate() {
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        if byte == b',' && !is_in_string && source[at + 1..].trim_start().starts_with([']', '}']) {
            bytes[at] = b' ';
        }
    }
    bytes
}

/// A line may end in a `{tag}`.
pub(super) fn parse_lines(source: &str) -> Result<Cfg> {
    let is_number = |field: &str| field.parse::<u32>().is_ok();
    let is_arc = |line: &str| matches!(line.split_whitespace().collect::<Vec<_>>()[..], ["0", to, label, ..] if is_number(to) && !is_number(label));
    let mut lines = content_lines(source);
    if lines.next().is_some_and(|(_, line)| is_arc(line)) && lines.any(|(_, line)| is_number(line))
    {
        return Err(CfgError::Unusable(
            "it looks like an acceptor as text: run otolith fst compile --acceptor on it".into(),
        ));
    }
    if let Some(at) = content_lines(source).find_map(|(at, whole)| {
        let line = without_bullet(whole);
        Some(
            at + whole.len() - line.len()
                + line.find('\t').filter(|&tab| !line[tab..].trim_start().starts_with('{'))?,
        )
    }) {
        return Err(
            Builder::new(source).error(at, "a phrase list has one column: write a tag as {tag}")
        );
    }
    let entry = |(_, line): (usize, &str)| {
        let is_after_tag = |&at: &usize| line[..at].trim_end().ends_with('}');
        let line = &line[..line.rfind(" #").filter(is_after_tag).unwrap_or(line.len())];
        let line = without_bullet(line).trim_end_matches([',', ';', ' ']);
        match line.strip_suffix('}').and_then(|it| it.split_once('{')) {
            Some((phrase, tag)) => {
                Entry::Full { phrase: unquoted(phrase).into(), tag: Some(tag.into()), weight: None }
            }
            None => Entry::Plain(unquoted(line).into()),
        }
    };
    build(content_lines(source).map(entry))
}

pub(super) fn parse_json(source: &str) -> Result<Cfg> {
    let entries: Vec<Entry> =
        serde_json::from_slice(&without_trailing_commas(source)).map_err(|error| {
            let line: usize = source
                .split_inclusive('\n')
                .take(error.line().saturating_sub(1))
                .map(str::len)
                .sum();
            let message = error.to_string();
            let problem =
                message.rsplit_once(" at line ").map_or(&*message, |(problem, _)| problem);
            Builder::new(source).error(line + error.column().saturating_sub(1), problem)
        })?;
    build(entries.into_iter())
}

/// A phrase that repeats an earlier one, in any letter case, would only split its confidence.
fn build(entries: impl Iterator<Item = Entry>) -> Result<Cfg> {
    let (mut builder, mut seen, mut choices) = (Builder::new(""), HashSet::new(), Vec::new());
    let rule = builder.define("phrases", 0)?;
    for (number, entry) in (1..).zip(entries) {
        let (phrase, tag, weight) = match entry {
            Entry::Plain(phrase) => (phrase, None, 1.0),
            Entry::Full { phrase, tag, weight } => (phrase, tag, weight.unwrap_or(1.0)),
        };
        if !(0.0..=f32::MAX).contains(&weight) {
            return Err(CfgError::Unusable(format!(
                "the weight of phrase {number} is not a number of 0 or more"
            )));
        }
        // A dash or a slash between spaces is not spoken.
        let is_spoken = |word: &&str| !["-", "–", "—", "/"].contains(word);
        let phrase = Vec::from_iter(phrase.split_whitespace().filter(is_spoken)).join(" ");
        let key: Vec<String> = phrase.split_whitespace().map(fold).collect();
        if !key.is_empty() && seen.insert(key) {
            let mut body = builder.words(&phrase);
            body.extend(tag.map(|tag| builder.tag(&tag)));
            choices.push((weight, body));
        }
    }
    builder.add_choices(rule, choices)?;
    builder.finish(vec![rule])
}
