//! A job that was accepted outlives crashes, a database that restarts and a disk that fills.

use std::time::Duration;

use nix::sys::signal::{SIGCONT, SIGKILL, SIGSTOP};
use otolith_testkit::{Form, Postgres, SmallDisk, Speech, ToyRecipe};
use rand::prelude::*;
use serde_json::Value;

use crate::harness::{FORM, Server, eventually, refusal};
use crate::site::{Site, job_form, on_each_store};

on_each_store!(
    a_few_kills_lose_nothing,
    a_job_that_keeps_crashing_fails,
    a_worker_that_comes_back_late_changes_nothing,
    a_server_that_stops_hands_its_job_back,
);

const SPEAKERS: [&str; 3] = ["ada", "bob", "cy"];
/// A job of so many calls runs for long enough to be caught at it.
const LONG: std::ops::Range<u64> = 0..150;

fn numbered_job(number: usize) -> Vec<u8> {
    let (key, first) = (number.to_string(), 4 * number as u64);
    job_form(
        SPEAKERS[number % SPEAKERS.len()],
        first..first + 4,
        &[("idempotency_key", key.as_bytes())],
    )
}

/// The first so many numbered jobs must each have succeeded once, and have left what they leave when nothing goes wrong.
fn assert_undisturbed(server: &Server, count: usize) -> Vec<Value> {
    let quiet = Site::sqlite(&std::env::temp_dir());
    let reference = quiet.serve("");
    (0..count).for_each(|number| _ = reference.succeeded(&reference.submit(&numbered_job(number))));
    let listed = eventually(|| server.get("/v1/jobs?page_size=1000").1["jobs"].as_array().cloned());
    assert_eq!(listed.len(), count);
    let jobs = listed.iter().map(|job| server.succeeded(job["id"].as_str().unwrap())).collect();
    SPEAKERS
        .iter()
        .for_each(|name| assert!(server.profile(name) == reference.profile(name), "{name}"));
    jobs
}

/// A client submits all the while, and tries again when it gets no answer. Returns how many jobs were taken over.
fn kill_at_random(site: &Site, kills: usize) -> usize {
    const FLAGS: &str = "--lease-seconds 0.2 --max-tries 1000";
    let (rng, mut accepted) = (&mut StdRng::seed_from_u64(0), 0);
    for _ in 0..kills {
        let (server, life) = (site.serve(FLAGS), Duration::from_millis(rng.random_range(0..400)));
        std::thread::scope(|scope| {
            scope.spawn(|| (std::thread::sleep(life), server.signal(SIGKILL)));
            for _ in 0..3 {
                let Ok((status, _)) =
                    server.exchange("POST /v1/jobs/speaker", FORM, &numbered_job(accepted))
                else {
                    break;
                };
                assert_eq!(status, 202);
                accepted += 1;
            }
        });
    }
    let server = site.serve(FLAGS);
    (accepted..accepted + 3).for_each(|number| _ = server.submit(&numbered_job(number)));
    assert_undisturbed(&server, accepted + 3).iter().filter(|job| job["tries"] != 1).count()
}

fn a_few_kills_lose_nothing(site: &Site) {
    kill_at_random(site, 5);
}

#[test]
#[ignore = "needs PostgreSQL, and takes a minute"]
fn a_hundred_kills_lose_nothing_on_either_store() {
    for site in [Site::sqlite, Site::postgres] {
        let taken_over = kill_at_random(&site(&std::env::temp_dir()), 100);
        assert!(taken_over >= 5, "only {taken_over} jobs were hit");
    }
}

fn await_try(server: &Server, id: &str, number: u32) {
    eventually(|| (server.job(id)["tries"] == number).then_some(()));
}

fn a_job_that_keeps_crashing_fails(site: &Site) {
    let (api, flags) = (site.serve("--role api"), "--lease-seconds 1 --max-tries 2");
    let [doomed, next] = [LONG, 0..1].map(|seeds| api.submit(&job_form("ada", seeds, &[])));
    for number in 1..=2 {
        let _worker = site.serve(flags);
        await_try(&api, &doomed, number);
    }
    let _worker = site.serve(flags);
    let job = api.ended(&doomed);
    assert!(
        job["state"] == "failed" && job["reason"].as_str().unwrap().contains("2 tries"),
        "{job}"
    );
    api.succeeded(&next);
}

fn a_worker_that_comes_back_late_changes_nothing(site: &Site) {
    let (api, late) = (site.serve("--role api"), site.serve("--lease-seconds 4"));
    let id = api.submit(&job_form("ada", LONG, &[]));
    await_try(&api, &id, 1);
    // Its claim must have left the database, and its first renewal is a second away.
    std::thread::sleep(Duration::from_millis(50));
    late.signal(SIGSTOP);
    let _other = site.serve("");
    let (job, speaker) = (api.succeeded(&id), api.get("/v1/speakers/ada").1);
    late.signal(SIGCONT);
    eventually(|| late.log().contains("outcome=\"over\"").then_some(()));
    assert!(job["tries"] == 2 && api.job(&id) == job && api.get("/v1/speakers/ada").1 == speaker);
}

