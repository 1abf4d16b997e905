//! Words and phones as text.

mod symbols;
mod text;

pub use symbols::SymbolTable;
pub use text::{TextError, decode_text, lines, read_text};
