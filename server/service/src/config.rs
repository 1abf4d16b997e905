//! What an operator sets.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use otolith_recognizer::Options;

use crate::StoreLocation;

#[derive(Clone, Debug)]
pub struct Config {
    /// The size of the decoding pool.
    pub threads: NonZeroUsize,
    /// The largest REST body or gRPC message.
    pub max_body_bytes: usize,
    /// The longest file. Streams have no limit.
    pub max_audio_seconds: f64,
    /// About the most memory that compiled grammars keep.
    pub grammar_cache_bytes: u64,
    /// About the most memory that prepared profiles keep.
    pub profile_cache_bytes: u64,
    pub limits: Limits,
    pub access: Access,
    pub store: StoreLocation,
    /// Whether it answers requests other than those of operators, and whether it runs jobs.
    pub is_api: bool,
    pub is_worker: bool,
    /// How long a job stays with a worker that has gone silent.
    pub lease: Duration,
    /// How often a job may lose its worker before it fails.
    pub max_tries: u32,
    /// The most jobs that may be queued or running.
    pub max_queued_jobs: usize,
    /// How long new requests are still taken once it is unready, so that a balancer can notice.
    pub drain: Duration,
    /// How long open requests may go on after that.
    pub grace: Duration,
    /// The search's settings, and the defaults for what a request may choose.
    pub options: Options,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub streams: usize,
    /// The most open files, and apart from them the most other requests.
    pub requests: usize,
    /// What all open requests may hold together, in uploads, frames, lattices and unread replies.
    pub upload_bytes: usize,
    /// How long a client may keep the server waiting.
    pub patience: Duration,
}

#[derive(Clone, Debug)]
pub struct Access {
    pub keys: Option<PathBuf>,
    /// The PEM files of the certificate chain and its key.
    pub tls: Option<[PathBuf; 2]>,
    /// Whose pages may call, in lower case. `*` is anyone's.
    pub origins: Vec<String>,
    /// Whether a server with no keys serves every route to a network, and not only recognition.
    pub is_open_to_all: bool,
}
