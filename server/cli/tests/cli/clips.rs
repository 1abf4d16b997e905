//! `otolith pt clips`.

use std::path::Path;

use otolith_testkit::{Speech, run, shared, wav};
use rand::prelude::*;

use crate::harness::{printed, refusal};

fn read(file: impl AsRef<Path>) -> String {
    std::fs::read_to_string(file).unwrap()
}

/// The kind that `stretches.csv` gives each of these seconds.
fn kinds_at(out: &Path, seconds: impl IntoIterator<Item = f64>) -> Vec<String> {
    let table = read(out.join("stretches.csv"));
    let rows = Vec::from_iter(table.lines().skip(1).map(|line| Vec::from_iter(line.split(','))));
    let at = |second| {
        rows.iter().find(|row| row[2].parse::<f64>().unwrap() > second).unwrap()[3].to_owned()
    };
    seconds.into_iter().map(at).collect()
}

#[test]
fn clips_leave_out_what_is_not_wanted_and_their_sheets_come_back_as_answers() {
    let folder = tempfile::tempdir().unwrap();
    let (at, rng) = (folder.path(), &mut StdRng::seed_from_u64(0));
    let mut speech = |seed| {
        let words = Vec::from_iter((0..100).map(|_| *otolith_testkit::WORDS.choose(rng).unwrap()));
        Speech::of(&words.join(" "), seed).samples[..20 * 16_000].to_vec()
    };
    let [example, before, after] = [0, 1, 2].map(&mut speech);
    let hiss = Vec::from_iter((0..10 * 16_000).map(|_| rng.random_range(-3000.0..3000.0)));
    std::fs::write(at.join("example.wav"), wav(&example, 16_000)).unwrap();
    std::fs::write(at.join("día_1.wav"), wav(&[before, hiss, after].concat(), 16_000)).unwrap();
    printed(at, "pt sounds speech=example.wav --out toy.json");
    printed(
        at,
        "pt clips día_1.wav --sounds toy.json --base-url https://example.org/x/ --out clips",
    );
    assert_eq!(
        kinds_at(&at.join("clips"), [1.0, 19.0, 21.0, 29.0, 31.0, 49.0]),
        ["speech", "speech", "noise", "noise", "speech", "speech"]
    );
    let clips = read(at.join("clips/wav.scp")).lines().count();
    assert!((7..=9).contains(&clips), "{clips}");
    let first = read(at.join("clips/wav.scp")).split(' ').next().unwrap().to_owned();
    assert!(first.starts_with("día-1-0000000-0000"), "{first}");
    let bytes = |folder: &str| {
        std::fs::read(at.join(format!("clips/{folder}/{first}.wav")))
            .map_or(Vec::new(), |it| it[44..].to_vec())
    };
    assert!(
        Vec::from_iter((1..9).flat_map(|part| bytes(&format!("part-{part}")))) == bytes("audio")
    );

    let sheet = read(at.join("clips/sheet.csv"));
    assert!(sheet.starts_with('\u{feff}') && read(at.join("clips/tasks.csv")).is_ascii());
    assert!(refusal(at, "pt merge clips --out blank").contains("no clip has letters"));
    std::fs::write(at.join("own.csv"), sheet.replace(",,", ",ada,ba")).unwrap();
    let columns = |name: &str| Vec::from_iter((1..=8).map(|it| format!("{name}{it}"))).join(",");
    let tasks = String::from_iter(
        read(at.join("clips/tasks.csv"))
            .lines()
            .skip(1)
            .map(|row| format!("ada,{row}{}\n", ",ba".repeat(8))),
    );
    std::fs::write(
        at.join("batch.csv"),
        format!("WorkerId,{},{}\n{tasks}", columns("Input.audio"), columns("Answer.text")),
    )
    .unwrap();
    let [own, batch] = ["own", "batch"].map(|name| {
        printed(at, &format!("pt merge {name}.csv --out {name}"));
        printed(at, &format!("pt best {name}"))
    });
    assert!(
        own == batch
            && own.lines().count() == clips
            && own.matches("b a").count() == sheet.lines().count() - 1,
        "{own}"
    );

    assert!(refusal(at, "pt clips día_1.wav --out clips").contains("is there"));
    assert!(refusal(at, "pt clips día_1.wav --parts 20 --out more").contains("half a second"));
    assert!(refusal(at, "pt clips día_1.wav --sounds own.csv --out more").contains("own.csv: "));
}

const PIECE_SECONDS: usize = 30;

/// A piece from a folder's files, starting so many eighths of the way through them.
fn piece(scratch: &Path, folder: &Path, eighths: usize) -> Vec<f32> {
    let mut files = Vec::from_iter(folder.read_dir().unwrap().map(|it| it.unwrap().path()));
    files.sort();
    let (mut samples, mut files) = (Vec::new(), files[eighths * files.len() / 8..].iter().cycle());
    while samples.len() < PIECE_SECONDS * 16_000 {
        let script = r#"ffmpeg -v error -y -i "$1" -t 30 -ar 16000 -ac 1 -f s16le raw"#;
        run(scratch, script, &[files.next().unwrap()]);
        let raw = std::fs::read(scratch.join("raw")).unwrap();
        samples.extend(raw.chunks(2).map(|it| f32::from(i16::from_le_bytes([it[0], it[1]]))));
    }
    samples[..PIECE_SECONDS * 16_000].to_vec()
}

/// No voice and no music in it was an example for the built-in mixtures.
#[test]
#[ignore = "needs the shared corpora, ffmpeg and Debian's asterisk-moh-opsound-wav"]
fn a_broadcast_spliced_from_the_corpora_is_sorted() {
    let folder = tempfile::tempdir().unwrap();
    let (at, audio) = (folder.path(), |corpus| shared(&format!("corpora/{corpus}/audio")));
    let sources = [
        ("speech", audio("swahili/test")),
        ("english", audio("libri/test")),
        ("speech", audio("swahili/test-other")),
        ("music", "/usr/share/asterisk/moh".into()),
        ("noise", audio("commands/test-noise")),
    ];
    let (mut samples, mut truth) = (Vec::new(), Vec::new());
    for eighths in [0, 2, 4, 6] {
        for (number, (kind, source)) in sources.iter().enumerate() {
            samples.extend(piece(at, source, eighths));
            truth.extend([*kind; PIECE_SECONDS]);
            if number < 3 {
                let example = wav(&piece(at, source, eighths + 1), 16_000);
                std::fs::create_dir_all(at.join(kind)).unwrap();
                std::fs::write(at.join(format!("{kind}/{number}-{eighths}.wav")), example).unwrap();
            }
        }
    }
    std::fs::write(at.join("all.wav"), wav(&samples, 16_000)).unwrap();
    printed(at, "pt sounds speech=speech english=english --out own.json");
    let [built_in, taught] =
        [("built-in", ""), ("taught", "--sounds own.json")].map(|(out, flag)| {
            printed(at, &format!("pt clips all.wav {flag} --out {out}"));
            let found = kinds_at(&at.join(out), (0..truth.len()).map(|it| it as f64 + 0.5));
            let kept = ["speech", "english", "music", "noise"].map(|kind| {
                let own = Vec::from_iter(truth.iter().zip(&found).filter(|it| *it.0 == kind));
                100 * own.iter().filter(|it| it.1 == "speech").count() / own.len()
            });
            println!("{out}: per cent kept of speech, English, music and noise: {kept:?}");
            kept
        });
    assert!(built_in[0] >= 90 && built_in[2] <= 33 && built_in[3] <= 33, "{built_in:?}");
    assert!(taught[0] >= 90 && taught[1] <= 25, "{taught:?}");
}
