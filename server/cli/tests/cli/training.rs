use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use otolith_testkit::{Form, Speech, ToyRecipe, WORDS, shared};
use rand::prelude::*;

use crate::harness::{BINARY, otolith, printed, refusal};
use crate::peers::word_error_rate;

pub(crate) const RECIPE: &str = r#"
augment = { copies = 1, speed = [0.98, 1.02], gain_db = [-6, 0], reverb = 0.2, mu_law = 0.5 }
stage = [
  { kind = "monophones", method = "baum-welch", passes = 6, gaussians = 60 },
  { kind = "triphones", passes = 4, leaves = 40, gaussians = 70 },
  { kind = "lda-mllt", passes = 6, align_every = 2, dimension = 16, leaves = 40, gaussians = 70 },
]"#;
pub(crate) const TRAIN: &str = "train --recipe recipe.toml --lexicon lexicon.txt";
pub(crate) const UNSEEN: &str = "nine no four four zero";

/// A corpus `data` of ten speakers, its dictionary, a quick recipe, and a recording of [`UNSEEN`].
pub(crate) fn workshop() -> ToyRecipe {
    let (folder, rng) = (ToyRecipe::new(Form::Binary), &mut StdRng::seed_from_u64(0));
    let mut tables = [(); 3].map(|()| String::new());
    for number in 0..60 {
        let text = (0..4).map(|_| *WORDS.choose(rng).unwrap()).collect::<Vec<_>>().join(" ");
        let (id, speaker) = (format!("u{number:02}"), format!("s{}", number % 10));
        folder.write(&format!("data/{speaker}/{id}.wav"), Speech::of(&text, number).wav());
        folder.write(&format!("data/{speaker}/{id}.txt"), &text);
        for (table, value) in tables.iter_mut().zip([format!("{speaker}/{id}.wav"), text, speaker])
        {
            *table += &format!("{id} {value}\n");
        }
    }
    ["wav.scp", "text", "utt2spk"]
        .iter()
        .zip(tables)
        .for_each(|(name, table)| _ = folder.write(&format!("data/{name}"), table));
    let entry = |(place, word): (usize, &&str)| {
        format!(
            "{} {} {}\r\n",
            word.to_uppercase(),
            ["p", "t", "k"][place / 4],
            ["a", "e", "i", "o"][place % 4]
        )
    };
    folder.write("lexicon.txt", WORDS.iter().enumerate().map(entry).collect::<String>());
    folder.write("recipe.toml", RECIPE);
    folder.write("unseen.wav", Speech::of(UNSEEN, 99).wav());
    folder
}

#[track_caller]
pub(crate) fn train(folder: &ToyRecipe, arguments: &str) -> String {
    train_in(folder.root(), arguments)
}

#[track_caller]
pub(crate) fn train_in(folder: &Path, arguments: &str) -> String {
    let output = otolith(folder, arguments, b"");
    assert!(output.success, "{}", output.stderr);
    output.stderr
}

#[track_caller]
pub(crate) fn assert_recognises(folder: &ToyRecipe, model: &str) {
    assert_eq!(
        printed(folder.root(), &format!("transcribe --model {model} unseen.wav")),
        format!("unseen {UNSEEN}\n")
    );
}

pub(crate) fn contents(folder: &Path) -> BTreeMap<std::ffi::OsString, Vec<u8>> {
    folder
        .read_dir()
        .unwrap()
        .flatten()
        .map(|entry| (entry.file_name(), std::fs::read(entry.path()).unwrap()))
        .collect()
}

/// Runs a command until it logs a line with this start.
pub(crate) fn kill_at(folder: &ToyRecipe, arguments: &str, start: &str) {
    let mut command = Command::new(BINARY);
    command.args(arguments.split(' ')).current_dir(folder.root()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with(start)));
    child.kill().and(child.wait()).unwrap();
}

