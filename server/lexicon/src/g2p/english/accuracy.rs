//! Measures the model on words that it was not trained on.

use std::time::Instant;

use super::model::{Model, alike_but_for_stress};
use super::train::train;
use super::{MODEL_FILE, cmudict, train_english_model};

const TEST: u32 = 0;
const DEVELOPMENT: u32 = 1;

/// One of twenty parts, by the CRC-32 of the spelling.
fn part(word: &str) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(word.as_bytes());
    crc.sum() % 20
}

/// The percentage of a part's words whose best guess is one of their pronunciations.
fn percent_right(model: &Model, held_out: u32) -> f64 {
    let mut words: Vec<_> = cmudict::entries().map(|entry| entry.0).collect();
    words.dedup();
    words.retain(|word| part(word) == held_out && !word.contains(['.', '-']));
    let began = Instant::now();
    let is_right = |word: &&&str| {
        let guess = &model.guess(word)[0].0;
        cmudict::lookup(word).iter().any(|known| alike_but_for_stress(known, guess))
    };
    let percent = 100.0 * words.iter().filter(is_right).count() as f64 / words.len() as f64;
    let each = began.elapsed() / words.len() as u32;
    println!("part {held_out}: {percent:.2} % of {} words right, in {each:.0?} each", words.len());
    percent
}

#[test]
#[ignore = "trains on CMUdict"]
fn three_quarters_of_held_out_words_are_right() {
    let training = cmudict::entries().filter(|entry| ![TEST, DEVELOPMENT].contains(&part(entry.0)));
    let file = train(training).unwrap();
    let began = Instant::now();
    let model = Model::read(&file).unwrap();
    println!("loaded in {:.0?}", began.elapsed());
    assert!(percent_right(&model, DEVELOPMENT) >= 75.0);
    assert!(percent_right(&model, TEST) >= 75.0);
}

#[test]
#[ignore = "trains on CMUdict"]
fn the_embedded_model_is_what_training_gives() {
    assert!(train_english_model().unwrap() == MODEL_FILE, "run the example train_english");
    assert!(MODEL_FILE.len() < 4_000_000);
}
