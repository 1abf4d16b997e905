//! Jobs, speakers and grammars in the store, over REST and gRPC.

use std::path::Path;

use otolith_proto::v1::adaptation_client::AdaptationClient;
use otolith_proto::v1::streaming_recognize_response::Event;
use otolith_proto::v1::*;
use otolith_testkit::{Speech, wav};
use serde_json::{Value, json};
use tonic::Code;

use crate::grpc::{connect, messages, stream};
use crate::harness::{Server, eventually, form, printed, refusal};
use crate::site::{Site, call, job_form, on_each_store};

on_each_store!(
    a_job_makes_a_caller_understood_on_every_replica,
    jobs_for_one_speaker_add_up_as_the_command_does,
    a_recording_at_odds_with_its_transcript_is_left_out_and_named,
    what_can_be_seen_to_be_wrong_is_refused,
    a_retry_gets_the_same_job_even_when_the_queue_is_full,
    jobs_are_listed_cancelled_and_deleted,
    names_stay_text,
    deleting_a_speaker_leaves_nothing_of_theirs,
    grammars_are_shared_and_outlast_their_server,
    grpc_does_all_that_rest_does,
);

fn a_job_makes_a_caller_understood_on_every_replica(site: &Site) {
    let (api, worker) = (site.serve("--role api"), site.serve("--role worker"));
    let job = api.succeeded(&api.submit(&job_form("ada", 0..8, &[])));
    assert_eq!(
        (&job["progress"], &job["tries"], &job["summary"]["used"]),
        (&json!(1.0), &json!(1), &json!(8))
    );
    assert!(
        ["created_at", "started_at", "finished_at"]
            .map(|key| job[key].as_str().unwrap())
            .is_sorted()
    );
    let right = [api.right(""), api.right("speaker=ada"), site.serve("").right("speaker=ada")];
    assert!(right[0] <= 6 && right[1..] == [10, 10], "{right:?}");
    assert_eq!([worker.get("/v1/jobs").0, worker.get("/readyz").0], [404, 200]);

    let (status, problem) = api.post("/v1/digits?speaker=ada&model=en", &call(0).1);
    assert!(
        status == 409 && problem["detail"].as_str().unwrap().contains("only for toy"),
        "{problem}"
    );
    assert_eq!(api.post("/v1/recognize?speaker=bob", &call(0).1).0, 404);
    // As a word, since its letters are hexadecimal digits and ids may hold them.
    let log = api.log() + &worker.log();
    assert!(log.split(|c: char| !c.is_alphanumeric()).all(|word| word != "ada"), "{log}");
}

fn jobs_for_one_speaker_add_up_as_the_command_does(site: &Site) {
    let servers = [site.serve(""), site.serve("")];
    let ids = [0, 1, 2].map(|job| {
        servers[job % 2].submit(&job_form("ada", 2 * job as u64..2 * job as u64 + 2, &[]))
    });
    for (job, id) in (0..).zip(ids) {
        servers[0].succeeded(&id);
        for (seed, (text, audio)) in (2 * job..2 * job + 2).map(|seed| (seed, call(seed))) {
            site.recipe.write(&format!("{job}/{seed}.wav"), audio);
            site.recipe.write(&format!("{job}/{seed}.txt"), text);
        }
        let base = if job > 0 { "--profile ada" } else { "" };
        printed(
            site.recipe.root(),
            &format!("adapt speaker --model exp/toy --out ada {base} {job}"),
        );
    }
    assert_eq!(servers[1].get("/v1/speakers/ada").1["profiles"][0]["recordings"], 6);
    assert!(servers[1].profile("ada") == std::fs::read(site.recipe.path("ada")).unwrap());
}

fn a_recording_at_odds_with_its_transcript_is_left_out_and_named(site: &Site) {
    let (server, silence) = (site.serve(""), wav(&[0.0; 8000], 8000));
    let wrong: [(&str, &[u8]); 4] = [
        ("audio:odd.wav", &call(50).1),
        ("text", b"yes no yes no"),
        ("audio", &silence),
        ("text", b"1"),
    ];
    let job = server.succeeded(&server.submit(&job_form("ada", 0..6, &wrong)));
    let left_out = json!([{"index": 6, "name": "odd.wav", "reason": "mismatch"}, {"index": 7, "name": "", "reason": "no_speech"}]);
    assert_eq!(job["summary"]["left_out"], left_out);

    let job = server.ended(&server.submit(&job_form("bob", 0..0, &[("audio", &silence)])));
    assert!(
        job["state"] == "failed" && job["reason"].as_str().unwrap().contains("no speech"),
        "{job}"
    );
    assert_eq!(server.get("/v1/speakers/bob").0, 404);
}

