//! What a user may change about how a corpus's audio is found and read.

use std::path::{Path, PathBuf};

use super::{Corpus, CorpusError, Source};

#[derive(Clone, Debug, Default)]
pub struct CorpusOptions {
    /// Where to look for audio that is no longer at its listed path.
    pub audio_root: Option<PathBuf>,
    /// The channel of every utterance that names none itself, counted from 1.
    pub channel: Option<u32>,
}

/// The longest ending of `stale` that names a file under `root`.
fn under(root: &Path, stale: &Path) -> Option<PathBuf> {
    let written = stale.to_string_lossy();
    let parts = Vec::from_iter(written.split(['/', '\\']).filter(|part| !part.is_empty()));
    (0..parts.len()).map(|first| root.join(parts[first..].join("/"))).find(|file| file.is_file())
}

impl Corpus {
    /// Gives each utterance its channel, and looks under the audio root for each file that has moved.
    pub(crate) fn located(mut self, options: &CorpusOptions) -> Self {
        for utterance in &mut self.utterances {
            utterance.channel = utterance.channel.or(options.channel);
            if let (Source::File(file), Some(root)) = (&mut utterance.source, &options.audio_root)
                && !file.exists()
                && let Some(found) = under(root, file)
            {
                *file = found;
            }
        }
        self
    }

    /// Applies the options. Fails if the corpus lists its audio and none of it is found.
    pub fn with_options(self, options: &CorpusOptions) -> Result<Self, CorpusError> {
        let corpus = self.located(options);
        let mut files = corpus.utterances.iter().filter_map(|it| match &it.source {
            Source::File(file) => Some(file),
            _ => None,
        });
        let first = files.clone().next().cloned();
        let Some(file) = first.filter(|_| corpus.is_listed && !files.any(|it| it.exists())) else {
            return Ok(corpus);
        };
        let advice = match &options.audio_root {
            Some(root) => format!(", or under the --audio-root {}", root.display()),
            None => ": if it has moved, name its new folder with --audio-root".to_owned(),
        };
        Err(CorpusError::new(
            &file,
            format!(
                "it is not there, nor is any other audio of the corpus at its listed path{advice}"
            ),
        ))
    }
}
