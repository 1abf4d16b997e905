//! `otolith adapt speaker`, and what `docs/performance.md` says of adaptation.

use std::collections::BTreeSet;

use otolith_testkit::{Form, ToyRecipe, shared};
use serde_json::Value;

use crate::harness::{otolith, printed, refusal};
use crate::peers::word_error_rate;
use crate::site::call;

#[test]
fn a_profile_is_made_and_used_with_no_server() {
    let folder = ToyRecipe::new(Form::Binary);
    for (seed, (text, audio)) in (0..18).map(|seed| (seed, call(seed))) {
        let name = format!("{}/{seed}", if seed < 8 { "calls/ada" } else { "test" });
        folder.write(&format!("{name}.wav"), audio);
        folder.write(&format!("{name}.txt"), if seed == 3 { "yes no yes no" } else { &text });
    }
    let adapt = |flags| {
        otolith(folder.root(), &format!("adapt speaker --model exp/toy {flags} calls"), b"")
    };
    let output = adapt("--out one --threads 1");
    assert!(
        output.stdout.contains("7 of 8") && output.stderr.contains("ada/3 is left out"),
        "{}",
        output.stderr
    );
    adapt("--out two --threads 3 --speaker ada");
    assert!(
        std::fs::read(folder.path("one")).unwrap() == std::fs::read(folder.path("two")).unwrap()
    );
    assert!(adapt("--out none --speaker bob").stderr.contains("among these: ada"));

    assert!(adapt("--out calls/ada/0.wav").stderr.contains("is not a profile"));
    folder.write("calls/ada/1.txt", b"one \xff");
    assert!(adapt("--out none").stderr.contains("1.txt: line 1"));

    let eval = |flags| printed(folder.root(), &format!("eval --model exp/toy {flags} test"));
    assert!(!eval("").starts_with("WER 0.00") && eval("--profile one").starts_with("WER 0.00"));
    assert!(
        refusal(folder.root(), "transcribe --profile one test").contains("made for another model")
    );
    assert!(
        refusal(folder.root(), "transcribe --profile test/9.wav test")
            .contains("not a speaker's profile")
    );
}

/// The wrong strings and digits of both speakers of `fsdd/test`, after so many strings of each.
fn fsdd_errors(model: &str, strings: usize, flags: &str) -> [f64; 2] {
    let (folder, mut errors) = (tempfile::tempdir().unwrap(), [0.0; 2]);
    let list = |set: &str, speaker: &str, count: usize| {
        let (corpus, file) = (shared(&format!("corpora/fsdd/{set}")), format!("{set}.tsv"));
        let texts = std::fs::read_to_string(corpus.join("text")).unwrap();
        let own = texts
            .lines()
            .filter(|line| line.starts_with(speaker))
            .take(count)
            .flat_map(|line| line.split_once(' '));
        let rows = String::from_iter(
            own.map(|(id, text)| format!("{}/audio/{id}.flac\t{text}\n", corpus.display())),
        );
        std::fs::write(folder.path().join(&file), format!("path\ttext\n{rows}"))
            .map(|()| file)
            .unwrap()
    };
    let names = std::fs::read_to_string(shared("corpora/fsdd/test/utt2spk")).unwrap();
    for speaker in BTreeSet::from_iter(names.lines().flat_map(|line| line.split(' ').nth(1))) {
        if strings > 0 {
            printed(
                folder.path(),
                &format!(
                    "adapt speaker --model {model} --out profile --force {flags} {}",
                    list("adapt", speaker, strings)
                ),
            );
            assert!(folder.path().join("profile").metadata().unwrap().len() < 1_000_000);
        }
        let profile = if strings > 0 { "--profile profile" } else { "" };
        let report = printed(
            folder.path(),
            &format!(
                "eval --model {model} --digits --format json {profile} {}",
                list("test", speaker, usize::MAX)
            ),
        );
        let report: Value = serde_json::from_str(&report).unwrap();
        let count = |key: &str| report[key].as_f64().unwrap();
        errors[0] += count("utterances") - count("strings_right");
        errors[1] += count("substitutions") + count("insertions") + count("deletions");
    }
    errors
}

#[test]
#[ignore = "needs the shared corpora"]
fn the_default_model_learns_a_speaker() {
    let [none, five, forty] = [0, 5, 40].map(|strings| fsdd_errors("en", strings, ""));
    // After five strings, at most 5.5 % of the 674 digits are wrong.
    assert!(five[1] <= 37.0 && forty[0] <= 0.25 * none[0], "{none:?} {five:?} {forty:?}");
    assert!(fsdd_errors("en", 40, "--no-transcripts")[0] <= 0.56 * none[0]);
}