fn what_can_be_seen_to_be_wrong_is_refused(site: &Site) {
    let (server, audio, long) = (site.serve(""), &call(0).1[..], wav(&vec![0.0; 121 * 8000], 8000));
    type Case<'a> = (&'a str, &'a [(&'a str, &'a [u8])], u16, &'a str);
    let cases: [Case; 12] = [
        ("ada", &[], 400, "1 to 1000 recordings"),
        ("", &[("audio", audio)], 400, "speaker must be"),
        ("a\0b", &[("audio", audio)], 400, "speaker must be"),
        ("ada", &[("audio", audio), ("audio:b.wav", &audio[..20])], 400, "recording 1 (\"b.wav\")"),
        ("ada", &[("audio", b"hello, world")], 415, "plain text"),
        ("ada", &[("audio", &long)], 413, "120 seconds"),
        ("ada", &[("audio", audio), ("text", b"one xyzzy")], 400, "xyzzy"),
        (
            "ada",
            &[("audio", audio), ("text", b"one sevn"), ("model", b"en")],
            400,
            "no dictionary has \"sevn\"",
        ),
        ("ada", &[("audio", audio), ("text", b"one"), ("audio", audio)], 400, "pairs"),
        ("ada", &[("audio", audio), ("model", b"tri9")], 404, "no model"),
        ("ada", &[("audio", audio), ("grammar", b"menu")], 404, "no grammar"),
        ("ada", &[("audio", audio), ("tau", b"3")], 400, "no parameter"),
    ];
    for (speaker, parts, status, cause) in cases {
        let (found, problem) = server.try_submit(&job_form(speaker, 0..0, parts));
        assert!(
            found == status && problem["detail"].as_str().unwrap().contains(cause),
            "{cause}: {problem}"
        );
    }
    for path in [
        "jobs?page_size=0",
        "jobs?page_token=zz",
        "jobs?state=done",
        "jobs/0?wait=-1",
        "speakers?page_token=00",
    ] {
        assert_eq!(server.get(&format!("/v1/{path}")).0, 400, "{path}");
    }
    assert_eq!(
        [server.get("/v1/jobs/%00").0, server.post("/v1/jobs/speaker", audio).0],
        [404, 400]
    );
    assert_eq!(server.get("/v1/jobs").1["jobs"], json!([]));
}

fn a_retry_gets_the_same_job_even_when_the_queue_is_full(site: &Site) {
    let server = site.serve("--role api --max-queued-jobs 1");
    let keyed = |seeds| job_form("ada", seeds, &[("idempotency_key", b"k")]);
    let ids = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| server.submit(&keyed(0..1)))).map(|it| it.join().unwrap())
    });
    assert!(ids.iter().all(|id| *id == ids[0]));
    assert_eq!(
        [server.try_submit(&keyed(1..2)).0, server.try_submit(&job_form("ada", 0..1, &[])).0],
        [409, 429]
    );
}

fn jobs_are_listed_cancelled_and_deleted(site: &Site) {
    let server = site.serve("--role api");
    let ids = ["ada", "bob", "ada", "ada", "bob"]
        .map(|speaker| server.submit(&job_form(speaker, 0..1, &[])));
    let listed = |query: &str| {
        let (mut found, mut token) = (Vec::new(), Some(String::new()));
        while let Some(next) = token {
            let page = server.get(&format!("/v1/jobs?page_size=2&page_token={next}&{query}")).1;
            found.extend(
                page["jobs"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|job| ids.iter().position(|id| job["id"] == *id).unwrap()),
            );
            token = page["next_page_token"].as_str().map(str::to_owned);
        }
        found
    };
    assert_eq!((listed(""), listed("speaker=ada")), (vec![4, 3, 2, 1, 0], vec![3, 2, 0]));
    assert_eq!(server.get(&format!("/v1/jobs/{}?wait=0.05", ids[0])).1["state"], "queued");
    assert_eq!(server.post(&format!("/v1/jobs/{}/cancel", ids[0]), b"").1["state"], "cancelled");
    assert_eq!(server.delete(&format!("/v1/jobs/{}", ids[2])).1["state"], "cancelled");
    assert_eq!(listed("state=Cancelled"), [2, 0]);

    let worker = site.serve("");
    [1, 3, 4].iter().for_each(|&job| _ = worker.succeeded(&ids[job]));
    assert_eq!(server.get("/v1/speakers/ada").1["profiles"][0]["recordings"], 1);
    assert_eq!(server.post(&format!("/v1/jobs/{}/cancel", ids[1]), b"").0, 409);
    assert_eq!([(); 2].map(|()| server.delete(&format!("/v1/jobs/{}", ids[1])).0), [204, 404]);
}

