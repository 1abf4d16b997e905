//! Weighted finite-state transducers, on the containers of `rustfst`.

mod binary;

pub use binary::{FstError, FstReader};

/// An arc of OpenFst's `standard` type: tropical weights, which are costs.
pub type StdArc = rustfst::Tr<rustfst::semirings::TropicalWeight>;

pub use rustfst::Semiring;
