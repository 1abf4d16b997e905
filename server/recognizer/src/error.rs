use std::path::{Path, PathBuf};

use crate::AudioError;

/// Why a model could not be loaded, and in which file the cause lies.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", file.display())]
pub struct ModelError {
    file: PathBuf,
    cause: String,
}

impl ModelError {
    pub(crate) fn new(file: &Path, cause: impl ToString) -> Self {
        Self { file: file.to_owned(), cause: cause.to_string() }
    }

    /// The file or folder at fault.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// What is wrong with it.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

/// Blames an error on a file.
pub(crate) trait InFile<T> {
    fn in_file(self, file: &Path) -> Result<T, ModelError>;
}

impl<T, E: ToString> InFile<T> for Result<T, E> {
    fn in_file(self, file: &Path) -> Result<T, ModelError> {
        self.map_err(|cause| ModelError::new(file, cause))
    }
}

/// Why audio could not be recognised.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RecognizeError {
    #[error(transparent)]
    Audio(#[from] AudioError),
    #[error("the audio is longer than the limit of {limit} seconds")]
    TooLong { limit: f64 },
    #[error("channel is {0:?}, but must be a number from 1, or each")]
    Channel(String),
    #[error(
        "the audio has {channels} channels, and channel=each takes up to {limit}: name one by its number"
    )]
    TooManyChannels { channels: usize, limit: usize },
    #[error(
        "channel=each gives several results, and only one can be returned here: name a channel by its number"
    )]
    SeveralResults,
    #[error("{name} is {value}, but must be from {least} to {most}")]
    OptionOutOfRange { name: &'static str, value: String, least: String, most: String },
}
