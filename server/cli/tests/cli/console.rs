//! What the console needs of the server. `tests/clients` drives the page in a browser.

use serde_json::json;

use crate::admission::toy_server;
use crate::harness::answer_head;

#[test]
fn every_file_of_the_page_is_served_under_its_policy() {
    let server = toy_server("");
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../service/console");
    for file in folder.read_dir().unwrap().flatten() {
        let path =
            format!("/console/{}", file.file_name().display()).replace("console/index.html", "");
        let served = server.exchange(&format!("GET {path}"), "text/plain", b"").unwrap();
        assert!(served == (200, std::fs::read(file.path()).unwrap()), "{path}");
        let head = answer_head(&server.begin(&format!("GET {path}")));
        assert!(head.contains("policy: default-src 'none'; script-src 'self';"), "{head}");
    }
    assert_eq!(server.get("/console/other.js").0, 404);
}

#[test]
fn a_grammar_is_checked_and_outlined() {
    let server = toy_server("");
    let check = |text: &str| {
        let (status, reply) = server.post("/v1/check-grammar", text.as_bytes());
        assert_eq!(status, 200, "{reply}");
        reply
    };
    let sound = check("\u{feff}One two\r\n");
    let arcs = json!([{"from": 0, "to": 1, "word": "One"}, {"from": 1, "to": 2, "word": "two"}]);
    assert_eq!(
        sound,
        json!({"error": null, "warnings": [], "automaton": {"start": 0, "finals": [2], "arcs": arcs}})
    );
    let broken = check("#JSGF V1.0;\ngrammar g;\npublic <a> = (one | two;");
    assert!(broken["error"]["line"] == 3 && broken["automaton"].is_null(), "{broken}");
    assert!(check("one xyzzy")["error"]["detail"].as_str().unwrap().contains("\"xyzzy\""));
    let long = check(&"one two ".repeat(251));
    assert!(long["error"].is_null() && long["automaton"].is_null(), "{long}");
    assert_eq!(server.post("/v1/check-grammar?model=tri9", b"one").0, 404);
}
