//! The load generator, and benchmarks that run Otolith and a peer side by side. `docs/speed.md` and `docs/performance.md` have the method.

mod adapt;
mod bench;
mod calls;
mod grammar;
mod graph;
mod ladder;
mod plot;
mod profiles;
mod server;
mod speed;
mod train;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(name = "otolith-loadtest")]
enum Command {
    /// Play live calls at a server, and report the delay from the end of each to its final
    Calls(calls::Calls),
    /// Whether memory and descriptors stay flat, under clients that misbehave and on one very long stream
    Soak(calls::Soak),
    /// The figures of docs/speed.md: scoring, digits, calls, scaling and decode, in turn
    Speed(speed::Speed),
    /// CPU time and memory from WAV to words on one thread, beside Kaldi
    Decode(speed::Decode),
    /// The same for digit strings, beside PocketSphinx
    Digits(speed::Digits),
    /// The time to score all Gaussians of each model for one frame, against the processor's peak
    Scoring(speed::Scoring),
    /// What a second thread gains, and what ten times the audio costs
    Scaling(speed::Scaling),
    /// The instructions that decoding takes, which a busy machine does not change. It needs Valgrind
    Instructions(speed::Instructions),
    /// CPU time to build libri's graph, beside Kaldi's utils/mkgraph.sh
    Graph(graph::Graph),
    /// The time until a new phrase list is ready on the libri model
    Grammar(grammar::Grammars),
    /// CPU time to train an LDA+MLLT model and its graph, beside Kaldi
    Train(train::Train),
    /// What durations, MCE, a known length and rejection gain on digits, beside the paper's figures
    Ladder(ladder::Ladder),
    /// Errors on digits against the strings that a profile is made from, with and without transcripts
    Adapt(adapt::Adapt),
    /// What a speaker's job and profile cost a server, in time and memory. Linux only
    Profiles(profiles::Profiles),
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Calls(command) => command.run(),
        Command::Soak(command) => command.run(),
        Command::Speed(command) => command.run(),
        Command::Decode(command) => command.run(),
        Command::Digits(command) => command.run(),
        Command::Scoring(command) => command.run(),
        Command::Scaling(command) => command.run(),
        Command::Instructions(command) => command.run(),
        Command::Graph(command) => command.run(),
        Command::Grammar(command) => command.run(),
        Command::Train(command) => command.run(),
        Command::Adapt(command) => command.run(),
        Command::Profiles(command) => command.run(),
        Command::Ladder(command) => command.run(),
    }
}
