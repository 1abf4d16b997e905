//! The SQL store that all replicas share: SQLite or PostgreSQL, with the same statements.

mod grammars;
mod jobs;
mod leases;
mod location;
mod models;
mod owner;
mod profiles;
mod schema;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sqlx::any::{AnyArguments, AnyPoolOptions, AnyRow};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AnyPool, Connection, Executor, Row};
use tokio::sync::{Mutex, OnceCell};

pub(crate) use jobs::{JobFilter, NewJob};
pub(crate) use leases::{Lease, Product};
pub use location::{StoreError, StoreLocation};
pub(crate) use owner::Owner;
pub(crate) use profiles::{NewProfile, Stamp};

use crate::error::Error;
use location::Kind;

const CONNECTIONS: u32 = 8;
/// How long a connection, a small read and any other statement may take.
const CONNECTING: Duration = Duration::from_secs(3);
const QUICK: Duration = Duration::from_secs(5);
const SLOW: Duration = Duration::from_secs(60);

const PRAGMAS: &str = "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON";

type Query<'q> = sqlx::query::Query<'q, Any, AnyArguments<'q>>;

pub(crate) struct Store {
    location: StoreLocation,
    pool: AnyPool,
    /// Set once the schema is up to date. A store in memory lives as long as the connection that is kept here.
    ready: OnceCell<Mutex<Option<AnyConnection>>>,
    is_down: AtomicBool,
}

/// If it is dropped unfinished its connection is closed, which undoes it wherever it stopped.
struct Transaction<'a> {
    store: &'a Store,
    connection: Option<PoolConnection<Any>>,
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

impl Store {
    /// Connects only when it is first used, so that a server starts while its store is down.
    pub(crate) fn new(location: StoreLocation) -> Self {
        sqlx::any::install_default_drivers();
        let mut options =
            AnyPoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(CONNECTING);
        if location.is_sqlite() {
            options = options.after_connect(|connection, _| {
                Box::pin(async move { connection.execute(PRAGMAS).await.map(drop) })
            });
        }
        Self {
            pool: options.connect_lazy_with(location.options.clone()),
            location,
            ready: OnceCell::new(),
            is_down: AtomicBool::new(false),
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
            if let Kind::File(file) = &self.location.kind {
                // The pool would try again and again, and hide the cause.
                let mut connection = AnyConnection::connect_with(&self.location.options).await?;
                const NOT_A_DATABASE: &str = "26";
                match connection.execute("SELECT COUNT(*) FROM sqlite_schema").await {
                    Err(sqlx::Error::Database(error))
                        if error.code().as_deref() == Some(NOT_A_DATABASE) =>
                    {
                        return Err(Error::UnfitStore(format!(
                            "{} is not a SQLite database",
                            file.file_name().unwrap_or_default().display()
                        )));
                    }
                    _ => connection.close().await?,
                }
            }
            let keeper = match self.is_durable() {
                true => None,
                false => Some(AnyConnection::connect_with(&self.location.options).await?),
            };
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
            Ok::<_, Error>(query.fetch_all(&self.pool).await?)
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
        let mut transaction =
            Transaction { store: self, connection: Some(self.pool.acquire().await?) };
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
                tokio::spawn(async move { pool.execute("PRAGMA wal_checkpoint(TRUNCATE)").await })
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
    fn connection(&mut self) -> &mut AnyConnection {
        self.connection.as_mut().expect("only committing takes it")
    }

    async fn script(&mut self, statements: &str) -> Result<(), Error> {
        within(SLOW, self.connection().execute(statements)).await.map(drop)
    }

    async fn fetch(&mut self, query: Query<'_>) -> Result<Vec<AnyRow>, Error> {
        within(SLOW, query.fetch_all(self.connection())).await
    }

    /// Whether it changed a row.
    async fn execute(&mut self, query: Query<'_>) -> Result<bool, Error> {
        Ok(within(SLOW, query.execute(self.connection())).await?.rows_affected() > 0)
    }

    /// The first column of the one row that a query gives.
    async fn number(&mut self, query: Query<'_>) -> Result<i64, Error> {
        Ok(self.fetch(query).await?.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?)
    }

    /// Waits for every other transaction that has called this, and gives a number above all of theirs.
    async fn take_turn(&mut self) -> Result<i64, Error> {
        self.number(sqlx::query("UPDATE turns SET last = last + 1 RETURNING last")).await
    }

    async fn commit(mut self) -> Result<(), Error> {
        self.script("COMMIT").await.map(|()| self.connection = None)
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        drop(self.connection.take().map(PoolConnection::detach));
    }
}
