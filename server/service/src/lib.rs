//! The server: gRPC and REST on one port. Each transport only translates to and from a session.

mod engine;
mod error;
mod grammars;
mod grpc;
mod pool;
mod registry;
mod rest;
mod server;

pub use registry::{Registry, RegistryError};
pub use server::{Config, serve};
