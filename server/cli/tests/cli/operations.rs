//! Shutting down, changing models, and the config file.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use otolith_testkit::{Form, Speech, ToyRecipe};
use tonic::Code;

use crate::admission::toy_server;
use crate::grpc::{self, OpenStream, config, connect, messages};
use crate::harness::{BINARY, Server, answer_head, eventually, otolith, refusal};
use crate::websocket::{Socket, finals};

#[test]
fn it_turns_unready_then_refuses_new_work_and_finishes_the_rest() {
    let (mut server, audio) =
        (toy_server("--drain-seconds 4 --grace-seconds 600"), Speech::of("one two", 1).wav());
    let is_ready = |server: &Server| {
        otolith(".".as_ref(), &format!("health --listen {}", server.address), b"").success
    };
    let socket = Socket::open(&server, "").play(&audio[..9000], 3000);
    assert!(is_ready(&server));
    server.terminate();
    eventually(|| (server.get("/readyz").0 == 503).then_some(()));
    assert_eq!(server.get("/v1/models").0, 200);
    eventually(|| {
        server.exchange("GET /v1/models", "text/plain", b"").ok().filter(|it| it.0 == 503)
    });
    assert!(server.get("/healthz").0 == 200 && !is_ready(&server));
    let (events, code) = socket.play(&audio[9000..], 3000).end();
    assert_eq!((finals(&events), code), (vec!["one two"], 1000));
    assert!(server.wait().0.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_outlasts_the_grace_gets_its_final_and_an_error() {
    let (mut server, audio) = (toy_server("--grace-seconds 1"), Speech::of("nine", 1).wav());
    let stream =
        OpenStream::new(connect(&server).await, messages(config(""), &audio, 3200)).await.unwrap();
    let socket = Socket::open(&server, "").play(&audio, 3200);
    let upload = server.begin("POST /v1/recognize|Content-Length: 9000");
    server.await_metric("otolith_open_requests", 1.0);
    server.terminate();
    assert!(answer_head(&upload).contains(" 503 "));
    let (events, error) = stream.rest(false).await;
    assert_eq!((grpc::finals(&events), error.unwrap().code()), (vec!["nine"], Code::Unavailable));
    let (events, code) = socket.rest();
    assert_eq!((finals(&events), code), (vec!["nine"], 4503));
    assert!(server.wait().0.success());
}

#[test]
fn models_come_and_go_and_a_broken_one_leaves_the_old_serving() {
    let (recipe, audio) = (ToyRecipe::new(Form::Binary), Speech::of("one", 1).wav());
    fs::create_dir(recipe.path("served")).unwrap();
    let server = Server::start(recipe.root(), "--models served");
    let hear = |query: &str| {
        server.post(&format!("/v1/recognize?model=toy{query}"), &audio).1["text"].clone()
    };
    let until = |text: Option<&str>| eventually(|| (hear("").as_str() == text).then_some(()));
    fs::rename(recipe.path("exp/toy"), recipe.path("served/toy")).unwrap();
    until(Some("one"));
    assert_eq!(hear("&grammar=digits"), "one");
    let socket = Socket::open(&server, "model=toy").play(&audio[..3000], 3000);
    server.await_metric("otolith_open_streams", 1.0);

    let (model, words) =
        (recipe.read("served/toy/final.mdl"), recipe.read("served/toy/graph/words.txt"));
    recipe.write("served/toy/final.mdl", &model[..100]);
    server.await_metric(r#"otolith_unusable_files{kind="models"}"#, 1.0);
    let (status, problem) = server.post("/v1/reload", b"");
    assert!(
        status == 409
            && problem["detail"].as_str().unwrap().contains("toy: final.mdl: it is cut off"),
        "{problem}"
    );
    assert_eq!(hear(""), "one");

    recipe.write(
        "served/toy/graph/words.txt",
        String::from_utf8(words).unwrap().replace("one", "ONE"),
    );
    recipe.write("served/toy/final.mdl", model);
    until(Some("ONE"));
    assert_eq!(hear("&grammar=digits"), "ONE");
    server.signal(nix::sys::signal::SIGHUP);
    assert_eq!(server.post("/v1/reload", b"").0, 204);

    fs::remove_dir_all(recipe.path("served/toy/graph")).unwrap();
    assert_eq!((server.post("/v1/reload", b"").0, hear("")), (409, "ONE".into()));
    fs::remove_dir_all(recipe.path("served/toy")).unwrap();
    until(None);
    assert_eq!(finals(&socket.play(&audio[3000..], 3000).end().0), ["one"]);
}

#[test]
fn a_config_file_gives_way_to_variables_and_flags() {
    let recipe = ToyRecipe::new(Form::Binary);
    let text = "\u{feff}models = '../exp'\r\n\r\nDefault_Model = 'toy'\r\nmax-streams = 7\r\nthreads = 3\r\nstore = 'sqlite://kept.db'\r\nidle-seconds = 2.5\r\n\
        max-audio-seconds = 1\r\ncors-origins = ['https://a.example', 'https://b.example']\r\n";
    recipe.write("conf/otolith.toml", text);
    let mut command = Command::new(BINARY);
    command.env("OTOLITH_THREADS", "5");
    let mut server = Server::start_by(
        command,
        recipe.root(),
        "--config conf/otolith.toml --max-audio-seconds 9",
    );
    server.headers.push(("origin", "https://b.example".into()));
    assert_eq!(
        [server.metric("otolith_stream_limit"), server.metric("otolith_decoding_threads")],
        [7.0, 5.0]
    );
    assert_eq!(
        server.post("/v1/recognize", &Speech::of("one two three", 1).wav()).1["text"],
        "one two three"
    );

    assert!(server.startup_log.contains("conf/kept.db"), "{}", server.startup_log);
    recipe.write("address.toml", format!("listen = '{}'", server.address));
    assert!(otolith(recipe.root(), "health --config address.toml", b"").success);

    for (text, cause) in [
        ("max-stream = 7", r#"there is no key "max-stream""#),
        ("[server]\nlisten = 'x'", "in no section"),
        ("max-streams = 0", "max-streams: invalid value"),
        ("role = true", "role: invalid value 'true'"),
        ("role = [1]", "role: it cannot be of the type array"),
        ("threads = 1\nTHREADS = 2", "set twice"),
        ("\nstore = postgres://me:hunter2@db", "line 2"),
    ] {
        recipe.write("bad.toml", text);
        let message = refusal(recipe.root(), "serve --config bad.toml");
        assert!(
            message.contains("bad.toml: ")
                && message.contains(cause)
                && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[test]
fn a_store_that_is_no_database_is_named() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("notes.txt", "These are notes, and not a database.\n".repeat(20));
    assert!(
        refusal(recipe.root(), "serve --listen 127.0.0.1:0 --store sqlite://notes.txt")
            .contains("notes.txt is not a SQLite database")
    );
}

#[test]
fn it_is_unready_until_its_default_model_is_mended() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.add_model("other", Form::Binary);
    let sound = recipe.read("exp/toy/final.mdl");
    recipe.write("exp/toy/final.mdl", &sound[..9]);
    let server = Server::start(recipe.root(), "--models exp --default-model toy");
    assert_eq!((server.get("/readyz").0, server.get("/v1/models/other").0), (503, 200));
    recipe.write("exp/toy/final.mdl", sound);
    eventually(|| (server.get("/readyz").0 == 200).then_some(()));
    fs::rename(recipe.root().join("exp"), recipe.root().join("gone")).unwrap();
    eventually(|| server.log().contains("the folder of models cannot be read").then_some(()));
    assert_eq!(server.get("/readyz").0, 200);
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_request() {
    let mut command = Command::new(BINARY);
    command
        .args("serve --listen 127.0.0.1:0 --store sqlite::memory:".split(' '))
        .env("OTOLITH_MODELS", "");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let url = log
        .find_map(|line| Some(line.split_once("listening on ")?.1.split(' ').next()?.to_owned()))
        .unwrap();
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let agent = config.timeout_global(Some(std::time::Duration::from_secs(60))).build().new_agent();
    let get = |path| agent.get(format!("{url}{path}")).call()?.body_mut().read_to_string();
    let metrics =
        (0..12_000).try_for_each(|_| get("/nowhere").map(drop)).and_then(|()| get("/metrics"));
    nix::sys::signal::kill(
        nix::unistd::Pid::from_raw(child.id() as i32),
        nix::sys::signal::SIGTERM,
    )
    .unwrap();
    let metrics = metrics.unwrap();
    assert!(metrics.contains("\notolith_dropped_log_lines ") && !metrics.contains("_log_lines 0"));
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_failure_to_start_is_in_the_form_of_the_log() {
    let said =
        refusal(".".as_ref(), "serve --listen 127.0.0.1:0 --log-format json --models nowhere");
    let line: serde_json::Value = serde_json::from_str(&said).unwrap();
    assert!(line["error"].as_str().unwrap().starts_with("nowhere: "), "{line}");
}
