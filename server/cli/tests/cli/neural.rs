//! Models with a network: training them, and the profiles of the built-in one's predecessor.

use std::path::Path;

use otolith_testkit::{Speech, ToyRecipe};

use crate::harness::{Server, form, printed, refusal};
use crate::training::{RECIPE, TRAIN, assert_recognises, contents, kill_at, train, workshop};

pub(crate) const SMALL_NETWORK: &str = r#"{ kind = "neural", layers = 3, width = 32, bottleneck = 8, rate = 0.02, passes = 16, sequence = 0.5, agreement = 0.2, formants = 0.1, tempo = 0.05, blend = 0.2, augment.speed = [0.98, 1.02] }"#;

/// With the recipe `neural.toml` too.
fn neural_workshop(change: impl Fn(String) -> String) -> (ToyRecipe, String) {
    let (folder, stages) = (workshop(), RECIPE.strip_suffix(']').unwrap());
    folder.write(
        "neural.toml",
        change(format!("{stages}{SMALL_NETWORK}]\nheld_out.calibrate = false")),
    );
    (folder, TRAIN.replace("recipe.toml", "neural.toml"))
}

#[test]
fn a_network_is_the_same_at_any_thread_count_and_after_a_kill() {
    let (folder, command) = neural_workshop(|it| it);
    let log = train(&folder, &format!("{command} --threads 1 --out one data"));
    assert!(log.contains("held out cross-entropy") && log.contains("WER is 0.0 %"), "{log}");
    assert_recognises(&folder, "one");
    assert!(printed(folder.root(), "model describe one").contains("\nnetwork "));

    let again = format!("{command} --threads 3 --out again data");
    kill_at(&folder, &again, "4. neural, pass 3 ");
    assert!(train(&folder, &again).contains("4. neural: taken up after pass "));
    assert!(contents(&folder.path("one")) == contents(&folder.path("again")));
}

#[test]
fn a_network_is_added_to_a_model_whose_gaussians_stay_as_they_are() {
    let (folder, command) = neural_workshop(|it| it);
    train(&folder, &format!("{TRAIN} --out plain data"));
    let log = train(&folder, &format!("{command} --from plain --out added data"));
    assert!(!log.contains("monophones"), "{log}");
    assert_recognises(&folder, "added");
    let [plain, added] = ["plain", "added"]
        .map(|it| otolith_recognizer::authoring::definition(&folder.path(it)).unwrap().parameters);
    let means = |it: &otolith_recognizer::authoring::Parameters| {
        Vec::from_iter(it.mixtures.iter().map(|it| it.means()))
    };
    assert!(means(&plain) == means(&added) && plain.network.is_none() && added.network.is_some());

    // One word has only two of the phones.
    for number in 0..3 {
        folder.write(&format!("few/{number}.wav"), Speech::of("no", number).wav());
        folder.write(&format!("few/{number}.txt"), "no");
    }
    train(&folder, &format!("{command} --from added --out further few"));
    assert_eq!(folder.read("further/phones.txt"), folder.read("plain/phones.txt"));

    for (command, cause) in [
        (format!("{TRAIN} --from plain"), "needs a recipe with a stage of kind \"neural\""),
        (format!("{command} --from en-gmm"), "need other phones"),
        (format!("{command} --from nowhere"), "neither a folder nor a built-in model"),
    ] {
        let error = refusal(folder.root(), &format!("{command} --out never data"));
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_recipe_that_no_network_can_follow_is_refused() {
    for (old, new, cause) in [
        ("\"triphones\"", "\"neural\"", "must be the last"),
        ("\"lda-mllt\"", "\"sat\"", "cannot have \"sat\""),
        ("bottleneck = 8", "bottleneck = 33", "bottleneck must be from 4 to 32"),
        ("agreement = 0.2", "agreement = 1", "agreement must be from 0 to 0.9"),
        ("tempo = 0.05", "tempo = nan", "tempo must be from 0 to 1"),
        ("blend = 0.2", "blend = 1", "blend must be from 0 to 0.9"),
        ("augment.speed", "augment.copies = 2, augment.speed", "belong under the recipe's own"),
        ("augment.speed", "augment.noise = 0.5, augment.speed", "with --noise"),
    ] {
        let (folder, command) = neural_workshop(|it| it.replace(old, new));
        let error = refusal(folder.root(), &format!("{command} --out never data"));
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_profile_of_the_earlier_en_keeps_its_model() {
    let (folder, models) =
        (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")).join("../../models"));
    let (at, audio) = (folder.path(), std::fs::read(models.join("samples/digits.wav")).unwrap());
    let enrol = |server: &Server, speaker: &str| {
        let parts = [("speaker", speaker.as_bytes()), ("audio", &audio), ("text", b"415926")];
        server.succeeded(&server.submit(&form(&parts)));
    };
    let hear = |server: &Server| {
        let (status, answer) = server.post("/v1/digits?speaker=ada&nbest=2", &audio);
        assert!(status == 200 && answer["digits"] == "415926", "{answer}");
        answer
    };
    let earlier = Server::start(at, "--default-model en-gmm --store sqlite://store.sqlite");
    enrol(&earlier, "ada");
    let (before, profile) = (hear(&earlier), earlier.profile("ada"));
    drop(earlier);

    let server = Server::start(at, "--store sqlite://store.sqlite");
    assert!(hear(&server) == before && server.profile("ada") == profile);
    ["ada", "bob"].iter().for_each(|speaker| enrol(&server, speaker));
    let [ada, bob] =
        ["ada", "bob"].map(|it| server.get(&format!("/v1/speakers/{it}")).1["profiles"].clone());
    let fingerprint =
        |model: &str| server.get(&format!("/v1/models/{model}")).1["fingerprint"].clone();
    assert!(ada[1]["fingerprint"] == fingerprint("en-gmm") && ada[1]["recordings"] == 2, "{ada}");
    assert!(
        bob[0]["fingerprint"] == fingerprint("en-neural")
            && fingerprint("en-neural") != fingerprint("en-gmm")
    );

    let mut parts = vec![("speaker", &b"cy"[..])];
    parts.extend([("audio", &audio[..]); 6]);
    server.succeeded(&server.submit(&form(&parts)));
    let guessed = &server.get("/v1/speakers/cy").1["profiles"][0];
    assert_eq!(guessed["fingerprint"], fingerprint("en-gmm"), "with no transcripts");
    assert_eq!(server.post("/v1/digits?speaker=cy", &audio).1["digits"], "415926");

    let parts = [("speaker", &b"ada"[..]), ("audio", &audio), ("model", b"en-gmm")];
    let before = server.profile("ada");
    server.succeeded(&server.submit(&form(&parts)));
    assert!(server.profile("ada") != before, "a job under another name must count for en too");

    std::fs::write(at.join("ada"), profile).unwrap();
    std::fs::write(at.join("call.wav"), &audio).unwrap();
    let [of_new, of_old] = ["en", "en-gmm"].map(|model| {
        let common = format!("--model {model} --profile ada call.wav");
        printed(at, &format!("adapt speaker --grammar digits --out more --force {common}"));
        (
            printed(at, &format!("transcribe --digits --format json {common}")),
            std::fs::read(at.join("more")).unwrap(),
        )
    });
    assert!(of_new == of_old);
}
