//! Keys, owners, origins and TLS.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use otolith_proto::v1::adaptation_client::AdaptationClient;
use otolith_proto::v1::{GetSpeakerRequest, ListJobsRequest};
use otolith_testkit::Speech;
use serde_json::{Value, json};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tonic::Code;

use crate::admission::{UPGRADE, toy_server};
use crate::grpc::connect;
use crate::harness::{Server, answer_head, eventually, otolith, printed, refusal};
use crate::site::{Site, call, job_form, on_each_store};

on_each_store!(owners_are_blind_to_each_other_and_share_what_was_there_before);

fn add_key(site: &Site, arguments: &str) -> String {
    printed(site.recipe.root(), &format!("key add --keys keys.toml {arguments}")).trim().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_route_needs_a_key_with_its_scope() {
    let site = Site::sqlite(&std::env::temp_dir());
    let keys = ["recognize", "adapt", "admin"]
        .map(|scope| (scope, add_key(&site, &format!("{scope} --scopes {scope}"))));
    assert!(!String::from_utf8(site.recipe.read("keys.toml")).unwrap().contains(&keys[0].1[4..]));
    let mut server = site.serve("--keys keys.toml");
    let document = server.get("/openapi.json").1;
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() > 15);
    for (path, methods) in paths {
        for method in methods.as_object().unwrap().keys() {
            let route = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            let needed = match path.split('/').nth(2).unwrap_or(path) {
                "/healthz" | "/readyz" => None,
                _ if path.starts_with("/vosk") => Some("recognize"),
                "recognize" | "digits" | "stream" | "audio" | "check-grammar" => Some("recognize"),
                "/metrics" | "reload" => Some("admin"),
                "g2p" => Some(""),
                "models" if method == "get" && !path.ends_with("archive") => Some(""),
                "grammars" if method == "get" => Some(""),
                _ => Some("adapt"),
            };
            for (scope, key) in keys
                .iter()
                .map(|(scope, key)| (Some(*scope), &**key))
                .chain([(None, ""), (None, "oto_1")])
            {
                server.use_key(key);
                let status = server.exchange(&route, "text/plain", b"").unwrap().0;
                let expected = match (needed, scope) {
                    (Some(_), None) => Some(401),
                    (Some(needed), Some(scope)) if !needed.is_empty() && needed != scope => {
                        Some(403)
                    }
                    _ => None,
                };
                assert_eq!(
                    [401, 403].contains(&status).then_some(status),
                    expected,
                    "{route} with {scope:?}"
                );
            }
        }
    }

    let mut client = AdaptationClient::new(connect(&server).await);
    for (key, code) in [
        ("none", Code::Unauthenticated),
        (&keys[0].1, Code::PermissionDenied),
        (&keys[1].1, Code::Ok),
    ] {
        let mut request = tonic::Request::new(ListJobsRequest::default());
        request.metadata_mut().insert("x-api-key", key.parse().unwrap());
        assert_eq!(client.list_jobs(request).await.map_or_else(|it| it.code(), |_| Code::Ok), code);
    }
    assert_eq!(
        client.get_speaker(GetSpeakerRequest::default()).await.unwrap_err().code(),
        Code::Unauthenticated
    );
    let head = answer_head(
        &server.begin(&format!("{UPGRADE}|Sec-WebSocket-Protocol: otolith, bearer.{}", keys[0].1)),
    );
    assert!(head.contains(" 101 ") && head.contains("protocol: otolith\r"), "{head}");
    assert!(keys.iter().all(|(_, key)| !server.log().contains(key)));
}

#[test]
fn a_key_has_its_own_rate_and_is_revoked_with_no_restart() {
    let site = Site::sqlite(&std::env::temp_dir());
    let (slow, quick) =
        (add_key(&site, "slow --rate 0.001"), add_key(&site, "quick --scopes admin"));
    let mut server = site.serve("--keys keys.toml");
    server.use_key(&slow);
    assert_eq!([server.get("/v1/models").0, server.get("/v1/models").0], [200, 429]);
    let head = answer_head(&server.begin(&format!("GET /v1/models|X-Api-Key: {slow}")));
    assert!(head.contains("retry-after: 9") || head.contains("retry-after: 1000"), "{head}");

    let (root, sound) = (site.recipe.root(), site.recipe.read("keys.toml"));
    site.recipe.write("keys.toml", "version = 1\n[[key");
    server.use_key(&quick);
    let (status, problem) = server.post("/v1/reload", b"");
    assert!(status == 409 && problem["detail"].as_str().unwrap().contains("line 2"), "{problem}");
    assert!(refusal(root, "serve --keys keys.toml").contains("keys.toml: line 2"));

    site.recipe.write("keys.toml", sound);
    assert!(refusal(root, "key add slow --keys keys.toml").contains("already"));
    printed(root, "key remove quick --keys keys.toml");
    assert_eq!(printed(root, "key list --keys keys.toml"), "slow\tslow\trecognize\t0.001/s\n");
    eventually(|| (server.get("/v1/models").0 == 401).then_some(()));
    server.use_key(&slow);
    assert_eq!(server.get("/v1/models").0, 429);
}

