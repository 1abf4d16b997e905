//! The models that jobs have made.

use sqlx::Row;

use super::owner::{VISIBLE, by_name};
use super::{Lease, Owner, SLOW, Stamp, Store, Transaction, query};
use crate::error::Error;
use crate::jobs::State;

impl Transaction<'_> {
    pub(super) async fn put_model(
        &mut self,
        lease: &Lease,
        content: &[u8],
        turn: i64,
    ) -> Result<(), Error> {
        let own = |statement| query(statement).bind(&lease.owner.name).bind(&lease.model);
        self.execute(own("DELETE FROM models WHERE owner = $1 AND name = $2")).await?;
        let insert = format!(
            "INSERT INTO models (owner, name, turn, updated, content) VALUES ($1, $2, $3, {}, $4)",
            self.store.now()
        );
        self.execute(own(&insert).bind(turn).bind(content)).await.map(drop)
    }
}

impl Store {
    pub(crate) async fn model_stamp(
        &self,
        owner: &Owner,
        name: &str,
    ) -> Result<Option<Stamp>, Error> {
        let rows = self.fetch(owner.query(&by_name("models", "turn, updated")).bind(name)).await?;
        rows.first().map(Stamp::of).transpose()
    }

    pub(crate) async fn model(&self, owner: &Owner, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let rows =
            self.fetch_within(SLOW, owner.query(&by_name("models", "content")).bind(name)).await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?)
    }

    /// In order. With `are_promised_too`, those that open jobs will make are among them.
    pub(crate) async fn model_names(
        &self,
        owner: &Owner,
        are_promised_too: bool,
    ) -> Result<Vec<String>, Error> {
        let select = format!(
            "SELECT name FROM models WHERE {VISIBLE} UNION SELECT model FROM jobs \
             WHERE {are_promised_too} AND {VISIBLE} AND kind = 'language' AND finished = 0 ORDER BY 1"
        );
        self.fetch(owner.query(&select)).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    /// Speakers' jobs that wait for it fail. False if there was none.
    pub(crate) async fn delete_model(&self, owner: &Owner, name: &str) -> Result<bool, Error> {
        let mut transaction = self.begin().await?;
        transaction.take_turn().await?;
        if !transaction
            .execute(
                owner
                    .query(&format!("DELETE FROM models WHERE {VISIBLE} AND name = $3"))
                    .bind(name),
            )
            .await?
        {
            return Ok(false);
        }
        let open = format!(
            "SELECT id FROM jobs WHERE {VISIBLE} AND model = $3 AND kind = 'speaker' AND finished = 0"
        );
        for row in transaction.fetch(owner.query(&open).bind(name)).await? {
            transaction
                .close_job(
                    &row.try_get::<String, _>(0)?,
                    State::Failed,
                    "its model was deleted",
                    None,
                )
                .await?;
        }
        transaction.commit().await?;
        self.erase_log().await;
        Ok(true)
    }
}
