//! An adaptation whose inputs are all in one folder, as a job's are. Whoever filled the folder is not trusted.

use std::path::{Path, PathBuf};

use otolith_lexicon::{G2p, read_text};

use super::super::TrainError;
use super::LanguageAdaptation;
use crate::corpus::is_listed;
use crate::pt::{Answers, Channel};

const CHANNEL: &str = "channel.json";
const NATIVE: &str = "native";
const MOST_HOURS: f64 = 10.0;

/// What an adaptation may not go beyond.
pub struct Bounds {
    /// With no links in its path.
    pub(super) folder: PathBuf,
    pub(super) hours: f64,
}

/// Their names in lower case, and their paths.
fn entries(folder: &Path) -> std::io::Result<Vec<(String, PathBuf)>> {
    let mut all = Vec::new();
    for entry in folder.read_dir()? {
        all.push(entry.map(|it| (it.file_name().to_string_lossy().to_lowercase(), it.path()))?);
    }
    all.sort();
    Ok(all)
}

impl LanguageAdaptation {
    pub const TEXT_FILE: &str = "unspoken.txt";
    pub const RULES_FILE: &str = "language.rules";

    /// `docs/languages.md` has the layout. `code` is a built-in language's, and without it the folder has rules.
    pub fn of_folder(folder: &Path, code: Option<&str>) -> Result<Self, TrainError> {
        let folder = folder.canonicalize()?;
        let all = entries(&folder)?;
        let find = |is_it: &dyn Fn(&str) -> bool| {
            Vec::from_iter(all.iter().filter(|it| is_it(&it.0)).map(|it| it.1.clone()))
        };
        let lang = match (code, &find(&|name| name.ends_with(".rules"))[..]) {
            (_, [rules]) => rules.to_string_lossy().into_owned(),
            (Some(code), []) => {
                G2p::builtin(code).map(|_| code.to_owned()).map_err(TrainError::new)?
            }
            (None, []) => return Err(TrainError::new("it needs a lang, or a file of rules")),
            _ => return Err(TrainError::new("there are several files of rules")),
        };
        let text = find(&|name| name == Self::TEXT_FILE).pop();
        let text = text.ok_or_else(|| {
            TrainError::new(format!("it needs a text, or an archive that has {}", Self::TEXT_FILE))
        })?;
        let native = find(&|name| name == NATIVE);
        let mut corpora =
            Vec::from_iter(find(&|name| name != NATIVE).into_iter().filter(|it| it.is_dir()));
        let is_plain = |it: &PathBuf| !is_listed(it) && Answers::files_in(it).is_empty();
        let is_one = is_listed(&folder) || native.is_empty() && corpora.iter().all(is_plain);
        if is_one {
            corpora = vec![folder.clone()];
        }
        let mut this = Self {
            native,
            answers: Answers::files_in(&folder),
            bounds: Some(Bounds { folder, hours: MOST_HOURS }),
            ..Self::new(lang, text, corpora)
        };
        for file in find(&|name| name == CHANNEL) {
            let channel = read_text(&file)
                .map_err(TrainError::new)
                .and_then(|it| Channel::parse(&it).map_err(TrainError::new));
            this.channel =
                channel.map_err(|cause| TrainError::new(format!("{CHANNEL}: {cause}")))?;
        }
        Ok(this)
    }
}
