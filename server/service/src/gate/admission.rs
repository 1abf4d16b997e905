//! How much work may be open at once. What does not fit is refused at once, and never queued.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::Limits;
use crate::error::Error;

/// A request may always hold this much, so that a few large uploads cannot shut out the calls.
const ALLOWANCE: usize = 1 << 20;

/// Each has a count of its own, so that none can crowd out another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Class {
    Stream,
    File,
    Other,
    /// What operators and balancers ask. It is never refused for load, or for shutting down.
    Probe,
}

pub(crate) struct Admission {
    limits: Limits,
    open: [AtomicUsize; 4],
    bytes: AtomicUsize,
}

/// One request's share, until it is dropped.
pub(crate) struct Place {
    admission: Arc<Admission>,
    class: Class,
    held: AtomicUsize,
}

/// Adds to a count, unless that would take it past `most`.
fn claim(count: &AtomicUsize, amount: usize, most: usize) -> bool {
    count
        .fetch_update(Relaxed, Relaxed, |now| now.checked_add(amount).filter(|&sum| sum <= most))
        .is_ok()
}

impl Admission {
    pub(crate) fn new(limits: Limits) -> Self {
        Self { limits, open: Default::default(), bytes: AtomicUsize::new(0) }
    }

    pub(super) fn admit(self: &Arc<Self>, class: Class) -> Result<Place, Error> {
        let (most, what) = match class {
            Class::Stream => (self.limits.streams, "streams"),
            Class::File | Class::Other => (self.limits.requests, "requests"),
            Class::Probe => (usize::MAX, "probes"),
        };
        match claim(&self.open[class as usize], 1, most) {
            true => Ok(Place { admission: self.clone(), class, held: AtomicUsize::new(0) }),
            false => Err(Error::Busy(format!("its limit of {most} open {what} is reached"))),
        }
    }

    pub(crate) fn open(&self, class: Class) -> usize {
        self.open[class as usize].load(Relaxed)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// Returns once only probes are open.
    pub(crate) async fn emptied(&self) {
        while [Class::Stream, Class::File, Class::Other].into_iter().any(|it| self.open(it) > 0) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Place {
    pub(crate) fn held(&self) -> usize {
        self.held.load(Relaxed)
    }

    /// Says how many bytes the request now holds in all. A lone request is never refused: other limits bound it.
    pub(crate) fn hold(&self, bytes: usize) -> Result<(), Error> {
        let Admission { limits, bytes: total, .. } = &*self.admission;
        let [before, after] = [self.held(), bytes].map(|it| it.saturating_sub(ALLOWANCE));
        let most = if total.load(Relaxed) == before { usize::MAX } else { limits.upload_bytes };
        if after < before {
            total.fetch_sub(before - after, Relaxed);
        } else if after > before && !claim(total, after - before, most) {
            return Err(Error::Busy(format!("open requests hold its limit of {most} bytes")));
        }
        self.held.store(bytes, Relaxed);
        Ok(())
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        drop(self.hold(0));
        self.admission.open[self.class as usize].fetch_sub(1, Relaxed);
    }
}
