//! Grammars by name.

use std::collections::BTreeMap;

use bytes::Bytes;
use sqlx::Row;

use super::owner::{VISIBLE, by_name};
use super::{Owner, SLOW, Stamp, Store, query};
use crate::error::Error;

/// The most grammars of one owner, and their bytes together.
const LIMITS: (usize, usize) = (10_000, 256 << 20);

impl Store {
    /// True if the name is new.
    pub(crate) async fn put_grammar(
        &self,
        owner: &Owner,
        name: &str,
        text: &[u8],
    ) -> Result<bool, Error> {
        let mut transaction = self.begin().await?;
        let turn = transaction.take_turn().await?;
        let is_new = transaction
            .fetch(owner.query(&by_name("grammars", "turn")).bind(name))
            .await?
            .is_empty();
        let own = |statement| query(statement).bind(&owner.name);
        let is_replaced = transaction
            .execute(own("DELETE FROM grammars WHERE owner = $1 AND name = $2").bind(name))
            .await?;
        let others =
            transaction.number(own("SELECT COUNT(*) FROM grammars WHERE owner = $1")).await?;
        let size = own(
            "SELECT CAST(COALESCE(SUM(LENGTH(content)), 0) AS BIGINT) FROM grammars WHERE owner = $1",
        );
        let (size, (count, bytes)) = (transaction.number(size).await?, LIMITS);
        if others as usize >= count || size as usize + text.len() > bytes {
            return Err(Error::StoreFull { count, bytes });
        }
        let insert = format!(
            "INSERT INTO grammars (owner, name, turn, updated, content) VALUES ($1, $2, $3, {}, $4)",
            self.now()
        );
        transaction
            .execute(query(&insert).bind(&owner.name).bind(name).bind(turn).bind(text))
            .await?;
        transaction.commit().await?;
        if is_replaced {
            self.erase_log().await;
        }
        Ok(is_new)
    }

    pub(crate) async fn grammar_stamp(
        &self,
        owner: &Owner,
        name: &str,
    ) -> Result<Option<Stamp>, Error> {
        let rows =
            self.fetch(owner.query(&by_name("grammars", "turn, updated")).bind(name)).await?;
        rows.first().map(Stamp::of).transpose()
    }

    pub(crate) async fn grammar(
        &self,
        owner: &Owner,
        name: &str,
    ) -> Result<Option<(Stamp, Bytes)>, Error> {
        let rows = self
            .fetch_within(
                SLOW,
                owner.query(&by_name("grammars", "turn, updated, content")).bind(name),
            )
            .await?;
        rows.first()
            .map(|row| Ok((Stamp::of(row)?, row.try_get::<Vec<u8>, _>("content")?.into())))
            .transpose()
    }

    /// False if there was none.
    pub(crate) async fn delete_grammar(&self, owner: &Owner, name: &str) -> Result<bool, Error> {
        let (mut transaction, delete) =
            (self.begin().await?, format!("DELETE FROM grammars WHERE {VISIBLE} AND name = $3"));
        let is_known = transaction.execute(owner.query(&delete).bind(name)).await?;
        transaction.commit().await?;
        self.erase_log().await;
        Ok(is_known)
    }

    /// Their sizes by name.
    pub(crate) async fn grammars(&self, owner: &Owner) -> Result<BTreeMap<String, i64>, Error> {
        let select = format!(
            "SELECT name, CAST(LENGTH(content) AS BIGINT) FROM grammars WHERE {VISIBLE} ORDER BY LENGTH(owner)"
        );
        let mut sizes = BTreeMap::new();
        for row in self.fetch(owner.query(&select)).await? {
            sizes.insert(row.try_get(0)?, row.try_get(1)?);
        }
        Ok(sizes)
    }
}