fn names_stay_text(site: &Site) {
    let server = site.serve("");
    let escaped = |name: &str| String::from_iter(name.bytes().map(|byte| format!("%{byte:02X}")));
    let mut names = [
        "../../etc/passwd",
        "x'; DROP TABLE jobs; --",
        "Ọ̀ṣun 李",
        "+1 (555) 010%9999",
        "Zoe\u{308}",
    ];
    for name in names {
        server.succeeded(&server.submit(&job_form(name, 0..1, &[])));
        assert_eq!(
            server.post(&format!("/v1/digits?speaker={}", escaped(name)), &call(0).1).0,
            200,
            "{name}"
        );
    }
    names[4] = "Zo\u{eb}";
    names.sort_unstable();
    let mut token = String::new();
    for name in names {
        let page = server.get(&format!("/v1/speakers?page_size=1&page_token={token}")).1;
        assert_eq!(
            page["speakers"],
            json!([server.get(&format!("/v1/speakers/{}", escaped(name))).1])
        );
        assert_eq!(page["speakers"][0]["name"], name);
        token = page["next_page_token"].as_str().unwrap_or_default().to_owned();
    }
    assert_eq!(token, "");
}

/// Whether the store has these bytes: for SQLite anywhere in its files, and for PostgreSQL in a row.
fn holds(site: &Site, bytes: &[u8]) -> bool {
    if site.postgres.is_some() {
        let (dump, hex) = (
            otolith_testkit::run(Path::new("/"), "pg_dump $1", &[&site.url()]),
            String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))),
        );
        return dump.contains(&hex) || dump.contains(&*String::from_utf8_lossy(bytes));
    }
    let mut files =
        site.folder.path().read_dir().unwrap().flat_map(|file| std::fs::read(file.unwrap().path()));
    files.any(|file| file.windows(bytes.len()).any(|window| window == bytes))
}

fn deleting_a_speaker_leaves_nothing_of_theirs(site: &Site) {
    let (api, sound) = (site.serve("--role api"), |seed| call(seed).1[10_000..10_032].to_vec());
    let id = api.submit(&job_form("lovelace", 0..1, &[]));
    assert!(holds(site, &sound(0)));
    let other = site.serve("--log debug");
    other.succeeded(&id);
    eventually(|| (!holds(site, &sound(0))).then_some(()));
    let numbers = other.profile("lovelace")[5000..5032].to_vec();
    assert!(holds(site, &numbers) && other.right("speaker=lovelace") > 0);

    api.submit(&job_form("lovelace", 1..30, &[]));
    assert_eq!(api.delete("/v1/speakers/lovelace").0, 204);
    assert_eq!(other.post("/v1/digits?speaker=lovelace", &call(0).1).0, 404);
    eventually(|| other.log().contains("profiles dropped from the cache").then_some(()));
    other.succeeded(&other.submit(&job_form("bob", 40..46, &[])));
    assert!(![&b"lovelace"[..], &numbers, &sound(1)].iter().any(|bytes| holds(site, bytes)));
    assert_eq!(
        [api.delete("/v1/speakers/lovelace").0, api.get(&format!("/v1/jobs/{id}")).0],
        [404, 404]
    );
}

fn grammars_are_shared_and_outlast_their_server(site: &Site) {
    let (first, second, audio) = (site.serve(""), site.serve(""), Speech::of("yes", 1).wav());
    let hear = |server: &Server| server.post("/v1/recognize?grammar=menu", &audio).1;
    for (text, status, heard) in [("Yes\nno", 201, "Yes"), ("YES\nno", 200, "YES")] {
        assert_eq!(first.request("PUT /v1/grammars/menu", "text/plain", text.as_bytes()).0, status);
        assert_eq!(hear(&second)["text"], heard);
    }
    drop(first);
    assert_eq!(site.serve("").delete("/v1/grammars/menu").0, 204);
    assert_eq!(hear(&second)["status"], 404);
}

