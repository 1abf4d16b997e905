//! The files that are built into the binary.

/// The names and contents of a folder's files.
pub type Files = &'static [(&'static str, &'static [u8])];

macro_rules! folder {
    ($name:literal) => {
        folder!($name: "manifest.toml" "acoustic.safetensors" "hmm.json" "phones.txt" "lexicon.txt" "words.txt"
            "HCLG.fst.gz" "README.md")
    };
    ($name:literal: $($file:literal)*) => {
        ($name, &[$(($file, include_bytes!(concat!("../", $name, "/", $file)))),*])
    };
}

pub static MODELS: &[(&str, Files)] = &[folder!("en-gmm"), folder!("en-neural"), folder!("multi")];

/// The name that is used when none is given, and the model that it stands for.
pub static DEFAULT: (&str, &str) = ("en", "en-neural");

/// A model, and an older one whose profiles it still takes. Both have one front end and one tree.
pub static PREDECESSORS: &[(&str, &str)] = &[("en-neural", "en-gmm")];

/// How listeners who know only English spell the phones of other languages.
pub static CHANNEL: &str = include_str!("../multi/channel.json");

/// Mixtures that tell speech from English, music and noise.
pub static SOUNDS: &str = include_str!("../multi/sounds.json");

/// For a new language.
pub static LANGUAGE_RECIPE: &str = include_str!("../recipes/language.toml");

/// The first is used when none is named.
pub static RECIPES: &[(&str, &str)] = &[
    ("phones", include_str!("../recipes/phones.toml")),
    ("sat", include_str!("../recipes/sat.toml")),
    ("accurate", include_str!("../recipes/accurate.toml")),
    ("neural", include_str!("../recipes/neural.toml")),
    ("words", include_str!("../recipes/words.toml")),
    ("digits", include_str!("../recipes/digits.toml")),
    ("digits-paper", include_str!("../recipes/digits-paper.toml")),
    ("multi", include_str!("../recipes/multi.toml")),
];

/// A WAV file of six digits.
pub const SAMPLE: &[u8] = include_bytes!("../samples/digits.wav");
