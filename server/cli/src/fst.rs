//! `otolith fst`: the transducer toolkit. Each command reads and writes OpenFst's files, and works in a pipe.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use otolith_lexicon::{SymbolTable, decode_text, read_text};
use otolith_wfst::algorithms::*;
use otolith_wfst::files::{Machine, TextOptions};
use otolith_wfst::{AlgorithmError, Budget, Fst, NEVER, Semiring};

use crate::outputs::Force;
use crate::streams::{self, Output};

#[derive(clap::Args)]
pub(crate) struct One {
    /// A machine, or - for standard input
    #[arg(default_value = "-")]
    input: PathBuf,
    /// Where the result goes [default: standard output]
    output: Option<PathBuf>,
    /// Give up after this many steps [default: 5 million, and 50 for each arc]
    #[arg(long, value_name = "STEPS", value_parser = clap::value_parser!(u64).range(1..=4_000_000_000))]
    budget: Option<u64>,
    #[command(flatten)]
    force: Force,
}

#[derive(clap::Args)]
pub(crate) struct Two {
    /// The first machine, or - for standard input
    first: PathBuf,
    #[command(flatten)]
    second: One,
}

#[derive(clap::Args)]
pub(crate) struct Symbols {
    /// The names of the input labels
    #[arg(long, short, value_name = "FILE")]
    isymbols: Option<PathBuf>,
    /// The names of the output labels
    #[arg(long, short, value_name = "FILE")]
    osymbols: Option<PathBuf>,
}

fn semirings() -> impl TypedValueParser<Value = Semiring> {
    let find = |name: String| {
        Semiring::ALL
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(&name))
            .unwrap_or_default()
    };
    PossibleValuesParser::new(Semiring::ALL.map(Semiring::name)).map(find)
}

#[derive(clap::Subcommand)]
pub(crate) enum Operation {
    /// Text to binary
    Compile {
        #[arg(long, short, default_value = "tropical", value_parser = semirings(), ignore_case = true)]
        semiring: Semiring,
        /// Arcs have one label
        #[arg(long)]
        acceptor: bool,
        #[command(flatten)]
        symbols: Symbols,
        #[command(flatten)]
        files: One,
    },
    /// Binary to text
    Print {
        /// Print one label for each arc
        #[arg(long)]
        acceptor: bool,
        #[command(flatten)]
        symbols: Symbols,
        #[command(flatten)]
        files: One,
    },
    /// A drawing for Graphviz's dot
    Draw {
        #[command(flatten)]
        symbols: Symbols,
        #[command(flatten)]
        files: One,
    },
    /// Sizes and properties
    Info(One),
    /// The sum of two machines
    Union(Two),
    /// The product of two machines: one, then the other
    Concat(Two),
    /// Any number of repeats
    Closure {
        /// At least one
        #[arg(long)]
        plus: bool,
        #[command(flatten)]
        files: One,
    },
    /// Every path backwards
    Reverse(One),
    /// Input and output swapped
    Invert(One),
    /// The acceptor of the inputs, or of the outputs
    Project {
        /// Keep the outputs
        #[arg(long = "output")]
        outputs: bool,
        #[command(flatten)]
        files: One,
    },
    /// The first machine's output as the second's input
    Compose(Two),
    /// The strings that two acceptors share
    Intersect(Two),
    /// The strings of an acceptor that a second, without weights, lacks
    Difference(Two),
    /// Only the states on a path from the start to an end
    Connect(One),
    /// No arcs whose labels are both epsilon
    #[command(alias = "remove-epsilons")]
    Rmepsilon(One),
    /// At most one arc for each input label at each state
    #[command(alias = "determinise")]
    Determinize(One),
    /// Weights or output labels moved towards the start
    Push {
        /// Push weights [default, unless --labels is given]
        #[arg(long)]
        weights: bool,
        /// Push output labels
        #[arg(long)]
        labels: bool,
        #[command(flatten)]
        files: One,
    },
    /// The smallest form of a deterministic machine
    #[command(alias = "minimise")]
    Minimize(One),
    /// Whether two machines are equivalent; if not, the exit status is 2
    #[command(alias = "equivalence")]
    Equivalent(Two),
    /// For each state, the sum of the paths from the start
    #[command(alias = "shortestdistance")]
    ShortestDistance {
        /// The sum of the paths to the end
        #[arg(long)]
        reverse: bool,
        #[command(flatten)]
        files: One,
    },
    /// The best paths
    #[command(aliases = ["shortestpath", "nbest"])]
    ShortestPath {
        /// How many
        #[arg(short, long, alias = "nshortest", default_value_t = 1)]
        n: usize,
        /// The best strings: no two paths have the same labels
        #[arg(long)]
        unique: bool,
        #[command(flatten)]
        files: One,
    },
    /// Only the arcs on a path near the best
    Prune {
        /// How much more than the best a path may cost, as a negative natural logarithm
        #[arg(long, alias = "weight")]
        beam: f32,
        #[command(flatten)]
        files: One,
    },
}

