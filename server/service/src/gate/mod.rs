//! What every request passes on its way to a route, whatever its transport: origin, key, rate and admission.

mod admission;
mod body;
mod headers;
mod origins;
mod reply;
mod routes;

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use prometheus::IntCounterVec;
use tokio::time::Instant;
use tracing::{Instrument, Span};

pub(crate) use admission::{Admission, Class, Memory};
pub(crate) use headers::{REQUEST_ID, is_grpc, is_upgrade};

use crate::connections::InUse;
use crate::engine::Engine;
use crate::error::{Error, PROBLEM};
use crate::store::Owner;
use admission::Place;
use origins::Origins;
use routes::{CONSOLE_FILE, Need, Route, VOSK};

/// Routes find it among the request's extensions. The request keeps its place until the last clone is dropped.
pub(crate) type Caller = Arc<Visit>;

pub(crate) struct Visit {
    pub(crate) owner: Owner,
    pub(crate) place: Place,
    pub(crate) span: Span,
    deadline: Option<Instant>,
    tally: Arc<Tally>,
    _connection: Option<InUse>,
}

/// Counts a request when it is over. One with no outcome was dropped by its client.
struct Tally {
    requests: IntCounterVec,
    route: String,
    outcome: OnceLock<String>,
}

impl Drop for Tally {
    fn drop(&mut self) {
        let outcome = self.outcome.get().map_or("abandoned", String::as_str);
        self.requests.with_label_values(&[&self.route, outcome]).inc();
    }
}

impl Visit {
    /// Drops the work at the caller's own deadline, if it has one.
    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        match self.deadline {
            Some(deadline) => {
                tokio::time::timeout_at(deadline, work).await.map_err(|_| Error::Deadline)?
            }
            None => work.await,
        }
    }

    /// For a stream, which outlives its route's answer.
    pub(crate) fn conclude(&self, outcome: &str) {
        self.tally.outcome.get_or_init(|| outcome.to_owned());
    }
}

struct Gate {
    engine: Arc<Engine>,
    origins: Origins,
    /// Whether the server listens on a network with no keys, and so serves only recognition, health and metrics.
    is_restricted: bool,
}

impl Gate {
    fn admit(&self, request: &Request, route: &Route) -> Result<(Owner, Place), Error> {
        let Engine { keys, admission, pool, closed, .. } = &*self.engine;
        self.origins.check_host(request)?;
        if self.is_restricted && !route.is_open_to_strangers() {
            return Err(Error::NeedsKeys);
        }
        // A browser names the origin for scripts too, and without them the console could not say why it is refused.
        if route.name != CONSOLE_FILE {
            self.origins.check(request)?;
        }
        let mut owner = Owner::default();
        if let Some(keys) = keys.as_ref().filter(|_| route.need != Need::Nothing) {
            let of_url = || {
                headers::secret_of_url(request.uri(), request.headers())
                    .filter(|_| route.name == VOSK)
            };
            let (keys, secret) =
                (keys.get(), headers::secret(request.headers()).map(str::to_owned).or_else(of_url));
            let key = keys.find(secret.ok_or(Error::NoKey)?.as_bytes()).ok_or(Error::UnknownKey)?;
            Span::current().record("key", &key.entry.name);
            owner =
                key.allow(if let Need::Scope(scope) = route.need { Some(scope) } else { None })?;
        }
        // The place comes first, so that a shutdown which finds none open has no request slip past it.
        let place = admission.admit(route.class)?;
        match route.class {
            Class::Probe => Ok((owner, place)),
            _ if closed.is_cancelled() => Err(Error::ShuttingDown),
            Class::Stream if !pool.admit(admission.open(Class::Stream)) => {
                Err(Error::Busy("its open streams take all its processor time".into()))
            }
            _ => Ok((owner, place)),
        }
    }