#[tokio::main]
async fn grpc_does_all_that_rest_does(site: &Site) {
    let server = site.serve("");
    let mut client = AdaptationClient::new(connect(&server).await);
    let recordings = (0..8).map(call).map(|(text, audio)| Recording {
        text,
        audio: audio.into(),
        name: String::new(),
    });
    let request = SubmitSpeakerJobRequest {
        speaker: "ada".into(),
        recordings: recordings.collect(),
        ..Default::default()
    };
    let id = client.submit_speaker_job(request).await.unwrap().into_inner().id;
    let job = client
        .get_job(GetJobRequest { id: id.clone(), wait_seconds: 100.0 })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (job.state(), &json!(job.finished_at)),
        (JobState::Succeeded, &server.job(&id)["finished_at"])
    );
    let done = ListJobsRequest { state: JobState::Succeeded.into(), ..Default::default() };
    assert_eq!(client.list_jobs(done).await.unwrap().into_inner().jobs, [job]);
    let speaker =
        client.get_speaker(GetSpeakerRequest { name: "ada".into() }).await.unwrap().into_inner();
    assert_eq!(speaker.profiles[0].bytes as usize, server.profile("ada").len());
    assert_eq!(
        client.list_speakers(ListSpeakersRequest::default()).await.unwrap().into_inner().speakers,
        [speaker]
    );

    let (config, (text, audio)) =
        (RecognitionConfig { speaker: "ada".into(), ..Default::default() }, call(1000));
    let events = stream(&server, messages(config.clone(), &audio, 3200)).await.unwrap();
    assert!(matches!(events.last(), Some(Event::Final(it)) if it.text == text), "{events:?}");
    assert_eq!(
        client.cancel_job(CancelJobRequest { id: id.clone() }).await.unwrap_err().code(),
        Code::FailedPrecondition
    );
    client.delete_job(DeleteJobRequest { id: id.clone() }).await.unwrap();
    assert_eq!(server.job(&id)["status"], 404);
    client.delete_speaker(DeleteSpeakerRequest { name: "ada".into() }).await.unwrap();
    assert_eq!(
        stream(&server, messages(config, &audio, 3200)).await.unwrap_err().code(),
        Code::NotFound
    );
}

#[test]
fn the_usual_store_is_made_on_first_use() {
    let server = Server::start(Path::new("."), "");
    let is_there = || {
        otolith_testkit::run(server.home.path(), "find . -name store.sqlite -perm 600", &[])
            .contains("otolith")
    };
    assert_eq!((&server.get("/v1/jobs").1["jobs"], is_there()), (&json!([]), false));
    let audio = include_bytes!("../../../../models/samples/digits.wav");
    server.succeeded(&server.submit(&form(&[
        ("speaker", b"ada"),
        ("audio", audio),
        ("text", b"415-926"),
    ])));
    assert!(is_there());
    assert_eq!(server.post("/v1/digits?speaker=ada", audio).1["digits"], "415926");
}

#[test]
fn a_store_in_memory_takes_grammars_and_no_jobs() {
    let server = Server::start(Path::new("."), "--store sqlite::memory:");
    assert_eq!(server.request("PUT /v1/grammars/menu", "text/plain", b"yes\nno").0, 201);
    assert_eq!(server.get("/v1/grammars/menu").1["source"], "yes\nno");
    assert_eq!(server.try_submit(&job_form("ada", 0..1, &[])).0, 503);
    let message = refusal(Path::new("."), "serve --store mysql://root:hunter2@localhost/db");
    assert!(message.contains("sqlite://FILE") && !message.contains("hunter2"), "{message}");
}

/// The fixture stands for what users have stored, and must never be made again.
#[test]
fn a_version_1_store_opens_whole() {
    let (folder, root) = (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")));
    std::fs::copy(root.join("tests/fixtures/store-1.sqlite"), folder.path().join("store")).unwrap();
    let flags = format!(
        "--models version-1 --default-model version-1 --store sqlite://{}/store",
        folder.path().display()
    );
    let server = Server::start(&root.join("../recognizer/tests/fixtures"), &flags);
    let jobs = server.get("/v1/jobs").1["jobs"].as_array().unwrap().clone();
    let ended =
        Vec::from_iter(jobs.iter().map(|job| server.succeeded(job["id"].as_str().unwrap())));
    assert_eq!(
        Value::from_iter(ended.iter().map(|job| job["summary"]["recordings"].clone())),
        json!([1, 3])
    );
    assert_eq!(
        ended[1]["summary"]["left_out"],
        json!([{"index": 2, "name": "silence.wav", "reason": "no_speech"}])
    );
    assert_eq!(server.get("/v1/speakers/ada").1["profiles"][0]["recordings"], 3);
    assert_eq!(
        server.post("/v1/recognize?speaker=ada&grammar=menu", &Speech::of("yes", 1).wav()).1["text"],
        "Yes"
    );
}
