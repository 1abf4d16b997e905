//! The threads that serve sockets.

use tokio::runtime::{Builder, Runtime};

pub(crate) fn for_sockets() -> std::io::Result<Runtime> {
    Builder::new_multi_thread().enable_all().on_thread_start(wait_for_turns).build()
}

/// On a busy core, this thread then wakes at the end of a decoder's time slice and not for each packet. So it takes
/// many packets at once, and both keep their caches. Its share of the core stays the same.
fn wait_for_turns() {
    #[cfg(target_os = "linux")]
    // SAFETY: zeros are valid parameters, and they outlive the call. A policy that the operator chose is left alone.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
        }
    }
}