    async fn answer(
        &self,
        request: Request,
        next: Next,
        route: &Route,
        tally: Arc<Tally>,
    ) -> Result<Response, Error> {
        let (admitted, patience) =
            (self.admit(&request, route), self.engine.config.limits.patience);
        let (mut head, body) = request.into_parts();
        let (is_grpc, expects_continue) =
            (is_grpc(&head.headers), head.headers.contains_key(header::EXPECT));
        let (owner, place) = match admitted {
            Ok(admitted) => admitted,
            Err(error) if is_grpc || expects_continue => return Err(error),
            Err(error) => {
                body::drain(body, patience);
                return Err(error);
            }
        };
        let caller = Arc::new(Visit {
            owner,
            place,
            span: Span::current(),
            deadline: headers::grpc_timeout(&head.headers).map(|time| Instant::now() + time),
            tally,
            _connection: head.extensions.remove(),
        });
        head.extensions.insert(caller.clone());
        let body = body::Metered::wrap(
            body,
            caller.clone(),
            is_grpc.then(|| body::Messages::new(self.engine.config.max_body_bytes)),
            expects_continue,
            patience,
            route.class != Class::Stream,
        );
        let work = AssertUnwindSafe(next.run(Request::from_parts(head, body))).catch_unwind();
        // A stream ends itself, after its last final.
        let may_be_cut = matches!(route.class, Class::File | Class::Other);
        let response = tokio::select! {
            answer = caller.in_time(async { work.await.map_err(|_| Error::Internal) }) => answer?,
            () = self.engine.expired.cancelled(), if may_be_cut => return Err(Error::ShuttingDown),
        };
        if may_be_cut { reply::paced(response, caller, patience) } else { Ok(response) }
    }
}

/// The kind of a response's problem, if it has one.
fn problem_of(response: &Response) -> Option<&str> {
    let has_failed = response.status().as_u16() >= 400
        || response.headers().get("grpc-status").is_some_and(|it| it != "0");
    response
        .headers()
        .get(PROBLEM)
        .and_then(|kind| kind.to_str().ok())
        .or(has_failed.then_some("bad-request"))
}

async fn pass(State(gate): State<Arc<Gate>>, request: Request, next: Next) -> Response {
    let (route, id) = (Route::of(&request), headers::request_id(request.headers()));
    let (is_open, is_grpc) = (route.need == Need::Nothing, is_grpc(request.headers()));
    let span =
        if is_open { Span::none() } else { headers::span(request.headers(), &id, &route.name) };
    let method = request.method().clone();
    let requests = gate.engine.metrics.requests.clone();
    let tally = Arc::new(Tally { requests, route: route.name.clone(), outcome: OnceLock::new() });
    let mut response =
        match gate.answer(request, next, &route, tally.clone()).instrument(span.clone()).await {
            Ok(response) => response,
            Err(error) if is_grpc => tonic::Status::from(error).into_http(),
            Err(error) => error.into_response(),
        };
    let problem = problem_of(&response);
    span.in_scope(|| match problem {
        _ if is_open => {}
        Some(outcome) => tracing::info!(outcome, "request refused"),
        // Calls log their own line, and plain reads none.
        None if route.class == Class::Other && !method.is_safe() => {
            tracing::info!(method = method.as_str(), "request answered")
        }
        None => {}
    });
    if problem.is_some() || route.class != Class::Stream {
        tally.outcome.get_or_init(|| problem.unwrap_or("ok").to_owned());
    }
    response.headers_mut().extend(HeaderValue::try_from(id).map(|id| (REQUEST_ID, id)));
    response
}

pub(crate) fn guard(routes: Router, engine: &Arc<Engine>, is_on_loopback: bool) -> Router {
    let is_private = is_on_loopback && engine.keys.is_none();
    let origins = Origins { allowed: engine.config.access.origins.clone(), is_private };
    let is_restricted =
        !is_on_loopback && engine.keys.is_none() && !engine.config.access.is_open_to_all;
    let cors = origins.cors();
    let routes = routes.layer(from_fn_with_state(
        Arc::new(Gate { engine: engine.clone(), origins, is_restricted }),
        pass,
    ));
    cors.into_iter().fold(routes, Router::layer)
}
