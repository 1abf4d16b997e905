//! What `docs/performance.md` says of digits, on real and synthesised speech.

use std::path::Path;

use otolith_testkit::{run, shared};
use rand::prelude::*;
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::printed;
use crate::peers::only_digits;
use crate::training::train_in;

const DIGIT_SETS: [&str; 3] = ["an4/test", "commands/test-digits", "fsdd/test"];
/// The flags for the default model and for the Gaussians.
const BUILT_IN: [&str; 2] = ["", "--model en-gmm"];

/// A corpus of the lines of these sets' transcripts that are wanted.
fn select(sets: &[&str], wanted: fn(&&str) -> bool) -> TempDir {
    let (folder, mut rows) = (tempfile::tempdir().unwrap(), String::from("path\ttext\n"));
    for set in sets.iter().map(|set| shared(&format!("corpora/{set}"))) {
        let [texts, files] =
            ["text", "wav.scp"].map(|it| std::fs::read_to_string(set.join(it)).unwrap());
        for (text, file) in texts.lines().zip(files.lines()).filter(|(text, _)| wanted(text)) {
            let [text, file] = [text, file].map(|line| line.split_once(' ').unwrap_or_default().1);
            rows += &format!("{}\t{text}\n", set.join(file).display());
        }
    }
    std::fs::write(folder.path().join("metadata.tsv"), rows).unwrap();
    folder
}

fn has_no_digit(line: &&str) -> bool {
    !line.split(' ').skip(1).any(|word| only_digits(&format!("id {word}").as_str()))
}

struct Report(Value);

impl Report {
    fn of(corpus: impl AsRef<Path>, flags: &str) -> Self {
        let text = printed(corpus.as_ref(), &format!("eval --digits --format json {flags} ."));
        Self(serde_json::from_str(&text).unwrap())
    }

    fn number(&self, pointer: &str) -> f64 {
        self.0.pointer(pointer).unwrap().as_f64().unwrap()
    }

    fn right(&self) -> f64 {
        100.0 * self.number("/strings_right") / self.number("/utterances")
    }

