//! Xwayland, as an ordinary client of the tap: one Wayland window that holds the whole X screen.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Context;
use rustix::fs::Access;
use rustix::io::FdFlags;

use super::cookie::Cookie;
use super::display::Display;
use crate::session::{HOST_VARIABLES, Job, Scope};

pub const MISSING: &str = "Xwayland is not installed, or not in PATH; the package is xwayland";

pub struct Xwayland {
    pub pid: u32,
    pub cookie: Option<Cookie>,
    _job: Job,
    display: Display,
    log: PathBuf,
}

impl Xwayland {
    pub fn find() -> Option<PathBuf> {
        let folders = std::env::var_os("PATH")?;
        std::env::split_paths(&folders)
            .map(|folder| folder.join("Xwayland"))
            .find(|path| path.is_file() && rustix::fs::access(path, Access::EXEC_OK).is_ok())
    }

    /// Clients can connect at once, and are served when it is ready.
    pub fn start(
        wayland: &Path,
        folder: &Path,
        variables: &[(OsString, OsString)],
    ) -> anyhow::Result<Self> {
        let mut command = Command::new(Self::find().context(MISSING)?);
        let (display, listeners) = Display::claim()?;
        // Without -auth, Xwayland lets in only the user that it runs as.
        command.arg(format!(":{}", display.number)).args(["-noreset", "-nolisten", "tcp"]);
        let cookie =
            Cookie::is_needed().then(|| Cookie::write(folder, display.number)).transpose()?;
        if let Some(cookie) = &cookie {
            command.arg("-auth").arg(&cookie.path);
        }
        for listener in &listeners {
            command.args(["-listenfd", &listener.as_raw_fd().to_string()]);
        }
        let inherit = move || -> io::Result<()> {
            Ok(listeners.iter().try_for_each(|it| rustix::io::fcntl_setfd(it, FdFlags::empty()))?)
        };
        // SAFETY: the closure only makes system calls, and does not allocate.
        unsafe { command.pre_exec(inherit) };
        for variable in HOST_VARIABLES.into_iter().chain(["WAYLAND_DEBUG"]) {
            command.env_remove(variable);
        }
        command.env("WAYLAND_DISPLAY", wayland).env("XDG_RUNTIME_DIR", folder);
        command.envs(variables.iter().cloned());
        let log = folder.join("xwayland.log");
        let file = File::create(&log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let mut job = Job::spawn(command, Scope::Group, drop)?;
        Ok(Self { pid: job.child().id(), cookie, _job: job, display, log })
    }

    pub fn display(&self) -> String {
        format!(":{}", self.display.number)
    }

    /// The last thing that it printed, or in a crash, the last before its backtrace.
    pub fn last_words(&self) -> Option<String> {
        let log = std::fs::read(&self.log).ok()?;
        let log = String::from_utf8_lossy(&log);
        let last_line = |text: &str| {
            let mut lines = text.lines().map(|line| line.replace("(EE)", "").trim().to_owned());
            lines.rfind(|line| !line.is_empty())
        };
        log.split("Backtrace:").find_map(last_line)
    }
}
