//! Tells the syntaxes apart by how they begin.

use otolith_lexicon::decode_declared;

use super::expansions::{self, Dialect};
use super::scanner::Scanner;
use super::{Cfg, CfgError, Result, phrases, productions, xml};

/// How an ABNF grammar that lacks its header may begin.
const ABNF_OPENINGS: [&str; 11] = [
    "$",
    "public $",
    "private $",
    "root ",
    "language ",
    "mode ",
    "tag-format",
    "base ",
    "lexicon ",
    "meta ",
    "http-equiv ",
];

/// The lines that are neither blank nor `#` comments, trimmed, each with its offset.
pub(super) fn content_lines(source: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = source.split_inclusive('\n').scan(0, |end, line| {
        *end += line.len();
        Some((*end - line.trim_start().len(), line.trim()))
    });
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

impl Cfg {
    /// Reads JSGF, SRGS in either form, the rule format, or a phrase list.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let source =
            decode_declared(bytes).map_err(|error| CfgError::Unusable(error.to_string()))?;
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
        } else if is_statement && begins(&["grammar ", "import ", "public <", "private <", "<"]) {
            expansions::parse(&source, Dialect::Jsgf)
        } else if is_statement && begins(&ABNF_OPENINGS) {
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
