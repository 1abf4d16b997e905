//! How much work may be open at once. What does not fit is refused at once, and never queued.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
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
    shares: Mutex<Shares>,
}

/// What a request holds memory for.
#[derive(Clone, Copy)]
pub(crate) enum Memory {
    /// Bytes that have been received.
    Upload,
    /// The buffer in which the messages of a WebSocket or of gRPC are put together.
    Socket,
    /// Frames and lattices.
    Session,
    Reply,
}

/// The bytes of each kind of [`Memory`].
type Shares = [usize; 4];

fn counted(shares: Shares) -> usize {
    shares.iter().sum::<usize>().saturating_sub(ALLOWANCE)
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
            true => Ok(Place { admission: self.clone(), class, shares: Mutex::default() }),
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
    pub(crate) fn held(&self, kind: Memory) -> usize {
        self.shares()[kind as usize]
    }

    fn shares(&self) -> MutexGuard<'_, Shares> {
        self.shares.lock().expect("nothing panics under it")
    }

    /// Says how many bytes of one kind the request now holds. A lone request is never refused: other limits bound it.
    pub(crate) fn hold(&self, kind: Memory, bytes: usize) -> Result<(), Error> {
        let (Admission { limits, bytes: total, .. }, mut shares) =
            (&*self.admission, self.shares());
        let mut wanted = *shares;
        wanted[kind as usize] = bytes;
        let [before, after] = [*shares, wanted].map(counted);
        let most = if total.load(Relaxed) == before { usize::MAX } else { limits.upload_bytes };
        if after < before {
            total.fetch_sub(before - after, Relaxed);
        } else if after > before && !claim(total, after - before, most) {
            return Err(Error::Busy(format!("open requests hold its limit of {most} bytes")));
        }
        *shares = wanted;
        Ok(())
    }

    pub(crate) fn release(&self, kind: Memory) {
        drop(self.hold(kind, 0));
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.admission.bytes.fetch_sub(counted(*self.shares()), Relaxed);
        self.admission.open[self.class as usize].fetch_sub(1, Relaxed);
    }
}