/// Two machines that differ. It has an exit status of its own, as with `cmp` and OpenFst.
#[derive(Debug, thiserror::Error)]
#[error("the machines are not equivalent")]
pub(crate) struct NotEquivalent;

fn load(path: &std::path::Path) -> Result<Machine> {
    Machine::parse_binary(&streams::read(path)?).with_context(|| streams::name(path))
}

fn explain(error: AlgorithmError) -> anyhow::Error {
    match error {
        AlgorithmError::OverBudget(_) => anyhow!(
            "{error}: it may not be determinisable, or its sums may have no limit; --budget allows more"
        ),
        _ => error.into(),
    }
}

impl Symbols {
    fn read(&self) -> Result<[Option<SymbolTable>; 2]> {
        let table = |file: &PathBuf| {
            read_text(file)
                .and_then(|text| SymbolTable::parse(&text))
                .with_context(|| streams::name(file))
        };
        Ok([
            self.isymbols.as_ref().map(table).transpose()?,
            self.osymbols.as_ref().map(table).transpose()?,
        ])
    }

    fn load(&self, files: &One) -> Result<Machine> {
        let (machine, [inputs, outputs]) = (load(&files.input)?, self.read()?);
        Ok(Machine {
            input_symbols: inputs.or(machine.input_symbols),
            output_symbols: outputs.or(machine.output_symbols),
            ..machine
        })
    }
}

type Outcome = Result<Fst, AlgorithmError>;

impl One {
    fn budget(&self, machines: &[&Machine]) -> Budget {
        let size: usize = machines.iter().map(|machine| machine.fst.all_arcs().len()).sum();
        Budget::new(self.budget.unwrap_or(5_000_000 + 50 * size as u64))
    }

    fn destination(&self) -> Result<Option<&Path>> {
        self.output
            .iter()
            .try_for_each(|file| self.force.check(file))
            .map(|()| self.output.as_deref())
    }

    fn report(&self, fill: impl FnOnce(&mut Output) -> std::io::Result<()>) -> Result<()> {
        streams::write(self.destination()?, fill)
    }

    fn save(&self, machine: &Machine) -> Result<()> {
        streams::write_binary(self.destination()?, |out| machine.write_binary(out))
    }

    fn apply(&self, operation: impl FnOnce(&Fst, Semiring, &Budget) -> Outcome) -> Result<()> {
        let machine = load(&self.input)?;
        let fst = operation(&machine.fst, machine.semiring, &self.budget(&[&machine]))
            .map_err(explain)?;
        self.save(&Machine { fst, ..machine })
    }

    /// `sides` says where the new input and output come from: 0 is the old input, and 1 the old output.
    fn rearrange(&self, sides: [usize; 2]) -> Result<()> {
        let Machine { fst, semiring, input_symbols, output_symbols } = load(&self.input)?;
        let tables = [input_symbols, output_symbols];
        let [input_symbols, output_symbols] = sides.map(|side| tables[side].clone());
        let fst = fst.relabel(|input, output| sides.map(|side| [input, output][side]).into());
        self.save(&Machine { fst, semiring, input_symbols, output_symbols })
    }
}

impl Two {
    fn load(&self) -> Result<(Machine, Machine, Budget)> {
        let (mut first, mut second) = (load(&self.first)?, load(&self.second.input)?);
        // A Boolean machine only allows or forbids, which means the same in every semiring.
        if first.semiring == Semiring::Boolean {
            first.semiring = second.semiring;
        }
        let (own, other) = (first.semiring.name(), second.semiring.name());
        ensure!(
            own == other || second.semiring == Semiring::Boolean,
            "one machine is {own}, and the other {other}"
        );
        first.share_symbols(&mut second);
        let budget = self.second.budget(&[&first, &second]);
        Ok((first, second, budget))
    }

    fn apply(&self, operation: impl FnOnce(&Fst, &Fst, &Budget) -> Outcome) -> Result<()> {
        let (first, second, budget) = self.load()?;
        let fst = operation(&first.fst, &second.fst, &budget).map_err(explain)?;
        self.second.save(&Machine { fst, output_symbols: second.output_symbols, ..first })
    }
}

