//! Threads for work that a request waits for and that is not decoding: compiling a grammar, checking an upload or
//! preparing a profile. They are apart, so that such work never takes a stream's turn in the decoding pool.

use std::num::NonZeroUsize;
use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::error::Error;

pub(crate) struct Chores(Arc<Semaphore>);

impl Chores {
    pub(crate) fn new(threads: NonZeroUsize) -> Self {
        Self(Arc::new(Semaphore::new(threads.get().max(2))))
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.0.clone().acquire_owned().await.map_err(|_| Error::Internal)?;
        let task = tokio::task::spawn_blocking(move || (work(), permit).0);
        task.await.map_err(|_| Error::Internal)?
    }
}
