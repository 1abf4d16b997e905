//! `otolith adapt`.

mod language;
mod speaker;

pub(crate) use speaker::read_profile;

#[derive(clap::Subcommand)]
pub(crate) enum Adapt {
    /// Make a profile of one speaker, for --profile in transcribe and eval
    Speaker(speaker::Speaker),
    /// Make a model for a new language, from recordings that nobody who knows it has transcribed
    Language(Box<language::Language>),
}

impl Adapt {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Speaker(speaker) => speaker.threads.pool()?.install(|| speaker.run()),
            Self::Language(language) => language.threads.pool()?.install(|| language.run()),
        }
    }
}