#[track_caller]
fn assert_likelihood_never_falls(log: &str) {
    let passes = log.lines().filter_map(|line| {
        let (pass, rest) = line.split_once(": log-likelihood ")?;
        Some((pass.split_once(", ")?.0, rest.split_once(',')?.0.parse::<f64>().unwrap()))
    });
    let passes: Vec<_> = passes.collect();
    assert!(passes.len() > 15 && passes.is_sorted_by(|a, b| a.0 != b.0 || a.1 <= b.1), "{log}");
}

#[test]
fn a_model_is_the_same_at_any_thread_count_and_after_a_kill() {
    let folder = workshop();
    assert_likelihood_never_falls(&train(&folder, &format!("{TRAIN} --threads 1 --out one data")));
    assert_recognises(&folder, "one");

    let again = format!("{TRAIN} --threads 3 --out again data");
    kill_at(&folder, &again, "2. triphones");
    assert!(!folder.path("again").exists());
    assert!(train(&folder, &again).contains("1. monophones: taken from its checkpoint"));
    assert!(contents(&folder.path("one")) == contents(&folder.path("again")));
    let litter: Vec<_> = folder
        .root()
        .read_dir()
        .unwrap()
        .flatten()
        .map(|it| it.file_name())
        .filter(|name| name.to_string_lossy().starts_with(['.', 'a']))
        .collect();
    assert_eq!(litter, ["again"]);

    assert!(refusal(folder.root(), &again).contains("--force"));
    assert!(
        refusal(folder.root(), &format!("{TRAIN} --force --out conf data"))
            .contains("is not a model")
    );
    let notes = folder.write("again/notes.txt", "mine");
    assert!(refusal(folder.root(), &format!("{again} --force")).contains("is not a model alone"));
    std::fs::remove_file(notes).unwrap();
    train(&folder, &format!("{again} --force --seed 1"));
    assert!(folder.read("one/acoustic.safetensors") != folder.read("again/acoustic.safetensors"));
}

#[test]
fn whole_words_and_letters_need_no_dictionary() {
    let folder = workshop();
    folder.write(
        "data/text",
        String::from_utf8(folder.read("data/text"))
            .unwrap()
            .replace(" no", " sil")
            .replacen(" yes", " #0", 1),
    );
    folder.write("unseen.wav", Speech::of("no", 1).wav());
    train(&folder, "train --recipe words --no-augment --out words data");
    assert_eq!(printed(folder.root(), "transcribe --model words unseen.wav"), "unseen sil\n");
    folder.write("unseen.wav", Speech::of(UNSEEN, 99).wav());
    assert_eq!(
        printed(folder.root(), "transcribe --model words --grammar digits:2 data/s0/u00.wav")
            .split(' ')
            .count(),
        3
    );

    folder.write("few.txt", "one w a n\n");
    assert!(
        !train(&folder, "train --recipe recipe.toml --lang es --lexicon few.txt --out es data")
            .contains("<unk>: eight")
    );
    train(&folder, "train --recipe recipe.toml --out letters data");
    folder.write("grammar", "rosy nights\n");
    assert_eq!(
        printed(folder.root(), "transcribe --model letters --grammar grammar unseen.wav"),
        "unseen rosy nights\n"
    );
}

#[test]
fn a_manifest_and_a_folder_of_text_files_are_corpora() {
    let folder = workshop();
    let text = String::from_utf8(folder.read("data/text")).unwrap();
    let rows = |row: fn(&str, usize, &str) -> String| {
        text.lines()
            .enumerate()
            .map(|(number, line)| row(&line[..3], number % 10, &line[4..]))
            .collect::<String>()
    };
    folder.write(
        "voice.tsv",
        "client_id\tpath\tsentence\tage\n".to_owned()
            + &rows(|id, speaker, words| {
                format!("c{speaker}\tdata/s{speaker}/{id}.wav\t\"{}.\t\n", words.to_uppercase())
            }),
    );
    folder.write(
        "sheet.CSV",
        "\u{feff}My list\r\nText;File Name\r\n".to_owned()
            + &rows(|id, speaker, words| {
                format!("\"{words};\";data\\s{speaker}\\{id}.wav\r\n;\r\n")
            }),
    );
    std::fs::remove_file(folder.path("data/wav.scp")).unwrap();
    for corpus in ["voice.tsv", "sheet.CSV", "data"] {
        assert!(
            printed(folder.root(), &format!("eval --model exp/toy {corpus}"))
                .starts_with("WER 0.00 % (0 errors in 240 words)")
        );
    }
    folder.write("data/lost.txt", "one");
    assert!(
        refusal(folder.root(), &format!("{TRAIN} --out model data"))
            .contains("lost.txt: there is no audio")
    );
    train(&folder, &format!("{TRAIN} --out model voice.tsv"));
    assert_recognises(&folder, "model");
}

