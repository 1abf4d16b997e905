//! Words and phones as text: dictionaries, n-gram models, and pronunciations from spelling.

mod dictionary;
mod g2p;
mod ipa;
mod ngram;
mod normalize;
mod symbols;
mod text;

pub use dictionary::{Dictionary, Pronunciation};
pub use g2p::{
    Frequency, G2p, LanguageError, Shape, Syllable, Tone, Transcription, Unreadable, Word,
    WordError, train_english_model,
};
pub use ipa::{Sound, toneless};
pub use ngram::{EstimateError, Ngram, NgramModel, Smoothing};
pub use normalize::{english_readings, is_mark, tokens};
pub use symbols::SymbolTable;
pub use text::{
    TextError, decode_declared, decode_text, fold, inflate, lines, read_text, trim_punctuation,
};
