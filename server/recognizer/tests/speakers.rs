//! Profiles, second passes and streams that adapt, on a speaker whose tones are too high for the toy model.

use std::sync::LazyLock;

use otolith_recognizer::authoring::{Adaptation, Clip};
use otolith_recognizer::*;
use otolith_testkit::{Form, Speech, ToyRecipe, WORDS, damaged, random_chunks};
use rand::prelude::*;

static MODEL: LazyLock<Model> =
    LazyLock::new(|| Model::load(ToyRecipe::new(Form::Binary).path("exp/toy")).unwrap());

const SHIFT: f32 = 1.06;

fn words(seed: u64) -> String {
    let rng = &mut StdRng::seed_from_u64(seed);
    Vec::from_iter((0..6).map(|_| *WORDS.choose(rng).unwrap())).join(" ")
}

fn adapt(model: &Model, calls: impl IntoIterator<Item = (Vec<u8>, String)>) -> Profile {
    let mut clips = Vec::from_iter(
        calls
            .into_iter()
            .map(|(audio, text)| Clip::read(model, &audio, None, None, &text).unwrap()),
    );
    Adaptation::default().run(model, &mut clips, &|_| true).unwrap().unwrap().profile.unwrap()
}

fn score(model: &Model, audio: &[u8], passes: u32) -> f64 {
    let mut options = Options::default();
    options.passes = Some(passes);
    model.recognize(audio, &options).unwrap().alternatives[0].score
}

#[test]
fn a_number_teaches_the_same_however_it_is_written() {
    let audio = Speech::of("five five one nine", 1).wav();
    let profile = |text: &str| adapt(&MODEL, [(audio.clone(), text.to_owned())]).to_bytes();
    let expected = profile("five five one nine");
    for text in [
        "\u{feff}Five, FIVE one nine.\r\n",
        "5519",
        "(55) 1-9",
        "5,5;1 nine",
        "５５１９",
        "五五幺九",
        "5 5 - 1 9",
        "five-five-one-nine",
    ] {
        assert!(profile(text) == expected, "{text}");
    }
}

#[test]
fn a_profile_without_transcripts_fits_other_calls_better() {
    let profile = adapt(
        &MODEL,
        (0..8).map(|seed| (Speech::of(&words(seed), seed).shifted(1.1), String::new())),
    );
    let (adapted, audio) =
        (MODEL.with_profile(&profile).unwrap(), Speech::of(&words(9), 9).shifted(1.1));
    assert!(score(&adapted, &audio, 1) > score(&MODEL, &audio, 1) + 5.0);
    let digits = Grammar::digits(&Digits::default()).unwrap();
    let [first, second] = [
        adapted.with_grammar(&digits).unwrap(),
        MODEL.with_grammar(&digits).unwrap().with_profile(&profile).unwrap(),
    ];
    assert_eq!(score(&first, &audio, 1), score(&second, &audio, 2));
}

#[test]
fn a_second_pass_fits_a_file_better() {
    let audio = Speech::of(&words(1), 1).shifted(SHIFT);
    assert!(score(&MODEL, &audio, 2) > score(&MODEL, &audio, 1) + 5.0);
}

#[test]
fn a_stream_adapts_as_it_goes_however_it_is_chunked() {
    follow_a_stream(&MODEL, 5.0);
    follow_a_stream(&stored(2).0, 0.3);
}

fn follow_a_stream(model: &Model, gain: f64) {
    let audio = Speech::of(&Vec::from_iter((0..6).map(words)).join(" . . . "), 1).shifted(SHIFT);
    let scores = |passes, longest| {
        let mut options = Options::default();
        options.passes = Some(passes);
        let (mut session, mut events) = (Session::live(model, &options).unwrap(), Vec::new());
        for chunk in random_chunks(&audio, longest, &mut StdRng::seed_from_u64(0)) {
            session.push(chunk);
            events.extend(std::iter::from_fn(|| session.next_event().unwrap()));
        }
        let score = |event| {
            if let Event::Final(it) = event { Some(it.alternatives[0].score) } else { None }
        };
        Vec::from_iter(events.into_iter().filter_map(score))
    };
    let (plain, adapted) = (scores(1, 3000), scores(2, 3000));
    assert_eq!((&adapted, adapted[0]), (&scores(2, 100_000), plain[0]));
    assert!(adapted[4] > plain[4] + gain, "{plain:?} {adapted:?}");
}

fn fixture(name: &str) -> String {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A model, and the bytes of a profile for it. They stand for what users have stored, and must never be made again.
fn stored(version: u32) -> (Model, Vec<u8>) {
    let model = fixture(if version == 1 { "version-1" } else { "version-4" });
    (Model::load(model).unwrap(), std::fs::read(fixture(&format!("profile-{version}"))).unwrap())
}

#[test]
fn a_profile_of_each_version_opens_whole() {
    for version in [1, 2] {
        let (model, bytes) = stored(version);
        let (profile, audio) =
            (Profile::parse(&bytes).unwrap(), Speech::of("seven yes three", 5).shifted(1.1));
        let saved = profile.to_bytes();
        assert!(profile.recordings() == 2 && Profile::parse(&saved).unwrap().to_bytes() == saved);
        let adapted = model.with_profile(&profile).unwrap();
        let again = model.with_profile(&Profile::parse(&saved).unwrap()).unwrap();
        assert_eq!(score(&again, &audio, 1), score(&adapted, &audio, 1));
        if version == 1 {
            assert!(score(&adapted, &audio, 1) > score(&model, &audio, 1) + 5.0);
        } else {
            // A network's scores are no likelihoods, so they are held to what its release gave.
            let audio = Speech::of("seven yes three one", 0).shifted(1.1);
            let [before, after] = [&model, &adapted].map(|it| score(it, &audio, 1));
            assert!(
                (before - 123.8).abs() < 1.0 && (after - 128.1).abs() < 1.0,
                "{before} {after}"
            );
        }
        assert!(matches!(MODEL.with_profile(&profile), Err(ProfileError::OtherModel { .. })));

        let mark = format!(r#"version\":{version}"#);
        let place = bytes.windows(11).position(|window| window == mark.as_bytes()).unwrap();
        let newer = [&bytes[..place + 10], b"9", &bytes[place + 11..]].concat();
        assert!(Profile::parse(&newer).unwrap_err().to_string().contains("upgrade Otolith"));
    }
}

#[test]
fn a_damaged_profile_is_refused_or_gives_a_model_that_runs() {
    for (model, bytes) in [1, 2].map(stored) {
        let (rng, audio) = (&mut StdRng::seed_from_u64(0), Speech::of("one", 1).wav());
        let mut refused = 0;
        for _ in 0..300 {
            match Profile::parse(&damaged(&bytes, rng)).and_then(|it| model.with_profile(&it)) {
                Ok(adapted) => _ = adapted.recognize(&audio, &Options::default()).unwrap(),
                Err(_) => refused += 1,
            }
        }
        assert!((100..300).contains(&refused), "{refused}");
    }
}

#[test]
fn a_half_zeroed_profile_is_refused_with_or_without_a_checksum() {
    for version in [1, 2] {
        let (model, old) = stored(version);
        for mut bytes in [Profile::parse(&old).unwrap().to_bytes(), old] {
            let middle = bytes.len() / 2;
            bytes[middle..].fill(0);
            let error = Profile::parse(&bytes).and_then(|it| model.with_profile(&it)).unwrap_err();
            assert!(error.to_string().contains("damaged"), "{error}");
        }
    }
}
