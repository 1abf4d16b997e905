//! The gRPC services: `otolith.v1.Speech` and `Adaptation`, Google's `Speech`, health and reflection.

mod adaptation;
mod convert;
mod google;
mod speech;
mod streaming;

use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::IntoResponse;
use otolith_proto::google::speech_server as google_server;
use otolith_proto::v1::adaptation_server::{self, AdaptationServer};
use otolith_proto::v1::speech_server::{self, SpeechServer};
use tonic::codec::CompressionEncoding;
use tonic::codegen::Service;
use tonic::server::NamedService;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::engine::Engine;
use crate::error::Error;
use crate::gate::Caller;

const SERVICES: [&str; 3] =
    [speech_server::SERVICE_NAME, adaptation_server::SERVICE_NAME, google_server::SERVICE_NAME];

fn split<T>(request: tonic::Request<T>) -> Result<(Caller, T), Error> {
    let (_, mut extensions, message) = request.into_parts();
    Ok((extensions.remove().ok_or(Error::Internal)?, message))
}

fn route<S>(service: S) -> Router
where
    S: Service<Request, Error = Infallible, Response: IntoResponse, Future: Send>
        + NamedService
        + Clone
        + Send
        + Sync
        + 'static,
{
    Router::new().route_service(&format!("/{}/{{*method}}", S::NAME), service)
}

pub(crate) async fn routes(engine: &Arc<Engine>) -> std::io::Result<(Router, HealthReporter)> {
    let speech = SpeechServer::new(speech::Speech(engine.clone()))
        .accept_compressed(CompressionEncoding::Gzip)
        .max_decoding_message_size(engine.config.max_body_bytes);
    let (reporter, health) = tonic_health::server::health_reporter();
    if !engine.config.is_api {
        return Ok((route(health), reporter));
    }
    let adaptation = AdaptationServer::new(adaptation::Adaptation(engine.clone()))
        .accept_compressed(CompressionEncoding::Gzip)
        .max_decoding_message_size(engine.config.max_body_bytes);
    let google = google_server::SpeechServer::new(google::Speech(engine.clone()))
        .accept_compressed(CompressionEncoding::Gzip)
        .max_decoding_message_size(engine.config.max_body_bytes);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(otolith_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    // Many clients still ask only for the alpha version of reflection.
    let routes = route(speech)
        .merge(route(adaptation))
        .merge(route(google))
        .merge(route(health))
        .merge(route(reflection().build_v1().map_err(std::io::Error::other)?))
        .merge(route(reflection().build_v1alpha().map_err(std::io::Error::other)?));
    Ok((routes, reporter))
}

/// Tells those who ask gRPC's health what `/readyz` tells.
pub(crate) async fn report(reporter: &HealthReporter, engine: &Engine) {
    let is_ready = engine.registry.has_default() && !engine.unready.is_cancelled();
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in [""].into_iter().chain(SERVICES.into_iter().filter(|_| engine.config.is_api)) {
        reporter.set_service_status(service, status).await;
    }
}
