//! Servers of the toy model around one store, and a caller whom that model hears badly.

use std::path::Path;

use otolith_testkit::{Form, Postgres, Speech, ToyRecipe, WORDS};
use rand::prelude::*;
use serde_json::Value;

use crate::harness::{FORM, Server, eventually, form};

/// Makes a test of each function for SQLite, and one for PostgreSQL.
macro_rules! on_each_store {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test]
            fn $test() {
                super::$test(&crate::site::Site::sqlite(&std::env::temp_dir()));
            })*
        }
        mod postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                super::$test(&crate::site::Site::postgres(&std::env::temp_dir()));
            })*
        }
    };
}
pub(crate) use on_each_store;

pub(crate) struct Site {
    pub(crate) recipe: ToyRecipe,
    pub(crate) postgres: Option<Postgres>,
    pub(crate) folder: tempfile::TempDir,
}

impl Site {
    pub(crate) fn sqlite(parent: &Path) -> Self {
        Self {
            recipe: ToyRecipe::new(Form::Binary),
            postgres: None,
            folder: tempfile::tempdir_in(parent).unwrap(),
        }
    }

    pub(crate) fn postgres(parent: &Path) -> Self {
        Self { postgres: Some(Postgres::start_in(parent)), ..Self::sqlite(parent) }
    }

    pub(crate) fn url(&self) -> String {
        let file = || format!("sqlite://{}/store.sqlite", self.folder.path().display());
        self.postgres.as_ref().map_or_else(file, Postgres::url)
    }

    pub(crate) fn serve(&self, flags: &str) -> Server {
        Server::start(
            self.recipe.root(),
            &format!("--models exp --default-model toy --store {} {flags}", self.url()),
        )
    }
}

/// The words and the audio of one of the caller's numbers.
pub(crate) fn call(seed: u64) -> (String, Vec<u8>) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let text = Vec::from_iter((0..5).map(|_| WORDS[rng.random_range(0..10)])).join(" ");
    let audio = Speech::of(&text, seed).shifted(1.2);
    (text, audio)
}

/// The form of a job with these calls. The `options` are parts too.
pub(crate) fn job_form(
    speaker: &str,
    seeds: std::ops::Range<u64>,
    options: &[(&str, &[u8])],
) -> Vec<u8> {
    let calls = Vec::from_iter(seeds.map(call));
    let pairs =
        calls.iter().flat_map(|(text, audio)| [("audio", &audio[..]), ("text", text.as_bytes())]);
    form(&Vec::from_iter(
        [("speaker", speaker.as_bytes())].into_iter().chain(pairs).chain(options.iter().copied()),
    ))
}

impl Server {
    pub(crate) fn try_submit(&self, form: &[u8]) -> (u16, Value) {
        self.request("POST /v1/jobs/speaker", FORM, form)
    }

    /// The id of a job that must be accepted.
    #[track_caller]
    pub(crate) fn submit(&self, form: &[u8]) -> String {
        let (status, job) = self.try_submit(form);
        assert_eq!(status, 202, "{job}");
        job["id"].as_str().unwrap().to_owned()
    }

    pub(crate) fn job(&self, id: &str) -> Value {
        self.get(&format!("/v1/jobs/{id}")).1
    }

    #[track_caller]
    pub(crate) fn ended(&self, id: &str) -> Value {
        eventually(|| {
            Some(self.get(&format!("/v1/jobs/{id}?wait=5")).1)
                .filter(|job| job["finished_at"].is_string())
        })
    }

    #[track_caller]
    pub(crate) fn succeeded(&self, id: &str) -> Value {
        let job = self.ended(id);
        assert_eq!(job["state"], "succeeded", "{job}");
        job
    }

    #[track_caller]
    pub(crate) fn profile(&self, speaker: &str) -> Vec<u8> {
        let (status, bytes) = self
            .exchange(&format!("GET /v1/speakers/{speaker}/profile"), "text/plain", b"")
            .unwrap();
        assert_eq!(status, 200);
        bytes
    }

    pub(crate) fn delete(&self, path: &str) -> (u16, Value) {
        self.request(&format!("DELETE {path}"), "text/plain", b"")
    }

    /// Of ten calls that no job has, how many are heard right.
    pub(crate) fn right(&self, query: &str) -> usize {
        let is_right = |(text, audio): &(String, Vec<u8>)| {
            self.post(&format!("/v1/digits?{query}"), audio).1["text"] == *text
        };
        (1000..1010).map(call).filter(is_right).count()
    }
}
