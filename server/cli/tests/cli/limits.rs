//! Each stated limit of the server, just past its edge and at its default, in a process that may not have much memory.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use otolith_testkit::{Form, Speech, ToyRecipe, run, wav};
use sqlx::{Connection, Executor, SqliteConnection};
use tokio_tungstenite::tungstenite::Message;
use tonic::Code;

use crate::admission::UPGRADE;
use crate::grpc::{config, messages, stream};
use crate::harness::{BINARY, FORM, Server, answer_head, eventually, form};
use crate::websocket::Socket;

fn capped_server(recipe: &ToyRecipe, flags: &str) -> Server {
    let mut command = Command::new("bash");
    command
        .args(["-c", r#"ulimit -d 800000 && exec "$@""#, "bash", BINARY])
        .env("TOKIO_WORKER_THREADS", "2")
        .env("RAYON_NUM_THREADS", "2");
    let flags = format!("--models exp --default-model toy --threads 2 {flags}");
    Server::start_by(command, recipe.root(), &flags)
}

#[track_caller]
fn assert_refused(server: &Server, route: &str, kind: &str, body: &[u8], cause: &str) {
    let (status, problem) = server.request(route, kind, body);
    assert!(
        [400, 413].contains(&status) && problem["detail"].as_str().unwrap().contains(cause),
        "{cause}: {problem}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sizes_counts_and_depths() {
    let recipe = ToyRecipe::new(Form::Binary);
    let (server, audio) = (capped_server(&recipe, ""), Speech::of("one", 1).wav());
    let check =
        |route: &str, body: &[u8], cause| assert_refused(&server, route, "text/plain", body, cause);
    let body = vec![b'a'; (128 << 20) + 1];
    check("POST /v1/recognize", &body, "134217728 bytes");
    assert_eq!(server.post("/v1/recognize", &body[1..]).0, 415);
    let status = stream(&server, messages(config(""), &body, body.len())).await.unwrap_err();
    assert_eq!(status.code(), Code::OutOfRange, "{status}");
    let mut socket = Socket::open(&server, "");
    drop(socket.0.send(Message::binary(body[..(16 << 20) + 1].to_vec())));
    server.await_metric(
        r#"otolith_requests_total{outcome="body-too-large",route="/v1/stream"}"#,
        1.0,
    );
    check("PUT /v1/grammars/a", &body[..(8 << 20) + 1], "8388608 bytes");
    check("POST /v1/g2p?lang=sw", &body[..(1 << 16) + 1], "65536 bytes");
    assert!(
        answer_head(&server.begin(&format!("GET /readyz{}", "|X-Many: 1".repeat(100))))
            .contains(" 431 ")
    );

    let rule = |rule: String| format!("#ABNF 1.0;\nroot $a;\n$a = {rule};").into_bytes();
    check("PUT /v1/grammars/a", &rule("(".repeat(201) + "one" + &")".repeat(201)), "200");
    check("POST /v1/grammars?name=..", b"one", "no URL");
    check("PUT /v1/grammars/a", &rule("one<10001>".into()), "10000");
    check("PUT /v1/grammars/a?model=toy", &rule("((one | two)<9999>)<9999>".into()), "too large");
    check(&format!("PUT /v1/grammars/{}", "a".repeat(101)), b"one", "100");
    check(&format!("POST /v1/digits?pattern={}", "1".repeat(1001)), &audio, "1000");
    check("POST /v1/digits?length=101", &audio, "100");
    check("POST /v1/digits?nbest=101", &audio, "100");
    check("POST /v1/digits?sample_rate=192001", &[1; 99], "192");
    check("GET /v1/jobs?page_size=1001", b"", "1000");
    check("GET /v1/jobs/1?wait=301", b"", "300");

    let check = |route: &str, parts: &[(&str, &[u8])], cause| {
        assert_refused(&server, route, FORM, &form(parts), cause)
    };
    let job =
        |parts: &[(&str, &[u8])], cause| check("POST /v1/jobs/speaker?speaker=ada", parts, cause);
    check("POST /v1/recognize", &[("nbest", &b"1"[..]); 33], "32 parts");
    check(
        &format!("POST /v1/jobs/speaker?speaker={}", "a".repeat(201)),
        &[("audio", &audio)],
        "200",
    );
    job(&[("audio", &audio), ("idempotency_key", &body[..201])], "200");
    job(&[("audio", &audio[..]); 1001], "1000 recordings");
    job(&[("audio", &audio), ("text", "one ".repeat(1001).as_bytes())], "1000");
    job(&[("audio", &audio), ("text", &body[..80 << 20])], "100000 bytes");
    job(&[("audio", &wav(&vec![0.0; 121 * 8000], 8000))], "120");
    assert_eq!(server.post("/v1/recognize", &audio).1["text"], "one");
}

#[tokio::test(flavor = "multi_thread")]
async fn stored_grammars() {
    let recipe = ToyRecipe::new(Form::Binary);
    let url = format!("sqlite://{}", recipe.root().join("store.sqlite").display());
    let server = capped_server(&recipe, &format!("--store {url}"));
    let put = |name, text| server.request(&format!("PUT /v1/grammars/{name}"), "text/plain", text);
    assert_eq!(put("first", b"one").0, 201);
    let mut store = SqliteConnection::connect(&url).await.unwrap();
    let version: String =
        sqlx::query_scalar("SELECT sqlite_version()").fetch_one(&mut store).await.unwrap();
    let numbers = Vec::from_iter(version.split('.').map(|it| it.parse::<u32>().unwrap()));
    assert!(
        numbers[..] >= [3, 51, 3][..],
        "earlier versions can corrupt a store when its log is reset"
    );
    for (count, bytes) in [(9999, 1), (3, (256 << 20) / 3 - 1)] {
        let fill = format!(
            "DELETE FROM grammars; \
             WITH RECURSIVE all_of(n) AS (SELECT 1 UNION SELECT n + 1 FROM all_of WHERE n < {count}) \
             INSERT INTO grammars (name, turn, updated, content) SELECT n, 0, 0, zeroblob({bytes}) FROM all_of"
        );
        store.execute(sqlx::AssertSqlSafe(fill)).await.unwrap();
        assert_eq!((put("last", b"one\n").0, put("last", b"two\n").0), (201, 200));
        let (status, problem) = put("more", b"a");
        assert!(
            status == 409 && problem["detail"].as_str().unwrap().contains("10000"),
            "{problem}"
        );
    }
}

#[test]
#[ignore = "needs 11,000 descriptors"]
fn connections_past_the_limit_wait() {
    let most = getrlimit(Resource::RLIMIT_NOFILE).unwrap().1;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "--max-streams 1 --max-requests 1 --idle-seconds 600");
    let connect = |_| {
        let socket = server.begin("GET /readyz");
        assert!(answer_head(&socket).contains(" 200 "));
        socket
    };
    let mut open: Vec<TcpStream> = (0..10_003).map(connect).collect();
    let late = server.begin("GET /readyz");
    late.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    assert!(late.peek(&mut [0]).is_err());
    open.pop();
    assert!(answer_head(&late).contains(" 200 "));
}

#[test]
#[ignore = "needs FFmpeg"]
fn audio_that_expands_hugely() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "");
    // As samples, the first would be 2 GB and the second 5 GB.
    let silence = "ffmpeg -v error -f lavfi -i anullsrc=r=$1:cl=$2 -t $3 -frame_size 65535 -metadata_header_padding 0 $4";
    run(recipe.root(), silence, &[&"16000", &"mono", &"36000", &"long.flac"]);
    run(recipe.root(), silence, &[&"192000", &"7.1", &"900", &"wide.flac"]);
    run(recipe.root(), silence, &[&"8000", &"mono", &"119", &"clip.flac"]);
    let [long, wide, clip] = ["long.flac", "wide.flac", "clip.flac"].map(|file| recipe.read(file));
    assert!(long.len() + wide.len() < 1 << 20);
    assert_refused(&server, "POST /v1/recognize", "audio/flac", &long, "3600 seconds");
    assert_eq!(server.post("/v1/recognize", &wide).1["end"], 900.0);
    assert_refused(
        &server,
        "POST /v1/jobs/speaker?speaker=ada",
        FORM,
        &form(&[("audio", &wide)]),
        "120",
    );
    assert_refused(
        &server,
        "POST /v1/jobs/speaker?speaker=ada",
        FORM,
        &form(&[("audio", &clip[..]); 31]),
        "3600 seconds",
    );
    assert_eq!(server.post("/v1/recognize", &Speech::of("one", 1).wav()).1["text"], "one");
}

