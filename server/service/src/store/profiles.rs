//! Speakers' profiles. A speaker has one for each model.

use std::collections::HashSet;

use sqlx::Row;
use sqlx::any::AnyRow;

use super::owner::VISIBLE;
use super::{Lease, Owner, SLOW, Store, Transaction, placeholders, query};
use crate::error::Error;
use crate::speakers::{ProfileEntry, Speaker};
use crate::time::Time;

/// It changes whenever a row does. The turn alone could come again in a store that was restored from a backup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stamp {
    turn: i64,
    updated: i64,
}

impl Stamp {
    pub(super) fn of(row: &AnyRow) -> Result<Self, Error> {
        Ok(Self { turn: row.try_get("turn")?, updated: row.try_get("updated")? })
    }
}

pub(crate) struct NewProfile {
    pub(crate) fingerprint: String,
    pub(crate) recordings: u32,
    pub(crate) seconds: f64,
    pub(crate) content: Vec<u8>,
}

/// The entries of the profiles that an owner sees, of the speakers that pass the test.
fn entries(test: &str) -> String {
    format!(
        "SELECT speaker, model, fingerprint, turn, updated, recordings, milliseconds, CAST(LENGTH(content) AS BIGINT) AS bytes \
         FROM profiles AS it WHERE {VISIBLE} AND speaker {test} AND (owner = $1 OR NOT EXISTS (SELECT 1 FROM profiles AS own \
         WHERE own.speaker = it.speaker AND own.owner = $1 AND own.model = it.model AND own.fingerprint = it.fingerprint)) \
         ORDER BY speaker, turn"
    )
}

fn speakers_of(rows: &[AnyRow]) -> Result<Vec<Speaker>, Error> {
    let mut speakers = Vec::<Speaker>::new();
    for row in rows {
        let name: String = row.try_get("speaker")?;
        let entry = ProfileEntry {
            model: row.try_get("model")?,
            fingerprint: row.try_get("fingerprint")?,
            recordings: row.try_get("recordings")?,
            seconds: row.try_get::<i64, _>("milliseconds")? as f64 / 1000.0,
            bytes: row.try_get("bytes")?,
            updated_at: Time(row.try_get("updated")?),
            stamp: Stamp::of(row)?,
        };
        match speakers.last_mut().filter(|last| last.name == name) {
            Some(last) => last.profiles.push(entry),
            None => speakers.push(Speaker { name, profiles: vec![entry] }),
        }
    }
    Ok(speakers)
}

impl Transaction<'_> {
    pub(super) async fn put_profile(
        &mut self,
        Lease { speaker, model, owner, .. }: &Lease,
        profile: &NewProfile,
        turn: i64,
    ) -> Result<(), Error> {
        let keyed = |statement| {
            query(statement).bind(speaker).bind(&owner.name).bind(model).bind(&profile.fingerprint)
        };
        let insert = format!(
            "INSERT INTO profiles (speaker, owner, model, fingerprint, turn, recordings, milliseconds, content, updated) VALUES ({}, {})",
            placeholders(1, 8),
            self.store.now()
        );
        self.execute(keyed("DELETE FROM profiles WHERE speaker = $1 AND owner = $2 AND model = $3 AND fingerprint = $4")).await?;
        let insert = keyed(&insert).bind(turn);
        let insert = insert
            .bind(i64::from(profile.recordings))
            .bind((1000.0 * profile.seconds).round() as i64);
        self.execute(insert.bind(&profile.content[..])).await.map(drop)
    }
}

impl Store {
    pub(crate) async fn speaker(
        &self,
        owner: &Owner,
        name: &str,
    ) -> Result<Option<Speaker>, Error> {
        Ok(speakers_of(&self.fetch(owner.query(&entries("= $3")).bind(name)).await?)?.pop())
    }

    /// The first so many whose names come after this one.
    pub(crate) async fn speakers(
        &self,
        owner: &Owner,
        after: &str,
        count: usize,
    ) -> Result<Vec<Speaker>, Error> {
        let select = entries(&format!(
            "IN (SELECT DISTINCT speaker FROM profiles WHERE {VISIBLE} AND speaker > $3 ORDER BY speaker LIMIT $4)"
        ));
        speakers_of(&self.fetch(owner.query(&select).bind(after).bind(count as i64)).await?)
    }

    /// None if it has been replaced or deleted.
    pub(crate) async fn profile(&self, stamp: Stamp) -> Result<Option<Vec<u8>>, Error> {
        let rows = self
            .fetch_within(
                SLOW,
                query("SELECT content FROM profiles WHERE turn = $1").bind(stamp.turn),
            )
            .await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?)
    }

    /// Those of these profiles that are still as they were.
    pub(crate) async fn current_profiles(&self, stamps: &[Stamp]) -> Result<HashSet<Stamp>, Error> {
        const AT_ONCE: usize = 256;
        let (select, mut current) = (
            format!(
                "SELECT turn, updated FROM profiles WHERE turn IN ({})",
                placeholders(1, AT_ONCE)
            ),
            HashSet::new(),
        );
        for some in stamps.chunks(AT_ONCE) {
            let select = some
                .iter()
                .cycle()
                .take(AT_ONCE)
                .fold(query(&select), |select, stamp| select.bind(stamp.turn));
            for row in self.fetch(select).await? {
                current.insert(Stamp::of(&row)?);
            }
        }
        Ok(current)
    }

    /// Their profiles and jobs, with any uploads. False if there was nothing.
    pub(crate) async fn delete_speaker(&self, owner: &Owner, name: &str) -> Result<bool, Error> {
        let (mut transaction, mut is_known) = (self.begin().await?, false);
        transaction.take_turn().await?;
        let theirs = format!("WHERE {VISIBLE} AND speaker = $3");
        for statement in [
            format!("DELETE FROM inputs WHERE job IN (SELECT id FROM jobs {theirs})"),
            format!("DELETE FROM jobs {theirs}"),
            format!("DELETE FROM profiles {theirs}"),
        ] {
            is_known |= transaction.execute(owner.query(&statement).bind(name)).await?;
        }
        transaction.commit().await?;
        self.erase_log().await;
        Ok(is_known)
    }
}
