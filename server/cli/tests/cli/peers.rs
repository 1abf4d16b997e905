//! Real speech, Kaldi's models, real encoders and real clients.

use otolith_testkit::{run, shared};
use otolith_train::ErrorCounts;
use serde_json::Value;

use crate::harness::{BINARY, Server, printed};

const CLIP: &str = "corpora/an4/test/audio/fcaw-an407.flac";
const CLIP_WORDS: &str = "erase c q q f seven";

fn share_of_equal_lines(ours: &str, expected: &str) -> f64 {
    let ours: Vec<&str> = ours.lines().collect();
    let equal = expected.lines().filter(|line| ours.contains(&line.trim_end())).count();
    equal as f64 / expected.lines().count() as f64
}

pub(crate) const DIGITS: &str =
    "zero | oh | one | two | three | four | five | six | seven | eight | nine";

pub(crate) fn only_digits(line: &&str) -> bool {
    line.split(' ').skip(1).all(|word| DIGITS.split(" | ").any(|digit| digit == word))
}

/// Scores the digit strings among the lines that `transcribe` printed for AN4's test set.
pub(crate) fn an4_digit_errors(heard: &str) -> ErrorCounts {
    let (said, mut errors) =
        (std::fs::read_to_string(shared("corpora/an4/test/text")).unwrap(), ErrorCounts::default());
    for (said, heard) in said.lines().zip(heard.lines()).filter(|(said, _)| only_digits(said)) {
        let words = |line: &str| line.split_once(' ').unwrap_or_default().1.to_owned();
        errors += ErrorCounts::of(&words(said), &words(heard));
    }
    assert_eq!(errors.utterances, 23);
    errors
}

pub(crate) fn word_error_rate(arguments: &str) -> f64 {
    let report = printed(&shared(""), &format!("eval --format json {arguments}"));
    serde_json::from_str::<Value>(&report).unwrap()["wer"].as_f64().unwrap()
}

#[test]
#[ignore = "needs the shared corpora"]
fn the_an4_models_give_kaldis_words() {
    for (recipe, model) in
        [("an4", "mono"), ("an4", "tri1"), ("an4", "tri2"), ("an4", "tri3"), ("an4-plp", "tri1")]
    {
        let command = format!(
            "transcribe --beam 16 --passes 1 --model kaldi/{recipe}/exp/{model} corpora/an4/test"
        );
        let expected =
            std::fs::read_to_string(shared(&format!("kaldi/{recipe}/expected/{model}.txt")));
        let share = share_of_equal_lines(&printed(&shared(""), &command), &expected.unwrap());
        assert!(share >= 0.98, "{recipe} {model}: {share}");
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn libri_has_kaldis_error_rate() {
    let wer = word_error_rate("--model kaldi/libri/exp/tri2 corpora/libri/test");
    assert!((wer - 33.3).abs() <= 0.3, "{wer}");
}

#[test]
#[ignore = "needs the shared corpora"]
fn a_live_mean_costs_little() {
    let wer = |by| {
        word_error_rate(&format!("--normalize {by} --model kaldi/an4/exp/tri2 corpora/an4/test"))
    };
    assert!(wer("live") <= wer("speaker") + 1.0);
}

#[test]
#[ignore = "needs Kaldi and the shared corpora"]
fn files_that_kaldi_wrote_as_text_give_the_same_replies() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"cp -rL --no-preserve=mode "$1/conf" "$1/exp" . && cd exp/tri3
        for model in final.mdl final.alimdl; do gmm-copy --binary=false "$1/exp/tri3/$model" $model; done
        copy-tree --binary=false "$1/exp/tri3/tree" tree
        copy-matrix --binary=false "$1/exp/tri3/final.mat" final.mat
        fstconvert --fst_type=vector "$1/exp/tri3/graph/HCLG.fst" graph/HCLG.fst
        "$2" transcribe --beam 16 --passes 1 --model . "$3""#;
    let ours =
        run(folder.path(), script, &[&shared("kaldi/an4"), &BINARY, &shared("corpora/an4/test")]);
    let expected = std::fs::read_to_string(shared("kaldi/an4/expected/tri3.txt")).unwrap();
    assert!(share_of_equal_lines(&ours, &expected) >= 0.98);
}

#[test]
#[ignore = "needs ffmpeg, sox and the shared corpora"]
fn what_real_encoders_write_gives_the_same_words() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"e() { ffmpeg -v error -i "$clip" "$@"; }; clip=$1
        e -ar 44100 -ac 2 a.wav; e -ar 192000 -c:a pcm_s24le b.wav; e -c:a pcm_f64le c.wav
        e -c:a pcm_mulaw d.wav; e -c:a pcm_alaw e.wav; e -f wav - >f.wav; e -rf64 always g.wav
        e -ar 96000 -ac 2 h.flac; e -f flac - >i.flac; e -b:a 64k j.opus; e -ac 6 -b:a 256k k.opus
        e -ar 44100 -ac 2 -q:a 6 l.ogg; e -ar 48000 -b:a 128k m.mp3; e -ar 22050 -q:a 2 -f mp3 - >n.mp3
        sox "$1" o.sph; sox "$1" -B p.wav; sox "$1" -e u-law q.sph
        "$2" transcribe --model "$3" ."#;
    let lines =
        run(folder.path(), script, &[&shared(CLIP), &BINARY, &shared("kaldi/an4/exp/tri2")]);
    let expected: String = ('a'..='q').map(|id| format!("{id} {CLIP_WORDS}\n")).collect();
    assert_eq!(lines, expected);
}

#[test]
#[ignore = "needs grpcurl and the shared corpora"]
fn grpcurl_works_through_reflection() {
    let server = Server::start(&shared("kaldi/an4"), "--models exp");
    let script = r#"grpcurl -plaintext "$1" list
        grpcurl -plaintext "$1" grpc.health.v1.Health/Check
        echo "{\"config\": {\"model\": \"tri2\"}, \"audio\": \"$(base64 -w0 "$2")\"}" |
          grpcurl -plaintext -d @ "$1" otolith.v1.Speech/Recognize"#;
    let said = run(&shared(""), script, &[&server.address, &shared(CLIP)]);
    for expected in ["otolith.v1.Speech", "SERVING", CLIP_WORDS] {
        assert!(said.contains(expected), "{said}");
    }
}
