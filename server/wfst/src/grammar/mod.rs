//! Weighted context-free grammars: reading them, compiling them to acceptors, and parsing with them.

mod approximate;
mod builder;
mod compile;
mod earley;
mod expansions;
mod meaning;
mod phrases;
mod productions;
mod read;
mod scanner;
mod xml;

pub use compile::{Compiled, optimize_acceptor};
pub use meaning::{Meaning, Semantics};

use crate::AlgorithmError;

/// What is wrong with a grammar, with the line and column where it has one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CfgError {
    #[error("line {line}, column {column}: {problem}")]
    Syntax { line: usize, column: usize, problem: String },
    #[error("{0}")]
    Unusable(String),
    #[error(transparent)]
    Algorithm(#[from] AlgorithmError),
}

type Result<T> = std::result::Result<T, CfgError>;

/// Places in a grammar's lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Symbol {
    Word(u32),
    Rule(u32),
    Tag(u32),
}

#[derive(Clone, Debug)]
struct Production {
    cost: f32,
    body: Vec<Symbol>,
}

impl Production {
    fn rules(&self) -> impl Iterator<Item = u32> + Clone {
        self.body
            .iter()
            .filter_map(|symbol| if let Symbol::Rule(rule) = symbol { Some(*rule) } else { None })
    }
}

#[derive(Clone, Debug)]
struct Rule {
    /// None for a rule that stands for a group or a repeat.
    name: Option<String>,
    /// The named rule that this is, or is a part of.
    owner: u32,
    productions: Vec<Production>,
}

#[derive(Clone, Debug, Default)]
pub struct Cfg {
    words: Vec<String>,
    tags: Vec<String>,
    rules: Vec<Rule>,
    active: Vec<u32>,
    /// Whether its `tag-format` says that its tags are scripts which give its meaning.
    has_semantics: bool,
    warnings: Vec<String>,
    language: Option<String>,
}

impl Cfg {
    /// A word's label is its place here plus one.
    pub fn words(&self) -> &[String] {
        &self.words
    }

    /// The tag of the language that the grammar says it is in, such as `en-US`.
    pub fn language(&self) -> Option<&str> {
        self.language.as_deref()
    }

    pub fn has_tags(&self) -> bool {
        !self.tags.is_empty()
    }

    /// Makes these the rules that may be spoken, in place of the root or the public ones.
    pub fn activate(&mut self, names: &[impl AsRef<str>]) -> Result<()> {
        let named =
            || (0..).zip(&self.rules).filter_map(|(id, rule)| Some((id, rule.name.as_deref()?)));
        let find = |given: &str| {
            let bare = given.trim().trim_matches(['<', '>', '$', '#']);
            let exact = named().find(|(_, name)| [given, bare].contains(name));
            let found = exact.or_else(|| named().find(|(_, name)| name.eq_ignore_ascii_case(bare)));
            found.map(|(id, _)| id).ok_or_else(|| {
                let known = listed(named().map(|(_, name)| name));
                CfgError::Unusable(format!(
                    "there is no rule {:?}; the rules are {known}",
                    excerpt(given)
                ))
            })
        };
        let mut active =
            names.iter().map(|name| find(name.as_ref())).collect::<Result<Vec<_>>>()?;
        active.sort_unstable();
        active.dedup();
        self.active = active;
        Ok(())
    }
}

/// As much of a user's text as a message repeats.
pub fn excerpt(text: &str) -> String {
    text.chars().take(60).collect()
}

/// The first few names, and how many more there are.
pub fn listed(names: impl Iterator<Item = impl AsRef<str>>) -> String {
    const MOST: usize = 12;
    let mut names = names.fuse();
    let shown: Vec<String> = names.by_ref().take(MOST).map(|name| excerpt(name.as_ref())).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
