//! The binary, as its users meet it.

mod commands;
mod g2p;
mod grpc;
mod harness;
mod peers;
mod rest;