#[test]
fn segments_of_one_recording_train_the_model_that_separate_files_do() {
    let (folder, mut audio, mut segments) = (workshop(), Vec::new(), Vec::new());
    for number in 0..60 {
        let start = audio.len();
        audio.extend(&folder.read(&format!("data/s{}/u{number:02}.wav", number % 10))[44..]);
        segments.push(format!(
            "u{number:02} all {} {}\n",
            start as f64 / 32e3,
            audio.len() as f64 / 32e3
        ));
        audio.extend([1; 2000]);
    }
    train(&folder, &format!("{TRAIN} --out files data"));
    folder.write("data/all.wav", [otolith_testkit::wav(&[], 16_000), audio].concat());
    folder.write("data/wav.scp", "all all.wav");
    folder.write("data/segments", segments.concat());
    train(&folder, &format!("{TRAIN} --out parts data"));
    assert!(folder.read("files/acoustic.safetensors") == folder.read("parts/acoustic.safetensors"));
}

#[test]
fn all_problems_of_a_corpus_are_listed_at_once_and_can_be_skipped() {
    let folder = workshop();
    let append =
        |file: &str, text: &str| folder.write(file, [folder.read(file), text.into()].concat());
    append(
        "data/wav.scp",
        "gone gone.wav\nu01 twice.wav\nmute s0/u00.wav\nempty s0/u00.wav\nodd s0/u00.wav\nlong s0/u00.wav\n",
    );
    append(
        "data/text",
        &format!("gone one\nghost two\nempty\nodd <b>7 one\nlong {}\n", "six ".repeat(99)),
    );
    append("data/utt2spk", "gone a\nmute a\nempty a\nodd a\nlong a\n");
    folder.write("data/s2/u02.wav", "not audio");
    let said = refusal(folder.root(), &format!("{TRAIN} --out model data"));
    let causes = [
        "6 problems",
        "\"gone\" is not there",
        "also on line 2",
        "no line for \"mute\"",
        "\"ghost\" has no audio",
        "\"empty\" is empty",
        "u02: found plain text",
    ];
    assert!(
        causes.iter().all(|cause| said.contains(cause)) && !folder.path("model.partial").exists(),
        "{said}"
    );

    let said = train(&folder, &format!("{TRAIN} --skip-bad --out model data"));
    assert!(
        said.contains("trained as <unk>: <b>7") && said.contains("did not align, 1 in all: long"),
        "{said}"
    );
    assert_recognises(&folder, "model");
    folder.write("odd.wav", folder.read("data/s0/u00.wav"));
    folder.write("odd.txt", "[cough]");
    assert!(printed(folder.root(), "align --model model odd.wav").ends_with("[cough]\n"));
    let report = String::from_utf8(folder.read("model/report.html")).unwrap();
    assert!(
        report.contains("&lt;b&gt;7")
            && report.contains("<td>long</td>")
            && report.matches("<polyline").count() == 4
    );
}

#[test]
fn a_faulty_recipe_is_refused_by_key() {
    let folder = workshop();
    for (recipe, cause) in [
        ("[[stage]]\nkind = \"monophones\"\npases = 3", "line 3"),
        ("[[stage]]\nkind = \"triphones\"", "must be of kind \"monophones\""),
        ("[[stage]]\nkind = \"monophones\"\npasses = 0", "stage 1: passes must be from 1"),
        ("augment.speed = [1.1, 0.9]", "speed must give its lower end first"),
        ("augment = { copies = 1, noise = 1 }\n[[stage]]\nkind = \"monophones\"", "--noise"),
    ] {
        folder.write("recipe.toml", recipe);
        assert!(
            refusal(folder.root(), &format!("{TRAIN} --out model data")).contains(cause),
            "{recipe}"
        );
    }
}

