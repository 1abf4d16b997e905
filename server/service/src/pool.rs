//! The threads that decode, apart from those that serve sockets.
//!
//! Sessions take turns in short slices, first come first served. So a long file does not hold up a live
//! call, and work stops within a slice when its caller goes away.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use otolith_recognizer::{Session, Step};

use crate::error::Error;

const SLICE: Duration = Duration::from_millis(10);

pub(crate) struct Pool(rayon::ThreadPool);

impl Pool {
    pub(crate) fn new(threads: NonZeroUsize) -> std::io::Result<Self> {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.get())
            .thread_name(|number| format!("decode-{number}"))
            .panic_handler(|_| tracing::error!("a session panicked, and only its request failed"))
            .build()
            .map(Self)
            .map_err(std::io::Error::other)
    }

    /// Runs the session until it has something other than [`Step::Working`] to say.
    pub(crate) async fn run(&self, mut session: Session) -> Result<(Session, Step), Error> {
        loop {
            let (sender, receiver) = tokio::sync::oneshot::channel();
            self.0.spawn_fifo(move || {
                let began = Instant::now();
                let mut step = Ok(Step::Working);
                while matches!(step, Ok(Step::Working))
                    && began.elapsed() < SLICE
                    && !sender.is_closed()
                {
                    step = session.step();
                }
                // Nobody is waiting if the request was dropped.
                drop(sender.send((session, step)));
            });
            match receiver.await.map_err(|_| Error::Internal)? {
                (unfinished, Ok(Step::Working)) => session = unfinished,
                (session, step) => return Ok((session, step?)),
            }
        }
    }
}
