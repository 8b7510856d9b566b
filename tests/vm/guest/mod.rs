//! The tests that run inside a guest, one after another, and what they share.

mod buffers;
mod client;
mod kms;
mod refusals;
mod vulkan;
mod without_gpu;
mod yama;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::protocol::{Request, Screen};

const WSITRACE: &str = "/run/build/wsitrace";
const CARD: &str = "/dev/dri/card0";
const SEATD_SOCKET: &str = "/run/seatd.sock";
const PATIENCE: Duration = Duration::from_secs(120);

/// Asks until the answer is `Ok`. Neither sysfs nor QEMU's display has an event to wait for.
#[track_caller]
fn until<T, E: std::fmt::Debug>(what: &str, mut ask: impl FnMut() -> Result<T, E>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match ask() {
            Ok(value) => return value,
            Err(last) => assert!(Instant::now() < deadline, "waited for {what}, but saw {last:?}"),
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// One test's hold on the guest: a seat manager, the line to the host, and a trace file.
struct Guest {
    name: String,
    port: BufReader<File>,
    seatd: Process,
    trace: PathBuf,
    started: Instant,
}

impl Guest {
    fn enter() -> Self {
        assert!(std::env::var_os("WSITRACE_GUEST").is_some(), "this test runs only in the guest");
        let mut ports = fs::read_dir("/sys/class/virtio-ports").unwrap();
        let port = Path::new("/dev").join(ports.next().unwrap().unwrap().file_name());
        let port = BufReader::new(File::options().read(true).write(true).open(port).unwrap());
        let _ = fs::remove_file(SEATD_SOCKET);
        let seatd = Process::start(Command::new("seatd").args(["-l", "error"]));
        until("seatd", || fs::metadata(SEATD_SOCKET));
        let name = std::thread::current().name().unwrap().rsplit(':').next().unwrap().to_owned();
        let trace = format!("/tmp/{name}.wsitrace").into();
        Self { name, port, seatd, trace, started: Instant::now() }
    }

    fn is_newer(&self) -> bool {
        std::env::var_os("WSITRACE_GUEST").is_some_and(|suite| suite == "sid")
    }

    fn ask(&mut self, request: Request) -> Value {
        self.port.get_mut().write_all(format!("{}\n", json!(request)).as_bytes()).unwrap();
        serde_json::from_str(&(&mut self.port).lines().next().unwrap().unwrap()).unwrap()
    }

    /// Waits until the display shows what `wanted` accepts, and keeps that screendump.
    #[track_caller]
    fn sees(&mut self, what: &str, wanted: impl Fn(Screen) -> bool) -> Screen {
        let name = format!("{}-{}", self.name, what.replace(' ', "_"));
        until(what, || {
            let screen = serde_json::from_value(self.ask(Request::Look(name.clone()))).unwrap();
            if wanted(screen) { Ok(screen) } else { Err(screen) }
        })
    }

    /// Waits for a frame of the client that comes after `last`, and gives its number.
    #[track_caller]
    fn sees_frame(&mut self, what: &str, last: u32) -> u32 {
        match self.sees(what, |it| matches!(it, Screen::Frame { number, .. } if number > last)) {
            Screen::Frame { number, .. } => number,
            _ => unreachable!(),
        }
    }

    /// Presses the keys in order, and releases them in reverse.
    fn press(&mut self, keys: &[&str]) {
        let downs = keys.iter().map(|key| (key, true));
        for (key, down) in downs.chain(keys.iter().rev().map(|key| (key, false))) {
            let key = json!({ "down": down, "key": { "type": "qcode", "data": key } });
            self.ask(Request::Input(json!([{ "type": "key", "data": key }])));
        }
    }

    /// The console shows its text, and takes typing.
    #[track_caller]
    fn has_its_console_back(&mut self) {
        self.sees("the console", |screen| screen == Screen::Console);
        let nonblocking = rustix::fs::OFlags::NONBLOCK | rustix::fs::OFlags::NOCTTY;
        let tty = rustix::fs::open("/dev/tty1", nonblocking, rustix::fs::Mode::empty()).unwrap();
        until("typing on the console", || {
            self.press(&["ret"]);
            rustix::io::read(&tty, &mut [0; 64])
        });
    }

    /// `wsitrace COMMAND`, recording into this test's trace.
    fn recording(&self, command: &str, args: &str) -> Command {
        let mut wsitrace = wsitrace(command);
        wsitrace.arg("-o").arg(&self.trace).args(args.split_whitespace());
        wsitrace
    }

    /// Starts `wsitrace serve` at `WAYLAND_DISPLAY`, and returns once it is ready.
    fn serve(&self, args: &str) -> Process {
        Process::serving(&mut self.recording("serve", &format!("--socket wayland-test {args}")))
    }

    /// The arguments of the trace's records that are called `name`.
    fn records(&self, name: &str) -> Vec<Value> {
        let shown = wsitrace("show --json").arg(&self.trace).arg(name).output().unwrap();
        assert!(shown.status.success(), "{shown:?}");
        let lines =
            shown.stdout.lines().map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        lines.filter(|it| it["name"] == name).map(|it| it["args"].clone()).collect()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        let _ = fs::copy(&self.trace, Path::new("/run/out").join(self.trace.file_name().unwrap()));
        print!("({:.0?}) ", self.started.elapsed());
    }
}

fn wsitrace(args: &str) -> Command {
    let mut command = Command::new(WSITRACE);
    command.args(args.split_whitespace()).current_dir("/tmp").stdin(Stdio::null());
    command
}

/// Each of the `scenarios` passes, and none is skipped.
#[track_caller]
fn suite_passes(args: &str, scenarios: &[&str]) {
    let mut suite = wsitrace(&format!("suite --json --stall-limit 900 --timeout 900 {args}"));
    let suite = suite.args(scenarios).output().unwrap();
    let report: Value =
        serde_json::from_slice(&suite.stdout).unwrap_or_else(|_| panic!("{suite:?}"));
    let passed =
        report["scenarios"].as_array().unwrap().iter().filter(|it| it["verdict"] == "pass");
    assert!(passed.count() == scenarios.len() && suite.status.success(), "{report:#}");
}

/// Forces the virtual connector `on` or `off`, and sends the event that a cable would.
fn force_connector(status: &str) {
    fs::write("/sys/class/drm/card0-Virtual-1/status", status).unwrap();
    fs::write("/sys/class/drm/card0/uevent", "change").unwrap();
}

/// It is ended with its test.
struct Process {
    child: Child,
    stderr: tempfile::NamedTempFile,
}

impl Process {
    fn start(command: &mut Command) -> Self {
        let stderr = tempfile::NamedTempFile::new().unwrap();
        Self { child: command.stderr(stderr.reopen().unwrap()).spawn().unwrap(), stderr }
    }

    fn serving(command: &mut Command) -> Self {
        let mut server = Self::start(command.stdout(Stdio::piped()));
        let ready = BufReader::new(server.child.stdout.as_mut().unwrap()).lines().next().is_some();
        assert!(ready, "it did not start");
        server
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Whether Mesa's software GLES is alive in it.
    fn runs_gles(&self) -> bool {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap().flatten();
        let mut names = threads.filter_map(|thread| fs::read(thread.path().join("comm")).ok());
        names.any(|name| name.starts_with(b"llvmpipe"))
    }

    /// Waits for its end, and gives what it wrote to standard error.
    #[track_caller]
    fn exits(mut self, code: Option<i32>) -> String {
        let status = until("its end", || self.child.try_wait().unwrap().ok_or("it running"));
        assert_eq!(status.code(), code);
        fs::read_to_string(&self.stderr).unwrap()
    }

    #[track_caller]
    fn stop(self) {
        self.signal(Signal::INT);
        self.exits(Some(0));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            self.signal(Signal::TERM);
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            eprint!("{}", fs::read_to_string(&self.stderr).unwrap_or_default());
        }
    }
}
