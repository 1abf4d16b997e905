//! A model for a new language, by the command and by a job. The language is the toy's, written as it sounds.

use std::path::Path;

use otolith_proto::v1::adaptation_client::AdaptationClient;
use otolith_proto::v1::{Clip, DeleteModelRequest, SubmitLanguageJobRequest};
use otolith_testkit::{Speech, WORDS, run, shared};
use rand::prelude::*;
use serde_json::Value;

use crate::grpc::connect;
use crate::harness::{BINARY, Server, eventually, printed, refusal};
use crate::neural::SMALL_NETWORK;
use crate::site::{Site, on_each_store};

on_each_store!(a_job_resumes_and_its_model_is_served_to_its_owner_on_every_replica);

const CLIPS: u64 = 40;

/// Three words of two syllables each, and their audio.
fn sentence(seed: u64) -> (String, Vec<u8>) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let syllables =
        Vec::from_iter((0..3).flat_map(|_| {
            [[0, 5], [10, 3], [4, 9], [6, 8], [1, 11], [7, 2]][rng.random_range(0..6)]
        }));
    let spell = |&it: &usize| [&"ptk"[it / 4..][..1], &"aeio"[it % 4..][..1]].concat();
    let text =
        Vec::from_iter(syllables.chunks(2).map(|word| String::from_iter(word.iter().map(spell))))
            .join(" ");
    (text, Speech::of(&Vec::from_iter(syllables.iter().map(|&it| WORDS[it])).join(" "), seed).wav())
}

/// Clips, a text, and the answers of three listeners who each miss a letter in ten.
fn field_work(folder: &Path) {
    let (rng, mut answers) =
        (&mut StdRng::seed_from_u64(0), String::from("utterance,listener,text\n"));
    std::fs::create_dir_all(folder.join("audio")).unwrap();
    for (number, (text, audio)) in (0..CLIPS).map(sentence).enumerate() {
        std::fs::write(folder.join(format!("audio/{number}.wav")), audio).unwrap();
        for listener in 0..3 {
            let heard = String::from_iter(text.chars().filter(|_| rng.random_ratio(9, 10)));
            answers += &format!("{number},{listener},{}\n", heard.replace('i', "ee"));
        }
    }
    std::fs::write(folder.join("mismatched.csv"), answers).unwrap();
    std::fs::write(
        folder.join("unspoken.txt"),
        String::from_iter((100..130).map(|seed| sentence(seed).0 + "\n")),
    )
    .unwrap();
}

fn packed(folder: &Path, name: &str) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    tar.append_dir_all(name, folder).unwrap();
    tar.into_inner().unwrap()
}

/// In ten sentences that no model has heard, which have 120 letters.
fn letter_errors(mut recognise: impl FnMut(&[u8]) -> String) -> usize {
    let letters = |text: &str| text.replace("", " ");
    let errors = |(text, audio): (String, Vec<u8>)| {
        otolith_train::ErrorCounts::of(&letters(&text), &letters(&recognise(&audio))).errors()
    };
    (200..210).map(sentence).map(errors).sum()
}

