use otolith_testkit::{run, shared};
use tempfile::TempDir;

use crate::harness::{BINARY, printed, refusal};

const MAKE: &str = "pt make --lang sw --text text.txt";

/// A corpus of two clips, whose audio nothing here reads.
fn clips() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("text.txt", "Mama anasoma kitabu.\nSimba na punda.\n"),
        (
            "mismatched.csv",
            "utterance,listener,text\nu,1,keetaboo\nu,2,kitabu\n../v,1,seemba\n../v,2,\n",
        ),
        ("wav.scp", "u u.wav\n../v v.wav\n"),
        ("text", "u kitabu\n../v simba na\n"),
    ] {
        std::fs::write(folder.path().join(file), text).unwrap();
    }
    folder
}

#[test]
fn each_step_runs_alone() {
    let folder = clips();
    let (at, best) = (folder.path(), "../v s i m b a\nu k i t a b u\n");
    printed(at, "pt merge . --out letters");
    assert!(printed(at, "pt best letters").starts_with("../v s ee m b a\n"));
    printed(at, &format!("{MAKE} --out all mismatched.csv"));
    assert_eq!(printed(at, "pt best all"), best);
    printed(at, "pt prune all --entropy 0 --out best");
    let expected = "2 utterances, 13 phones, 0.00 bits a phone\n\
        best path: 15.4 % errors (0.0 wrong, 15.4 lost, 0.0 added)\nclosest path: 15.4 % errors\n";
    assert_eq!(printed(at, "pt score best . --lang sw"), expected);
    assert_eq!(printed(at, "pt draw best/u.lat.fst").matches("->").count(), 6);
    printed(at, "pt channel --out own.json sw=.");
    let before = printed(at, "pt draw all/u.lat.fst");
    printed(at, &format!("{MAKE} --channel own.json --force --out all ."));
    assert_ne!(printed(at, "pt draw all/u.lat.fst"), before);
}

#[test]
fn faults_are_named_and_nothing_is_overwritten() {
    let folder = clips();
    let refused = |arguments: &str, cause: &str| {
        let said = refusal(folder.path(), arguments);
        assert!(said.contains(cause), "{said}");
    };
    refused(&format!("{MAKE} --force --out . ."), "not a folder of lattices");
    refused(&format!("{MAKE} --out all text.txt"), "text.txt: it needs the columns");
    refused(&format!("{MAKE} --out all --channel text ."), "text: it is not a channel");
    refused(&format!("{MAKE} --out all --entropy 3 ."), "from 0 to 2");
    refused("pt make --lang ru --text text.txt --out all .", "cannot be read: \"Mama\"");
    refused("pt best .", ".lat.fst");
    std::fs::write(folder.path().join("mismatched.csv"), "id,listener,text\nw,1,ba").unwrap();
    refused("pt channel --out own.json sw=.", "no transcript for \"w\"");
}

#[test]
#[ignore = "needs OpenFst"]
fn openfst_reads_our_lattices_and_we_read_one_with_ptgens_marks() {
    let folder = clips();
    printed(folder.path(), &format!("{MAKE} --out all ."));
    let script = r"fstshortestpath all/u.lat.fst | fsttopsort | fstprint --isymbols=all/phones.txt | cut -sf3 | xargs
        mkdir theirs; printf '0 1 #2\n1 2 k\n0 2 t 3\n2 3 #3\n3 4 a\n4\n' |
          fstcompile --acceptor --isymbols=all/phones.txt >theirs/x.lat.fst";
    assert_eq!(run(folder.path(), script, &[]), "k i t a b u\n");
    assert_eq!(printed(folder.path(), "pt best theirs --symbols all/phones.txt"), "x k a\n");
}

#[test]
#[ignore = "needs the shared corpora"]
fn swahili_is_transcribed_with_a_channel_that_never_heard_it() {
    let (folder, swahili) = (tempfile::tempdir().unwrap(), shared("corpora/swahili"));
    let script = r#"for pair in es=spanish fr=french it=italian ru=russian wo=wolof yo=yoruba; do
          echo "${pair%=*}=$2/../${pair#*=}/train"
        done | xargs -d'\n' "$1" pt channel --out channel.json
        for channel in --channel=channel.json --force; do
          "$1" pt make --lang sw --text "$2/unspoken.txt" --entropy 0 --out all $channel "$2/dev"
          "$1" pt score all "$2/dev" --lang sw | sed -n 's/^best path: \([0-9.]*\).*/\1/p'
        done"#;
    let errors = run(folder.path(), script, &[&BINARY, &swahili]);
    let errors = Vec::from_iter(errors.lines().map(|it| it.parse::<f64>().unwrap()));
    assert!(errors[0] < 28.0 && (errors[0] - errors[1]).abs() < 0.3, "{errors:?}");
}
