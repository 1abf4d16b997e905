use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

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

pub(crate) const FORM: &str = "multipart/form-data; boundary=cut";

/// A part named like `audio:call.wav` has a file name.
pub(crate) fn form(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut body = Vec::new();
    for (name, content) in parts {
        let name = name.replace(':', "\"; filename=\"");
        write!(body, "--cut\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n").unwrap();
        body.extend([content, &b"\r\n"[..]].concat());
    }
    body.extend(b"--cut--\r\n");
    body
}

/// Waits for something that is sure to come.
#[track_caller]
pub(crate) fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(120), "it never came");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The status line and the headers of the answer, in lower case. Empty if the server just closes.
pub(crate) fn answer_head(socket: &TcpStream) -> String {
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let (mut socket, mut head, mut byte) = (socket, Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") {
        match socket.read(&mut byte) {
            Ok(1) => head.extend(byte),
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => panic!("no answer"),
            _ => break,
        }
    }
    String::from_utf8(head).unwrap().to_lowercase()
}

/// `otolith serve` on a free loopback port, killed when dropped.
pub(crate) struct Server {
    child: Child,
    /// What is logged after the start. A thread reads it, so that the server never waits to write.
    log: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
    pub(crate) startup_log: String,
    pub(crate) address: String,
    /// Sent with each request.
    pub(crate) headers: Vec<(&'static str, String)>,
    /// Its user's home, where its store is unless it is given another.
    pub(crate) home: TempDir,
}

impl Server {
    pub(crate) fn start(folder: &Path, arguments: &str) -> Self {
        Self::start_by(Command::new(BINARY), folder, arguments)
    }

    /// `command` must end in the binary.
    pub(crate) fn start_by(mut command: Command, folder: &Path, arguments: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        command
            .env("OTOLITH_LISTEN", "127.0.0.1:0")
            .arg("serve")
            .args(arguments.split_whitespace());
        command.env("HOME", home.path()).env_remove("XDG_DATA_HOME").env_remove("OTOLITH_STORE");
        let mut child = command.current_dir(folder).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines =
            BufReader::new(child.stderr.take().unwrap()).lines().map(|line| line.unwrap() + "\n");
        let mut server = Self {
            child,
            log: Arc::default(),
            reader: None,
            startup_log: String::new(),
            address: String::new(),
            headers: Vec::new(),
            home,
        };
        while server.address.is_empty() {
            server.startup_log += &lines
                .next()
                .unwrap_or_else(|| panic!("the server stopped: {}", server.startup_log));
            if let Some((_, rest)) = server.startup_log.split_once("listening on http") {
                server.address = rest
                    .trim_start_matches(['s', ':', '/'])
                    .split([' ', '"'])
                    .next()
                    .unwrap()
                    .replace("0.0.0.0", "127.0.0.1");
            }
        }
        let log = server.log.clone();
        server.reader =
            Some(std::thread::spawn(move || lines.for_each(|line| *log.lock().unwrap() += &line)));
        server
    }

    pub(crate) fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// The status and the body. It fails if the server is gone.
    pub(crate) fn exchange(
        &self,
        route: &str,
        content_type: &str,
        body: &[u8],
    ) -> Result<(u16, Vec<u8>), ureq::Error> {
        let (method, path) = route.split_once(' ').unwrap();
        let request = ureq::http::Request::builder().method(method);
        let request = request.uri(format!("http://{}{path}", self.address));
        let request = self
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, value));
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
        let request = request.header("content-type", content_type).body(body).unwrap();
        let mut response = config.new_agent().run(request)?;
        let status = response.status().as_u16();
        assert!(status < 400 || response.headers()["content-type"] == "application/problem+json");
        Ok((status, response.body_mut().read_to_vec()?))
    }

    /// The status, and the body as JSON or else as a string.
    pub(crate) fn request(&self, route: &str, content_type: &str, body: &[u8]) -> (u16, Value) {
        let (status, bytes) = self.exchange(route, content_type, body).unwrap();
        let text = String::from_utf8(bytes).unwrap();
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
        self.request(&format!("POST {path}"), FORM, &form(parts))
    }

    pub(crate) fn use_key(&mut self, key: &str) {
        self.headers = vec![("authorization", format!("Bearer {key}"))];
    }

    /// A connection on which a request's line and headers have been sent, with `|` between them.
    pub(crate) fn begin(&self, head: &str) -> TcpStream {
        let (mut socket, (line, headers)) = (
            TcpStream::connect(&self.address).unwrap(),
            head.split_once('|').unwrap_or((head, "Accept: */*")),
        );
        let host = if headers.contains("Host:") {
            String::new()
        } else {
            format!("Host: {}\r\n", self.address)
        };
        write!(socket, "{line} HTTP/1.1\r\n{host}{}\r\n\r\n", headers.replace('|', "\r\n"))
            .unwrap();
        socket
    }

    /// The value of the metric whose line begins so, or 0.
    pub(crate) fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics").1;
        let line = text.as_str().unwrap().lines().find(|line| line.starts_with(name));
        line.map_or(0.0, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    }

    #[track_caller]
    pub(crate) fn await_metric(&self, name: &str, value: f64) {
        eventually(|| (self.metric(name) == value).then_some(()));
    }

    #[cfg(unix)]
    pub(crate) fn signal(&self, signal: nix::sys::signal::Signal) {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    #[cfg(unix)]
    pub(crate) fn terminate(&self) {
        self.signal(nix::sys::signal::SIGTERM);
    }

    /// Waits for the end, and returns what was logged after the start.
    pub(crate) fn wait(&mut self) -> (ExitStatus, String) {
        self.reader.take().unwrap().join().unwrap();
        (self.child.wait().unwrap(), self.log())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}
