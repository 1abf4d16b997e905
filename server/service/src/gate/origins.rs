//! Which web pages may call. A browser names the page's origin on whatever can change something, and on WebSockets.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderName, HeaderValue, header};
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};

use super::REQUEST_ID;
use crate::error::Error;

#[derive(Clone)]
pub(super) struct Origins {
    pub(super) allowed: Vec<String>,
    /// A server on loopback with no keys is guarded by its address alone. Any site can make its own name lead there,
    /// so only a page that was loaded by a local name counts as the server's own.
    pub(super) is_private: bool,
}

/// A host's name in lower case, without its port.
fn name_of(host: &str) -> String {
    let name = |authority: Authority| {
        authority.host().trim_matches(['[', ']']).trim_end_matches('.').to_lowercase()
    };
    host.parse().map_or_else(|_| host.to_owned(), name)
}

fn is_local(host: &str) -> bool {
    let name = name_of(host);
    name.rsplit('.').next() == Some("localhost")
        || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

/// The host that a request is addressed to. A browser always names one.
fn host_of(request: &Request) -> Option<&str> {
    let stated = request.headers().get(header::HOST).map(|host| host.to_str().unwrap_or("?"));
    request.uri().authority().map(Authority::as_str).or(stated)
}

impl Origins {
    fn allows(&self, origin: &HeaderValue) -> bool {
        self.allowed.iter().any(|it| it == "*" || it.as_bytes() == origin.as_bytes())
    }

    /// None while CORS is off.
    pub(super) fn cors(&self) -> Option<CorsLayer> {
        let origins = Some(self.clone()).filter(|it| !it.allowed.is_empty())?;
        let cors = CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, _| origins.allows(origin)))
            .allow_methods(AllowMethods::mirror_request())
            .allow_headers(AllowHeaders::mirror_request());
        Some(cors.expose_headers::<[HeaderName; 3]>([
            header::RETRY_AFTER,
            header::LOCATION,
            REQUEST_ID,
        ]))
    }

    /// A page that reads from its own origin names no `Origin`, so on a private server only its `Host` gives it away.
    pub(super) fn check_host(&self, request: &Request) -> Result<(), Error> {
        let Some(host) = host_of(request).filter(|it| self.is_private && !is_local(it)) else {
            return Ok(());
        };
        let name = name_of(host);
        let is_listed = |origin: &String| {
            origin == "*" || origin.split_once("://").is_some_and(|(_, it)| name_of(it) == name)
        };
        // An address is not looked up, so no site can make it lead here.
        let is_safe = name.parse::<IpAddr>().is_ok() || self.allowed.iter().any(is_listed);
        if is_safe { Ok(()) } else { Err(Error::OtherHost) }
    }

    pub(super) fn check(&self, request: &Request) -> Result<(), Error> {
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(()) };
        let host = host_of(request).unwrap_or_default();
        let page = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        let is_own = page.is_some_and(|(_, page)| page.eq_ignore_ascii_case(host))
            && (!self.is_private || is_local(host));
        if is_own || self.allows(origin) { Ok(()) } else { Err(Error::OtherOrigin) }
    }
}
