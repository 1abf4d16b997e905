//! Benchmarks that run Otolith and a peer side by side. `docs/performance.md` has the method.

mod bench;
mod decode;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(name = "otolith-loadtest")]
enum Command {
    /// CPU time from WAV to words on one thread, beside Kaldi with lattices
    Decode(decode::Decode),
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Decode(command) => command.run(),
    }
}
