//! `otolith graph`: from grammars and text to language models and decoding graphs.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use otolith_lexicon::{G2p, NgramModel, Smoothing, decode_text, lines, trim_punctuation};
use otolith_recognizer::Grammar;
use otolith_recognizer::authoring::{GraphBuild, MANIFEST, Speller, read_dictionary};
use otolith_wfst::grammar::listed;
use unicode_normalization::UnicodeNormalization;

use crate::folders;
use crate::streams::{self, warn_of};

#[derive(clap::Subcommand)]
pub(crate) enum Graph {
    /// Compile HCLG for a model into a graph folder
    Build(Build),
    /// Write a grammar or language model as the acceptor G, for `otolith fst`
    Acceptor(Source),
    /// Print the strongly regular grammar that stands in for a grammar
    Approximate(Source),
    /// Estimate an n-gram model from text, and print it as ARPA
    Lm(Lm),
}

#[derive(clap::Args)]
pub(crate) struct Source {
    /// digits, digits:N, or a file: JSGF, SRGS, phrases, rules, ARPA or an OpenFst acceptor
    grammar: PathBuf,
    /// The rules that may be spoken [default: the root, or the public ones]
    #[arg(long, alias = "rule", value_delimiter = ',', value_name = "NAMES")]
    rules: Vec<String>,
}

impl Source {
    fn open(&self) -> Result<Grammar> {
        Ok(Grammar::open(&self.grammar)?.with_rules(&self.rules)?)
    }
}

#[derive(clap::Args)]
pub(crate) struct Build {
    /// A built-in name, a model folder, or a Kaldi exp/NAME folder with final.mdl and tree
    #[arg(long, default_value = crate::batch::DEFAULT_MODEL)]
    model: PathBuf,
    #[command(flatten)]
    source: Source,
    /// A dictionary file, or a Kaldi dict or lang folder; may be repeated [default: the model's graph's]
    #[arg(long, alias = "lexicon", value_name = "PATH")]
    dictionary: Vec<PathBuf>,
    /// How to pronounce words that no dictionary has [default: en, if the model's phones are ARPAbet]
    #[arg(long, value_name = "CODE_OR_RULES")]
    lang: Option<String>,
    /// The folder to make
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Replace a graph folder that is already there
    #[arg(long)]
    force: bool,
    /// Give up after this many steps; a million take about 10 MB
    #[arg(long, default_value_t = 1_000_000_000, value_name = "STEPS", value_parser = clap::value_parser!(u64).range(1..=4_000_000_000))]
    budget: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Method {
    /// Interpolated modified Kneser-Ney
    KneserNey,
    /// Interpolated Witten-Bell
    WittenBell,
}

#[derive(clap::Args)]
pub(crate) struct Lm {
    /// Text with one sentence a line, or - for standard input
    #[arg(default_value = "-")]
    text: Vec<PathBuf>,
    /// The length of the longest n-grams
    #[arg(long, default_value_t = 3)]
    order: usize,
    #[arg(long, value_enum, default_value = "kneser-ney", ignore_case = true)]
    smoothing: Method,
    /// Each line begins with an id, as in a corpus's text file
    #[arg(long)]
    ids: bool,
    /// Model the words' phones, from this dictionary
    #[arg(long, alias = "lexicon", value_name = "FILE")]
    dictionary: Option<PathBuf>,
    /// Model the words' phones, from their spelling where there is no dictionary entry
    #[arg(long, value_name = "CODE_OR_RULES")]
    lang: Option<String>,
}

impl Graph {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Build(build) => build.run(),
            Self::Acceptor(source) => {
                let (bytes, warnings) = source.open()?.to_fst()?;
                warn_of(&warnings);
                streams::write_binary(None, |out| out.write_all(&bytes))
            }
            Self::Approximate(source) => {
                let (text, warnings) = source.open()?.approximate()?;
                warn_of(&warnings);
                Ok(std::io::stdout().write_all(text.as_bytes())?)
            }
            Self::Lm(lm) => lm.run(),
        }
    }
}

impl Build {
    fn run(self) -> Result<()> {
        let (out, name) = (&self.out, self.out.display());
        let is_graph = out.join("HCLG.fst").exists()
            && !out.join("final.mdl").exists()
            && !out.join(MANIFEST).exists();
        folders::check_replaceable(out, is_graph, "a graph folder", self.force)?;
        let build = GraphBuild {
            grammar: self.source.open()?,
            speller: self.lang.as_deref().map(Speller::open).transpose()?,
            model: self.model,
            dictionaries: self.dictionary,
            steps: self.budget,
        };
        let (states, arcs, warnings) =
            folders::write_folder(out, |folder| Ok(build.write(folder)?))?;
        warn_of(&warnings);
        Ok(writeln!(std::io::stdout(), "{name}: {states} states, {arcs} arcs")?)
    }
}

impl Lm {
    fn sentences(&self, file: &Path) -> Result<Vec<Vec<String>>> {
        let text = decode_text(&streams::read(file)?).with_context(|| streams::name(file))?;
        let words = |line: &str| {
            line.split_whitespace().skip(self.ids.into()).map(|word| word.nfc().collect()).collect()
        };
        Ok(lines(&text).map(|(_, line)| words(line)).collect())
    }

    /// A sentence is cut at a word that has no pronunciation.
    fn to_phones(&self, sentences: &[Vec<String>]) -> Result<Vec<Vec<String>>> {
        let dictionary =
            self.dictionary.as_deref().map(read_dictionary).transpose()?.unwrap_or_default();
        let g2p = self.lang.as_deref().map(G2p::open).transpose()?;
        let (mut stretches, mut unknown) =
            (Vec::<Vec<String>>::new(), std::collections::BTreeSet::new());
        for sentence in sentences {
            stretches.push(Vec::new());
            for word in sentence {
                let listed = dictionary
                    .lookup(word)
                    .and_then(|(_, ways)| Some(ways.first()?.phones.clone()));
                let spelled =
                    || g2p.as_ref()?.pronounce(trim_punctuation(word)).ok()?.into_iter().next();
                match (listed.or_else(spelled), stretches.last_mut()) {
                    (Some(phones), Some(stretch)) => stretch.extend(phones),
                    _ => {
                        unknown.insert(word);
                        stretches.push(Vec::new());
                    }
                }
            }
        }
        if !unknown.is_empty() {
            warn_of(&[format!(
                "these words have no pronunciation, and cut their sentences: {}",
                listed(unknown.iter())
            )]);
        }
        stretches.retain(|stretch| !stretch.is_empty());
        Ok(stretches)
    }

    fn run(self) -> Result<()> {
        let mut sentences =
            self.text.iter().map(|file| self.sentences(file)).collect::<Result<Vec<_>>>()?.concat();
        if self.dictionary.is_some() || self.lang.is_some() {
            sentences = self.to_phones(&sentences)?;
        }
        let smoothing = match self.smoothing {
            Method::KneserNey => Smoothing::KneserNey,
            Method::WittenBell => Smoothing::WittenBell,
        };
        let model = NgramModel::estimate(sentences.iter(), self.order, smoothing)?;
        streams::write(None, |out| model.write_arpa(out))
    }
}
