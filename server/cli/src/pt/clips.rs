//! `otolith pt clips` and `otolith pt sounds`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use otolith_train::pt::{Cutting, Kind, Sounds};

use crate::flags::CorpusFlags;
use crate::outputs::Force;
use crate::{folders, streams};

fn kind(name: &str) -> Result<Kind, String> {
    let known = Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name.trim()));
    known.ok_or_else(|| format!("the kinds are {}", Kind::ALL.map(Kind::name).join(", ")))
}

fn unwanted(name: &str) -> Result<Option<Kind>, &'static str> {
    match kind(name) {
        Ok(kind) if kind != Kind::Speech => Ok(Some(kind)),
        _ if name.eq_ignore_ascii_case("nothing") => Ok(None),
        _ => Err("it takes some of english, music and noise, or nothing"),
    }
}

fn example(text: &str) -> Result<(Kind, PathBuf), String> {
    let (name, path) = text.split_once('=').ok_or("write it like music=jingles/")?;
    Ok((kind(name)?, path.into()))
}

#[derive(clap::Args)]
pub(crate) struct Clips {
    /// Audio files, or folders of them
    #[arg(required = true)]
    recordings: Vec<PathBuf>,
    /// The corpus to make
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// About how long a clip is
    #[arg(long, default_value_t = 5.0)]
    seconds: f64,
    /// Into how many parts a clip is cut for listeners
    #[arg(long, default_value_t = 4)]
    parts: usize,
    /// What makes no clips: some of english, music and noise, or `nothing`
    #[arg(long, value_name = "KINDS", value_parser = unwanted, value_delimiter = ',', default_value = "english,music,noise")]
    set_aside: Vec<Option<Kind>>,
    /// Mixtures from `pt sounds`, to use beside the built-in ones. It may be repeated
    #[arg(long, value_name = "FILE")]
    sounds: Vec<PathBuf>,
    /// Where the folder will be on the web, for tasks.csv
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,
    #[command(flatten)]
    corpus_flags: CorpusFlags,
}

impl Clips {
    pub(super) fn run(self) -> Result<()> {
        // There is no --force, since the folder comes to hold listeners' work.
        folders::check_replaceable(&self.out, false, "empty", false)?;
        let mut sounds = Sounds::builtin();
        for file in &self.sounds {
            sounds.add(super::parse(file, Sounds::parse)?);
        }
        let Self { seconds, parts, set_aside, .. } = self;
        let cutting = Cutting {
            seconds,
            parts,
            sounds,
            unwanted: set_aside.into_iter().flatten().collect(),
            corpus_options: self.corpus_flags.options()?,
            base_url: self.base_url.unwrap_or_default(),
        };
        let (clips, seconds) =
            folders::write_folder(&self.out, |out| Ok(cutting.run(&self.recordings, out)?))?;
        let shares = Kind::ALL
            .map(|kind| format!("{:.1} of {}", seconds[kind as usize] / 60.0, kind.name()));
        streams::note(format_args!("Wrote {clips} clips. Minutes: {}.", shares.join(", ")));
        if seconds[Kind::English as usize] > 0.3 * seconds[Kind::Speech as usize] {
            streams::say(
                "warning",
                "much was set aside as English: if it is not, see --set-aside and otolith pt sounds",
            );
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct Examples {
    /// Each is speech, english, music or noise, then =, and a recording or corpus of that alone
    #[arg(required = true, value_name = "KIND=AUDIO", value_parser = example)]
    examples: Vec<(Kind, PathBuf)>,
    /// Where to write the mixtures
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    force: Force,
}

impl Examples {
    pub(super) fn run(self) -> Result<()> {
        self.force.check(&self.out)?;
        let text = Sounds::learn(&self.examples)?.to_text();
        streams::write(Some(&self.out), |out| out.write_all(text.as_bytes()))
    }
}
