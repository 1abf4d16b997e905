//! `otolith model`: describe, check, import and calibrate.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use otolith_recognizer::{Model, ModelInfo, authoring};
use otolith_train::Recalibration;

use crate::flags::{CorpusFlags, Threads};
use crate::train::Bar;
use crate::{folders, streams};

#[derive(clap::Subcommand)]
pub(crate) enum ModelCommand {
    /// Print a model's sizes and its card
    #[command(alias = "info")]
    Describe {
        /// A built-in name or a model folder
        #[arg(default_value = crate::batch::DEFAULT_MODEL)]
        model: PathBuf,
        /// Print the sizes alone, as one object
        #[arg(long)]
        json: bool,
    },
    /// Load a model with every check, and try it
    Check {
        /// A built-in name or a model folder
        model: PathBuf,
    },
    /// Copy a Kaldi folder into one that stands alone
    Import {
        /// A Kaldi exp/NAME folder, or one of its graph folders
        folder: PathBuf,
        /// The model folder to make
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Replace a model that is already there
        #[arg(long)]
        force: bool,
    },
    /// Copy a model, with confidences and default thresholds fitted on speech that it was not trained on
    Calibrate(Calibrate),
}

#[derive(clap::Args)]
pub(crate) struct Calibrate {
    /// A built-in name or a model folder
    model: PathBuf,
    /// Kaldi data folders, CSV or TSV manifests, or folders of audio with a .txt beside each file
    #[arg(value_name = "CORPUS", required = true)]
    corpora: Vec<PathBuf>,
    /// The model folder to make
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Recordings of noise, to use beside generated noise
    #[arg(long, value_name = "FOLDER")]
    noise: Option<PathBuf>,
    /// The most speech to use for each kind of graph
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=6000))]
    minutes: u32,
    /// Another seed gives other trials from the same inputs
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Replace a model that is already there
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    threads: Threads,
}

impl Calibrate {
    fn run(self) -> Result<()> {
        let Self { model, corpora, out, noise, minutes, seed, force, corpus_flags, threads } = self;
        folders::check_model_replaceable(&out, force)?;
        let recalibration = Recalibration {
            model,
            corpora,
            corpus_options: corpus_flags.options()?,
            noise,
            minutes: minutes.into(),
            seed,
        };
        let (pool, bar) = (threads.pool()?, Bar::new()?);
        folders::write_folder(&out, |fresh| Ok(pool.install(|| recalibration.run(fresh, &bar))?))
    }
}

fn describe(info: &ModelInfo) -> String {
    let ModelInfo {
        sample_rate, features, pdfs, gaussians, graph_states, graph_arcs, words, ..
    } = info;
    let (parameters, precisions) = (
        info.parameters,
        info.basis_vectors.map_or("diagonal".into(), |it| format!("on {it} basis vectors")),
    );
    let network =
        info.network_weights.map_or(String::new(), |it| format!("network      {it} weights\n"));
    format!(
        "sample rate  {sample_rate} Hz\nfeatures     {features}\n{network}Gaussians    {gaussians} in {pdfs} pdfs\n\
         parameters   {parameters}, with precisions {precisions}\n\
         graph        {graph_states} states, {graph_arcs} arcs, {words} words\n"
    )
}

fn import(folder: &Path, out: &Path) -> Result<()> {
    authoring::import(folder, out)?;
    let card = "# Model card\n\nImported from a Kaldi folder, which does not record its data, licence or accuracy: add them here.\n";
    Model::load(out).context("the imported model does not load")?;
    Ok(std::fs::write(out.join("README.md"), card)?)
}

impl ModelCommand {
    pub(crate) fn run(self) -> Result<()> {
        let text = match self {
            Self::Describe { model, json: true } => {
                serde_json::to_string(Model::load(model)?.info())? + "\n"
            }
            Self::Describe { model, json: false } => {
                describe(Model::load(&model)?.info())
                    + &authoring::card(&model).map_or(String::new(), |card| format!("\n{card}"))
            }
            Self::Check { model: path } => {
                if !authoring::try_grammar(&Model::load(&path)?)
                    .context("no grammar compiles for it")?
                {
                    streams::say(
                        "warning",
                        "it lacks a tree or a dictionary, so no grammar was tried",
                    );
                }
                format!("{} is sound\n", path.display())
            }
            Self::Calibrate(calibrate) => return calibrate.run(),
            Self::Import { folder, out, force } => {
                folders::check_model_replaceable(&out, force)?;

                return folders::write_folder(&out, |fresh| import(&folder, fresh));
            }
        };
        streams::write(None, |out| out.write_all(text.as_bytes()))
    }
}
