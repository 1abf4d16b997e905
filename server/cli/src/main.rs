//! The `otolith` command. Results go to standard output; progress and logs go to standard error.

mod adapt;
mod align;
#[allow(unsafe_code)]
mod allocator;
mod batch;
mod config_file;
mod eval;
mod flags;
mod folders;
mod fst;
mod g2p;
mod graph;
mod health;
mod key;
mod model;
mod outputs;
mod pt;
#[allow(unsafe_code)]
mod runtime;
mod serve;
mod streams;
mod train;
mod transcribe;
mod zipf;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

#[global_allocator]
static ALLOCATOR: allocator::BySize = allocator::BySize;

/// Speech recognition with Gaussians or small networks: a server and a command line
#[derive(Parser)]
#[command(name = "otolith", version, max_term_width = 110)]
enum Command {
    /// Serve models over gRPC, REST and WebSockets on one port
    Serve(Box<serve::Serve>),
    /// Add, list or remove the server's API keys
    #[command(subcommand)]
    Key(key::Key),
    /// Succeed if a server is ready, as a container's health check
    Health(health::Health),
    /// Print the words of audio files, folders or corpora
    Transcribe(transcribe::Transcribe),
    /// Measure a model's word errors and speed on a corpus
    Eval(eval::Eval),
    /// Train a model from recordings and their transcripts
    Train(train::Train),
    /// Adapt a model to a speaker, or to a new language
    #[command(subcommand)]
    Adapt(adapt::Adapt),
    /// Make probabilistic transcripts from listeners who do not know the language
    #[command(subcommand)]
    Pt(pt::Step),
    /// Find the times of the words and phones of transcripts
    Align(align::Align),
    /// Describe, check or import a model
    #[command(subcommand)]
    Model(model::ModelCommand),
    /// Print the pronunciation of a text, or its word frequencies
    G2p(g2p::Pronounce),
    /// Build decoding graphs and language models
    #[command(subcommand)]
    Graph(graph::Graph),
    /// Work on weighted finite-state transducers
    #[command(subcommand)]
    Fst(fst::Operation),
    /// Print a script that completes commands and flags in a shell
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

/// A variable that is empty is not set, since Compose and Kubernetes often leave them so.
fn command() -> clap::Command {
    let is_empty = |name: &std::ffi::OsStr| std::env::var_os(name).is_some_and(|it| it.is_empty());
    // An empty secret is more likely a mistake, which must not leave the server open.
    let is_secret =
        |flag: &clap::Arg| ["keys", "tls_cert", "tls_key"].contains(&flag.get_id().as_str());
    let heed = |flag: clap::Arg| match flag.get_env().is_some_and(is_empty) && !is_secret(&flag) {
        true => flag.env(None),
        false => flag,
    };
    Command::command().mut_subcommands(|command| command.mut_args(heed))
}

fn parse() -> anyhow::Result<Command> {
    match Command::from_arg_matches(&command().get_matches())? {
        Command::Serve(serve) if serve.config.is_some() => {
            let configured =
                serve.config.iter().try_fold(command(), |it, file| config_file::apply(it, file))?;
            Ok(Command::from_arg_matches(&configured.get_matches())?)
        }
        other => Ok(other),
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if its reader goes away.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "otolith", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

fn main() -> ExitCode {
    let command = parse();
    if matches!(command, Ok(Command::Transcribe(_) | Command::Eval(_))) {
        allocator::give_back_promptly();
    }
    let outcome = command.and_then(|command| match command {
        Command::Serve(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Health(command) => command.run(),
        Command::Transcribe(command) => command.run(),
        Command::Eval(command) => command.run(),
        Command::Train(command) => command.run(),
        Command::Adapt(command) => command.run(),
        Command::Pt(command) => command.run(),
        Command::Align(command) => command.run(),
        Command::Model(command) => command.run(),
        Command::G2p(command) => command.run(),
        Command::Graph(command) => command.run(),
        Command::Fst(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => report(&error),
    }
}

/// A reader that has had enough, such as `head`, is no failure.
fn report(error: &anyhow::Error) -> ExitCode {
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    streams::say("error", format_args!("{error:#}"));
    if error.is::<fst::NotEquivalent>() { ExitCode::from(2) } else { ExitCode::FAILURE }
}
