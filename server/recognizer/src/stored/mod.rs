//! Our model folder: a versioned manifest beside standard files. `docs/models.md` describes each.

mod gaussians;
mod hmm;
mod manifest;
mod network;
mod tensors;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use otolith_acoustic::PhoneId;
use otolith_decoder::{Graph, WordId};
use otolith_lexicon::{Dictionary, G2p, SymbolTable, decode_text, inflate};
use otolith_signal::vad::Method;

use manifest::{Acoustic, Manifest, Phones};

use crate::ModelError;
use crate::confidence::Calibrations;
use crate::definition::{Definition, Found, Parameters};
use crate::error::InFile;
use crate::grammar::{PhoneSet, Pronouncer, Speller};

pub const MANIFEST: &str = "manifest.toml";
const TENSORS: &str = "acoustic.safetensors";
const HMM: &str = "hmm.json";
const RULES: &str = "spelling.rules";
const GRAPH: [&str; 2] = ["HCLG.fst", "HCLG.fst.gz"];
/// The folder of a graph that gives phones, which a model for a new language has.
pub const PHONE_GRAPH: &str = "graph_phones";
/// All that a folder holds when it is written.
pub const MODEL_FILES: &[&str] = &[
    MANIFEST,
    TENSORS,
    HMM,
    RULES,
    GRAPH[0],
    GRAPH[1],
    PHONE_GRAPH,
    "phones.txt",
    "words.txt",
    "lexicon.txt",
    "README.md",
    "recipe.toml",
    "report.html",
];
const LARGEST_INFLATED_GRAPH: u64 = 4 << 30;

pub(crate) enum Folder {
    Disk(PathBuf),
    Builtin(&'static str, otolith_models::Files),
    /// Its name, and its files by theirs.
    Memory(String, BTreeMap<String, Vec<u8>>),
}

impl Folder {
    pub(crate) fn builtin(name: &str) -> Option<Self> {
        let name = if name == otolith_models::DEFAULT.0 { otolith_models::DEFAULT.1 } else { name };
        otolith_models::MODELS
            .iter()
            .find(|(known, _)| *known == name)
            .map(|&(name, files)| Self::Builtin(name, files))
    }

    pub(crate) fn predecessor(&self) -> Option<&'static str> {
        let Self::Builtin(name, _) = self else { return None };
        otolith_models::PREDECESSORS.iter().find(|it| it.0 == *name).map(|it| it.1)
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        match self {
            Self::Disk(folder) => folder.join(file),
            Self::Builtin(name, _) => Path::new(name).join(file),
            Self::Memory(name, _) => Path::new(name).join(file),
        }
    }

