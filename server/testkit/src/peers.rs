//! For tests marked `#[ignore]`, which `.ci/run` runs. They fail, and never skip, if something is missing.

use std::path::{Path, PathBuf};
use std::process::Command;

/// A path in the folder of corpora and Kaldi models: `OTOLITH_SHARED`, or `shared` beside the checkout.
pub fn shared(path: &str) -> PathBuf {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared");
    let path = std::env::var_os("OTOLITH_SHARED").map_or_else(beside, PathBuf::from).join(path);
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// Runs a line of bash in `folder`, with `arguments` as `$1` and so on, and returns what it printed.
pub fn run(folder: &Path, script: &str, arguments: &[&dyn AsRef<std::ffi::OsStr>]) -> String {
    let mut bash = Command::new("bash");
    bash.args(["-euo", "pipefail", "-c", script, "bash"]).args(arguments).current_dir(folder);
    let output = bash.output().expect("bash runs");
    assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}