#[test]
fn unfinished_messages_share_the_limit_of_memory() {
    const HELD: &str = "otolith_upload_bytes";
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "--max-upload-bytes 100000000 --max-streams 1000");
    let (length, payload) = (16u64 << 20, vec![0; 2 << 20]);
    let websocket = |_| {
        let mut socket = server.begin(UPGRADE);
        assert!(answer_head(&socket).contains(" 101 "));
        socket
            .write_all(&[&[0x82, 0xff], &length.to_be_bytes()[..], &[0; 4], &payload].concat())
            .unwrap();
        socket
    };
    let grpc = |_| {
        let mut socket = server.begin("POST /otolith.v1.Speech/Recognize|Content-Type: application/grpc|Content-Length: 99999999");
        socket.write_all(&[&[0], &(length as u32).to_be_bytes()[..]].concat()).unwrap();
        socket
    };
    for (open, route) in [
        (&websocket as &dyn Fn(u32) -> TcpStream, "/v1/stream"),
        (&grpc, "/otolith.v1.Speech/Recognize"),
    ] {
        let sockets = Vec::from_iter((0..80).map(open));
        server.await_metric(
            &format!(r#"otolith_requests_total{{outcome="busy",route="{route}"}}"#),
            74.0,
        );
        assert_eq!(server.metric(HELD), f64::from(6 * (15 << 20)));
        assert_eq!(server.post("/v1/recognize", &Speech::of("one", 1).wav()).1["text"], "one");
        drop(sockets);
        server.await_metric(HELD, 0.0);
    }
}

