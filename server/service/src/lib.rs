//! The server: gRPC and REST on one port, jobs and their store. Each transport only translates.

mod cache;
mod chores;
mod engine;
mod error;
mod grammars;
mod grpc;
mod jobs;
mod paging;
mod pool;
mod registry;
mod rest;
mod server;
mod speakers;
mod store;
mod time;

pub use registry::{Registry, RegistryError};
pub use server::{Config, serve};
pub use store::{StoreError, StoreLocation};
