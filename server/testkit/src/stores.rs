//! A real PostgreSQL and a real small disk, for tests marked `#[ignore]`. Both need root.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::run;

/// A cluster of its own on loopback, from Debian's package. It is stopped when dropped.
pub struct Postgres {
    folder: TempDir,
    port: u16,
}

const AS_POSTGRES: &str = "runuser -u postgres -- $(ls -d /usr/lib/postgresql/*/bin | tail -1)";

/// It is stopped when dropped.
pub struct Pooler {
    child: std::process::Child,
    pub url: String,
}

impl Drop for Pooler {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Postgres {
    /// Its files are in a new folder in `parent`.
    pub fn start_in(parent: &Path) -> Self {
        let database = Self { folder: tempfile::tempdir_in(parent).unwrap(), port: free_port() };
        run(database.folder.path(), "chown postgres .", &[]);
        database.program(
            "initdb -D data --auth trust --encoding UTF8 --locale C --no-sync --wal-segsize 1",
        );
        database.resume();
        database
    }

    fn program(&self, line: &str) {
        run(self.folder.path(), &format!("{AS_POSTGRES}/{line}"), &[]);
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    /// Starts it again with this certificate and key, in PEM form.
    pub fn use_tls(&self, certificate: &str, key: &str) {
        let script = r#"cd data && echo "$1" >server.crt && echo "$2" >server.key && chmod 600 server.key &&
            chown postgres server.* && echo 'ssl = on' >>postgresql.conf"#;
        run(self.folder.path(), script, &[&certificate, &key]);
        self.program("pg_ctl stop -D data");
        self.resume();
    }

    /// A PgBouncer in front of it, which gives each transaction any of its few connections.
    pub fn pooler(&self) -> Pooler {
        let (port, folder) = (free_port(), self.folder.path());
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n",
            self.port
        );
        std::fs::write(folder.join("pgbouncer.ini"), settings).unwrap();
        let mut command = Command::new("/usr/sbin/pgbouncer");
        let child = command
            .args(["-q", "-u", "postgres", "pgbouncer.ini"])
            .current_dir(folder)
            .spawn()
            .unwrap();
        Pooler { child, url: format!("postgres://postgres@127.0.0.1:{port}/postgres") }
    }

    /// With no shutdown, so that it must recover from its log.
    pub fn crash(&self) {
        self.program("pg_ctl stop -D data -m immediate");
    }

    /// Starts it if it is not running.
    pub fn resume(&self) {
        let start =
            format!("pg_ctl start -D data -l /dev/null -o '-p {} -h 127.0.0.1 -k /tmp'", self.port);
        if std::net::TcpStream::connect(("127.0.0.1", self.port)).is_err() {
            self.program(&start);
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let stop = ["-c", &format!("{AS_POSTGRES}/pg_ctl stop -D data -m immediate")];
        drop(Command::new("bash").args(stop).current_dir(self.folder.path()).output());
    }
}

/// A file system of 128 MB in memory.
pub struct SmallDisk(TempDir);

impl SmallDisk {
    pub fn mount() -> Self {
        let folder = tempfile::tempdir().unwrap();
        run(Path::new("/"), "mount -t tmpfs -o size=128m none $1", &[&folder.path()]);
        Self(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn fill(&self) {
        run(self.path(), "! head -c 200M /dev/zero >filling", &[]);
    }

    pub fn free(&self) {
        std::fs::remove_file(self.path().join("filling")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        drop(Command::new("umount").arg("--lazy").arg(self.path()).output());
    }
}
