//! Jobs as workers see them.
//!
//! A lease only says when another worker may take a job over. What keeps a job from counting twice is that each write
//! names its claim, and a later claim voids it.

use std::time::Duration;

use sqlx::Row;

use super::jobs::from_json;
use super::{NewProfile, Owner, SLOW, Store, Transaction, placeholders, query};
use crate::error::Error;
use crate::jobs::{Input, Kind, Settings, State, Summary};

pub(crate) struct Lease {
    pub(crate) id: String,
    pub(crate) model: String,
    pub(crate) speaker: String,
    pub(crate) owner: Owner,
    claim: i64,
}

/// What a job leaves in the store.
pub(crate) enum Product {
    Profile(NewProfile),
    Model(Vec<u8>),
}

const HELD: &str = "id = $1 AND claim = $2 AND state = 'running'";

impl Transaction<'_> {
    /// Takes a turn. None if the job is no longer this lease's.
    async fn turn_of(&mut self, lease: &Lease) -> Result<Option<i64>, Error> {
        let (turn, count) =
            (self.take_turn().await?, format!("SELECT COUNT(*) FROM jobs WHERE {HELD}"));
        Ok((self.number(query(&count).bind(&lease.id).bind(lease.claim)).await? > 0)
            .then_some(turn))
    }
}

impl Store {
    /// The oldest job of this kind that nobody holds. A speaker's must be for one of these models, or a stored one. A speaker's jobs run one at a time and in order, so
    /// that each adds to the one before it. A job that has had its tries fails here.
    pub(crate) async fn claim(
        &self,
        kind: Kind,
        models: &[&str],
        lease: Duration,
        most_tries: u32,
    ) -> Result<Option<Lease>, Error> {
        let now = self.now();
        let select = format!(
            "SELECT id, model, speaker, owner, inherits, tries FROM jobs AS job WHERE finished = 0 AND lease_ends < {now} AND kind = '{}' \
             AND (kind = 'language' OR model IN ({}) OR model IN (SELECT name FROM models WHERE owner IN (job.owner, ''))) \
             AND NOT EXISTS (SELECT 1 FROM jobs AS other WHERE other.speaker = job.speaker AND other.turn < job.turn \
             AND other.owner IN (job.owner, '') AND other.model = job.model AND other.finished = 0) ORDER BY turn LIMIT 1",
            kind.name(),
            placeholders(1, models.len())
        );
        let next = || models.iter().fold(query(&select), |select, &model| select.bind(model));
        // An idle worker only reads.
        while !self.fetch(next()).await?.is_empty() {
            let mut transaction = self.begin().await?;
            let claim = transaction.take_turn().await?;
            let Some(row) = transaction.fetch(next()).await?.pop() else {
                return transaction.commit().await.map(|()| None);
            };
            let (id, tries): (String, i64) = (row.try_get("id")?, row.try_get("tries")?);
            if tries >= most_tries.into() {
                let reason = format!("its worker crashed or was lost on each of {tries} tries");
                transaction.close_job(&id, State::Failed, &reason, None).await?;
                transaction.commit().await?;
                tracing::warn!(job = id, tries, "job given up");
                self.erase_log().await;
                continue;
            }
            let update = format!(
                "UPDATE jobs SET state = 'running', claim = $2, tries = tries + 1, per_mille = 0, started = {now}, \
                 lease_ends = {now} + $3 WHERE id = $1"
            );
            transaction
                .execute(query(&update).bind(&id).bind(claim).bind(lease.as_millis() as i64))
                .await?;
            transaction.commit().await?;
            return Ok(Some(Lease {
                id,
                model: row.try_get("model")?,
                speaker: row.try_get("speaker")?,
                owner: Owner {
                    name: row.try_get("owner")?,
                    inherits: row.try_get::<i64, _>("inherits")? != 0,
                },
                claim,
            }));
        }
        Ok(None)
    }

