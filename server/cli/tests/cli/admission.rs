//! What does not fit is refused, and a client that does not keep up loses its place.

use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use otolith_proto::v1::RecognizeRequest;
use otolith_proto::v1::speech_client::SpeechClient;
use otolith_proto::v1::streaming_recognize_request::Request as Message;
use otolith_testkit::{Form, Speech, ToyRecipe, wav};
use tonic::Code;

use crate::grpc::{OpenStream, config, connect, endpoint, finals, messages};
use crate::harness::{Server, answer_head};
use crate::websocket::Socket;

pub(crate) const UPGRADE: &str = "GET /v1/stream|Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Version: 13|Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
const STREAMS: &str = "otolith_open_streams";
const REQUESTS: &str = "otolith_open_requests";

/// Its folder is gone once it has started, which leaves the models as they are.
pub(crate) fn toy_server(flags: &str) -> Server {
    Server::start(
        ToyRecipe::new(Form::Binary).root(),
        &format!("--models exp --default-model toy {flags}"),
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn past_a_limit_the_answer_is_429_and_the_admitted_go_on() {
    let (server, audio) =
        (toy_server("--max-streams 2 --max-requests 1"), Speech::of("one two", 1).wav());
    let channel = connect(&server).await;
    let open = || OpenStream::new(channel.clone(), messages(config(""), &audio, 3200));
    let (first, second) = (open().await.unwrap(), Socket::open(&server, ""));
    // Many refusals on a shared connection must not end it.
    for _ in 0..1500 {
        let refusal = open().await.err().unwrap();
        assert!(
            refusal.code() == Code::ResourceExhausted
                && refusal.metadata().contains_key("retry-after"),
            "{refusal}"
        );
    }
    let head = answer_head(&server.begin(UPGRADE));
    assert!(head.contains(" 429 ") && head.contains("retry-after: 1"), "{head}");

    let mut upload = server.begin(&format!("POST /v1/recognize|Content-Length: {}", audio.len()));
    server.await_metric(REQUESTS, 1.0);
    // A client that reads nothing until it has sent all must still see its refusal.
    let (status, problem) = server.post("/v1/digits", &vec![0; 30 << 20]);
    assert_eq!((status, problem["type"].as_str()), (429, Some("urn:otolith:problem:busy")));
    assert_eq!((server.get("/readyz").0, server.get("/v1/models").0), (200, 200));

    upload.write_all(&audio).unwrap();
    assert!(answer_head(&upload).contains(" 200 "));
    assert_eq!(finals(&first.rest(true).await.0), ["one two"]);
    assert_eq!(second.play(&audio, 3200).end().1, 1000);
    server.await_metric(STREAMS, 0.0);
    assert_eq!(finals(&open().await.unwrap().rest(true).await.0), ["one two"]);
}

#[test]
fn large_uploads_share_one_limit_and_small_ones_pass() {
    let server = toy_server("--max-upload-bytes 3000000");
    let mut large = server.begin("POST /v1/recognize|Content-Length: 9000000");
    large.write_all(&vec![0; 4 << 20]).unwrap();
    server.await_metric("otolith_upload_bytes", f64::from(3 << 20));
    assert_eq!(server.post("/v1/recognize", &vec![0; 2 << 20]).0, 429);
    assert_eq!(server.post("/v1/recognize", &Speech::of("one", 1).wav()).0, 200);
    drop(large);
    server.await_metric("otolith_upload_bytes", 0.0);
}

fn trickle(mut socket: &TcpStream) -> String {
    std::thread::scope(|scope| {
        scope.spawn(move || {
            (0..600).find(|_| {
                (std::thread::sleep(Duration::from_millis(50)), socket.write_all(b"a")).1.is_err()
            })
        });
        answer_head(socket)
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_stalls_or_trickles_is_dismissed() {
    let (server, audio) = (toy_server("--idle-seconds 0.5"), Speech::of("one", 1).wav());
    assert_eq!(answer_head(&TcpStream::connect(&server.address).unwrap()), "");
    let mut headers = TcpStream::connect(&server.address).unwrap();
    headers.write_all(b"GET /healthz HTTP/1.1\r\nX-Slow: ").unwrap();
    assert_eq!(trickle(&headers), "");
    let upload = || server.begin("POST /v1/recognize|Content-Length: 100000");
    assert!(answer_head(&upload()).contains(" 408 ") && trickle(&upload()).contains(" 408 "));
    assert_eq!(
        [Socket::open(&server, "").rest().1, Socket::open(&server, "").play(&audio, 3200).rest().1],
        [4408; 2]
    );

    for first in [Vec::new(), messages(config(""), &audio, 3200)] {
        let stream = OpenStream::new(connect(&server).await, first.clone()).await.unwrap();
        let sender = stream.sender.clone();
        tokio::spawn(async move {
            while !first.is_empty() && sender.send(Message::Audio(vec![0; 2].into())).await.is_ok()
            {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        });
        let error = stream.rest(false).await.1.unwrap();
        assert!(
            error.code() == Code::DeadlineExceeded && error.message().contains("0.5 s"),
            "{error}"
        );
    }
    server.await_metric(STREAMS, 0.0);
    server.await_metric(REQUESTS, 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_reads_nothing_or_vanishes_frees_its_place() {
    let outcome = |name| {
        format!(
            r#"otolith_requests_total{{outcome="{name}",route="/otolith.v1.Speech/StreamingRecognize"}}"#
        )
    };
    // Made first, since the server soon closes a connection that is idle.
    let audio = Speech::of(&"one two three . . . ".repeat(600), 1).wav();
    let server = toy_server("--idle-seconds 1");
    let narrow = endpoint(&server).initial_stream_window_size(100).connect().await.unwrap();
    let _deaf = OpenStream::new(narrow, messages(config(""), &audio, 32_000)).await.unwrap();
    server.await_metric(&outcome("too-slow"), 1.0);
    server.await_metric(STREAMS, 0.0);

    let server = toy_server("--idle-seconds 3600");
    // Dropping only the stream would end its audio properly, so the client's whole runtime goes.
    let (client, target) = (tokio::runtime::Runtime::new().unwrap(), endpoint(&server));
    let first = messages(config(""), &audio[..9000], 3200);
    let open = async move { OpenStream::new(target.connect().await.unwrap(), first).await };
    let _grpc = client.spawn(open).await.unwrap().unwrap();
    let others = (Socket::open(&server, ""), server.begin("POST /v1/digits|Content-Length: 9"));
    server.await_metric(STREAMS, 2.0);
    server.await_metric(REQUESTS, 1.0);
    client.shutdown_background();
    drop(others);
    server.await_metric(STREAMS, 0.0);
    server.await_metric(REQUESTS, 0.0);
    server.await_metric(&outcome("abandoned"), 1.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deadline_or_a_cancellation_stops_the_work_and_a_long_file_lets_streams_by() {
    const DECODED: &str = r#"otolith_decoding_seconds_total{kind="file""#;
    let server = toy_server("--threads 1");
    // With the general model this would take minutes.
    let samples = Speech::of("one two three four", 1).samples.repeat(600);
    let long = RecognizeRequest { config: Some(config("en")), audio: wav(&samples, 16_000).into() };
    let mut client = SpeechClient::new(connect(&server).await);
    let running = tokio::spawn({
        let (mut client, long) = (client.clone(), long.clone());
        async move { client.recognize(long).await }
    });
    crate::harness::eventually(|| (server.metric(DECODED) > 0.0).then_some(()));
    let (events, _) = Socket::open(&server, "").play(&Speech::of("six", 1).wav(), 3200).end();
    assert!(crate::websocket::finals(&events) == ["six"] && !running.is_finished());
    running.abort();
    server.await_metric(REQUESTS, 0.0);
    let spent = server.metric(DECODED);
    tokio::time::sleep(Duration::from_millis(200)).await;
    assert_eq!(server.metric(DECODED), spent);
    assert_eq!(server.metric("otolith_results_total{model=\"en\""), 0.0);
    assert!(client.list_models(otolith_proto::v1::ListModelsRequest {}).await.is_ok());

    // This client does not watch its own deadline, so only the server can keep it.
    let head = answer_head(&server.begin("POST /otolith.v1.Speech/Recognize|Content-Type: application/grpc|Grpc-Timeout: 50m|Content-Length: 9"));
    assert!(
        head.contains("grpc-status: 4") && head.contains("otolith-problem: deadline"),
        "{head}"
    );
}
