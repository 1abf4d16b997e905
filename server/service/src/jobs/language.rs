//! The work of a language's job. It blocks.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;
use otolith_train::{LanguageAdaptation, Prepared, Progress, TrainError};
use tempfile::TempDir;

use super::record::Outcome;
use super::{Input, Role, Settings, Summary};
use crate::archive;
use crate::error::Error;
use crate::store::Product;

const MOST_WARNINGS: usize = 20;
/// Of an error or a warning, in characters.
const LONGEST_MESSAGE: usize = 1000;

/// A file that is empty was not given.
#[derive(Default)]
pub(crate) struct LanguageRequest {
    pub(crate) lang: Option<String>,
    pub(crate) model: Option<String>,
    pub(crate) replaces: bool,
    pub(crate) entropy: Option<f64>,
    pub(crate) until: Option<String>,
    pub(crate) key: Option<String>,
    pub(crate) archive: Bytes,
    pub(crate) text: Bytes,
    pub(crate) rules: Bytes,
    pub(crate) answers: Vec<Bytes>,
    /// With the names of their files.
    pub(crate) audio: Vec<(String, Bytes)>,
}

impl LanguageRequest {
    pub(super) fn inputs(&self) -> Result<Vec<Input>, Error> {
        let input = |role, content: &Bytes| Input { role, content: content.clone() };
        let mut inputs = vec![
            input(Role::Archive, &self.archive),
            input(Role::File(LanguageAdaptation::TEXT_FILE.into()), &self.text),
            input(Role::File(LanguageAdaptation::RULES_FILE.into()), &self.rules),
        ];
        inputs.retain(|it| !it.content.is_empty());
        inputs.extend(
            (1..)
                .zip(&self.answers)
                .map(|(number, it)| input(Role::File(format!("answers-{number}.csv")), it)),
        );
        for (index, (name, audio)) in self.audio.iter().enumerate() {
            let path = archive::inner_path(name.rsplit(['/', '\\']).next().unwrap_or_default())
                .ok()
                .flatten();
            let path = path.ok_or_else(|| {
                Error::BadRequest(format!("audio {index} needs a plain file name, which is its id"))
            })?;
            inputs.push(input(Role::File(format!("clips/{path}")), audio));
        }
        if self.archive.is_empty() && self.audio.is_empty()
            || self.audio.len() + self.answers.len() > archive::MOST_FILES
        {
            return Err(Error::BadRequest(format!(
                "a language's job needs an archive, or 1 to {} clips as audio",
                archive::MOST_FILES
            )));
        }
        Ok(inputs)
    }
}

/// A job's files, in a temporary folder.
struct Workshop<'a> {
    scratch: TempDir,
    /// The folder of the caller's files.
    root: PathBuf,
    warnings: Mutex<Vec<String>>,
    /// It hears the share that is done, and stops the work by returning false.
    report: &'a (dyn Fn(f32) -> bool + Sync),
    keep: &'a (dyn Fn(Input) + Sync),
}

/// People pack a folder as often as its content.
fn inside(folder: PathBuf) -> PathBuf {
    match &Vec::from_iter(folder.read_dir().into_iter().flatten().flatten().take(2))[..] {
        [only] if only.path().is_dir() && only.file_name() != "native" => inside(only.path()),
        _ => folder,
    }
}

impl<'a> Workshop<'a> {
    fn new(
        inputs: Vec<Input>,
        report: &'a (dyn Fn(f32) -> bool + Sync),
        keep: &'a (dyn Fn(Input) + Sync),
    ) -> Result<Self, Error> {
        let scratch = tempfile::Builder::new()
            .prefix("otolith-")
            .tempdir()
            .map_err(|error| Error::NoScratch(error.kind().into()))?;
        let mut root = scratch.path().canonicalize().map_err(Error::NoScratch)?.join("files");
        std::fs::create_dir(&root).map_err(Error::NoScratch)?;
        for Input { role, content } in inputs {
            let unpack = |folder: &Path| {
                archive::for_each_file(&content, |path, own: &mut dyn Read| {
                    archive::write_file(folder, &path, own)
                })
            };
            match role {
                Role::Archive => root = unpack(&root).map(|()| inside(root))?,
                Role::File(path) => archive::write_file(&root, &path, &mut &content[..])?,
                // One that cannot be read is made again.
                Role::Checkpoint => drop(unpack(&scratch.path().join("work"))),
                _ => {}
            }
        }
        Ok(Self { scratch, root, warnings: Mutex::default(), report, keep })
    }

    /// With the caller's own paths, and none of the server's.
    fn for_caller(&self, message: &str) -> String {
        let (root, scratch) = (self.root.to_string_lossy(), self.scratch.path().to_string_lossy());
        let message = message
            .replace(&format!("{root}/"), "")
            .replace(&*root, "the files")
            .replace(&*scratch, "");
        message.chars().take(LONGEST_MESSAGE).collect()
    }

    fn blame(&self, error: TrainError) -> Error {
        Error::Language(self.for_caller(&error.to_string()))
    }

    fn prepare(&self, settings: &Settings) -> Result<Prepared, Error> {
        let course = settings.until.as_deref().map(str::parse).transpose();
        let course = course.map_err(|problem: &str| Error::BadRequest(problem.into()))?;
        let prepared = LanguageAdaptation::of_folder(&self.root, settings.lang.as_deref())
            .and_then(|mut adaptation| {
                adaptation.entropy = settings.entropy.unwrap_or(adaptation.entropy);
                adaptation.course = course;
                adaptation.prepare(self)
            });
        prepared.map_err(|error| self.blame(error))
    }
}

impl Progress for Workshop<'_> {
    fn warn(&self, line: &str) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.len() < MOST_WARNINGS {
            warnings.push(self.for_caller(line));
        }
    }

    fn reached(&self, share: f32) {
        (self.report)(share);
    }

    fn saved(&self, folder: &Path) {
        if let Ok(content) =
            archive::pack(folder, &folder.file_name().unwrap_or_default().to_string_lossy())
        {
            (self.keep)(Input { role: Role::Checkpoint, content: content.into() });
        }
    }

    fn check(&self) -> Result<(), TrainError> {
        (self.report)(0.0).then_some(()).ok_or_else(|| TrainError::new("it was stopped"))
    }
}

/// Finds all that can be seen to be wrong without hearing the audio through.
pub(super) fn check(settings: &Settings, inputs: &[Input]) -> Result<(), Error> {
    Workshop::new(inputs.to_vec(), &|_| true, &drop)?.prepare(settings).map(drop)
}

/// `keep` is given each new checkpoint.
pub(super) fn run(
    name: &str,
    (settings, inputs): (Settings, Vec<Input>),
    report: &(dyn Fn(f32) -> bool + Sync),
    keep: &(dyn Fn(Input) + Sync),
) -> Outcome {
    let make = || {
        let workshop = Workshop::new(inputs, report, keep)?;
        let prepared = workshop.prepare(&settings)?;
        let (folder, seconds) = prepared
            .run(&workshop.scratch.path().join("work"), &workshop)
            .map_err(|error| workshop.blame(error))?;
        let (model, recordings) =
            (archive::pack(&folder, name).map_err(Error::NoScratch)?, prepared.recordings() as u32);
        let warnings = workshop.warnings.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok((
            Ok(Product::Model(model)),
            Some(Summary { recordings, used: recordings, seconds, left_out: Vec::new(), warnings }),
        ))
    };
    make().unwrap_or_else(|error: Error| (Err(error.to_string()), None))
}
