use std::collections::HashMap;

use crate::{TextError, lines};

/// Numbered names, as in `words.txt` and `phones.txt`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SymbolTable(HashMap<u32, Box<str>>);

impl SymbolTable {
    /// Reads lines of a name and its number.
    pub fn parse(text: &str) -> Result<Self, TextError> {
        let mut names = HashMap::<u32, Box<str>>::new();
        for (line, content) in lines(text) {
            let mut fields = content.split_ascii_whitespace();
            let problem = match (fields.next(), fields.next().map(str::parse), fields.next()) {
                (Some(name), Some(Ok(id)), None) => match names.insert(id, name.into()) {
                    Some(earlier) if *earlier != *name => {
                        format!("{earlier:?} and {name:?} both have the number {id}")
                    }
                    _ => continue,
                },
                _ => "expected a name and a number".to_owned(),
            };
            return Err(TextError::Line { line, problem });
        }
        Ok(Self(names))
    }

    pub fn name(&self, id: u32) -> Option<&str> {
        self.0.get(&id).map(AsRef::as_ref)
    }

    /// In no particular order.
    pub fn entries(&self) -> impl Iterator<Item = (u32, &str)> {
        self.0.iter().map(|(&id, name)| (id, name.as_ref()))
    }
}

impl FromIterator<(u32, String)> for SymbolTable {
    fn from_iter<I: IntoIterator<Item = (u32, String)>>(entries: I) -> Self {
        Self(entries.into_iter().map(|(id, name)| (id, name.into())).collect())
    }
}

/// The form that [`SymbolTable::parse`] reads, in order of number.
impl std::fmt::Display for SymbolTable {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut entries: Vec<_> = self.entries().collect();
        entries.sort_unstable();
        entries.iter().try_for_each(|(id, name)| writeln!(out, "{name} {id}"))
    }
}
