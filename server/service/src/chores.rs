//! Threads for work that is not decoding, such as compiling a grammar. They yield to those that decode.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Semaphore, oneshot};

use crate::error::Error;

/// Against a busy decoding thread this gets a tenth of a core.
const NICENESS: i32 = 10;

/// A panic ends only the task that it is in.
pub(crate) fn background_pool(
    name: String,
    threads: usize,
    niceness: i32,
) -> std::io::Result<ThreadPool> {
    let yield_to_calls = move |_| {
        // Elsewhere this would slow the whole process, and not one thread.
        #[cfg(target_os = "linux")]
        if let Ok(own) = rustix::process::getpriority_process(None) {
            _ = rustix::process::setpriority_process(None, (own + niceness).min(19));
        }
        _ = niceness;
    };
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(move |_| name.clone())
        .start_handler(yield_to_calls)
        .panic_handler(drop)
        .build()
        .map_err(std::io::Error::other)
}

pub(crate) struct Chores {
    pool: ThreadPool,
    /// Work waits here and not in the pool, so that what is dropped meanwhile is freed at once.
    turns: Arc<Semaphore>,
}

impl Chores {
    pub(crate) fn new(name: &str, threads: usize) -> std::io::Result<Self> {
        // With two, one long chore does not hold up all the short ones.
        let threads = threads.max(2);
        Ok(Self {
            pool: background_pool(name.into(), threads, NICENESS)?,
            turns: Semaphore::new(threads).into(),
        })
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let turn = self.turns.clone().acquire_owned().await.map_err(|_| Error::Internal)?;
        let (sender, receiver) = oneshot::channel();
        self.pool.spawn(move || drop((sender.send(work()), turn)));
        receiver.await.map_err(|_| Error::Internal)?
    }
}
