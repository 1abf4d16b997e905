//! Brings a store's tables up to date.

use super::{Transaction, query};
use crate::error::Error;

/// A store's version is the number of these that it has had. One that was released never changes. Replicas of the
/// release before go on while it runs, so it may only add, and no query may select `*`.
const MIGRATIONS: [&str; 3] = [
    include_str!("../../migrations/1.sql"),
    include_str!("../../migrations/2.sql"),
    include_str!("../../migrations/3.sql"),
];

pub(super) async fn migrate(mut transaction: Transaction<'_>) -> Result<(), Error> {
    let is_sqlite = transaction.store.location.is_sqlite();
    if !is_sqlite {
        // Replicas start together. The key spells "otolith".
        transaction.script("SELECT CAST(pg_advisory_xact_lock(31371744323925096) AS TEXT)").await?;
    }
    transaction
        .script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)")
        .await?;
    let version = transaction.number(query("SELECT COUNT(*) FROM migrations")).await? as usize;
    if version > MIGRATIONS.len() {
        return Err(Error::UnfitStore(format!(
            "its schema is version {version}, and this Otolith reads up to version {}: upgrade Otolith",
            MIGRATIONS.len()
        )));
    }
    for (number, statements) in (1i64..).zip(MIGRATIONS).skip(version) {
        transaction
            .script(&statements.replace("BLOB", if is_sqlite { "BLOB" } else { "BYTEA" }))
            .await?;
        transaction.execute(query("INSERT INTO migrations VALUES ($1)").bind(number)).await?;
    }
    transaction.commit().await
}
