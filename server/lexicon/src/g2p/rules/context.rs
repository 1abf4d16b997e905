//! What must stand on either side of a rule's target.

use std::ops::Range;

use super::Sequence;

/// Each side lists its elements outwards from the target.
#[derive(Debug)]
pub(super) struct Context {
    pub(super) before: Vec<Element>,
    pub(super) after: Vec<Element>,
}

#[derive(Debug)]
pub(super) struct Element {
    /// An empty sequence is the edge of the word.
    pub(super) choices: Vec<Sequence>,
    pub(super) times: Times,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Times {
    Never,
    Once,
    AtMostOnce,
    Any,
}

#[derive(Clone, Copy)]
enum Side {
    Before,
    After,
}

impl Context {
    pub(super) fn holds(&self, symbols: &[&str], target: Range<usize>) -> bool {
        matches(&self.after, symbols, target.end, Side::After)
            && matches(&self.before, symbols, target.start, Side::Before)
    }
}

/// Follows every reading at once, so that no pattern takes exponential time.
fn matches(elements: &[Element], symbols: &[&str], from: usize, side: Side) -> bool {
    let mut reached = vec![from];
    for element in elements {
        let onward = |at| element.onward(symbols, at, side);
        match element.times {
            Times::Never => reached.retain(|&at| onward(at).next().is_none()),
            Times::Once => reached = reached.into_iter().flat_map(onward).collect(),
            Times::AtMostOnce => reached.extend(reached.clone().into_iter().flat_map(onward)),
            Times::Any => {
                let mut unvisited = reached.clone();
                while let Some(at) = unvisited.pop() {
                    for next in onward(at) {
                        if !reached.contains(&next) {
                            reached.push(next);
                            unvisited.push(next);
                        }
                    }
                }
            }
        }
        reached.sort_unstable();
        reached.dedup();
    }
    !reached.is_empty()
}

impl Element {
    /// Where each choice that stands at `at` ends.
    fn onward(&self, symbols: &[&str], at: usize, side: Side) -> impl Iterator<Item = usize> {
        self.choices.iter().filter_map(move |choice| {
            let (next, edge) = match side {
                Side::Before => (at.checked_sub(choice.len())?, 0),
                Side::After => (at + choice.len(), symbols.len()),
            };
            let found = symbols.get(at.min(next)..at.max(next))?;
            (choice == found && (at == edge || !choice.is_empty())).then_some(next)
        })
    }
}