#[test]
fn unread_replies_share_the_limit_of_memory_and_are_dropped() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "--max-upload-bytes 100000000 --idle-seconds 3");
    // Each of these bytes takes six in JSON.
    let grammar = [&b"one\n#"[..], &vec![1; 5 << 20]].concat();
    assert_eq!(server.request("PUT /v1/grammars/large", "text/plain", &grammar).0, 201);
    let mut unread = Vec::new();
    eventually(|| {
        unread.push(server.begin("GET /v1/grammars/large"));
        answer_head(unread.last().unwrap()).contains(" 429 ").then_some(())
    });
    assert_eq!(unread.len(), 4);
    server.await_metric("otolith_upload_bytes", 0.0);
}

#[test]
#[ignore = "needs FFmpeg"]
fn many_long_silences_fit_in_little_memory() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "--max-upload-bytes 268435456");
    run(
        recipe.root(),
        "ffmpeg -v error -f lavfi -i anullsrc=r=8000:cl=mono -t 300 silence.flac",
        &[],
    );
    let silence = recipe.read("silence.flac");
    let post = || server.post("/v1/digits?model=en", &silence);
    let replies = std::thread::scope(|scope| {
        [(); 40].map(|()| scope.spawn(post)).map(|thread| thread.join().unwrap())
    });
    let is_answered = |reply: &&(u16, serde_json::Value)| reply.1["reason"] == "no_speech";
    assert!(replies.iter().all(|it| is_answered(&it) || it.0 == 429), "{replies:?}");
    assert!(replies.iter().filter(is_answered).count() >= 5, "{replies:?}");
}

#[test]
fn a_call_does_not_wait_behind_large_grammars() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = capped_server(&recipe, "");
    let large = |number: u32| {
        let grammar = String::from_iter(
            (0..20_000).map(|line| format!("call {} now\n", 100_000 + 20_000 * number + line)),
        );
        let mut socket = server.begin(&format!(
            "PUT /v1/grammars/g{number}?model=en|Content-Length: {}",
            grammar.len()
        ));
        socket.write_all(grammar.as_bytes()).map(|()| socket).unwrap()
    };
    let _waiting = Vec::from_iter((0..20).map(large));
    eventually(|| (server.metric("otolith_open_requests") >= 15.0).then_some(()));
    let events =
        Socket::open(&server, "length=2").play(&Speech::of("four two", 1).wav(), 3200).end().0;
    assert!(
        events.last().unwrap()["final"]["digits"] == "42"
            && server.metric("otolith_open_requests") >= 10.0
    );
}
