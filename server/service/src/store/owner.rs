//! Whose rows a request may see.

use super::Query;

/// The test of a row, in a query that [`Owner::query`] began.
pub(super) const VISIBLE: &str = "owner IN ($1, $2)";

/// The row that the owner sees under the name `$3`.
pub(super) fn by_name(table: &str, columns: &str) -> String {
    format!(
        "SELECT {columns} FROM {table} WHERE {VISIBLE} AND name = $3 ORDER BY LENGTH(owner) DESC LIMIT 1"
    )
}

/// Without keys it is the default, whose name is empty.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) name: String,
    /// Whether it also sees what was stored without keys. Its own row of the same name hides such a one.
    pub(crate) inherits: bool,
}

impl Owner {
    /// With `$1` its name, and `$2` the other name whose rows it sees.
    pub(super) fn query<'q>(&'q self, statement: &'q str) -> Query<'q> {
        super::query(statement).bind(&self.name).bind(if self.inherits { "" } else { &self.name })
    }
}
