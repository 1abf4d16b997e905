//! A server of the benchmark's own, and what it costs. Linux only.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

use crate::bench::otolith;

/// One decoding thread on loopback. It is killed when dropped.
pub(crate) struct Server {
    child: Child,
    pub(crate) url: String,
}

impl Server {
    /// With a `core`, all its threads run on that one.
    pub(crate) fn start(flags: &[&str], core: Option<usize>) -> Result<Self> {
        let mut command = otolith()?;
        if let Some(core) = core {
            let server = std::mem::replace(&mut command, Command::new("taskset"));
            command.args(["--cpu-list", &core.to_string()]).arg(server.get_program());
        }
        command.args(["serve", "--listen", "127.0.0.1:0", "--threads", "1"]).args(flags);
        let mut child =
            command.stderr(Stdio::piped()).spawn().context("cannot start the server")?;
        let mut lines =
            BufReader::new(child.stderr.take().context("no log")?).lines().map_while(Result::ok);
        let mut log = String::new();
        let url = lines.find_map(|line| {
            log += &line;
            Some(line.split_once("listening on ")?.1.split(' ').next()?.to_owned())
        });
        std::thread::spawn(|| lines.count());
        Ok(Self { child, url: url.with_context(|| format!("the server stopped: {log}"))? })
    }

    /// In the kernel's hundredths of a second.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        Ok(status.split(' ').skip(13).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()?
            / 100.0)
    }

    pub(crate) fn megabytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let size =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
        Ok(size.context("no VmRSS")?.parse::<f64>()? * 1024.0 / 1e6)
    }

    pub(crate) fn descriptors(&self) -> Result<usize> {
        Ok(std::fs::read_dir(format!("/proc/{}/fd", self.child.id()))?.count())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}