#[test]
fn the_command_makes_an_ordinary_model_and_never_reads_the_transcripts() {
    let folder = tempfile::tempdir().unwrap();
    let (at, adapt) = (folder.path(), "adapt language --lang sw --text in/unspoken.txt in");
    field_work(&at.join("in"));
    std::fs::write(
        at.join("in/wav.scp"),
        String::from_iter((0..CLIPS).map(|it| format!("{it} audio/{it}.wav\n"))),
    )
    .unwrap();
    std::fs::create_dir(at.join("in/text")).unwrap();
    let hear = |model: &str, audio: &[u8]| {
        std::fs::write(at.join("one.wav"), audio).unwrap();
        printed(at, &format!("transcribe --model {model} one.wav")).replace("one ", "")
    };
    let errors =
        [("--until seed", "seed"), ("", "map"), ("--until end", "end")].map(|(flag, out)| {
            printed(at, &format!("{adapt} {flag} --out {out}"));
            letter_errors(|audio| hear(out, audio))
        });
    assert!(errors[1] < errors[0] * 4 / 5 && errors[2] <= 2, "{errors:?}");
    // A minute of speech is too little for a model of its own, unless that is asked for.
    assert!(!at.join("map/recipe.toml").exists() && at.join("end/recipe.toml").exists());
    let audio = Speech::of("zero five yes three", 1).wav();
    assert_eq!(hear("end/graph_phones", &audio), "p a t ɛ k i p ɔ\n");
    // The text has neither of these words.
    std::fs::write(at.join("new.json"), r#"["pateki po", "kopa ti"]"#).unwrap();
    assert_eq!(hear("end --grammar new.json", &audio), "pateki po\n");
    assert!(hear("end", &Speech::of("nine nine nine", 1).wav()).replace(' ', "") == "kekeke\n");
    assert!(refusal(at, &format!("{adapt} --out end")).contains("--force"));
    assert!(!at.join("end.partial").exists());
}

#[test]
fn a_network_learns_a_language_from_listeners_and_from_its_own_guesses() {
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path();
    field_work(&at.join("in"));
    std::fs::create_dir(at.join("more")).unwrap();
    (300..310).for_each(|seed| {
        std::fs::write(at.join(format!("more/{seed}.wav")), sentence(seed).1).unwrap()
    });
    let stages =
        r#"{ kind = "monophones", method = "baum-welch" }, { kind = "lda-mllt", dimension = 16 }"#;
    let network = SMALL_NETWORK.replace("layers", "method = \"baum-welch\", layers");
    std::fs::write(at.join("neural.toml"), format!("stage = [{stages}, {network}]")).unwrap();
    let adapt = "adapt language --lang sw --text in/unspoken.txt --recipe neural.toml in more";
    // The second has the first as its seed, and starts from that one's network.
    for (flags, out) in [("--until end", "own"), ("--until seed --model own", "borrowed")] {
        printed(at, &format!("{adapt} {flags} --out {out}"));
        assert!(printed(at, &format!("model describe {out}")).contains("\nnetwork "));
        let errors = letter_errors(|audio| {
            std::fs::write(at.join("one.wav"), audio).unwrap();
            printed(at, &format!("transcribe --model {out} one.wav")).replace("one ", "")
        });
        assert!(errors <= 6, "{out}: {errors}");
    }
}

impl Server {
    fn recognised(&self, model: &str, audio: &[u8]) -> String {
        self.post(&format!("/v1/recognize?model={model}"), audio).1["text"]
            .as_str()
            .unwrap_or_default()
            .into()
    }
}

fn a_job_resumes_and_its_model_is_served_to_its_owner_on_every_replica(site: &Site) {
    let root = site.recipe.root();
    field_work(&root.join("in"));
    std::fs::rename(root.join("in/mismatched.csv"), root.join("in/Ada and Ben.CSV")).unwrap();
    let keys = ["one", "other"].map(|name| {
        printed(root, &format!("key add --keys keys.toml {name} --scopes recognize,adapt"))
            .trim()
            .to_owned()
    });
    let [mut api, mut worker] = ["api", "worker"]
        .map(|role| site.serve(&format!("--role {role} --keys keys.toml --drain-seconds 0")));
    api.use_key(&keys[0]);
    let archive = packed(&root.join("in"), "field work");
    let submit = |api: &Server, query: &str| {
        api.post(&format!("/v1/jobs/language?lang=sw&until=end&{query}"), &archive)
    };
    let (status, job) = submit(&api, "idempotency_key=a");
    assert_eq!(
        (status, &job["kind"], &job["model"]),
        (202, &"language".into(), &"sw".into()),
        "{job}"
    );
    let id = job["id"].as_str().unwrap();
    assert_eq!(submit(&api, "idempotency_key=a").1["id"], id);
    assert_eq!([submit(&api, "").0, submit(&api, "model=toy&replace=true").0], [409, 409]);

    eventually(|| worker.log().contains("checkpoint stored").then_some(()));
    worker.terminate();
    worker.wait();
    assert_eq!(api.job(id)["state"], "queued");
    let mut both = site.serve("--keys keys.toml");
    both.use_key(&keys[0]);
    let summary = &api.succeeded(id)["summary"];
    assert!(summary["recordings"] == CLIPS && summary["warnings"][0].is_null(), "{summary}");
    let stored = [&worker, &both].map(|it| it.log().matches("checkpoint stored").count());
    assert_eq!(stored[0] + stored[1], 5, "no step is done twice: {stored:?}");
    for server in [&api, &both] {
        assert!(letter_errors(|audio| server.recognised("sw", audio)) <= 2);
    }

    let (text, audio) = sentence(300);
    // The toy pauses after each syllable, as a transcript allows only between words.
    let syllables =
        String::from_iter(text.split_inclusive(['a', 'e', 'i', 'o']).map(|it| format!("{it} ")));
    let form = crate::harness::form(&[
        ("speaker", b"ada"),
        ("model", b"sw"),
        ("audio", &audio),
        ("text", syllables.as_bytes()),
    ]);
    api.succeeded(&api.submit(&form));
    assert_eq!(api.recognised("sw&speaker=ada", &audio), text);
    let download = api.exchange("GET /v1/models/sw/archive", "text/plain", b"").unwrap().1;
    tar::Archive::new(flate2::read::GzDecoder::new(&download[..])).unpack(root).unwrap();
    site.recipe.write("one.wav", &audio);
    assert_eq!(printed(root, "transcribe --model sw one.wav").trim(), format!("one {text}"));

    both.use_key(&keys[1]);
    let lists = |server: &Server| {
        server.get("/v1/models").1["models"].as_array().unwrap().iter().any(|it| it["name"] == "sw")
    };
    assert!(lists(&api) && !lists(&both));
    assert_eq!(
        [
            both.get("/v1/models/sw").0,
            both.get("/v1/models/sw/archive").0,
            both.delete("/v1/models/sw").0
        ],
        [404; 3]
    );
    both.use_key(&keys[0]);
    assert_eq!([both.delete("/v1/models/sw").0, api.get("/v1/models/sw").0], [204, 404]);
}

#[test]
fn what_is_wrong_with_a_job_is_named_at_once() {
    let site = Site::sqlite(&std::env::temp_dir());
    let (server, folder) = (site.serve("--role api"), site.recipe.path("in"));
    field_work(&folder);
    let refused = |query: &str, parts: &[(&str, &[u8])], cause: &str| {
        let archive = packed(&folder, ".");
        let (status, problem): (u16, Value) = server.post_form(
            &format!("/v1/jobs/language?{query}"),
            &[parts, &[("archive", &archive[..])]].concat(),
        );
        let detail = problem["detail"].as_str().unwrap_or_default();
        assert!(
            status == 400 && detail.contains(cause) && !detail.contains("otolith-"),
            "{status} {problem}"
        );
    };
    refused("lang=xx", &[], "\"xx\"");
    refused(
        &format!("model=a&lang={}", site.recipe.write("own.rules", "a = a").display()),
        &[],
        "no language",
    );
    refused("lang=ru", &[], "unspoken.txt: ");
    refused("lang=sw&model=../a", &[], "name of the new model");
    refused("", &[("rules", b"a = a")], "a name for the new model");
    refused("lang=sw&until=x", &[], "seed, map or end");
    refused("lang=sw&entropy=3", &[], "0 to 2");
    refused("lang=sw", &[("answers", b"id,listener,text\nlost,1,pa")], "no recording for \"lost\"");
    refused("lang=sw", &[("text", b"pa")], "two files are called \"unspoken.txt\"");
    refused("lang=sw", &[("audio:bad.wav", b"RIFF")], "clips/bad.wav");
    std::fs::remove_file(folder.join("mismatched.csv")).unwrap();
    for outside in [site.recipe.write("secret.wav", sentence(0).1), site.recipe.path("absent.wav")]
    {
        site.recipe.write("in/wav.scp", format!("a {}", outside.display()));
        refused("lang=sw", &[], "the audio of \"a\" is not among the files");
    }
    site.recipe.write("in/wav.scp", "a audio/0.wav");
    site.recipe.write("in/segments", "u a 36001 36002");
    refused("lang=sw", &[], "limit of 10 hours");
    assert_eq!(server.get("/v1/jobs").1["jobs"], serde_json::json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_submits_loose_files_and_a_cancelled_job_makes_no_model() {
    let site = Site::sqlite(&std::env::temp_dir());
    field_work(&site.recipe.path("in"));
    let server = site.serve("");
    let mut client = AdaptationClient::new(connect(&server).await);
    let request = SubmitLanguageJobRequest {
        lang: "sw".into(),
        until: "end".into(),
        text: site.recipe.read("in/unspoken.txt").into(),
        answers: vec![site.recipe.read("in/mismatched.csv").into()],
        clips: (0..CLIPS)
            .map(|it| Clip { name: format!("{it}.wav"), audio: sentence(it).1.into() })
            .collect(),
        ..Default::default()
    };
    let first = client.submit_language_job(request.clone()).await.unwrap().into_inner().id;
    eventually(|| (server.job(&first)["state"] == "running").then_some(()));
    assert_eq!(server.delete(&format!("/v1/jobs/{first}")).1["state"], "cancelled");
    let request = SubmitLanguageJobRequest { model: "second".into(), ..request };
    server.succeeded(&client.submit_language_job(request).await.unwrap().into_inner().id);
    assert!(letter_errors(|audio| server.recognised("second", audio)) <= 2);
    client.delete_model(DeleteModelRequest { name: "second".into() }).await.unwrap();
    assert_eq!([server.get("/v1/models/sw").0, server.get("/v1/models/second").0], [404; 2]);
}

#[test]
#[ignore = "needs the shared corpora"]
fn swahili_is_learned_from_listeners() {
    let (folder, swahili) = (tempfile::tempdir().unwrap(), shared("corpora/swahili"));
    let script = r#"for until in seed end; do
          "$1" adapt language --lang sw --text "$2/unspoken.txt" --until $until --out $until "$2/train"
          "$1" eval --model $until/graph_phones --phones sw "$2/test" | sed -n 's/^PER \([0-9.]*\).*/\1/p'
        done
        "$1" eval --model end --letters "$2/test" | sed -n 's/^LER \([0-9.]*\).*/\1/p'"#;
    let errors = Vec::from_iter(
        run(folder.path(), script, &[&BINARY, &swahili])
            .lines()
            .map(|it| it.parse::<f64>().unwrap()),
    );
    assert!(errors[1] < 0.7 * errors[0] && errors[2] < 25.0, "{errors:?}");
}