fn describe(machine: &Machine, out: &mut Output) -> std::io::Result<()> {
    let (fst, answer) = (&machine.fst, |holds: bool| if holds { "yes" } else { "no" }.to_owned());
    let arcs = |test: fn(&&otolith_wfst::StdArc) -> bool| {
        fst.all_arcs().iter().filter(test).count().to_string()
    };
    let facts = [
        ("semiring", machine.semiring.name().to_owned()),
        ("states", fst.states().len().to_string()),
        ("arcs", arcs(|_| true)),
        ("start", fst.start().map_or("none".to_owned(), |start| start.to_string())),
        (
            "final states",
            fst.states().filter(|&state| fst.final_weight(state) < NEVER).count().to_string(),
        ),
        ("connected states", connect(fst).states().len().to_string()),
        ("input epsilons", arcs(|arc| arc.ilabel == 0)),
        ("output epsilons", arcs(|arc| arc.olabel == 0)),
        ("input symbols", answer(machine.input_symbols.is_some())),
        ("output symbols", answer(machine.output_symbols.is_some())),
        ("acceptor", answer(fst.is_acceptor())),
        ("deterministic", answer(fst.is_deterministic())),
        ("weighted", answer(fst.is_weighted())),
        ("cyclic", answer(is_cyclic(fst))),
    ];
    facts.iter().try_for_each(|(name, value)| writeln!(out, "{name:18}{value}"))
}

impl Operation {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Compile { semiring, acceptor, symbols, files } => {
                let [input_symbols, output_symbols] = symbols.read()?;
                let options = TextOptions { semiring, acceptor, input_symbols, output_symbols };
                let machine = decode_text(&streams::read(&files.input)?)
                    .and_then(|text| Machine::parse_text(&text, &options));
                files.save(&machine.with_context(|| streams::name(&files.input))?)
            }
            Self::Print { acceptor, symbols, files } => {
                let machine = symbols.load(&files)?;
                ensure!(
                    !acceptor || machine.fst.is_acceptor(),
                    "it is not an acceptor: project it first"
                );
                files.report(|out| machine.write_text(acceptor, out))
            }
            Self::Draw { symbols, files } => {
                symbols.load(&files).and_then(|machine| files.report(|out| machine.draw(out)))
            }
            Self::Info(files) => {
                load(&files.input).and_then(|machine| files.report(|out| describe(&machine, out)))
            }
            Self::Union(files) => files.apply(|first, second, _| Ok(union(first, second))),
            Self::Concat(files) => files.apply(|first, second, _| Ok(concat(first, second))),
            Self::Closure { plus, files } => files.apply(|fst, _, _| Ok(closure(fst, plus))),
            Self::Reverse(files) => files.apply(|fst, _, _| Ok(reverse(fst))),
            Self::Invert(files) => files.rearrange([1, 0]),
            Self::Project { outputs, files } => files.rearrange([usize::from(outputs); 2]),
            Self::Compose(files) => files.apply(|first, second, _| Ok(compose(first, second))),
            Self::Intersect(files) => files.apply(|first, second, _| intersect(first, second)),
            Self::Difference(files) => files.apply(difference),
            Self::Connect(files) => files.apply(|fst, _, _| Ok(connect(fst))),
            Self::Rmepsilon(files) => files.apply(remove_epsilons),
            Self::Determinize(files) => files.apply(determinize),
            Self::Push { weights, labels, files } => files.apply(|fst, semiring, budget| {
                let fst = if labels { &push_labels(fst, budget)? } else { fst };
                if weights || !labels {
                    push_weights(fst, semiring, budget)
                } else {
                    Ok(fst.clone())
                }
            }),
            Self::Minimize(files) => files.apply(|fst, _, budget| minimize(fst, budget)),
            Self::Equivalent(files) => {
                let (first, second, budget) = files.load()?;
                ensure!(
                    equivalent(&first.fst, &second.fst, first.semiring, &budget)
                        .map_err(explain)?,
                    NotEquivalent
                );
                files.second.report(|out| writeln!(out, "equivalent"))
            }
            Self::ShortestDistance { reverse, files } => {
                let machine = load(&files.input)?;
                let measure = if reverse { distances_to_final } else { distances_from_start };
                let distances = measure(&machine.fst, machine.semiring, &files.budget(&[&machine]))
                    .map_err(explain)?;
                let mut rows =
                    distances.into_iter().map(|cost| machine.weight_text(cost as f32)).enumerate();
                files.report(|out| {
                    rows.try_for_each(|(state, weight)| writeln!(out, "{state}\t{weight}"))
                })
            }
            Self::ShortestPath { n, unique, files } => files.apply(|fst, _, budget| {
                if unique { n_best_strings(fst, n, budget) } else { n_best_paths(fst, n, budget) }
            }),
            Self::Prune { beam, files } => {
                ensure!(beam >= 0.0, "--beam must be 0 or more");
                files.apply(|fst, _, budget| prune(fst, beam, budget))
            }
        }
    }
}