fn a_server_that_stops_hands_its_job_back(site: &Site) {
    let (api, mut worker) = (site.serve("--role api"), site.serve("--lease-seconds 3600"));
    let id = api.submit(&job_form("ada", LONG, &[]));
    await_try(&api, &id, 1);
    worker.terminate();
    assert!(worker.wait().0.success());
    let job = api.job(&id);
    assert!(job["state"] == "queued" && job["tries"] == 0, "{job}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_that_restarts_loses_nothing_and_stops_no_plain_call() {
    let site = Site::postgres(&std::env::temp_dir());
    let (database, api) = (site.postgres.as_ref().unwrap(), site.serve("--role api"));
    api.request("PUT /v1/grammars/menu", "text/plain", b"yes\nno");
    let ids = Vec::from_iter((0..30).map(|number| api.submit(&numbered_job(number))));
    let workers = [site.serve("--lease-seconds 1"), site.serve("--lease-seconds 1")];
    api.succeeded(&ids[0]);
    database.crash();

    let (newcomer, audio) = (site.serve("--role api"), Speech::of("yes", 1).wav());
    for (server, query) in [(&newcomer, ""), (&api, ""), (&api, "grammar=menu")] {
        assert_eq!(server.post(&format!("/v1/recognize?{query}"), &audio).1["text"], "yes");
    }
    let statuses = [
        api.get("/readyz").0,
        api.try_submit(&numbered_job(30)).0,
        api.post("/v1/digits?speaker=ada", &audio).0,
    ];
    assert_eq!(statuses, [200, 503, 503]);
    database.resume();
    assert_undisturbed(&newcomer, 30);
    assert!(
        workers.iter().all(|worker| worker.log().contains("outcome=\"succeeded\"")),
        "both took jobs"
    );
}

#[test]
#[ignore = "needs PostgreSQL, and root to mount a disk"]
fn a_full_disk_loses_nothing_on_either_store() {
    for site in [Site::sqlite, Site::postgres] {
        let disk = SmallDisk::mount();
        let site = site(disk.path());
        let api = site.serve("--role api");
        (0..6).for_each(|number| _ = api.submit(&numbered_job(number)));
        disk.fill();
        let _worker = site.serve("--lease-seconds 1");
        let is_refused = |&number: &usize| api.try_submit(&numbered_job(number)).0 == 503;
        let accepted = (6..100).find(is_refused).expect("the disk is full");
        api.await_metric("otolith_store_up", 0.0);
        std::thread::sleep(Duration::from_secs(8));
        assert_eq!(api.post("/v1/recognize", &Speech::of("yes", 1).wav()).1["text"], "yes");
        disk.free();
        site.postgres.iter().for_each(|database| database.resume());
        assert_undisturbed(&api, accepted);
        assert_eq!(api.request("PUT /v1/grammars/menu", "text/plain", b"yes").0, 201);
        api.await_metric("otolith_store_up", 1.0);
    }
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn jobs_run_through_a_pooler_and_over_verified_tls() {
    let (database, recipe) =
        (Postgres::start_in(&std::env::temp_dir()), ToyRecipe::new(Form::Binary));
    let certified = rcgen::generate_simple_self_signed(["another.name".to_owned()]).unwrap();
    database.use_tls(&certified.cert.pem(), &certified.signing_key.serialize_pem());
    let (root, pooler) = (recipe.write("root.pem", certified.cert.pem()), database.pooler());
    let secure = |mode| format!("{}?sslmode={mode}&sslrootcert={}", database.url(), root.display());
    let serve = |url: &str| {
        Server::start(recipe.root(), &format!("--models exp --default-model toy --store {url}"))
    };
    assert_eq!(serve(&secure("verify-full")).get("/v1/jobs").0, 503);
    for (first, url) in [(0, secure("verify-ca")), (4, pooler.url.clone())] {
        let servers = [serve(&url), serve(&url)];
        let ids = Vec::from_iter(
            (first..first + 4).map(|number| servers[number % 2].submit(&numbered_job(number))),
        );
        ids.iter().for_each(|id| _ = servers[0].succeeded(id));
    }
}

#[test]
fn a_store_that_is_cut_off_is_named_as_damaged() {
    let recipe = ToyRecipe::new(Form::Binary);
    let flags = "--store sqlite://store.sqlite";
    let mut server = Server::start(recipe.root(), flags);
    assert_eq!(server.request("PUT /v1/grammars/menu", "text/plain", b"yes").0, 201);
    server.terminate();
    server.wait();
    let whole = recipe.read("store.sqlite");
    recipe.write("store.sqlite", &whole[..whole.len() / 2]);
    assert!(
        refusal(recipe.root(), &format!("serve --listen 127.0.0.1:0 {flags}"))
            .contains("cut off or damaged")
    );
}

#[test]
fn a_grammar_that_is_deleted_or_replaced_leaves_no_trace() {
    let (recipe, secret) = (ToyRecipe::new(Form::Binary), b"call zanzibar");
    let server = Server::start(recipe.root(), "--store sqlite://store.sqlite");
    let is_held = || {
        let bytes = ["store.sqlite", "store.sqlite-wal"].map(|file| recipe.read(file)).concat();
        bytes.windows(secret.len()).any(|it| it == secret)
    };
    for (method, body) in [("DELETE", &b""[..]), ("PUT", b"yes")] {
        server.request("PUT /v1/grammars/menu", "text/plain", secret);
        assert!(is_held());
        server.request(&format!("{method} /v1/grammars/menu"), "text/plain", body);
        assert!(!is_held(), "{method}");
    }
}
