//! The SQL store that all replicas share: SQLite or PostgreSQL, with the same statements.

mod grammars;
mod jobs;
mod leases;
mod location;
mod models;
mod owner;
mod pool;
mod profiles;
mod schema;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sqlx::any::AnyRow;
use sqlx::{ConnectOptions as _, Executor, Row, SqliteConnection};
use tokio::sync::{Mutex, OnceCell};

pub(crate) use jobs::{JobFilter, NewJob};
pub(crate) use leases::{Lease, Product};
pub use location::{StoreError, StoreLocation};
pub(crate) use owner::Owner;
pub(crate) use profiles::{NewProfile, Stamp};

use crate::error::Error;
use location::Kind;
use pool::{CONNECTING, ConnectOptions, Connection, Pool, Query, Reply, query};

/// How long a small read and any other statement may take.
const QUICK: Duration = Duration::from_secs(5);
const SLOW: Duration = Duration::from_secs(60);
/// A SQLite store whose disk has less room than this is as good as down.
#[cfg(unix)]
const LEAST_FREE_BYTES: u64 = 1 << 20;

pub(crate) struct Store {
    location: StoreLocation,
    pool: Pool,
    /// Set once the schema is up to date. A store in memory lives as long as the connection that is kept here.
    ready: OnceCell<Mutex<Option<SqliteConnection>>>,
    is_down: AtomicBool,
    /// Whether PostgreSQL has run out of room since anything was last stored.
    is_full: AtomicBool,
}

/// If it is dropped unfinished its connection is closed, which undoes it wherever it stopped.
struct Transaction<'a> {
    store: &'a Store,
    connection: Option<Connection>,
    has_changed_rows: bool,
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::StoreDown(match error {
            sqlx::Error::Database(error) => error.message().to_owned(),
            sqlx::Error::PoolTimedOut => "no connection to it could be had".into(),
            error => error.to_string(),
        })
    }
}

fn code_of(error: &sqlx::Error) -> Option<std::borrow::Cow<'_, str>> {
    error.as_database_error()?.code()
}

impl Store {
    /// Connects only when it is first used, so that a server starts while its store is down.
    pub(crate) fn new(location: StoreLocation) -> Self {
        Self {
            pool: Pool::new(location.options.clone()),
            location,
            ready: OnceCell::new(),
            is_down: AtomicBool::new(false),
            is_full: AtomicBool::new(false),
        }
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.location.kind != Kind::Memory
    }

    /// False until something is put in a new SQLite store, so that merely serving leaves no file.
    pub(crate) fn exists(&self) -> bool {
        match &self.location.kind {
            Kind::File(file) => self.ready.initialized() || file.exists(),
            Kind::Memory => self.ready.initialized(),
            Kind::Postgres => true,
        }
    }

    /// Whether the last read failed.
    pub(crate) fn is_down(&self) -> bool {
        self.is_down.load(Ordering::Relaxed)
    }

    /// Whether its disk has no room for what may be stored next.
    pub(crate) fn is_full(&self) -> bool {
        #[cfg(unix)]
        if let Kind::File(file) = &self.location.kind {
            let disk = rustix::fs::statvfs(file.parent().unwrap_or(file));
            return disk.is_ok_and(|it| it.f_bavail.saturating_mul(it.f_frsize) < LEAST_FREE_BYTES);
        }
        self.is_full.load(Ordering::Relaxed)
    }

    /// Opens a SQLite store apart from the pool, which would try a damaged one again and again and hide the cause.
    async fn open_sqlite(&self) -> Result<Option<SqliteConnection>, Error> {
        let ConnectOptions::Sqlite(options) = &self.location.options else { return Ok(None) };
        let open = async {
            let mut connection = options.connect().await?;
            connection.execute("SELECT COUNT(*) FROM sqlite_schema").await.map(|_| connection)
        };
        let error = match open.await {
            Ok(connection) => return Ok(Some(connection)),
            Err(error) => error,
        };
        let fault = match code_of(&error).as_deref() {
            Some("11") => "is cut off or damaged: restore it from a backup",
            Some("26") => "is not a SQLite database",
            _ => return Err(error.into()),
        };
        let name = if let Kind::File(file) = &self.location.kind { file.file_name() } else { None };
        Err(Error::UnfitStore(format!("{} {fault}", name.unwrap_or_default().display())))
    }