    pub(crate) fn read(&self, file: &str) -> Result<Cow<'static, [u8]>, ModelError> {
        match self {
            Self::Disk(folder) => std::fs::read(folder.join(file)).map(Cow::from),
            Self::Memory(_, files) => {
                files.get(file).cloned().map(Cow::from).ok_or(std::io::ErrorKind::NotFound.into())
            }
            Self::Builtin(_, files) => files
                .iter()
                .find(|(name, _)| *name == file)
                .map(|(_, bytes)| Cow::from(*bytes))
                .ok_or(std::io::ErrorKind::NotFound.into()),
        }
        .in_file(&self.path(file))
    }

    /// Copies the files that a model is written with, and its graph of phones if it has one.
    pub(crate) fn copy_to(&self, out: &Path) -> Result<(), ModelError> {
        let phone_graph = self.path(PHONE_GRAPH).read_dir().into_iter().flatten().flatten();
        let inner =
            phone_graph.map(|entry| format!("{PHONE_GRAPH}/{}", entry.file_name().display()));
        for name in MODEL_FILES.iter().map(|&name| name.to_owned()).chain(inner) {
            if let Ok(bytes) = self.read(&name) {
                let file = out.join(&name);
                std::fs::create_dir_all(file.parent().unwrap_or(out)).in_file(&file)?;
                write_file(out, &name, bytes).in_file(&file)?;
            }
        }
        Ok(())
    }

    fn parse<T, E: ToString>(
        &self,
        file: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, ModelError> {
        let text = decode_text(&self.read(file)?).in_file(&self.path(file))?;
        parse(&text).in_file(&self.path(file))
    }

    fn parameters(&self, cepstra: usize) -> Result<Parameters, ModelError> {
        let (topology, tree) = self.parse(HMM, hmm::parse)?;
        let parameters = tensors::parse(&self.read(TENSORS)?, cepstra, topology, tree)
            .in_file(&self.path(TENSORS))?;
        if parameters
            .tree
            .as_ref()
            .is_some_and(|tree| tree.pdf_count() != parameters.mixtures.len())
        {
            return Err(ModelError::new(
                &self.path(HMM),
                format!("its tree is from another model than {TENSORS}"),
            ));
        }
        Ok(parameters)
    }

    pub(crate) fn definition(&self) -> Result<Definition, ModelError> {
        let Manifest {
            acoustic,
            features,
            normalize,
            decoding,
            phones,
            voice,
            vad,
            numerals,
            calibration,
            ..
        } = self.parse(MANIFEST, Manifest::parse)?;
        let parameters = self.parameters(features.dimension())?;
        if (acoustic == Acoustic::FactoredTdnn) != parameters.network.is_some() {
            let cause =
                format!("it is from another model than {MANIFEST}: only one of them has a network");
            return Err(ModelError::new(&self.path(TENSORS), cause));
        }
        let ids = |numbers: Vec<u32>| numbers.into_iter().map(PhoneId).collect();
        let names = self.parse("phones.txt", SymbolTable::parse)?;
        let positions =
            if phones.positional { PhoneSet::positions_by_suffix(&names) } else { Vec::new() };
        let speller = match phones.spelling.as_deref() {
            None => None,
            Some("letters") => Some(Speller::Letters),
            Some("rules") => Some(self.parse(RULES, |text| {
                G2p::from_rules(text).map(|g2p| Speller::Rules(g2p, text.to_owned()))
            })?),
            Some(code) => Some(Speller::Language(
                G2p::builtin(code).in_file(&self.path(MANIFEST))?,
                code.to_owned(),
            )),
        };
        let mut pronouncer = Pronouncer::new(PhoneSet::new(
            names,
            positions,
            ids(phones.silences),
            ids(phones.pauses),
        ));
        (pronouncer.speller, pronouncer.own_numerals) = (speller, numerals);
        let dictionary = self.parse("lexicon.txt", |text| {
            if text.trim().is_empty() { Ok(Dictionary::default()) } else { Dictionary::parse(text) }
        })?;
        pronouncer.add_dictionary(&dictionary).in_file(&self.path("lexicon.txt"))?;
        Ok(Definition {
            features,
            normalize,
            parameters,
            pronouncer,
            decoding,
            voice,
            vad,
            calibrations: calibration,
        })
    }

    pub(crate) fn graph(&self, definition: &Definition) -> Result<Found, ModelError> {
        let [plain, packed] = GRAPH;
        let (file, bytes) = self
            .read(plain)
            .map(|bytes| (plain, bytes))
            .or_else(|error| Ok((packed, self.read(packed).map_err(|_| error)?)))?;
        let (graph_file, transitions) = (self.path(file), &definition.parameters.transitions);
        let bytes = inflate(&bytes, LARGEST_INFLATED_GRAPH).in_file(&graph_file)?;
        let graph = Graph::read(
            &bytes[..],
            bytes.len() as u64,
            transitions,
            definition.decoding.word_penalty,
        )
        .in_file(&graph_file)?;
        let (words, pronouncer) =
            (self.parse("words.txt", SymbolTable::parse)?, &definition.pronouncer);
        graph.check_words(&words).in_file(&self.path("words.txt"))?;
        let mut aligner = pronouncer.phones.aligner();
        for (word, name) in words.entries().filter(|_| pronouncer.phones.positions.is_empty()) {
            pronouncer
                .look_up(name)
                .into_iter()
                .flatten()
                .for_each(|variant| aligner.add_pronunciation(WordId(word), variant.phones));
        }
        Ok(Found { graph, words, aligner, graph_file, feature_file: self.path(MANIFEST) })
    }
}

