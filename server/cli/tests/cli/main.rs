//! The binary, as its users meet it.

mod adaptation;
mod commands;
mod digit_accuracy;
mod digits;
#[cfg(unix)]
mod durability;
mod fst;
mod g2p;
mod graphs;
mod grpc;
mod harness;
mod jobs;
mod models;
mod peers;
mod rest;
mod site;
mod training;
