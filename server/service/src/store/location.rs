//! Where a store is.

use std::path::{Path, PathBuf};

use sqlx::ConnectOptions as _;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;

use super::ConnectOptions;

#[derive(Debug, thiserror::Error)]
#[error("the store cannot be used: {0}")]
pub struct StoreError(String);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    File(PathBuf),
    Memory,
    Postgres,
}

#[derive(Clone)]
pub struct StoreLocation {
    pub(super) kind: Kind,
    pub(super) options: ConnectOptions,
}

/// Only its owner may look into it, since voices are personal.
fn create_folder(folder: &Path) -> std::io::Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)
}

impl StoreLocation {
    fn new(kind: Kind, url: &str) -> Result<Self, StoreError> {
        let options = match kind {
            // PgBouncer refuses a connection that sets the digits of floats, which come in binary anyway.
            Kind::Postgres => url.parse().map(|it: PgConnectOptions| {
                ConnectOptions::Postgres(it.extra_float_digits(None).disable_statement_logging())
            }),
            _ => url.parse().map(|it: SqliteConnectOptions| {
                ConnectOptions::Sqlite(it.disable_statement_logging())
            }),
        };
        Ok(Self { kind, options: options.map_err(|error| StoreError(error.to_string()))? })
    }

    fn file(file: &Path) -> Result<Self, StoreError> {
        let blame =
            |cause: &dyn std::fmt::Display| StoreError(format!("{}: {cause}", file.display()));
        let file = std::path::absolute(file).map_err(|error| blame(&error))?;
        if file.is_dir() {
            return Err(blame(&"it is a folder: name a file"));
        }
        let folder = file.parent().filter(|_| !file.exists());
        folder
            .map(|it| create_folder(it).and_then(|()| tempfile::tempfile_in(it)))
            .transpose()
            .map_err(|error| blame(&error))?;
        let path = file.to_str().ok_or_else(|| blame(&"its name is not UTF-8"))?;
        let escaped = String::from_iter(path.bytes().map(|byte| format!("%{byte:02X}")));
        Self::new(Kind::File(file), &format!("sqlite:{escaped}?mode=rwc"))
    }

    /// `sqlite://FILE` or `postgres://…`. An error never repeats the address, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, StoreError> {
        let (scheme, rest) = url.trim().split_once(':').unwrap_or_default();
        match (&*scheme.to_lowercase(), rest.strip_prefix("//").unwrap_or(rest)) {
            ("sqlite", ":memory:") => Self::memory(),
            ("sqlite", path) if !path.is_empty() => {
                Self::file(Path::new(path.strip_suffix("?mode=rwc").unwrap_or(path)))
            }
            ("postgres" | "postgresql", _) => Self::new(Kind::Postgres, url.trim()),
            _ => Err(StoreError(
                "it must be sqlite://FILE or postgres://USER:PASSWORD@HOST/DATABASE".into(),
            )),
        }
    }

    fn memory() -> Result<Self, StoreError> {
        Self::new(
            Kind::Memory,
            &format!("sqlite:/otolith-{:x}?vfs=memdb&mode=rwc", rand::random::<u64>()),
        )
    }

    /// A file in the user's data folder. Without one that can be written, the store is in memory.
    pub fn usual() -> Result<Self, StoreError> {
        let folder =
            dirs::data_local_dir().ok_or_else(|| StoreError("there is no data folder".into()));
        folder.and_then(|folder| Self::file(&folder.join("otolith/store.sqlite"))).or_else(
            |error| {
                tracing::warn!(
                    error = error.to_string(),
                    "grammars are kept in memory and jobs are refused, until --store is set"
                );
                Self::memory()
            },
        )
    }

    pub(super) fn is_sqlite(&self) -> bool {
        self.kind != Kind::Postgres
    }

    /// SQLite gives its other files the permissions of this one.
    pub(super) fn create(&self) -> std::io::Result<()> {
        let Kind::File(file) = &self.kind else { return Ok(()) };
        let mut options = std::fs::File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        // Closing a file that SQLite has open would release its locks, so only a new one is opened.
        match options.write(true).create_new(true).open(file) {
            Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error),
            _ => Ok(()),
        }
    }
}

impl std::fmt::Debug for StoreLocation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.kind {
            Kind::File(file) => write!(formatter, "{}", file.display()),
            Kind::Memory => formatter.write_str("memory"),
            Kind::Postgres => formatter.write_str("PostgreSQL"),
        }
    }
}