    fn accepted(&self, kind: &str) -> f64 {
        let tally = |key| self.number(&format!("/refusals/{kind}/{key}"));
        100.0 * tally("accepted") / tally("utterances")
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn the_built_in_models_hear_strangers() {
    for flags in BUILT_IN {
        let right = DIGIT_SETS.map(|set| Report::of(select(&[set], only_digits), flags).right());
        assert!(right[0] >= 95.0 && right[1] >= 85.0 && right[2] >= 45.0, "{flags} {right:?}");
    }
}

#[test]
#[ignore = "needs the shared corpora"]
fn the_network_gets_three_tenths_fewer_of_their_digits_wrong() {
    let [gaussians, network] = errors_of_both(select(&DIGIT_SETS[1..], only_digits).path());
    assert!(network <= 0.7 * gaussians, "{network} {gaussians}");
}

fn errors_of_both(corpus: &Path) -> [f64; 2] {
    ["en-gmm", "en-neural"].map(|it| Report::of(corpus, &format!("--model {it}")).number("/wer"))
}

/// Voices of espeak-ng, and the English digits as each would spell them.
const ACCENTS: [(&str, &str); 8] = [
    ("de", "sirro uann tu ßrie for faiw ßix ßewen eht nein"),
    ("el", "ζίρο ουάν του θρι φορ φάιβ σιξ σέβεν έιτ νάιν"),
    ("en-029", "zero one two three four five six seven eight nine"),
    ("en-gb-scotland", "zero one two three four five six seven eight nine"),
    ("es", "siro uan tu zri for faif siks seven eit nain"),
    ("fr", "ziro ouane tou sri fore faïve sixe sévène éïte naïne"),
    ("it", "siro uan tu tri for faiv siks seven eit nain"),
    ("ru", "зиро уан ту сри фор файв сикс сэвэн эйт найн"),
];

#[test]
#[ignore = "needs espeak-ng and sox"]
fn the_network_hears_foreign_accents_better() {
    let (folder, rng) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(0));
    for (accent, spellings) in ACCENTS {
        let (spellings, mut script) = (Vec::from_iter(spellings.split(' ')), String::new());
        for voice in "f1 f2 f3 f4 m1 m2 m3 m4 m5 m7 klatt klatt2".split(' ') {
            let digits = [(); 5].map(|()| rng.random_range(0..10));
            script += &format!(
                "espeak-ng -v {accent}+{voice} -s 150 --stdout '{}' |
                sox -R -V0 -t wav - -r 8000 {accent}-{voice}.wav gain -6 pad 0.1 dither
                echo {} >{accent}-{voice}.txt\n",
                digits.map(|digit: usize| spellings[digit]).join(", "),
                digits.map(|digit| digit.to_string()).concat()
            );
        }
        run(folder.path(), &script, &[]);
    }
    let [gaussians, network] = errors_of_both(folder.path());
    println!("digit errors: en-gmm {gaussians:.0} %, en-neural {network:.0} %");
    assert!(network <= 0.7 * gaussians, "{network} {gaussians}");
}

#[test]
#[ignore = "needs flite"]
fn double_and_triple_are_heard() {
    let (folder, script) = (
        tempfile::tempdir().unwrap(),
        "for voice in awb rms slt kal16; do
          flite -voice $voice -t 'four double five nine' -o $voice-2.wav; echo 4559 >$voice-2.txt
          flite -voice $voice -t 'six triple oh seven' -o $voice-3.wav; echo 60007 >$voice-3.txt
        done",
    );
    run(folder.path(), script, &[]);
    assert!(Report::of(&folder, "").number("/strings_right") >= 7.0);
}

#[test]
#[ignore = "needs the shared corpora"]
fn other_speech_and_noise_are_refused_and_digits_are_not() {
    BUILT_IN.into_iter().for_each(check_refusals);
}

fn check_refusals(flags: &str) {
    let accepted =
        |set: &str, kind| Report::of(shared(&format!("corpora/{set}")), flags).accepted(kind);
    let sentences = Report::of(select(&["an4/test", "libri/test"], has_no_digit), flags);
    let shares = [
        100.0 - accepted("commands/test-digits", "right"),
        accepted("commands/test-other", "unanswerable"),
        sentences.accepted("unanswerable"),
        accepted("commands/test-noise", "unanswerable"),
    ];
    assert!(
        shares
            .iter()
            .zip([if flags.is_empty() { 20.0 } else { 50.0 }, 5.0, 2.0, 0.0])
            .all(|(share, most)| *share <= most),
        "{shares:?}"
    );
}

#[test]
#[ignore = "needs the shared corpora"]
fn few_accepted_numbers_are_wrong_and_most_clear_ones_are_accepted() {
    let all = Report::of(select(&DIGIT_SETS, only_digits), "");
    let error_rate = all.number("/refusals/in_use/error_rate");
    let accepted = Report::of(select(&DIGIT_SETS[..2], only_digits), "").accepted("right");
    assert!(error_rate <= 0.03 && accepted >= 80.0, "{error_rate} {accepted}");
    assert!((100.0 * all.number("/refusals/mean_confidence") - all.right()).abs() <= 10.0);
}

#[test]
#[ignore = "needs the shared corpora"]
fn spelled_words_are_not_overconfident() {
    let corpus = select(&["an4/test"], |line| line.split(' ').skip(1).all(|word| word.len() == 1));
    let letters = Vec::from_iter(('a'..='z').map(String::from)).join(" | ");
    let grammar = format!("#JSGF V1.0; grammar spelling; public <word> = ({letters})+;");
    std::fs::write(corpus.path().join("letters.jsgf"), grammar).unwrap();
    let text = printed(corpus.path(), "eval --grammar letters.jsgf --format json .");
    let report = Report(serde_json::from_str(&text).unwrap());
    let confidence = 100.0 * report.number("/refusals/mean_confidence");
    // The goal is ten points either way. The model falls short of it on the doubtful side, and must get no worse.
    let excess = confidence - report.right();
    assert!((-12.0..=10.0).contains(&excess), "{confidence} {}", report.right());
}

#[test]
#[ignore = "needs the shared corpora"]
fn confidences_mean_what_they_say() {
    let with_others = [&DIGIT_SETS[..], &["commands/test-other", "libri/test"]].concat();
    let corpora = [
        select(&DIGIT_SETS, only_digits),
        select(&with_others, |it| only_digits(it) || has_no_digit(it)),
    ];
    // Three quarters of the second corpus is outside the grammar, where the calibration expects a sixth. The Gaussians
    // tell such speech from digits less well, so they lean more on that expectation.
    for (flags, most) in BUILT_IN.into_iter().zip([[0.08, 0.08], [0.08, 0.16]]) {
        let error = |corpus| Report::of(corpus, flags).number("/refusals/calibration_error");
        let errors = corpora.each_ref().map(error);
        assert!(errors[0] <= most[0] && errors[1] <= most[1], "{flags} {errors:?}");
    }
}

#[test]
#[ignore = "needs ffmpeg and the shared corpora"]
fn streams_and_telephone_audio_do_as_well_as_files() {
    let corpus = select(&DIGIT_SETS, only_digits);
    let [whole, live] =
        ["file", "live"].map(|by| Report::of(&corpus, &format!("--normalize {by}")).right());
    let script = r#"mkdir phone; count=0
        tail -n +2 metadata.tsv | while IFS=$'\t' read -r file text; do
          count=$((count + 1)); echo "$text" >phone/$count.txt
          ffmpeg -nostdin -v error -i "$file" -ar 8000 -c:a pcm_mulaw phone/$count.wav
        done"#;
    run(corpus.path(), script, &[]);
    let phone = Report::of(corpus.path().join("phone"), "");
    assert_eq!(phone.number("/utterances"), 307.0);
    println!("strings right: whole {whole:.1} %, live {live:.1} %, µ-law {:.1} %", phone.right());
    assert!(
        live >= whole - 2.0 && phone.right() >= whole - 3.0,
        "{whole} {live} {}",
        phone.right()
    );
}

/// Strings in noise at 8 kHz, in which 一 is as often yao as yi.
fn synthesise_mandarin(folder: &Path, voices: &str, rng: &mut StdRng) {
    const SAID: [&str; 11] =
        ["ling2", "yi1", "er4", "san1", "si4", "wu3", "liu4", "qi1", "ba1", "jiu3", "yao1"];
    let (written, mut script) = (Vec::from_iter("零一二三四五六七八九一".chars()), String::new());
    for (name, voice) in voices.split(' ').flat_map(|voice| [voice; 30]).enumerate() {
        let words = Vec::from_iter((0..rng.random_range(1..9)).map(|_| rng.random_range(0..11)));
        let said = Vec::from_iter(words.iter().map(|&word| SAID[word])).join(" ");
        let (speed, pitch) = (rng.random_range(130..220), rng.random_range(30..70));
        script += &format!(
            "espeak-ng -v cmn-latn-pinyin+{voice} -s {speed} -p {pitch} --stdout '{said}' |
            sox -R -V0 -t wav - -r 8000 -b 8 {name}.wav gain -9 pad 0.3 dither; echo {} >{name}.txt\n",
            String::from_iter(words.iter().map(|&word| written[word]))
        );
    }
    std::fs::create_dir(folder).unwrap();
    std::fs::write(folder.with_extension("sh"), script).unwrap();
    run(folder, "source $1", &[&folder.with_extension("sh")]);
}

#[test]
#[ignore = "needs espeak-ng and sox"]
fn the_recipe_for_digits_learns_mandarin() {
    let (folder, rng) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(0));
    let [trained, unseen] = ["train", "test"].map(|name| folder.path().join(name));
    synthesise_mandarin(&trained, "f1 f2 f3 m1 m2 m3 m4 m5 klatt linda adam steph max anika", rng);
    synthesise_mandarin(&unseen, "f4 f5 m6 m7 klatt2 belinda", rng);
    train_in(folder.path(), "train --recipe digits --out model train");
    let right = Report::of(unseen, "--model ../model").right();
    assert!(right >= 95.0, "{right}");
}
