//! The binary, as its users meet it.

mod commands;
mod fst;
mod g2p;
mod graphs;
mod grpc;
mod harness;
mod models;
mod peers;
mod rest;
mod training;
