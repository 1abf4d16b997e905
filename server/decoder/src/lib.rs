//! From acoustic scores to words.
//!
//! [`compile_hclg`] makes a graph. A [`Search`] walks a [`Graph`] frame by frame and leaves a [`Lattice`]. Its N best [`Path`]s get word
//! times from a [`WordAligner`], and [`rank`] turns them into [`Hypothesis`] values with confidences.
//!
//! A cost is a negative natural logarithm: graph weights plus scaled acoustic scores. Lower is better.

mod align;
mod beam;
mod confidence;
mod durations;
mod extremes;
mod filler;
mod forced;
mod graph;
mod hclg;
mod lattice;
mod nbest;
mod phone_lattice;
mod pruning;
mod search;
mod sweep;
mod workspace;

pub use align::{PhonePosition, PhoneSpan, WordAligner, WordSpan, split_into_phones};
pub use confidence::{Hypothesis, rank};
pub use durations::DurationCosts;
pub use extremes::greatest;
pub use filler::{Filler, PhoneLoop};
pub use forced::{Alignment, Method, Occupancy, TranscriptGraph, in_order};
pub use graph::{Graph, GraphError};
pub use hclg::{DECODING_SELF_LOOP_SCALE, HclgError, Lexicon, Variant, compile_hclg};
pub use lattice::{Lattice, Path};
pub use phone_lattice::{Occupancies, PhoneLattice};
pub use search::{Search, SearchOptions};

/// A word, numbered from 1 as in `words.txt`: an output label of HCLG.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WordId(pub u32);

/// A frame, counted from the start of a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frame(pub u32);
