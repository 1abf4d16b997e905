//! The fixtures were trained on the toy language. They must never be regenerated: they stand for what users
//! have stored.

use std::path::{Path, PathBuf};

use otolith_recognizer::{Digits, Grammar, Model, Options};
use otolith_testkit::{Speech, damaged};
use rand::prelude::*;

fn fixture(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/version-{version}"))
}

#[test]
fn a_version_1_model_opens_whole() {
    let (model, audio) = (Model::load(fixture(1)).unwrap(), Speech::of("seven yes three", 5).wav());
    let hear = |model: &Model| model.recognize(&audio, &Options::default()).unwrap().text;
    assert_eq!(hear(&model), "seven yes three");
    let grammar = Grammar::parse("Seven yes 3\nseven no three").unwrap();
    assert_eq!(hear(&model.with_grammar(&grammar).unwrap()), "Seven yes 3");
}

#[test]
fn a_version_2_model_opens_whole() {
    let numbers = Grammar::digits(&Digits::default()).unwrap();
    let model = Model::load(fixture(2)).unwrap().with_grammar(&numbers).unwrap();
    let (audio, mut options) = (Speech::of("seven one three", 5).wav(), Options::default());
    let result = model.recognize(&audio, &options).unwrap();
    assert_eq!((&*result.text, result.digits.as_deref()), ("saba moja tatu", Some("713")));
    assert!(result.calibrated && result.accepted);
    options.durations = Some(false);
    let plain = model.recognize(&audio, &options).unwrap();
    assert_ne!(plain.alternatives[0].score, result.alternatives[0].score);
}

#[test]
fn a_version_3_model_opens_whole() {
    let (model, mut options) = (Model::load(fixture(3)).unwrap(), Options::default());
    assert_eq!((model.info().basis_vectors, model.info().speaker_adaptive), (Some(18), true));
    let audio = Speech::of("seven yes three", 5).shifted(1.05);
    let warped = model.recognize(&audio, &options).unwrap();
    assert_eq!(warped.text, "seven yes three");
    options.passes = Some(1);
    assert!(
        model.recognize(&audio, &options).unwrap().alternatives[0].score
            < warped.alternatives[0].score
    );
}

#[test]
fn a_version_4_model_opens_whole() {
    let (model, audio) = (Model::load(fixture(4)).unwrap(), Speech::of("seven yes three", 5).wav());
    let result = model.recognize(&audio, &Options::default()).unwrap();
    assert_eq!(result.text, "seven yes three");
    assert!((result.alternatives[0].score / 124.6 - 1.0).abs() < 0.02, "{result:?}");
}

#[test]
fn a_version_5_model_opens_whole() {
    let (model, audio) = (Model::load(fixture(5)).unwrap(), Speech::of("seven yes three", 5).wav());
    let result = model.recognize(&audio, &Options::default()).unwrap();
    assert_eq!(result.text, "seven yes three");
    // Without its blend, the score would be over 130.
    assert!((result.alternatives[0].score - 20.2).abs() < 2.0, "{result:?}");
}

#[test]
fn a_version_6_model_opens_whole() {
    let (model, audio) = (Model::load(fixture(6)).unwrap(), Speech::of("seven yes three", 5).wav());
    let grammar = Grammar::parse("seven yes three\nseven no three").unwrap();
    let model = model.with_grammar(&grammar).unwrap();
    let result = model.recognize(&audio, &Options::default()).unwrap();
    assert_eq!(result.text, "seven yes three");
    assert!(result.calibrated && result.accepted, "{result:?}");
}

#[test]
fn a_damaged_file_is_refused_or_gives_a_model_that_runs() {
    (1..=6).for_each(try_damaged_copies);
}

fn try_damaged_copies(version: u32) {
    let (folder, rng) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(1));
    let files: Vec<_> = fixture(version)
        .read_dir()
        .unwrap()
        .flatten()
        .map(|file| (folder.path().join(file.file_name()), std::fs::read(file.path()).unwrap()))
        .collect();
    files.iter().for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    let (audio, digits, mut refused) =
        (Speech::of("one", 1).wav(), Grammar::open("digits").unwrap(), 0);
    for (path, sound) in files.iter().cycle().take(300) {
        let mut bytes = damaged(sound, rng);
        if str::from_utf8(sound).is_ok() {
            bytes
                .iter_mut()
                .filter(|byte| !(1..0x7f).contains(*byte))
                .for_each(|byte| *byte = rng.random_range(b'0'..=b'9'));
        }
        std::fs::write(path, bytes).unwrap();
        match Model::load(folder.path()) {
            Ok(model) => {
                let model = model.with_grammar(&digits).unwrap_or(model);
                assert!(
                    (0.0..=1.0).contains(
                        &model.recognize(&audio, &Options::default()).unwrap().confidence
                    )
                );
            }
            Err(_) => refused += 1,
        }
        std::fs::write(path, sound).unwrap();
    }
    assert!(refused > 100);
}