    /// False if the job is no longer this lease's.
    async fn update_held(
        &self,
        lease: &Lease,
        changes: &str,
        values: &[i64],
    ) -> Result<bool, Error> {
        let (mut transaction, update) =
            (self.begin().await?, format!("UPDATE jobs SET {changes} WHERE {HELD}"));
        let update = values
            .iter()
            .fold(query(&update).bind(&lease.id).bind(lease.claim), |update, &value| {
                update.bind(value)
            });
        let is_held = transaction.execute(update).await?;
        transaction.commit().await.map(|()| is_held)
    }

    /// False if the job is no longer this lease's.
    pub(crate) async fn renew(
        &self,
        lease: &Lease,
        length: Duration,
        progress: f32,
    ) -> Result<bool, Error> {
        let changes = format!("lease_ends = {} + $3, per_mille = $4", self.now());
        self.update_held(lease, &changes, &[length.as_millis() as i64, (1000.0 * progress) as i64])
            .await
    }

    /// Puts a job back in the queue. Only a crash uses up a try.
    pub(crate) async fn hand_back(&self, lease: &Lease, has_crashed: bool) -> Result<(), Error> {
        let changes =
            "state = 'queued', lease_ends = 0, per_mille = 0, started = 0, tries = tries - $3";
        self.update_held(lease, changes, &[i64::from(!has_crashed)]).await.map(drop)
    }

    /// None if the job has been deleted.
    pub(crate) async fn inputs(
        &self,
        lease: &Lease,
    ) -> Result<Option<(Settings, Vec<Input>)>, Error> {
        let Some(job) = self
            .fetch(query("SELECT settings FROM jobs WHERE id = $1").bind(&lease.id))
            .await?
            .pop()
        else {
            return Ok(None);
        };
        let select =
            query("SELECT role, content FROM inputs WHERE job = $1 ORDER BY place").bind(&lease.id);
        let mut inputs = Vec::new();
        for row in self.fetch_within(SLOW, select).await? {
            inputs.push(Input {
                role: from_json(&row.try_get::<String, _>(0)?)?,
                content: row.try_get::<Vec<u8>, _>(1)?.into(),
            });
        }
        Ok(Some((from_json(&job.try_get::<String, _>(0)?)?, inputs)))
    }

    /// Adds to a job's inputs, so that its next try can start from there.
    pub(crate) async fn add_checkpoint(
        &self,
        lease: &Lease,
        checkpoint: &Input,
    ) -> Result<(), Error> {
        let mut transaction = self.begin().await?;
        if transaction.turn_of(lease).await?.is_some() {
            let count = transaction
                .number(query("SELECT COUNT(*) FROM inputs WHERE job = $1").bind(&lease.id))
                .await?;
            transaction.add_input(&lease.id, count, checkpoint).await?;
        }
        transaction.commit().await
    }

    /// Writes the product, or the reason why there is none, and the job's end together. False if the job is no longer
    /// this lease's, and then nothing is written.
    pub(crate) async fn finish(
        &self,
        lease: &Lease,
        outcome: &Result<Product, String>,
        summary: Option<&Summary>,
    ) -> Result<bool, Error> {
        let mut transaction = self.begin().await?;
        let Some(turn) = transaction.turn_of(lease).await? else {
            return transaction.commit().await.map(|()| false);
        };
        // The uploads go first, so that on a full disk the product can have their room.
        match outcome {
            Ok(product) => {
                transaction.close_job(&lease.id, State::Succeeded, "", summary).await?;
                match product {
                    Product::Profile(profile) => {
                        transaction.put_profile(lease, profile, turn).await?
                    }
                    Product::Model(content) => transaction.put_model(lease, content, turn).await?,
                }
            }
            Err(reason) => {
                _ = transaction.close_job(&lease.id, State::Failed, reason, summary).await?
            }
        }
        transaction.commit().await?;
        self.erase_log().await;
        Ok(true)
    }
}
