use std::path::Path;

use otolith_testkit::{Form, ToyRecipe};
use serde_json::{Value, json};

use crate::harness::{Server, otolith, printed, refusal};

#[test]
fn each_format_shows_the_pronunciation() {
    let here = Path::new(".");
    assert_eq!(
        printed(here, "g2p --lang yo Abímbọ́lá ti"),
        "word      syllables     tones  phones\n\
         Abímbọ́lá  a-bí-m-bọ́-lá  MHMHH  a b í m̩ b ɔ́ l á\n\
         ti        ti            M      t i\n"
    );
    assert_eq!(
        printed(here, "g2p --lang en read"),
        "word  phones   ipa\nread  R EH1 D  ɹ ɛ d\nread  R IY1 D  ɹ i d\n"
    );
    let lines = otolith(here, "g2p --lang sw --format phones", b"Saa, sita!\r\n\r\ncha");
    assert_eq!(lines.stdout, "s a a s i t a\n\nt͡ʃ a\n");
}

#[test]
fn unreadable_words_are_reported_and_fail_only_when_strict_or_alone() {
    let here = Path::new(".");
    let output = otolith(here, "g2p --lang yo --format json", "ilé\n25".as_bytes());
    assert!(output.success && output.stderr.contains("line 2: cannot pronounce \"25\""));
    let reply: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(reply["words"][0]["syllables"][1]["tone"], "H");
    assert_eq!(reply["unreadable"][0]["word"], "25");
    assert!(refusal(here, "g2p --lang yo --strict ilé 25").contains("1 of 2 words"));
    assert!(refusal(here, "g2p --lang yo 25").contains("1 of 1 words"));
}

#[test]
fn a_language_is_a_code_or_a_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("good"), "a -> ɑ").unwrap();
    std::fs::write(folder.path().join("bad"), "a -> ɑ\nb").unwrap();
    assert_eq!(printed(folder.path(), "g2p --lang good --format phones aa"), "ɑ ɑ\n");
    assert!(refusal(folder.path(), "g2p --lang bad a").contains("bad: line 2"));
    assert!(refusal(folder.path(), "g2p --lang xx a").contains("the codes are en, yo"));
}

#[test]
fn frequencies_are_ranked_and_plotted() {
    let folder = tempfile::tempdir().unwrap();
    let table = printed(folder.path(), "g2p --lang en --frequencies --plot z.svg b A&B a&b c");
    assert!(table.starts_with("4 words, 3 distinct, 2 seen once\n"), "{table}");
    assert!(table.contains("\n1     a&b   2          50.0000\n"), "{table}");
    let plot = std::fs::read_to_string(folder.path().join("z.svg")).unwrap();
    assert!(plot.matches("<circle").count() == 3 && plot.contains(">a&amp;b<"), "{plot}");
}

#[test]
fn the_route_answers_as_the_command_does_and_logs_no_text() {
    let recipe = ToyRecipe::new(Form::Binary);
    let mut server = Server::start(recipe.root(), "--models exp");
    let command = printed(recipe.root(), "g2p --lang yo --format json ilé 25");
    let expected = (200, serde_json::from_str::<Value>(&command).unwrap());
    let object = json!({"lang": "yo", "text": "ilé 25"}).to_string();
    assert_eq!(server.get("/v1/g2p?lang=yo&text=il%C3%A9+25"), expected);
    assert_eq!(server.post("/v1/g2p?lang=yo", "ilé 25".as_bytes()), expected);
    assert_eq!(server.post("/v1/g2p", b"lang=yo&text=il%C3%A9+25"), expected);
    assert_eq!(server.request("POST /v1/g2p", "application/json", object.as_bytes()), expected);

    let rules = recipe.root().join("own.rules");
    std::fs::write(&rules, "a -> a").unwrap();
    for (query, body, status, detail) in [
        ("", &b"secret"[..], 400, "lang is missing"),
        ("lang=yo", b"", 400, "there is no text"),
        ("lang=own.rules", b"a", 400, "there is no language"),
        ("lang=yo&text=secret", b"b", 400, "given twice"),
        ("lang=yo&voice=1", b"secret", 400, "no parameter \"voice\""),
        ("lang=yo", b"{\"text\": 1}", 400, "must be JSON"),
        ("lang=yo", b"\xe9", 400, "not UTF-8"),
        ("lang=yo", &[b'a'; 65_537], 413, "65536 bytes"),
    ] {
        let (found, problem) = server.post(&format!("/v1/g2p?{query}"), body);
        assert!(
            found == status && problem["detail"].as_str().unwrap().contains(detail),
            "{problem}"
        );
    }
    #[cfg(unix)]
    {
        server.terminate();
        let log = server.wait().1;
        assert!(log.contains("request refused") && !log.contains("secret"), "{log}");
    }
}
