//! The compositors that are measured, each as a process of its own.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use tempfile::TempDir;

pub const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");

#[derive(Clone, Copy)]
pub enum Peer {
    Ours,
    Weston,
    /// With `WAYLAND_DEBUG=server`, into a file.
    WestonDebug,
    /// Our tap in front of Weston.
    Against,
}

/// A folder for sockets and files, with no desktop in sight.
pub struct Place(TempDir);

/// Dropping it kills it.
pub struct Server<'a> {
    place: &'a Place,
    socket: &'static str,
    /// The shell lines that its clients need.
    environment: String,
    children: Vec<Child>,
}

impl Place {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("XDG_RUNTIME_DIR", self.0.path());
        command.env_remove("WAYLAND_DISPLAY").env_remove("DISPLAY");
        command.stdout(Stdio::null()).stderr(Stdio::null());
        command
    }

    pub fn wsitrace(&self, args: &[&str]) -> Command {
        let mut command = self.command(WSITRACE);
        command.args(args);
        command
    }

    pub fn start(&self, peer: Peer) -> Server<'_> {
        let environment = "export WAYLAND_DISPLAY=weston\n".into();
        let mut server =
            Server { place: self, socket: "weston", environment, children: Vec::new() };
        if !matches!(peer, Peer::Ours) {
            let mut weston = self.command("weston");
            weston.args([
                "--backend=headless-backend.so",
                "--use-pixman",
                "--no-config",
                "--socket=weston",
            ]);
            // The default shell would start clients of its own.
            weston.args([
                "--shell=kiosk-shell.so",
                "--width=1280",
                "--height=800",
                "--idle-time=0",
            ]);
            if let Peer::WestonDebug = peer {
                weston
                    .env("WAYLAND_DEBUG", "server")
                    .stderr(File::create(self.path("log")).unwrap());
            }
            server.children.push(weston.spawn().unwrap());
            server.connect();
        }
        if let Peer::Ours | Peer::Against = peer {
            let mut serve = self.wsitrace(&["serve", "-o", "trace", "--socket", "ours"]);
            if let Peer::Against = peer {
                serve.args(["--against", "weston"]);
            }
            let mut child = serve.stdout(Stdio::piped()).spawn().unwrap();
            let mut stdout = BufReader::new(child.stdout.take().unwrap());
            server.children.push(child);
            while !server.environment.contains("unset") {
                assert_ne!(stdout.read_line(&mut server.environment).unwrap(), 0, "serve failed");
            }
            server.socket = "ours";
        }
        server
    }
}

impl Server<'_> {
    pub fn connect(&self) -> UnixStream {
        let start = Instant::now();
        loop {
            match UnixStream::connect(self.place.path(self.socket)) {
                Ok(socket) => return socket,
                Err(error) => assert!(start.elapsed() < Duration::from_secs(20), "{error}"),
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    /// A client of this server.
    pub fn command(&self, program: &str) -> Command {
        let mut command = self.place.command("sh");
        command.args(["-c", &format!("{}exec \"$@\"", self.environment), "sh", program]);
        command
    }

    /// Lets it report, and gives its peak memory in megabytes.
    pub fn stop(mut self) -> f64 {
        let child = self.children.pop().unwrap();
        rustix::process::kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        await_success(child)
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        for child in self.children.iter_mut().rev() {
            let _ = (child.kill(), child.wait());
        }
        let _ = fs::remove_file(self.place.path("weston"));
    }
}

/// Runs a command that must succeed, and gives its peak memory in megabytes.
pub fn finish(command: &mut Command) -> f64 {
    await_success(command.spawn().unwrap())
}

fn await_success(child: Child) -> f64 {
    // SAFETY: zero is a valid `rusage`, and both pointers are to live values.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (-1, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        (status, usage)
    };
    assert_eq!(status, 0, "a command failed");
    usage.ru_maxrss as f64 / 1024.0
}
