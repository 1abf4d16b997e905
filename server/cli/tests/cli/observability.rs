//! Metrics, logs, traces and the OpenAPI document.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::path::Path;

use otolith_testkit::{Speech, run};
use serde_json::Value;

use crate::admission::toy_server;
use crate::harness::{Server, answer_head, eventually};
use crate::site::job_form;
use crate::websocket::Socket;

const TRACE: u128 = 0x4bf9_2f35_77b3_4da6_a3ce_929d_0e0e_4736;
const PARENT: u64 = 0x00f0_67aa_0ba9_02b7;

/// After a file, a refused number, a stream, an error and a job.
fn used_server() -> (Server, f64) {
    let (server, speech) = (toy_server(""), Speech::of("yes two", 1));
    assert_eq!(server.post("/v1/recognize", &speech.wav()).1["accepted"], true);
    assert_eq!(
        server.post("/v1/digits", &otolith_testkit::wav(&[0.0; 16_000], 16_000)).1["reason"],
        "no_speech"
    );
    Socket::open(&server, "").play(&speech.wav(), 3200).end();
    assert_eq!(server.get("/v1/models/secret-name").0, 404);
    server.succeeded(&server.submit(&job_form("ada", 0..1, &[])));
    server.await_metric(r#"otolith_jobs_total{outcome="succeeded"}"#, 1.0);
    (server, speech.seconds())
}

#[test]
fn the_metrics_count_what_happened_and_cover_the_dashboard_and_alerts() {
    let (server, seconds) = used_server();
    server.await_metric(r#"otolith_requests_total{outcome="ok",route="/v1/stream"}"#, 1.0);
    for (name, expected) in [
        (r#"audio_seconds_total{kind="file",model="toy"}"#, seconds + 1.0),
        (r#"audio_seconds_total{kind="stream",model="toy"}"#, seconds),
        (r#"results_total{model="toy",verdict="accepted"}"#, 2.0),
        (r#"results_total{model="toy",verdict="no_speech"}"#, 1.0),
        (r#"requests_total{outcome="unknown-model",route="/v1/models/{name}"}"#, 1.0),
        (r#"final_delay_seconds_count{kind="stream"}"#, 1.0),
        (r#"real_time_factor_count{model="toy"}"#, 3.0),
        ("store_up", 1.0),
    ] {
        let found = server.metric(&format!("otolith_{name}"));
        assert!((found - expected).abs() < 0.01, "{name} is {found}");
    }
    server.await_metric(r#"otolith_unusable_files{kind="models"}"#, 1.0);
    let text = server.get("/metrics").1.as_str().unwrap().to_owned();
    assert!(!text.contains("secret-name"));
    let deploy = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy");
    for file in ["monitoring/dashboard.json", "monitoring/alerts.yml", "kubernetes/autoscaler.yaml"]
    {
        let content = std::fs::read_to_string(deploy.join(file)).unwrap();
        let words = content.split(|sign: char| !sign.is_alphanumeric() && sign != '_');
        let names = Vec::from_iter(words.filter(|word| word.starts_with("otolith_")));
        assert!(
            !names.is_empty() && names.iter().all(|name| text.contains(&format!("\n{name}"))),
            "{file}: {names:?}"
        );
    }
}

#[test]
#[ignore = "needs Prometheus's tool"]
fn prometheus_finds_nothing_wrong_with_the_metrics() {
    let (server, _) = used_server();
    run(
        Path::new("."),
        "curl -sSf --noproxy '*' $1/metrics | promtool check metrics",
        &[&server.address],
    );
}

#[test]
#[ignore = "needs Schemathesis"]
fn schemathesis_finds_no_server_error_and_no_reply_outside_the_document() {
    let (server, _) = used_server();
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
    let script = "NO_PROXY='*' schemathesis run http://$1/openapi.json --checks $2 --max-examples 40 --seed 1 --no-color >log || { cat log >&2; false; }";
    run(server.home.path(), script, &[&server.address, &checks]);
}

#[test]
fn a_reply_has_only_fields_that_the_document_lists_and_each_listed_parameter_is_taken() {
    let (server, audio) = (toy_server(""), Speech::of("one", 1).wav());
    let document = server.get("/openapi.json").1;
    let schemas = document["components"]["schemas"].to_string();
    for reply in
        [server.post("/v1/digits", &audio).1, server.get("/v1/models/toy").1, server.get("/v2").1]
    {
        assert!(
            reply.as_object().unwrap().keys().all(|key| schemas.contains(&format!("\"{key}\":{{"))),
            "{reply}"
        );
    }
    let mut count = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            for parameter in operation["parameters"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|it| it["in"] == "query")
            {
                let route = format!(
                    "{} {}?{}=1",
                    method.to_uppercase(),
                    path.replace(['{', '}'], ""),
                    parameter["name"].as_str().unwrap()
                );
                assert!(
                    !server
                        .request(&route, "text/plain", b"")
                        .1
                        .to_string()
                        .contains("no parameter"),
                    "{route}"
                );
                count += 1;
            }
        }
    }
    assert!(count > 30);
}

#[test]
fn a_request_is_logged_as_json_with_its_id_and_traced_under_its_parent() {
    let collector = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut server = toy_server(&format!(
        "--log-format json --otlp-endpoint http://{}",
        collector.local_addr().unwrap()
    ));
    server.headers = vec![
        ("x-request-id", "call-7".into()),
        ("traceparent", format!("00-{TRACE:032x}-{PARENT:016x}-01")),
    ];
    assert_eq!(server.post("/v1/recognize", &Speech::of("seven", 1).wav()).1["text"], "seven");
    let line = eventually(|| {
        let lines = Vec::from_iter(
            server.log().lines().map(|line| serde_json::from_str::<Value>(line).unwrap()),
        );
        lines.into_iter().find(|line| line["message"] == "request over")
    });
    assert_eq!(
        [&line["span"]["request_id"], &line["span"]["trace_id"], &line["outcome"]],
        ["call-7", &format!("{TRACE:032x}"), "ok"]
    );
    assert!(
        answer_head(&server.begin("GET /v2|X-Request-Id: call-8")).contains("x-request-id: call-8")
    );
    assert!(
        !answer_head(&server.begin("GET /v2|X-Request-Id: a \"b")).contains("x-request-id: a ")
    );

    let mut spans = Vec::new();
    let holds = |spans: &[u8], part: &[u8]| spans.windows(part.len()).any(|window| window == part);
    while !holds(&spans, &PARENT.to_be_bytes()) {
        let (mut socket, _) = collector.accept().unwrap();
        let head = answer_head(&socket);
        assert!(head.starts_with("post /v1/traces"), "{head}");
        let length =
            head.split_once("content-length: ").unwrap().1.lines().next().unwrap().parse().unwrap();
        (&socket).take(length).read_to_end(&mut spans).unwrap();
        socket
            .write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
            .unwrap();
    }
    assert!(
        [&TRACE.to_be_bytes()[..], b"/v1/recognize", b"decode"]
            .iter()
            .all(|part| holds(&spans, part))
    );
    assert!(!holds(&spans, b"seven"));
}

#[test]
fn opentelemetrys_variables_apply() {
    let (collector, folder) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let serve = |variables: &[(&str, &str)]| {
        let mut command = std::process::Command::new(crate::harness::BINARY);
        command.envs(variables.iter().copied());
        crate::harness::Server::start_by(command, folder.path(), "")
    };
    // This address would stop a server that meant to use it.
    serve(&[("OTEL_EXPORTER_OTLP_ENDPOINT", "nowhere"), ("OTEL_SDK_DISABLED", "TRUE")]);
    serve(&[("OTEL_EXPORTER_OTLP_ENDPOINT", "nowhere"), ("OTEL_TRACES_EXPORTER", "none")]);
    let server = serve(&[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "nowhere"),
        (
            "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT",
            &format!("http://{}/spans", collector.local_addr().unwrap()),
        ),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=kiosk"),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
    ]);
    server.get("/v1/models");
    let socket = collector.accept().unwrap().0;
    let (head, mut spans) = (answer_head(&socket), Vec::new());
    assert!(head.starts_with("post /spans "), "{head}");
    flate2::read::GzDecoder::new(&socket).read_to_end(&mut spans).unwrap();
    assert!(String::from_utf8_lossy(&spans).contains("kiosk"));
}
