//! The server: gRPC, REST and WebSockets on one port, jobs and their store. Each transport only translates.

#![recursion_limit = "256"]

mod archive;
mod backlog;
mod cache;
mod call;
mod chores;
mod config;
mod connections;
mod conversation;
mod engine;
mod error;
mod gate;
mod grammars;
mod grpc;
mod headroom;
mod jobs;
mod keys;
mod metrics;
mod models;
mod paging;
mod pool;
mod refusal;
mod registry;
mod reload;
mod rest;
mod server;
mod speakers;
mod store;
mod telemetry;
mod time;
mod tls;

pub use config::{Access, Config, Limits};
pub use keys::{KeyEntry, KeyFile, Scope};
pub use registry::{Registry, RegistryError};
pub use server::serve;
pub use store::{StoreError, StoreLocation};
pub use telemetry::Telemetry;
pub use tls::use_ring;
