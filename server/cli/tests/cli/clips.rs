//! `otolith pt clips`.

use std::path::Path;

use otolith_testkit::{Speech, wav};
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
    std::fs::write(at.join("day_1.wav"), wav(&[before, hiss, after].concat(), 16_000)).unwrap();
    printed(at, "pt sounds speech=example.wav --out toy.json");
    printed(
        at,
        "pt clips day_1.wav --sounds toy.json --base-url https://example.org/x/ --out clips",
    );
    assert_eq!(
        kinds_at(&at.join("clips"), [1.0, 19.0, 21.0, 29.0, 31.0, 49.0]),
        ["speech", "speech", "noise", "noise", "speech", "speech"]
    );
    let clips = read(at.join("clips/wav.scp")).lines().count();
    assert!((7..=9).contains(&clips), "{clips}");
    let bytes = |folder: &str| {
        std::fs::read(at.join(format!("clips/{folder}/day-1-00001.wav")))
            .map_or(Vec::new(), |it| it[44..].to_vec())
    };
    assert!(
        Vec::from_iter((1..9).flat_map(|part| bytes(&format!("part-{part}")))) == bytes("audio")
    );

    let sheet = read(at.join("clips/sheet.csv"));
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

    assert!(refusal(at, "pt clips day_1.wav --out clips").contains("is there"));
    assert!(refusal(at, "pt clips day_1.wav --parts 20 --out more").contains("half a second"));
    assert!(refusal(at, "pt clips day_1.wav --sounds own.csv --out more").contains("own.csv: "));
}