#[test]
#[ignore = "needs the shared corpora"]
fn five_strings_help_the_gaussians_and_forty_help_more() {
    let [none, five, forty] = [0, 5, 40].map(|strings| fsdd_errors("en-gmm", strings, ""));
    assert!(
        five[1] <= 0.56 * none[1] && forty[0] <= 0.15 * none[0] && forty[1] < five[1],
        "{none:?} {five:?} {forty:?}"
    );
    for flags in ["--no-transcripts", "--weights --variances"] {
        assert!(fsdd_errors("en-gmm", 40, flags)[0] <= 0.56 * none[0], "{flags}");
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn a_profile_of_digits_spoils_no_other_word_and_lets_none_through() {
    let (folder, corpora) = (tempfile::tempdir().unwrap(), shared("corpora/commands"));
    let lines = |set: &str| std::fs::read_to_string(corpora.join(set).join("text")).unwrap();
    let (digits, others) = (lines("test-digits"), lines("test-other"));
    let of = |set: &str, lines: &str, speaker: &str| {
        let own = lines
            .lines()
            .filter(|line| line.starts_with(speaker))
            .flat_map(|line| line.split_once(' '));
        let files = std::fs::read_to_string(corpora.join(set).join("wav.scp")).unwrap();
        let file = |id: &str| {
            files
                .lines()
                .find_map(|line| line.strip_prefix(&format!("{id} ")))
                .map(|it| corpora.join(set).join(it))
        };
        let rows = Vec::from_iter(
            own.map(|(id, text)| format!("{}\t{text}\n", file(id).unwrap().display())),
        );
        std::fs::write(
            folder.path().join(format!("{set}.tsv")),
            format!("path\ttext\n{}", rows.concat()),
        )
        .unwrap();
        rows.len()
    };
    let words = BTreeSet::from_iter(
        digits.lines().chain(others.lines()).flat_map(|line| line.split(' ').nth(1)),
    );
    std::fs::write(folder.path().join("words"), Vec::from_iter(words).join("\n")).unwrap();
    let measure = |flags: &str, pointer: &str| {
        let report = printed(folder.path(), &format!("eval --format json {flags} test-other.tsv"));
        serde_json::from_str::<Value>(&report).unwrap().pointer(pointer).unwrap().as_i64().unwrap()
    };
    let (mut clips, mut right, mut accepted) = (0, [0; 2], [0; 2]);
    for speaker in BTreeSet::from_iter(digits.lines().flat_map(|line| line.split('-').next())) {
        let count = of("test-other", &others, speaker);
        if count > 0 && of("test-digits", &digits, speaker) >= 2 {
            printed(folder.path(), "adapt speaker --out profile --force test-digits.tsv");
            for (side, profile) in ["", "--profile profile"].into_iter().enumerate() {
                right[side] += measure(&format!("--grammar words {profile}"), "/strings_right");
                accepted[side] +=
                    measure(&format!("--digits {profile}"), "/refusals/unanswerable/accepted");
            }
            clips += count as i64;
        }
    }
    println!("of {clips}: right {right:?}, accepted as digits {accepted:?}");
    assert!(
        clips >= 100
            && right[1] >= right[0] - clips / 100
            && accepted[1] <= accepted[0] + clips / 100
    );
}

#[test]
#[ignore = "needs the shared corpora"]
fn kaldis_speaker_adaptive_model_does_as_well_as_in_kaldi() {
    let wer = word_error_rate("--beam 16 --model kaldi/an4/exp/tri3 corpora/an4/test");
    assert!(wer <= 6.9, "{wer}");
}

#[test]
#[ignore = "needs the shared corpora"]
fn our_speaker_adaptive_recipe_does_as_well_at_length() {
    let folder = tempfile::tempdir().unwrap();
    let (model, inputs) = (
        folder.path().join("model"),
        "--lexicon lexicons/an4.dic --lm kaldi/an4/data/local/lm.arpa",
    );
    printed(
        &shared(""),
        &format!("train --recipe sat {inputs} --out {} corpora/an4/train", model.display()),
    );
    let [one, two] = [1, 2].map(|passes| {
        word_error_rate(&format!("--passes {passes} --model {} corpora/an4/test", model.display()))
    });
    println!("one pass {one}, two {two}");
    assert!(two <= 6.9 && two < one);
}