/// The file stands for what users have stored, and must never change.
#[test]
fn a_version_1_key_file_opens_whole() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    assert_eq!(
        printed(&fixtures, "key list --keys keys-1.toml"),
        "ivr\tacme\trecognize,adapt\t50/s\tisolated\n"
    );
    let mut server = Server::start(&fixtures, "--keys keys-1.toml");
    server.use_key("abc");
    assert_eq!(server.get("/v1/speakers").0, 200);
}

fn owners_are_blind_to_each_other_and_share_what_was_there_before(site: &Site) {
    let put = |server: &Server, name, text: &str| {
        server.request(&format!("PUT /v1/grammars/{name}"), "text/plain", text.as_bytes()).0
    };
    let names = |server: &Server, kind: &str, field: &str| {
        Value::from_iter(
            server.get(&format!("/v1/{kind}")).1[kind]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it[field].clone()),
        )
    };
    let before = site.serve("");
    let old_job = before.submit(&job_form("old", 0..2, &[]));
    before.succeeded(&old_job);
    put(&before, "menu", "yes");

    let [ann, ann_again, bob, stranger] = ["ann", "ann2 --owner ann", "bob", "cy --isolated"]
        .map(|it| add_key(site, &format!("{it} --scopes recognize,adapt")));
    let mut server = site.serve("--keys keys.toml");
    let retried: &[(&str, &[u8])] = &[("idempotency_key", b"one")];
    server.use_key(&ann);
    let job = server.submit(&job_form("ada", 0..3, retried));
    server.succeeded(&job);
    let anns = server.profile("ada");
    server.succeeded(&server.submit(&job_form("old", 2..5, &[])));
    assert_eq!([put(&server, "menu", "no"), put(&server, "own", "one")], [200, 201]);
    server.use_key(&ann_again);
    assert_eq!(server.post("/v1/recognize?speaker=ada&grammar=own", &call(9).1).0, 200);
    assert_eq!(
        server.post("/v1/recognize?grammar=menu", &Speech::of("no", 1).wav()).1["text"],
        "no"
    );
    assert_eq!(
        server.get("/v1/speakers/old").1["profiles"]
            .as_array()
            .map(|it| (it.len(), &it[0]["recordings"])),
        Some((1, &json!(5)))
    );

    server.use_key(&bob);
    for route in [
        format!("GET /v1/jobs/{job}"),
        format!("POST /v1/jobs/{job}/cancel"),
        format!("DELETE /v1/jobs/{job}"),
    ]
    .into_iter()
    .chain(
        [
            "GET /v1/speakers/ada",
            "GET /v1/speakers/ada/profile",
            "DELETE /v1/speakers/ada",
            "POST /v1/digits?speaker=ada",
            "GET /v1/grammars/own",
            "DELETE /v1/grammars/own",
            "POST /v1/recognize?grammar=own",
        ]
        .map(String::from),
    ) {
        assert_eq!(server.request(&route, "text/plain", b"").0, 404, "{route}");
    }
    assert_eq!(
        [
            names(&server, "jobs", "id"),
            names(&server, "speakers", "name"),
            names(&server, "grammars", "name")
        ],
        [json!([old_job]), json!(["old"]), json!(["menu"])]
    );
    assert_eq!(server.get("/v1/grammars/menu").1["source"], "yes");
    assert_eq!(server.profile("old"), before.profile("old"));
    server.succeeded(&server.submit(&job_form("ada", 5..9, retried)));
    assert_eq!(server.delete("/v1/speakers/ada").0, 204);

    server.use_key(&stranger);
    assert_eq!(
        [
            names(&server, "jobs", "id"),
            names(&server, "speakers", "name"),
            names(&server, "grammars", "name")
        ],
        [json!([]), json!([]), json!([])]
    );
    server.use_key(&ann);
    assert!(server.profile("ada") == anns);
    assert_eq!(before.get("/v1/speakers/ada").0, 404);
}

