//! The compositors that are measured, each as a process of its own.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Rlimit, Signal};
use tempfile::TempDir;

pub const WSITRACE: &str = env!("CARGO_BIN_EXE_wsitrace");

/// Such as "Weston 10.0.1".
pub fn weston_version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let printed = Command::new("weston").arg("--version").output().unwrap().stdout;
        String::from_utf8(printed).unwrap().trim().replace("weston", "Weston")
    });
    &VERSION
}

/// A folder for sockets and files, with no desktop in sight.
pub struct Place {
    folder: TempDir,
    /// The variables that put everything here on a simulated GPU.
    gpu: Vec<(String, String)>,
}

/// Its socket and its trace have its name. Dropping it kills it.
pub struct Server<'a> {
    place: &'a Place,
    name: String,
    /// The shell lines that its clients need.
    environment: String,
    child: Option<Child>,
}

/// What a process that has ended took.
pub struct Usage {
    pub cpu_seconds: f64,
    pub peak_mb: f64,
}

impl Place {
    pub fn new() -> Self {
        let most = rustix::process::getrlimit(Resource::Nofile).maximum;
        rustix::process::setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).ok();
        Self { folder: tempfile::tempdir().unwrap(), gpu: Vec::new() }
    }

    /// With the driver of a `serve --drm-shim --no-senders`, and nothing else of wsitrace's.
    pub fn on_gpu_of(server: &Server) -> Self {
        let exports = server.environment.lines().filter_map(|it| it.strip_prefix("export "));
        let gpu = exports.filter_map(|export| export.split_once('='));
        let gpu = gpu
            .filter(|(name, _)| ["LD_PRELOAD", "VK_", "AMD"].iter().any(|it| name.starts_with(it)));
        Self { gpu: gpu.map(|(name, value)| (name.into(), value.into())).collect(), ..Self::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// What it prints is dropped, and what it complains of is shown only if it fails.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env("XDG_RUNTIME_DIR", self.folder.path());
        command.env_remove("WAYLAND_DISPLAY").env_remove("DISPLAY");
        command.envs(self.gpu.clone()).stdout(Stdio::null()).stderr(Stdio::piped());
        command
    }

    pub fn wsitrace(&self, args: &[&str]) -> Command {
        let mut command = self.command(WSITRACE);
        command.args(args);
        command
    }

    /// Its shell makes each window as large as the output, so `size` must be the client's.
    pub fn weston(&self, [width, height]: [u32; 2]) -> Server<'_> {
        let mut weston = self.command("weston");
        weston.args(match weston_version().starts_with("Weston 10.") {
            true => ["--backend=headless-backend.so", "--use-pixman"],
            false if self.gpu.is_empty() => ["--backend=headless", "--renderer=pixman"],
            false => ["--backend=headless", "--renderer=gl"],
        });
        // On the simulated GPU it cannot import compressed images.
        weston.env("AMD_DEBUG", "nodcc");
        // The default shell would start clients of its own.
        weston.args(["--shell=kiosk-shell.so", "--no-config", "--socket=weston", "--idle-time=0"]);
        weston.args([format!("--width={width}"), format!("--height={height}")]);
        let server = Server {
            place: self,
            name: "weston".into(),
            environment: "export WAYLAND_DISPLAY=weston\n".into(),
            child: Some(weston.stderr(Stdio::null()).spawn().unwrap()),
        };
        server.connect();
        server
    }

    /// `wsitrace serve`. With `--backend nested`, its host is the Weston here.
    pub fn serve(&self, name: &str, options: &[&str]) -> Server<'_> {
        let mut serve = self.wsitrace(&["serve", "-o", &format!("{name}.trace"), "--socket", name]);
        if options.contains(&"nested") {
            serve.env("WAYLAND_DISPLAY", "weston");
        }
        let mut child = serve.args(options).stdout(Stdio::piped()).spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        let mut environment = String::new();
        while !environment.contains("unset") {
            let read = stdout.read_line(&mut environment).unwrap();
            assert_ne!(read, 0, "serve failed: {:?}", child.wait_with_output());
        }
        Server { place: self, name: name.into(), environment, child: Some(child) }
    }
}

impl Server<'_> {
    pub fn connect(&self) -> UnixStream {
        let start = Instant::now();
        loop {
            match UnixStream::connect(self.place.path(&self.name)) {
                Ok(socket) => return socket,
                Err(error) => assert!(start.elapsed() < Duration::from_secs(20), "{error}"),
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    /// A client of this server.
    pub fn command(&self, line: &[impl AsRef<OsStr>]) -> Command {
        let mut command = self.place.command("sh");
        command.args(["-c", &format!("{}exec \"$@\"", self.environment), "sh"]).args(line);
        command
    }

    /// The same, with `WAYLAND_DEBUG` going into the file `log`.
    pub fn logged_command(&self, line: &[impl AsRef<OsStr>]) -> Command {
        let mut command = self.command(line);
        command.env("WAYLAND_DEBUG", "client").stderr(File::create(self.log()).unwrap());
        command
    }

    pub fn log(&self) -> PathBuf {
        self.place.path("log")
    }

    pub fn trace(&self) -> PathBuf {
        self.place.path(&format!("{}.trace", self.name))
    }

    /// Of all its threads, so far.
    pub fn cpu_seconds(&self) -> f64 {
        let pid = self.child.as_ref().unwrap().id() as i32;
        // SAFETY: zero is a valid time, and both pointers are to live values.
        let time = unsafe {
            let (mut clock, mut time) = (0, std::mem::zeroed::<libc::timespec>());
            assert_eq!(libc::clock_getcpuclockid(pid, &mut clock), 0);
            libc::clock_gettime(clock, &mut time);
            time
        };
        time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
    }

    /// Lets wsitrace finish its trace and report on it, which must find nothing broken.
    pub fn stop(&mut self) -> Usage {
        let child = self.child.take().unwrap();
        rustix::process::kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        await_success(child)
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = (child.kill(), child.wait());
        }
        let _ = std::fs::remove_file(self.place.path(&self.name));
    }
}

/// Runs a command that must succeed.
pub fn finish(command: &mut Command) -> Usage {
    await_success(command.spawn().unwrap())
}

/// The same, and gives what it printed.
pub fn printed(command: &mut Command) -> String {
    let output = command.stdout(Stdio::piped()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn await_success(mut child: Child) -> Usage {
    let mut complaints = String::new();
    child.stderr.take().map(|mut stderr| stderr.read_to_string(&mut complaints));
    // SAFETY: zero is a valid `rusage`, and both pointers are to live values.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (-1, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        (status, usage)
    };
    assert_eq!(status, 0, "a command failed: {complaints}");
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let cpu_seconds = seconds(usage.ru_utime) + seconds(usage.ru_stime);
    Usage { cpu_seconds, peak_mb: usage.ru_maxrss as f64 / 1024.0 }
}
