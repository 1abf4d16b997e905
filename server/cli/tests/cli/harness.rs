use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};

use serde_json::Value;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_otolith");

pub(crate) struct Output {
    pub(crate) success: bool,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// Runs the binary in `folder`. The arguments are split at spaces.
pub(crate) fn otolith(folder: &Path, arguments: &str, input: &[u8]) -> Output {
    let mut command = Command::new(BINARY);
    command.args(arguments.split_whitespace()).current_dir(folder);
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    assert!(!stderr.contains("panicked"), "{stderr}");
    Output { success: output.status.success(), stdout, stderr }
}

/// What a command that must succeed prints.
#[track_caller]
pub(crate) fn printed(folder: &Path, arguments: &str) -> String {
    let output = otolith(folder, arguments, b"");
    assert!(output.success, "{arguments}: {}", output.stderr);
    output.stdout
}

/// What a command that must fail says.
#[track_caller]
pub(crate) fn refusal(folder: &Path, arguments: &str) -> String {
    let output = otolith(folder, arguments, b"");
    assert!(!output.success, "{arguments}: {}", output.stdout);
    output.stderr
}

/// `otolith serve` on a free loopback port, killed when dropped.
pub(crate) struct Server {
    child: Child,
    log: BufReader<ChildStderr>,
    pub(crate) startup_log: String,
    pub(crate) address: String,
}

impl Server {
    pub(crate) fn start(folder: &Path, arguments: &str) -> Self {
        let mut command = Command::new(BINARY);
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(arguments.split_whitespace());
        let mut child = command.current_dir(folder).stderr(Stdio::piped()).spawn().unwrap();
        let log = BufReader::new(child.stderr.take().unwrap());
        let mut server = Self { child, log, startup_log: String::new(), address: String::new() };
        while server.address.is_empty() {
            let read = server.log.read_line(&mut server.startup_log).unwrap();
            assert!(read > 0, "the server stopped: {}", server.startup_log);
            if let Some((_, rest)) = server.startup_log.split_once("listening on http://") {
                server.address = rest.split_whitespace().next().unwrap().to_owned();
            }
        }
        server
    }

    /// The status, and the body as JSON or else as a string.
    pub(crate) fn request(&self, route: &str, content_type: &str, body: &[u8]) -> (u16, Value) {
        let (method, path) = route.split_once(' ').unwrap();
        let request = ureq::http::Request::builder().method(method);
        let request = request.uri(format!("http://{}{path}", self.address));
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
        let request = request.header("content-type", content_type).body(body).unwrap();
        let mut response = config.new_agent().run(request).unwrap();
        let status = response.status().as_u16();
        assert!(status < 400 || response.headers()["content-type"] == "application/problem+json");
        let text = response.body_mut().read_to_string().unwrap();
        (status, serde_json::from_str(&text).unwrap_or(Value::String(text)))
    }

    pub(crate) fn get(&self, path: &str) -> (u16, Value) {
        self.request(&format!("GET {path}"), "text/plain", b"")
    }

    /// With the type that `curl --data-binary` states.
    pub(crate) fn post(&self, path: &str, body: &[u8]) -> (u16, Value) {
        self.request(&format!("POST {path}"), "application/x-www-form-urlencoded", body)
    }

    pub(crate) fn post_form(&self, path: &str, parts: &[(&str, &[u8])]) -> (u16, Value) {
        let mut body = Vec::new();
        for (name, content) in parts {
            write!(body, "--cut\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n")
                .unwrap();
            body.extend([content, &b"\r\n"[..]].concat());
        }
        body.extend(b"--cut--\r\n");
        self.request(&format!("POST {path}"), "multipart/form-data; boundary=cut", &body)
    }

    #[cfg(unix)]
    pub(crate) fn terminate(&self) {
        let process = nix::unistd::Pid::from_raw(self.child.id() as i32);
        nix::sys::signal::kill(process, nix::sys::signal::SIGTERM).unwrap();
    }

    /// Waits for the end, and returns what was logged after the start.
    pub(crate) fn wait(&mut self) -> (ExitStatus, String) {
        let mut log = String::new();
        self.log.read_to_string(&mut log).unwrap();
        (self.child.wait().unwrap(), log)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}