/// Trains with the default recipe in under 2 GB, and returns the WER on the test set.
fn default_recipe_wer(name: &str, lexicon: &str) -> f64 {
    let (folder, lm) = (tempfile::tempdir().unwrap(), format!("kaldi/{name}/data/local/lm.arpa"));
    let script = r#"ulimit -d 2000000; "$1" train --lexicon "$2" --lm "$3" --out model "$4" 2>&1"#;
    let log = otolith_testkit::run(
        folder.path(),
        script,
        &[&BINARY, &shared(lexicon), &shared(&lm), &shared(&format!("corpora/{name}/train"))],
    );
    assert_likelihood_never_falls(&log);
    word_error_rate(&format!("--model {}/model corpora/{name}/test", folder.path().display()))
}

#[test]
fn a_speaker_adaptive_stage_gives_a_model_of_two_passes() {
    let folder = workshop();
    let stages = r#"{ kind = "sat", passes = 5, leaves = 40, gaussians = 70 }, { kind = "durations" }, { kind = "mce", passes = 1 }]"#;
    folder.write("recipe.toml", RECIPE.trim_end_matches(']').to_owned() + stages);
    let acoustics = [1, 3].map(|threads| {
        printed(folder.root(), &format!("{TRAIN} --threads {threads} --force --out model data"));
        std::fs::read(folder.path("model/acoustic.safetensors")).unwrap()
    });
    assert!(acoustics[0] == acoustics[1]);
    assert!(
        printed(folder.root(), "model describe --json model")
            .contains(r#""speaker_adaptive":true"#)
    );
    let [usual, one, two] = ["", "--passes 1", "--passes 2"].map(|flag| {
        printed(folder.root(), &format!("transcribe --model model --format json {flag} unseen.wav"))
    });
    assert!(
        usual == two
            && one != two
            && [one, two].iter().all(|reply| reply.to_lowercase().contains(UNSEEN))
    );
}

#[test]
#[ignore = "needs the shared corpora"]
fn an4_trains_to_nine_per_cent() {
    let wer = default_recipe_wer("an4", "lexicons/an4.dic");
    assert!(wer <= 9.0, "{wer}");
}

#[test]
#[ignore = "needs the shared corpora"]
fn libri_trains_at_length_as_well_as_with_kaldi() {
    let wer = default_recipe_wer("libri", "kaldi/libri/data/local/dict/lexicon.txt");
    assert!(wer <= 33.3, "{wer}");
}

#[test]
fn shards_in_separate_processes_give_the_model_that_one_process_gives() {
    let folder = workshop();
    train(&folder, &format!("{TRAIN} --out alone data"));
    let shard = |out: &str, flags: &str| {
        train(&folder, &format!("{TRAIN} --threads 1 --out {out} --shard {flags} data"))
    };
    let logs = std::thread::scope(|scope| {
        ["0/3", "1/3", "2/3"]
            .map(|flags| scope.spawn(move || shard("together", flags)))
            .map(|it| it.join().unwrap())
    });
    assert!(logs.iter().all(|log| !log.contains("is late")), "{logs:?}");
    // Nor need they run at once: here one never comes, and one comes when all is over.
    assert!(shard("late", "0/3 --shard-wait 0").contains("shard 2 is late"));
    assert!(shard("late", "1/3").contains("nothing to do"));
    for out in ["together", "late"] {
        assert!(contents(&folder.path(out)) == contents(&folder.path("alone")), "{out}");
        assert!(!folder.path(&format!("{out}.partial")).exists());
    }
    assert!(
        refusal(folder.root(), &format!("{TRAIN} --out none --shard 3/3 data")).contains("0/N")
    );
}
