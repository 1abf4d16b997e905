//! The REST routes. Each is declared with its description, so the OpenAPI document lists just what is served.

mod check;
mod console;
mod g2p;
mod grammars;
mod jobs;
mod language;
mod models;
pub(crate) mod openai;
mod openapi;
mod operations;
mod parameters;
mod recognize;
mod socket;
mod speakers;
mod stream;
mod upload;
mod vosk;

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::routing::get;
use axum::{Extension, Router};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::engine::Engine;
use crate::error::Error;
use crate::gate::Caller;

type Shared = State<Arc<Engine>>;
type Who = Extension<Caller>;
type Name = Result<Path<String>, PathRejection>;

fn api() -> OpenApiRouter<Arc<Engine>> {
    OpenApiRouter::new()
        .routes(routes!(recognize::words))
        .routes(routes!(recognize::digits))
        .routes(routes!(stream::open))
        .routes(routes!(vosk::open))
        .routes(routes!(vosk::open_model))
        .route("/vosk/", get(vosk::open))
        .route("/vosk/{name}/", get(vosk::open_model))
        .routes(routes!(openai::transcribe))
        .route("/", get(console::page))
        .route("/console/{file}", get(console::file))
        .routes(routes!(check::grammar))
        .routes(routes!(jobs::list))
        .routes(routes!(jobs::submit))
        .routes(routes!(language::submit))
        .routes(routes!(jobs::read, jobs::delete))
        .routes(routes!(jobs::cancel))
        .routes(routes!(speakers::list))
        .routes(routes!(speakers::read, speakers::delete))
        .routes(routes!(speakers::profile))
        .routes(routes!(g2p::of_query, g2p::of_body))
        .routes(routes!(models::list))
        .routes(routes!(models::read, models::delete))
        .routes(routes!(models::archive))
        .routes(routes!(grammars::list, grammars::post))
        .routes(routes!(grammars::read, grammars::put, grammars::delete))
}

pub(crate) fn routes(engine: &Arc<Engine>) -> Router {
    let routes = if engine.config.is_api { api() } else { OpenApiRouter::new() };
    let (routes, paths) = routes
        .routes(routes!(operations::health))
        .routes(routes!(operations::readiness))
        .routes(routes!(operations::metrics))
        .routes(routes!(operations::reload))
        .split_for_parts();
    routes
        .route("/openapi.json", openapi::route(paths))
        .method_not_allowed_fallback(async || Error::WrongMethod)
        .with_state(engine.clone())
}

fn name_in(path: Name) -> Result<String, Error> {
    path.map(|Path(name)| name).map_err(|_| Error::BadRequest("the name is not UTF-8".into()))
}
