//! Grammars by name.

use bytes::Bytes;
use sqlx::{Row, query};

use super::{SLOW, Stamp, Store};
use crate::error::Error;

/// The most grammars, and their bytes together.
const LIMITS: (usize, usize) = (10_000, 256 << 20);

impl Store {
    /// True if the name is new.
    pub(crate) async fn put_grammar(&self, name: &str, text: &[u8]) -> Result<bool, Error> {
        let mut transaction = self.begin().await?;
        let turn = transaction.take_turn().await?;
        let is_known =
            transaction.execute(query("DELETE FROM grammars WHERE name = $1").bind(name)).await?;
        let others = transaction.number(query("SELECT COUNT(*) FROM grammars")).await?;
        let size = transaction
            .number(query("SELECT CAST(COALESCE(SUM(LENGTH(content)), 0) AS BIGINT) FROM grammars"))
            .await?;
        let (count, bytes) = LIMITS;
        if others as usize >= count || size as usize + text.len() > bytes {
            return Err(Error::StoreFull { count, bytes });
        }
        let insert = format!(
            "INSERT INTO grammars (name, turn, updated, content) VALUES ($1, $2, {}, $3)",
            self.now()
        );
        transaction.execute(query(&insert).bind(name).bind(turn).bind(text)).await?;
        transaction.commit().await.map(|()| !is_known)
    }

    pub(crate) async fn grammar_stamp(&self, name: &str) -> Result<Option<Stamp>, Error> {
        let rows = self
            .fetch(query("SELECT turn, updated FROM grammars WHERE name = $1").bind(name))
            .await?;
        rows.first().map(Stamp::of).transpose()
    }

    pub(crate) async fn grammar(&self, name: &str) -> Result<Option<(Stamp, Bytes)>, Error> {
        let rows = self
            .fetch_within(
                SLOW,
                query("SELECT turn, updated, content FROM grammars WHERE name = $1").bind(name),
            )
            .await?;
        rows.first()
            .map(|row| Ok((Stamp::of(row)?, row.try_get::<Vec<u8>, _>("content")?.into())))
            .transpose()
    }

    /// False if there was none.
    pub(crate) async fn delete_grammar(&self, name: &str) -> Result<bool, Error> {
        let mut transaction = self.begin().await?;
        let is_known =
            transaction.execute(query("DELETE FROM grammars WHERE name = $1").bind(name)).await?;
        transaction.commit().await.map(|()| is_known)
    }

    /// Names and sizes, in order.
    pub(crate) async fn grammars(&self) -> Result<Vec<(String, i64)>, Error> {
        let rows =
            self.fetch(query("SELECT name, CAST(LENGTH(content) AS BIGINT) FROM grammars")).await?;
        let mut all: Vec<_> = rows
            .iter()
            .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
            .collect::<Result<_, Error>>()?;
        all.sort();
        Ok(all)
    }
}