#[test]
fn a_page_of_another_origin_changes_nothing_unless_it_is_listed() {
    let ask = |server: &Server, head: &str, origin: &str| {
        answer_head(&server.begin(&format!("{head}|Origin: {origin}")))
    };
    let (server, put) = (toy_server(""), "PUT /v1/grammars/a|Content-Length: 0");
    let preflight = "OPTIONS /v1/digits|Access-Control-Request-Method: POST|Access-Control-Request-Headers: authorization";
    for head in [put, UPGRADE, preflight] {
        for origin in ["https://app.example", "null", "http://127.0.0.1:1"] {
            let head = ask(&server, head, origin);
            assert!(head.contains(" 403 ") && !head.contains("access-control"), "{head}");
        }
    }
    assert!(ask(&server, UPGRADE, &format!("http://{}", server.address)).contains(" 101 "));
    // A site that has pointed its own name at loopback.
    assert!(
        ask(&server, &format!("{put}|Host: app.example"), "http://app.example").contains(" 403 ")
    );

    let server = toy_server("--cors-origins https://other.example,HTTPS://App.example/");
    let head = ask(&server, preflight, "https://app.example");
    assert!(
        head.contains("allow-origin: https://app.example")
            && head.contains("allow-headers: authorization"),
        "{head}"
    );
    assert!(ask(&server, UPGRADE, "https://app.example").contains(" 101 "));
    assert!(ask(&server, UPGRADE, "https://app.example.org").contains(" 403 "));
    assert!(!ask(&server, preflight, "https://app.example.org").contains("allow-origin"));
}

#[test]
#[allow(deprecated, reason = "it is the provider that the server has")]
fn tls_offers_both_protocols_and_takes_a_renewed_certificate() {
    let site = Site::sqlite(&std::env::temp_dir());
    let issue = || {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        site.recipe.write("cert.pem", made.cert.pem().replace('\n', "\r\n"));
        site.recipe.write("key.pem", made.signing_key.serialize_pem());
        made.cert
    };
    let (first, server) = (issue(), site.serve("--tls-cert cert.pem --tls-key key.pem"));
    let connect = |trusted: &rcgen::Certificate, protocol: &str| {
        let mut roots = RootCertStore::empty();
        roots.add(trusted.der().clone()).unwrap();
        let config = ClientConfig::builder_with_provider(
            tokio_rustls::rustls::crypto::ring::default_provider().into(),
        );
        let mut config = config
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        config.alpn_protocols = vec![protocol.into()];
        let client =
            ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
        let mut stream =
            StreamOwned::new(client, std::net::TcpStream::connect(&server.address).unwrap());
        stream.conn.complete_io(&mut stream.sock).ok().map(|_| stream)
    };
    assert_eq!(connect(&first, "h2").unwrap().conn.alpn_protocol(), Some(&b"h2"[..]));
    let (mut stream, mut answer) = (connect(&first, "http/1.1").unwrap(), [0; 12]);
    stream
        .write_all(b"GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        .and_then(|()| stream.read_exact(&mut answer))
        .unwrap();
    assert_eq!(&answer, b"HTTP/1.1 200");
    assert!(
        otolith(site.recipe.root(), &format!("health --listen {}", server.address), b"").success
    );

    site.recipe.write("old-key.pem", site.recipe.read("key.pem"));
    let second = issue();
    eventually(|| connect(&second, "h2"));
    assert!(
        refusal(site.recipe.root(), "serve --tls-cert cert.pem --tls-key old-key.pem")
            .contains("not the certificate's")
    );
    assert!(refusal(site.recipe.root(), "serve --tls-cert cert.pem").contains("both"));
}

#[test]
fn a_private_server_answers_only_to_a_local_or_listed_host() {
    let server = crate::admission::toy_server("--cors-origins https://app.example.com");
    for (host, status) in [
        ("localhost:1", " 200 "),
        ("[::1]:8080", " 200 "),
        ("APP.example.com:8443", " 200 "),
        ("rebound.example.com:8080", " 403 "),
        ("localhost.example.com", " 403 "),
    ] {
        assert!(
            answer_head(&server.begin(&format!("GET /v1/speakers|Host: {host}"))).contains(status),
            "{host}"
        );
    }
}

#[test]
fn on_a_network_with_no_keys_only_recognition_is_served() {
    let recipe = otolith_testkit::ToyRecipe::new(otolith_testkit::Form::Binary);
    recipe.write("open.toml", "open-to-all = true");
    for (flag, status) in [("", 403), ("--open-to-all", 200), ("--config open.toml", 200)] {
        let server =
            Server::start(recipe.root(), &format!("--listen 0.0.0.0:0 --models exp {flag}"));
        for route in ["/v1/speakers", "/v1/jobs", "/v1/grammars"] {
            assert_eq!(server.get(route).0, status, "{route} {flag}");
        }
        assert_eq!(
            ["/readyz", "/metrics", "/v1/models"].map(|route| server.get(route).0),
            [200; 3]
        );
        assert_eq!(
            server.post("/v1/digits?model=toy", &Speech::of("one", 1).wav()).1["digits"],
            "1"
        );
    }
}
