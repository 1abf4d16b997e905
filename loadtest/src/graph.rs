use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::bench::{Bench, measure, otolith, processor};

/// What `kaldi-train` does before its graph stage, which is not timed.
const PREPARE: &str = r#"ln -s "$1/egs/wsj/s5/utils" . && touch path.sh && cp -r --no-preserve=mode "$2/data" .
    utils/prepare_lang.sh data/local/dict '<unk>' data/local/tmp data/lang &&
    arpa2fst --disambig-symbol='#0' --read-symbol-table=data/lang/words.txt data/local/lm.arpa data/lang/G.fst"#;
const MKGRAPH: &str =
    r#"rm -rf data/lang/tmp kaldi && utils/mkgraph.sh data/lang "$2/exp/tri2" kaldi"#;

#[derive(clap::Args)]
pub(crate) struct Graph {
    /// A copy of Kaldi's source, for its scripts
    kaldi_source: PathBuf,
    #[command(flatten)]
    bench: Bench,
}

impl Graph {
    pub(crate) fn run(self) -> Result<()> {
        let (work, source) = (tempfile::tempdir()?, self.kaldi_source.canonicalize()?);
        let recipe = self.bench.shared.join("kaldi/libri").canonicalize()?;
        let kaldi = |script: &str| {
            let mut bash = Command::new("bash");
            let script = format!(
                "export LC_ALL=C PATH=$PWD/utils:$PATH; {{ {script}; }} &>log || {{ tail log >&2; false; }}"
            );
            bash.args(["-c", &script, "bash"]).args([&source, &recipe]).current_dir(work.path());
            bash
        };
        measure(&mut kaldi(PREPARE))?;
        let mut ours = otolith()?;
        ours.args([
            "graph",
            "build",
            "--force",
            "--model",
            "exp/tri2",
            "--dictionary",
            "data/local/dict",
        ]);
        ours.arg("data/local/lm.arpa")
            .arg("--out")
            .arg(work.path().join("ours"))
            .current_dir(&recipe);
        let [kaldi, ours] = self.bench.race([kaldi(MKGRAPH), ours])?;
        let (theirs, own) = (kaldi.cpu_seconds, ours.cpu_seconds);
        println!(
            "{}\nKaldi {theirs:.1} s, Otolith {own:.1} s: {:.1} times",
            processor(),
            theirs / own
        );
        Ok(())
    }
}
