//! Generates the messages and services with `protox`, so that building needs no `protoc`.

use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=otolith\ncargo::rerun-if-changed=google");
    let files = [
        "otolith/v1/speech.proto",
        "otolith/v1/adaptation.proto",
        "google/cloud/speech/v1/speech.proto",
    ];
    let descriptors = protox::compile(files, ["."])?;
    std::fs::write(
        PathBuf::from(std::env::var("OUT_DIR")?).join("descriptors.bin"),
        descriptors.encode_to_vec(),
    )?;
    tonic_prost_build::configure().build_transport(false).bytes(".").compile_fds(descriptors)?;
    Ok(())
}
