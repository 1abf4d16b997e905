//! Weighted finite-state transducers (Mohri and Riley): the machines, their [`algorithms`] and [`files`],
//! and the way to one from a [`grammar`] or an n-gram model.

pub mod algorithms;
mod budget;
pub mod files;
mod fst;
pub mod grammar;
mod lazy;
mod ngram;
mod semiring;

pub use budget::{AlgorithmError, Budget};
pub use fst::{EPSILON, Fst, FstBuilder, Label, NEVER, StateId, StdArc};
pub use lazy::{Lazy, expand};
pub use ngram::ngram_acceptor;
pub use semiring::Semiring;
