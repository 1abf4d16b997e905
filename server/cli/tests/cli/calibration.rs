//! `otolith model calibrate`.

use otolith_testkit::{Form, Speech, ToyRecipe, WORDS};
use rand::prelude::*;
use serde_json::Value;

use crate::harness::{printed, refusal};
use crate::training::{contents, train};

#[test]
fn a_calibrated_copy_has_confidences_that_match_its_accuracy() {
    let (folder, rng) = (ToyRecipe::new(Form::Binary), &mut StdRng::seed_from_u64(0));
    // Voices that are pitched a little off give the toy model some errors to learn from.
    for (corpus, count) in [("fit", 60), ("check", 60), ("tiny", 2)] {
        for number in 0..count {
            let text = Vec::from_iter((0..3).map(|_| *WORDS[..10].choose(rng).unwrap())).join(" ");
            let audio = Speech::of(&text, rng.random()).shifted(rng.random_range(0.85..1.15));
            folder.write(&format!("{corpus}/{number}.wav"), audio);
            folder.write(&format!("{corpus}/{number}.txt"), text);
        }
    }
    let refused = |arguments: &str| refusal(folder.root(), &format!("model calibrate {arguments}"));
    assert!(refused("exp/toy fit --out new").contains("otolith model import"));
    printed(folder.root(), "model import exp/toy --out old");
    assert!(refused("old tiny --out new").contains("too small") && !folder.path("new").exists());
    assert!(refused("old fit --out old").contains("--force"));

    let before = contents(&folder.path("old"));
    let log = train(&folder, "model calibrate old fit --out new");
    assert!(
        log.contains("detect speech by its level") && log.contains("for digits and for grammars"),
        "{log}"
    );
    assert_eq!(contents(&folder.path("old")), before);
    let [old, new] = ["old", "new"].map(|model| {
        let report =
            printed(folder.root(), &format!("eval --digits --format json --model {model} check"));
        serde_json::from_str::<Value>(&report).unwrap()
    });
    assert_eq!((&new["wer"], &new["refusals"]["calibrated"]), (&old["wer"], &Value::Bool(true)));
    let right = new["strings_right"].as_f64().unwrap() / 60.0;
    let confidence = new["refusals"]["mean_confidence"].as_f64().unwrap();
    assert!(
        (0.2..0.95).contains(&right) && (confidence - right).abs() < 0.15,
        "{right} {confidence}"
    );
}
