//! The binary, as its users meet it.

mod access;
mod adaptation;
mod admission;
mod calibration;
mod channels;
mod clips;
mod commands;
mod console;
mod corpora;
mod digit_accuracy;
mod digits;
#[cfg(unix)]
mod durability;
mod fst;
mod g2p;
mod google;
mod graphs;
mod grpc;
mod harness;
mod jobs;
#[cfg(target_os = "linux")]
mod languages;
mod limits;
mod models;
mod neural;
mod observability;
mod openai;
#[cfg(unix)]
mod operations;
mod peers;
mod precisions;
mod pt;
mod rest;
mod site;
mod training;
mod vosk;
mod websocket;
