//! Tells the syntaxes apart by how they begin.

use otolith_lexicon::{TextError, decode_text};

use super::expansions::{self, Dialect};
use super::scanner::Scanner;
use super::{Cfg, CfgError, Result, phrases, productions, xml};

/// The lines that are neither blank nor `#` comments, trimmed, each with its offset.
pub(super) fn content_lines(source: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = source.split_inclusive('\n').scan(0, |end, line| {
        *end += line.len();
        Some((*end - line.trim_start().len(), line.trim()))
    });
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Older IVR grammars are often in Latin-1, and say so on their first line.
fn decode(bytes: &[u8]) -> Result<String> {
    let header = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]).to_lowercase();
    let is_latin = header
        .lines()
        .next()
        .is_some_and(|line| ["8859-1", "8859_1", "1252"].iter().any(|name| line.contains(name)));
    let text = match decode_text(bytes) {
        Err(TextError::Encoding { .. }) if is_latin => {
            decode_text(bytes.iter().copied().map(char::from).collect::<String>().as_bytes())
        }
        text => text,
    };
    text.map_err(|error| CfgError::Unusable(error.to_string()))
}

impl Cfg {
    /// Reads JSGF, SRGS in either form, the rule format, or a phrase list.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let source = decode(bytes)?;
        let opening = Scanner::new(&source).peek();
        let first = opening
            .lines()
            .next()
            .unwrap_or_default()
            .chars()
            .take(200)
            .collect::<String>()
            .to_lowercase();
        let begins = |prefixes: &[&str]| prefixes.iter().any(|prefix| first.starts_with(prefix));
        let is_statement = first.contains(['=', ';']);
        let after_bracket = opening.strip_prefix('[').map(str::trim_start);
        if begins(&["#jsgf"]) {
            expansions::parse(&source, Dialect::Jsgf)
        } else if begins(&["#abnf"]) {
            expansions::parse(&source, Dialect::Abnf)
        } else if content_lines(&source).next().is_some_and(|(_, line)| is_production(line)) {
            productions::parse(&source)
        } else if begins(&["<?xml", "<!", "<grammar>"]) || opens_element(&first) {
            xml::parse(&source)
        } else if is_statement && begins(&["grammar ", "import ", "public <", "<"]) {
            expansions::parse(&source, Dialect::Jsgf)
        } else if is_statement && begins(&["language ", "mode ", "root ", "public $", "$"]) {
            expansions::parse(&source, Dialect::Abnf)
        } else if after_bracket.is_some_and(|rest| !rest.starts_with(char::is_alphabetic)) {
            phrases::parse_json(&source)
        } else if begins(&["{"]) {
            Err(CfgError::Unusable("a phrase list in JSON must be an array, not an object".into()))
        } else {
            phrases::parse_lines(&source)
        }
    }
}

fn is_production(line: &str) -> bool {
    let head = productions::split_at_arrow(line).map(|(head, _)| head);
    head.is_some_and(|head| !head.contains(['=', '"', '!', ';', '{']) && !head.starts_with("//"))
}

/// `<grammar`, perhaps with a namespace prefix, and then attributes.
fn opens_element(line: &str) -> bool {
    let name = line.split_whitespace().next().and_then(|token| token.strip_prefix('<'));
    name.is_some_and(|name| name.rsplit(':').next() == Some("grammar"))
}
