//! What the machine has for the backends, for GPU buffers and for X11 programs.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::session::Target;
use rustix::fs::{Access, access};
use wsitrace_compositor::{BackendKind, DesktopConfig, gpu, input};

use super::Finding;
use crate::session::{Output, Session, SessionConfig};

pub fn backends() -> Vec<Finding> {
    let mut findings = vec![
        Finding::new("headless", start(BackendKind::Headless)),
        Finding::new("nested", start(BackendKind::Nested)),
    ];
    if cfg!(feature = "drm") {
        findings.extend(drm());
    } else {
        findings.push(Finding::new("drm", Err("this build lacks the cargo feature `drm`".into())));
    }
    findings
}

fn start(backend: BackendKind) -> Result<String, String> {
    let target = Target::Own(DesktopConfig { backend, ..Default::default() });
    let config = SessionConfig { target, ..Default::default() };
    let session = Output::temporary().and_then(|output| Session::start(config, output, drop));
    session.map(|_| "starts".into()).map_err(|why| format!("{why:#}"))
}

/// Only looks: to open the seat would take the console from the user.
fn drm() -> Vec<Finding> {
    let entries = fs::read_dir("/sys/class/drm").into_iter().flatten().flatten();
    let mut connectors: Vec<_> = entries.map(|entry| entry.path()).collect();
    connectors.sort();
    let displays: Vec<_> = connectors.iter().filter_map(|path| display(path)).collect();
    if displays.is_empty() {
        let why = match Path::new("/dev/dri").exists() {
            true => "no display is connected; plug one in",
            false => "this machine has no DRM device in /dev/dri",
        };
        return vec![Finding::new("drm", Err(why.into()))];
    }
    let udev = Path::new("/run/udev/control").exists().then(|| "udev is running".into());
    let cure = "start udev, or no key will work on the TTY, not even Ctrl+Alt+Backspace";
    vec![
        Finding::new("drm", Ok(displays.join(", "))),
        Finding::new("seat", seat()),
        Finding::new("input", udev.ok_or(cure.into())),
    ]
}

/// Describes a connector in sysfs, if a display is plugged into it.
fn display(connector: &Path) -> Option<String> {
    let (card, name) = connector.file_name()?.to_str()?.split_once('-')?;
    let read = |file| fs::read_to_string(connector.join(file)).ok();
    let modes = read("modes").filter(|_| Path::new("/dev/dri").join(card).exists())?;
    let size = modes.lines().next().unwrap_or("no mode yet");
    (read("status")?.trim() == "connected").then(|| format!("{card} {name} ({size})"))
}

/// In the order in which libseat tries them.
fn seat() -> Result<String, String> {
    let socket = env::var_os("SEATD_SOCK").map_or("/run/seatd.sock".into(), PathBuf::from);
    if BackendKind::for_this_environment() == BackendKind::Nested {
        Err("this desktop has it; log in on a text console (Ctrl+Alt+F3) for --backend drm".into())
    } else if UnixStream::connect(&socket).is_ok() {
        Ok(format!("seatd, at {}", socket.display()))
    } else if let Ok(seat) = env::var("XDG_SEAT") {
        Ok(format!("{seat}, from the login"))
    } else if socket.exists() {
        Err(format!("start seatd, and join the group that owns {}", socket.display()))
    } else {
        Err("log in on a text console, or start seatd".into())
    }
}

pub fn render_nodes() -> Vec<Finding> {
    let mut findings = Vec::new();
    for (path, abilities) in gpu::survey() {
        let name = path.display().to_string();
        match abilities {
            Err(why) => findings.push(Finding::new(name, Err(why))),
            Ok(gpu::Abilities { driver, only_linear, explicit_sync }) => {
                let tiled = only_linear.map_or(Ok("read with GLES".into()), |why| {
                    Err(format!("{why}, so only linear ones are taken"))
                });
                let cure = "it needs Linux 6.6, and a driver with syncobj timelines";
                let sync = explicit_sync.then(|| "offered".into()).ok_or(cure.into());
                findings.extend([
                    Finding::new(&name, Ok(format!("{driver}; dmabufs are offered"))),
                    Finding::new("  tiled buffers", tiled),
                    Finding::new("  explicit sync", sync),
                ]);
            }
        }
    }
    if findings.is_empty() {
        let why = "none in /dev/dri, so only software drivers can present; a container needs --device /dev/dri";
        findings.push(Finding::new("render node", Err(why.into())));
    }
    findings
}

pub fn xwayland() -> Finding {
    let folders = env::var_os("PATH").unwrap_or_default();
    let mut places = env::split_paths(&folders).map(|folder| folder.join("Xwayland"));
    let found = places.find(|path| path.is_file() && access(path, Access::EXEC_OK).is_ok());
    let cure = "install xwayland, for --x11 and the xlib/ and xcb/ scenarios";
    Finding::new("Xwayland", found.map(|path| path.display().to_string()).ok_or(cure.into()))
}

pub fn keymaps() -> Finding {
    let cure = "install xkb-data, or clients get no keyboard";
    Finding::new("keymaps", input::has_keymaps().then(|| "installed".into()).ok_or(cure.into()))
}
