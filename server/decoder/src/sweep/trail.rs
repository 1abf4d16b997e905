//! The best path as it was when last asked for. The next soon meets it, so only its newest steps are traced.

use std::cell::{Ref, RefCell};

/// A row and a state. They ascend along a path.
pub(super) type Place = (u32, u16);

/// Each step is held after the place that it leads to, unless that is before the first row.
#[derive(Default)]
pub(super) struct Trail<Step>(RefCell<Vec<(Option<Place>, Step)>>);

impl<Step> Trail<Step> {
    /// The path that ends `here`. Where `step_back` gives nothing, the steps `before` that state follow, newest first.
    pub(super) fn to<Older: Iterator<Item = Step>>(
        &self,
        mut here: Place,
        step_back: impl Fn(Place) -> Option<(Place, Step)>,
        before: impl FnOnce(u16) -> Older,
    ) -> Ref<'_, Vec<(Option<Place>, Step)>> {
        let (mut known, mut newer) = (self.0.borrow_mut(), Vec::with_capacity(64));
        loop {
            while known.pop_if(|(place, _)| *place > Some(here)).is_some() {}
            if known.last().is_some_and(|(place, _)| *place == Some(here)) {
                break;
            }
            let Some((source, step)) = step_back(here) else {
                newer.extend(before(here.1).map(|step| (None, step)));
                known.clear();
                break;
            };
            newer.push((Some(std::mem::replace(&mut here, source)), step));
        }
        known.extend(newer.into_iter().rev());
        drop(known);
        self.0.borrow()
    }
}
