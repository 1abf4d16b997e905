//! The one rule for a command's output files: what is already there is replaced only with `--force`.

use std::path::Path;

use anyhow::{Result, ensure};

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct Force {
    /// Replace an output that is already there
    #[arg(long)]
    force: bool,
}

impl Force {
    /// Passes if `file` may be written. An empty file, a pipe and a device hold nothing that could be lost.
    pub(crate) fn check(self, file: &Path) -> Result<()> {
        let has_content = file.metadata().is_ok_and(|it| it.is_file() && it.len() > 0);
        ensure!(
            self.force || !has_content,
            "{} is there: pass --force to replace it",
            file.display()
        );
        Ok(())
    }
}
