//! Other people's servers, each private to one test.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

/// A server, which ends when this is dropped.
pub struct Beside {
    /// As in `WAYLAND_DISPLAY` or `DISPLAY`.
    pub name: String,
    child: Child,
}

impl Beside {
    /// `weston`, `sway` or `mir`.
    pub fn compositor(name: &str) -> Self {
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/with-compositor"));
        Self::start(command.args([name, "sh", "-c", "echo \"$WAYLAND_DISPLAY\"; cat"]), "")
    }

    pub fn xvfb(options: &str) -> Self {
        let script =
            format!("Xvfb -displayfd 1 -nolisten tcp {options} & exec >&-; cat >&2; kill $!; wait");
        Self::start(Command::new("sh").args(["-c", &script]), ":")
    }

    /// `command` prints the server's name, and ends the server when its input ends.
    fn start(command: &mut Command, prefix: &str) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stdout.as_mut().unwrap()).lines().next();
        let name = line.unwrap_or_else(|| panic!("{command:?} did not start")).unwrap();
        Self { name: format!("{prefix}{name}"), child }
    }
}

impl Drop for Beside {
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}
