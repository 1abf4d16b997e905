//! Flags that several commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use otolith_recognizer::{Channel, Options, RecognizeError};
use otolith_train::CorpusOptions;

#[derive(clap::Args)]
pub(crate) struct Threads {
    /// Working threads, up to 1024 [default: one for each core]
    #[arg(long, env = "OTOLITH_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl Threads {
    pub(crate) fn count(&self) -> NonZeroUsize {
        let stated = self.threads.and_then(|threads| NonZeroUsize::new(threads.into()));
        stated.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN)
    }

    pub(crate) fn pool(&self) -> Result<rayon::ThreadPool, rayon::ThreadPoolBuildError> {
        rayon::ThreadPoolBuilder::new().num_threads(self.count().get()).build()
    }
}

#[derive(clap::Args)]
pub(crate) struct CorpusFlags {
    /// Where to look for audio that is no longer at the path that its corpus lists
    #[arg(long, value_name = "DIR")]
    audio_root: Option<PathBuf>,
    /// The channel to take, counted from 1; transcribe also takes `each` [default: the one that has the voice]
    #[arg(long, value_name = "N")]
    channel: Option<Channel>,
}

impl CorpusFlags {
    pub(crate) fn wants_each_channel(&self) -> bool {
        self.channel == Some(Channel::Each)
    }

    /// The options for reading a corpus. With `--channel each`, they name no channel.
    pub(crate) fn common_options(&self) -> CorpusOptions {
        let channel =
            if let Some(Channel::Number(number)) = self.channel { Some(number) } else { None };
        CorpusOptions { audio_root: self.audio_root.clone(), channel }
    }

    /// For a command that takes one channel of each recording.
    pub(crate) fn options(&self) -> anyhow::Result<CorpusOptions> {
        anyhow::ensure!(
            !self.wants_each_channel(),
            "only transcribe takes --channel each: name a channel by its number"
        );
        Ok(self.common_options())
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Recognition")]
pub(crate) struct RecognitionFlags {
    #[command(flatten)]
    pub(crate) threads: Threads,
    /// Drop paths that fall this far behind the best [default: the model's; 13 for Kaldi's]
    #[arg(long, env = "OTOLITH_BEAM")]
    beam: Option<f32>,
    /// Keep about this many graph states on a frame at most [default: 7000]
    #[arg(long, env = "OTOLITH_MAX_ACTIVE", value_name = "N")]
    max_active: Option<usize>,
    /// Drop alternatives this far behind the best [default: 8]
    #[arg(long, env = "OTOLITH_LATTICE_BEAM", value_name = "BEAM")]
    lattice_beam: Option<f32>,
    /// Weight of the acoustic model against the graph [default: the model's; 0.083333 for Kaldi's]
    #[arg(long, env = "OTOLITH_ACOUSTIC_SCALE", value_name = "SCALE")]
    acoustic_scale: Option<f32>,
    /// Alternatives in a result, the best included, up to 100 [default: 1]
    #[arg(long, env = "OTOLITH_NBEST", value_name = "N")]
    nbest: Option<usize>,
    /// Least confidence of an accepted result [default: the model's, or else 0.5]
    #[arg(long, env = "OTOLITH_THRESHOLD")]
    threshold: Option<f32>,
    /// Silence that ends an utterance on a live stream [default: 0.8; 2 within a number]
    #[arg(long, env = "OTOLITH_ENDPOINT_SILENCE", value_name = "SECONDS")]
    endpoint_silence: Option<f32>,
    /// With 2, adapt to the speaker and search again [default: 2 for a speaker-adaptive model; otherwise 1]
    #[arg(long, env = "OTOLITH_PASSES", value_name = "N")]
    passes: Option<u32>,
}

impl RecognitionFlags {
    pub(crate) fn options(&self) -> Result<Options, RecognizeError> {
        let mut options = Options::default();
        options.beam = self.beam;
        options.max_active = self.max_active;
        options.lattice_beam = self.lattice_beam;
        options.acoustic_scale = self.acoustic_scale;
        options.nbest = self.nbest;
        options.threshold = self.threshold;
        options.endpoint_silence = self.endpoint_silence;
        options.passes = self.passes;
        options.validate().map(|()| options)
    }
}
