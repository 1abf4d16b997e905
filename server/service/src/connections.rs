//! Sockets: accepting them, TLS, HTTP/1.1 and HTTP/2, and closing those that do nothing.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_util::task::TaskTracker;
use tonic::codegen::Service;

use crate::Limits;
use crate::engine::Engine;

/// Besides those that admitted requests need. Past that, new ones wait in the kernel's queue.
const SPARE_CONNECTIONS: usize = 10_000;
/// Longer than balancers keep their own idle connections, so that theirs is the side that closes.
const KEPT_ALIVE: Duration = Duration::from_secs(90);
const LARGEST_HEAD: usize = 400 << 10;
/// What a client may send ahead of the decoder, on one stream and on all of a connection.
const WINDOWS: (u32, u32) = (256 << 10, 64 << 20);

/// A connection is in use for as long as a clone of this lives.
#[derive(Clone)]
pub(crate) struct InUse(#[allow(dead_code, reason = "only its drop counts")] Arc<Use>);

/// How many requests are open. Each change wakes the connection's watch.
struct Use(watch::Sender<usize>);

impl Drop for Use {
    fn drop(&mut self) {
        self.0.send_modify(|open| *open -= 1);
    }
}

/// Each call needs a descriptor, and the usual soft limit is 1,024.
fn allow_many_descriptors() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
    }
}

fn protocols(limits: Limits, most_streams: usize) -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(LARGEST_HEAD);
    // A balancer puts many callers on one connection. Those past a limit must be refused and not left to queue, and
    // their resets must not be taken for an attack, which would end the others' calls too.
    builder
        .http2()
        .timer(TokioTimer::new())
        .max_concurrent_streams(u32::try_from(most_streams).ok())
        .max_pending_accept_reset_streams(most_streams)
        .max_local_error_reset_streams(None)
        .initial_stream_window_size(WINDOWS.0)
        .initial_connection_window_size(WINDOWS.1)
        .keep_alive_interval(limits.patience.max(KEPT_ALIVE))
        .keep_alive_timeout(limits.patience.max(KEPT_ALIVE));
    builder
}

/// Returns once no request has been open for a while. Headers that trickle in, and an answer that is not read, are
/// no open request.
async fn idle(mut open: watch::Receiver<usize>, mut allowed: Duration) {
    while timeout(allowed, open.changed()).await.is_ok() {
        drop(open.wait_for(|&open| open == 0).await);
        allowed = allowed.max(KEPT_ALIVE);
    }
}

struct Connection {
    routes: Router,
    protocols: Builder<TokioExecutor>,
    engine: Arc<Engine>,
}

impl Connection {
    async fn speak(&self, socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let (open, patience) = (watch::Sender::new(0), self.engine.config.limits.patience);
        let (first_use, is_late) = (open.subscribe(), self.engine.closed.is_cancelled());
        let service =
            hyper::service::service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
                open.send_modify(|open| *open += 1);
                request.extensions_mut().insert(InUse(Arc::new(Use(open.clone()))));
                self.routes.clone().call(request)
            });
        let mut connection =
            pin!(self.protocols.serve_connection_with_upgrades(TokioIo::new(socket), service));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = idle(first_use.clone(), patience) => if first_use.has_changed().is_ok_and(|is_used| !is_used) { return },
            // One that came after the closing is a probe, and is owed its answer.
            () = self.engine.closed.cancelled(), if !is_late => {}
        }
        connection.as_mut().graceful_shutdown();
        let mut last = open.subscribe();
        let overdue = async {
            drop(last.wait_for(|&open| open == 0).await);
            idle(last, patience).await;
        };
        tokio::select! {
            _ = connection => {}
            () = overdue => {}
        }
    }

    async fn serve(&self, socket: TcpStream) {
        // Events are small and due at once, so they must not wait to be merged into larger packets.
        drop(socket.set_nodelay(true));
        let Some(tls) = &self.engine.tls else { return self.speak(socket).await };
        match timeout(self.engine.config.limits.patience, tls.get().accept(socket)).await {
            Ok(Ok(socket)) => self.speak(socket).await,
            Ok(Err(error)) => tracing::debug!(error = error.to_string(), "no TLS handshake"),
            Err(_) => {}
        }
    }
}

/// Never returns. The `tracker` has each connection that came before the server closed.
pub(crate) async fn accept(
    listener: TcpListener,
    routes: Router,
    engine: &Arc<Engine>,
    tracker: &TaskTracker,
) {
    allow_many_descriptors();
    let limits = engine.config.limits;
    let most = limits.streams + 2 * limits.requests + SPARE_CONNECTIONS;
    let shared =
        Arc::new(Connection { routes, protocols: protocols(limits, most), engine: engine.clone() });
    let room = Arc::new(Semaphore::new(most));
    while let Ok(place) = room.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((socket, _)) => {
                let (shared, token) =
                    (shared.clone(), (!tracker.is_closed()).then(|| tracker.token()));
                tokio::spawn(async move {
                    shared.serve(socket).await;
                    drop((place, token));
                });
            }
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::error!(error = error.to_string(), "cannot accept a connection");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}