/// Rewrites a folder's manifest, in the current format, with this detector and the calibrations that go with it.
pub fn set_calibrations(
    folder: &Path,
    vad: Method,
    calibration: Calibrations,
) -> Result<(), ModelError> {
    let old = Folder::Disk(folder.to_owned()).parse(MANIFEST, Manifest::parse)?;
    let manifest = Manifest { version: manifest::VERSION, vad, calibration, ..old };
    write_manifest(folder, &manifest).in_file(&folder.join(MANIFEST))
}

fn write_manifest(folder: &Path, manifest: &Manifest) -> std::io::Result<()> {
    write_file(folder, MANIFEST, toml::to_string(manifest).map_err(std::io::Error::other)?)
}

/// Reads what [`write_parameters`] wrote, for frames of so many `cepstra`.
pub fn read_parameters(folder: &Path, cepstra: usize) -> Result<Parameters, ModelError> {
    Folder::Disk(folder.to_owned()).parameters(cepstra)
}

fn write_file(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> std::io::Result<()> {
    let mut file = std::fs::File::create(folder.join(name))?;
    file.write_all(bytes.as_ref()).and_then(|()| file.sync_all())
}

pub fn write_parameters(parameters: &Parameters, folder: &Path) -> std::io::Result<()> {
    write_file(
        folder,
        HMM,
        hmm::to_json(parameters.transitions.topology(), parameters.tree.as_ref())?,
    )?;
    write_file(folder, TENSORS, tensors::to_bytes(parameters))
}

impl Definition {
    /// Fills a folder, apart from its card. `graph` is a binary OpenFst file.
    pub fn write(
        &self,
        graph: &[u8],
        words: &SymbolTable,
        compress: bool,
        folder: &Path,
    ) -> std::io::Result<()> {
        let (set, numbers) = (&self.pronouncer.phones, |phones: &[PhoneId]| {
            phones.iter().map(|phone| phone.0).collect()
        });
        let spelling = match &self.pronouncer.speller {
            None => None,
            Some(Speller::Letters) => Some("letters"),
            Some(Speller::Language(_, code)) => Some(code.as_str()),
            Some(Speller::Rules(_, text)) => {
                write_file(folder, RULES, text).map(|()| Some("rules"))?
            }
        };
        let manifest = Manifest {
            version: manifest::VERSION,
            vad: self.vad,
            acoustic: Acoustic::of(&self.parameters),
            features: self.features.clone(),
            normalize: self.normalize,
            decoding: self.decoding,
            voice: self.voice.clone(),
            numerals: self.pronouncer.own_numerals.clone(),
            calibration: self.calibrations.clone(),
            phones: Phones {
                positional: !set.positions.is_empty(),
                silences: numbers(&set.silences),
                pauses: numbers(&set.pauses),
                spelling: spelling.map(str::to_owned),
            },
        };
        write_parameters(&self.parameters, folder)?;
        write_file(folder, "phones.txt", set.names.to_string())?;
        write_file(folder, "lexicon.txt", self.pronouncer.dictionary().write())?;
        write_file(folder, "words.txt", words.to_string())?;
        if compress {
            let mut packed = GzEncoder::new(Vec::new(), Compression::best());
            packed.write_all(graph)?;
            write_file(folder, GRAPH[1], packed.finish()?)?;
        } else {
            write_file(folder, GRAPH[0], graph)?;
        }
        write_manifest(folder, &manifest)
    }
}
