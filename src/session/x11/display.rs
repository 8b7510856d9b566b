//! Claims a display number, in all the ways that X servers and their clients expect.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{SocketAddr, UnixListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use crate::session::socket::listen;

/// Above those that desktops, `ssh -X` and `xvfb-run` take.
const NUMBERS: std::ops::Range<u16> = 200..1000;
const SOCKETS: &str = "/tmp/.X11-unix";

/// Dropping it removes its files.
pub struct Display {
    pub number: u16,
    files: Vec<PathBuf>,
}

impl Display {
    pub fn claim() -> anyhow::Result<(Self, Vec<UnixListener>)> {
        // Other users' servers refuse a folder that is not root's. Clients can do without it.
        if rustix::process::geteuid().is_root() && fs::create_dir(SOCKETS).is_ok() {
            fs::set_permissions(SOCKETS, Permissions::from_mode(0o1777))?;
        }
        for number in NUMBERS {
            match Self::claim_number(number) {
                Err(error) if is_taken(&error) => {}
                other => return other.context("cannot listen for X11 clients"),
            }
        }
        bail!("no X11 display is free; remove stale /tmp/.X*-lock files")
    }

    fn claim_number(number: u16) -> io::Result<(Self, Vec<UnixListener>)> {
        let path = Path::new(SOCKETS).join(format!("X{number}"));
        if path.symlink_metadata().is_ok() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let name = SocketAddr::from_abstract_name(path.as_os_str().as_encoded_bytes())?;
        let mut listeners = vec![UnixListener::bind_addr(&name)?];
        let mut display = Self { number, files: Vec::new() };
        let lock = PathBuf::from(format!("/tmp/.X{number}-lock"));
        match File::options().write(true).create_new(true).mode(0o444).open(&lock) {
            Ok(mut file) => {
                display.files.push(lock);
                writeln!(file, "{:>10}", std::process::id())?;
            }
            Err(error) if is_taken(&error) => return Err(error),
            // The abstract name is a claim too, and needs no writable /tmp.
            Err(_) => {}
        }
        if let Ok(listener) = listen(&path) {
            display.files.push(path);
            listeners.push(listener);
        }
        Ok((display, listeners))
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.files.iter().rev().for_each(|file| drop(fs::remove_file(file)));
    }
}

fn is_taken(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::AlreadyExists | io::ErrorKind::AddrInUse)
}
