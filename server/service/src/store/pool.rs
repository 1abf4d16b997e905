//! Connections to either kind of database, behind one way to run a statement.
//!
//! Queries and rows are those of sqlx's `Any` driver. Its pool is not used, because it takes only a URL, and a URL cannot
//! turn off the startup parameter that PgBouncer refuses.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::pool::{PoolConnection, PoolOptions};
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{
    Any, AssertSqlSafe, Either, Execute, Executor, PgPool, Postgres, SqlSafeStr, Sqlite, SqlitePool,
};
use sqlx_core::any::AnyConnectionBackend;

const CONNECTIONS: u32 = 8;
/// How long getting a connection may take.
pub(super) const CONNECTING: Duration = Duration::from_secs(3);

const PRAGMAS: &str = "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON";

pub(super) type Query<'q> = sqlx::query::Query<'q, Any, AnyArguments>;

/// A statement is made only of this crate's own text. Whatever a user wrote is bound to it as a value.
pub(super) fn query<'q>(statement: &str) -> Query<'q> {
    sqlx::query(AssertSqlSafe(statement))
}

#[derive(Clone)]
pub(super) enum ConnectOptions {
    Sqlite(SqliteConnectOptions),
    Postgres(PgConnectOptions),
}

#[derive(Clone)]
pub(super) enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

pub(super) enum Connection {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PoolConnection<Postgres>),
}

/// What a statement came to.
#[derive(Default)]
pub(super) struct Reply {
    pub(super) rows: Vec<AnyRow>,
    pub(super) has_changed_rows: bool,
}

impl Pool {
    /// It connects only when it is first used.
    pub(super) fn new(options: ConnectOptions) -> Self {
        fn usual<D: sqlx::Database>() -> PoolOptions<D> {
            PoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(CONNECTING)
        }
        match options {
            ConnectOptions::Sqlite(options) => Self::Sqlite(
                usual::<Sqlite>()
                    .after_connect(|connection, _| {
                        Box::pin(async move { connection.execute(PRAGMAS).await.map(drop) })
                    })
                    .connect_lazy_with(options),
            ),
            ConnectOptions::Postgres(options) => Self::Postgres(usual().connect_lazy_with(options)),
        }
    }

    pub(super) async fn acquire(&self) -> sqlx::Result<Connection> {
        match self {
            Self::Sqlite(pool) => pool.acquire().await.map(Connection::Sqlite),
            Self::Postgres(pool) => pool.acquire().await.map(Connection::Postgres),
        }
    }

    pub(super) async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close().await,
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

impl Connection {
    /// With no `arguments`, the text may hold several statements.
    async fn send(
        &mut self,
        text: sqlx::SqlStr,
        arguments: Option<AnyArguments>,
    ) -> sqlx::Result<Reply> {
        // A pooler may run the next transaction on another connection, which would not have a statement that was kept.
        let (backend, keeps_statement): (&mut dyn AnyConnectionBackend, _) = match self {
            Self::Sqlite(connection) => (&mut **connection, true),
            Self::Postgres(connection) => (&mut **connection, false),
        };
        let (mut parts, mut reply) =
            (backend.fetch_many(text, keeps_statement, arguments), Reply::default());
        while let Some(part) = parts.try_next().await? {
            match part {
                Either::Left(outcome) => reply.has_changed_rows |= outcome.rows_affected() > 0,
                Either::Right(row) => reply.rows.push(row),
            }
        }
        Ok(reply)
    }

    pub(super) async fn run(&mut self, mut query: Query<'_>) -> sqlx::Result<Reply> {
        let arguments = query.take_arguments().map_err(sqlx::Error::Encode)?;
        self.send(query.sql(), arguments).await
    }

    pub(super) async fn script(&mut self, statements: &str) -> sqlx::Result<()> {
        self.send(AssertSqlSafe(statements).into_sql_str(), None).await.map(drop)
    }

    /// Closes it, and does not return it to the pool.
    pub(super) fn discard(self) {
        match self {
            Self::Sqlite(connection) => drop(connection.detach()),
            Self::Postgres(connection) => drop(connection.detach()),
        }
    }
}