    /// The store's own clock in milliseconds, as SQL. Replicas' clocks need not agree.
    fn now(&self) -> &'static str {
        match self.location.is_sqlite() {
            true => "CAST(1000 * unixepoch('subsec') AS BIGINT)",
            false => "CAST(1000 * EXTRACT(EPOCH FROM clock_timestamp()) AS BIGINT)",
        }
    }

    /// Makes the store, or brings its schema up to date, unless that has been done.
    pub(crate) async fn prepare(&self) -> Result<(), Error> {
        let prepare = async || {
            self.location.create().map_err(|error| Error::StoreDown(error.to_string()))?;
            let keeper = self.open_sqlite().await?.filter(|_| !self.is_durable());
            schema::migrate(self.open_transaction().await?).await?;
            Ok::<_, Error>(Mutex::new(keeper))
        };
        within(SLOW, self.ready.get_or_try_init(prepare)).await.map(drop)
    }

    async fn fetch_within(&self, limit: Duration, query: Query<'_>) -> Result<Vec<AnyRow>, Error> {
        if !self.exists() {
            return Ok(Vec::new());
        }
        let fetch = async {
            self.prepare().await?;
            if self.location.is_sqlite() {
                return Ok::<_, Error>(self.pool.acquire().await?.run(query).await?.rows);
            }
            // A statement is prepared and then run, and only a transaction keeps a pooler from moving it in between.
            let mut transaction = self.open_transaction().await?;
            let rows = transaction.fetch(query).await?;
            transaction.commit().await.map(|()| rows)
        };
        let rows = within(limit, fetch).await;
        match (&rows, self.is_down.swap(rows.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::error!(error = error.to_string(), "the store is down"),
            (Ok(_), true) => tracing::info!("the store is back"),
            _ => {}
        }
        rows
    }

    async fn fetch(&self, query: Query<'_>) -> Result<Vec<AnyRow>, Error> {
        self.fetch_within(QUICK, query).await
    }

    async fn open_transaction(&self) -> Result<Transaction<'_>, Error> {
        let mut transaction = Transaction {
            store: self,
            connection: Some(self.pool.acquire().await?),
            has_changed_rows: false,
        };
        // A replica that is cut off in the middle must not hold the others up for long.
        let begin = match self.location.is_sqlite() {
            true => "BEGIN IMMEDIATE",
            false => {
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 20000"
            }
        };
        transaction.script(begin).await.map(|()| transaction)
    }

    async fn begin(&self) -> Result<Transaction<'_>, Error> {
        self.prepare().await?;
        self.open_transaction().await
    }

    /// Leaves SQLite as one file that can be copied.
    pub(crate) async fn close(&self) {
        drop(tokio::time::timeout(CONNECTING, self.pool.close()).await);
    }

    /// SQLite overwrites what is deleted, but its log still holds it until this.
    async fn erase_log(&self) {
        if self.location.is_sqlite() {
            // In a task of its own, so that it is done even if the caller is dropped.
            let pool = self.pool.clone();
            drop(
                tokio::spawn(async move {
                    pool.acquire().await?.script("PRAGMA wal_checkpoint(TRUNCATE)").await
                })
                .await,
            );
        }
    }
}

async fn within<T, E: Into<Error>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, Error> {
    let late = |_| Error::StoreDown(format!("it gave no answer in {} s", limit.as_secs()));
    tokio::time::timeout(limit, work).await.map_err(late)?.map_err(Into::into)
}

/// `$first, …` for a list of values.
fn placeholders(first: usize, count: usize) -> String {
    Vec::from_iter((first..first + count).map(|number| format!("${number}"))).join(", ")
}

impl Transaction<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("only committing takes it")
    }

    async fn checked<T>(
        store: &Store,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> Result<T, Error> {
        const DISK_FULL: &str = "53100";
        let note = |error: &sqlx::Error| {
            store
                .is_full
                .fetch_or(code_of(error).is_some_and(|it| it == DISK_FULL), Ordering::Relaxed);
        };
        within(SLOW, async { work.await.inspect_err(note) }).await
    }

    async fn script(&mut self, statements: &str) -> Result<(), Error> {
        Self::checked(self.store, self.connection().script(statements)).await
    }

    async fn fetch(&mut self, query: Query<'_>) -> Result<Vec<AnyRow>, Error> {
        Ok(Self::checked(self.store, self.connection().run(query)).await?.rows)
    }

    /// Whether it changed a row.
    async fn execute(&mut self, query: Query<'_>) -> Result<bool, Error> {
        let Reply { has_changed_rows, .. } =
            Self::checked(self.store, self.connection().run(query)).await?;
        self.has_changed_rows |= has_changed_rows;
        Ok(has_changed_rows)
    }

    /// The first column of the one row that a query gives.
    async fn number(&mut self, query: Query<'_>) -> Result<i64, Error> {
        Ok(self.fetch(query).await?.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?)
    }

    /// Waits for every other transaction that has called this, and gives a number above all of theirs.
    async fn take_turn(&mut self) -> Result<i64, Error> {
        self.number(query("UPDATE turns SET last = last + 1 RETURNING last")).await
    }

    async fn commit(mut self) -> Result<(), Error> {
        self.script("COMMIT").await?;
        self.store.is_full.fetch_and(!self.has_changed_rows, Ordering::Relaxed);
        self.connection = None;
        Ok(())
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.connection.take().into_iter().for_each(Connection::discard);
    }
}
