//! The binary, as its users meet it.

mod commands;
mod grpc;
mod harness;
mod peers;
mod rest;
