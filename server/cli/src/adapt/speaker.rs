//! `otolith adapt speaker`: a profile from recordings, with no server.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use otolith_recognizer::authoring::Adaptation;
use otolith_recognizer::{Grammar, Model, Profile};
use otolith_train::{Corpus, Utterance, read_clips, replace_file};
use otolith_wfst::grammar::listed;

use crate::batch::DEFAULT_MODEL;
use crate::flags::{CorpusFlags, Threads};
use crate::outputs::Force;
use crate::streams::{self, say};

#[derive(clap::Args)]
pub(crate) struct Speaker {
    /// Corpora, folders or audio files. Transcripts are used where there are any
    #[arg(value_name = "CORPUS", required = true)]
    inputs: Vec<PathBuf>,
    /// A built-in name or a model folder
    #[arg(long, default_value = DEFAULT_MODEL)]
    model: PathBuf,
    /// The profile to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A profile to add to
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Take only this speaker of the corpus
    #[arg(long, value_name = "NAME")]
    speaker: Option<String>,
    /// Pass over the transcripts, and use what is recognised with confidence
    #[arg(long, alias = "unsupervised")]
    no_transcripts: bool,
    /// What recordings without transcripts may say [default: digits if they sound like them, or the model's graph]
    #[arg(long, value_name = "GRAMMAR")]
    grammar: Option<PathBuf>,
    /// Also adapt the weights of the Gaussians
    #[arg(long)]
    weights: bool,
    /// Also adapt their variances
    #[arg(long)]
    variances: bool,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
    #[command(flatten)]
    force: Force,
    #[command(flatten)]
    pub(super) threads: Threads,
}

/// Also checks it against the model.
pub(crate) fn read_profile(file: &Path, model: &Model) -> Result<(Profile, Model)> {
    let read = || {
        let profile = Profile::parse(&std::fs::read(file)?)?;
        let adapted = model.with_profile(&profile)?;
        anyhow::Ok((profile, adapted))
    };
    read().with_context(|| format!("the profile {} cannot be used", streams::name(file)))
}

impl Speaker {
    fn utterances(&self) -> Result<Vec<Utterance>> {
        let (corpus, leftovers) = Corpus::open_for_adaptation(&self.inputs, self.no_transcripts)?;
        let mut utterances = corpus.with_options(&self.corpus_flags.options()?)?.utterances;
        streams::warn_of(&leftovers);
        let speakers = BTreeSet::from_iter(
            utterances.iter().filter_map(Utterance::named_speaker).map(str::to_owned),
        );
        if let Some(wanted) = &self.speaker {
            ensure!(
                !speakers.is_empty(),
                "these inputs name no speakers: give only the recordings of {wanted:?}"
            );
            utterances.retain(|one| one.named_speaker() == Some(wanted));
            ensure!(
                !utterances.is_empty(),
                "there is no speaker {wanted:?} among these: {}",
                listed(speakers.iter())
            );
        } else if speakers.len() > 1 {
            say(
                "warning",
                format!(
                    "one profile is made of all these speakers, unless --speaker names one: {}",
                    listed(speakers.iter())
                ),
            );
        }
        Ok(utterances)
    }

    pub(super) fn run(self) -> Result<()> {
        // A forgotten name would make the first recording the output.
        let is_free = std::fs::read(&self.out)
            .map_or(!self.out.exists(), |it| it.is_empty() || Profile::parse(&it).is_ok());
        ensure!(
            is_free,
            "{} is there, and is not a profile: choose another name",
            self.out.display()
        );
        // Updating a profile in place keeps all that it held, so it needs no --force.
        if self
            .profile
            .as_ref()
            .is_none_or(|it| it.canonicalize().ok() != self.out.canonicalize().ok())
        {
            self.force.check(&self.out)?;
        }
        ensure!(
            self.out.with_file_name(".").is_dir(),
            "the folder of {} is not there",
            self.out.display()
        );
        let (utterances, model) = (self.utterances()?, Model::load(&self.model)?);
        let base = self.profile.as_ref().map(|file| read_profile(file, &model)).transpose()?;
        let listener =
            self.grammar.as_ref().map(|grammar| model.with_grammar(&Grammar::open(grammar)?));
        let listener = listener.transpose().context("the grammar cannot be used")?;
        let adaptation = Adaptation {
            base: base.as_ref().map(|(profile, _)| profile),
            weights: self.weights.then_some(true),
            variances: self.variances.then_some(true),
            listener: listener.as_ref(),
        };
        let bar = ProgressBar::new(100)
            .with_style(ProgressStyle::with_template("{wide_bar} {percent} %")?);
        let report = |share: f32| (bar.set_position((100.0 * share) as u64), true).1;
        let summary = adaptation.run(&model, &mut read_clips(&model, &utterances)?, &report);
        bar.finish_and_clear();
        let summary = summary?.context("adaptation was stopped")?;
        for (utterance, reason) in utterances.iter().zip(&summary.left_out) {
            reason.iter().for_each(|reason| {
                say("warning", format!("{} is left out: {reason}", utterance.id))
            });
        }
        let profile =
            summary.profile.context("every recording was left out, so there is no profile")?;
        // It may be the only copy of the profile that was added to.
        replace_file(&self.out, &profile.to_bytes()).with_context(|| streams::name(&self.out))?;
        let used = summary.left_out.iter().filter(|reason| reason.is_none()).count();
        let written = utterances
            .iter()
            .filter(|one| one.text.as_ref().is_some_and(|it| !it.is_empty()))
            .count();
        let line = format!(
            "used {:.1} s of speech from {used} of {} recordings; {written} had transcripts",
            summary.seconds,
            utterances.len()
        );
        streams::write(None, |out| writeln!(out, "{line}"))
    }
}
