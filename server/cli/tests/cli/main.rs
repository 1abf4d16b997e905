//! The binary, as its users meet it.

mod commands;
mod digit_accuracy;
mod digits;
mod fst;
mod g2p;
mod graphs;
mod grpc;
mod harness;
mod models;
mod peers;
mod rest;
mod training;
