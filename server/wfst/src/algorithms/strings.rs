//! Strings of labels as nodes of one tree, so that equal strings have equal numbers.

use crate::lazy::Numbering;
use crate::{EPSILON, Label};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct StringId(u32);

impl StringId {
    pub(super) const EMPTY: Self = Self(0);
}

/// Each string but the empty one is a shorter string and a last label.
#[derive(Default)]
pub(super) struct Strings(Numbering<(StringId, Label)>);

impl Strings {
    pub(super) fn append(&mut self, string: StringId, label: Label) -> StringId {
        if label == EPSILON {
            string
        } else {
            StringId(self.0.insert_full((string, label)).0 as u32 + 1)
        }
    }

    pub(super) fn number(&mut self, labels: &[Label]) -> StringId {
        labels.iter().fold(StringId::EMPTY, |string, &label| self.append(string, label))
    }

    /// Replaces the contents of `labels`.
    pub(super) fn spell(&self, mut string: StringId, labels: &mut Vec<Label>) {
        labels.clear();
        while string != StringId::EMPTY {
            let label;
            (string, label) = self.0[string.0 as usize - 1];
            labels.push(label);
        }
        labels.reverse();
    }
}

pub(super) fn common_length(a: &[Label], b: &[Label]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
