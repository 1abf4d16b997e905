//! Sum, product, closure and reversal. Each takes linear time and may add epsilon arcs.

use rustfst::algorithms as library;
use rustfst::algorithms::closure::ClosureType;

use super::library::{LibraryFst, SOUND, from_library, to_library};
use crate::Fst;

pub fn union(first: &Fst, second: &Fst) -> Fst {
    if first.start().is_none() {
        return second.clone();
    }
    let mut sum = to_library(first);
    library::union::union(&mut sum, &to_library(second)).expect(SOUND);
    from_library(&sum)
}

pub fn concat(first: &Fst, second: &Fst) -> Fst {
    let mut product = to_library(first);
    library::concat::concat(&mut product, &to_library(second)).expect(SOUND);
    from_library(&product)
}

/// Any number of repeats, or with `at_least_once` one or more.
pub fn closure(fst: &Fst, at_least_once: bool) -> Fst {
    let kind = if at_least_once { ClosureType::ClosurePlus } else { ClosureType::ClosureStar };
    let mut repeated = to_library(fst);
    library::closure::closure(&mut repeated, kind);
    from_library(&repeated)
}

pub fn reverse(fst: &Fst) -> Fst {
    from_library(&library::reverse::<_, _, LibraryFst>(&to_library(fst)).expect(SOUND))
}
