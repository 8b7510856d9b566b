//! `wsitrace serve` as a child process.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Rlimit, Signal};
use wsitrace_traces::wire;

use super::{Finished, Sandbox};

pub struct Served {
    child: Option<Child>,
    socket: PathBuf,
    /// The shell lines that it printed.
    pub environment: String,
}

impl Served {
    /// Records into `trace` in the sandbox.
    pub fn start(sandbox: &Sandbox, options: &[&str]) -> Self {
        let mut command = sandbox.command(&["serve", "-o", "trace", "--socket", "test"]);
        let mut child =
            command.args(options).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut stdout, mut environment) =
            (BufReader::new(child.stdout.take().unwrap()), String::new());
        while !environment.contains("unset") {
            assert_ne!(
                stdout.read_line(&mut environment).unwrap(),
                0,
                "{:?}",
                child.wait_with_output()
            );
        }
        Self { child: Some(child), socket: sandbox.path("test"), environment }
    }

    pub fn connect(&self) -> UnixStream {
        let socket = UnixStream::connect(&self.socket).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    /// A file or folder of its `/proc` entry.
    pub fn proc(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.child.as_ref().unwrap().id()).into()
    }

    /// Waits until none of its threads wakes up any more.
    pub fn await_idle(&self) {
        let switches = || {
            let statuses = std::fs::read_dir(self.proc("task"))
                .unwrap()
                .map(|task| std::fs::read_to_string(task.unwrap().path().join("status")).unwrap());
            Vec::from_iter(
                statuses.map(|status| status.split_once("voluntary_ctxt").unwrap().1.to_owned()),
            )
        };
        eventually("a whole second passed without a wake-up", || {
            let before = switches();
            std::thread::sleep(Duration::from_secs(1));
            switches() == before
        });
    }

    pub fn limit_file_size(&self, bytes: u64) {
        let limit = Rlimit { current: Some(bytes), maximum: Some(bytes) };
        rustix::process::prlimit(self.child.as_ref().map(Pid::from_child), Resource::Fsize, limit)
            .unwrap();
    }

    pub fn stop(self) -> Finished {
        self.end(Some(Signal::TERM))
    }

    /// Waits for its end, after `signal`.
    pub fn end(mut self, signal: Option<Signal>) -> Finished {
        let child = self.child.take().unwrap();
        signal.inspect(|signal| {
            rustix::process::kill_process(Pid::from_child(&child), *signal).unwrap()
        });
        child.wait_with_output().unwrap().into()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = (child.kill(), child.wait());
        }
    }
}

const PATIENCE: Duration = Duration::from_secs(60);

/// `wl_display.sync` with id 2, on a connection that has nothing else. False if it has ended.
pub fn roundtrip(mut socket: &UnixStream) -> bool {
    socket
        .write_all(&wire::encode(1, 0, &[2]))
        .and_then(|()| socket.read_exact(&mut [0; 24]))
        .is_ok()
}

/// Polls for what gives no event, such as another process's descriptors.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
